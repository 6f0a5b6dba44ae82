"""A model's numbers in units of t, each bond with the order in t/U that it counts as."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cutflow.errors import InputError
from cutflow.lattice.lattice import TOLERANCE, Lattice, Shape
from cutflow.model.entries import Values
from cutflow.model.hopping import Ratio, ratio_of, rounded, size
from cutflow.model.kinds import BOND_KINDS, BY_SYMBOL, HOPPING, SITE_KINDS
from cutflow.model.orders import orders_of

_MOST_RATIO = 1e6


class BondValue(NamedTuple):
    symbol: str
    bond: Shape
    value: float
    order: int


@dataclass(frozen=True)
class ScaledValues:
    """Bonds whose value is zero are left out, and so is a kind of term that is at its default on all sites."""

    #: (bond, t_ij / t, order), with t_ij in the model's own sign convention.
    hoppings: tuple[tuple[Shape, Ratio, int], ...]
    on_bonds: tuple[BondValue, ...]
    #: (symbol, the value on each site of the cell).
    on_sites: tuple[tuple[str, tuple[float, ...]], ...]
    doping: float
    t: float = field(compare=False)

    def orders(self) -> dict[str, dict[Shape, int]]:
        """The order of each bond, by symbol."""
        found: dict[str, dict[Shape, int]] = {kind.symbol: {} for kind in BOND_KINDS}
        for symbol, bond, _, order in self.on_bonds:
            found[symbol][bond] = order
        return found | {HOPPING: {bond: order for bond, _, order in self.hoppings}}

    def of_bonds(self, symbol: str) -> dict[Shape, float]:
        return {entry.bond: entry.value for entry in self.on_bonds if entry.symbol == symbol}

    def of_sites(self, symbol: str, count: int) -> tuple[float, ...]:
        return dict(self.on_sites).get(symbol, (BY_SYMBOL[symbol].default,) * count)

    @property
    def symbols(self) -> frozenset[str]:
        """The kinds of term that are there besides the hoppings and one U for all sites."""
        return frozenset([entry.symbol for entry in self.on_bonds] + [symbol for symbol, _ in self.on_sites])


def without_defaults(on_sites: dict[str, list[float]]) -> tuple[tuple[str, tuple[float, ...]], ...]:
    kinds = [kind for kind in SITE_KINDS if set(on_sites[kind.symbol]) != {kind.default}]
    return tuple((kind.symbol, tuple(on_sites[kind.symbol])) for kind in kinds)


def _unit(lattice: Lattice, sizes: dict[Shape, float]) -> float:
    """The largest hopping on the shortest bonds."""
    lengths = {bond: lattice.distance(*bond) for bond in sizes}
    shortest = min(lengths.values()) * (1 + TOLERANCE)
    t = max(sizes[bond] for bond, length in lengths.items() if length <= shortest)
    if max(sizes.values()) > _MOST_RATIO * t:
        raise InputError("a hopping is more than 10⁶ times that of the shortest bond; set the latter to 0")
    return t


def _check_sizes(values: Values, t: float) -> None:
    energies = [value for kind in SITE_KINDS if not kind.in_u for value in values.on_sites[kind.symbol]]
    energies += [value for bonds in values.on_bonds.values() for value in bonds.values()]
    if max(map(abs, energies)) > _MOST_RATIO * t:
        raise InputError("a repulsion, a field or an energy is more than 10⁶ times the hopping; give all in one unit")
    for factor in values.on_sites["u"]:
        if not 0.01 <= factor <= 100:
            raise InputError(f"u_factors are the ratios U_i / U, from 0.01 to 100, not {factor:g}")


def scale(lattice: Lattice, values: Values, *, t_is_largest: bool, needs_first_order: bool) -> ScaledValues:
    """Divide by t, which is the largest hopping of all if `t_is_largest`, and else that of the shortest bonds."""
    if not abs(values.doping) < 1:
        raise InputError(f"doping must lie between -1 and 1, both excluded, not {values.doping:g}")
    sizes = {bond: size(hopping) for bond, hopping in sorted(values.hoppings.items()) if any(hopping)}
    if not sizes:
        raise InputError("the model has no non-zero hopping")
    largest = max(sizes.values())
    t = largest if t_is_largest else _unit(lattice, sizes)
    if any(value.imag for hopping in values.hoppings.values() for value in hopping):
        t = float(f"{t:.15g}")  # |e^{iφ}| is 1, whatever its last bit.
    _check_sizes(values, t)

    orders = orders_of(sizes, largest, values.orders[HOPPING])
    if needs_first_order and min(orders.values()) > 1:
        raise InputError("hopping_orders must give the order 1 to some hopping, as a rule the largest")
    hoppings = tuple((bond, ratio_of(values.hoppings[bond], t), orders[bond]) for bond in sizes)

    on_bonds = []
    for symbol, bonds in values.on_bonds.items():
        strengths = {bond: abs(value) for bond, value in sorted(bonds.items()) if value}
        orders = orders_of(strengths, max([largest, *strengths.values()]), values.orders[symbol])
        on_bonds += [BondValue(symbol, bond, rounded(bonds[bond] / t), orders[bond]) for bond in strengths]

    on_sites = {
        kind.symbol: [rounded(value if kind.in_u else value / t) for value in values.on_sites[kind.symbol]]
        for kind in SITE_KINDS
    }
    return ScaledValues(hoppings, tuple(on_bonds), without_defaults(on_sites), values.doping + 0.0, t)
