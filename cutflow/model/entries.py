"""Reading a model's arguments into values on bonds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any, NamedTuple

from cutflow.errors import InputError, listed, whole
from cutflow.lattice.lattice import Lattice, Shape, shape_of
from cutflow.model.formula import RESERVED, names_in, number, real_number
from cutflow.model.orders import MAX_TERM_ORDER

MAX_SHELLS = 20
MAX_BONDS = 1000
_BOND = "[site, site, hopping] or [site, site, hopping ↑, hopping ↓]"

#: The coefficients of c†_i c_j for ↑ and for ↓. Those that are real are floats.
Hopping = tuple[complex, complex]


def conjugated(hopping: Hopping) -> Hopping:
    """The hopping of the way back."""
    return hopping[0].conjugate(), hopping[1].conjugate()


def size(hopping: Hopping) -> float:
    return max(abs(hopping[0]), abs(hopping[1]))


class Values(NamedTuple):
    """A model's numbers in the unit and sign convention that they were given in, zeros included."""

    hoppings: dict[Shape, Hopping]
    repulsion: dict[Shape, float]
    energies: list[float]
    doping: float
    #: Only the orders that were given.
    hopping_orders: dict[Shape, int]
    repulsion_orders: dict[Shape, int]
    #: The bonds that were written from their second site to their first.
    backwards: set[Shape]


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)


def frozen(what: str, value: Any, depth: int = 3) -> Any:
    """An argument with its lists as tuples, so that it can be read again; a lone number as a list of one."""
    if value is None:
        return None
    items = [value] if isinstance(value, Number | str) else listed(what, value)
    return tuple(frozen(what, item, depth - 1) if depth and _is_list(item) else item for item in items)


def _shown(entry: object) -> object:
    return [_shown(item) for item in entry] if isinstance(entry, tuple) else entry


def _leaves(value: object) -> list[object]:
    return [leaf for item in value for leaf in _leaves(item)] if isinstance(value, tuple) else [value]


def read_parameters(parameters: object) -> dict[str, float]:
    """The user's own parameters, checked."""
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters must be a table of names and numbers, not {parameters!r}")
    for name in parameters:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"a parameter's name has letters, digits and _, and starts with a letter; not {name!r}")
        if name in RESERVED or name.lower() in ("u", "wu", "ut", "doping", "keep_orders"):
            raise InputError(f"a parameter cannot be called {name!r}, which has a meaning of its own")
    return {name: real_number(f"the parameter {name}", value, {}) for name, value in parameters.items()}


