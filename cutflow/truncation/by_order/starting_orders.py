"""The orders in t/U that the terms of H(0) count as, and what follows from them."""

import math
from collections.abc import Sequence
from functools import cached_property

from cutflow.lattice.cycles import cycles
from cutflow.lattice.lattice import Site
from cutflow.model.hubbard import Model
from cutflow.model.start import starting_patterns

#: Sorted sites, each with the number of its multiplet.
Pattern = Sequence[tuple[Site, int]]


class StartingOrders:
    """Each term on a bond counts as the model says, but as no order above `cap`. A term on one site counts as 0."""

    def __init__(self, model: Model, cap: int) -> None:
        self.model = model
        #: The order of each bond's hopping.
        self.hops = {bond: min(order, cap) for bond, order in model.orders.items()}
        #: The order of the other terms on each bond that has any, such as V.
        self.interactions = {bond: min(order, cap) for bond, order in model.interaction_orders.items()}

    @cached_property
    def patterns(self) -> dict[int, list[list[tuple[Site, int]]]]:
        """The patterns of H(0), by order."""
        return starting_patterns(self.model, self.hops, self.interactions)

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
