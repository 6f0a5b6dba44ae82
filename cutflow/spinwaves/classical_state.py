"""A commensurate classical state: a magnetic cell, and a direction for each of its spins."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from cutflow.errors import InputError
from cutflow.lattice.lattice import Lattice, Site
from cutflow.lattice.reciprocal import reciprocal_vectors

MAX_SPINS = 64
_PARALLEL = 1e-9


@dataclass(frozen=True, eq=False)
class MagneticCell:
    """The rows of `vectors` span the cell, in whole multiples of the lattice's periodic vectors."""

    lattice: Lattice
    vectors: np.ndarray

    def __post_init__(self) -> None:
        if not self.count:
            raise InputError("the vectors of the magnetic cell must be independent")
        if (spins := self.count * len(self.lattice.sites)) > MAX_SPINS:
            raise InputError(f"the magnetic cell has {spins} spins; the limit is {MAX_SPINS}")

    @cached_property
    def count(self) -> int:
        """The crystal cells in it."""
        return abs(round(np.linalg.det(self.vectors)))

    @cached_property
    def _adjugate(self) -> np.ndarray:
        return np.rint(self.count * np.linalg.inv(self.vectors)).astype(np.int64)

    def _label(self, cells: np.ndarray) -> np.ndarray:
        """A number that two crystal cells share if a vector of the magnetic lattice joins them."""
        dimension = self.lattice.dimension
        return (cells[..., :dimension] @ self._adjugate % self.count) @ self.count ** np.arange(dimension)

    @cached_property
    def cells(self) -> np.ndarray:
        """One of each kind of crystal cell, near the origin, in the order of their labels."""
        lattice, found = self.lattice, {}
        waiting = [np.zeros(lattice.coordinates, np.int64)]
        for cell in waiting:
            if (label := int(self._label(cell))) not in found:
                found[label] = cell
                waiting += list(cell + np.eye(lattice.coordinates, dtype=np.int64)[: lattice.dimension])
        return np.array([found[label] for label in sorted(found)])

    @cached_property
    def sites(self) -> list[Site]:
        """The spins of the magnetic cell."""
        return [(*cell, b) for cell in self.cells.tolist() for b in range(len(self.lattice.sites))]

    def index(self, sites: np.ndarray) -> np.ndarray:
        """Which of `self.sites` each site is a copy of. A site runs along the last axis."""
        cell = np.searchsorted(self._label(self.cells), self._label(sites[..., :-1]))
        return cell * len(self.lattice.sites) + sites[..., -1]

    def positions(self, sites: np.ndarray) -> np.ndarray:
        return sites[..., :-1] @ self.lattice.frame + np.array(self.lattice.sites)[sites[..., -1]]

    @cached_property
    def reciprocal(self) -> np.ndarray:
        """The vectors of the magnetic reciprocal lattice as rows: Cartesian, in units of π."""
        return np.linalg.inv(self.vectors).T @ reciprocal_vectors(self.lattice)

    def folded(self, k: np.ndarray) -> np.ndarray:
        """The shortest momentum that is equivalent to `k`."""
        nearest = np.rint(k @ np.linalg.pinv(self.reciprocal))
        shifts = np.array(list(product(range(-2, 3), repeat=self.lattice.dimension)))
        images = k - (nearest + shifts) @ self.reciprocal
        return min(images, key=lambda image: (round(image @ image, 9), *np.round(-image, 9)))


def cell_of(lattice: Lattice, numerators: np.ndarray, denominator: int) -> MagneticCell:
    """The smallest cell in which the ordering vector `numerators / denominator` (r.l.u.) repeats."""
    dimension = lattice.dimension
    reach = range(denominator, -denominator - 1, -1)
    periods = np.array(list(product(reach, repeat=dimension)))
    periods = periods[periods @ numerators % denominator == 0]
    lengths = np.linalg.norm(periods @ lattice.frame[:dimension], axis=1)
    chosen: list[np.ndarray] = []
    # In up to three dimensions the shortest independent vectors of a lattice span it.
    for period in periods[np.argsort(np.round(lengths / lengths.max(), 9), kind="stable")]:
        if np.linalg.matrix_rank(np.array([*chosen, period])) > len(chosen):
            chosen.append(period)
        if len(chosen) == dimension:
            break
    return MagneticCell(lattice, np.array(chosen))


@dataclass(frozen=True, eq=False)
class ClassicalState:
    """`directions` holds a unit vector for each of `cell.sites`."""

    name: str
    cell: MagneticCell
    directions: np.ndarray

    @cached_property
    def transverse(self) -> np.ndarray:
        """w[m, 0] and w[m, 1], with S_m = (½ − a†a) n_m + w[m, 0] a + w[m, 1] a† + …

        They are (e₁ ∓ i e₂)/2, where e₁, e₂ and the direction n are a right-handed frame.
        """
        n = self.directions
        first = np.eye(3)[np.abs(n).argmin(axis=1)]
        first -= n * (first * n).sum(axis=1, keepdims=True)
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        second = np.cross(n, first)
        return np.stack([first - 1j * second, first + 1j * second], axis=1) / 2

    @property
    def collinear(self) -> bool:
        return bool(np.abs(np.cross(self.directions, self.directions[0])).max() < _PARALLEL)

    @property
    def saturated(self) -> bool:
        """Whether it is the ferromagnet along z, an exact eigenstate of every model."""
        return bool(abs(self.directions[:, 2].mean()) > 1 - _PARALLEL**1.5)

    @property
    def axis(self) -> np.ndarray:
        """The line of a collinear state, or the normal of a coplanar one."""
        _, axes = np.linalg.eigh(self.directions.T @ self.directions)
        return axes[:, -1 if self.collinear else 0]

    def displaced(self, amplitudes: np.ndarray) -> "ClassicalState":
        """The state in which the bosons a have these small mean values."""
        directions = self.directions + 4 * (self.transverse[:, 0] * amplitudes[:, None]).real
        return replace(self, directions=directions / np.linalg.norm(directions, axis=1, keepdims=True))
