"""The cell and the centres of the Wannier functions, from the files that lie beside the hoppings."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cutflow.errors import InputError, listed, real
from cutflow.inputs.wannier.companions import Companions
from cutflow.inputs.wannier.matrix_file import MatrixFile, number_lines, numbers, text_lines

#: In ångström (CODATA 2018).
BOHR = 0.529177210903


@dataclass
class Crystal:
    """What is known of the geometry. Vectors and centres are Cartesian rows with three entries."""

    cell: np.ndarray | None = None
    centres: np.ndarray | None = None
    #: Whether the centres were moved into the home cell, away from the cells that R counts from; None if unknown.
    translated: bool | None = False
    #: Where the centres come from, and the names of all files that gave something.
    centres_from: str = "the config"
    files: list[str] = field(default_factory=list)
    #: Why a file that should have given the centres did not.
    problem: str = ""


@dataclass
class Wannier90Input:
    """The settings of a `.win` that matter here."""

    cell: np.ndarray | None = None
    spinors: bool = False
    translate_home_cell: bool | None = None
    #: The number of points that the starting projections sit on, if they tell.
    projection_sites: int | None = None


def _triple(path: Path, line: str) -> list[float]:
    try:
        if len(values := numbers(re.sub(r",(?=\s|[-+]?\d*\.)", " ", line))) == 3:
            return values
    except ValueError:
        pass
    raise InputError(f"{path}: cannot read {line.strip()[:80]!r} as three coordinates")


def _block(text: str, name: str) -> tuple[list[str], float]:
    """The lines between `begin name` and `end name`, and their unit of length in ångström."""
    found = re.search(rf"(?ms)^begin[\s=:]*{name}(.*?)^end[\s=:]*{name}", text)
    lines = [line for line in found[1].split("\n") if line] if found else []
    unit = lines.pop(0) if lines and re.fullmatch(r"(ang|bohr)\w*", lines[0]) else "ang"
    return lines, BOHR if unit.startswith("bohr") else 1.0


def _projection_sites(text: str) -> int | None:
    """A projection starts with the label of some atoms, or with one position: "Cu:d" or "f=0,0,0:s"."""
    atoms = Counter(line.split()[0] for name in ("atoms_frac", "atoms_cart") for line in _block(text, name)[0])
    places = {line.split(":")[0].replace(" ", "") for line in _block(text, "projections")[0]}
    counts = [1 if "=" in place else atoms[place] for place in places]
    return sum(counts) if counts and all(counts) else None


def read_win(path: Path | None) -> Wannier90Input:
    if path is None:
        return Wannier90Input()
    text = "\n".join(re.split(r"[#!]", line)[0].strip().lower() for line in text_lines(path, "Wannier90 input"))

    def is_true(keyword: str) -> bool:
        return re.search(rf"(?m)^{keyword}[\s=:]+\.?t", text) is not None

    cell = None
    if re.search(r"(?m)^begin[\s=:]*unit_cell_cart", text):
        lines, unit = _block(text, "unit_cell_cart")
        if len(lines) != 3:
            raise InputError(f"{path}: unit_cell_cart must hold three vectors, after 'ang' or 'bohr' if any, and end")
        cell = unit * np.array([_triple(path, line) for line in lines])
    return Wannier90Input(cell, is_true("spinors"), is_true("translate_home_cell"), _projection_sites(text))


def _read_xyz(path: Path) -> np.ndarray:
    """The rows whose symbol is X, in ångström."""
    rows = [line.split(maxsplit=1) for line in text_lines(path, "file of centres")]
    return np.array([_triple(path, row[1]) for row in rows if len(row) == 2 and row[0] in "Xx"])


def _read_geom(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the centres, from three vectors, the number of functions, and centres in units of the vectors."""
    rows = [values for _, values in number_lines(path, text_lines(path, "geometry file"))]
    if len(rows) < 5 or rows[3] != [len(rows) - 4] or any(len(row) != 3 for row in rows[:3] + rows[4:]):
        raise InputError(f"{path} must hold three vectors, the number of Wannier functions, and a centre for each")
    cell = np.array(rows[:3])
    return cell, np.array(rows[4:]) @ cell


