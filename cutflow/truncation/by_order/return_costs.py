"""How many orders it takes to remove the holes and doublons of a pattern.

A pattern has a *charge end* for each hole or doublon that it leaves, and for each that it needs. Its *cost* is the
fewest orders of hopping that remove them all, so that a term of the spin model remains. Ends go in pairs:

- Two of one kind are removed by a chain of hops between them. A hop that makes a hole and a doublon on neighbouring
  sites therefore costs 1, the hop back.
- One that is left and one that is needed must go by way of a third site, since every commutator of the flow has a
  factor that makes or removes a pair. The hop of a hole therefore costs 2 on a triangle, and 3 on a square.
"""

import heapq
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import Lattice, Shape, Site, seen_from, shape_of
from cutflow.truncation.by_order.pattern_rows import CELL_BITS, site_numbers

#: As a cost, this says that there is no way. As a budget, it keeps every pattern.
UNLIMITED = 1000


class PairCosts(NamedTuple):
    """Two ends whose sites have the key `keys[n]` cost `costs[n, 0]` if they are of one kind, and else `costs[n, 1]`.

    The keys rise. With the first site moved to cell 0, bits 0 to 13 of a key hold that site's place in the cell, and
    the higher bits the number of the second site. Pairs that are not listed cost too much.
    """

    keys: np.ndarray
    costs: np.ndarray


class Distances:
    """The least sum of the bonds' orders on the way between two sites, as far as `reach`."""

    def __init__(self, orders: Mapping[Shape, int], reach: int) -> None:
        self._reach = reach
        self._graphs = {
            order: Graph(bond for bond in orders if orders[bond] == order) for order in set(orders.values())
        }
        self._found: dict[Site, dict[Site, int]] = {}

    def around(self, origin: Site) -> dict[Site, int]:
        """The sites within reach of a site of cell 0, with their distances."""
        if origin not in self._found:
            found = self._found[origin] = {}
            pending = [(0, origin)]
            while pending:
                distance, site = heapq.heappop(pending)
                if site not in found:
                    found[site] = distance
                    for order, graph in self._graphs.items():
                        if distance + order <= self._reach:
                            for end in graph.neighbours(site):
                                heapq.heappush(pending, (distance + order, end))
        return self._found[origin]

    def between(self, first: Site, second: Site) -> int:
        """The distance; `UNLIMITED` if it is beyond reach."""
        origin, end = seen_from(first, (first, second))
        return self.around(origin).get(end, UNLIMITED)


def pair_costs(lattice: Lattice, hops: Mapping[Shape, int], reach: int) -> PairCosts:
    """The costs of all pairs of sites up to `reach` apart. `hops` has the order of each bond with a hopping."""
    distances, graph = Distances(hops, reach), Graph(hops)

    def through_a_third_site(first: Site, second: Site, distance: int) -> int:
        if first != second and hops.get(shape_of((first, second))) != distance:
            return distance  # The shortest way passes one anyway.
        # The third site can be taken as a neighbour of one of the two.
        thirds = {*graph.neighbours(first), *graph.neighbours(second)} - {first, second}
        ways = (distances.between(first, third) + distances.between(second, third) for third in thirds)
        return min(ways, default=UNLIMITED)

    keys, costs = [], []
    for place in range(len(lattice.sites)):
        origin = lattice.origin(place)
        around = distances.around(origin)
        keys.append((site_numbers(list(around)) << CELL_BITS) + place)
        costs += [(distance, through_a_third_site(origin, site, distance)) for site, distance in around.items()]
    order = np.argsort(np.concatenate(keys))
    return PairCosts(np.concatenate(keys)[order], np.array(costs)[order])
