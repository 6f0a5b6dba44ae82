"""The pairs of supports whose products reach a given support."""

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


class Placer:
    """Finds the placements of any two of the `shapes`. `classes` labels their symmetry classes; −1 leaves one out."""

    def __init__(self, shapes: Sequence[Shape], classes: np.ndarray) -> None:
        self._classes = classes
        self._usable = np.array([index for index, shape in enumerate(shapes) if shape and classes[index] >= 0])
        self._rows = pattern_rows.from_shapes([shapes[index] for index in self._usable], max(map(len, shapes)))
        self._index = pattern_rows.Index(self._rows)

    def _factors(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each placed shape that can be a factor: its number, which sites of the target it has, and its others."""
        which, placed = pattern_rows.overlays(self._rows, target) if len(target) else (slice(None), self._rows)
        hits = placed[:, :, None] == target
        number, covers = self._usable[which], hits.any(axis=1)
        outside = np.sort(np.where(hits.any(axis=2), EMPTY, placed))
        # A factor may also lie wholly outside, if the other one covers it and the target.
        beyond = outside[covers.all(axis=1)] if len(target) else outside[:0]
        alone = self._index(pattern_rows.part(beyond, pattern_rows.OWN, pinned=False))
        beyond, alone = beyond[alone >= 0], self._usable[alone[alone >= 0]]
        none = np.zeros((len(alone), len(target)), bool)
        return np.concatenate([number, alone]), np.concatenate([covers, none]), np.concatenate([outside, beyond])

    def __call__(self, shape: Shape) -> Placements:
        (target,) = pattern_rows.from_shapes([shape], len(shape))
        number, covers, outside = self._factors(target)
        a, b = pairs_with_equal(pattern_rows.digests(outside))
        covered = covers @ (1 << np.arange(len(target)))
        overlap = (covered[a] & covered[b] != 0) | (outside[a, 0] != EMPTY)
        kept = overlap & (covered[a] | covered[b] == (1 << len(target)) - 1)
        a, b = a[kept], b[kept]
        pair = np.sort(self._classes[np.stack([number[a], number[b]], axis=1)]) @ (self._classes.max() + 1, 1)
        order = np.argsort(pair, kind="stable")
        a, b = a[order], b[order]
        # Each site's bit, by its place in the union.
        earlier = outside[a][:, :, None] < target
        target_bits = 1 << multiplets.BITS * (np.arange(len(target)) + earlier.sum(axis=1))
        outside_bits = 1 << multiplets.BITS * (np.arange(outside.shape[1]) + (~earlier).sum(axis=2))
        shared = (outside_bits * (outside[a] != EMPTY)).sum(axis=1)
        left_mask, right_mask = (shared + (target_bits * covers[each]).sum(axis=1) for each in (a, b))
        group = np.append(np.unique(pair[order], return_index=True)[1], len(order))
        return Placements(
            number[a], number[b], left_mask, right_mask, target_bits.sum(axis=1), np.full(len(a), BOTH), group
        )
