"""A truncation by clusters, on a model."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.ordering import Factors
from cutflow.compiled.parallel import ParallelMap
from cutflow.errors import InputError
from cutflow.lattice.lattice import Lattice, Shape, shape_of
from cutflow.lattice.patch import Patch
from cutflow.model.hubbard import Model
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.starting_orders import StartingOrders
from cutflow.truncation.supports import Supports, largest_shapes
from cutflow.truncation.truncation import MAX_ORDER, Truncation

#: With every operator on each, eight sites carry 10⁸ strings a support, more than any flow can hold.
MAX_SITES = 8
MAX_SHAPES = 50_000
#: The series of large clusters take long beyond this order.
_CHEAP_SERIES_ORDER = 6


def _walk_length(model: Model, order: int) -> int:
    """The longest closed walk that a process of this order in the spin sector needs to visit its sites.

    Its hops form closed loops, and an interaction on a bond adds a detour there and back. A V acts only between two
    charged sites, so it joins two loops, each of at least two hops. An interaction that acts on spins, or a V in a
    doped ensemble, can also lead to a site that no hop reaches.
    """
    interactions = [term for term in model.terms if len(term.factors) > 1 and not term.is_hopping]
    if not interactions:
        return order
    acts_on_spins = any(local.SPIN[operator] for term in interactions for _, operator in term.factors)
    if acts_on_spins or model.doping:
        return order + (order - 2)
    return order + (order - 2) // 3


def _placements(lattice: Lattice, cluster: Sequence[Any]) -> set[Shape]:
    """The images of a cluster that a user wrote. On a patch, what is left of each image in each position."""
    if not isinstance(lattice, Patch):
        sites = [lattice.read_site(site) for site in cluster]
        if len(set(sites)) < len(sites):
            raise InputError(f"a cluster lists a site twice: {[list(lattice.write_site(site)) for site in sites]}")
        return {op.shape(sites) for op in lattice.symmetries}
    homes = np.array([lattice.parent_site(b) for b in range(len(lattice.sites))])
    found = set()
    for image in map(np.array, _placements(lattice.parent, cluster)):
        # Any site of the cluster may be the only one that lies on the patch.
        shifts = np.unique(np.concatenate([homes[homes[:, -1] == site[-1]] - site for site in image]), axis=0)
        for sites, exists in zip(*lattice.located(shifts[:, None] + image), strict=True):
            found.add(shape_of(set(map(tuple, sites[exists].tolist()))))
    return found


class ClusterSupports(Supports):
    """Keeps every term whose sites fit on a cluster, and every product of such terms."""

    tail_extension = None
    clusters_caption = ""

    def __init__(self, model: Model, truncation: Truncation) -> None:
        super().__init__(model, truncation, StartingOrders(model, cap=1))
        self._clusters: set[Shape] = set()
        self._kept: set[Shape] = {()}
        for cluster in self._clusters_or_their_parts():
            self._add(cluster)
        for bond in model.links.bonds:
            if bond not in self._kept:
                first, second = (list(model.lattice.write_site(site)) for site in bond)
                raise InputError(
                    f"the bond from {first} to {second} fits on no cluster of '{truncation.name}'; "
                    "take larger clusters, or an order"
                )

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(sorted(self._kept, key=lambda shape: (len(shape), shape)))

    def _clusters_or_their_parts(self) -> Iterable[Shape]:
        """If a term may have only a few sites of a long walk, those sets are found much sooner than the walks."""
        max_sites = self.truncation.max_sites
        if self.truncation.order and max_sites:
            length = _walk_length(self.model, self.truncation.order)
            if max_sites < min(length, MAX_SITES):
                return self.model.links.tours(length, max_sites)
        return self._given()

    def _given(self) -> Iterable[Shape]:
        """The clusters that the truncation names or that its order implies, with all their images."""
        if self.truncation.order:
            length = _walk_length(self.model, self.truncation.order)
            yield from (shape for _, shape in self.model.links.closed_walks(length))
        for cluster in self.truncation.clusters or ():
            yield from sorted(_placements(self.model.lattice, cluster))

    def _add(self, cluster: Shape) -> None:
        """Keep every set of sites that lies within the cluster and is small enough."""
        size = min(len(cluster), self.truncation.max_sites or len(cluster))
        if size > MAX_SITES:
            raise InputError(
                f"'{self.truncation.name}' has terms on {size} sites; the limit is {MAX_SITES}, so set max_sites"
            )
        if cluster in self._clusters:
            return
        self._clusters.add(cluster)
        least_new_shapes = math.comb(len(cluster), size) // 4  # Some subsets are translates of others.
        if max(len(self._kept), len(self._clusters), least_new_shapes) > MAX_SHAPES:
            raise InputError(
                f"'{self.truncation.name}' has more than {MAX_SHAPES:,} supports, which no machine can solve; "
                "lower the order or max_sites"
            )
        fresh = {shape_of(sites) for sites in combinations(cluster, size)} - self._kept
        while fresh:
            self._kept |= fresh
            fresh = {shape_of(sites) for shape in fresh for sites in combinations(shape, len(shape) - 1)} - self._kept

    @cached_property
    def clusters(self) -> list[Shape]:
        return largest_shapes(self.model, set(self._given()))

    def kept_patterns(self, parallel_map: ParallelMap = map) -> None:
        return None

    def pattern_counts(self, parallel_map: ParallelMap = map) -> None:
        return None

    def generator_patterns(
        self, spin_order: int, transport: int, charge_order: int, parallel_map: ParallelMap
    ) -> list[np.ndarray]:
        from cutflow.truncation.by_order.growth import MOST_PRODUCTS, hamiltonian_growth

        needed_for_spins = min(spin_order + transport, max(self.exact_order, spin_order))
        sites, targets = len(self.shapes[-1]), (max(needed_for_spins, charge_order + 1), charge_order + 1)
        growth = hamiltonian_growth(self.start, targets, sites, parallel_map, MOST_PRODUCTS)
        number = pattern_rows.Index(pattern_rows.from_shapes(self.shapes, sites))
        return [layer[number(pattern_rows.supports(layer)) >= 0] for layer in growth.layers]

    @property
    def _drops_kinds_of_term(self) -> bool:
        return self.truncation.keep is not None or bool(self.truncation.passive)

    def keeps_all_on(self, cluster: Shape) -> bool:
        return cluster in self._kept and not self._drops_kinds_of_term

    def key(self) -> Any:
        return self.shapes

    @cached_property
    def weighted_orders(self) -> tuple[int, int]:
        # A walk can retrace its hops, so half the order holds for every term, wherever it moves an electron.
        spin_order = 2 if self._drops_kinds_of_term else self._order_of_kept_walks()
        return spin_order, spin_order // 2

    def _order_of_kept_walks(self) -> int:
        """The highest order whose closed walks all lie on the clusters."""
        model = self.model
        lengths = [_walk_length(model, order) for order in range(MAX_ORDER + 1)]
        for steps, shape in model.links.closed_walks(lengths[-1] + 1):
            if shape not in self._kept:
                order = max(n for n, length in enumerate(lengths) if length < steps)
                only_even_orders = model.bipartite and not model.interaction_orders
                return order - order % 2 if only_even_orders else order
        return MAX_ORDER

    @property
    def generator_order(self) -> int:
        return self.charge_order

    @property
    def series_order(self) -> int:
        return min(self.exact_order, _CHEAP_SERIES_ORDER)

    def exact_order_of(self, factors: Factors) -> int:
        # The hops of a process that moves an electron form a closed walk only with the way back.
        ends = [site for site, operator in factors if local.ODD[operator]]
        way_back = self.model.graph.steps(*ends) if ends else 0
        return self.exact_order if way_back == math.inf else max(0, self.exact_order - int(way_back))

    @property
    def counted_orders(self) -> dict[Shape, int]:
        return {}

    @property
    def stated_orders(self) -> None:
        return None
