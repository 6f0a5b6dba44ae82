"""Reading a model's arguments into values on bonds and sites."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cutflow.errors import InputError, whole
from cutflow.lattice.lattice import Lattice, Shape, shape_of
from cutflow.lattice.patch import Patch
from cutflow.model.formula import RESERVED, names_in, number, real_number
from cutflow.model.hopping import Hopping, conjugated, from_matrix
from cutflow.model.kinds import BOND_KINDS, HOPPING, SITE_KINDS, Kind
from cutflow.model.orders import MAX_TERM_ORDER
from cutflow.model.site_values import SEED, read_site_values, site_names

MAX_SHELLS = 20
#: The most bonds that can be listed for the cell of an infinite lattice, and for a finite system.
MAX_BONDS, MAX_FINITE_BONDS = 1000, 20_000
MAX_FINITE_SITES = 4096
_BOND = "[site, site, hopping] or [site, site, hopping ↑, hopping ↓]"


class Values(NamedTuple):
    """A model's numbers in the unit and sign convention that they were given in, zeros included."""

    hoppings: dict[Shape, Hopping]
    #: The other terms, by the symbol of their kind.
    on_bonds: dict[str, dict[Shape, float]]
    on_sites: dict[str, list[float]]
    doping: float
    #: By symbol, only the orders that were given.
    orders: dict[str, dict[Shape, int]]
    #: The bonds that were written from their second site to their first.
    backwards: set[Shape]

    @property
    def repulsion(self) -> dict[Shape, float]:
        return self.on_bonds["V"]

    @property
    def hopping_orders(self) -> dict[Shape, int]:
        return self.orders[HOPPING]

    @property
    def repulsion_orders(self) -> dict[Shape, int]:
        return self.orders["V"]


def frozen(what: str, value: Any, depth: int = 4) -> Any:
    """An argument with its lists and arrays as tuples, so that it can be read again."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict | bytes) and depth == 4:
        raise InputError(f"{what} must be a list, not {value!r}")
    if not depth or isinstance(value, str | bytes | dict) or not isinstance(value, Iterable):
        return value
    return tuple(frozen(what, item, depth - 1) for item in value)


def _as_list(value: Any) -> tuple:
    """A lone value counts as a list of one, and None as an empty list."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


def _shown(entry: object) -> object:
    return [_shown(item) for item in entry] if isinstance(entry, tuple) else entry


def _leaves(value: object) -> list[object]:
    return [leaf for item in value for leaf in _leaves(item)] if isinstance(value, tuple) else [value]


def _is_matrix(value: object) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and all(isinstance(r, tuple) and len(r) == 2 for r in value)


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


def read_patch(lattice: Lattice, size: Any, boundary: Any, vacancies: Iterable[Any] | None) -> Patch | None:
    """The part of the lattice that these arguments of `Model` name; None for all of it."""
    if size is None:
        if boundary is not None or vacancies is not None:
            given = "vacancies need" if boundary is None else "a boundary needs"
            raise InputError(f'{given} a finite system: give its size, such as size = "8x8"')
        return None
    patch = Patch(lattice, size, "open" if boundary is None else boundary, () if vacancies is None else vacancies)
    if len(patch.sites) > MAX_FINITE_SITES:
        raise InputError(
            f"the system has {len(patch.sites):,} sites; the limit is {MAX_FINITE_SITES:,}. If it is uniform, leave "
            "the size out of the model and give it to the export"
        )
    return patch


