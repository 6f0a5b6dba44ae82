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
from cutflow.compiled.lanes import load, maximum, multiply, multiply_add, prefetch, splat, store
from cutflow.equations.shards import OFFSET_BITS, RowShard, TiledShard

_HIGH, _LOW = np.uint32(OFFSET_BITS), np.uint32((1 << OFFSET_BITS) - 1)
#: The variable of the term this far ahead is fetched from memory meanwhile, which halves the time of a large system.
_AHEAD = np.uint64(96)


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
        count = np.uint64(len(right))
        for row in range(len(out)):
            total = splat(0.0, width)
            for term in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                if term + _AHEAD < count:  # The left factor is one of a few of low order, which stay in the cache.
                    prefetch(variables, right[term + _AHEAD], width)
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
    """The kernel for out[places] = matrix @ state. The first three arguments are the matrix, in CSR form."""

    def expand(
        start: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        places: np.ndarray,
        state: np.ndarray,
        out: np.ndarray,
    ) -> None:
        for row in range(len(places)):
            total = splat(0.0, width)
            for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                total = multiply_add(splat(values[entry], width), load(state, columns[entry], width), total)
            store(out, places[row], total)

    return kernel(expand)


@cache
def blend_kernel(width: int) -> Callable[..., None]:
    """The kernel for out = a × Σ_n weights[n] × stage n + b × state, where stage n is `stages[offsets[n]:]`.

    The factors differ by lane and by the kind of row, 0 or 1: a = factors[kinds[row]], b = factors[2 + kinds[row]].
    """

    def blend(
        stages: np.ndarray,
        offsets: np.ndarray,
        weights: np.ndarray,
        factors: np.ndarray,
        kinds: np.ndarray,
        state: np.ndarray,
        out: np.ndarray,
    ) -> None:
        for row in range(len(kinds)):
            total = splat(0.0, width)
            for n in range(len(weights)):
                total = multiply_add(splat(weights[n], width), load(stages, offsets[n] + row, width), total)
            kept = multiply(load(factors, 2 + kinds[row], width), load(state, row, width))
            store(out, row, multiply_add(load(factors, kinds[row], width), total, kept))

    return kernel(blend)


@cache
def norm_kernel(width: int) -> Callable[..., None]:
    """The kernel that measures four states. The first three arguments are the expansion, in CSR form.

    With h, s, e and f the variables of the states, the six rows of `out` become Σ w h², Σ w h s, Σ w e², Σ w f²,
    max m e² and max m f², where w and m are the two columns of `weights`.
    """

    def measure(
        start: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray,
        state: np.ndarray,
        slope: np.ndarray,
        fifth: np.ndarray,
        third: np.ndarray,
        out: np.ndarray,
    ) -> None:
        hh = hs = ee = ff = largest_e = largest_f = zero = splat(0.0, width)
        for row in range(len(weights)):
            h = s = e = f = zero
            for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                value, column = splat(values[entry], width), columns[entry]
                h = multiply_add(value, load(state, column, width), h)
                s = multiply_add(value, load(slope, column, width), s)
                e = multiply_add(value, load(fifth, column, width), e)
                f = multiply_add(value, load(third, column, width), f)
            w, m = splat(weights[row, 0], width), splat(weights[row, 1], width)
            wh, e, f = multiply(w, h), multiply(e, e), multiply(f, f)
            hh, hs = multiply_add(wh, h, hh), multiply_add(wh, s, hs)
            ee, ff = multiply_add(w, e, ee), multiply_add(w, f, ff)
            largest_e, largest_f = maximum(largest_e, multiply(m, e)), maximum(largest_f, multiply(m, f))
        store(out, 0, hh)
        store(out, 1, hs)
        store(out, 2, ee)
        store(out, 3, ff)
        store(out, 4, largest_e)
        store(out, 5, largest_f)

    return kernel(measure)
