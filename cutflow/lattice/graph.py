"""Walks on a periodic graph."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping

from cutflow.lattice.lattice import TOLERANCE, Shape, Site, offset, seen_from, shape_of, translate

#: Sites further apart than this many steps count as unconnected.
REACH = 16


class Graph:
    """A set of bonds, repeated in every cell."""

    def __init__(self, bonds: Iterable[Shape]) -> None:
        self.bonds = tuple(sorted(bonds))
        self._ends: dict[int, list[Site]] = defaultdict(list)
        self._distances: dict[int, dict[Site, int]] = {}
        self._detours: dict[tuple[Site, Site, int], list[tuple[Site, int]]] = {}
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
        return self._around(first).get((*offset(first, second), second[-1]), math.inf)

    def _around(self, site: Site) -> dict[Site, int]:
        """The steps to the sites near the like of `site` in cell 0, nearest first."""
        if site[-1] not in self._distances:
            self._distances[site[-1]] = self._spread(*seen_from(site, [site]))
        return self._distances[site[-1]]

    def _spread(self, origin: Site) -> dict[Site, int]:
        found, front = {origin: 0}, {origin}
        for step in range(1, REACH + 1):
            front = {end for site in front for end in self.neighbours(site) if end not in found}
            found.update(dict.fromkeys(front, step))
            if len(found) > 2000 or not front:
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
        if left == 1:  # The caller has seen to it that the origin is this site or next to it.
            if site != origin:
                yield visited
        elif (site, visited, left) not in tried:
            tried.add((site, visited, left))
            for end in self.neighbours(site):
                if end >= origin and self._around(origin).get(end, left) < left:
                    yield from self._walks(origin, end, visited | {end}, left - 1, tried)

    def tours(self, length: int, most_sites: int) -> Iterator[Shape]:
        """The sets of 2 to `most_sites` sites that lie on a closed walk of up to `length` steps, small ones first.

        These are the parts of `closed_walks`, found without the walks: a tour goes from its lowest site to each of
        the others by the shortest way.
        """
        ways = {(origin, origin, frozenset([origin])): 0 for origin in self.origins}
        for _ in range(most_sites - 1):
            seen: set[frozenset[Site]] = set()
            longer: dict[tuple[Site, Site, frozenset[Site]], int] = {}
            for (origin, last, visited), used in ways.items():
                for end, steps in self._onwards(origin, last, length - used):
                    if end not in visited:
                        sites = visited | {end}
                        longer[origin, end, sites] = min(used + steps, longer.get((origin, end, sites), length))
                        if sites not in seen:
                            seen.add(sites)
                            yield tuple(sorted(sites))
            ways = longer

    def _onwards(self, origin: Site, last: Site, left: int) -> list[tuple[Site, int]]:
        """The sites above `origin` by way of which `left` steps lead back to it, with the steps from `last`."""
        if (origin, last, left) not in self._detours:
            near = ((end, back) for end, back in self._around(origin).items() if end > origin and back < left)
            ways = ((end, self.steps(last, end), back) for end, back in near)
            self._detours[origin, last, left] = [(end, int(there)) for end, there, back in ways if there + back <= left]
        return self._detours[origin, last, left]

    def loops(self) -> list[tuple[Site, Site, Site, Site]]:
        """Every loop of four distinct sites, once up to translation and direction."""
        found = []
        for i in self.origins:
            near = {end: {k for k in self.neighbours(end) if k > i} for end in self.neighbours(i) if end > i}
            found += [(i, j, k, m) for j in near for m in near if j < m for k in sorted(near[j] & near[m])]
        return found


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
