"""Matrices as NumPy, SciPy, MATLAB, Julia and spreadsheets save them."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from cutflow.errors import InputError, listed
from cutflow.inputs.text import plain, read_text
from cutflow.model.formula import number
from cutflow.model.hubbard import Model

MAX_BYTES = 256 << 20
_NPY, _ZIP, _MATRIX_MARKET = b"\x93NUMPY", b"PK\x03\x04", b"%%MatrixMarket"


def array_of(what: str, rows: object) -> np.ndarray:
    """From a config's list of rows, whose entries may be text such as "0.2j"."""
    table = [[number(f"an entry of {what}", entry, {}) for entry in _row(what, row)] for row in listed(what, rows)]
    if len(set(map(len, table))) != 1:
        raise InputError(f"{what} must be a list of rows of equal length")
    return np.array(table)


def _row(what: str, row: object) -> list:
    return [row] if isinstance(row, int | float) else listed(f"each row of {what}", row)


def _entry(cell: str) -> complex:
    try:
        value = complex(cell)
    except ValueError:
        return number("an entry", cell, {})
    return value if value.imag else value.real


def _cells(line: str, decimal_commas: bool) -> list[str]:
    line = re.sub(r"[\[\]{}\"']", " ", line.replace(",", ".") if decimal_commas else line)
    line = re.sub(r"(?<=\d) +([+-]) +(?=[\d.]+(e[+-]?\d+)? ?[ij])", r"\1", line)  # 1.0 + 2.0im is one entry.
    cells = [cell.strip() for cell in re.split(r"\s*[,;]\s*|\s+", line.strip().strip(",;").strip())]
    return [] if cells == [""] else cells


def _from_text(path: Path) -> np.ndarray:
    lines = [
        re.split("[#%!]", line)[0].strip() for line in plain(read_text(path, "matrix", MAX_BYTES).content).split("\n")
    ]
    # A comma is a decimal mark if something else stands between the numbers.
    decimal_commas = not any("." in line for line in lines) and any(re.search(r"\d[;\s]+[-+\d]", x) for x in lines)
    rows: list[list[complex]] = []
    for line_number, line in enumerate(lines, 1):
        if cells := _cells(line, decimal_commas):
            try:
                rows.append([_entry(cell) for cell in cells])
            except InputError as error:
                raise InputError(
                    f"{path}, line {line_number}: {error}; the file holds one row of numbers per line, with no header"
                ) from None
            if len(cells) != len(rows[0]):
                raise InputError(f"{path}, line {line_number} has {len(cells)} entries, and the first {len(rows[0])}")
    if not rows:
        raise InputError(f"{path} holds no numbers")
    return np.array(rows)


def _from_archive(path: Path) -> Any:
    from scipy import sparse

    with np.load(path, allow_pickle=False) as archive:
        if "format" in archive:
            return sparse.load_npz(path)
        if len(archive.files) != 1:
            raise InputError(f"it holds the arrays {', '.join(archive.files)}; save the one that is meant alone")
        return archive[archive.files[0]]


def read_array(path: Path) -> Any:
    """A dense or sparse matrix from `.npy`, `.npz`, Matrix Market or text. The content says which it is."""
    try:
        with open(path, "rb") as file:
            start = file.read(len(_MATRIX_MARKET))
        if start.startswith(_NPY):
            return np.load(path, mmap_mode="r", allow_pickle=False)
        if start.startswith(_ZIP):
            return _from_archive(path)
        if start == _MATRIX_MARKET:
            from scipy.io import mmread

            return mmread(path)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read the matrix {path}: {getattr(error, 'strerror', None) or error}") from error
    return _from_text(path)


def read_matrix_model(path: Path, *, spinors: bool) -> Model:
    matrix = read_array(path)
    try:
        return Model.from_matrix(matrix, spinors=spinors)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
