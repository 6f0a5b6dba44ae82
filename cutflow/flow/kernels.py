"""The compiled loops of the solver.

Every array of coefficients has one row per coefficient and one column, a lane, per flow. A row of eight lanes is one
cache line and one or two vector registers, so eight flows cost little more than one. No loop mixes lanes, and every
width does the same arithmetic in each lane: a flow's result does not depend on its neighbours.

Indices are unsigned where that spares numba's test for negative ones.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from cutflow.compiled.jit import kernel
from cutflow.compiled.lanes import load, multiply, multiply_add, splat, store
from cutflow.equations.shards import OFFSET_BITS, RowShard, TiledShard

_HIGH, _LOW = np.uint32(OFFSET_BITS), np.uint32((1 << OFFSET_BITS) - 1)
#: `blend` adds up this many rows at a time, which stay in the fastest cache.
_BLENDED_ROWS = 128


@cache
def tiled_kernel(width: int) -> Callable[[TiledShard, np.ndarray, np.ndarray], None]:
    """The kernel that adds a tiled shard's products of `variables` to its rows of `out`."""

    def add_tiles(shard: TiledShard, variables: np.ndarray, out: np.ndarray) -> None:
        offsets, term, run, one = shard.offsets, np.uint64(0), 0, np.uint64(1)
        for tile in range(len(shard.tile_end)):
            left, right = variables[shard.tile_origin[tile, 0] :], variables[shard.tile_origin[tile, 1] :]
            while run < shard.tile_end[tile]:
                # Two sums hide the latency of an addition.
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

    return kernel(add_tiles)


@cache
def row_kernel(width: int) -> Callable[..., None]:
    """The kernel that sets the rows of `out` to their sums of products. The other arguments are a `RowShard`'s."""

    def sum_rows(
        start: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        factor: np.ndarray,
        factors: np.ndarray,
        variables: np.ndarray,
        out: np.ndarray,
    ) -> None:
        for row in range(len(out)):
            total = splat(0.0, width)
            for term in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                scaled = multiply(splat(factors[factor[term]], width), load(variables, left[term], width))
                total = multiply_add(scaled, load(variables, right[term], width), total)
            store(out, row, total)

    return kernel(sum_rows)


def evaluate_shard(shard: RowShard | TiledShard, variables: np.ndarray, out: np.ndarray) -> None:
    """Put a shard's rows of dh/dℓ into `out`. Those of a tiled shard must be zero beforehand."""
    width = out.shape[1]
    if isinstance(shard, TiledShard):
        tiled_kernel(width)(shard, variables, out)
    else:
        first, last = shard.rows.tolist()
        row_kernel(width)(shard.start, shard.left, shard.right, shard.factor, shard.factors, variables, out[first:last])


@cache
def expansion_kernel(width: int) -> Callable[..., None]:
    """The kernel for out[places[i]] = (matrix @ state)[wanted[i]]. The first three arguments are a CSR matrix."""

    def expand(
        start: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        wanted: np.ndarray,
        places: np.ndarray,
        state: np.ndarray,
        out: np.ndarray,
    ) -> None:
        for i in range(len(wanted)):
            total, row = splat(0.0, width), wanted[i]
            for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                total = multiply_add(splat(values[entry], width), load(state, columns[entry], width), total)
            store(out, places[i], total)

    return kernel(expand)


@kernel
def blend(
    stages: np.ndarray,
    weights: np.ndarray,
    state: np.ndarray,
    factors: np.ndarray,
    kinds: np.ndarray,
    first: int,
    last: int,
    out: np.ndarray,
) -> None:
    """out = a × Σ_s weights[s] stages[s] + b × state, in the rows from `first` to `last`.

    `stages` has one flattened array of coefficients in each row; `state` and `out` are flattened too. The factors
    differ by lane and by the kind of row: (a, b) = factors[:, kinds[row], lane]. Stages of weight 0 are not read.
    """
    width = factors.shape[2]
    for low in range(first, last, _BLENDED_ROWS):
        high = min(low + _BLENDED_ROWS, last)
        begin, end = np.uint64(low * width), np.uint64(high * width)
        for i in range(begin, end):
            out[i] = 0.0
        for stage in range(len(weights)):
            weight = weights[stage]
            if weight != 0.0:
                for i in range(begin, end):
                    out[i] += weight * stages[stage, i]
        for row in range(low, high):
            kind = kinds[row]
            for lane in range(width):
                i = np.uint64(row * width + lane)
                out[i] = factors[0, kind, lane] * out[i] + factors[1, kind, lane] * state[i]


@kernel
def weigh(weights: np.ndarray, x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """For each lane, out[0] += Σ_i weights[i] x[i] y[i], and out[1] becomes at least the largest of those terms."""
    for i in range(len(weights)):
        for lane in range(x.shape[1]):
            term = weights[i] * x[i, lane] * y[i, lane]
            out[0, lane] += term
            if term > out[1, lane]:
                out[1, lane] = term
