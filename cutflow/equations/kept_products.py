"""From the products of patterns that a truncation by order keeps, to the placements of each row.

The search lists one of each set of products that symmetry relates, wherever its result happens to lie. A row needs
those whose result is the pattern of the row's own term, its *target*. So each product is moved there.
"""

from collections.abc import Sequence

import numpy as np

from cutflow.algebra import codes, multiplets
from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.kernel_tables import KeptProducts
from cutflow.equations.placements import BOTH, LEFT, RIGHT, Placements
from cutflow.lattice.lattice import SpaceOp
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.images import PatternGroup
from cutflow.truncation.by_order.pattern_rows import EMPTY, FIELDS, FIXED, MOVED, OWN

#: The rows of a table of products, which has a column for each: the number of its target, the numbers of the shapes
#: of its two factors, and the masks of both factors and of the target, as in `Placements`.
_TARGET, _FIRST, _SECOND, _FIRST_MASK, _SECOND_MASK, _TARGET_MASK = range(6)
_SWAPPED = [_TARGET, _SECOND, _FIRST, _SECOND_MASK, _FIRST_MASK, _TARGET_MASK]
#: A pattern of the terms as one integer has its multiplets in the low bits, and from here on its shape's number.
_SHAPE_SHIFT = multiplets.BITS * codes.MAX_SITES


class _Shapes:
    """The shapes of some terms as rows, among which the shape of a factor can be found."""

    def __init__(self, terms: Terms) -> None:
        self.rows = pattern_rows.from_shapes(terms.shapes, max(1, *map(len, terms.shapes)))
        self._pinned, self._has_terms = terms.pinned, np.append(terms.classes >= 0, False)
        self._index = pattern_rows.Index(self.rows)

    def numbers(self, products: np.ndarray, field: int) -> np.ndarray:
        """The shape of one factor of each product; −1 if no term has it."""
        sites = np.where(products & (multiplets.MASK << field), products & ~FIELDS | multiplets.SPIN, EMPTY)
        found = self._index(pattern_rows.normalised(sites, pinned=self._pinned))
        return np.where(self._has_terms[found], found, -1)


def _targets(terms: Terms, shapes: _Shapes) -> tuple[np.ndarray, np.ndarray]:
    """The distinct patterns of the orbits' representatives as rows, and which of them each orbit has."""
    sites = range(shapes.rows.shape[1])
    words = terms.orbit_shape.astype(np.int64) << _SHAPE_SHIFT
    for site in sites:
        words |= (multiplets.OF << (multiplets.BITS * site))[terms.orbit_ops[:, site]]
    words, target_of_orbit = np.unique(words, return_inverse=True)
    kinds = words[:, None] >> (multiplets.BITS * np.array(sites)) & multiplets.MASK
    return shapes.rows[words >> _SHAPE_SHIFT] & ~FIELDS | kinds, target_of_orbit


