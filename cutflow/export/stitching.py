"""Which patches to solve for a box with exact edges or winding, and where their terms go.

Through a given order in t/U, a term feels only the sites within a certain reach. So a long open direction need not be
solved whole. A short patch is solved and cut in the middle, its halves go to the two ends, and between them come the
terms of a patch that is infinite in this direction. With two long directions that makes four flows: the corners, two
strips for the edges, and the bulk. A ring that no process goes round is solved as an infinite direction.

Lengths here are in *steps*: the step of a direction is the shortest lattice vector along its spanning vector.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, choice
from cutflow.export.placing import Copies
from cutflow.lattice.box import INFINITE, OPEN, PERIODIC, Box, Ends, Size, in_space
from cutflow.lattice.lattice import Lattice, Shape, Site
from cutflow.lattice.patch import Patch

EXACT, BULK = "exact", "bulk"
#: A box of this many sites is solved whole, however long it is.
_SMALL_BOX = 32
#: Positions in steps that differ by less than this are equal.
_ROUNDING = 1e-3


class Boundaries(NamedTuple):
    """A box, and how its open and periodic directions are treated."""

    box: Box
    edges: str
    winding: bool

    @classmethod
    def of(cls, lattice: Lattice, size: Size | None, periodic: Ends, edges: str, winding: bool) -> "Boundaries":
        """The user's choices, checked. A finite model brings its own sites."""
        edges = choice("edges", edges, (EXACT, BULK))
        if not isinstance(winding, bool | np.bool_):
            raise InputError(f"winding must be True or False, not {winding!r}")
        if lattice.dimension:
            if size is None:
                raise InputError("this model's lattice is infinite; give the size of a finite one, like 4x4 or 10")
            return cls(Box.of(lattice, size, periodic), edges, bool(winding))
        if size is not None or periodic is not True or edges == BULK:
            raise InputError("this model is finite and is exported whole, so it takes no size, boundary or edges")
        if isinstance(lattice, Patch) and not lattice.vacancies:  # Its own box knows its translations and rings.
            return cls(lattice.box, edges, True)
        return cls(Box(lattice, (), ()), edges, True)


class Direction(NamedTuple):
    """One direction of a patch: its length in steps, and its boundary."""

    length: int
    end: str


#: The directions of a patch. One that is infinite in all of them stands for the bulk.
Outline = tuple[Direction, ...]
_ENDLESS = Direction(1, INFINITE)


def is_bulk(outline: Outline) -> bool:
    return all(direction == _ENDLESS for direction in outline)


class Group(NamedTuple):
    """Copies of an observable: first `within` a patch, and then those of the whole patch in the box."""

    outline: Outline
    within: Copies
    outer: Copies

    def flattened(self) -> Copies:
        shifts = self.within.shifts[:, None] + self.outer.shifts
        return Copies(shifts.reshape(-1, 3), np.outer(self.within.factors, self.outer.factors).ravel())


def _share(distance: np.ndarray) -> np.ndarray:
    """1 on the positive side of a seam and 0 on the other. A term on the seam counts half, which keeps mirrors."""
    return np.where(np.abs(distance) < _ROUNDING, 0.5, distance > 0)


