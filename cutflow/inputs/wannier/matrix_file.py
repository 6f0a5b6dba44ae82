"""The matrix elements in a `_hr.dat`, `_tb.dat` or `_ur.dat` file, and the corrections in `_wsvec.dat`.

`_hr.dat` has a line of free text, the number of functions, the number of lattice vectors R, a degeneracy for each R,
and then rows "R1 R2 R3 m n Re Im". `_tb.dat` has the cell before those numbers, and for each R a line "R1 R2 R3"
with rows "m n Re Im"; the position operator follows in the same way. H = +Σ H_mn(R) / degeneracy(R) c†_m0 c_nR.
"""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, whole
from cutflow.inputs.text import plain, read_text
from cutflow.lattice.lattice import MAX_CELL_SITES

log = logging.getLogger("cutflow")

MAX_BYTES = 64 << 20
#: Wannier90 prints six decimals, so numbers that differ by no more than this may differ by rounding.
PRINTED = 2.5e-6
#: Elements that differ from their Hermitian partner by more than this fraction of the largest are an error.
_HERMITIAN = 1e-3

#: R1, R2, R3, and the two functions counted from 0.
Element = tuple[int, int, int, int, int]
#: The number of a line, and the numbers in it.
Line = tuple[int, list[float]]


class MatrixFile(NamedTuple):
    """A file's elements, divided by their degeneracies. `_tb.dat` also has the cell and the Cartesian centres."""

    functions: int
    elements: dict[Element, complex]
    cell: np.ndarray | None = None
    centres: np.ndarray | None = None


def partner(element: Element) -> Element:
    """The element that is the complex conjugate of this one in a Hermitian matrix."""
    x, y, z, m, n = element
    return (-x, -y, -z, n, m)


def shown(element: Element) -> str:
    *vector, m, n = element
    if m == n == 0:
        return f"R = {tuple(vector)}"
    return f"R = {tuple(vector)} between functions {m + 1} and {n + 1}"


def numbers(line: str) -> list[float]:
    """The numbers of a line, with Fortran's D exponents and its fields that touch."""
    words = re.sub(r"(?<=\d)-(?=\d)", " -", re.split(r"[#!]", line)[0]).lower().replace("d", "e").split()
    found = [float(word) for word in words]
    if "_" in "".join(words) or not all(abs(x) < 1e100 for x in found):
        raise ValueError(line)
    return found


def text_lines(path: Path, what: str) -> list[str]:
    return plain(read_text(path, what, MAX_BYTES).content).split("\n")


def number_lines(path: Path, lines: list[str]) -> Iterator[Line]:
    """The numbered lines that hold numbers. The text before them is the header."""
    started = False
    for number, line in enumerate(lines, 1):
        try:
            values = numbers(line)
        except ValueError:
            if started:
                hint = "; numbers have a decimal point, and spaces between them" if re.search("[,;]", line) else ""
                raise InputError(f"{path}, line {number}: cannot read {line.strip()[:80]!r} as numbers{hint}") from None
            continue
        if values:
            started = True
            yield number, values


def _header(path: Path, lines: Iterator[Line]) -> tuple[np.ndarray | None, int, list[int]]:
    """The cell if there is one, the number of functions, and the degeneracies."""
    head: list[list[float]] = []
    while [len(values) for values in head[-2:]] != [1, 1]:
        if len(head) > 6 or (line := next(lines, None)) is None:
            raise InputError(
                f"{path} is not a Wannier90 _hr.dat or _tb.dat file: it lacks the numbers of functions and of vectors"
            )
        head.append(line[1])
    cell = np.array(head[-5:-2]) if [len(values) for values in head[-5:-2]] == [3, 3, 3] else None
    functions = whole(f"{path}: the number of Wannier functions", head[-2][0], 1, 10**6)
    if functions > 2 * MAX_CELL_SITES:
        raise InputError(
            f"{path} has {functions} Wannier functions; cutflow takes one orbital on each of at most "
            f"{MAX_CELL_SITES} sites, so project on the bands at the Fermi level"
        )
    count = whole(f"{path}: the number of vectors", head[-1][0], 1, 10**7)
    degeneracies: list[int] = []
    while len(degeneracies) < count and (line := next(lines, None)):
        what = f"{path}, line {line[0]}: each of the {count} degeneracies"
        degeneracies += [whole(what, value, 1, 10**6) for value in line[1]]
    if len(degeneracies) != count:
        raise InputError(f"{path} announces {count} vectors, but has {len(degeneracies)} degeneracies")
    return cell, functions, degeneracies


def _tb_rows(path: Path, lines: Iterator[Line], centres: dict[int, list[float]]) -> Iterator[Line]:
    """The Hamiltonian of a `_tb.dat` as the rows of a `_hr.dat`. The `centres` are filled in on the way."""
    vector: list[float] = []
    for number, values in lines:
        if len(values) == 3:
            vector = values
        elif vector and len(values) == 4:
            yield number, vector + values
        elif not vector or len(values) != 8:
            raise InputError(f"{path}, line {number}: expected 'R1 R2 R3', 'm n Re Im' or a row of positions")
        elif not any(vector) and values[0] == values[1]:
            centres[int(values[0]) - 1] = values[2::2]


