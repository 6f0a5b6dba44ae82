"""The lattice of a Wannier file, whose sites are written in the file's own cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cutflow.errors import InputError, listed, whole
from cutflow.lattice.lattice import MAX_COORDINATE, Lattice, Shape, Site, SpaceOp


class FileCell(NamedTuple):
    """Site b of the lattice's cell n lies in the file's cell R = n · basis + homes[b]."""

    #: One to three rows in echelon form.
    basis: tuple[tuple[int, ...], ...]
    homes: tuple[tuple[int, ...], ...]

    def vector(self, site: Site) -> tuple[int, ...]:
        """The file's cell R in which a site of the lattice lies."""
        x, y, z = self.homes[site[-1]]
        for count, (dx, dy, dz) in zip(site, self.basis, strict=False):
            x, y, z = x + count * dx, y + count * dy, z + count * dz
        return x, y, z

    def cell(self, vector: Sequence[int], number: int) -> tuple[int, ...] | None:
        """The inverse: the cell n, filled up to three entries, of site `number` in the file's cell R = `vector`.

        It is None if that site is not on the lattice.
        """
        rest, found = [x - home for x, home in zip(vector, self.homes[number], strict=True)], [0, 0, 0]
        for direction, row in enumerate(self.basis):
            pivot = next(axis for axis, entry in enumerate(row) if entry)
            found[direction] = rest[pivot] // row[pivot]
            rest = [left - found[direction] * entry for left, entry in zip(rest, row, strict=True)]
        return None if any(rest) else tuple(found)

    def periodic(self, bond: Shape) -> tuple[Site, Site] | None:
        """The ends of one of the file's bonds in cells n; None if it leaves the lattice."""
        (*_, first), (*step, second) = bond
        cell = self.cell([home + x for home, x in zip(self.homes[first], step, strict=True)], second)
        return None if cell is None else ((0, 0, 0, first), (*cell, second))

    @staticmethod
    def periodic_bond(bond: Shape) -> Shape:
        """A bond of the lattice with its cells filled up to three entries."""
        return tuple(site if len(site) == 4 else (*site[:-1], 0, site[-1]) for site in bond)


@dataclass(frozen=True, init=False)
class FileLattice(Lattice):
    """The directions in which a file has hoppings, with the symmetries that those have.

    A file without a cell has unit vectors, and a `geometry` made from its hoppings.
    """

    file_cell: FileCell
    made_geometry: Lattice | None = field(compare=False, repr=False)
    found_symmetries: tuple[SpaceOp, ...] = field(compare=False, repr=False)

    _LENIENT: ClassVar[bool] = True

    def __init__(
        self,
        vectors: Sequence[Sequence[float]],
        sites: Sequence[Sequence[float]],
        name: str,
        file_cell: FileCell,
        geometry: Lattice | None = None,
        symmetries: tuple[SpaceOp, ...] = (),
    ) -> None:
        vars(self).update(file_cell=file_cell, made_geometry=geometry, found_symmetries=symmetries)
        super().__init__(vectors, sites, name=name)

    @property
    def geometry(self) -> Lattice:
        return self.made_geometry or self

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        """Those that were found in the file's numbers; before that search, only the identity."""
        axes = tuple(map(tuple, np.eye(self.coordinates, dtype=int).tolist()))
        identity = SpaceOp(axes, tuple(map(self.origin, range(len(self.sites)))))
        return self.found_symmetries or (identity,)

    @cached_property
    def _lengths(self) -> dict[Shape, float]:
        return {}

    def distance(self, first: Site, second: Site) -> float:
        """The mean over the bond's images, since the centres of Wannier functions are noisy."""
        if len(self.sites) == 1:
            return super().distance(first, second)
        if (first, second) not in self._lengths:
            images = {op.shape((first, second)) for op in self.symmetries}
            mean = math.fsum(Lattice.distance(self, *image) for image in images) / len(images)
            self._lengths.update(dict.fromkeys([*images, (first, second)], mean))
        return self._lengths[first, second]

    def bonds_within(self, radius: float) -> list[tuple[float, Shape]]:
        if len(self.sites) == 1:
            return super().bonds_within(radius)
        # A bond's own length may be a little more than the mean over its images.
        found = ((self.distance(*bond), bond) for _, bond in super().bonds_within(1.1 * radius))
        return sorted((length, bond) for length, bond in found if length <= radius)

    def bond_of(self, bond: Shape) -> tuple[Site, ...] | None:
        """The ends of one of the file's bonds; None if it leaves the lattice."""
        ends = self.file_cell.periodic(bond)
        return None if ends is None else tuple((*site[: self.coordinates], site[-1]) for site in ends)

    def read_site(self, coordinates: object, limit: int = MAX_COORDINATE) -> Site:
        """(R1, R2, R3), then the site's number if there are several. A plane's R3 = 0 may be left out."""
        values = [coordinates] if isinstance(coordinates, int | float) else listed("a site", coordinates)
        vector = [whole("a site's coordinate", x, -limit, limit) for x in values]
        several = len(self.sites) > 1
        number = vector.pop() if several and vector else 0
        if len(vector) == self.dimension and not np.array(self.file_cell.basis)[:, self.dimension :].any():
            vector += [0] * (3 - self.dimension)
        if len(vector) != 3 or not 0 <= number < len(self.sites):
            form = f"R1, R2, R3, site from 0 to {len(self.sites) - 1}" if several else "R1, R2, R3"
            raise InputError(f"a site of {self.name} is [{form}], not {coordinates!r}")
        cell = self.file_cell.cell(vector, number)
        if cell is None:
            along = " and ".join(str(list(row)) for row in self.file_cell.basis)
            raise InputError(f"the site {coordinates!r} is not on the lattice of {self.name}, which runs along {along}")
        return (*cell[: self.coordinates], number)

    def write_site(self, site: Site) -> tuple[int, ...]:
        vector = self.file_cell.vector(site)
        return (*vector, site[-1]) if len(self.sites) > 1 else vector

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"file_cell": self.file_cell._asdict()}
