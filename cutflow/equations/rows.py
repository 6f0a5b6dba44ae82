"""Rows of the bilinear system: the products of each target, with equal pairs of variables merged."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutflow.compiled.jit import inner, kernel
from cutflow.equations.kernel_tables import Factorings, Tables, Targets
from cutflow.equations.lookup import Lookup, hashed
from cutflow.equations.placements import Placements
from cutflow.equations.products import Join, Products, list_products, new_join

#: A merged factor below this fraction of its largest part is rounding error. At half filling, with the
#: discrete symmetries alone, all factors are dyadic and cancel exactly.
CANCELLATION = 1e-13


class Rows(NamedTuple):
    """Row r has the bilinear terms from `start[r]` to `start[r + 1]`; `pair` is as in `Products`."""

    start: np.ndarray
    pair: np.ndarray
    factor: np.ndarray


class Scratch(NamedTuple):
    """Room for one group's products, with a hash table of at least twice their number."""

    join: Join
    products: Products
    largest: np.ndarray
    slots: np.ndarray


def new_scratch(join: Join, size: int) -> Scratch:
    products = Products(np.empty(size, np.int64), np.empty(size))
    return Scratch(join, products, np.empty(size), np.empty(4 * size, np.int32))


@inner
def _merge(scratch: Scratch, count: int) -> int:
    """Add up the first `count` products by pair, drop those that cancel, and return how many are left."""
    pair, factor, largest, slots = (
        scratch.products.pair,
        scratch.products.factor,
        scratch.largest,
        scratch.slots,
    )
    bits = 1
    while 1 << bits < 2 * count:
        bits += 1
    for slot in range(1 << bits):
        slots[slot] = -1
    distinct, mask = 0, (1 << bits) - 1
    for i in range(count):
        slot = hashed(pair[i], bits)
        while slots[slot] >= 0 and pair[slots[slot]] != pair[i]:
            slot = (slot + 1) & mask
        at = slots[slot]
        if at < 0:
            slots[slot], pair[distinct], factor[distinct], largest[distinct] = (
                distinct,
                pair[i],
                factor[i],
                abs(factor[i]),
            )
            distinct += 1
        else:
            factor[at] += factor[i]
            largest[at] = max(largest[at], abs(factor[i]))
    kept = 0
    for i in range(distinct):
        pair[kept], factor[kept] = pair[i], factor[i]
        kept += abs(factor[i]) > CANCELLATION * largest[i]
    return kept


@kernel
def _fill_rows(
    ways: Factorings,
    lookup: Lookup,
    where: Placements,
    targets: Targets,
    scratch: Scratch,
    out: Rows,
    enough: int,
) -> tuple[int, int]:
    """Write the targets' rows, each up to the group that brings it to `enough` terms.

    Returns the number of rows done before the room ran out, and the room that the next group needs.
    """
    end = 0
    for row in range(len(targets.code)):
        target = targets.code[row]
        for group in range(targets.first[row], targets.last[row]):
            count = list_products(ways, lookup, where, group, target, scratch.join, scratch.products)
            if count >= len(scratch.largest) or end + count > len(out.pair):
                return row, count
            for i in range(_merge(scratch, count)):
                out.pair[end], out.factor[end] = scratch.products.pair[i], scratch.products.factor[i]
                end += 1
            if end - out.start[row] >= enough:
                break
        out.start[row + 1] = end
    return len(targets.code), 0


class RowMaker:
    """Generates rows on one thread, in buffers that grow as needed."""

    def __init__(self, tables: Tables, lookup: Lookup) -> None:
        self._tables, self._lookup = tables, lookup
        self._scratch = new_scratch(new_join(tables.factorings, tables.most_sites), 1 << 12)
        self._room = 1 << 18

    def rows(self, where: Placements, targets: Targets, *, enough: int = 1 << 62) -> Iterator[Rows]:
        """The rows of the targets, some at a time."""
        while count := len(targets.code):
            out = Rows(np.zeros(count + 1, np.int64), np.empty(self._room, np.int64), np.empty(self._room))
            done, needed = _fill_rows(self._tables.factorings, self._lookup, where, targets, self._scratch, out, enough)
            if needed >= len(self._scratch.largest):
                self._scratch = new_scratch(self._scratch.join, 2 * needed)
            elif done < min(8, count):
                self._room *= 2
            if done:
                end = out.start[done]
                yield Rows(out.start[: done + 1], out.pair[:end], out.factor[:end])
                targets = targets.after(done)
