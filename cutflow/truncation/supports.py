"""The one interface through which the rest of the package sees a truncation on a model."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from cutflow.algebra.ordering import Factors
from cutflow.compiled.parallel import ParallelMap
from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape, built_in_lattice, translate
from cutflow.lattice.patch import Patch
from cutflow.model.hubbard import Model
from cutflow.truncation.by_order.pattern_rows import MAX_CELL_SITES, KeptPatterns, PatternCounts
from cutflow.truncation.by_order.starting_orders import StartingOrders
from cutflow.truncation.truncation import Truncation


class Supports(ABC):
    """What a truncation keeps of a model, and how far the result is exact.

    The *support* of a term is the set of sites that it acts on. `ClusterSupports` keeps every term on certain
    supports, and `TargetSupports` those that an order in t/U needs. `kinds.supports_of` makes the right one.
    """

    #: Some truncations have no sharp range, but a tail of ever smaller terms. This is the extension at which the
    #: tail is taken to begin; None if the range is sharp.
    tail_extension: int | None
    #: The words that follow the scheme's name above a drawing of its `clusters`.
    clusters_caption: str

    def __init__(self, model: Model, truncation: Truncation, start: StartingOrders) -> None:
        lattice = model.lattice
        while isinstance(lattice, Patch):
            lattice = lattice.parent
        if truncation.lattice and built_in_lattice(truncation.lattice) != lattice:
            raise InputError(
                f"the scheme '{truncation.name}' is for the {truncation.lattice} lattice; on the "
                f"{lattice.name} lattice give an order, as in the schemes 'target-6' and 'order-4'"
            )
        if len(model.lattice.sites) > MAX_CELL_SITES:
            raise InputError(
                f"the system has {len(model.lattice.sites):,} sites, and a flow can have {MAX_CELL_SITES:,} at most; "
                "for a larger one, export the infinite lattice's model to that size"
            )
        self.model, self.truncation, self.start = model, truncation, start
        #: The order in t/U that each hopping, and each interaction on a bond, counts as.
        self.orders, self.repulsion_orders = self.start.hops, self.start.interactions

    # What is kept.

    @property
    @abstractmethod
    def shapes(self) -> tuple[Shape, ...]:
        """Every support up to translation, smallest first. The first is the empty one of the constant."""

    @property
    @abstractmethod
    def clusters(self) -> list[Shape]:
        """The largest supports to show, one of each set that the model's symmetries relate."""

    @abstractmethod
    def kept_patterns(self, parallel_map: ParallelMap = map) -> KeptPatterns | None:
        """The terms and products that are kept; None if they are simply all that lie on the `shapes`."""

    @abstractmethod
    def pattern_counts(self, parallel_map: ParallelMap = map) -> PatternCounts | None:
        """About the size of `kept_patterns`, found quickly however large that is."""

    @abstractmethod
    def generator_patterns(
        self, spin_order: int, transport: int, charge_order: int, parallel_map: ParallelMap
    ) -> list[np.ndarray]:
        """By order, the kept patterns of H that an observable needs for its own spin and charge order.

        `transport` is the order that it takes to move the charge back that the observable moves.
        """

    @abstractmethod
    def keeps_all_on(self, cluster: Shape) -> bool:
        """Whether every term and product on these sites is kept."""

    @abstractmethod
    def key(self) -> Any:
        """What is kept, as plain data for a cache key."""

    def earlier_form(self) -> "Supports | None":
        """What version 0.1 kept for the same model and truncation; None if that was the same."""
        return None

    # How far the result is exact.

    @property
    @abstractmethod
    def weighted_orders(self) -> tuple[int, int]:
        """The orders through which the spin model, and the other terms, are exact if bonds count by their orders."""

    @property
    def highest_bond_order(self) -> int:
        return max([*self.orders.values(), *self.repulsion_orders.values()])

    @property
    def exact_order(self) -> int:
        """The power of t/U through which the spin model is exact, when all ratios of hoppings are held fixed."""
        return self.weighted_orders[0] // self.highest_bond_order

    @property
    def charge_order(self) -> int:
        """The same for the terms with holes and doublons."""
        return self.weighted_orders[1] // self.highest_bond_order

    @property
    @abstractmethod
    def generator_order(self) -> int:
        """The weighted order through which the terms that change the number of doublons are exact."""

    @property
    @abstractmethod
    def series_order(self) -> int:
        """The order of a series that is exact, and cheap enough to show without being asked."""

    @abstractmethod
    def exact_order_of(self, factors: Factors) -> int:
        """The power of t/U through which the coefficient of one term surely has no truncation error."""

    # What the output says.

    @property
    @abstractmethod
    def counted_orders(self) -> dict[Shape, int]:
        """The order that each bond counts as; empty if the truncation takes no notice of a bond's strength."""

    @property
    @abstractmethod
    def stated_orders(self) -> str | None:
        """What the scheme promises, for the heading of a table; None if it is not defined by such a promise."""

    @property
    def summary(self) -> str:
        """The scheme's name and the orders through which it is exact."""
        orders = self.stated_orders or f"spin model exact through order {self.exact_order}"
        return f"{self.truncation.name}: {orders}"


def largest_shapes(model: Model, shapes: Iterable[Shape]) -> list[Shape]:
    """The shapes that fit in no other, one of each set that the model's symmetries relate."""
    shapes = sorted(shapes, key=lambda shape: (-len(shape), shape))
    by_first_site: dict[int, list[Shape]] = defaultdict(list)
    for shape in filter(None, shapes):
        by_first_site[shape[0][-1]].append(shape)
    largest: list[Shape] = []
    inside: set[Shape] = set()
    for shape in shapes:
        if shape not in inside:
            largest.append(shape)
            inside.add(())
            for image in {op.shape(shape) for op in model.point_group}:
                sites = set(image)
                for start in image:
                    others = (other for other in by_first_site[start[-1]] if other not in inside)
                    inside.update([other for other in others if sites.issuperset(translate(other, start[:-1]))])
    return largest
