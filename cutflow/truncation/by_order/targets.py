"""A truncation by target order, on a model."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.ordering import Factors
from cutflow.compiled.parallel import ParallelMap
from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model
from cutflow.model.isolated import isolated_clusters
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.counting import counts_of
from cutflow.truncation.by_order.pattern_rows import KeptPatterns, PatternCounts
from cutflow.truncation.supports import Supports, largest_shapes
from cutflow.truncation.truncation import Truncation

#: The paper compares the gap with the terms of this extension, the largest that it has.
PAPER_EXTENSION = 3
#: Patterns are counted up to this many products. Each further two orders grow by this much more than the last.
_COUNTED_PRODUCTS, _SPEEDING_UP = 1_000_000, 1.4
_STRINGS_AN_ORDER = 2.4


class TargetSupports(Supports):
    """The patterns that a target order needs. Their orders are known at once, and the patterns found on demand."""

    tail_extension = PAPER_EXTENSION
    clusters_caption = ", the largest supports of its spin terms"

    def __init__(self, model: Model, truncation: Truncation) -> None:
        assert truncation.target_order is not None and truncation.charge_order is not None
        # With an order of N/2 at most, every bond has its own exchange.
        super().__init__(model, truncation, order_cap=truncation.target_order // 2)
        self.targets = truncation.target_order, truncation.charge_order
        self._growths: dict[tuple[int, int], KeptPatterns] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_growths": {}}  # A worker reads them from the plan.

    def growth(self, targets: tuple[int, int] | None = None, parallel_map: ParallelMap = map) -> KeptPatterns:
        """The patterns and their products; with `targets`, those of other orders (N, M) for the same bonds."""
        from cutflow.truncation.by_order.growth import hamiltonian_growth

        targets, most = targets or self.targets, self.truncation.max_sites
        if targets not in self._growths:
            found = hamiltonian_growth(self.start, targets, min(most or 99, codes.MAX_SITES), parallel_map)
            if found.most_sites > codes.MAX_SITES and (most or 99) > codes.MAX_SITES:
                raise InputError(
                    f"'{self.truncation.name}' has terms on {found.most_sites} sites; the limit is {codes.MAX_SITES}, "
                    "so lower the orders or set max_sites"
                )
            self._growths[targets] = found
        return self._growths[targets]

    def free_patterns(self, targets: tuple[int, int] | None = None) -> float:
        """About how many patterns a cell the last order has in which all are kept. It needs no search.

        Each order attaches one more bond, in about 2.3 ways for each neighbour that a site has by such a bond.
        """
        spin, charge = targets or self.targets
        sites = len(self.model.lattice.sites)
        neighbours: dict[int, float] = defaultdict(float)
        for orders, share in ((self.orders, 2), (self.repulsion_orders, 1)):
            for order in orders.values():
                neighbours[order] += share / sites
        counts = [1.0]
        for n in range(1, max(charge, spin // 2) + 1):
            counts.append(sum(2.3 * count * counts[n - order] for order, count in neighbours.items() if order <= n))
        return sites * max(counts)

    def kept_patterns(self, parallel_map: ParallelMap = map) -> KeptPatterns:
        found = self.growth(parallel_map=parallel_map)
        self._growths.clear()  # The caller frees their memory when it has done with them.
        return found

    def pattern_counts(self, parallel_map: ParallelMap = map) -> PatternCounts:
        """They are counted at rising orders while that is quick, and from there extrapolated."""
        if isolated_clusters(self.model):  # There the patterns run out.
            return counts_of(self.growth(parallel_map=parallel_map), self.model.conserves_sz)
        spin, charge = self.targets

        def at_least(targets: tuple[int, int]) -> np.ndarray:
            strings = _STRINGS_AN_ORDER ** max(targets[1], targets[0] // 2)
            return self.free_patterns(targets) * np.array([1, 8 / len(self.model.point_group), strings]) / 2

        # The spin model's patterns grow steadily from one even or odd order to the next; those of `charge` come on top.
        ladder = [*((order, 0) for order in range(4 + spin % 2, spin, 2)), (spin, charge)]
        sizes: list[np.ndarray] = []
        for targets in ladder:
            guess = at_least(targets)
            if sizes:
                guess += sizes[-1] * (_SPEEDING_UP * sizes[-1] / sizes[-2] if len(sizes) > 1 else 1)
            if guess[1] < _COUNTED_PRODUCTS:
                guess = np.array(counts_of(self.growth(targets, parallel_map), self.model.conserves_sz), float)
            sizes.append(guess)
        return PatternCounts(*sizes[-1])

    def generator_patterns(self, spin_order: int, charge_order: int, parallel_map: ParallelMap) -> list[np.ndarray]:
        targets = min(spin_order, self.targets[0]), min(charge_order, self.targets[1])
        return self.growth(targets, parallel_map).layers

    def keeps_all_on(self, cluster: Shape) -> bool:
        return False

    def key(self) -> Any:
        limits = (*self.targets, self.truncation.max_sites)
        orders = [sorted(each.items()) for each in (self.orders, self.repulsion_orders)]
        return {"limits": limits, "orders": orders, "hidden": list(map(bool, self.model.hidden))}

    def _shapes_of(self, rows: np.ndarray) -> list[Shape]:
        return pattern_rows.to_shapes(
            pattern_rows.distinct(pattern_rows.supports(rows)), self.model.lattice.coordinates
        )

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        found = {(), *self._shapes_of(np.concatenate(self.growth().layers))}
        return tuple(sorted(found, key=lambda shape: (len(shape), shape)))

    @cached_property
    def clusters(self) -> list[Shape]:
        """The largest supports of spin terms, through order 6 at most."""
        rows = np.concatenate(self.growth((min(self.targets[0], 6), 0)).layers)
        spin = rows[pattern_rows.kinds(rows).max(axis=1) == 1]
        return largest_shapes(self.model, self._shapes_of(spin))

    @property
    def weighted_orders(self) -> tuple[int, int]:
        """The orders through which the spin model, and the other terms, are exact if bonds count by their orders.

        A process of order n visits n sites if it ends in the spin sector, and else n + 1. In a doped ensemble the
        spin terms hold the mean of those with holes.
        """
        most = self.truncation.max_sites or 99
        charge = min(self.targets[1], most - 1)
        return charge if self.model.doping else min(self.targets[0], most), charge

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
        spin, charge = self.weighted_orders
        text = f"spin model exact through order {spin}, terms with holes through {charge}"
        if self.highest_bond_order > 1:
            counted = ", ".join(map(str, sorted({*self.orders.values(), *self.repulsion_orders.values()})))
            text += f", with bonds counted as orders {counted}"
        return text
