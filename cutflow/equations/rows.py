"""The flow equations themselves: for each target a row of terms, factor × v[j] × v[k].

The products of a row are listed one group of placements at a time, their factors are replaced by variables, and
equal pairs of variables are merged.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra.codes import IMAGINARY
from cutflow.compiled.jit import inner, kernel
from cutflow.equations.kernel_tables import Factorings, Tables, Targets
from cutflow.equations.lookup import Lookup, by_rank, search
from cutflow.equations.placements import Placements
from cutflow.equations.products import (
    PartialProducts,
    join,
    left_charges,
    multiply_out,
    new_halves,
    split_target,
    total_charge,
)

#: A merged factor below this fraction of its largest part is rounding error. At half filling, with the
#: discrete symmetries alone, all factors are dyadic and cancel exactly.
CANCELLATION = 1e-13
#: A pair of variables j ≤ k is the integer (j << PAIR_SHIFT) | k.
PAIR_SHIFT = 32
#: The high bits of its product with a key are the key's hash.
_MIX = 0x1E3779B97F4A7C15
_RECENT_BITS = 15
#: A plain 0 is a type of its own to numba, which would compile every function that gets it a second time.
_ZERO: Any = np.int64(0)


class Rows(NamedTuple):
    """Row r has the terms from `start[r]` to `start[r + 1]`: factor[i] × the two variables in pair[i]."""

    start: np.ndarray
    pair: np.ndarray
    factor: np.ndarray


class Variables(NamedTuple):
    """A factor of orbit o stands for `scale[o]` × the variable `column[o]`. `parts` is 2 for complex terms, else 1.

    `recent` is a hash table with rows of (shape and code, the result of their search). Neighbouring rows of the
    system share most of their factors, so it spares most searches.
    """

    column: np.ndarray
    scale: np.ndarray
    parts: int
    recent: np.ndarray


class ProductBuffer(NamedTuple):
    """Room for the products of one group: their two `factors`, first as codes and then as variables, and `weights`.

    Merging them needs the `largest` part of each sum, and a hash table of `slots`.
    """

    factors: np.ndarray
    weights: np.ndarray
    largest: np.ndarray
    slots: np.ndarray


def _new_products(size: int) -> ProductBuffer:
    return ProductBuffer(np.empty((size, 2), np.int64), np.empty(size), np.empty(size), np.empty(4 * size, np.int32))


@inner
def _merge(products: ProductBuffer, count: int, pair: np.ndarray, factor: np.ndarray, begin: int) -> int:
    """Add up the first `count` products by pair, and write those that do not cancel from `begin` on; their end."""
    largest, slots = products.largest, products.slots
    bits = 1
    while 1 << bits < 2 * count:
        bits += 1
    for slot in range(1 << bits):
        slots[slot] = -1
    distinct, mask = 0, (1 << bits) - 1
    for i in range(count):
        j, k, weight = products.factors[i, 0], products.factors[i, 1], products.weights[i]
        if weight == 0:
            continue
        key = j << PAIR_SHIFT | k if j < k else k << PAIR_SHIFT | j
        slot = (key * _MIX) >> (64 - bits) & mask
        while slots[slot] >= 0 and pair[begin + slots[slot]] != key:
            slot = (slot + 1) & mask
        at = slots[slot]
        if at < 0:
            slots[slot], largest[distinct] = distinct, abs(weight)
            pair[begin + distinct], factor[begin + distinct] = key, weight
            distinct += 1
        else:
            factor[begin + at] += weight
            largest[at] = abs(weight) if abs(weight) > largest[at] else largest[at]
    end = begin
    for i in range(distinct):
        pair[end], factor[end] = pair[begin + i], factor[begin + i]
        end += 1 if abs(factor[end]) > CANCELLATION * largest[i] else 0
    return end


@kernel
def _fill_rows(
    ways: Factorings,
    where: Placements,
    targets: Targets,
    lookup: Lookup,
    variables: Variables,
    halves: PartialProducts,
    products: ProductBuffer,
    out: Rows,
    enough: int,
) -> tuple[int, int]:
    """Write the targets' rows, each up to the group that brings it to `enough` terms.

    Returns the number of rows done before the room ran out, and the room that the next group needs.
    The look-up is spelled out here, since numba compiles a function again for every level of calls above it.
    """
    factors, weights, recent, end = products.factors, products.weights, variables.recent, _ZERO
    for row in range(len(targets.code)):
        target = targets.code[row]
        charge = total_charge(ways.charge, target)
        for group in range(targets.first[row], targets.last[row]):
            count = _ZERO
            for index in range(where.group[group], where.group[group + 1]):
                shared_sites, fermions = split_target(
                    halves, ways, where.left_mask[index], where.right_mask[index], where.target_mask[index], target
                )
                if shared_sites < 0:
                    continue
                ends, wanted = multiply_out(halves, ways, shared_sites), left_charges(where.side[index], charge)
                for part in range(variables.parts):  # The left factor is real, then imaginary.
                    left_i = part * IMAGINARY
                    right_i = left_i ^ (target & IMAGINARY)
                    first, count = count, join(halves, ends, wanted, fermions, factors, weights, count)
                    if count >= len(weights) or end + count > len(out.pair):
                        return row, count

                    for side in range(2):
                        shape, with_i = (where.right[index], right_i) if side else (where.left[index], left_i)
                        i_squared = -1 if side and left_i & right_i else 1
                        for i in range(first, count):
                            code = factors[i, side] | with_i
                            if len(lookup.ranks):
                                entry = by_rank(lookup, shape, code)
                            else:
                                key = shape * (2 * IMAGINARY) + code
                                slot = (key * _MIX) >> (64 - _RECENT_BITS) & ((1 << _RECENT_BITS) - 1)
                                if recent[slot, 0] != key:
                                    recent[slot, 0], recent[slot, 1] = key, search(lookup, shape, code)
                                entry = recent[slot, 1]
                            orbit, sign = abs(entry) - 1 if entry else 0, (entry > 0) - (entry < 0)
                            factors[i, side] = variables.column[orbit]
                            weights[i] *= i_squared * sign * variables.scale[orbit]
            end = _merge(products, count, out.pair, out.factor, end)
            if end - out.start[row] >= enough:
                break
        out.start[row + 1] = end
    return len(targets.code), 0


class RowMaker:
    """Generates rows on one thread, in buffers that grow as needed.

    A factor of orbit o stands for `scale[o]` × the variable `column[o]`. By default each orbit is its own variable.
    """

    def __init__(self, tables: Tables, column: np.ndarray | None = None, scale: np.ndarray | None = None) -> None:
        self._tables, terms = tables, tables.terms
        self._variables = Variables(
            column=np.arange(terms.count) if column is None else column,
            scale=np.ones(terms.count) if scale is None else scale,
            parts=2 if terms.is_complex else 1,
            recent=np.full((1 << _RECENT_BITS, 2), -1),
        )
        self._halves = new_halves(tables.factorings, tables.most_sites)
        self._products, self._room = _new_products(1 << 12), 1 << 18

    def rows(self, where: Placements, targets: Targets, *, enough: int = 1 << 62) -> Iterator[Rows]:
        """The rows of the targets, some at a time."""
        ways, lookup = self._tables.factorings, self._tables.lookup
        while count := len(targets.code):
            out = Rows(np.zeros(count + 1, np.int64), np.empty(self._room, np.int64), np.empty(self._room))
            done, needed = _fill_rows(
                ways, where, targets, lookup, self._variables, self._halves, self._products, out, enough
            )
            if needed >= len(self._products.weights):
                self._products = _new_products(2 * needed)
            elif done < min(8, count):
                self._room *= 2
            if done:
                end = out.start[done]
                yield Rows(out.start[: done + 1], out.pair[:end], out.factor[:end])
                targets = targets.after(done)
