"""Walks on a periodic graph."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping

from cutflow.model.lattice import TOLERANCE, Shape, Site, offset, seen_from, shape_of, translate

#: Sites further apart than this many steps count as unconnected.
REACH = 16


class Graph:
    """A set of bonds, repeated in every cell."""

    def __init__(self, bonds: Iterable[Shape]) -> None:
        self.bonds = tuple(sorted(bonds))
        self._ends: dict[int, list[Site]] = defaultdict(list)
        self._distances: dict[int, dict[Site, int]] = {}
        for first, second in self.bonds:
            self._ends[first[-1]].append(second)
            self._ends[second[-1]] += seen_from(second, [first])
        cell = self.bonds[0][0][:-1] if self.bonds else ()
        #: The sites of cell 0 that have a bond.
        self.origins = [(*cell, b) for b in sorted(self._ends)]

    def neighbours(self, site: Site) -> tuple[Site, ...]:
        return translate(self._ends.get(site[-1], ()), site[:-1])

    def steps(self, first: Site, second: Site) -> float:
        """The fewest bonds between two sites; infinite if there is no short path."""
        if first[-1] not in self._distances:
            self._distances[first[-1]] = self._spread(*seen_from(first, [first]))
        return self._distances[first[-1]].get((*offset(first, second), second[-1]), math.inf)

    def _spread(self, origin: Site) -> dict[Site, int]:
        found, front = {origin: 0}, {origin}
        for step in range(1, REACH + 1):
            front = {end for site in front for end in self.neighbours(site) if end not in found}
            found.update(dict.fromkeys(front, step))
            if len(found) > 2000:
                break
        return found

    def closed_walks(self, length: int) -> Iterator[tuple[int, Shape]]:
        """The sets of sites that closed walks of up to `length` steps visit, each with its fewest steps.

        Short walks come first, and no more work is done than the caller asks for.
        """
        seen: set[Shape] = set()
        for steps in range(2, length + 1):
            for origin in self.origins:
                for visited in self._walks(origin, origin, frozenset([origin]), steps, set()):
                    if (shape := shape_of(visited)) not in seen:
                        seen.add(shape)
                        yield steps, shape

    def _walks(
        self, origin: Site, site: Site, visited: frozenset[Site], left: int, tried: set
    ) -> Iterator[frozenset[Site]]:
        """Continue a walk whose lowest site is its origin, so that each set is met in one position only."""
        if not left:
            yield visited
        elif (site, visited, left) not in tried:
            tried.add((site, visited, left))
            for end in self.neighbours(site):
                if end >= origin and self.steps(origin, end) < left:
                    yield from self._walks(origin, end, visited | {end}, left - 1, tried)

    def loops(self) -> list[tuple[Site, Site, Site, Site]]:
        """Every loop of four distinct sites, once up to translation and direction."""
        return [
            (i, j, k, m)
            for i in self.origins
            for j in self.neighbours(i)
            for m in self.neighbours(i)
            if i < j < m
            for k in sorted(set(self.neighbours(j)) & set(self.neighbours(m)))
            if k > i
        ]


def backbone(lengths: Mapping[Shape, float], strong: Container[Shape]) -> Graph:
    """The shortest bonds, the `strong` ones, and those that a few steps along shorter ones cannot replace."""
    chosen: list[Shape] = []
    known, rest = Graph(chosen), sorted(lengths, key=lengths.__getitem__)
    while rest:
        edge = lengths[rest[0]] * (1 + TOLERANCE)
        shell = [bond for bond in rest if lengths[bond] <= edge]
        if fresh := [bond for bond in shell if bond in strong or known.steps(*bond) == math.inf]:
            chosen += fresh
            known = Graph(chosen)
        rest = rest[len(shell) :]
    return known
