"""Lattices as data: sites, neighbour shells and the space group."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cutflow.errors import InputError, choice, label, listed, real, whole
from cutflow.lattice.sites import Shape, Site, SpaceOp, offset, seen_from, shape_of, translate
from cutflow.lattice.space_group import cells_within, locate, reduction, space_group

__all__ = ["Lattice", "Shape", "Site", "SpaceOp", "built_in_lattice", "offset", "seen_from", "shape_of", "translate"]

#: Lengths that agree to this fraction count as equal, so that 0.866 passes for √3/2.
TOLERANCE = 1e-3
#: The most sites in the cell of a Wannier file, and in one that is typed.
MAX_CELL_SITES = 16
MAX_TYPED_SITES = 256
MAX_COORDINATE = 32


def _points(what: str, rows: object, most: int) -> list[list[float]]:
    """The points with three coordinates each."""
    points = [
        [real(f"a coordinate in {what}", x) for x in listed(f"each of {what}", row)] for row in listed(what, rows)
    ]
    if not 1 <= len(points) <= most or any(not 1 <= len(point) <= 3 for point in points):
        raise InputError(f"{what} must be 1 to {most} lists of one to three Cartesian coordinates")
    return [point + [0.0] * (3 - len(point)) for point in points]


def group_by_length(bonds: Iterable[tuple[float, Shape]]) -> list[list[Shape]]:
    """Bonds with their lengths, shortest first, as shells of equal length."""
    shells: list[list[Shape]] = []
    edge = -1.0
    for length, bond in bonds:
        if length > edge:
            shells.append([])
            edge = length * (1 + TOLERANCE)
        shells[-1].append(bond)
    return shells


@dataclass(frozen=True, init=False)
class Lattice:
    """A lattice: one to three `vectors`, and the `sites` of a cell, all Cartesian.

    One that lies in the plane z = 0 has two coordinates, and any other three. Inside the package a site is the tuple
    of its cell's coordinates and its number in the cell.

    >>> checkerboard = Lattice([[1, 1], [1, -1]], [[0, 0], [1, 0]])
    >>> [len(shell) for shell in checkerboard.shells(2)]  # bonds per cell
    [4, 4]
    """

    vectors: tuple[tuple[float, ...], ...]
    sites: tuple[tuple[float, ...], ...]
    name: str = field(compare=False)

    #: Whether the cell is a program's and not typed, so that a skew one is no slip, and its rounding no distortion.
    _LENIENT: ClassVar[bool] = False

    def __init__(
        self,
        vectors: Sequence[Sequence[float]],
        sites: Sequence[Sequence[float]] = ((0.0, 0.0),),
        *,
        name: str = "custom",
    ) -> None:
        cell = _points("the lattice's vectors", vectors, 3)
        positions = _points("the lattice's sites", sites, MAX_TYPED_SITES)
        coordinates = 3 if len(cell) == 3 or any(point[2] for point in cell + positions) else 2
        object.__setattr__(self, "vectors", tuple(tuple(vector[:coordinates]) for vector in cell))
        object.__setattr__(self, "sites", tuple(tuple(position[:coordinates]) for position in positions))
        object.__setattr__(self, "name", label("a lattice's name", name))
        self._check_vectors()
        self._check_sites()

    def _check_vectors(self) -> None:
        vectors = np.array(self.vectors)
        if np.abs(vectors).max() > 1e100 or not (lengths := np.linalg.norm(vectors, axis=1)).min() > 1e-100:
            raise InputError("the lattice's vectors must be non-zero and not (nearly) parallel, and of a usual size")
        directions = vectors / lengths[:, None]
        is_typed_plane = self.coordinates == 2 and not self._LENIENT
        flattest, longest = (0.05, 100) if is_typed_plane else (1e-4, 1000)
        if np.linalg.det(directions @ directions.T) < flattest**2:
            plane = ", nor lie in one plane" if self.dimension == 3 else ""
            raise InputError(f"the lattice's vectors must be non-zero and not (nearly) parallel{plane}")
        if lengths.max() > longest * lengths.min():
            raise InputError(f"the lattice's vectors may differ in length by a factor of {longest} at most")

    def _check_sites(self) -> None:
        if np.abs(np.array(self.sites) @ np.linalg.inv(self.frame)).max() > MAX_COORDINATE / 2:
            raise InputError("the lattice's sites must lie in or near its first cell")
        sites = np.array(self.sites)
        for b in range(1, len(sites)):
            if locate(self.frame, self.dimension, sites[:b], sites[b], TOLERANCE):
                raise InputError(f"site {b} of the lattice's cell coincides with another site")

    @property
    def dimension(self) -> int:
        """The number of infinite directions, which is 0 for a finite system. They come first in the frame."""
        return len(self.vectors)

    @property
    def coordinates(self) -> int:
        """The entries of a cell, a position or a momentum: 2 in a line or plane, and otherwise 3."""
        return len(self.sites[0])

    @cached_property
    def frame(self) -> np.ndarray:
        """The vectors as rows, completed by perpendicular ones as long as the first."""
        rows = [np.array(vector) for vector in self.vectors]
        if not rows:
            return np.eye(self.coordinates)
        if self.coordinates == 2:
            return np.array([*rows, (-rows[0][1], rows[0][0])][:2])
        while len(rows) < 3:
            normal = np.cross(rows[0], rows[1] if len(rows) == 2 else np.eye(3)[np.abs(rows[0]).argmin()])
            rows.append(normal * np.linalg.norm(rows[0]) / np.linalg.norm(normal))
        return np.array(rows)

    @property
    def geometry(self) -> "Lattice":
        """The lattice to measure and draw on. It differs from this one for a file that comes without its cell."""
        return self

    def origin(self, b: int = 0) -> Site:
        """Site `b` of cell 0."""
        return (0,) * self.coordinates + (b,)

    def position(self, site: Site) -> np.ndarray:
        """The Cartesian coordinates of a site."""
        return np.array(site[:-1]) @ self.frame + self.sites[site[-1]]

    def site_at(self, position: np.ndarray) -> Site | None:
        """The site at these Cartesian coordinates, if there is one."""
        return locate(self.frame, self.dimension, np.array(self.sites), position, TOLERANCE)

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        """The space group up to translations by lattice vectors."""
        true = self.geometry
        return space_group(true.frame, true.dimension, np.array(true.sites), TOLERANCE)

    @cached_property
    def _ideal(self) -> tuple[np.ndarray, np.ndarray]:
        """A frame and sites for measuring lengths. A cell of high symmetry is freed of its rounding."""
        true = self.geometry
        turns = np.array(sorted({op.axes for op in self.symmetries}))
        if len(turns) <= 4 and not self._LENIENT:
            return true.frame, np.array(true.sites)
        gram = (turns @ true.frame @ true.frame.T @ turns.transpose(0, 2, 1)).mean(axis=0)
        frame = np.linalg.cholesky(gram)
        return frame, np.array(true.sites) @ np.linalg.solve(true.frame, frame)

    def distance(self, first: Site, second: Site) -> float:
        frame, sites = self._ideal
        return math.hypot(*(np.dot(offset(first, second), frame) + sites[second[-1]] - sites[first[-1]]))

    @property
    def writes_site_number(self) -> bool:
        """Whether users write a site's number after its cell."""
        return len(self.sites) > 1

    def read_site(self, coordinates: object, limit: int = MAX_COORDINATE) -> Site:
        """A site as users write it: its cell's coordinates, each up to `limit`, then its number in a larger cell."""
        values = [coordinates] if isinstance(coordinates, int | float | np.number) else listed("a site", coordinates)
        limit = max(limit, len(self.sites) - 1)
        cell = [whole("a site's coordinate", x, -limit, limit) for x in values]
        number = cell.pop() if self.writes_site_number and cell else 0
        if self.dimension == 1 and not self.writes_site_number and cell[1:] == [0]:
            cell.pop()  # A site of a chain may be written as (x, 0).
        if len(cell) != self.dimension or not 0 <= number < len(self.sites):
            form = ["x", "y", "z"][: self.dimension]
            if self.writes_site_number:
                form.append(f"site from 0 to {len(self.sites) - 1}")
            raise InputError(f"a site of the {self.name} lattice is [{', '.join(form)}], not {coordinates!r}")
        padding = [0] * (self.coordinates - self.dimension)
        return (*cell, *padding, number)

    def write_site(self, site: Site) -> tuple[int, ...]:
        """The inverse of `read_site`."""
        cell = site[: self.dimension]
        return (*cell, site[-1]) if self.writes_site_number else cell

    def bonds_within(self, radius: float) -> list[tuple[float, Shape]]:
        """Length and sites of every bond up to that length, once up to translation, shortest first."""
        frame, sites = self._ideal
        spread = float(np.linalg.norm(np.ptp(sites, axis=0)))
        cells = cells_within(frame[: self.dimension], radius + spread)
        cells = np.pad(cells, [(0, 0), (0, self.coordinates - self.dimension)])
        lengths = np.linalg.norm((cells @ frame)[:, None, None] + sites - sites[:, None], axis=-1)
        found = [
            (float(lengths[c, a, b]), (self.origin(a), (*cells[c].tolist(), b)))
            for c, a, b in np.argwhere(lengths <= radius).tolist()
        ]
        return sorted((length, bond) for length, bond in found if bond[0] < bond[1])

    @cached_property
    def _known_shells(self) -> dict[float, list[list[Shape]]]:
        return {}

    @cached_property
    def _shortest_vector(self) -> float:
        vectors = self._ideal[0][: self.dimension]
        return float(np.linalg.norm(reduction(vectors @ vectors.T) @ vectors, axis=1).min())

    def _shells_within(self, radius: float) -> list[list[Shape]]:
        if radius not in self._known_shells:
            self._known_shells[radius] = group_by_length(self.bonds_within(radius))
        return self._known_shells[radius]

    def shells(self, count: int) -> list[list[Shape]]:
        """The bonds of the first `count` neighbour shells, each bond once up to translation."""
        radius = self._shortest_vector
        while len(shells := self._shells_within(radius)) <= count:
            radius *= 1.5
        return [sorted(shell) for shell in shells[:count]]

    def shell_numbers(self, bonds: Collection[Shape]) -> dict[Shape, int]:
        """The neighbour shell of each bond, counted from 1."""
        radius = max((self.distance(*bond) for bond in bonds), default=0.0) * (1 + TOLERANCE)
        shells = enumerate(self._shells_within(radius), 1)
        return {bond: number for number, shell in shells for bond in shell if bond in bonds}

    def describe(self) -> dict[str, Any]:
        """The lattice as plain data."""
        return {"name": self.name, "vectors": self.vectors, "sites": self.sites}


_ROOT3 = math.sqrt(3)
_BUILT_IN: dict[str, tuple[list[list[float]], list[list[float]]]] = {
    "chain": ([[1, 0]], [[0, 0]]),
    "ladder": ([[1, 0]], [[0, 0], [0, 1]]),
    "square": ([[1, 0], [0, 1]], [[0, 0]]),
    "triangular": ([[1, 0], [0.5, _ROOT3 / 2]], [[0, 0]]),
    "honeycomb": ([[_ROOT3, 0], [_ROOT3 / 2, 1.5]], [[0, 0], [_ROOT3 / 2, 0.5]]),
    "kagome": ([[2, 0], [1, _ROOT3]], [[0, 0], [1, 0], [0.5, _ROOT3 / 2]]),
    "cubic": ([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [[0, 0, 0]]),
}


def built_in_lattice(name: object) -> Lattice:
    """A built-in lattice. Nearest neighbours lie a unit length apart in all of them."""
    name = choice("lattice", name, _BUILT_IN)
    return Lattice(*_BUILT_IN[name], name=name)


def is_built_in(lattice: Lattice) -> bool:
    return lattice.name in _BUILT_IN and lattice == built_in_lattice(lattice.name)
