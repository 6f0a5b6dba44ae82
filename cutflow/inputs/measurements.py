"""Measured magnon energies: a table with the columns h, k, energy and error."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, listed, real
from cutflow.inputs.spreadsheet import Line, Table, blank, decimal_marks, find_table, read_number
from cutflow.inputs.text import plain, read_text
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.reciprocal import from_rlu, written_axes

log = logging.getLogger("cutflow")

#: The path of a table, or its columns by name.
Data = str | os.PathLike | Mapping[str, Sequence[float]]

MAX_POINTS = 20_000
_ENERGY = r"(magnon|peak|measured)?(e|en|energy|energies|energie|(h|ħ|ℏ|hbar)?(w|ω|omega))(transfer|loss)?"
_ERROR = r"err|errors?|errorbars?|sigma|σ|std|stdev|stderr|sd|unc|uncertainty|fehler|±|\+-"
#: The headings of each column, in lower case and without blanks or underscores.
_HEADINGS = {
    **{index: f"q?{index}" for index in "hkl"},
    "energy": _ENERGY,
    "error": rf"({_ENERGY})?({_ERROR})(of|in)?({_ENERGY})?",
    "difference": rf"(d|δ|∆|delta)({_ENERGY})",
    "branch": "branch",
}
#: In meV. A unit that is not here is kept as written, and cannot be converted.
_ENERGY_UNITS = {"mev": 1.0, "ev": 1e3, "μev": 1e-3, "uev": 1e-3, "thz": 4.135667696, "cm-1": 0.1239841984}
#: In reciprocal lattice units.
_MOMENTUM_UNITS = {"": 1.0, "rlu": 1.0, "2π/[abc]": 1.0, "2π": 1.0, "π/[abc]": 0.5, "π": 0.5}


class Measurements(NamedTuple):
    """`k` is Cartesian, in units of π. `errors` and `branches` are None if the table has none."""

    k: np.ndarray
    energies: np.ndarray
    errors: np.ndarray | None
    branches: np.ndarray | None
    unit: str


class _Column(NamedTuple):
    place: int
    heading: str
    unit: str


def _named(heading: str) -> tuple[str | None, str]:
    """The role of a column and its unit, from a heading such as "E (meV)", "E/meV" or "energy_meV"."""
    splits = [(heading, "")]
    for pattern in (
        r"(.+?)\s*[(\[{](.*)[)\]}]",
        r"(.+?)\s*(?:/|,| in )\s*(.+)",
        r"(?i)(.+)[ _]([mμµu]?ev|thz|r\.?l\.?u\.?)",
    ):
        if found := re.fullmatch(pattern, heading):
            splits.append((found[1], found[2].strip()))
    for name, unit in splits:
        name = re.sub(r"[\s_.*]|(?<!\+)-|(?<=\+)/", "", name.lower())
        for role, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, name):
                return role, unit
    return None, ""


def _header_score(cells: list[str]) -> int:
    """How well a line would do as the header: by its known headings, and then by having few others."""
    roles = [_named(cell)[0] for cell in cells[:200] if cell]
    known = set(roles) - {None}
    return 1000 * len(known) - roles.count(None) if len(known) > 1 or known == {"energy"} else 0


def _columns(header: Line, units: list[str]) -> dict[str, _Column]:
    found: dict[str, _Column] = {}
    for place, heading in enumerate(header.cells):
        role, unit = _named(heading)
        if role in found:
            raise InputError(f"the columns {found[role].heading!r} and {heading!r} could both be the {role}; keep one")
        if role:
            found[role] = _Column(place, heading, unit or "".join(units[place : place + 1]).strip("()[]"))
    # dE is the error beside an energy, and the energy transfer without one.
    if difference := found.pop("difference", None):
        found.setdefault("error" if "energy" in found else "energy", difference)
    return found


def _momentum_scale(column: _Column) -> float:
    unit = re.sub(r"[\s.*]|^in|units? ?of", "", column.unit.lower()).replace("pi", "π")
    for pattern, scale in _MOMENTUM_UNITS.items():
        if re.fullmatch(pattern, unit):
            return scale
    raise InputError(f"the column {column.heading!r} is in {column.unit}; give momenta in reciprocal lattice units")


def _error_scale(error: _Column, energy: _Column) -> float:
    """The error's unit in that of the energy."""
    own, wanted = (re.sub(r"[\s^]", "", column.unit.lower()).replace("µ", "μ") for column in (error, energy))
    if own in ("", wanted):
        return 1.0
    if own not in _ENERGY_UNITS or wanted not in _ENERGY_UNITS:
        raise InputError(
            f"the error is in {error.unit}, and the energy in {energy.unit or 'no stated unit'}; give both in one unit"
        )
    return _ENERGY_UNITS[own] / _ENERGY_UNITS[wanted]


def _is_text(line: Line) -> bool:
    """Whether no cell of a line starts like a number."""
    return not any(re.match(r"[+-]?[.,]?\d(?!/[^\d\s]|π|pi)", cell) for cell in line.cells)


def _with_error(cell: str, marks: set[str]) -> tuple[float, float | None]:
    """An energy, and its error if it is written like 312 ± 5 or 312.4(12)."""
    if found := re.fullmatch(r"(.+?)\s*(?:±|\+/?-)\s*(.+)", cell):
        return read_number(found[1], marks), read_number(found[2], marks)
    if found := re.fullmatch(r"(\d+(?:[.,](\d+))?)\((\d+)\)", cell):
        return read_number(found[1], marks), int(found[3]) / 10 ** len(found[2] or "")
    return read_number(cell, marks), None