@dataclass(frozen=True)
class Entries:
    """The arguments of `Model`, kept so that they can be read again with other parameters."""

    #: The lattice whose bonds the arguments speak of.
    lattice: Lattice
    #: The arguments that were given, by name, each `frozen`.
    given: dict[str, Any]
    parameters: dict[str, float] = field(default_factory=dict)
    #: The part of the lattice that the model is confined to. Values on sites then belong to its sites.
    patch: Patch | None = None

    @property
    def hopping(self) -> tuple | None:
        """The hoppings by shell; None if they are given bond by bond."""
        return _as_list(self.given["hopping"]) if "hopping" in self.given else None

    @property
    def hopping_orders(self) -> Any:
        return self.given.get("hopping_orders")

    def listed(self, kind: Kind) -> tuple:
        return _as_list(self.given.get(kind.argument))

    def by_shell(self, kind: Kind) -> bool:
        return not any(isinstance(entry, tuple) for entry in self.listed(kind))

    @property
    def is_random(self) -> bool:
        """Whether a formula draws random numbers."""
        leaves = _leaves(tuple(self.given.get(kind.argument) for kind in SITE_KINDS))
        return any(site_names(leaf, self.parameters) - set("xyz") for leaf in leaves)

    def values(self) -> Values:
        hoppings = self._hoppings_by_bond() if self.hopping is None else self._hoppings_by_shell()
        found = Values(
            hoppings=self._merged("hoppings", hoppings),
            on_bonds={},
            on_sites={kind.symbol: self._site_values(kind) for kind in SITE_KINDS},
            doping=real_number("doping", self.given.get("doping", 0.0), self.parameters),
            orders={HOPPING: self._orders("hopping_orders", hoppings)},
            backwards={bond for bond, backwards, _ in self._hopping_bonds() if backwards},
        )
        for kind in BOND_KINDS:
            entries = self._bond_values(kind)
            found.on_bonds[kind.symbol] = self._merged(f"{kind.argument}s", entries)
            found.orders[kind.symbol] = self._orders(f"{kind.argument}_orders", entries)
        self._check_parameters_are_used()
        return found

    def _check_parameters_are_used(self) -> None:
        if not self.parameters:
            return
        unused = set(self.parameters).difference(*map(names_in, _leaves(tuple(self.given.values()))))
        if self.is_random:
            unused.discard(SEED)
        if unused:
            raise InputError(
                f'no hopping, repulsion or energy uses the parameter {min(unused)}; write "{min(unused)}" for a value'
            )

    def _site_values(self, kind: Kind) -> list[float]:
        lattice, parents = self.lattice, list(range(len(self.lattice.sites)))
        if self.patch is not None:
            lattice, parents = self.patch, [self.patch.parent_site(b)[-1] for b in range(len(self.patch.sites))]
        return read_site_values(kind, self.given.get(kind.argument), lattice, parents, self.parameters)

    def _shells(self, what: str, values: tuple) -> Iterable[tuple[list[Shape], Any]]:
        if len(values) > MAX_SHELLS:
            raise InputError(f"{what} lists {len(values)} neighbour shells; the limit is {MAX_SHELLS}")
        shells = self.lattice.shells(len(values)) if values else []
        return zip(shells, values, strict=True)

    def _hopping(self, values: tuple) -> Hopping:
        """From one number, from two for ↑ and ↓, or from one matrix."""
        if len(values) == 1 and isinstance(values[0], tuple):
            if not _is_matrix(values[0]):
                raise InputError(f"a hopping's matrix in spin is [[t↑↑, t↑↓], [t↓↑, t↓↓]], not {_shown(values[0])!r}")
            rows = [[number("a hopping", value, self.parameters) for value in row] for row in values[0]]
            return from_matrix(np.array(rows, complex))
        return number("a hopping", values[0], self.parameters), number("a hopping", values[-1], self.parameters)

    def _hoppings_by_shell(self) -> list[dict[Shape, Hopping]]:
        found = []
        for shell, entry in self._shells("hopping", self.hopping or ()):
            is_pair = isinstance(entry, tuple) and not _is_matrix(entry)
            if is_pair and (len(entry) != 2 or any(isinstance(value, tuple) for value in entry)):
                raise InputError(
                    f"a shell's hopping is one number, or two for ↑ and ↓, not {_shown(entry)!r}; "
                    "entries [site, site, hopping] belong under bonds"
                )
            hopping = self._hopping(entry if is_pair else (entry,))
            if hopping != conjugated(hopping) and len(shell) > 1:
                nature = "spin-orbit" if _is_matrix(entry) else "complex"
                raise InputError(
                    f"the {nature} hopping {_shown(entry)!r} needs a direction on each bond, which a shell does not "
                    "give; list the bonds, each as [from, to, hopping]"
                )
            found.append(dict.fromkeys(shell, hopping))
        return found

    def _bonds(self, what: str, entries: tuple, form: str, most_values: int) -> Iterator[tuple[Shape, bool, tuple]]:
        """Each entry's bond, whether it was written backwards, and its values."""
        limit = MAX_BONDS if self.lattice.dimension else MAX_FINITE_BONDS
        if len(entries) > limit:
            raise InputError(f"there are {len(entries)} {what}; the limit is {limit}")
        for entry in entries:
            if not isinstance(entry, tuple) or not 3 <= len(entry) <= 2 + most_values:
                raise InputError(f"a bond is {form}, not {_shown(entry)!r}")
            first, second = (self.lattice.read_site(_shown(site)) for site in entry[:2])
            if first == second:
                raise InputError(
                    f"the bond {_shown(entry)!r} joins a site to itself; a site's own energy is in energies"
                )
            yield shape_of((first, second)), first > second, entry[2:]

    def _hopping_bonds(self) -> Iterator[tuple[Shape, bool, tuple]]:
        return self._bonds("bonds", _as_list(self.given.get("bonds")), _BOND, 2)

    def _hoppings_by_bond(self) -> list[dict[Shape, Hopping]]:
        return [
            {bond: conjugated(self._hopping(values)) if backwards else self._hopping(values)}
            for bond, backwards, values in self._hopping_bonds()
        ]

    def _bond_values(self, kind: Kind) -> list[dict[Shape, float]]:
        """For each entry of a kind's argument, the bonds that it sets."""
        name, entries = kind.argument, self.listed(kind)
        what = "a repulsion" if name == "repulsion" else f"a value of {name}"
        if self.by_shell(kind):
            shells = self._shells(name, entries)
            return [dict.fromkeys(shell, real_number(what, value, self.parameters)) for shell, value in shells]
        bonds = self._bonds(f"bonds with {what}", entries, f"[site, site, {kind.symbol}] in {name}", 1)
        return [{bond: real_number(what, values[0], self.parameters)} for bond, _, values in bonds]

    def _merged(self, what: str, entries: list[dict[Shape, Any]]) -> dict[Shape, Any]:
        found: dict[Shape, Any] = {}
        for entry in entries:
            for bond, value in entry.items():
                if found.setdefault(bond, value) != value:
                    sites = [list(self.lattice.write_site(site)) for site in bond]
                    raise InputError(f"the bond {sites} is given twice, up to a translation, with different {what}")
        return found

    def _orders(self, argument: str, entries: list[dict[Shape, Any]]) -> dict[Shape, int]:
        if argument not in self.given:
            return {}
        orders = self.given[argument]
        if not isinstance(orders, tuple):
            orders = (orders,) * len(entries)
        if len(orders) != len(entries):
            raise InputError(
                f"{argument} takes one order for each shell or bond, so {len(entries)} and not {len(orders)}"
            )
        checked = [whole(f"each of {argument}", order, 1, MAX_TERM_ORDER) for order in orders]
        return self._merged("orders", [dict.fromkeys(*pair) for pair in zip(entries, checked, strict=True)])
