"""Hoppings from a one-band Wannier90 `_hr.dat` file.

The file has a line of free text, the number of bands, the number of lattice vectors R, a degeneracy for each R
(fifteen a line), and then lines "R1 R2 R3 m n Re Im". The Hamiltonian is +Σ H(R)/degeneracy(R) c†c.
"""

import logging
import math
import re
from pathlib import Path

from cutflow.errors import InputError, choice, whole
from cutflow.inputs.text import plain, read_text
from cutflow.model.entries import MAX_SHELLS
from cutflow.model.hubbard import SIGNS, Model
from cutflow.model.lattice import Lattice, Shape, built_in_lattice

log = logging.getLogger("cutflow")

MAX_BYTES = 64 << 20
#: Wannier90 prints six decimals. Hoppings that differ by no more than this, and by no more than a thousandth
#: of the largest, differ by rounding.
_PRINTED = 2.5e-6
#: Imaginary parts above this fraction of the largest hopping are no noise of the Wannier fit.
_IMAGINARY = 1e-3

Vector = tuple[int, int, int]


def _numbers(line: str) -> list[float]:
    """The numbers of a line, with Fortran's D exponents and its fields that touch."""
    words = re.sub(r"(?<=\d)-(?=\d+\.)", " -", re.split(r"[#!]", line)[0]).lower().replace("d", "e").split()
    numbers = [float(word) for word in words]
    if not all(map(math.isfinite, numbers)):
        raise ValueError(line)
    return numbers


def _lines(path: Path) -> list[tuple[int, list[float]]]:
    """The numbered lines that hold numbers. The text before them is the header."""
    found: list[tuple[int, list[float]]] = []
    for number, line in enumerate(plain(read_text(path, "Wannier90 file", MAX_BYTES).content).split("\n"), 1):
        try:
            values = _numbers(line)
        except ValueError:
            if found:
                raise InputError(f"{path}, line {number}: cannot read {line.strip()[:80]!r} as numbers") from None
            continue
        if values and (found or len(values) == 1):
            found.append((number, values))
    return found


def _elements(path: Path) -> dict[Vector, complex]:
    lines = _lines(path)
    if len(lines) < 4 or len(lines[1][1]) != 1:
        raise InputError(f"{path} is not a Wannier90 _hr.dat file: it lacks the numbers of bands and of vectors")
    if (bands := lines[0][1][0]) != 1:
        raise InputError(f"{path} has {bands:g} bands; cutflow treats one-band models only")
    count, at = whole(f"{path}: the number of vectors", lines[1][1][0], 1, 10**7), 2
    degeneracies: list[int] = []
    while len(degeneracies) < count and at < len(lines):
        degeneracies += [whole(f"{path}, line {lines[at][0]}: a degeneracy", x, 1, 10**6) for x in lines[at][1]]
        at += 1
    if len(degeneracies) != count or len(lines) - at != count:
        raise InputError(
            f"{path} announces {count} vectors, but has {len(degeneracies)} degeneracies and {len(lines) - at} hoppings"
        )
    elements: dict[Vector, complex] = {}
    for (number, values), degeneracy in zip(lines[at:], degeneracies, strict=True):
        if len(values) != 7 or values[3:5] != [1, 1] or any(x % 1 for x in values[:3]):
            raise InputError(f"{path}, line {number}: expected 'R1 R2 R3 1 1 Re Im'")
        vector = (int(values[0]), int(values[1]), int(values[2]))
        if vector in elements:
            raise InputError(f"{path}, line {number}: R = {vector} comes twice")
        elements[vector] = complex(*values[5:]) / degeneracy
    elements.pop((0, 0, 0), None)  # The on-site energy only shifts the chemical potential.
    return elements


def _real_hoppings(path: Path) -> dict[Vector, float]:
    elements = _elements(path)
    noise = _IMAGINARY * max(map(abs, elements.values()), default=0.0)
    hoppings = {}
    for (x, y, z), value in elements.items():
        back = elements.get((-x, -y, -z), 0j)
        if abs(value.imag) > noise:
            raise InputError(f"{path} has the complex hopping {value:.6g} at R = {x, y, z}; cutflow needs real ones")
        if abs(value.real - back.real) > noise:
            raise InputError(f"{path} is not Hermitian: the hoppings at R = {x, y, z} and at −R differ")
        hoppings[x, y, z] = (value.real + back.real) / 2
    if imaginary := max((abs(value.imag) for value in elements.values()), default=0.0):
        log.warning("%s: dropped imaginary parts of up to %.2g as noise", path.name, imaginary)
    return hoppings


def _evened(path: Path, lattice: Lattice, bonds: dict[Shape, float]) -> dict[Shape, float]:
    """The hoppings with differences of rounding between equivalent bonds averaged out."""
    rounding = min(_PRINTED, 1e-3 * max(map(abs, bonds.values())))
    evened = {}
    for bond, value in bonds.items():
        images = sorted(bonds[image] for image in {op.shape(bond) for op in lattice.symmetries})
        evened[bond] = math.fsum(images) / len(images) if images[-1] - images[0] <= rounding else value
    if any(evened[op.shape(bond)] != evened[bond] for bond in bonds for op in lattice.symmetries):
        log.warning(
            "%s: the hoppings are less symmetric than the %s lattice, and are kept so. If that is unexpected, check "
            "that the file's cell has the vectors %s",
            *(path.name, lattice.name, [list(vector) for vector in lattice.vectors]),
        )
    return evened


def read_wannier(
    path: Path, *, lattice: str | Lattice, shells: int, hopping_sign: str = "plus", doping: float = 0.0
) -> Model:
    """The model with the file's hoppings in the first `shells` neighbour shells. What is dropped is logged.

    The lattice's vectors must be the first of the file's cell. `hopping_sign` chooses the convention of the
    results; the file is always read as "plus".
    """
    lattice = lattice if isinstance(lattice, Lattice) else built_in_lattice(lattice)
    if len(lattice.sites) > 1:
        raise InputError(f"a one-band Wannier90 file has one site a cell, but the {lattice.name} lattice has more")
    sign = 1 if choice("hopping_sign", hopping_sign, SIGNS) == "plus" else -1
    hoppings = _real_hoppings(path)
    bonds = {}
    for shell in lattice.shells(whole("wannier_shells", shells, 1, MAX_SHELLS)):
        for bond in shell:
            x, y, _ = bond[1]
            bonds[bond] = hoppings.pop((x, y, 0), 0.0)
            hoppings.pop((-x, -y, 0), None)
    if dropped := {vector: value for vector, value in hoppings.items() if value and vector > (0, 0, 0)}:
        largest = max(dropped, key=lambda vector: abs(dropped[vector]))
        log.warning(
            "%s: dropped %d hoppings beyond shell %d or off the lattice; the largest is %.6g at R = %s, "
            "against %.6g for the largest kept",
            *(path.name, len(dropped), shells, dropped[largest], largest, max(bonds.values(), key=abs)),
        )
    entries = [(*map(lattice.write_site, bond), sign * value) for bond, value in _evened(path, lattice, bonds).items()]
    return Model(lattice, bonds=entries, hopping_sign=hopping_sign, doping=doping)