def _read_wout(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The cell, and the centres of the last "Final State". Wannier90 never translates these."""
    text = "\n".join(text_lines(path, "Wannier90 output")).lower()
    cells = re.findall(r"lattice vectors \((ang|bohr)\)\s+a_1(.*)\s+a_2(.*)\s+a_3(.*)", text)
    if not cells:
        raise InputError(f"{path} has no lattice vectors")
    unit_name, *vectors = cells[-1]
    unit = BOHR if unit_name == "bohr" else 1.0
    cell = unit * np.array([_triple(path, line) for line in vectors])
    final_states = re.findall(r"final state((?:\s+wf centre and spread.*)+)", text)
    if not final_states:
        return cell, None
    return cell, unit * np.array([_triple(path, line) for line in re.findall(r"\((.*)\)", final_states[-1])])


def _given(what: str, rows: object) -> np.ndarray | None:
    if rows is None:
        return None
    points = [
        [real(f"a coordinate in {what}", x) for x in listed(f"each of {what}", row)] for row in listed(what, rows)
    ]
    if not points or any(not 1 <= len(point) <= 3 for point in points):
        raise InputError(f"{what} must be lists of one to three Cartesian coordinates")
    return np.array([point + [0.0] * (3 - len(point)) for point in points])


def _take(
    crystal: Crystal, file: Path, cell: np.ndarray | None, centres: np.ndarray | None, translated: bool | None
) -> None:
    """Fill in what `crystal` still lacks."""
    takes_cell = crystal.cell is None and cell is not None
    takes_centres = crystal.centres is None and centres is not None
    if takes_cell:
        crystal.cell = cell
    if takes_centres:
        crystal.centres, crystal.translated, crystal.centres_from = centres, translated, file.name
    if takes_cell or takes_centres:
        crystal.files.append(file.name)


def _take_wout(crystal: Crystal, file: Path, functions: int) -> None:
    """A `.wout` is a log, and may be cut off or left from another run. That is no reason to refuse the hoppings."""
    try:
        cell, centres = _read_wout(file)
    except InputError as error:
        crystal.problem = f"ignored {file.name}: {error}"
        return
    other_cell = crystal.cell is not None and not np.allclose(cell, crystal.cell, atol=1e-3)
    if other_cell or (centres is not None and len(centres) != functions):
        crystal.problem = f"ignored {file.name}, whose cell or number of functions is that of another run"
        return
    if centres is None and functions > 1:
        crystal.problem = f"{file.name} has no final state, so its centres are ignored"
    if centres is not None and crystal.translated is not False:
        crystal.centres = None
    _take(crystal, file, cell, centres, translated=False)


def read_crystal(
    run: Companions, matrix: MatrixFile, win: Wannier90Input, cell: object, centres: object, notes: list[str]
) -> Crystal:
    """Cell and centres as given; else from `_tb.dat`, `.win`, `_centres.xyz`, `_geom.dat` or `.wout`, in that order."""
    crystal = Crystal(_given("the cell's vectors", cell), _given("the centres", centres))
    if cell is None:  # A file's centres belong to a file's cell, against which the user's may be turned or scaled.
        _take(crystal, run.path, matrix.cell, matrix.centres, translated=False)
        if file := run.files.get("win"):
            _take(crystal, file, win.cell, None, translated=False)
        if file := run.files.get("xyz"):
            _take(crystal, file, None, _read_xyz(file), win.translate_home_cell)
        if file := run.files.get("geom"):
            _take(crystal, file, *_read_geom(file), translated=None)
        needs_centres = matrix.functions > 1 and (crystal.centres is None or crystal.translated)
        if (file := run.files.get("wout")) and (crystal.cell is None or needs_centres):
            _take_wout(crystal, file, matrix.functions)
    elif unused := [run.files[kind].name for kind in ("win", "xyz", "geom", "wout") if kind in run.files]:
        crystal.problem = f"ignored the cell and centres in {', '.join(unused)}, since a lattice is given"
    if crystal.problem:
        notes.append(crystal.problem)
    if crystal.cell is not None and (len(crystal.cell) > 3 or np.linalg.matrix_rank(crystal.cell) < len(crystal.cell)):
        origin = ", ".join(crystal.files) or "the config"
        raise InputError(f"the cell of {run.path}, from {origin}, needs up to three independent vectors")
    return crystal
