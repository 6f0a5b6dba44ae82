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


@dataclass(frozen=True, init=False)
class Truncation:
    """Keeps what a target order needs, or else every term whose sites fit on a cluster.

    Args:
        target_order: keep just the terms and products that make the spin model exact through this order in t/U.
        charge_order: with it, the same for the terms with holes and doublons; by default min(target_order, 4).
        order: instead, take the clusters that make the spin model exact through this order.
        clusters: instead, lists of sites, whose translations and point-group images are implied.
        max_sites: keep only terms on at most this many sites.
        keep: with clusters, keep only these kinds of term, of "initial" and "spin".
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
        order = None if order is None else whole("order", order, 2, MAX_ORDER)
        max_sites = None if max_sites is None else whole("max_sites", max_sites, 2, MAX_CLUSTER_SITES)
        default = f"order-{order}" if order else "clusters"
        if target_order is not None:
            target_order = whole("target_order", target_order, 2, MAX_ORDER)
            usual = min(target_order, DEFAULT_CHARGE_ORDER)
            charge_order = usual if charge_order is None else whole("charge_order", charge_order, 0, target_order)
            default = f"target-{target_order}" + f"-charge-{charge_order}" * (charge_order != usual)
        elif charge_order is not None:
            raise InputError("charge_order belongs to a truncation with a target_order")
        default += f"-sites-{max_sites}" if max_sites else ""
        values = {
            "order": order,
            "clusters": None if clusters is None else self._checked(clusters),
            "max_sites": max_sites,
            "keep": None if keep is None else _kinds("keep", keep),
            "passive": _kinds("passive", passive),
            "lattice": None if lattice is None else built_in_lattice(lattice).name,
            "name": default if name is None else label("a truncation's name", name),
            "target_order": target_order,
            "charge_order": charge_order,
        }
        for key, value in values.items():
            object.__setattr__(self, key, value)
        if target_order and (self.keep is not None or self.passive):
            raise InputError("keep and passive belong to a truncation by clusters, not to one with a target_order")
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
        return {key: value for key, value in vars(self).items() if value or value == 0}
