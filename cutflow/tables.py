"""Rows of results, as the command line and the report both write them."""

import cmath
import csv
import math
from collections.abc import Sequence
from typing import Any, TextIO

Row = dict[str, Any]


def columns_of(rows: Sequence[Row]) -> list[str]:
    """The keys of all rows, with those that only some have at the place where they have them."""
    # A linked list, in which None leads to the first name and follows the last. A finite system has many columns.
    following: dict[str | None, str | None] = {None: None}
    for keys in dict.fromkeys(map(tuple, rows)):
        for previous, key in zip((None, *keys), keys, strict=False):
            if key not in following:
                following[key], following[previous] = following[previous], key
    names, name = [], following[None]
    while name is not None:
        names.append(name)
        name = following[name]
    return names


def cell(value: object) -> str:
    """A value for a reader."""
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, complex):
        return "-" if cmath.isnan(value) else f"{value.real + 0.0:.7g}{value.imag + 0.0:+.7g}j"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _field(value: object) -> object:
    if isinstance(value, complex):
        return f"{float(value.real) + 0.0}{float(value.imag) + 0.0:+}j"
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value


def write_csv(file: TextIO, rows: Sequence[Row]) -> None:
    """Numbers go at full precision, complex ones like 0.5-0.25j.

    Text that a spreadsheet would take for a formula gets a leading apostrophe.
    """
    writer = csv.DictWriter(file, columns_of(rows), lineterminator="\n")
    if rows:
        writer.writeheader()
    writer.writerows({name: _field(value) for name, value in row.items()} for row in rows)
