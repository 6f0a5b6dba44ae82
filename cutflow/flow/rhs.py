"""The right-hand side of the flow equation, for several states in one pass over the terms."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from scipy import sparse

from cutflow.compiled.jit import kernel
from cutflow.compiled.lanes import aligned, load, multiply_add, splat, store
from cutflow.equations.shards import OFFSET_BITS, Shard

#: The lanes of a variable fill one cache line, so more would cost as much again. Fewer states take the
#: narrowest width that holds them. Every width does the same arithmetic in each lane.
WIDTHS = (1, 4, 8)
LANES = WIDTHS[-1]
_HIGH, _LOW = np.uint32(OFFSET_BITS), np.uint32((1 << OFFSET_BITS) - 1)

Map = Callable[[Callable[[int], None], Iterable[int]], Iterable[None]]
#: States, one a row, to their derivatives.
RightHandSide = Callable[[np.ndarray], np.ndarray]


@cache
def accumulator(width: int) -> Callable[[Shard, np.ndarray, np.ndarray], None]:
    """The kernel that adds a shard's terms to `out`, for arrays with `width` columns."""

    def accumulate(shard: Shard, variables: np.ndarray, out: np.ndarray) -> None:
        # Unsigned indices spare numba's test for negative ones; two sums hide the latency of an addition.
        offsets, term, run, one = shard.offsets, np.uint64(0), 0, np.uint64(1)
        for tile in range(len(shard.tile_end)):
            left, right = variables[shard.tile_origin[tile, 0] :], variables[shard.tile_origin[tile, 1] :]
            while run < shard.tile_end[tile]:
                end, even, odd = np.uint64(shard.run_end[run]), splat(0.0, width), splat(0.0, width)
                while term + one < end:
                    a, b = offsets[term], offsets[term + one]
                    even = multiply_add(load(left, a >> _HIGH, width), load(right, a & _LOW, width), even)
                    odd = multiply_add(load(left, b >> _HIGH, width), load(right, b & _LOW, width), odd)
                    term += one + one
                if term < end:
                    a = offsets[term]
                    even = multiply_add(load(left, a >> _HIGH, width), load(right, a & _LOW, width), even)
                    term += one
                row, factor = shard.run_row[run], splat(shard.run_factor[run], width)
                store(out, row, multiply_add(even, factor, multiply_add(odd, factor, load(out, row, width))))
                run += 1

    return kernel(accumulate)


def right_hand_side(
    expansion: sparse.csr_array, shards: Sequence[Shard], parallel_map: Map = map, threads: int = 1
) -> RightHandSide:
    """The function dh/dℓ. `parallel_map` is a map that runs on `threads` threads; `shards` may load them when indexed.

    A row lies in one shard, so the result does not depend on the threads.
    """

    def evaluate(states: np.ndarray) -> np.ndarray:
        if len(states) > LANES:
            return np.concatenate([evaluate(states[i : i + LANES]) for i in range(0, len(states), LANES)])
        width = min(width for width in WIDTHS if width >= len(states))
        variables, out = aligned(expansion.shape[0], width), aligned(expansion.shape[1], width)
        variables[:, : len(states)] = expansion @ states.T
        accumulate, pending = accumulator(width), iter(range(len(shards)))

        def drain(_: int) -> None:
            # The threads take shards as they come free, and the caller is woken once, not for each shard.
            for index in pending:
                accumulate(shards[index], variables, out)

        list(parallel_map(drain, range(min(threads, len(shards)))))
        return np.ascontiguousarray(out.T[: len(states)])

    return evaluate
