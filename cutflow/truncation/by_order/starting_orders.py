"""The orders in t/U that the terms of H(0) count as, and what follows from them."""

import math
from collections import Counter, defaultdict
from collections.abc import Container
from functools import cached_property

from cutflow.algebra import multiplets
from cutflow.algebra.ordering import Factors
from cutflow.lattice.cycles import cycles
from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import Shape, Site
from cutflow.model.hubbard import Model

#: Sorted sites, each with the number of its multiplet.
Pattern = tuple[tuple[Site, int], ...]
#: One more bond can be attached to a pattern in about this many ways, for each neighbour that a site has.
_WAYS_A_NEIGHBOUR = 2.3


def pattern_of(factors: Factors) -> Pattern:
    return tuple((site, int(multiplets.OF[operator])) for site, operator in factors)


class StartingOrders:
    """Each term on a bond counts as the model says, but as no order above `cap`. A term on one site counts as 0.

    The hoppings on the bonds `in_full` count as first order, however weak they are.
    """

    def __init__(self, model: Model, cap: int, in_full: Container[Shape] = ()) -> None:
        self.model = model
        #: The order of each bond's hopping.
        self.hops = {bond: 1 if bond in in_full else min(order, cap) for bond, order in model.orders.items()}
        #: The order of the other terms on each bond that has any, such as V.
        self.interactions = {bond: min(order, cap) for bond, order in model.interaction_orders.items()}

    @cached_property
    def patterns(self) -> dict[int, list[Pattern]]:
        """The patterns of H(0), by order."""
        found: dict[int, set[Pattern]] = defaultdict(set)
        for term in self.model.terms:
            if term.factors:
                order = (self.hops if term.is_hopping else self.interactions).get(term.sites, 0)
                found[order].add(pattern_of(term.factors))
        return {order: sorted(patterns) for order, patterns in found.items()}

    def _some_loop_is_odd(self, discount: int = 0) -> bool:
        """Whether the orders, each less `discount`, add up to an odd number round some loop of hoppings."""
        phases = {bond: math.pi * ((order - discount) % 2) for bond, order in self.hops.items()}
        return cycles(len(self.model.lattice.sites), phases).flux > 1

    @cached_property
    def returns_at_even_orders(self) -> bool:
        """Whether every process that ends in the spin sector is of even order. Its hops form closed loops."""
        if self.model.doping or any(order % 2 for order in self.interactions.values()):
            return False
        return not self._some_loop_is_odd()

    @property
    def has_odd_orders(self) -> bool:
        """Whether the spin model can have terms of odd order. Any term but a hopping is taken to bring some."""
        if self.model.kinds or self.model.doping:
            return True
        # With hoppings alone, time reversal and SU(2) cancel every process with an odd number of hops. So each hop
        # may as well count one order less. Without SU(2), odd loops leave Dzyaloshinskii-Moriya terms.
        hops_are_even = self.model.hidden.time_reversal and self.model.hidden.spin_symmetric
        return self._some_loop_is_odd() and (not hops_are_even or self._some_loop_is_odd(discount=1))

    def weak_links(self) -> set[Shape]:
        """The weak hoppings that join what all stronger ones leave apart, such as dimers, chains or layers."""
        orders, found = self.model.orders, set()
        for order in set(orders.values()) - {1}:
            stronger = Graph(bond for bond in orders if orders[bond] < order)
            found |= {bond for bond in orders if orders[bond] == order and stronger.steps(*bond) == math.inf}
        return found

    def free_patterns(self, order: int) -> float:
        """About how many patterns a cell has in the largest layer up to this order, if all are kept."""
        sites = len(self.model.lattice.sites)
        # A hopping counts in both directions.
        bonds = Counter([*self.hops.values(), *self.hops.values(), *self.interactions.values()])
        counts = [1.0]
        for n in range(1, order + 1):
            ways = (_WAYS_A_NEIGHBOUR * count / sites * counts[n - low] for low, count in bonds.items() if low <= n)
            counts.append(sum(ways))
        return sites * max(counts)
