"""What a user gave, and what was changed since: all that is needed to build a model again with other parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from cutflow.errors import InputError
from cutflow.lattice.lattice import Lattice, Shape
from cutflow.lattice.patch import Patch
from cutflow.model import on_patch
from cutflow.model.entries import Entries, Values
from cutflow.model.formula import real_number
from cutflow.model.parameters import Parameter, built_in_parameters, canonical, unlisted_parameter
from cutflow.model.scaled import ScaledValues, scale
from cutflow.model.site_values import SEED


class Source(NamedTuple):
    """The file or matrix that a model was read from."""

    name: str
    #: Sentences on what was kept, averaged and dropped.
    notes: tuple[str, ...] = ()
    #: Whether it was cut by shell on a lattice that the user named, and not by size in its own cell.
    by_shell: bool = False


@dataclass(frozen=True)
class Recipe:
    entries: Entries
    source: Source | None = None
    #: New values of built-in parameters.
    changes: dict[str, float] = field(default_factory=dict)
    #: By symbol, the orders of bonds that stay whatever the values become.
    kept_orders: dict[str, dict[Shape, int]] | None = None
    #: The parts of its lattice that the model was confined to afterwards, each a part of the one before.
    cuts: tuple[Patch, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, since that holds functions."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @property
    def by_size(self) -> bool:
        """Whether the strongest bonds take the place of the shortest, as they do for a matrix or a file's own cell."""
        return self.source is not None and not self.source.by_shell

    @cached_property
    def built_in(self) -> dict[str, Parameter]:
        values = self.entries.values()
        found = built_in_parameters(self.entries, values)
        for name in self.changes:
            if name not in found and (unlisted := unlisted_parameter(self.entries, name)):
                found[name] = unlisted
        return {name: parameter for name, parameter in found.items() if name not in self.entries.parameters}

    @cached_property
    def values(self) -> Values:
        values = self.entries.values()
        for name, value in self.changes.items():
            if name not in self.built_in:
                raise InputError(f"the parameter {name} is no longer there with these values of the others")
            self.built_in[name].write(values, value)
        for symbol, orders in (self.kept_orders or {}).items():
            values.orders[symbol].update(orders)
        return values

    @cached_property
    def scaled(self) -> ScaledValues:
        lattice = self.entries.lattice
        return scale(lattice, self.values, t_is_largest=self.by_size, needs_first_order=not self.kept_orders)

    @property
    def patches(self) -> tuple[Patch, ...]:
        return self.cuts if self.entries.patch is None else (self.entries.patch, *self.cuts)

    def placed(self, sign: int) -> tuple[Lattice, ScaledValues]:
        """The lattice that the model lives on, and its values there. `sign` is that of the hoppings."""
        values = self.scaled
        if self.entries.patch is not None:
            values = on_patch.placed(values, self.entries.patch, sign)
        for patch in self.cuts:
            values = on_patch.placed(on_patch.repeated(values, patch), patch, sign)
        return (self.patches[-1] if self.patches else self.entries.lattice), values

    @cached_property
    def parameters(self) -> dict[str, float]:
        seed = {SEED: 0.0} if self.entries.is_random else {}
        built_in = {name: parameter.value for name, parameter in self.built_in.items()}
        return seed | self.entries.parameters | built_in | self.changes | {"doping": self.values.doping}

    def canonical(self, name: str) -> str:
        """The parameter that a name means: t′ and t2 are tp."""
        return canonical(self.entries, self.parameters, name)

    def changed(self, values: Mapping[str, object]) -> "Recipe":
        own, changes, given = dict(self.entries.parameters), dict(self.changes), dict(self.entries.given)
        for written, text in values.items():
            name = self.canonical(written)
            value = real_number(f"the parameter {name}", text, {})
            if name == "doping":
                given[name] = value
            elif name in own or name == SEED:
                own[name] = value
            else:
                changes[name] = value
        return replace(self, entries=replace(self.entries, parameters=own, given=given), changes=changes)
