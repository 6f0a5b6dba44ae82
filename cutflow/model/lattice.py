"""Lattices as data: sites, neighbour shells and the space group."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, choice, label, listed, real, whole

#: Cell x, cell y (0 in one dimension), and the site's number in the cell. Terms order their sites as these sort.
Site = tuple[int, int, int]
#: Sorted sites, the first of them in cell (0, 0): a set of sites up to translation.
Shape = tuple[Site, ...]

#: Lengths that agree to this fraction count as equal, so that 0.866 passes for √3/2.
TOLERANCE = 1e-3
MAX_CELL_SITES = 16
MAX_COORDINATE = 32


def shape_of(sites: Iterable[Site]) -> Shape:
    """The sites sorted, and moved so that the first lies in cell (0, 0)."""
    ordered = sorted(sites)
    return translate(ordered, -ordered[0][0], -ordered[0][1]) if ordered else ()


def translate(sites: Iterable[Site], dx: int, dy: int) -> tuple[Site, ...]:
    return tuple((x + dx, y + dy, b) for x, y, b in sites)


class SpaceOp(NamedTuple):
    """A symmetry up to translation: where the two lattice vectors, and the sites of cell (0, 0), go."""

    axes: tuple[tuple[int, int], tuple[int, int]]
    images: tuple[Site, ...]

    def __call__(self, site: Site) -> Site:
        x, y, b = site
        (xx, xy), (yx, yy) = self.axes
        dx, dy, image = self.images[b]
        return (x * xx + y * yx + dx, x * xy + y * yy + dy, image)

    def shape(self, sites: Iterable[Site]) -> Shape:
        return shape_of(self(site) for site in sites)

    def order(self, sites: Iterable[Site]) -> tuple[int, ...]:
        """Where each site's image stands among the sorted images."""
        images = [self(site) for site in sites]
        return tuple(map(sorted(images).index, images))


def _points(what: str, rows: object, most: int) -> tuple[tuple[float, float], ...]:
    points = [
        [real(f"a coordinate in {what}", x) for x in listed(f"each of {what}", row)] for row in listed(what, rows)
    ]
    if not 1 <= len(points) <= most or any(len(point) not in (1, 2) for point in points):
        raise InputError(f"{what} must be 1 to {most} lists of one or two Cartesian coordinates")
    return tuple((point[0], point[1] if len(point) == 2 else 0.0) for point in points)


