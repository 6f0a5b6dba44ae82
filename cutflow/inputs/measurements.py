"""Measured magnon energies: a table of momenta, energies and their errors."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, listed, real
from cutflow.inputs.data_columns import (
    CARTESIAN,
    RLU,
    Choice,
    Column,
    Columns,
    DataLayout,
    Mode,
    find_layout,
    is_energy,
    read_choice,
)
from cutflow.inputs.spreadsheet import TableLine, TextTable, blank, decimal_marks, find_numbers, find_table, read_number
from cutflow.inputs.text import plain, read_text
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.reciprocal import from_rlu, hexagonal_angle, rlu_axes
from cutflow.model.formula import real_number

log = logging.getLogger("cutflow")

#: The path of a table, or its columns by name.
Data = str | os.PathLike | Mapping[str, Sequence[float]]

MAX_POINTS = 20_000
#: In meV. A unit that is not here is kept as written, and cannot be converted.
_ENERGY_UNITS = {"mev": 1.0, "ev": 1e3, "μev": 1e-3, "uev": 1e-3, "thz": 4.135667696, "cm-1": 0.1239841984}
#: In reciprocal lattice units.
_MOMENTUM_UNITS = {"": 1.0, "rlu": 1.0, "2π/[abc]": 1.0, "2π": 1.0, "π/[abc]": 0.5, "π": 0.5}


class Measurements(NamedTuple):
    """`k` is Cartesian, in units of π. `errors` and `branches` are None if the table has none.

    `cell` is the one that the table's (h, k, l) refer to, if that is not the model's.
    """

    k: np.ndarray
    energies: np.ndarray
    errors: np.ndarray | None
    branches: np.ndarray | None
    unit: str
    cell: np.ndarray | None = None


class _Points(NamedTuple):
    """The numbers of a table by role, and the energy's unit. `own` says that `cutflow magnons` wrote it."""

    values: dict[str, np.ndarray]
    unit: str = ""
    own: bool = False


def _momentum_scale(name: str, column: Column) -> float:
    """A column's unit in r.l.u., or for a Cartesian component in units of π."""
    unit = re.sub(r"[\s.*]|^in|units? ?of", "", column.unit.lower()).replace("pi", "π")
    if name in CARTESIAN:
        if not re.fullmatch("(π(/[abc])?)?", unit):
            raise InputError(f"the column {column.heading!r} is in {column.unit}; {name} must be in units of π")
        return 1.0
    for pattern, scale in _MOMENTUM_UNITS.items():
        if re.fullmatch(pattern, unit):
            return scale
    raise InputError(f"the column {column.heading!r} is in {column.unit}; give momenta in reciprocal lattice units")


def _energy_scale(column: Column, energy: Column) -> float:
    """The unit of an error, or of a further mode, in that of the energy."""
    own, wanted = (re.sub(r"[\s^]", "", each.unit.lower()).replace("µ", "μ") for each in (column, energy))
    if own in ("", wanted):
        return 1.0
    if own not in _ENERGY_UNITS or wanted not in _ENERGY_UNITS:
        raise InputError(
            f"the column {column.heading!r} is in {column.unit}, and the energy in {energy.unit or 'no stated unit'}; "
            "give both in one unit"
        )
    return _ENERGY_UNITS[own] / _ENERGY_UNITS[wanted]


def _is_text(line: TableLine) -> bool:
    """Whether no cell of a line starts like a number."""
    return not any(re.match(r"[+-]?[.,]?\d(?!/[^\d\s]|π|pi)", cell) for cell in line.cells)


def _with_error(cell: str, marks: set[str]) -> tuple[float, float | None]:
    """An energy, and its error if it is written like 312 ± 5 or 312.4(12)."""
    if found := re.fullmatch(r"(.+?)\s*(?:±|\+/?-)\s*(.+)", cell):
        return read_number(found[1], marks), read_number(found[2], marks)
    if found := re.fullmatch(r"(\d+(?:[.,](\d+))?)\((\d+)\)", cell):
        return read_number(found[1], marks), int(found[3]) / 10 ** len(found[2] or "")
    return read_number(cell, marks), None


