"""The parameters that every model has, for scans and fits: t, tp, tpp, t4, …, phi, V, Vp, …, e0, e1, … and doping."""

import cmath
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from cutflow.errors import InputError
from cutflow.lattice.lattice import Lattice, Shape
from cutflow.model.entries import MAX_SHELLS, Entries, Hopping, Values, conjugated, size

_PRIMES = {1: "", 2: "p", 3: "pp"}


class Parameter(NamedTuple):
    """A value, how to write another into a model's numbers, and the bonds that it belongs to."""

    value: float
    write: Callable[[Values, float], object]
    bonds: tuple[Shape, ...] = ()


def _shell_name(letter: str, shell: int) -> str:
    return letter + _PRIMES.get(shell, str(shell))


def _classes(lattice: Lattice, letter: str, sizes: Mapping[Shape, float]) -> Iterator[tuple[str, tuple[Shape, ...]]]:
    """Bonds of one shell and one size, named after the shell; the weaker ones in a shell with _b, _c, …"""
    shell_of = lattice.shell_numbers(sizes)
    shells: dict[int, dict[float, list[Shape]]] = {}
    for bond in sorted(sizes, key=lambda bond: (shell_of[bond], -sizes[bond], bond)):
        shells.setdefault(shell_of[bond], {}).setdefault(float(f"{sizes[bond]:.11g}"), []).append(bond)
    for shell, classes in shells.items():
        for index, bonds in enumerate(classes.values()):
            suffix = "" if not index else f"_{chr(ord('a') + index)}" if index < 26 else f"_z{index}"
            yield _shell_name(letter, shell) + suffix, tuple(sorted(bonds))


def _strength(bonds: tuple[Shape, ...], hoppings: Mapping[Shape, Hopping]) -> Parameter:
    """A common factor of the hoppings: their value if all have the same real one, and else their size."""
    distinct = {value for bond in bonds for value in hoppings[bond]}
    first = hoppings[bonds[0]]
    plain = len(distinct) == 1 and not first[0].imag
    present = first[0].real if plain else size(first)

    def write(values: Values, value: float) -> None:
        for bond in bonds:
            up, down = values.hoppings.get(bond, first)
            values.hoppings[bond] = (value, value) if plain else (up / present * value, down / present * value)

    return Parameter(present, write, bonds)


def _phase(bonds: tuple[Shape, ...], reference: complex, hoppings: Mapping[Shape, Hopping]) -> Parameter | None:
    """φ, if each hopping of the class has the phase φ or −φ. Its sign is that of `reference`."""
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


def _repulsion(bonds: tuple[Shape, ...], present: float) -> Parameter:
    return Parameter(present, lambda values, value: values.repulsion.update(dict.fromkeys(bonds, value)), bonds)


def _energy(b: int, present: float) -> Parameter:
    return Parameter(present, lambda values, value: values.energies.__setitem__(b, value))


def built_in_parameters(entries: Entries, values: Values) -> dict[str, Parameter]:
    """The parameters that the model's numbers suggest."""
    lattice, found = entries.lattice, {}
    for name, bonds in _classes(lattice, "t", {bond: size(hopping) for bond, hopping in values.hoppings.items()}):
        found[name] = _strength(bonds, values.hoppings)
        if phase := _phase(bonds, _first_listed(bonds, values), values.hoppings):
            found[f"phi_{name}" if "phi" in found else "phi"] = phase
    for name, bonds in _classes(lattice, "V", values.repulsion):
        found[name] = _repulsion(bonds, values.repulsion[bonds[0]])
    if len(lattice.sites) > 1:
        found |= {f"e{b}": _energy(b, energy) for b, energy in enumerate(values.energies)}
    return found


def further_shell(entries: Entries, name: str) -> Parameter | None:
    """The parameter of a shell that a model given by shell does not list, and which is therefore 0."""
    for letter, by_shell in (("t", entries.hopping is not None), ("V", entries.repulsion_by_shell)):
        for shell in range(1, MAX_SHELLS + 1):
            if by_shell and name == _shell_name(letter, shell):
                bonds = tuple(entries.lattice.shells(shell)[-1])
                return _repulsion(bonds, 0.0) if letter == "V" else _strength(bonds, dict.fromkeys(bonds, (0.0, 0.0)))
    return None


def canonical(entries: Entries, known: Mapping[str, object], written: str) -> str:
    """The parameter that a name means: t′, t' and t2 are tp, and v is V."""
    name = written.strip()
    if name in known:
        return name
    name = name.replace("″", "pp").replace("φ", "phi").translate(str.maketrans("'′’", "ppp"))
    if found := re.fullmatch(r"([tv])_?(?:(\d{1,3})|(p*))(_\w+)?", name.lower()):
        shell = int(found[2]) if found[2] else len(found[3]) + 1
        name = _shell_name("t" if found[1] == "t" else "V", shell) + (found[4] or "")
    if name in known or further_shell(entries, name):
        return name
    if len(alike := [other for other in known if other.lower() == name.lower()]) == 1:
        return alike[0]
    raise InputError(
        f"unknown parameter {written!r}; this model has {', '.join(known)}, and more can be named in `parameters`"
    )
