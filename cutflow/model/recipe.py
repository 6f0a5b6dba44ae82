"""From what a user gave to the numbers of a model, in units of t."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from cutflow.errors import InputError
from cutflow.lattice.lattice import TOLERANCE, Shape
from cutflow.model.entries import Entries, Hopping, Values, size
from cutflow.model.formula import real_number
from cutflow.model.orders import orders_of
from cutflow.model.parameters import Parameter, built_in_parameters, canonical, further_shell

#: t_ij / t: one number if it is real and the same for both spins, else Re and Im for ↑, then for ↓.
Ratio = float | tuple[float, float, float, float]


class Source(NamedTuple):
    """The file that a model was read from."""

    name: str
    #: Sentences on what was kept, averaged and dropped.
    notes: tuple[str, ...] = ()
    #: Whether it was cut by shell on a lattice that the user named, and not by size in its own cell.
    by_shell: bool = False


def _rounded(value: float) -> float:
    return float(f"{value:.13g}") + 0.0


def _parts(value: complex) -> tuple[float, float]:
    """Re and Im to thirteen digits of the modulus, so that e^{iπ/2} is i."""
    if abs(value.imag) <= 1e-13 * abs(value):
        return _rounded(value.real), 0.0
    digits = 13 - math.floor(math.log10(abs(value)) + 1e-6)
    return round(value.real, digits) + 0.0, round(value.imag, digits) + 0.0


def _ratio(hopping: Hopping, t: float) -> Ratio:
    up, down = _parts(hopping[0] / t), _parts(hopping[1] / t)
    return up[0] if up == down and not up[1] else (*up, *down)


def hopping_of(ratio: Ratio, sign: int = 1) -> Hopping:
    """A stored ratio as the coefficients for ↑ and ↓."""
    if not isinstance(ratio, tuple):
        return sign * ratio, sign * ratio
    up, down = (sign * complex(re, im) + 0.0 if im else sign * re + 0.0 for re, im in (ratio[:2], ratio[2:]))
    return up, down


@dataclass(frozen=True)
class Recipe:
    """A model's arguments, and what was changed since."""

    entries: Entries
    source: Source | None = None
    #: New values of built-in parameters.
    changes: dict[str, float] = field(default_factory=dict)
    #: Orders of hoppings and of repulsions that stay whatever the values become.
    kept_orders: tuple[dict[Shape, int], dict[Shape, int]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, since that holds functions."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def built_in(self) -> dict[str, Parameter]:
        found = built_in_parameters(self.entries, self.entries.values())
        for name in self.changes:
            if name not in found and (further := further_shell(self.entries, name)):
                found[name] = further
        return {name: parameter for name, parameter in found.items() if name not in self.entries.parameters}

    @cached_property
    def values(self) -> Values:
        values = self.entries.values()
        for name, value in self.changes.items():
            if name not in self.built_in:
                raise InputError(f"the parameter {name} is no longer there with these values of the others")
            self.built_in[name].write(values, value)
        if self.kept_orders:
            values.hopping_orders.update(self.kept_orders[0])
            values.repulsion_orders.update(self.kept_orders[1])
        return values

    @cached_property
    def parameters(self) -> dict[str, float]:
        built_in = {name: parameter.value for name, parameter in self.built_in.items()}
        return self.entries.parameters | built_in | self.changes | {"doping": self.values.doping}

    def canonical(self, name: str) -> str:
        """The parameter that a name means: t′ and t2 are tp."""
        return canonical(self.entries, self.parameters, name)

    def changed(self, values: Mapping[str, object]) -> "Recipe":
        own, changes, doping = dict(self.entries.parameters), dict(self.changes), self.entries.doping
        for written, given in values.items():
            name = self.canonical(written)
            value = real_number(f"the parameter {name}", given, {})
            if name == "doping":
                doping = value
            else:
                (own if name in own else changes)[name] = value
        return replace(self, entries=replace(self.entries, parameters=own, doping=doping), changes=changes)

    def _unit(self, sizes: dict[Shape, float]) -> float:
        """t: the largest magnitude on the shortest bonds, and for a file in its own cell the largest of all."""
        if self.source and not self.source.by_shell:
            return max(sizes.values())
        lengths = {bond: self.entries.lattice.distance(*bond) for bond in sizes}
        shortest = min(lengths.values()) * (1 + TOLERANCE)
        t = max(sizes[bond] for bond, length in lengths.items() if length <= shortest)
        if max(sizes.values()) > 1e6 * t:
            raise InputError("a hopping is more than 10⁶ times that of the shortest bond; set the latter to 0")
        return t

    def numbers(self) -> dict[str, Any]:
        """The fields of `Model` that hold numbers."""
        values = self.values
        if not abs(values.doping) < 1:
            raise InputError(f"doping must lie between -1 and 1, both excluded, not {values.doping:g}")
        sizes = {bond: size(hopping) for bond, hopping in sorted(values.hoppings.items()) if any(hopping)}
        if not sizes:
            raise InputError("the model has no non-zero hopping")
        t, largest = self._unit(sizes), max(sizes.values())
        if any(value.imag for hopping in values.hoppings.values() for value in hopping):
            t = float(f"{t:.15g}")  # |e^{iφ}| is 1, whatever its last bit.
        repulsion = {bond: value for bond, value in sorted(values.repulsion.items()) if value}
        if max(map(abs, [*repulsion.values(), *values.energies])) > 1e6 * t:
            raise InputError("a repulsion or an energy is more than 10⁶ times the hopping; give all in one unit")
        orders = orders_of(sizes, largest, values.hopping_orders)
        if not self.kept_orders and min(orders.values()) > 1:
            raise InputError("hopping_orders must give the order 1 to some hopping, as a rule the largest")
        strengths = {bond: abs(value) for bond, value in repulsion.items()}
        repulsion_orders = orders_of(strengths, max([largest, *strengths.values()]), values.repulsion_orders)
        return {
            "doping": values.doping + 0.0,
            "ratios": tuple((bond, _ratio(values.hoppings[bond], t)) for bond in sizes),
            "repulsion_ratios": tuple((bond, _rounded(value / t)) for bond, value in repulsion.items()),
            "energies": tuple(_rounded(energy / t) for energy in values.energies),
            "term_orders": (tuple(orders.values()), tuple(repulsion_orders.values())),
            "t": t,
        }