def _places(column: Column) -> list[int]:
    """The columns of the table that go into this one."""
    if column.place is not None:
        return [column.place]
    return [int(number) - 1 for number in re.findall(r"\bc(\d+)\b", column.formula)]


def _columns(layout: DataLayout) -> list[Column]:
    of_modes = [column for mode in layout.modes for column in (mode.energy, *mode.errors)]
    return [*layout.momentum.values(), *of_modes, *filter(None, [layout.branch])]


class _DataRow:
    """The cells of one line, in a table that uses the decimal `marks`."""

    def __init__(self, cells: list[str], marks: set[str]) -> None:
        self._cells, self._marks = cells, marks

    def is_blank(self, column: Column) -> bool:
        return any(blank(self._cells[place]) for place in _places(column))

    def number(self, role: str, column: Column) -> float:
        if self.is_blank(column):
            raise InputError(f"the {role} is missing; fill it in, or remove the line")
        if column.place is not None:
            return read_number(self._cells[column.place], self._marks)
        known = {f"c{place + 1}": read_number(self._cells[place], self._marks) for place in _places(column)}
        return real_number(f"the {role}", column.formula, known)

    def energy(self, mode: Mode) -> tuple[float, float | None]:
        """A mode's energy and error, in the unit of its energy. Of a lower and an upper error, the mean is taken."""
        if mode.energy.place is None:
            energy, error = self.number("energy", mode.energy), None
        else:
            energy, error = _with_error(self._cells[mode.energy.place], self._marks)
        errors = [self.number("error", column) * _energy_scale(column, mode.energy) for column in mode.errors]
        if not errors:
            return energy, error
        stated = errors[0] if len(errors) == 1 else (abs(errors[0]) + abs(errors[1])) / 2
        if error not in (None, stated):
            raise InputError("the energy comes with an error, and the error column has another")
        return energy, stated

    def has(self, mode: Mode, *, several: bool) -> bool:
        """Whether the mode was seen. A table of several modes, like SpinW's, fills the gaps with zeros."""
        if self.is_blank(mode.energy):
            return False
        if mode.intensity:
            return bool(self.number("intensity", mode.intensity) and self.energy(mode)[0])
        return not several or any(self.energy(mode))

    def points(self, layout: DataLayout) -> list[dict[str, float]]:
        """For each mode that was seen, its numbers by role."""
        found = []
        for mode in layout.modes:
            if not self.has(mode, several=len(layout.modes) > 1):
                continue
            point = {
                name: self.number(name, each) * _momentum_scale(name, each) for name, each in layout.momentum.items()
            }
            scale = _energy_scale(mode.energy, layout.modes[0].energy)
            energy, error = self.energy(mode)
            point["energy"] = scale * energy
            if error is not None:
                point["error"] = scale * error
            if layout.branch:
                point["branch"] = self.number("branch", layout.branch)
            found.append(point)
        return found


def _lines_of_numbers(table: TextTable) -> tuple[list[TableLine], list[int]]:
    """The lines with data, filled up to the header's width; and the numbers of the lines of text among them."""
    width = max(place for place, cell in enumerate(table.header.cells) if cell) + 1
    lines, texts = [], []
    for line in table.lines:
        count = len(line.cells)
        if re.match(r"\[[^\]]*[A-Za-z]", line.cells[0]):
            log.warning("the tags of polarised scans, such as [Mxx], are not used: all modes are fitted together")
        elif _is_text(line):
            if line.cells != table.header.cells:
                texts.append(line.number)
        elif any(line.cells[width:]) or (count < width and table.separator in " ,"):
            message = f"line {line.number} has {count} cells, and the header {width}"
            if count > width and table.separator == ",":
                message += "; with decimal commas, separate the columns by semicolons or tabs"
            raise InputError(message)
        else:
            lines.append(TableLine(line.number, line.cells + [""] * (len(table.header.cells) - count)))
    return lines, texts