def _rows(path: Path, lines: Iterator[Line], functions: int) -> dict[Element, complex]:
    found: dict[Element, complex] = {}
    for number, values in lines:
        if len(values) != 7 or any(x % 1 for x in values[:5]) or not all(1 <= m <= functions for m in values[3:5]):
            raise InputError(f"{path}, line {number}: expected 'R1 R2 R3 m n Re Im', with m and n up to {functions}")
        x, y, z, m, n = map(int, values[:5])
        element, value = (x, y, z, m - 1, n - 1), complex(values[5], values[6])
        if element in found:
            if found[element] != value:
                raise InputError(f"{path}, line {number}: {shown(element)} comes twice, with different values")
            log.warning("%s, line %d: %s comes twice, and is counted once", path.name, number, shown(element))
        found[element] = value
    return found


def _weighted(
    path: Path, rows: dict[Element, complex], functions: int, degeneracies: list[int]
) -> dict[Element, complex]:
    """The rows divided by their degeneracies. Rows that are zero may be left out, if that leaves no doubt."""
    vectors = list(dict.fromkeys(element[:3] for element in rows))
    counts = f"{path} announces {len(degeneracies)} vectors, but has {len(vectors)}"
    all_single = set(degeneracies) == {1}  # Then H-wave allows any number of vectors.
    if (len(vectors) > len(degeneracies) and not all_single) or not rows:
        raise InputError(counts)
    if len(rows) < len(degeneracies) * functions**2:
        if lone := next((element for element, value in rows.items() if value and partner(element) not in rows), None):
            raise InputError(f"{counts}, and no row for {shown(partner(lone))}: it is cut off, or not Hermitian")
        if len(vectors) < len(degeneracies) and len(set(degeneracies)) > 1:
            raise InputError(f"{counts}, so that its degeneracies cannot be matched to them")
    weight = dict(zip(vectors, degeneracies, strict=False))
    return {element: value / weight.get(element[:3], 1) for element, value in rows.items()}


def read_matrix(path: Path, *, spinors: bool = False) -> MatrixFile:
    """The content of a file in either layout. With `spinors` its header may count the sites, as H-wave allows."""
    lines = number_lines(path, text_lines(path, "Wannier90 file"))
    cell, functions, degeneracies = _header(path, lines)
    first = list(islice(lines, 1))
    centres: dict[int, list[float]] = {}
    rows: Iterator[Line] = chain(first, lines)
    if first and len(first[0][1]) == 3 and cell is not None:
        rows = _tb_rows(path, rows, centres)
    else:
        cell = None
    values = _rows(path, rows, 2 * functions if spinors else functions)
    if any(max(element[3:]) >= functions for element in values):
        functions *= 2
    elements = _weighted(path, values, functions, degeneracies)
    complete = sorted(centres) == list(range(functions))
    return MatrixFile(functions, elements, cell, np.array([centres[m] for m in range(functions)]) if complete else None)


def shifted(path: Path, elements: dict[Element, complex]) -> dict[Element, complex]:
    """Each element shared out among the vectors R + T that `_wsvec.dat` lists for it, which are the shortest."""
    text = text_lines(path, "file of Wigner-Seitz vectors")
    if "write_ndegen_applied=.true." in text[0].lower():
        return elements
    lines, waiting = number_lines(path, text), dict(elements)
    found: dict[Element, complex] = defaultdict(complex)
    for number, values in lines:
        count = next(lines, (0, []))[1]
        valid = len(values) == 5 and len(count) == 1 and 1 <= count[0] <= 1000
        shifts = [shift for _, shift in islice(lines, int(count[0]))] if valid else []
        if (
            not valid
            or [len(shift) for shift in shifts] != [3] * int(count[0])
            or any(x % 1 for x in chain(values, count, *shifts))
        ):
            raise InputError(f"{path}, line {number}: expected 'R1 R2 R3 m n', a count, and that many 'T1 T2 T3'")
        x, y, z, m, n = map(int, values)
        value = waiting.pop((x, y, z, m - 1, n - 1), 0)
        for dx, dy, dz in shifts:
            found[x + int(dx), y + int(dy), z + int(dz), m - 1, n - 1] += value / len(shifts)
    if missing := next((element for element, value in waiting.items() if value), None):
        raise InputError(
            f"{path} lacks {shown(missing)}: it is cut off or from another run, so mend it or move it away"
        )
    return dict(found)


def hermitian(path: Path, elements: dict[Element, complex]) -> dict[Element, complex]:
    """The elements averaged with their partners, from which they may differ by rounding only."""
    between = [abs(value) for element, value in elements.items() if element != partner(element)]
    allowed = _HERMITIAN * (max(between, default=0.0) or math.inf)
    found = {}
    for element, value in elements.items():
        back = elements.get(partner(element), 0j).conjugate()
        if abs(value.real - back.real) > allowed or abs(value.imag - back.imag) > 2 * allowed:
            raise InputError(
                f"{path} is not Hermitian: the element at {shown(element)} is not the conjugate of that at −R"
            )
        found[element] = (value + back) / 2
        found[partner(element)] = found[element].conjugate()
    return found
