"""Rows on standard output: a table for people, CSV or JSON at full precision for programs."""

import json
import math
import shutil
import sys
from collections.abc import Sequence
from typing import NamedTuple

from cutflow.cli import waiting
from cutflow.tables import Row, cell, columns_of, write_csv

#: The columns that every heading makes needless.
_IN_HEADING = ("units", "hopping_sign")


class Table(NamedTuple):
    """Rows, and how to lay them out for a reader.

    Attributes:
        heading, note: the lines above and below.
        keys: the columns that are repeated where the table has to be split.
        hide: columns that the heading makes needless.
        upright: whether each row is printed as a column.
        breaks: in an upright table, the names that have an empty line above them.
    """

    rows: Sequence[Row]
    heading: str
    keys: Sequence[str] = ()
    hide: Sequence[str] = ()
    note: str = ""
    upright: bool = False
    breaks: Sequence[str] = ()


def _panels(widths: dict[str, int], keys: Sequence[str]) -> list[list[str]]:
    """The columns in groups that fit the terminal, each led by the `keys`."""
    limit = shutil.get_terminal_size((120, 0)).columns if keys else math.inf
    panels = [[key for key in keys if key in widths]]
    lead = len(panels[0])
    for name in (name for name in widths if name not in keys):
        if len(panels[-1]) > lead and sum(widths[column] + 2 for column in [*panels[-1], name]) > limit:
            panels.append(panels[0][:lead])
        panels[-1].append(name)
    return panels


def _across(rows: Sequence[Row], names: list[str], keys: Sequence[str]) -> list[str]:
    """Text is aligned to the left, and numbers to the right."""
    columns = {}
    for name in names:
        cells = [name, *(cell(row.get(name)) for row in rows)]
        align = str.ljust if any(isinstance(row.get(name), str) for row in rows) else str.rjust
        width = max(map(len, cells))
        columns[name] = [align(text, width) for text in cells]
    lines = []
    for panel in _panels({name: len(column[0]) for name, column in columns.items()}, keys):
        lines += ["  ".join(cells).rstrip() for cells in zip(*(columns[name] for name in panel), strict=True)]
        lines.append("")
    return lines[:-1]


def _upright(rows: Sequence[Row], names: list[str], breaks: Sequence[str]) -> list[str]:
    columns = [names]
    for row in rows:
        cells = [cell(row[name]) if name in row else "" for name in names]
        # A space in place of a plus sign keeps the digits under each other.
        columns.append([text if text.startswith("-") and text != "-" else f" {text}" for text in cells])
    widths = [max(map(len, column)) for column in columns]
    lines = []
    for cells in map(list, zip(*columns, strict=True)):
        if cells[0] in breaks:
            lines.append("")
        lines.append("  ".join(map(str.ljust, cells, widths)).rstrip())
    return lines


def _for_a_reader(table: Table) -> str:
    hidden = {*_IN_HEADING, *table.hide}
    names = [name for name in columns_of(table.rows) if name not in hidden]
    above, below = ([f"# {line}" for line in text.splitlines()] for text in (table.heading, table.note))
    if not table.rows:
        return "\n".join([*above, *below])
    body = _upright(table.rows, names, table.breaks) if table.upright else _across(table.rows, names, table.keys)
    return "\n".join([*above, *body, *below])


def _for_json(value: object) -> object:
    """JSON has no complex numbers, and neither infinity nor NaN."""
    if isinstance(value, complex):
        return [_for_json(value.real), _for_json(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_tables(tables: Sequence[Table], form: str) -> None:
    """A program gets the first table alone; the others are asides for a reader."""
    waiting.LINE.stop()
    if form == "table":
        print("\n\n".join(map(_for_a_reader, tables)))
    elif form == "csv":
        write_csv(sys.stdout, tables[0].rows)
    else:
        rows = ({name: _for_json(value) for name, value in row.items()} for row in tables[0].rows)
        print("[" + ",\n ".join(map(json.dumps, rows)) + "]")
