"""Which terms the flow keeps."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

from cutflow.errors import InputError, choice, label, listed, whole
from cutflow.model.hubbard import Model
from cutflow.model.lattice import Shape, built_in_lattice, shape_of

MAX_ORDER = 14
#: With every operator on each, eight sites carry 10⁸ strings a support, more than any flow can hold.
MAX_SITES = 8
MAX_CLUSTER_SITES = 36
MAX_SHAPES = 50_000
#: "initial": the terms of the Hubbard model itself; "spin": the constant and products of spin operators.
KINDS = ("initial", "spin")


def _kinds(what: str, names: object) -> tuple[str, ...]:
    return tuple(sorted({choice(f"kind of term in {what}", name, KINDS) for name in listed(what, names)}))


def _frozen(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else tuple(map(_frozen, listed("a site", value)))


@dataclass(frozen=True, init=False)
class Truncation:
    """Keeps a term if its sites fit on a cluster, at any translation and point-group image.

    Args:
        order: take the clusters that make the spin model exact through this order in t/U.
        clusters: instead of `order`, lists of sites.
        max_sites: keep only terms on at most this many sites.
        keep: keep only these kinds of term, of "initial" and "spin".
        passive: kinds of term that are generated but do not act back on the flow.
        lattice: the built-in lattice that `clusters` are meant for; any other is then refused.
        name: a label for outputs. It has no part in any result or cache key.
    """

    order: int | None
    clusters: tuple[Any, ...] | None
    max_sites: int | None
    keep: tuple[str, ...] | None
    passive: tuple[str, ...]
    lattice: str | None
    name: str = field(compare=False)

    def __init__(
        self,
        *,
        order: int | None = None,
        clusters: Iterable[Iterable[Sequence[int] | int]] | None = None,
        max_sites: int | None = None,
        keep: Iterable[str] | None = None,
        passive: Iterable[str] = (),
        lattice: str | None = None,
        name: str | None = None,
    ) -> None:
        if (order is None) == (clusters is None):
            raise InputError("a truncation needs either an order or clusters, and not both")
        order = None if order is None else whole("order", order, 2, MAX_ORDER)
        max_sites = None if max_sites is None else whole("max_sites", max_sites, 2, MAX_CLUSTER_SITES)
        default = (f"order-{order}" if order else "clusters") + (f"-sites-{max_sites}" if max_sites else "")
        values = {
            "order": order,
            "clusters": None if clusters is None else self._checked(clusters),
            "max_sites": max_sites,
            "keep": None if keep is None else _kinds("keep", keep),
            "passive": _kinds("passive", passive),
            "lattice": None if lattice is None else built_in_lattice(lattice).name,
            "name": default if name is None else label("a truncation's name", name),
        }
        for key, value in values.items():
            object.__setattr__(self, key, value)
        if (self.keep is not None and "initial" not in self.keep) or "initial" in self.passive:
            raise InputError("the Hubbard model's own terms ('initial') must be kept, and cannot be passive")

    @staticmethod
    def _checked(clusters: object) -> tuple[Any, ...]:
        found = tuple(_frozen(listed("a cluster", cluster)) for cluster in listed("clusters", clusters))
        if not found or not all(1 <= len(cluster) <= MAX_CLUSTER_SITES for cluster in found):
            raise InputError(f"clusters must hold at least one cluster, each of 1 to {MAX_CLUSTER_SITES} sites")
        return found

    def describe(self) -> dict[str, Any]:
        """The arguments that build this truncation, as plain data."""
        return {key: value for key, value in vars(self).items() if value}


class Supports:
    """The sets of sites that a truncation admits on a model's lattice, up to translation."""

    def __init__(self, model: Model, truncation: Truncation) -> None:
        self.model, self.truncation = model, truncation
        if truncation.lattice and built_in_lattice(truncation.lattice) != model.lattice:
            raise InputError(
                f"the scheme '{truncation.name}' is for the {truncation.lattice} lattice; on the "
                f"{model.lattice.name} lattice give an order, as in the scheme 'order-4'"
            )
        self._clusters: set[Shape] = set()
        self._kept: set[Shape] = {()}
        for cluster in self._given():
            self._add(cluster)
        for bond in model.amplitudes:
            if bond not in self._kept:
                first, second = (list(model.lattice.write_site(site)) for site in bond)
                raise InputError(
                    f"the hopping from {first} to {second} fits on no cluster of '{truncation.name}'; "
                    "take larger clusters, or an order"
                )
        #: Every admitted support, smallest first. The first is the empty one of the constant.
        self.shapes = tuple(sorted(self._kept, key=lambda shape: (len(shape), shape)))

    def _given(self) -> Iterable[Shape]:
        lattice = self.model.lattice
        if self.truncation.order:
            yield from (shape for _, shape in self.model.graph.closed_walks(self.truncation.order))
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
        largest: list[Shape] = []
        inside: set[Shape] = set()
        for cluster in sorted(self._clusters, key=lambda shape: (-len(shape), shape)):
            if cluster not in inside:
                largest.append(cluster)
                images = {op.shape(cluster) for op in self.model.symmetries}
                inside |= {other for other in self._clusters if any(_fits(other, image) for image in images)}
        return largest

    @cached_property
    def exact_order(self) -> int:
        """The order in t/U through which the spin model has no truncation error."""
        if self.truncation.keep is not None or self.truncation.passive:
            return 2
        for steps, shape in self.model.graph.closed_walks(MAX_ORDER + 1):
            if shape not in self:
                # A bipartite model has no odd orders, so its count stops at an even one.
                return steps - 1 - self.model.bipartite
        return MAX_ORDER


def _fits(small: Shape, large: Shape) -> bool:
    sites = set(large)
    return any(all((x + dx, y + dy, b) in sites for x, y, b in small) for dx, dy, _ in large)
