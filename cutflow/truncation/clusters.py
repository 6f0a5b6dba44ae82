"""A truncation by clusters, on a model."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import combinations

from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape, built_in_lattice, shape_of, translate
from cutflow.model.hubbard import Model
from cutflow.truncation.truncation import MAX_ORDER, Truncation

#: With every operator on each, eight sites carry 10⁸ strings a support, more than any flow can hold.
MAX_SITES = 8
MAX_SHAPES = 50_000


def check_lattice(model: Model, truncation: Truncation) -> None:
    if truncation.lattice and built_in_lattice(truncation.lattice) != model.lattice:
        raise InputError(
            f"the scheme '{truncation.name}' is for the {truncation.lattice} lattice; on the "
            f"{model.lattice.name} lattice give an order, as in the schemes 'target-6' and 'order-4'"
        )


def _walk_length(model: Model, order: int) -> int:
    """The longest closed walk that a process of this order in the spin sector needs to visit its sites.

    A V may join two groups of sites that have two hops each or more, and the walk then crosses it twice. In a doped
    ensemble it may also reach a site without any hop.
    """
    return order + (order - 2) // (1 if model.doping else 3) * bool(model.repulsion)


class Supports:
    """The sets of sites that a truncation by clusters admits on a model's lattice, up to translation."""

    targeted = False

    def __init__(self, model: Model, truncation: Truncation) -> None:
        self.model, self.truncation = model, truncation
        check_lattice(model, truncation)
        #: The order that each hopping and each V counts as.
        self.orders, self.repulsion_orders = dict.fromkeys(model.hoppings, 1), dict.fromkeys(model.repulsion, 1)
        self._clusters: set[Shape] = set()
        self._kept: set[Shape] = {()}
        length, most = _walk_length(model, truncation.order or 0), truncation.max_sites
        # Few sites of long walks are found much sooner than the walks.
        for cluster in model.links.tours(length, most) if most and most < min(length, MAX_SITES) else self._given():
            self._add(cluster)
        for bond in model.links.bonds:
            if bond not in self._kept:
                first, second = (list(model.lattice.write_site(site)) for site in bond)
                raise InputError(
                    f"the bond from {first} to {second} fits on no cluster of '{truncation.name}'; "
                    "take larger clusters, or an order"
                )
        #: Every admitted support, smallest first. The first is the empty one of the constant.
        self.shapes = tuple(sorted(self._kept, key=lambda shape: (len(shape), shape)))

    def _given(self) -> Iterable[Shape]:
        lattice = self.model.lattice
        if self.truncation.order:
            length = _walk_length(self.model, self.truncation.order)
            yield from (shape for _, shape in self.model.links.closed_walks(length))
        for cluster in self.truncation.clusters or ():
            sites = [lattice.read_site(site) for site in cluster]
            if len(set(sites)) < len(sites):
                raise InputError(f"a cluster lists a site twice: {[list(lattice.write_site(s)) for s in sites]}")
            yield from (op.shape(sites) for op in lattice.symmetries)

    def _add(self, cluster: Shape) -> None:
        size = min(len(cluster), self.truncation.max_sites or len(cluster))
        if size > MAX_SITES:
            raise InputError(
                f"'{self.truncation.name}' has terms on {size} sites; the limit is {MAX_SITES}, so set max_sites"
            )
        if cluster in self._clusters:
            return
        self._clusters.add(cluster)
        if max(len(self._kept), len(self._clusters), math.comb(len(cluster), size) // 4) > MAX_SHAPES:
            raise InputError(
                f"'{self.truncation.name}' has more than {MAX_SHAPES:,} supports, which no machine can solve; "
                "lower the order or max_sites"
            )
        fresh = {shape_of(sites) for sites in combinations(cluster, size)} - self._kept
        while fresh:
            self._kept |= fresh
            fresh = {shape_of(sites) for shape in fresh for sites in combinations(shape, len(shape) - 1)} - self._kept

    def __contains__(self, shape: Shape) -> bool:
        return shape in self._kept

    @cached_property
    def clusters(self) -> list[Shape]:
        """The largest clusters, one of each set that the model's symmetries relate."""
        return largest_shapes(self.model, set(self._given()))

    @cached_property
    def exact_order(self) -> int:
        """The order in t/U through which the spin model has no truncation error."""
        model = self.model
        if self.truncation.keep is not None or self.truncation.passive:
            return 2
        for steps, shape in model.links.closed_walks(_walk_length(model, MAX_ORDER) + 1):
            if shape not in self:
                order = max(n for n in range(MAX_ORDER + 1) if _walk_length(model, n) < steps)
                # A bipartite model of hoppings alone has no odd orders, so its count stops at an even one.
                return order - order % 2 * (model.bipartite and not model.repulsion)
        return MAX_ORDER

    @property
    def charge_order(self) -> int:
        """An order through which every term is exact, wherever it moves an electron: a walk can retrace its hops."""
        return 1 if self.truncation.keep is not None or self.truncation.passive else self.exact_order // 2

    @property
    def summary(self) -> str:
        return f"{self.truncation.name}: spin model exact through order {self.exact_order}"


def largest_shapes(model: Model, shapes: Iterable[Shape]) -> list[Shape]:
    """The shapes that fit in no other, one of each set that the model's symmetries relate."""
    shapes = sorted(shapes, key=lambda shape: (-len(shape), shape))
    largest: list[Shape] = []
    inside: set[Shape] = set()
    for shape in shapes:
        if shape not in inside:
            largest.append(shape)
            images = {op.shape(shape) for op in model.point_group}
            inside |= {other for other in shapes if other not in inside and any(_fits(other, each) for each in images)}
    return largest


def _fits(small: Shape, large: Shape) -> bool:
    sites = set(large)
    return any(sites.issuperset(translate(small, site[:-1])) for site in large)
