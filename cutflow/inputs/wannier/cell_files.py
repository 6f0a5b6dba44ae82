"""The cell and the centres of the Wannier functions, from the files that lie beside the hoppings."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, listed, real
from cutflow.inputs.wannier.matrix_file import Matrix, number_lines, numbers, text_lines

#: In ångström (CODATA 2018).
BOHR = 0.529177210903


class Crystal(NamedTuple):
    """What is known of the geometry: Cartesian rows with three entries, or None."""

    cell: np.ndarray | None = None
    centres: np.ndarray | None = None
    spinors: bool = False
    #: The names of the files that said so.
    files: tuple[str, ...] = ()


def beside(path: Path, ending: str) -> Path | None:
    """The file of the same run with this ending. H-wave's `transfer.dat` has no seed name, and `geom.dat` neither."""
    seed = re.sub(r"(?i)_?(hr|tb|transfer)(\.\w+)?$", "", path.name)
    seed = path.stem if seed == path.name else seed
    found = path.with_name(seed + ending if seed else ending.lstrip("_"))
    return found if found.is_file() and found != path else None


def _triple(path: Path, line: str) -> list[float]:
    try:
        if len(values := numbers(re.sub(r",(?=\s|[-+]?\d*\.)", " ", line))) == 3:
            return values
    except ValueError:
        pass
    raise InputError(f"{path}: cannot read {line.strip()[:80]!r} as three coordinates")


def _win(path: Path) -> Crystal:
    """`unit_cell_cart`, in ångström unless its first line says bohr, and `spinors`."""
    text = "\n".join(re.split(r"[#!]", line)[0].strip().lower() for line in text_lines(path, "Wannier90 input"))
    spinors = re.search(r"(?m)^spinors[\s=:]+\.?t", text) is not None
    if not (start := re.search(r"(?m)^begin[\s=:]*unit_cell_cart", text)):
        return Crystal(spinors=spinors)
    block, *rest = re.split(r"(?m)^end[\s=:]*unit_cell_cart", text[start.end() :])
    lines = [line for line in block.split("\n") if line]
    unit = lines.pop(0) if lines and lines[0].startswith(("ang", "bohr")) else "ang"
    if not rest or len(lines) != 3:
        raise InputError(f"{path}: unit_cell_cart must hold three vectors, after 'ang' or 'bohr' if any, and then end")
    cell = np.array([_triple(path, line) for line in lines])
    return Crystal(cell * (BOHR if unit.startswith("bohr") else 1), spinors=spinors)


def _xyz(path: Path) -> Crystal:
    """The rows whose symbol is X, in ångström."""
    rows = [line.split(maxsplit=1) for line in text_lines(path, "file of centres")]
    return Crystal(centres=np.array([_triple(path, row[1]) for row in rows if len(row) == 2 and row[0] in "Xx"]))


def _geom(path: Path) -> Crystal:
    """Three vectors, the number of functions, and their centres in units of the vectors."""
    rows = [values for _, values in number_lines(path, text_lines(path, "geometry file"))]
    if len(rows) < 5 or rows[3] != [len(rows) - 4] or any(len(row) != 3 for row in rows[:3] + rows[4:]):
        raise InputError(f"{path} must hold three vectors, the number of Wannier functions, and a centre for each")
    cell = np.array(rows[:3])
    return Crystal(cell, np.array(rows[4:]) @ cell)


def _given(what: str, rows: object) -> np.ndarray | None:
    if rows is None:
        return None
    points = [
        [real(f"a coordinate in {what}", x) for x in listed(f"each of {what}", row)] for row in listed(what, rows)
    ]
    if not points or any(not 1 <= len(point) <= 3 for point in points):
        raise InputError(f"{what} must be lists of one to three Cartesian coordinates")
    return np.array([point + [0.0] * (3 - len(point)) for point in points])


def read_crystal(path: Path, matrix: Matrix, cell: object, centres: object) -> Crystal:
    """Cell and centres as given; else from the file itself, `.win`, `_centres.xyz` or `_geom.dat`, in that order."""
    found = Crystal(_given("the cell's vectors", cell), _given("the centres", centres))
    sources = [(path, Crystal(matrix.cell, matrix.centres))]
    for ending, reader in ((".win", _win), ("_centres.xyz", _xyz), ("_geom.dat", _geom)):
        if file := beside(path, ending):
            sources.append((file, reader(file)))
    origin = "the config"
    for file, crystal in sources:
        before = found
        if found.cell is None and crystal.cell is not None:
            found = found._replace(cell=crystal.cell)
        # A file's centres belong to a file's cell: the user's may be turned or scaled against it.
        if found.centres is None and crystal.centres is not None and cell is None:
            found, origin = found._replace(centres=crystal.centres), str(file)
        if crystal.spinors:
            found = found._replace(spinors=True)
        if found is not before:
            found = found._replace(files=(*found.files, file.name))
    if found.centres is not None and len(found.centres) != matrix.functions:
        raise InputError(
            f"{origin} has {len(found.centres)} centres, but {path} has {matrix.functions} Wannier functions"
        )
    if found.cell is not None and (len(found.cell) > 3 or np.linalg.matrix_rank(found.cell) < len(found.cell)):
        raise InputError(
            f"the cell of {path}, from {', '.join(found.files) or 'the config'}, needs up to three independent vectors"
        )
    return found
