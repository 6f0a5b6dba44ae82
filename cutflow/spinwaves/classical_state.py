"""A commensurate classical state: a magnetic cell, and a direction for each of its spins."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import product

import numpy as np

from cutflow.errors import InputError
from cutflow.lattice.box import PERIODIC, Box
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
        if self._box.site_count > MAX_SPINS:
            raise InputError(f"the magnetic cell has {self._box.site_count} spins; the limit is {MAX_SPINS}")

    @cached_property
    def _box(self) -> Box:
        return Box(self.lattice, tuple(map(tuple, self.vectors.tolist())), (PERIODIC,) * self.lattice.dimension)

    @property
    def count(self) -> int:
        """The number of crystal cells in it."""
        return self._box.count

    def index(self, sites: np.ndarray) -> np.ndarray:
        """Which of `self.sites` each site is a copy of. A site runs along the last axis."""
        return self._order[self._box.fold(sites)[0]]

    @cached_property
    def cells(self) -> np.ndarray:
        """One copy of each of its crystal cells: the first that is reached from the origin in positive steps."""
        lattice, found = self.lattice, {}
        waiting = [np.array(lattice.origin())]
        for site in waiting:
            if (number := int(self._box.fold(site)[0])) not in found:
                found[number] = site[:-1]
                waiting += list(site + np.eye(lattice.dimension, len(site), dtype=np.int64))
        return np.array(list(found.values()))

    @cached_property
    def sites(self) -> list[Site]:
        """The spins of the magnetic cell."""
        return [(*cell, b) for cell in self.cells.tolist() for b in range(len(self.lattice.sites))]

    @cached_property
    def _order(self) -> np.ndarray:
        """For each site of the box, its place in `sites`."""
        return np.argsort(self._box.fold(np.array(self.sites))[0])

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


class Freedom(Enum):
    """How far the spins of a state may move before its spin waves are calculated."""

    #: Just enough to undo the rounding of typed directions. This is the rule in an isotropic model.
    ROUNDING = auto()
    #: Down to the nearest minimum of the classical energy, unless the state is stationary as it is.
    CANTING = auto()
    #: The same, and the state as a whole also turns away from a maximum or saddle point.
    ORIENTATION = auto()


@dataclass(frozen=True, eq=False)
class ClassicalState:
    """`directions` holds a unit vector for each of `cell.sites`, and `uncanted` the same before they relaxed."""

    name: str
    cell: MagneticCell
    directions: np.ndarray
    freedom: Freedom = Freedom.ROUNDING
    uncanted: np.ndarray | None = None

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
    def polarised(self) -> bool:
        """Whether all spins point the same way."""
        return bool(np.ptp(self.directions, axis=0).max() < _PARALLEL)

    @property
    def canting(self) -> float:
        """The largest angle, in degrees, between a spin and the uncanted state, which is first turned to fit best."""
        if self.uncanted is None:
            return 0.0
        # Kabsch's rotation. The sign of the last axis keeps it from being a reflection.
        left, _, right = np.linalg.svd(self.uncanted.T @ self.directions)
        fitted = self.uncanted @ (left * [1, 1, np.linalg.det(left @ right)]) @ right
        chord = np.linalg.norm(self.directions - fitted, axis=1).max()
        return float(np.degrees(2 * np.arcsin(min(chord / 2, 1.0)))) if chord > _PARALLEL else 0.0

    @property
    def axis(self) -> np.ndarray:
        """The line of a collinear state, or the normal of a coplanar one."""
        _, axes = np.linalg.eigh(self.directions.T @ self.directions)
        return axes[:, -1 if self.collinear else 0]

    def moved(self, directions: np.ndarray) -> "ClassicalState":
        """The state with its spins along these vectors."""
        return replace(self, directions=directions / np.linalg.norm(directions, axis=1, keepdims=True))


def rotation(vector: np.ndarray) -> np.ndarray:
    """The matrix that turns about a vector by its length, in radians."""
    angle, generator = float(np.linalg.norm(vector)), np.cross(np.eye(3), vector)
    sine, versine = np.sinc(angle / np.pi), np.sinc(angle / 2 / np.pi) ** 2 / 2
    return np.eye(3) + sine * generator + versine * generator @ generator
