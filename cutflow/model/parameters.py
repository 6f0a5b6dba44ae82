"""The parameters that every model has, for scans and fits: t, tp, …, phi, V, Vp, …, K, e0, e1, …, hz and doping."""

import cmath
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from cutflow.errors import InputError
from cutflow.lattice.lattice import Lattice, Shape
from cutflow.model.entries import MAX_SHELLS, Entries, Values
from cutflow.model.hopping import Hopping, conjugated, flips_spin, size
from cutflow.model.kinds import BOND_KINDS, HOPPING, SITE_KINDS, Kind, components

_PRIMES = {1: "", 2: "p", 3: "pp"}
_MOST_SHOWN = 40


class Parameter(NamedTuple):
    """A value, how to write another into a model's numbers, and the bonds that it belongs to."""

    value: float
    write: Callable[[Values, float], object]
    bonds: tuple[Shape, ...] = ()


def _shell_name(letter: str, shell: int) -> str:
    return letter + _PRIMES.get(shell, str(shell))


def _suffix(index: int) -> str:
    if index == 0:
        return ""
    return f"_{chr(ord('a') + index)}" if index < 26 else f"_z{index}"


def _classes(lattice: Lattice, letter: str, sizes: Mapping[Shape, float]) -> Iterator[tuple[str, tuple[Shape, ...]]]:
    """Bonds of one shell and one size, named after the shell; the weaker ones in a shell with _b, _c, …"""
    shell_of = lattice.shell_numbers(sizes)
    shells: dict[int, dict[float, list[Shape]]] = {}
    for bond in sorted(sizes, key=lambda bond: (shell_of[bond], -sizes[bond], bond)):
        shells.setdefault(shell_of[bond], {}).setdefault(float(f"{sizes[bond]:.11g}"), []).append(bond)
    for shell, classes in shells.items():
        for index, bonds in enumerate(classes.values()):
            yield _shell_name(letter, shell) + _suffix(index), tuple(sorted(bonds))


def _strength(bonds: tuple[Shape, ...], hoppings: Mapping[Shape, Hopping]) -> Parameter:
    """A common factor of the hoppings: their value if all have the same real one, and else their size."""
    distinct = {value for bond in bonds for value in hoppings[bond]}
    first = hoppings[bonds[0]]
    plain = len(distinct) == 1 and not first[0].imag and not any(flips_spin(hoppings[bond]) for bond in bonds)
    present = first[0].real if plain else size(first)

    def write(values: Values, value: float) -> None:
        for bond in bonds:
            hopping = values.hoppings.get(bond, first)
            values.hoppings[bond] = (value, value) if plain else tuple(part / present * value for part in hopping)

    return Parameter(present, write, bonds)


def _phase(bonds: tuple[Shape, ...], reference: complex, hoppings: Mapping[Shape, Hopping]) -> Parameter | None:
    """φ, if each hopping of the class has the phase φ or −φ. Its sign is that of `reference`."""
    if any(flips_spin(hoppings[bond]) for bond in bonds):
        return None
    present = cmath.phase(reference)
    angles = {bond: [cmath.phase(value) for value in hoppings[bond]] for bond in bonds}
    if not reference.imag or any(abs(abs(angle) - abs(present)) > 1e-9 for pair in angles.values() for angle in pair):
        return None

    def write(values: Values, value: float) -> None:
        for bond, pair in angles.items():
            up, down = values.hoppings[bond]
            turns = [cmath.exp(1j * math.copysign(1, angle * present) * (value - present)) for angle in pair]
            values.hoppings[bond] = up * turns[0], down * turns[1]

    return Parameter(present, write, bonds)


def _first_listed(bonds: tuple[Shape, ...], values: Values) -> complex:
    """The hopping of ↑ on the first of these bonds that the user listed, in the direction in which it was written."""
    bond = next(bond for bond in values.hoppings if bond in bonds)
    return (conjugated(values.hoppings[bond]) if bond in values.backwards else values.hoppings[bond])[0]


def _on_bonds(kind: Kind, bonds: tuple[Shape, ...], present: float) -> Parameter:
    def write(values: Values, value: float) -> None:
        values.on_bonds[kind.symbol].update(dict.fromkeys(bonds, value))

    return Parameter(present, write, bonds)


def _on_site(kind: Kind, b: int, present: float) -> Parameter:
    def write(values: Values, value: float) -> None:
        values.on_sites[kind.symbol][b] = value

    return Parameter(present, write)


