"""The lattice of a file: the directions in which it has hoppings, and a geometry for it if it has no cell."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from cutflow.errors import InputError
from cutflow.lattice.cycles import cycles, echelon
from cutflow.lattice.file_lattice import FileCell, FileLattice
from cutflow.lattice.lattice import Lattice, Shape, SpaceOp

#: Hoppings that agree to this fraction count as equally strong when a geometry is chosen.
_ALIKE = 0.01


def _perpendicular(rows: np.ndarray) -> np.ndarray:
    """A basis of the integer vectors that are perpendicular to all rows."""
    _, kernel = echelon(np.hstack([rows.T, np.eye(3, dtype=int)]), len(rows))
    return np.array([row[len(rows) :] for row in kernel], int).reshape(-1, 3)


def periodic_part(sites: int, bonds: Iterable[Shape]) -> FileCell:
    """The line, plane or space of cells that the bonds stay in. It has the file's own vectors where it can."""
    found = cycles(sites, dict.fromkeys(bonds, 0.0))
    periods = [period for each in found.periods.values() for period in each] or [(1, 0, 0)]
    normals = _perpendicular(np.array(periods))
    basis = np.array(echelon(_perpendicular(normals), 3)[0])
    for later, row in enumerate(basis):  # Shorten the earlier rows by multiples of the later ones.
        pivot = np.flatnonzero(row)[0]
        basis[:later] -= np.outer(np.rint(basis[:later, pivot] / row[pivot]).astype(int), row)
    # A site that the bonds reach only in another plane of cells is taken from that plane.
    homes = [cell if (normals @ cell).any() else (0, 0, 0) for cell in found.cell]
    return FileCell(tuple(map(tuple, basis.tolist())), tuple(homes))


def balanced(sites: int, weights: Mapping[Shape, float]) -> np.ndarray:
    """Positions, in units of the cell's vectors, at which springs of these strengths on the bonds are in balance."""
    # A bond's vector is its row of `ends` times the positions, plus its row of `cells`.
    ends, cells = np.zeros((len(weights), sites)), np.array([second[:-1] for _, second in weights], float)
    for row, (first, second) in zip(ends, weights, strict=True):
        row[second[-1]] += 1
        row[first[-1]] -= 1
    roots = np.sqrt(list(weights.values()))[:, None]
    positions = np.linalg.lstsq(roots * ends, -roots * cells, rcond=None)[0]
    return np.round(positions - positions[0], 12) + 0.0


def _layers(fractions: np.ndarray) -> np.ndarray:
    """For each site, how many earlier ones lie at the same point."""
    apart = fractions[:, None] - fractions
    same = np.abs(apart - np.rint(apart)).max(axis=2) < 0.01
    return np.tril(same, -1).sum(axis=1)


class Embedding:
    """Builds lattices for a file's `cell` of periodic directions, from its `vectors` and `centres` if it has them."""

    def __init__(self, name: str, cell: FileCell, vectors: np.ndarray | None, centres: np.ndarray | None) -> None:
        self.name, self.cell, self.centres = name, cell, centres
        self.basis, self.measured = np.array(cell.basis), vectors is not None
        self.frame = np.eye(3) if vectors is None else np.pad(vectors, [(0, 3 - len(vectors)), (0, 0)])
        if vectors is not None and np.array([*cell.basis, *cell.homes])[:, len(vectors) :].any():
            raise InputError(
                f"{name} has hoppings along more than the first {len(vectors)} of its vectors; give all three in the "
                "lattice, or leave the lattice out"
            )
        self.vectors = self.basis @ self.frame

    def _placed(self, vectors: np.ndarray, fractions: np.ndarray) -> list[list[float]]:
        """Cartesian sites. Those at one point are stacked across the lattice, or in three dimensions nudged."""
        step = vectors.sum(axis=0) / 200
        if len(vectors) < 3:
            # The legs of a ladder along a line in the plane z = 0 stay in that plane.
            is_line_in_plane = len(vectors) == 1 and not vectors[0, 2]
            across = np.linalg.svd(np.vstack([vectors, [0, 0, 1]]) if is_line_in_plane else vectors)[2][-1]
            step = 1.1 * np.round(across, 12) * np.linalg.norm(vectors, axis=1).min()
        return (fractions @ vectors + np.outer(_layers(fractions), step) + 0.0).tolist()

    def _stretched(self, weights: Mapping[Shape, float], fractions: np.ndarray) -> np.ndarray:
        """Vectors with which Σ weight × r rᵀ over the bonds is isotropic, and the heaviest bond of unit length.

        Whatever permutes bonds of equal weight is then a rotation or reflection.
        """
        cells = np.array([second[: len(self.basis)] for _, second in weights])
        steps = cells + np.array([fractions[second[-1]] - fractions[first[-1]] for first, second in weights])
        strengths = np.array(list(weights.values()))
        spread = steps.T * strengths @ steps
        if np.linalg.matrix_rank(spread, 1e-9 * strengths.max()) < len(spread):  # Isolated clusters.
            spread = np.eye(len(spread))
        axes = np.linalg.solve(np.linalg.cholesky(self.basis @ self.basis.T), self.basis)
        vectors = np.linalg.cholesky(np.linalg.inv(spread)) @ axes
        length = np.linalg.norm(steps[strengths.argmax()] @ vectors)
        shortest = np.linalg.norm(vectors, axis=1).min()
        return vectors / (length if length > 0.01 * shortest else shortest)

    def lattice(
        self, weights: Mapping[Shape, float], symmetries: tuple[SpaceOp, ...] = (), geometry: Lattice | None = None
    ) -> FileLattice:
        """The lattice, with what the files do not give taken from `weights` on bonds of the periodic directions."""
        fractions = balanced(len(self.cell.homes), weights)[:, : len(self.basis)]
        sites = self._placed(self.vectors, fractions)
        if not self.measured and geometry is None:
            vectors = self._stretched(weights, fractions)
            geometry = FileLattice(vectors.tolist(), self._placed(vectors, fractions), self.name, self.cell)
        if self.measured and self.centres is not None:
            positions = self.centres + np.array(self.cell.homes) @ self.frame
            positions -= positions[0]
            if np.abs(positions[:, 2]).max() < 1e-3 * np.abs(self.vectors).max():
                positions[:, 2] = 0
            sites = positions.tolist()
        return FileLattice(self.vectors.tolist(), sites, self.name, self.cell, geometry, symmetries)

    def natural(self, sizes: Mapping[Shape, float]) -> Mapping[Shape, float]:
        """Weights with which the strongest bonds are the nearest neighbours: the mildest power of `sizes` that does."""
        if self.measured:
            return sizes
        largest = max(sizes.values())
        for power in (0.5, 1, 2):
            weights = {bond: math.pow(value / largest, power) for bond, value in sizes.items()}
            (nearest,) = self.lattice(weights).shells(1)
            written = [self.cell.periodic_bond(bond) for bond in nearest]
            if all(sizes.get(bond, 0) > (1 - _ALIKE) * largest for bond in written):
                return weights
        return sizes