def _point(cells: dict[str, str], marks: set[str]) -> dict[str, float]:
    point = {}
    for role, cell in cells.items():
        if blank(cell):
            raise InputError(f"the {role} is missing; fill it in, or remove the line")
        if role != "energy":
            point[role] = read_number(cell, marks)
    point["energy"], error = _with_error(cells["energy"], marks)
    if error is not None and point.setdefault("error", error) != error:
        raise InputError("the energy comes with an error, and the error column has another")
    return point


def _lines_with_data(table: Table, columns: dict[str, _Column]) -> dict[int, dict[str, str]]:
    """By line number, the cell of each role."""
    width = max(place for place, cell in enumerate(table.header.cells) if cell) + 1
    found, skipped = {}, []
    for line in table.lines:
        cells = line.cells + [""] * (width - len(line.cells))
        if _is_text(line):
            skipped += [line.number] * (line.cells != table.header.cells)
        elif any(cells[width:]) or (len(line.cells) < width and table.separator in " ,"):
            hint = "; with decimal commas, separate the columns by semicolons or tabs" * (table.separator == ",")
            count = len(line.cells)
            raise InputError(f"line {line.number} has {count} cells, and the header {width}{hint * (count > width)}")
        elif blank(cells[columns["energy"].place]):
            skipped.append(line.number)
        else:
            found[line.number] = {role: cells[column.place] for role, column in columns.items()}
    if skipped:
        log.warning(
            "left out, for want of an energy: line %s", ", ".join(map(str, skipped[:10])) + " …" * (len(skipped) > 10)
        )
    return found


def _read_table(content: str, indices: list[str]) -> tuple[dict[str, np.ndarray], str]:
    """The columns by role, in reciprocal lattice units and the energy's unit; and that unit."""
    wanted = f"{', '.join(indices)}, energy and, if known, error"
    if (table := find_table(content, _header_score)) is None:
        raise InputError(f"no line names the columns; add a header with {wanted}")
    units: list[str] = []
    if table.lines and _is_text(table.lines[0]) and len(table.lines[0].cells) == len(table.header.cells):
        units = [cell * (_named(cell)[0] != "energy" and not blank(cell)) for cell in table.lines.pop(0).cells]
    columns = _columns(table.header, units)
    if missing := [role for role in (*indices, "energy") if role not in columns]:
        headings = ", ".join(map(repr, filter(None, table.header.cells)))[:200]
        raise InputError(
            f"there is no column {missing[0]} among {headings} (line {table.header.number}); "
            f"it needs {wanted}, with momenta in reciprocal lattice units"
        )
    columns = {role: column for role, column in columns.items() if role in indices or role not in ("h", "k", "l")}
    lines = _lines_with_data(table, columns)
    for role in ("error", "branch"):
        if role in columns and all(blank(cells[role]) for cells in lines.values()):
            lines = {number: {key: cells[key] for key in cells if key != role} for number, cells in lines.items()}
    marks = decimal_marks(cell for cells in lines.values() for cell in cells.values())
    points = []
    for number, cells in lines.items():
        try:
            points.append(_point(cells, marks))
            if points[-1].keys() != points[0].keys():
                raise InputError("some energies have an error and some have none")
            if not points[-1].get("error", 1) > 0:
                raise InputError(f"the error must be positive, not {points[-1]['error']:g}")
        except InputError as error:
            raise InputError(f"line {number}: {error}") from error
    if not points:
        raise InputError("there are no points under the header")
    values = {role: np.array([point[role] for point in points]) for role in points[0]}
    for index in indices:
        values[index] *= _momentum_scale(columns[index])
    if "error" in columns and "error" in values:
        values["error"] *= _error_scale(columns["error"], columns["energy"])
    return values, columns["energy"].unit


def _given_columns(data: Mapping[str, Sequence[float]], indices: list[str]) -> dict[str, np.ndarray]:
    if not {*indices, "energy"} <= data.keys() <= {"h", "k", "l", "energy", "error", "branch"}:
        raise InputError(f"the data need the keys {', '.join(indices)} and energy, and may have error and branch")
    values = {key: np.array([real(key, x) for x in listed(key, data[key])]) for key in data}
    if len({len(column) for column in values.values()}) > 1 or not len(values["energy"]):
        raise InputError("the columns of the data must be of one length, and not empty")
    if not (values.get("error", np.ones(1)) > 0).all():
        raise InputError("every error must be positive")
    return values


def read_measurements(lattice: Lattice, data: Data) -> Measurements:
    """Points from a file or from columns. See docs/magnons.md for the forms that a file may take."""
    indices = ["hkl"[axis] for axis in np.flatnonzero(written_axes(lattice).any(axis=0))]
    if isinstance(data, Mapping):
        values, unit = _given_columns(data, indices), ""
    elif isinstance(data, str | os.PathLike):
        content = plain(read_text(Path(data).expanduser(), "data file", 1 << 24).content)
        try:
            values, unit = _read_table(content, indices)
        except InputError as error:
            raise InputError(f"{data}: {error}") from error
    else:
        raise InputError(f"the data must be the path of a table, or a dict of its columns, not {type(data).__name__}")
    energies, branches = values["energy"], values.get("branch")
    if len(energies) > MAX_POINTS:
        raise InputError(f"there are {len(energies):,} points; the limit is {MAX_POINTS:,}")
    if branches is not None and ((branches % 1 != 0) | (branches < 0) | (branches > 1e3)).any():
        raise InputError("a branch is a whole number, counted from 0 in the order of rising energy")
    hkl = np.stack([values.get(index, 0 * energies) for index in "hkl"], axis=1)
    return Measurements(
        from_rlu(lattice, hkl), energies, values.get("error"), None if branches is None else branches.astype(int), unit
    )
