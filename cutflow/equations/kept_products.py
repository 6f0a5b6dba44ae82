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

#: The rows of a table of products, which has a column for each: the number of its target; the numbers of the shapes
#: of its two factors; the masks of both factors and of the target, as in `Placements`; and whether the target occurs
#: in first × second, and in second × first.
_TARGET, _FIRST, _SECOND, _FIRST_MASK, _SECOND_MASK, _TARGET_MASK, _FORWARD, _BACKWARD = range(8)
_SWAPPED = [_TARGET, _SECOND, _FIRST, _SECOND_MASK, _FIRST_MASK, _TARGET_MASK, _BACKWARD, _FORWARD]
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
    return pattern_rows.digests(table[:_FORWARD].T * np.arange(3, 2 * _FORWARD + 3, 2) ** 13)


def _sorted_once(tables: list[np.ndarray], classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each product of the tables once, by target and then by the two classes of its factors' shapes.

    Also returns where each such group starts. It empties the list, to save memory.
    """
    once = pattern_rows.one_of_each(np.concatenate([_digests(table) for table in tables]))
    table = np.concatenate(tables, axis=1)
    tables.clear()
    first, second = classes[table[_FIRST][once]], classes[table[_SECOND][once]]
    pairs, pair = np.unique(np.minimum(first, second) * len(classes) + np.maximum(first, second), return_inverse=True)
    group = table[_TARGET][once] * len(pairs) + pair
    order = np.argsort(group)
    return table.take(once[order], axis=1), np.flatnonzero(np.diff(group[order], prepend=-1))


def _in_both_orders(table: np.ndarray, group_starts: np.ndarray, sides: tuple[int, int]) -> Placements:
    """The placements first × second and second × first, with these `sides`, where the target occurs in them."""
    occurs = np.stack([table[_FORWARD], table[_BACKWARD]], axis=1).astype(bool)

    def either(forward: int, backward: int) -> np.ndarray:
        return np.stack([table[forward], table[backward]], axis=1)[occurs]

    placements_before = np.concatenate([[0], np.cumsum(table[_FORWARD] + table[_BACKWARD])])
    return Placements(
        left=either(_FIRST, _SECOND),
        right=either(_SECOND, _FIRST),
        left_mask=either(_FIRST_MASK, _SECOND_MASK),
        right_mask=either(_SECOND_MASK, _FIRST_MASK),
        target_mask=either(_TARGET_MASK, _TARGET_MASK),
        side=np.broadcast_to(sides, occurs.shape)[occurs],
        group=placements_before[np.append(group_starts, len(occurs))],
    )


def _flags_by_fields(doping: float) -> np.ndarray:
    """`multiplets.outcomes`, indexed by the three fields of a product's entry together."""
    flags, count = np.zeros((multiplets.MASK + 1,) * 3, np.int8), len(multiplets.MEMBERS)
    flags[:count, :count, :count] = multiplets.outcomes(doping)
    return flags.ravel()


def kept_products_of(
    terms: Terms,
    products: Sequence[np.ndarray],
    operations: Sequence[SpaceOp],
    doping: float,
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
    flags = _flags_by_fields(doping)

    def table_of(some: np.ndarray) -> np.ndarray:
        target, moved = move(some)
        first, second = own.numbers(moved, FIXED), generator.numbers(moved, MOVED)
        masks = [pattern_rows.packed(pattern_rows.kinds(moved, field)) for field in (FIXED, MOVED, OWN)]
        on_all_sites = np.bitwise_and.reduce(flags[moved & FIELDS], axis=1)
        occurs = [on_all_sites & flag != 0 for flag in (multiplets.IN_AB, multiplets.IN_BA)]
        table = np.stack([target, first, second + generator_offset, *masks, *occurs])
        table = table.compress((first >= 0) & (second >= 0), axis=1)
        if hamiltonian is None:  # Both factors are of H, so either could have been the fixed one.
            table = np.where(table[_FIRST_MASK] > table[_SECOND_MASK], table[_SWAPPED], table)
        return table.take(pattern_rows.one_of_each(_digests(table)), axis=1)

    tables = [np.zeros((len(_SWAPPED), 0), np.int64), *parallel_map(table_of, products)]
    table, group_starts = _sorted_once(tables, classes.astype(np.int64))
    first_group = np.searchsorted(table[_TARGET, group_starts], np.arange(len(targets) + 1))
    placements = _in_both_orders(table, group_starts, sides)
    return KeptProducts(placements, first_group[target_of_orbit], first_group[target_of_orbit + 1])
