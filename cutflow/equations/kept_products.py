"""From the products of patterns that a truncation by order keeps, to the placements of each row."""

from collections.abc import Sequence

import numpy as np

from cutflow.algebra import codes, multiplets
from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.kernel_tables import KeptProducts
from cutflow.equations.placements import BOTH, LEFT, RIGHT, Placements
from cutflow.lattice.lattice import SpaceOp
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.pattern_rows import FIXED, MOVED, OWN

#: The columns of a table of placements. A target is its shape's number and its multiplets, in one integer.
_TARGET, _LEFT, _RIGHT, _LEFT_MASK, _RIGHT_MASK, _TARGET_MASK, _SIDE = range(7)
_SHAPE_SHIFT = multiplets.BITS * codes.MAX_SITES
_EVERY_SITE = sum(1 << (multiplets.BITS * site) for site in range(2 * codes.MAX_SITES))
_PRODUCTS_A_TASK = 20_000


def _adjoint(masks: np.ndarray) -> np.ndarray:
    """Exchange RAISE and LOWER, which are 4 and 5, in packed multiplets."""
    return masks ^ (masks >> 2 & _EVERY_SITE)


class _Shapes:
    """Finds the shape of a factor among those that have terms."""

    def __init__(self, terms: Terms) -> None:
        self.pinned, self.classes = terms.pinned, np.append(terms.classes, -1)
        self._index = pattern_rows.Index(pattern_rows.from_shapes(terms.shapes, codes.MAX_SITES))

    def __call__(self, patterns: np.ndarray) -> np.ndarray:
        found = self._index(pattern_rows.supports(patterns))
        return np.where(self.classes[found] < 0, -1, found)

    def of(self, products: np.ndarray, field: int) -> np.ndarray:
        return self(pattern_rows.part(products, field, pinned=self.pinned))


def _table(products: np.ndarray, ops: Sequence[SpaceOp], own: _Shapes, generator: _Shapes) -> np.ndarray:
    """The placements of those images of the products whose result lies on the first shape of its class."""
    products = products[:, : pattern_rows.sizes(products).max(initial=1)]
    results = pattern_rows.part(products, OWN, pinned=own.pinned)
    _, first, which = np.unique(own(results), return_index=True, return_inverse=True)
    images = []
    for op in ops:
        shape = own(pattern_rows.image(op, results[first], pinned=own.pinned))
        leads = (shape >= 0) & (own.classes[shape] == shape)
        images.append(pattern_rows.image(op, products[leads[which]], pinned=own.pinned))
    products = pattern_rows.distinct(np.concatenate(images))
    results = pattern_rows.part(products, OWN, pinned=own.pinned)
    target = own(results) << _SHAPE_SHIFT | pattern_rows.packed(pattern_rows.kinds(results))
    masks = [pattern_rows.packed(pattern_rows.kinds(products, field)) for field in (FIXED, MOVED, OWN)]
    side = np.full(len(products), BOTH if generator is own else RIGHT)
    table = np.stack([target, own.of(products, FIXED), generator.of(products, MOVED), *masks, side], axis=1)
    return table[(table[:, _LEFT] >= 0) & (table[:, _RIGHT] >= 0)]


def _with_adjoints(table: np.ndarray) -> np.ndarray:
    other = table.copy()
    other[:, _LEFT_MASK:_SIDE] = _adjoint(table[:, _LEFT_MASK:_SIDE])
    other[:, _TARGET] ^= table[:, _TARGET] >> 2 & _EVERY_SITE & ((1 << _SHAPE_SHIFT) - 1)
    return np.concatenate([table, other])


def _in_both_orders(table: np.ndarray) -> np.ndarray:
    other = table[:, [_TARGET, _RIGHT, _LEFT, _RIGHT_MASK, _LEFT_MASK, _TARGET_MASK, _SIDE]]
    other[other[:, _SIDE] == RIGHT, _SIDE] = LEFT
    return np.concatenate([table, other])


def kept_products_of(
    terms: Terms,
    products: np.ndarray,
    ops: Sequence[SpaceOp],
    hamiltonian: Terms | None = None,
    parallel_map: ParallelMap = map,
) -> KeptProducts:
    """The placements of each orbit's row, from one of each set of products that `ops` relate.

    If `terms` are an observable's, the shapes of the `hamiltonian` are numbered after their own.
    """
    own = _Shapes(terms)
    generator = own if hamiltonian is None else _Shapes(hamiltonian)
    wanted = terms.orbit_shape << _SHAPE_SHIFT
    for site in range(codes.MAX_SITES):
        wanted |= multiplets.OF[terms.orbit_ops[:, site]] << (multiplets.BITS * site)
    targets = np.unique(wanted)

    def placed(some: np.ndarray) -> np.ndarray:
        table = _table(some, ops, own, generator)
        if hamiltonian is None:
            table = _with_adjoints(table)
        else:
            table[:, _RIGHT] += len(terms.shapes)
        at = np.searchsorted(targets, table[:, _TARGET]) % len(targets)
        return _in_both_orders(table[targets[at] == table[:, _TARGET]])

    table = np.concatenate(list(parallel_map(placed, np.array_split(products, 1 + len(products) // _PRODUCTS_A_TASK))))
    table = table[_unique_rows(table)]
    classes = np.concatenate([terms.classes, generator.classes + len(terms.shapes)])
    pair = np.sort(classes[table[:, [_LEFT, _RIGHT]]], axis=1) @ (len(classes), 1)
    order = np.lexsort((pair, table[:, _TARGET]))
    target, left, right, left_mask, right_mask, target_mask, side = np.ascontiguousarray(table[order].T)
    opens = np.flatnonzero((np.diff(target, prepend=-1) != 0) | (np.diff(pair[order], prepend=-1) != 0))
    where = Placements(left, right, left_mask, right_mask, target_mask, side, np.append(opens, len(target)))
    return KeptProducts(
        where, np.searchsorted(target[opens], wanted), np.searchsorted(target[opens], wanted, side="right")
    )


def _unique_rows(table: np.ndarray) -> np.ndarray:
    """The numbers of the distinct rows. A digest does not see the order of columns, so each gets its own factor."""
    return np.unique(pattern_rows.digests(table * np.arange(1, 2 * table.shape[1], 2) ** 13), return_index=True)[1]
