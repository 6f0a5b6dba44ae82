"""Which terms the flow keeps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from cutflow.errors import InputError, choice, label, listed, whole
from cutflow.lattice.lattice import built_in_lattice

MAX_ORDER = 14
DEFAULT_CHARGE_ORDER = 4
MAX_CLUSTER_SITES = 36
#: "initial": the terms of the Hubbard model itself; "spin": the constant and products of spin operators.
KINDS = ("initial", "spin")


def _kinds(what: str, names: object) -> tuple[str, ...]:
    return tuple(sorted({choice(f"kind of term in {what}", name, KINDS) for name in listed(what, names)}))


def _frozen(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else tuple(map(_frozen, listed("a site", value)))


def _read_clusters(clusters: object) -> tuple[Any, ...]:
    found = tuple(_frozen(listed("a cluster", cluster)) for cluster in listed("clusters", clusters))
    if not found or not all(1 <= len(cluster) <= MAX_CLUSTER_SITES for cluster in found):
        raise InputError(f"clusters must hold at least one cluster, each of 1 to {MAX_CLUSTER_SITES} sites")
    return found


def _usual_charge_order(target_order: int) -> int:
    return min(target_order, DEFAULT_CHARGE_ORDER)


@dataclass(frozen=True, init=False)
class Truncation:
    """Keeps what a target order needs, or else every term whose sites fit on a cluster.

    Args:
        target_order: N. Keep just the terms and products that make the spin model exact through this order in t/U.
        charge_order: M. With N, the same for the terms with holes and doublons; by default min(N, 4).
        order: instead, take the clusters that make the spin model exact through this order.
        clusters: instead, lists of sites, whose translations and point-group images are implied.
        max_sites: keep only terms on at most this many sites.
        keep: with clusters, keep only these kinds of term, of "initial" and "spin".
        passive: kinds of term that are generated but do not act back on the flow.
        lattice: the built-in lattice that `clusters` are meant for; any other is then refused.
        name: a label for outputs. It has no part in any result or cache key.

    >>> Truncation(target_order=8, charge_order=6).name
    'target-8-charge-6'
    >>> Truncation(clusters=[[(0, 0), (1, 0), (0, 1), (1, 1)]], max_sites=3).name
    'clusters-sites-3'
    """

    order: int | None
    clusters: tuple[Any, ...] | None
    max_sites: int | None
    keep: tuple[str, ...] | None
    passive: tuple[str, ...]
    lattice: str | None
    name: str = field(compare=False)
    target_order: int | None = None
    charge_order: int | None = None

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
        target_order: int | None = None,
        charge_order: int | None = None,
    ) -> None:
        if sum(given is not None for given in (order, clusters, target_order)) != 1:
            raise InputError("a truncation needs either an order or clusters or a target_order, and only one of them")
        if order is not None:
            order = whole("order", order, 2, MAX_ORDER)
        if max_sites is not None:
            max_sites = whole("max_sites", max_sites, 2, MAX_CLUSTER_SITES)
        if target_order is not None:
            target_order = whole("target_order", target_order, 2, MAX_ORDER)
            if charge_order is None:
                charge_order = _usual_charge_order(target_order)
            charge_order = whole("charge_order", charge_order, 0, target_order)
        elif charge_order is not None:
            raise InputError("charge_order belongs to a truncation with a target_order")
        values = {
            "order": order,
            "clusters": None if clusters is None else _read_clusters(clusters),
            "max_sites": max_sites,
            "keep": None if keep is None else _kinds("keep", keep),
            "passive": _kinds("passive", passive),
            "lattice": None if lattice is None else built_in_lattice(lattice).name,
            "target_order": target_order,
            "charge_order": charge_order,
        }
        for key, value in values.items():
            object.__setattr__(self, key, value)
        object.__setattr__(self, "name", self._usual_name() if name is None else label("a truncation's name", name))
        if target_order and (self.keep is not None or self.passive):
            raise InputError("keep and passive belong to a truncation by clusters, not to one with a target_order")
        if (self.keep is not None and "initial" not in self.keep) or "initial" in self.passive:
            raise InputError("the Hubbard model's own terms ('initial') must be kept, and cannot be passive")

    def _usual_name(self) -> str:
        if self.target_order:
            name = f"target-{self.target_order}"
            if self.charge_order != _usual_charge_order(self.target_order):
                name += f"-charge-{self.charge_order}"
        else:
            name = f"order-{self.order}" if self.order else "clusters"
        return f"{name}-sites-{self.max_sites}" if self.max_sites else name

    def describe(self) -> dict[str, Any]:
        """The arguments that build this truncation, as plain data."""
        return {key: value for key, value in vars(self).items() if value or value == 0}