@dataclass(frozen=True, init=False)
class Lattice:
    """A one- or two-dimensional lattice: one or two `vectors`, and the `sites` of a cell, all Cartesian."""

    vectors: tuple[tuple[float, float], ...]
    sites: tuple[tuple[float, float], ...]
    name: str = field(compare=False)

    def __init__(
        self,
        vectors: Sequence[Sequence[float]],
        sites: Sequence[Sequence[float]] = ((0.0, 0.0),),
        *,
        name: str = "custom",
    ) -> None:
        object.__setattr__(self, "vectors", _points("the lattice's vectors", vectors, 2))
        object.__setattr__(self, "sites", _points("the lattice's sites", sites, MAX_CELL_SITES))
        object.__setattr__(self, "name", label("a lattice's name", name))
        lengths = np.linalg.norm(self.frame, axis=1)
        if not lengths.min() > 0 or abs(np.linalg.det(self.frame / lengths[:, None])) < 0.05:
            raise InputError("the lattice's vectors must be non-zero and not (nearly) parallel")
        if lengths.max() > 100 * lengths.min():
            raise InputError("the lattice's vectors may differ in length by a factor of 100 at most")
        if np.abs(np.array(self.sites) @ np.linalg.inv(self.frame)).max() > MAX_COORDINATE / 2:
            raise InputError("the lattice's sites must lie in or near its first cell")
        for b, position in enumerate(self.sites):
            if self.site_at(np.array(position)) != (0, 0, b):
                raise InputError(f"site {b} of the lattice's cell coincides with another site")

    @property
    def dimension(self) -> int:
        return len(self.vectors)

    @cached_property
    def frame(self) -> np.ndarray:
        """The vectors as rows, in one dimension completed by a perpendicular one."""
        (x, y), *others = self.vectors
        return np.array([(x, y), others[0] if others else (-y, x)])

    def position(self, site: Site) -> np.ndarray:
        return np.array(site[:2]) @ self.frame + self.sites[site[2]]

    def site_at(self, position: np.ndarray) -> Site | None:
        cells = (position - np.array(self.sites)) @ np.linalg.inv(self.frame)
        nearest = np.rint(cells) * (1, self.dimension - 1)
        hits = np.flatnonzero(np.abs(cells - nearest).max(axis=1) < TOLERANCE)
        return (int(nearest[hits[0], 0]), int(nearest[hits[0], 1]), int(hits[0])) if len(hits) else None

    def distance(self, first: Site, second: Site) -> float:
        return float(np.linalg.norm(self.position(first) - self.position(second)))

    def read_site(self, coordinates: object) -> Site:
        """A site as users write it: its cell's coordinates, then its number if the cell has several."""
        values = [coordinates] if isinstance(coordinates, int | float) else listed("a site", coordinates)
        numbers = [whole("a site's coordinate", x, -MAX_COORDINATE, MAX_COORDINATE) for x in values]
        several = len(self.sites) > 1
        if (self.dimension, several, numbers[1:]) == (1, False, [0]):
            numbers.pop()
        if len(numbers) != self.dimension + several or (several and not 0 <= numbers[-1] < len(self.sites)):
            form = ["x", "y"][: self.dimension] + [f"site from 0 to {len(self.sites) - 1}"] * several
            raise InputError(f"a site of the {self.name} lattice is [{', '.join(form)}], not {coordinates!r}")
        return (numbers[0], numbers[1] if self.dimension == 2 else 0, numbers[-1] if several else 0)

    def write_site(self, site: Site) -> tuple[int, ...]:
        """The inverse of `read_site`."""
        return site[: self.dimension] + site[2:] * (len(self.sites) > 1)

    def _cells_within(self, radius: float) -> list[tuple[int, int]]:
        reach = np.ceil(radius * np.linalg.norm(np.linalg.inv(self.frame), axis=0)).astype(int)
        height = int(reach[1]) * (self.dimension - 1)
        return list(product(range(-int(reach[0]), int(reach[0]) + 1), range(-height, height + 1)))

    def shells(self, count: int) -> list[list[Shape]]:
        """The bonds of the first `count` neighbour shells, each bond once up to translation."""
        sites = np.array(self.sites)
        spread = float(np.linalg.norm(np.ptp(sites, axis=0)))
        radius = float(np.linalg.norm(self.frame, axis=1).min())
        while True:
            cells = np.array(self._cells_within(radius + spread))
            lengths = np.linalg.norm((cells @ self.frame)[:, None, None] + sites - sites[:, None], axis=-1)
            found = sorted(
                (lengths[c, a, b], ((0, 0, int(a)), (int(cells[c, 0]), int(cells[c, 1]), int(b))))
                for c, a, b in np.argwhere(lengths <= radius)
            )
            shells: list[list[Shape]] = []
            edge = 0.0
            for length, (first, second) in found:
                if first < second:
                    if length > edge:
                        shells.append([])
                        edge = length * (1 + TOLERANCE)
                    shells[-1].append((first, second))
            if len(shells) > count:
                return [sorted(shell) for shell in shells[:count]]
            radius *= 1.5

    def _isometries(self) -> list[np.ndarray]:
        """Integer matrices whose rows are the images of the frame under a rotation or reflection."""
        if self.dimension == 1:
            return [np.diag(signs) for signs in product((1, -1), repeat=2)]
        lengths = np.linalg.norm(self.frame, axis=1)
        cells = np.array(self._cells_within(float(lengths.max())))
        norms = np.linalg.norm(cells @ self.frame, axis=1)
        options = [cells[np.abs(norms / length - 1) < TOLERANCE] for length in lengths]
        candidates = [np.array(pair) for pair in product(*options)]
        angle = self.frame[0] @ self.frame[1]
        return [
            axes
            for axes in candidates
            if abs((axes[0] @ self.frame) @ (axes[1] @ self.frame) - angle) < TOLERANCE * lengths.prod()
        ]

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        """The space group up to translations by lattice vectors."""
        sites, found = np.array(self.sites), set()
        for axes in self._isometries():
            turned = sites @ np.linalg.solve(self.frame, axes @ self.frame)
            second = (int(axes[1, 0]), int(axes[1, 1])) if self.dimension == 2 else (0, 1)
            for target in sites:
                hits = [self.site_at(position) for position in turned - turned[0] + target]
                images = tuple(hit for hit in hits if hit is not None)
                if len(images) == len(sites):
                    found.add(SpaceOp(((int(axes[0, 0]), int(axes[0, 1])), second), images))
        return tuple(sorted(found, reverse=True))


_ROOT3 = math.sqrt(3)
_BUILT_IN: dict[str, tuple[list[list[float]], list[list[float]]]] = {
    "chain": ([[1, 0]], [[0, 0]]),
    "ladder": ([[1, 0]], [[0, 0], [0, 1]]),
    "square": ([[1, 0], [0, 1]], [[0, 0]]),
    "triangular": ([[1, 0], [0.5, _ROOT3 / 2]], [[0, 0]]),
    "honeycomb": ([[_ROOT3, 0], [_ROOT3 / 2, 1.5]], [[0, 0], [_ROOT3 / 2, 0.5]]),
}


def built_in_lattice(name: object) -> Lattice:
    """A built-in lattice. Nearest neighbours lie a unit length apart in all of them."""
    name = choice("lattice", name, _BUILT_IN)
    return Lattice(*_BUILT_IN[name], name=name)
