"""The pairs of supports whose products reach a given support."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import multiplets
from cutflow.algebra.indices import pairs_with_equal
from cutflow.lattice.lattice import Shape
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.pattern_rows import EMPTY

LEFT, RIGHT, BOTH = 1, 2, 3


class Placements(NamedTuple):
    """Overlapping supports of a left and a right factor that cover a target and agree outside it.

    A mask has three bits for each site of their union, the first site lowest. They hold the kind of operator that
    the factor has there, as in `Factorings`, or 0 if it has none. `side` says which factor is the generator's:
    BOTH for the Hamiltonian's own flow, LEFT or RIGHT for an observable's.

    Placements from `group[g]` to `group[g + 1]` draw on the same two classes of supports, so only within a group
    can two products hold the same coefficients. Groups with small supports come first.
    """

    left: np.ndarray
    right: np.ndarray
    left_mask: np.ndarray
    right_mask: np.ndarray
    target_mask: np.ndarray
    side: np.ndarray
    group: np.ndarray


class _PlacedShapes(NamedTuple):
    """Shapes placed near a target: their numbers, which of its sites each `covers`, and the sites `outside`."""

    shape: np.ndarray
    covers: np.ndarray
    outside: np.ndarray


class Placer:
    """Finds the placements of any two of the `shapes`. `classes` labels their symmetry classes; −1 leaves one out.

    Sets of sites are rows of numbers here, as in `pattern_rows`.
    """

    def __init__(self, shapes: Sequence[Shape], classes: np.ndarray) -> None:
        self._classes, self._class_count = classes, classes.max() + 1
        self._usable = np.array([index for index, shape in enumerate(shapes) if shape and classes[index] >= 0])
        self._rows = pattern_rows.from_shapes([shapes[index] for index in self._usable], max(map(len, shapes)))
        self._index = pattern_rows.Index(self._rows)
        # In a large cell few shapes have any given site, and only those need be tried.
        self._rows_with_site: dict[int, list[int]] = defaultdict(list)
        for row, index in enumerate(self._usable.tolist()):
            for site_in_cell in {site[-1] for site in shapes[index]}:
                self._rows_with_site[site_in_cell].append(row)

    def _factors(self, shape: Shape, target: np.ndarray) -> _PlacedShapes:
        """Each translate of a shape that can be a factor of the target."""
        if not shape:  # The constant comes from two factors on the same sites.
            return _PlacedShapes(self._usable, np.zeros((len(self._rows), 0), bool), self._rows)
        near = np.unique(np.concatenate([self._rows_with_site[site[-1]] for site in shape])).astype(np.int64)
        which, placed = pattern_rows.overlays(self._rows[near], target)
        hits = placed[:, :, None] == target
        covers, outside = hits.any(axis=1), np.sort(np.where(hits.any(axis=2), EMPTY, placed))
        # A factor may also lie wholly outside, if the other one covers it and the target.
        beyond = outside[covers.all(axis=1)]
        alone = self._index(pattern_rows.part(beyond, pattern_rows.OWN, pinned=False))
        beyond, alone = beyond[alone >= 0], alone[alone >= 0]
        return _PlacedShapes(
            shape=self._usable[np.concatenate([near[which], alone])],
            covers=np.concatenate([covers, np.zeros((len(alone), len(target)), bool)]),
            outside=np.concatenate([outside, beyond]),
        )

    def __call__(self, shape: Shape) -> Placements:
        (target,) = pattern_rows.from_shapes([shape], len(shape))
        number, covers, outside = self._factors(shape, target)

        # Two factors must agree outside the target, cover it together, and share a site.
        left, right = pairs_with_equal(pattern_rows.digests(outside))
        covered = covers @ (1 << np.arange(len(target)))
        overlap = (covered[left] & covered[right] != 0) | (outside[left, 0] != EMPTY)
        kept = overlap & (covered[left] | covered[right] == (1 << len(target)) - 1)
        left, right = left[kept], right[kept]

        # The placements of two classes form a group.
        classes = self._classes[number[left]], self._classes[number[right]]
        pair = np.minimum(*classes) * self._class_count + np.maximum(*classes)
        order = np.argsort(pair, kind="stable")
        left, right = left[order], right[order]
        group = np.append(np.unique(pair[order], return_index=True)[1], len(order))

        # Each site has its bit in the masks by its place among the sites of both factors.
        earlier = outside[left][:, :, None] < target
        target_bits = 1 << multiplets.BITS * (np.arange(len(target)) + earlier.sum(axis=1))
        outside_bits = 1 << multiplets.BITS * (np.arange(outside.shape[1]) + (~earlier).sum(axis=2))
        outside_mask = outside_bits.sum(axis=1, where=outside[left] != EMPTY)
        return Placements(
            left=number[left],
            right=number[right],
            left_mask=outside_mask + target_bits.sum(axis=1, where=covers[left]),
            right_mask=outside_mask + target_bits.sum(axis=1, where=covers[right]),
            target_mask=target_bits.sum(axis=1),
            side=np.full(len(left), BOTH),
            group=group,
        )