def _on_all_sites(kind: Kind, present: float) -> Parameter:
    def write(values: Values, value: float) -> None:
        values.on_sites[kind.symbol] = [value] * len(values.on_sites[kind.symbol])

    return Parameter(present, write)


def _field_size(values: Values) -> Parameter | None:
    """h: the length of the strongest field, which scales that of every site."""
    symbols = [kind.symbol for kind in components("field")]
    present = max(math.hypot(*vector) for vector in zip(*(values.on_sites[s] for s in symbols), strict=True))

    def write(values: Values, value: float) -> None:
        for symbol in symbols:
            values.on_sites[symbol] = [part / present * value for part in values.on_sites[symbol]]

    return Parameter(present, write) if present else None


def _site_parameters(kind: Kind, values: Values) -> dict[str, Parameter]:
    """One for each site if the cell has several, and one for all if they have the same value."""
    present, found = values.on_sites[kind.symbol], {}
    # The same energy on all sites is a mere chemical potential, and the same U_i is U itself.
    if kind.symbol not in ("e", "u") and len(set(present)) == 1:
        found[kind.symbol] = _on_all_sites(kind, present[0])
    if len(present) > 1:
        found |= {f"{kind.symbol}{b}": _on_site(kind, b, value) for b, value in enumerate(present)}
    return found


def built_in_parameters(entries: Entries, values: Values) -> dict[str, Parameter]:
    """The parameters that the model's numbers suggest."""
    lattice, found = entries.lattice, {}
    for name, bonds in _classes(lattice, HOPPING, {bond: size(hopping) for bond, hopping in values.hoppings.items()}):
        found[name] = _strength(bonds, values.hoppings)
        if phase := _phase(bonds, _first_listed(bonds, values), values.hoppings):
            found[f"phi_{name}" if "phi" in found else "phi"] = phase
    for kind in BOND_KINDS:
        present = values.on_bonds[kind.symbol]
        for name, bonds in _classes(lattice, kind.symbol, present):
            found[name] = _on_bonds(kind, bonds, present[bonds[0]])
    if field_size := _field_size(values):
        found["h"] = field_size
    is_small_cell = entries.patch is None and lattice.dimension > 0
    for kind in SITE_KINDS:
        if kind.argument in entries.given or kind.argument == "energies":
            own = _site_parameters(kind, values)
            if kind.symbol in own:
                found[kind.symbol] = own[kind.symbol]
            elif is_small_cell:
                found |= own
    return found


def unlisted_parameter(entries: Entries, name: str) -> Parameter | None:
    """A parameter that can be set though the model does not list it: a further shell, a field, or one site's value."""
    for shell in range(1, MAX_SHELLS + 1):
        if entries.hopping is not None and name == _shell_name(HOPPING, shell):
            bonds = tuple(entries.lattice.shells(shell)[-1])
            return _strength(bonds, dict.fromkeys(bonds, (0.0, 0.0)))
        for kind in BOND_KINDS:
            if entries.by_shell(kind) and name == _shell_name(kind.symbol, shell):
                return _on_bonds(kind, tuple(entries.lattice.shells(shell)[-1]), 0.0)
    for kind in SITE_KINDS:
        if name.rstrip("0123456789") == kind.symbol:
            return _site_parameters(kind, entries.values()).get(name)
    return None


def canonical(entries: Entries, known: Mapping[str, object], written: str) -> str:
    """The parameter that a name means: t′, t' and t2 are tp, and v is V."""
    name = written.strip()
    if name in known:
        return name
    name = name.replace("″", "pp").replace("φ", "phi").translate(str.maketrans("'′’", "ppp"))
    symbols = {symbol.lower(): symbol for symbol in (HOPPING, *(kind.symbol for kind in BOND_KINDS))}
    if found := re.fullmatch(rf"({'|'.join(symbols)})_?(?:(\d{{1,3}})|(p*))(_\w+)?", name.lower()):
        shell = int(found[2]) if found[2] else len(found[3]) + 1
        name = _shell_name(symbols[found[1]], shell) + (found[4] or "")
    if name in known or unlisted_parameter(entries, name):
        return name
    if len(alike := [other for other in known if other.lower() == name.lower()]) == 1:
        return alike[0]
    if unlisted_parameter(entries, name.lower()):
        return name.lower()
    shown = ", ".join(list(known)[:_MOST_SHOWN]) + (", …" if len(known) > _MOST_SHOWN else "")
    raise InputError(f"unknown parameter {written!r}; this model has {shown}, and more can be named in `parameters`")