def _without_empty_columns(layout: DataLayout, lines: list[TableLine]) -> DataLayout:
    """The layout without errors or branches that no line fills in. SpinW's files have 0 for an unknown error."""

    def filled(column: Column, *, zeros_count: bool = True) -> bool:
        cells = [line.cells[place] for line in lines for place in _places(column)]
        empty = [blank(cell) or (not zeros_count and re.fullmatch("[0.,]+", cell)) for cell in cells]
        return not cells or not all(empty)

    modes = layout.modes
    if not any(filled(column, zeros_count=not mode.intensity) for mode in modes for column in mode.errors):
        modes = [mode._replace(errors=()) for mode in modes]
    return DataLayout(layout.momentum, modes, layout.branch if layout.branch and filled(layout.branch) else None)


def _layout(table: TextTable, choice: Choice, lattice: Lattice, cell: np.ndarray | None) -> DataLayout:
    """The columns that this lattice needs. A row of units under the header is taken off the table."""
    header, units = table.header.cells, []
    if table.lines and _is_text(table.lines[0]) and len(table.lines[0].cells) == len(header):
        units = ["" if is_energy(text) or blank(text) else text for text in table.lines.pop(0).cells]
    layout = find_layout(header, units, choice)
    if layout.momentum.keys() & set(CARTESIAN):
        needed = [CARTESIAN[axis] for axis in np.flatnonzero(np.array(lattice.vectors).any(axis=0))]
    else:
        needed = _indices(lattice, cell)
    missing = [name for name in needed if name not in layout.momentum] + ([] if layout.modes else ["energy"])
    if missing:
        headings = ", ".join(map(repr, filter(None, header)))[:300]
        raise InputError(
            f"there is no column {missing[0]} among {headings}; it needs {', '.join(needed)}, energy and, if known, "
            f"error. Name it by its heading or number, like --columns {missing[0]}=3"
        )
    layout = layout._replace(momentum={name: layout.momentum[name] for name in needed})
    for column in _columns(layout):
        if not all(0 <= place < len(header) for place in _places(column)):
            raise InputError(f"{column.formula!r} names a column that is not there; they go from c1 to c{len(header)}")
    return layout


def _tell_columns(header: list[str], layout: DataLayout) -> None:
    """Say what was taken for the energy and its error, if the table leaves any choice."""
    used = {place for column in _columns(layout) for place in _places(column)}
    unused = [repr(heading) for place, heading in enumerate(header) if heading and place not in used]
    modes = []
    for mode in layout.modes:
        errors = " and ".join(repr(column.heading) for column in mode.errors)
        mean = "the mean of " if len(mode.errors) > 1 else ""
        modes.append(repr(mode.energy.heading) + (f" ± {mean}{errors}" if errors else ""))
    if unused or len(layout.modes) > 1 or len(layout.modes[0].errors) > 1:
        log.info("the energies are %s%s", ", ".join(modes), f"; not used: {', '.join(unused)}" if unused else "")


