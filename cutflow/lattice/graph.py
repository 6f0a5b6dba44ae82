"""Walks on the graph of a lattice's bonds."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass

from cutflow.lattice.lattice import Shape, Site, group_by_length, offset, seen_from, shape_of, translate

#: Sites further apart than this many steps count as unconnected.
REACH = 16
#: A search also ends once it has reached this many sites.
_MOST_REACHED = 2000


@dataclass
class _Spreading:
    """A breadth-first search from one site, which goes only as far as it is asked to."""

    steps: dict[Site, int]
    front: set[Site]
    radius: int = 0


class Graph:
    """A set of bonds, repeated in every cell."""

    def __init__(self, bonds: Iterable[Shape]) -> None:
        self.bonds = tuple(sorted(bonds))
        self._ends: dict[int, list[Site]] = defaultdict(list)
        self._searches: dict[int, _Spreading] = {}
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
        target = (*offset(first, second), second[-1])
        search = self._searches.get(first[-1]) or self._search_from(first)
        while target not in search.steps and search.front:
            self._spread(search)
        return search.steps.get(target, math.inf)

    def _around(self, site: Site, radius: int) -> dict[Site, int]:
        """The steps to all sites within `radius` of the like of `site` in cell 0, and perhaps more; nearest first."""
        search = self._search_from(site)
        while search.radius < radius and search.front:
            self._spread(search)
        return search.steps

    def _search_from(self, site: Site) -> _Spreading:
        if site[-1] not in self._searches:
            (origin,) = seen_from(site, [site])
            self._searches[site[-1]] = _Spreading({origin: 0}, {origin})
        return self._searches[site[-1]]

    def _spread(self, search: _Spreading) -> None:
        """Take the search one step further."""
        search.radius += 1
        search.front = {end for site in search.front for end in self.neighbours(site) if end not in search.steps}
        search.steps.update(dict.fromkeys(search.front, search.radius))
        if search.radius == REACH or len(search.steps) > _MOST_REACHED:
            search.front = set()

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
                if end >= origin and self._around(origin, left).get(end, left) < left:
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
            near = [(end, back) for end, back in self._around(origin, left).items() if end > origin and back < left]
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
    known = Graph(chosen)
    for shell in group_by_length(sorted((length, bond) for bond, length in lengths.items())):
        if fresh := [bond for bond in shell if bond in strong or known.steps(*bond) == math.inf]:
            chosen += fresh
            known = Graph(chosen)
    return known
