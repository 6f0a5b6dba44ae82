"""A truncation by target order, on a model."""

from collections.abc import Container
from functools import cached_property
from typing import Any

import numpy as np

from cutflow.algebra import codes, local, multiplets
from cutflow.algebra.ordering import Factors
from cutflow.compiled.parallel import ParallelMap
from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model
from cutflow.model.moves import moves_of
from cutflow.truncation.by_order import counting, pattern_rows
from cutflow.truncation.by_order.pattern_rows import KeptPatterns, PatternCounts
from cutflow.truncation.by_order.starting_orders import StartingOrders
from cutflow.truncation.supports import Supports, largest_shapes
from cutflow.truncation.truncation import Truncation

#: The paper compares the gap with the terms of this extension, the largest that it has.
PAPER_EXTENSION = 3
#: The most patterns, and patterns for each symmetry, that are generated and solved within seconds.
_PATTERNS, _PATTERNS_A_SYMMETRY = 150_000, 3000
#: Weak links count in full up to this `effort`.
_EFFORT_FOR_WEAK_LINKS = 0.25
#: Clusters are drawn for the spin terms through this order.
_DRAWN_ORDER = 6


def _starting_orders(model: Model, spin_order: int, in_full: Container[Shape] = ()) -> StartingOrders:
    """With an order of N/2 at most, every bond has its own exchange."""
    return StartingOrders(model, spin_order // 2, in_full)


def effort(model: Model, targets: tuple[int, int], in_full: Container[Shape] = ()) -> float:
    """Roughly the work for the target and charge orders (N, M), where 1 takes seconds. It needs no search."""
    spin_order, charge_order = targets
    patterns = _starting_orders(model, spin_order, in_full).free_patterns(max(charge_order, spin_order // 2))
    # Complex coefficients double the terms of a pattern, and spin flips about triple them.
    terms_a_pattern = (1 if model.real else 2) * (1 if model.conserves_sz else 3)
    return patterns / min(_PATTERNS, _PATTERNS_A_SYMMETRY * len(moves_of(model)) / terms_a_pattern)


def _links_in_full(model: Model, targets: tuple[int, int]) -> set[Shape]:
    """The weak hoppings that count as first order all the same, because that is cheap and much depends on them.

    Between dimers, chains or layers such a hopping gives the only exchange that there is.
    """
    if model.recipe.entries.hopping_orders or max(model.orders.values()) == 1:
        return set()
    if effort(model, targets) > _EFFORT_FOR_WEAK_LINKS:
        return set()
    links = _starting_orders(model, targets[0]).weak_links()
    return links if links and effort(model, targets, links) <= _EFFORT_FOR_WEAK_LINKS else set()


class TargetSupports(Supports):
    """Keeps the patterns that a target order needs. Their orders are known at once, and the patterns found on demand.

    With `by_size_alone` no weak link counts in full, as in version 0.1.
    """

    tail_extension = PAPER_EXTENSION
    clusters_caption = ", the largest supports of its spin terms"

    def __init__(self, model: Model, truncation: Truncation, *, by_size_alone: bool = False) -> None:
        assert truncation.target_order is not None and truncation.charge_order is not None
        #: The target order N and the charge order M.
        self.targets = truncation.target_order, truncation.charge_order
        self._in_full = set() if by_size_alone else _links_in_full(model, self.targets)
        super().__init__(model, truncation, _starting_orders(model, truncation.target_order, self._in_full))
        self._searches: dict[tuple[int, int], KeptPatterns] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_searches": {}}  # A worker finds its own.

    def _search(self, targets: tuple[int, int], parallel_map: ParallelMap = map) -> KeptPatterns:
        """The patterns and products of any orders (N, M), with the bonds counted as in this truncation."""
        from cutflow.truncation.by_order.growth import hamiltonian_growth

        if targets not in self._searches:
            max_sites = self.truncation.max_sites
            user_drops_large_terms = max_sites is not None and max_sites <= codes.MAX_SITES
            site_limit = min(max_sites or codes.MAX_SITES, codes.MAX_SITES)
            found = hamiltonian_growth(self.start, targets, site_limit, parallel_map)
            if found.most_sites > site_limit and not user_drops_large_terms:
                raise InputError(
                    f"'{self.truncation.name}' has terms on {found.most_sites} sites; the limit is {codes.MAX_SITES}, "
                    "so lower the orders or set max_sites"
                )
            self._searches[targets] = found
        return self._searches[targets]

    def _shapes_of(self, rows: np.ndarray) -> list[Shape]:
        supports = pattern_rows.distinct(pattern_rows.supports(rows))
        return pattern_rows.to_shapes(supports, self.model.lattice.coordinates)

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        found = {(), *self._shapes_of(np.concatenate(self._search(self.targets).layers))}
        return tuple(sorted(found, key=lambda shape: (len(shape), shape)))

    @cached_property
    def clusters(self) -> list[Shape]:
        rows = np.concatenate(self._search((min(self.targets[0], _DRAWN_ORDER), 0)).layers)
        only_spins = pattern_rows.kinds(rows).max(axis=1) == multiplets.SPIN
        return largest_shapes(self.model, self._shapes_of(rows[only_spins]))

    def kept_patterns(self, parallel_map: ParallelMap = map) -> KeptPatterns:
        found = self._search(self.targets, parallel_map)
        self._searches.clear()  # The caller frees their memory when it has done with them.
        return found

    def pattern_counts(self, parallel_map: ParallelMap = map) -> PatternCounts:
        return counting.forecast(self.start, self.targets, lambda targets: self._search(targets, parallel_map))

    def generator_patterns(
        self, spin_order: int, transport: int, charge_order: int, parallel_map: ParallelMap
    ) -> list[np.ndarray]:
        targets = min(spin_order + transport, self.targets[0]), min(charge_order + 1, self.targets[1])
        return self._search(targets, parallel_map).layers

    def keeps_all_on(self, cluster: Shape) -> bool:
        return False

    def key(self) -> Any:
        limits = (*self.targets, self.truncation.max_sites)
        orders = [sorted(each.items()) for each in (self.orders, self.repulsion_orders)]
        return {"limits": limits, "orders": orders, "hidden": list(map(bool, self.model.hidden))}

    def earlier_form(self) -> "TargetSupports | None":
        return TargetSupports(self.model, self.truncation, by_size_alone=True) if self._in_full else None

    @property
    def weighted_orders(self) -> tuple[int, int]:
        spin_order, charge_order = self.targets
        if max_sites := self.truncation.max_sites:
            # A process of order n visits up to n sites if it ends in the spin sector, and else n + 1.
            spin_order, charge_order = min(spin_order, max_sites), min(charge_order, max_sites - 1)
        if self.model.doping:  # The spin terms then hold the mean of those with holes.
            spin_order = charge_order
        return spin_order, charge_order

    @property
    def generator_order(self) -> int:
        return max(self.weighted_orders[1] - 1, 1)

    @property
    def series_order(self) -> int:
        return self.exact_order

    def exact_order_of(self, factors: Factors) -> int:
        only_spins = all(local.SPIN[operator] for _, operator in factors)
        return self.exact_order if only_spins else self.charge_order

    @property
    def counted_orders(self) -> dict[Shape, int]:
        return self.repulsion_orders | self.orders

    @property
    def stated_orders(self) -> str:
        spin_order, charge_order = self.weighted_orders
        text = f"spin model exact through order {spin_order}, terms with holes through {charge_order}"
        if self.highest_bond_order > 1:
            counted = ", ".join(map(str, sorted({*self.orders.values(), *self.repulsion_orders.values()})))
            text += f", with bonds counted as orders {counted}"
        return text
