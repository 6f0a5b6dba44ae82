"""The pairs of supports whose products reach a given support."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import multiplets
from cutflow.model.lattice import Shape, Site, offset, shape_of, translate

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


def _by_outside(target: Shape, shapes: Sequence[Shape], usable: Sequence[int]) -> dict[Shape, list[tuple[int, Shape]]]:
    """Every placed shape that can be a factor, listed under the sites that it has outside the target."""
    found: dict[tuple[Site, ...], list[tuple[int, Shape]]] = defaultdict(list)
    inside = set(target)
    for index in usable:
        shape = shapes[index]
        shifts = {offset(site, there) for there in target for site in shape if site[-1] == there[-1]}
        for shift in sorted(shifts) if target else [offset(shape[0], shape[0])]:
            placed = translate(shape, shift)
            found[tuple(site for site in placed if site not in inside)].append((index, placed))
    if target:
        # A factor may also lie wholly outside, if the other one covers it and the target.
        numbers = {shapes[index]: index for index in usable}
        for outside, members in found.items():
            if outside and (moved := shape_of(outside)) in numbers:
                members.append((numbers[moved], outside))
    return found


def placements(target: Shape, shapes: Sequence[Shape], classes: np.ndarray) -> Placements:
    """The placements for one target. `classes` labels each shape's symmetry class; −1 leaves a shape out."""
    usable = [index for index, shape in enumerate(shapes) if shape and classes[index] >= 0]
    rows = []
    for outside, members in _by_outside(target, shapes, usable).items():
        if 2 * max(len(placed) for _, placed in members) < len(target) + 2 * len(outside):
            continue
        bit = {site: 1 << (multiplets.BITS * i) for i, site in enumerate(sorted(target + outside))}
        masks = [(index, sum(bit[site] for site in placed)) for index, placed in members]
        full, own = sum(bit.values()), sum(bit[site] for site in target)
        rows += [(i, j, a, b, own) for i, a in masks for j, b in masks if a | b == full and a & b]
    table = np.array(rows, np.int64).reshape(-1, 5)
    pair = np.sort(classes[table[:, :2]], axis=1) @ (classes.max() + 1, 1)
    order = np.argsort(pair, kind="stable")
    group = np.append(np.unique(pair[order], return_index=True)[1], len(order))
    left, right, left_mask, right_mask, target_mask = np.ascontiguousarray(table[order].T)
    return Placements(left, right, left_mask, right_mask, target_mask, np.full(len(left), BOTH), group)
