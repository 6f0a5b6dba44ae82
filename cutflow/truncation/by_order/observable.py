"""The orders and patterns with which a local operator is transformed."""

from functools import cached_property
from itertools import permutations
from typing import Any

from cutflow.algebra import local
from cutflow.algebra.ordering import Factors
from cutflow.compiled.parallel import ParallelMap
from cutflow.errors import InputError
from cutflow.lattice.lattice import SpaceOp
from cutflow.model.isolated import isolated_clusters, small_cluster
from cutflow.model.local_operator import Observable
from cutflow.model.moves import Move
from cutflow.truncation.by_order.observable_symmetry import moves_keeping
from cutflow.truncation.by_order.pattern_rows import KeptPatterns
from cutflow.truncation.by_order.return_costs import Distances
from cutflow.truncation.by_order.starting_orders import pattern_of
from cutflow.truncation.supports import Supports
from cutflow.truncation.truncation import DEFAULT_CHARGE_ORDER, MAX_ORDER

#: No product on isolated clusters has a higher order.
_ORDER_OF_EVERYTHING = 32
#: The electrons that each local operator adds.
_ELECTRONS = local.UP_CHANGE + local.DN_CHANGE


def _way_back(factors: Factors, distances: Distances) -> int:
    """The fewest orders of hopping that return the electrons which a term moves."""
    gains = [site for site, operator in factors for _ in range(_ELECTRONS[operator])]
    losses = [site for site, operator in factors for _ in range(-_ELECTRONS[operator])]
    return min(
        sum(min(distances.between(gain, loss), MAX_ORDER) for gain, loss in zip(gains, partners, strict=True))
        for partners in set(permutations(losses))
    )


class ObservableSupports:
    """The patterns that an observable needs in the flow of a truncation, and how far the result is exact.

    All its terms are kept through `charge_order`, and those of the spin sector through `spin_order`. Orders count
    as in the truncation of H. Far beyond the orders that H can make exact, nothing is kept.
    """

    def __init__(self, supports: Supports, observable: Observable) -> None:
        self.supports, self.observable, self.model = supports, observable, supports.model
        #: An operator that adds or removes electrons has no part in the spin sector.
        self.has_spin_part = observable.changes(_ELECTRONS) == [0]
        self._spin_order_of_h = supports.weighted_orders[0]
        self._isolated_clusters = isolated_clusters(self.model) if small_cluster(self.model, observable.sites) else []
        if self._isolated_clusters:
            self.spin_order = self.charge_order = _ORDER_OF_EVERYTHING
        else:
            self.charge_order = min(observable.order, max(DEFAULT_CHARGE_ORDER, supports.generator_order + 1))
            wanted_for_spins = min(observable.order, self._spin_order_of_h) if self.has_spin_part else 0
            self.spin_order = max(self.charge_order, wanted_for_spins)
        self._patterns: KeptPatterns | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_patterns": None}  # A worker reads them from the plan.

    @cached_property
    def _truncates_nothing(self) -> bool:
        """Whether the model falls into small clusters on which neither H nor the operator is truncated."""
        return bool(self._isolated_clusters) and all(map(self.supports.keeps_all_on, self._isolated_clusters))

    @cached_property
    def _transport(self) -> int:
        """The orders that it takes to move the charge back that the operator itself moves."""
        if not self.has_spin_part:
            return 0
        distances = Distances(self.supports.orders, self._spin_order_of_h)
        return max(_way_back(factors, distances) for factors, _ in self.observable.terms)

    def _follows_spin_order(self, sector: str) -> bool:
        """In a doped ensemble the spin terms hold the mean of those with holes, and are no more exact than these."""
        return sector == "spin" and not self.model.doping

    def _allowed_by_hamiltonian(self, sector: str) -> int:
        """The order through which the generator is exact enough for the operator within a sector."""
        order = self.supports.generator_order
        keeps_d = self.has_spin_part and self.observable.changes(local.D_CHANGE) == [0]
        if keeps_d and sector != "full":
            order += 1  # After one term of the generator, it takes a second to return to the sector.
        if self._follows_spin_order(sector):
            return max(order, self._spin_order_of_h - self._transport)
        return order

    def exact_order(self, sector: str) -> int:
        """The power of t/U through which the operator has no truncation error within a sector."""
        if self._truncates_nothing:
            return MAX_ORDER
        kept = self.spin_order if self._follows_spin_order(sector) else self.charge_order
        return min(kept, self._allowed_by_hamiltonian(sector)) // self.supports.highest_bond_order

    def advice(self, sector: str) -> str:
        """What would raise `exact_order`."""
        if self._truncates_nothing:
            return "nothing is truncated"
        next_power = self.exact_order(sector) + 1
        wanted, needs = next_power * self.supports.highest_bond_order, []
        charge_order_of_h = self.supports.generator_order + 1
        if self.observable.order < wanted and not self._isolated_clusters:
            needs.append(f"--observable-order {wanted}")
        lack = wanted - self._allowed_by_hamiltonian(sector)
        if lack > 0 and self._follows_spin_order(sector):
            needs.append(f"--scheme target-{max(wanted + self._transport, self._spin_order_of_h)}")
        elif lack > 0:
            charge = charge_order_of_h + lack
            needs.append(f"--scheme target-{max(self._spin_order_of_h, charge + charge % 2)}-charge-{charge}")
        elif sector != "spin" and charge_order_of_h < wanted:
            needs.append(f"a charge_order of {wanted}")
        return f"order {next_power} needs {' and '.join(needs)}"

    @cached_property
    def moves(self) -> list[Move]:
        """The symmetries of the flow that keep the operator, or turn its sign."""
        return moves_keeping(self.model, self.observable)

    @property
    def ops(self) -> list[SpaceOp]:
        """The space operations among the `moves`."""
        return list(dict.fromkeys(move.space for move in self.moves))

    def growth(self, parallel_map: ParallelMap = map) -> KeptPatterns:
        """The operator's patterns and their products with the generator."""
        from cutflow.truncation.by_order.growth import TooLargeError, observable_growth

        if self._patterns is None:
            try:
                self._patterns = observable_growth(
                    self.supports.start,
                    self.supports.generator_patterns(self.spin_order, self._transport, self.charge_order, parallel_map),
                    [pattern_of(factors) for factors, _ in self.observable.terms],
                    self.ops,
                    (self.spin_order, self.charge_order),
                    with_adjoints=any(move.adjoint for move in self.moves),
                    parallel_map=parallel_map,
                )
            except TooLargeError as error:
                raise InputError(
                    f"the observable {self.observable.text[:80]!r} is too large at order {self.observable.order}: "
                    f"{error}; lower --observable-order, or take an operator on fewer sites"
                ) from None
        return self._patterns
