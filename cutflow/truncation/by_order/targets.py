"""A truncation by target order, on a model."""

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cutflow.algebra import codes
from cutflow.compiled.parallel import ParallelMap
from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model
from cutflow.model.start import starting_patterns
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.clusters import Supports, check_lattice, largest_shapes
from cutflow.truncation.truncation import Truncation

if TYPE_CHECKING:
    from cutflow.truncation.by_order.growth import Growth


class TargetSupports(Supports):
    """The patterns that a target order needs. Their orders are known at once, and the patterns found on demand."""

    targeted = True

    def __init__(self, model: Model, truncation: Truncation) -> None:
        assert truncation.target_order is not None and truncation.charge_order is not None
        self.model, self.truncation = model, truncation
        check_lattice(model, truncation)
        self.targets = truncation.target_order, truncation.charge_order
        # With an order of N/2 at most, every bond has its own exchange.
        cap = truncation.target_order // 2
        self.orders = {bond: min(order, cap) for bond, order in model.orders.items()}
        self.repulsion_orders = {bond: min(order, cap) for bond, order in model.repulsion_orders.items()}
        self.highest = max([*self.orders.values(), *self.repulsion_orders.values()])
        self._growths: dict[tuple[int, int], Growth] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_growths": {}}  # A worker reads them from the plan.

    def growth(self, targets: tuple[int, int] | None = None, parallel_map: ParallelMap = map) -> "Growth":
        """The patterns and their products; with `targets`, those of other orders (N, M) for the same bonds."""
        from cutflow.truncation.by_order.growth import hamiltonian_growth

        targets, most = targets or self.targets, self.truncation.max_sites
        if targets not in self._growths:
            start = starting_patterns(self.model, self.orders, self.repulsion_orders)
            found = hamiltonian_growth(
                self.model, start, self.orders, targets, min(most or 99, codes.MAX_SITES), parallel_map
            )
            if found.largest > codes.MAX_SITES and (most or 99) > codes.MAX_SITES:
                raise InputError(
                    f"'{self.truncation.name}' has terms on {found.largest} sites; the limit is {codes.MAX_SITES}, "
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

    def forget(self) -> None:
        """Free the memory of the patterns."""
        self._growths.clear()

    def _shapes_of(self, rows: np.ndarray) -> list[Shape]:
        return pattern_rows.to_shapes(
            pattern_rows.distinct(pattern_rows.supports(rows)), self.model.lattice.coordinates
        )

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:  # type: ignore[override]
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

    @cached_property
    def exact_order(self) -> int:
        """The power of t/U through which the spin model is exact, when all ratios of hoppings are held fixed."""
        return self.weighted_orders[0] // self.highest

    @property
    def charge_order(self) -> int:
        """The same for the terms with holes and doublons."""
        return self.weighted_orders[1] // self.highest

    @property
    def summary(self) -> str:
        spin, charge = self.weighted_orders
        text = f"{self.truncation.name}: spin model exact through order {spin}, terms with holes through {charge}"
        if self.highest > 1:
            counted = ", ".join(map(str, sorted({*self.orders.values(), *self.repulsion_orders.values()})))
            text += f", with bonds counted as orders {counted}"
        return text


def supports_of(model: Model, truncation: Truncation) -> Supports:
    return (TargetSupports if truncation.target_order else Supports)(model, truncation)
