"""A part of a lattice as a lattice of its own: a finite patch, a ring, a torus, a strip or a cylinder."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from cutflow.errors import InputError, listed
from cutflow.lattice.box import INFINITE, MAX_SITES, OPEN, PERIODIC, Box, Ends, Size, in_space
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.sites import Shape, Site, SpaceOp, seen_from, shape_of
from cutflow.lattice.space_group import reduction

#: A candidate for a symmetry is first tried on this many sites.
_PROBES = 24


@dataclass(frozen=True, init=False)
class Patch(Lattice):
    """The sites of `parent` within a box, less the `vacancies`. Its own cell is the whole box.

    Each direction of the box is open, periodic (it closes to a ring) or infinite (the box repeats). Only the infinite
    ones are `vectors` of the patch. So a site of a finite patch in the plane is (0, 0, b), and one of an infinite
    cylinder (n, 0, b). The numbers b are those of an export of the same size, with the vacancies left out. Users read
    and write sites in the parent's coordinates.

    Args:
        parent: the infinite lattice.
        size: cells along each lattice vector, or spanning vectors, as for an export.
        boundary: "open", "periodic" or "infinite", for all directions or for each.
        vacancies: sites of the parent, as users write them.

    >>> from cutflow.lattice.lattice import built_in_lattice
    >>> patch = Patch(built_in_lattice("square"), "3x3", vacancies=[[1, 1]])
    >>> len(patch.sites), len(patch.symmetries), patch.read_site([2, 1])
    (8, 8, (0, 0, 4))
    """

    box: Box
    #: The missing sites, as sites of the parent within the box.
    vacancies: tuple[Site, ...]
    parent: Lattice = field(compare=False, repr=False)
    #: The sites of cell 0 as sites of the parent, one in each row.
    _homes: np.ndarray = field(compare=False, repr=False)

    def __init__(
        self, parent: Lattice, size: Size, boundary: Ends = OPEN, vacancies: Iterable[Sequence[int] | int] = ()
    ) -> None:
        box = Box.of(parent, size, boundary, most_infinite=3)
        missing = {_vacancy_number(box, written) for written in listed("vacancies", vacancies)}
        if len(missing) == box.site_count:
            raise InputError("the vacancies leave no site")
        all_sites = box.sites
        kept = np.array([site for number, site in enumerate(all_sites) if number not in missing])
        positions = kept[:, :-1] @ parent.frame + np.array(parent.sites)[kept[:, -1]]
        periods = box.spans[box.directions(INFINITE), : parent.coordinates] @ parent.frame
        vars(self).update(
            vectors=tuple(map(tuple, periods.tolist())),
            sites=tuple(map(tuple, positions.tolist())),
            name=f"{parent.name} {box.size_text}",
            box=box,
            vacancies=tuple(all_sites[number] for number in sorted(missing)),
            parent=parent,
            _homes=kept,
        )

    @property
    def boundary(self) -> tuple[str, ...]:
        return self.box.ends

    def parent_site(self, site: Site | int) -> Site:
        """A site of the patch, or the site with that number in its cell 0, as a site of the parent."""
        if not isinstance(site, tuple):
            return tuple(self._homes[site].tolist())
        found = self._homes[site[-1]].copy()
        if self.dimension:
            found[:-1] += site[: self.dimension] @ self._spans(INFINITE)
        return tuple(found.tolist())

    def _spans(self, end: str) -> np.ndarray:
        """The spanning vectors with this boundary, in the parent's cells."""
        return self.box.spans[self.box.directions(end), : self.coordinates]

    @cached_property
    def _number_without_vacancies(self) -> np.ndarray:
        """For each site of the box its number b in the patch, or −1 for a vacancy."""
        numbers = np.full(self.box.site_count, -1)
        numbers[self.box.fold(self._homes)[0]] = np.arange(len(self.sites))
        return numbers

    def located(self, parent_sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sites of the parent, along the last axis, as sites of the patch; and whether each of them exists."""
        in_box, turns = self.box.fold(parent_sites)
        found = np.zeros_like(parent_sites)
        found[..., : self.dimension] = turns[..., self.box.directions(INFINITE)]
        found[..., -1] = self._number_without_vacancies[in_box]
        return found, (found[..., -1] >= 0) & ~turns[..., self.box.directions(OPEN)].any(axis=-1)

    def copies(self, sites: Sequence[Site]) -> list[tuple[Site, ...]]:
        """Every translate of these sites of the parent that fits, as sites of the patch in the order given.

        The first site of a copy lies in cell 0, so copies that an infinite direction relates come once. Round a
        narrow ring two sites of one copy may coincide, and two copies may have the same sites.
        """
        anchors = self._homes[self._homes[:, -1] == sites[0][-1]].copy()
        anchors[:, -1] = 0
        found, exists = self.located(anchors[:, None] + np.array(seen_from(sites[0], sites)))
        return [tuple(map(tuple, copy)) for copy in found[exists.all(axis=1)].tolist()]

    @cached_property
    def geometry(self) -> Lattice:
        if self.parent.geometry is self.parent:
            return self
        drawn = self.parent.geometry
        return Patch(drawn, self.box.vectors, self.boundary, [drawn.write_site(site) for site in self.vacancies])

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        """The operations of the parent, translations included, that map the patch onto itself."""
        # Large tori have thousands of operations, which share one tuple for each site.
        shared: dict[Site, Site] = {}
        found = set()
        for operation in self.parent.symmetries:
            if (axes := self._axes_under(operation)) is not None:
                for images in self._images_under(operation):
                    found.add(SpaceOp(axes, tuple(shared.setdefault(site, site) for site in map(tuple, images))))
        return tuple(sorted(found, reverse=True))

    def _axes_under(self, operation: SpaceOp) -> tuple[tuple[int, ...], ...] | None:
        """Where the infinite directions go; None unless rings go to rings, and the periods to periods."""
        box, turn = self.box, np.array(operation.axes)
        axes = np.eye(self.coordinates, dtype=int)
        for end, forbidden in ((PERIODIC, (OPEN, INFINITE)), (INFINITE, (OPEN,))):
            turns, rest = np.divmod(in_space(self._spans(end) @ turn) @ box.dual, box.count)
            if rest.any() or turns[:, box.directions(*forbidden)].any():
                return None
        axes[: self.dimension, : self.dimension] = turns[:, box.directions(INFINITE)]
        return tuple(map(tuple, axes.tolist()))

    def _images_under(self, operation: SpaceOp) -> Iterable[list[list[int]]]:
        """The images of cell 0 under the operation and each translation after which they all exist."""
        turned = np.array(operation.images)[self._homes[:, -1]]
        turned[:, :-1] += self._homes[:, :-1] @ np.array(operation.axes)
        shifts = self._homes[self._homes[:, -1] == turned[0, -1]] - turned[0]
        probes = turned[np.linspace(0, len(turned) - 1, _PROBES).astype(int)]
        for shift in shifts[self.located(shifts[:, None] + probes)[1].all(axis=1)]:
            images, exists = self.located(turned + shift)
            if exists.all():
                yield images.tolist()

    @cached_property
    def _ring_shifts(self) -> np.ndarray:
        """A shortest basis of the translations that go once round a ring, in the parent's cells."""
        spans = self._spans(PERIODIC)
        cartesian = spans @ self.parent.geometry.frame
        return reduction(cartesian @ cartesian.T) @ spans

    def nearest_images(self, first: Site, second: Site) -> tuple[Site, Site]:
        """Two sites as sites of the parent, with the second moved round the rings to lie nearest to the first."""
        start, end = self.parent_site(first), self.parent_site(second)
        if not self.box.directions(PERIODIC):
            return start, end
        true, rings = self.parent.geometry, self._ring_shifts
        apart, periods = true.position(end) - true.position(start), rings @ true.frame
        guess = np.rint(np.linalg.solve(periods @ periods.T, periods @ apart)).astype(int)
        turns = np.array(list(product((0, -1, 1), repeat=len(rings)))) - guess
        best = turns[np.round(np.linalg.norm(apart + turns @ periods, axis=1), 9).argmin()]
        return start, (*(end[:-1] + best @ rings).tolist(), end[-1])

    def distance(self, first: Site, second: Site) -> float:
        """The shortest way, which may lead round a ring."""
        return self.parent.distance(*shape_of(self.nearest_images(first, second)))

    def _bonds_from(self, bond: Shape) -> list[Shape]:
        return [shape_of(copy) for copy in self.copies(bond) if copy[0] != copy[1]]

    def bonds_within(self, radius: float) -> list[tuple[float, Shape]]:
        lengths: dict[Shape, float] = {}
        for length, bond in reversed(self.parent.bonds_within(radius)):
            lengths.update(dict.fromkeys(self._bonds_from(bond), length))
        return sorted((length, bond) for bond, length in lengths.items())

    def shells(self, count: int) -> list[list[Shape]]:
        """The copies of the parent's shells. A bond belongs to its nearest shell only, and a shell may be empty."""
        found: list[list[Shape]] = []
        seen: set[Shape] = set()
        for shell in self.parent.shells(count):
            fresh = {copy for bond in shell for copy in self._bonds_from(bond)} - seen
            found.append(sorted(fresh))
            seen |= fresh
        return found

    def shell_numbers(self, bonds: Collection[Shape]) -> dict[Shape, int]:
        in_parent = {bond: shape_of(self.nearest_images(*bond)) for bond in bonds}
        numbers = self.parent.shell_numbers(set(in_parent.values()))
        return {bond: numbers[image] for bond, image in in_parent.items()}

    def site_at(self, position: np.ndarray) -> Site | None:
        site = self.parent.site_at(position)
        return None if site is None else self.from_parent(site)

    def from_parent(self, site: Site) -> Site | None:
        """A site of the parent as one of the patch; None for a vacancy, or beyond an open edge."""
        found, exists = self.located(np.array(site))
        return tuple(found.tolist()) if exists else None

    def read_site(self, coordinates: object, limit: int = MAX_SITES) -> Site:
        """A site in the parent's coordinates, which are taken round a ring."""
        in_parent = self.parent.read_site(coordinates, limit)
        if (site := self.from_parent(in_parent)) is not None:
            return site
        written = list(self.parent.write_site(in_parent))
        if self.box.fold(np.array(in_parent))[1][self.box.directions(OPEN)].any():
            raise InputError(f"the site {written} lies outside the patch {self.name}, whose cells count from 0")
        raise InputError(f"the site {written} is a vacancy")

    @property
    def writes_site_number(self) -> bool:
        return self.parent.writes_site_number

    def write_site(self, site: Site) -> tuple[int, ...]:
        return self.parent.write_site(self.parent_site(site))

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "parent": self.parent.describe(),
            "size": self.box.lengths or self.box.vectors,
            "boundary": self.boundary,
            "vacancies": [self.parent.write_site(site) for site in self.vacancies],
        }


def _vacancy_number(box: Box, written: object) -> int:
    """The number in the box of a site that a user wrote."""
    number, turns = box.fold(np.array(box.lattice.read_site(written, MAX_SITES)))
    if turns.any():
        raise InputError(f"the vacancy {written!r} lies outside the patch {box.size_text}, whose cells count from 0")
    return int(number)
