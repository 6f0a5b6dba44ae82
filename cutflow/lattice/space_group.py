"""Finding the space group of a cell whose numbers are rounded."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from cutflow.lattice.sites import Site, SpaceOp, generated

#: No lattice has more rotations and reflections than the cubic one.
_MOST_ISOMETRIES = 48


def reduction(gram: np.ndarray) -> np.ndarray:
    """The integer matrix whose rows are the shortest basis (Minkowski's) of a lattice with this Gram matrix."""
    rows = np.eye(len(gram), dtype=int)

    def square(vector: np.ndarray) -> float:
        return float(vector @ gram @ vector)

    shortened = True
    while shortened:
        shortened = False
        for i in range(len(rows)):
            others = np.delete(rows, i, axis=0)
            trials = [rows[i] - round(rows[i] @ gram @ other / square(other)) * other for other in others]
            trials += [rows[i] + np.array(signs, int) @ others for signs in product((-1, 1), repeat=len(others))]
            best = min(trials, key=square)
            if square(best) < square(rows[i]) * (1 - 1e-9):
                rows[i], shortened = best, True
    return rows


def cells_within(vectors: np.ndarray, radius: float) -> np.ndarray:
    """Integer combinations of the vectors, among them all that are no longer than `radius`."""
    gram = vectors @ vectors.T
    basis = reduction(gram)
    reach = np.ceil(radius * np.sqrt(np.diag(np.linalg.inv(basis @ gram @ basis.T)))).astype(int)
    box = np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach
    return box @ basis


def locate_all(
    frame: np.ndarray, dimension: int, sites: np.ndarray, positions: np.ndarray, tolerance: float
) -> list[Site]:
    """The sites at those of the positions that have one, to within `tolerance` of a cell."""
    cells = (positions[:, None] - sites) @ np.linalg.inv(frame)
    nearest = np.rint(cells)
    nearest[..., dimension:] = 0
    errors = np.abs(cells - nearest).max(axis=-1)
    rows, best = np.arange(len(positions)), errors.argmin(axis=1)
    found = np.column_stack([nearest[rows, best].astype(int), best])
    return list(map(tuple, found[errors[rows, best] < tolerance].tolist()))


def locate(frame: np.ndarray, dimension: int, sites: np.ndarray, position: np.ndarray, tolerance: float) -> Site | None:
    """The site at a position, to within `tolerance` of a cell."""
    found = locate_all(frame, dimension, sites, np.asarray(position)[None], tolerance)
    return found[0] if found else None


def _isometries(vectors: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """Integer matrices whose rows are the images of the vectors under a rotation or reflection."""
    if len(vectors) == 3:  # The images of a shortest basis have the entries −1, 0 and 1 in it.
        basis = reduction(vectors @ vectors.T)
        cells = np.array(list(product((-1, 0, 1), repeat=3)))
    else:
        basis = np.eye(len(vectors), dtype=int)
        cells = cells_within(vectors, float(np.linalg.norm(vectors, axis=1).max()))
    short = basis @ vectors
    lengths, norms = np.linalg.norm(short, axis=1), np.linalg.norm(cells @ short, axis=1)
    options = [cells[np.abs(norms / length - 1) < tolerance] for length in lengths]
    candidates = np.array(list(product(*options)))
    turned = candidates @ short
    cosines = (turned @ turned.transpose(0, 2, 1) - short @ short.T) / np.outer(lengths, lengths)
    keeps_angles = np.abs(np.triu(cosines, 1)).max(axis=(1, 2)) < tolerance
    invertible = np.rint(np.abs(np.linalg.det(candidates))) == 1
    back = np.rint(np.linalg.inv(basis)).astype(int)
    return [back @ axes @ basis for axes in candidates[keeps_angles & invertible]]


def _across(offsets: np.ndarray) -> Iterator[np.ndarray]:
    """Rotations and reflections of the directions that are not periodic, which may permute sites at `offsets`."""
    directions = offsets.shape[1]
    if directions < 2:
        yield np.eye(directions)
        if directions == 1:
            yield -np.eye(1)
        return
    points = (offsets - offsets.mean(axis=0)) @ (1, 1j)
    furthest = np.angle(points[np.abs(points).argmax()])
    for target, mirror in product(np.angle(points), (1, -1)):
        cos, sin = np.cos(target - mirror * furthest), np.sin(target - mirror * furthest)
        yield np.array([[cos, sin], [-mirror * sin, mirror * cos]])


def near_symmetries(
    frame: np.ndarray, dimension: int, sites: np.ndarray, tolerance: float, slack: float
) -> set[SpaceOp]:
    """The operations that keep lengths and angles to within `tolerance`, and the sites to within `slack` of a cell."""
    fractions, found = sites @ np.linalg.inv(frame), set()
    for isometry, across in product(_isometries(frame[:dimension], tolerance), _across(fractions[:, dimension:])):
        axes = np.eye(len(frame), dtype=int)
        axes[:dimension, :dimension] = isometry
        turn = axes.astype(float)
        turn[dimension:, dimension:] = across
        turned = fractions @ turn @ frame
        for target in sites:
            moved = turned - turned[0] + target
            if locate(frame, dimension, sites, moved[-1], slack) is None:
                continue
            images = locate_all(frame, dimension, sites, moved, slack)
            if len({image[-1] for image in images}) == len(sites):
                found.add(SpaceOp(tuple(map(tuple, axes.tolist())), tuple(images)))
    return found


def space_group(frame: np.ndarray, dimension: int, sites: np.ndarray, tolerance: float) -> tuple[SpaceOp, ...]:
    """The group, up to translations, that the operations which hold to within `tolerance` generate.

    Those operations alone need not be a group: two may each pass, and their product just fail.
    """
    while True:
        near = near_symmetries(frame, dimension, sites, tolerance, tolerance)
        if group := generated(sorted(near), _MOST_ISOMETRIES * len(sites)):
            return tuple(sorted(group, reverse=True))
        tolerance /= 2
