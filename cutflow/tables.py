"""Rows of results, as the command line and the report both write them."""

import csv
import math
from collections.abc import Sequence
from typing import Any, TextIO

Row = dict[str, Any]


def columns_of(rows: Sequence[Row]) -> list[str]:
    """The keys of all rows, with those that only some have at the place where they have them."""
    names: list[str] = []
    for keys in dict.fromkeys(map(tuple, rows)):
        at = 0
        for key in keys:
            if key not in names:
                names.insert(at, key)
            at = names.index(key) + 1
    return names


def cell(value: object) -> str:
    """A value for a reader."""
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def write_csv(file: TextIO, rows: Sequence[Row]) -> None:
    """Numbers go at full precision. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    writer = csv.DictWriter(file, columns_of(rows), lineterminator="\n")
    if rows:
        writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: f"'{v}" if isinstance(v, str) and v.startswith(tuple("=+-@")) else v for k, v in row.items()}
        )