class _Mover:
    """Moves products to every target that their result is an image of, or `with_adjoints` the adjoint of one."""

    def __init__(self, targets: np.ndarray, group: PatternGroup, *, with_adjoints: bool) -> None:
        self._group, self._count = group, len(targets)
        if with_adjoints:
            targets = np.concatenate([targets, pattern_rows.adjoint(targets)])
        self._images = pattern_rows.Index(group.images(targets[batch]) for batch in group.batches(len(targets)))

    def __call__(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the targets, and the products that lie on them."""
        product, image = self._images.matches(pattern_rows.part(products, OWN, pinned=self._group.pinned))
        row, operation = np.divmod(image, self._group.size)
        is_adjoint, target = np.divmod(row, self._count)
        moved = self._group.undo(products[product], operation)
        moved[is_adjoint == 1] = pattern_rows.adjoint(moved[is_adjoint == 1])
        return target, moved


def _digests(table: np.ndarray) -> np.ndarray:
    """A hash of each product. A row's digest does not see the order of its entries, so each gets its own factor."""
    return pattern_rows.digests(table.T * np.arange(3, 2 * len(table) + 3, 2) ** 13)


def _sorted_once(tables: list[np.ndarray], classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each product of the tables once, by target and then by the two classes of its factors' shapes.

    Also returns where each such group starts. It empties the list, to save memory.
    """
    once = pattern_rows.one_of_each(np.concatenate([_digests(table) for table in tables]))
    table = np.concatenate(tables, axis=1)
    tables.clear()
    first, second = classes[table[_FIRST, once]], classes[table[_SECOND, once]]
    pair = np.minimum(first, second) * len(classes) + np.maximum(first, second)
    order = np.lexsort((pair, table[_TARGET, once]))
    table, pair = table[:, once[order]], pair[order]
    starts_group = (np.diff(table[_TARGET], prepend=-1) != 0) | (np.diff(pair, prepend=-1) != 0)
    return table, np.flatnonzero(starts_group)


def _in_both_orders(table: np.ndarray, group_starts: np.ndarray, sides: tuple[int, int]) -> Placements:
    """Two placements for each product: first × second, and second × first. `sides` are theirs."""

    def alternating(one: int, other: int) -> np.ndarray:
        return np.stack([table[one], table[other]], axis=1).ravel()

    count = table.shape[1]
    return Placements(
        left=alternating(_FIRST, _SECOND),
        right=alternating(_SECOND, _FIRST),
        left_mask=alternating(_FIRST_MASK, _SECOND_MASK),
        right_mask=alternating(_SECOND_MASK, _FIRST_MASK),
        target_mask=np.repeat(table[_TARGET_MASK], 2),
        side=np.tile(sides, count),
        group=2 * np.append(group_starts, count),
    )


def kept_products_of(
    terms: Terms,
    products: Sequence[np.ndarray],
    operations: Sequence[SpaceOp],
    hamiltonian: Terms | None = None,
    parallel_map: ParallelMap = map,
) -> KeptProducts:
    """The placements of each orbit's row, from `KeptPatterns.products` and the group of `operations` that they use.

    If `terms` are an observable's, the shapes of the `hamiltonian` are numbered after their own.
    """
    own = _Shapes(terms)
    if hamiltonian is None:
        generator, generator_offset, classes, sides = own, 0, terms.classes, (BOTH, BOTH)
    else:
        generator, generator_offset, sides = _Shapes(hamiltonian), len(terms.shapes), (RIGHT, LEFT)
        classes = np.concatenate([terms.classes, hamiltonian.classes + generator_offset])
    targets, target_of_orbit = _targets(terms, own)
    move = _Mover(targets, PatternGroup(operations, pinned=terms.pinned), with_adjoints=hamiltonian is None)

    def table_of(some: np.ndarray) -> np.ndarray:
        target, moved = move(some)
        first, second = own.numbers(moved, FIXED), generator.numbers(moved, MOVED)
        masks = [pattern_rows.packed(pattern_rows.kinds(moved, field)) for field in (FIXED, MOVED, OWN)]
        table = np.stack([target, first, second + generator_offset, *masks])[:, (first >= 0) & (second >= 0)]
        if hamiltonian is None:  # Both factors are of H, so either could have been the fixed one.
            table = np.where(table[_FIRST_MASK] > table[_SECOND_MASK], table[_SWAPPED], table)
        return table[:, pattern_rows.one_of_each(_digests(table))]

    tables = [np.zeros((len(_SWAPPED), 0), np.int64), *parallel_map(table_of, products)]
    table, group_starts = _sorted_once(tables, classes.astype(np.int64))
    first_group = np.searchsorted(table[_TARGET, group_starts], np.arange(len(targets) + 1))
    placements = _in_both_orders(table, group_starts, sides)
    return KeptProducts(placements, first_group[target_of_orbit], first_group[target_of_orbit + 1])