def _read_table(content: str, choice: Choice, lattice: Lattice, cell: np.ndarray | None) -> _Points:
    table = find_table(content, choice.header_score) if choice.needs_header else None
    if table is None and choice != Choice():
        table = find_numbers(content)
    if table is None:
        wanted = ",".join([*_indices(lattice, cell), "energy", "error"])
        raise InputError(
            f"no line names the columns; add a header, or give them in order, like --columns {wanted}, "
            "with - for one to skip"
        )
    layout = _layout(table, choice, lattice, cell)
    lines, skipped = _lines_of_numbers(table)
    layout = _without_empty_columns(layout, lines)
    places = [place for column in _columns(layout) for place in _places(column)]
    marks = decimal_marks(line.cells[place] for line in lines for place in places)
    points: list[dict[str, float]] = []
    for line in lines:
        try:
            found = _DataRow(line.cells, marks).points(layout)
            points += found
            for point in found:
                if point.keys() != points[0].keys():
                    raise InputError("some energies have an error and some have none")
                if not point.get("error", 1) > 0:
                    raise InputError(f"the error must be positive, not {point['error']:g}")
        except InputError as error:
            raise InputError(f"line {line.number}: {error}") from error
        if not found:
            skipped.append(line.number)
    if not points:
        raise InputError("there are no points under the header")
    if skipped:
        numbers = [*map(str, sorted(skipped)[:10]), *(["…"] if len(skipped) > 10 else [])]
        log.warning("left out, for want of an energy: line %s", ", ".join(numbers))
    own = {"scheme", "kx", "h", "energy"} <= set(table.header.cells)
    if not own:
        _tell_columns(table.header.cells, layout)
    values = {role: np.array([point[role] for point in points]) for role in points[0]}
    return _Points(values, layout.modes[0].energy.unit, own)


def _indices(lattice: Lattice, cell: np.ndarray | None) -> list[str]:
    """Those of h, k and l that matter on this lattice."""
    return [RLU[axis] for axis in np.flatnonzero(rlu_axes(lattice, cell).any(axis=0))]


def _given_columns(data: Mapping[str, Sequence[float]], indices: list[str]) -> dict[str, np.ndarray]:
    if not {*indices, "energy"} <= data.keys() <= {"h", "k", "l", "energy", "error", "branch"}:
        raise InputError(f"the data need the keys {', '.join(indices)} and energy, and may have error and branch")
    values = {key: np.array([real(key, x) for x in listed(key, data[key])]) for key in data}
    if len({len(column) for column in values.values()}) > 1 or not len(values["energy"]):
        raise InputError("the columns of the data must be of one length, and not empty")
    if not (values.get("error", np.ones(1)) > 0).all():
        raise InputError("every error must be positive")
    return values


def read_measurements(
    lattice: Lattice, data: Data, columns: Columns | None = None, cell: np.ndarray | None = None
) -> Measurements:
    """Points from a file or from columns. See docs/magnons.md for the forms that a file may take."""
    if isinstance(data, Mapping):
        if columns is not None:
            raise InputError("`columns` is for a file; the keys of a dict already name its columns")
        values, unit, own = _Points(_given_columns(data, _indices(lattice, cell)))
    elif isinstance(data, str | os.PathLike):
        choice = read_choice(columns)
        content = plain(read_text(Path(data).expanduser(), "data file", 1 << 24).content)
        try:
            values, unit, own = _read_table(content, choice, lattice, cell)
        except InputError as error:
            raise InputError(f"{data}: {error}") from error
    else:
        raise InputError(f"the data must be the path of a table, or a dict of its columns, not {type(data).__name__}")
    energies, branches = values["energy"], values.get("branch")
    if len(energies) > MAX_POINTS:
        raise InputError(f"there are {len(energies):,} points; the limit is {MAX_POINTS:,}")
    if branches is not None and ((branches % 1 != 0) | (branches < 0) | (branches > 1e3)).any():
        raise InputError("a branch is a whole number, counted from 0 in the order of rising energy")
    if values.keys() & set(CARTESIAN):
        k = np.stack([values.get(name, 0 * energies) for name in CARTESIAN[: lattice.coordinates]], axis=1)
    else:
        k = from_rlu(lattice, np.stack([values.get(name, 0 * energies) for name in RLU], axis=1), cell)
        if cell is None and not own and hexagonal_angle(lattice) == 60:
            log.warning(
                "(h, k) are read in the model's cell, whose vectors enclose 60°, so that K is (2/3, 1/3). Measurements "
                "usually come in the cell of 120°, where K is (1/3, 1/3): then give --cell 120, and else --cell 60"
            )
    return Measurements(
        k, energies, values.get("error"), None if branches is None else branches.astype(int), unit, cell
    )