@dataclass(frozen=True, eq=False)
class Stitching:
    """The patches of one box.

    Args:
        hoppings, interactions: the order in t/U that each bond counts as.
        order: the order through which the edges and rings are to be right.
    """

    boundaries: Boundaries
    hoppings: Mapping[Shape, int]
    interactions: Mapping[Shape, int]
    order: int

    @property
    def box(self) -> Box:
        return self.boundaries.box

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.array([math.gcd(*vector) for vector in self.box.vectors])

    @cached_property
    def _steps(self) -> np.ndarray:
        """The step of each direction, in cells."""
        return in_space(self.box.vectors) // self._lengths[:, None]

    @cached_property
    def _to_steps(self) -> np.ndarray:
        """The matrix that takes cells to positions in steps."""
        return self.box.dual[:, : len(self._lengths)] * self._lengths / self.box.count

    @cached_property
    def _within_cell(self) -> np.ndarray:
        """The position in steps of each site of cell 0."""
        true = self.box.lattice.geometry
        fractions = np.array(true.sites) @ np.linalg.inv(true.frame)
        return fractions[:, : true.dimension] @ self._to_steps[: true.dimension]

    def _positions(self, sites: Sequence[Site]) -> np.ndarray:
        rows = np.array(sites)
        return in_space(rows[:, :-1]) @ self._to_steps + self._within_cell[rows[:, -1]]

    @cached_property
    def _unit(self) -> Box:
        """The box that is one step long in each direction."""
        steps = self._steps[:, : len(self._steps)].tolist()
        return Box(self.box.lattice, tuple(map(tuple, steps)), self.box.ends)

    @cached_property
    def _first_slice(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest positions of the sites in the first step of each direction."""
        positions = self._positions(self._unit.sites)
        return positions.min(axis=0), positions.max(axis=0)

    def _reach(self, hops: float) -> np.ndarray:
        """How far a process gets in this many orders. An interaction also feels a site without any hop."""

        def spans(bond: Shape) -> np.ndarray:
            return np.ptp(self._positions(bond), axis=0)

        bonds = [*self.hoppings.items(), *self.interactions.items()]
        speed = np.max([spans(bond) / order for bond, order in bonds], axis=0)
        return hops * speed + np.max([0 * speed, *map(spans, self.interactions)], axis=0)

    def _length_for(self, extent: np.ndarray) -> np.ndarray:
        """The fewest steps that hold something of this extent, wherever in a step it begins."""
        lowest, highest = self._first_slice
        return np.maximum(np.floor(extent + highest - lowest + _ROUNDING).astype(int), 2)

    @cached_property
    def _short(self) -> Outline:
        """The patch that holds all edges and rings. A process comes back, so it gets half its order far."""
        box, outline = self.box, []
        enough, round_trip = self._length_for(2 * self._reach(self.order / 2)), self._reach(self.order)
        is_small = box.site_count <= _SMALL_BOX
        for a, (length, end) in enumerate(zip(self._lengths.tolist(), box.ends, strict=True)):
            if end == OPEN and self.boundaries.edges == EXACT:
                outline.append(Direction(length if is_small or length <= enough[a] + 1 else int(enough[a]), OPEN))
            elif end == PERIODIC and self.boundaries.winding and length <= round_trip[a] + _ROUNDING:
                outline.append(Direction(length, PERIODIC))
            else:
                outline.append(_ENDLESS)
        return tuple(outline)

    @cached_property
    def _inserted(self) -> list[int]:
        """For each direction the steps that come between the two halves of the short patch."""
        pairs = zip(self._lengths.tolist(), self._short, strict=True)
        return [length - short.length if short.end == OPEN else 0 for length, short in pairs]

    @property
    def outlines(self) -> list[Outline]:
        """The patches that make up the Hamiltonian, the short one first."""
        choices = [
            [short, _ENDLESS] if gap else [short] for short, gap in zip(self._short, self._inserted, strict=True)
        ]
        return list(product(*choices))

    def patch(self, outline: Outline) -> Patch:
        lengths, ends = zip(*outline, strict=True)
        return Patch(self.box.lattice, (self._steps * np.array(lengths)[:, None])[:, : len(ends)].tolist(), ends)

    def repeats(self, outline: Outline) -> int:
        """How often the box holds the cell of this patch."""
        counts = zip(outline, self._inserted, self._lengths.tolist(), strict=True)
        repeats = math.prod(gap or length for direction, gap, length in counts if direction == _ENDLESS)
        return repeats * self._unit.count if is_bulk(outline) else repeats

    def _candidates(self, outline: Outline) -> np.ndarray:
        """The translations, in cells, by which terms of this patch may be moved."""
        if is_bulk(outline):
            return self.box.cells
        moves = [
            range(length) if direction == _ENDLESS else sorted({0, gap})
            for direction, gap, length in zip(outline, self._inserted, self._lengths.tolist(), strict=True)
        ]
        return np.array(list(product(*moves))) @ self._steps

    def copies(self, outline: Outline, supports: Sequence[Sequence[Site]]) -> Iterator[Copies]:
        """Where the terms of a patch go, for each of their supports in the parent's coordinates."""
        shifts = self._candidates(outline)
        moved, (lowest, highest) = shifts @ self._to_steps, self._first_slice
        seam = (lowest + highest + [direction.length - 1 for direction in self._short]) / 2
        for sites in supports:
            if not sites:
                yield Copies(shifts[:1], np.array([float(self.repeats(outline))]))
                continue
            shares = np.ones(len(shifts))
            for a in np.flatnonzero(self._inserted):
                along = self._positions(sites)[:, a]
                past_seam = (along.min() + along.max()) / 2 - seam[a]
                if outline[a] == _ENDLESS:
                    shares *= _share(past_seam + moved[:, a]) * _share(self._inserted[a] - past_seam - moved[:, a])
                else:
                    shares *= _share(np.where(moved[:, a] > 0.5, past_seam, -past_seam))
            yield Copies(shifts[shares > 0], shares[shares > 0])

    def around(self, written: Sequence[Site], copies: Copies, hops: float, order: int) -> Iterator[Group]:
        """The copies of an observable, sorted by the patches that they need.

        Its processes have at most this `order`, and get no more than `hops` hops away from the `written` sites.
        """
        positions, (lowest, highest) = self._positions(written), self._first_slice
        extent, reach = np.ptp(positions, axis=0), self._reach(hops)
        enough, round_trip = self._length_for(extent + 2 * reach), extent + self._reach(order)
        moved = copies.shifts @ self._to_steps
        feels_low = positions.min(axis=0) + moved - reach < highest - 1 + _ROUNDING
        feels_high = positions.max(axis=0) + moved + reach > self._lengths + lowest - _ROUNDING
        # For each copy and direction: whether the patch is finite there, and the steps from it to the box.
        is_finite, steps = np.zeros(moved.shape, bool), np.floor(moved + 1e-9).astype(np.int64)
        finite = list(self._short)
        for a, length in enumerate(self._lengths.tolist()):
            if finite[a].end == OPEN:
                needed = max(finite[a].length, int(enough[a]))
                finite[a] = Direction(length if length <= needed + 1 else needed, OPEN)
                is_finite[:, a] = feels_low[:, a] | feels_high[:, a] | (not self._inserted[a])
                to_its_end = np.where(feels_high[:, a], length - finite[a].length, 0)
                steps[:, a] = np.where(is_finite[:, a], to_its_end, steps[:, a])
            elif self.box.ends[a] == PERIODIC and self.boundaries.winding:
                is_finite[:, a] = finite[a].end == PERIODIC or length <= round_trip[a] + _ROUNDING
                finite[a] = Direction(length, PERIODIC)
        within = np.where(is_finite.any(axis=1, keepdims=True), copies.shifts - steps @ self._steps, 0)
        kinds, which = np.unique(np.hstack([is_finite, within]), axis=0, return_inverse=True)
        groups: dict[tuple[Outline, bytes], list[tuple[np.ndarray, Copies]]] = defaultdict(list)
        for number, kind in enumerate(kinds):
            outline = tuple(direction if kind[a] else _ENDLESS for a, direction in enumerate(finite))
            shift, chosen = kind[len(finite) :], which.ravel() == number
            outer = Copies(copies.shifts[chosen] - shift, copies.factors[chosen])
            groups[outline, outer.shifts.tobytes()].append((shift, outer))
        for (outline, _), members in groups.items():
            # The factors are plane waves, so those of a group's members differ by one number each.
            outer = members[0][1]
            ratios = np.array([each.factors[0] / outer.factors[0] for _, each in members])
            yield Group(outline, Copies(np.array([shift for shift, _ in members]), ratios), outer)