@dataclass(frozen=True)
class Entries:
    """The arguments of `Model`, kept so that they can be read again with other parameters."""

    lattice: Lattice
    hopping: tuple | None
    bonds: tuple | None
    repulsion: tuple
    energies: tuple | None
    doping: object
    hopping_orders: tuple | None
    repulsion_orders: tuple | None
    parameters: dict[str, float] = field(default_factory=dict)

    @property
    def repulsion_by_shell(self) -> bool:
        return not any(isinstance(entry, tuple) for entry in self.repulsion)

    def values(self) -> Values:
        hoppings = self._hoppings_by_bond() if self.hopping is None else self._hoppings_by_shell()
        repulsion = self._repulsion_by_shell() if self.repulsion_by_shell else self._repulsion_by_bond()
        found = Values(
            self._merged("hoppings", hoppings),
            self._merged("repulsions", repulsion),
            self._energies(),
            real_number("doping", self.doping, self.parameters),
            self._orders("hopping_orders", self.hopping_orders, hoppings),
            self._orders("repulsion_orders", self.repulsion_orders, repulsion),
            {bond for bond, backwards, _ in self._bonds("bonds", self.bonds or (), _BOND, 2) if backwards},
        )
        self._check_parameters_are_used()
        return found

    def _check_parameters_are_used(self) -> None:
        if self.parameters:
            leaves = _leaves((self.hopping, self.bonds, self.repulsion, self.energies, self.doping))
            if unused := sorted(set(self.parameters).difference(*map(names_in, leaves))):
                raise InputError(
                    f'no hopping, repulsion or energy uses the parameter {unused[0]}; write "{unused[0]}" for a value'
                )

    def _shells(self, what: str, values: tuple) -> Iterable[tuple[list[Shape], Any]]:
        if len(values) > MAX_SHELLS:
            raise InputError(f"{what} lists {len(values)} neighbour shells; the limit is {MAX_SHELLS}")
        shells = self.lattice.shells(len(values)) if values else []
        return zip(shells, values, strict=True)

    def _spins(self, values: tuple) -> Hopping:
        return number("a hopping", values[0], self.parameters), number("a hopping", values[-1], self.parameters)

    def _hoppings_by_shell(self) -> list[dict[Shape, Hopping]]:
        found = []
        for shell, entry in self._shells("hopping", self.hopping or ()):
            if isinstance(entry, tuple) and (len(entry) != 2 or any(map(_is_list, entry))):
                raise InputError(
                    f"a shell's hopping is one number, or two for ↑ and ↓, not {_shown(entry)!r}; "
                    "entries [site, site, hopping] belong under bonds"
                )
            hopping = self._spins(entry if isinstance(entry, tuple) else (entry,))
            if hopping != conjugated(hopping) and len(shell) > 1:
                raise InputError(
                    f"the complex hopping {_shown(entry)!r} needs a direction on each bond, which a shell does not "
                    "give; list the bonds, each as [from, to, hopping]"
                )
            found.append(dict.fromkeys(shell, hopping))
        return found

    def _bonds(self, what: str, entries: tuple, form: str, most: int) -> Iterable[tuple[Shape, bool, tuple]]:
        """Each entry's bond, whether it was written backwards, and its values."""
        if len(entries) > MAX_BONDS:
            raise InputError(f"there are {len(entries)} {what}; the limit is {MAX_BONDS}")
        for entry in entries:
            if not isinstance(entry, tuple) or not 3 <= len(entry) <= 2 + most:
                raise InputError(f"a bond is {form}, not {_shown(entry)!r}")
            first, second = (self.lattice.read_site(_shown(site)) for site in entry[:2])
            if first == second:
                raise InputError(
                    f"the bond {_shown(entry)!r} joins a site to itself; a site's own energy is in energies"
                )
            yield shape_of((first, second)), first > second, entry[2:]

    def _hoppings_by_bond(self) -> list[dict[Shape, Hopping]]:
        return [
            {bond: conjugated(self._spins(values)) if backwards else self._spins(values)}
            for bond, backwards, values in self._bonds("bonds", self.bonds or (), _BOND, 2)
        ]

    def _repulsion_by_shell(self) -> list[dict[Shape, float]]:
        shells = self._shells("repulsion", self.repulsion)
        return [dict.fromkeys(shell, real_number("a repulsion", value, self.parameters)) for shell, value in shells]

    def _repulsion_by_bond(self) -> list[dict[Shape, float]]:
        bonds = self._bonds("bonds with a repulsion", self.repulsion, "[site, site, V] in repulsion", 1)
        return [{bond: real_number("a repulsion", values[0], self.parameters)} for bond, _, values in bonds]

    def _merged(self, what: str, entries: list[dict[Shape, Any]]) -> dict[Shape, Any]:
        found: dict[Shape, Any] = {}
        for entry in entries:
            for bond, value in entry.items():
                if found.setdefault(bond, value) != value:
                    sites = [list(self.lattice.write_site(site)) for site in bond]
                    raise InputError(f"the bond {sites} is given twice, up to a translation, with different {what}")
        return found

    def _energies(self) -> list[float]:
        count = len(self.lattice.sites)
        if self.energies is None:
            return [0.0] * count
        if len(self.energies) != count:
            raise InputError(
                f"energies takes one value for each site of the cell, so {count} and not {len(self.energies)}"
            )
        return [real_number("a site's energy", value, self.parameters) for value in self.energies]

    def _orders(self, what: str, orders: tuple | None, entries: list[dict[Shape, Any]]) -> dict[Shape, int]:
        if orders is None:
            return {}
        if len(orders) != len(entries):
            raise InputError(f"{what} takes one order for each shell or bond, so {len(entries)} and not {len(orders)}")
        checked = [whole(f"each of {what}", order, 1, MAX_TERM_ORDER) for order in orders]
        return self._merged("orders", [dict.fromkeys(*pair) for pair in zip(entries, checked, strict=True)])
