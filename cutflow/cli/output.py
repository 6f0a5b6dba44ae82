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
    """

    rows: Sequence[Row]
    heading: str
    keys: Sequence[str] = ()
    hide: Sequence[str] = ()
    note: str = ""
    upright: bool = False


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
    cells = {name: [name, *(cell(row.get(name)) for row in rows)] for name in names}
    widths = {name: max(map(len, column)) for name, column in cells.items()}
    text = {name for name in names if any(isinstance(row.get(name), str) for row in rows)}
    lines = []
    for panel in _panels(widths, keys):
        for line in range(len(rows) + 1):
            words = ((str.ljust if name in text else str.rjust)(cells[name][line], widths[name]) for name in panel)
            lines.append("  ".join(words).rstrip())
        lines.append("")
    return lines[:-1]


def _upright(rows: Sequence[Row], names: list[str]) -> list[str]:
    lines = [name.ljust(max(map(len, names))) for name in names]
    for row in rows:
        cells = [cell(row[name]) if name in row else "" for name in names]
        # A space in place of a plus sign keeps the digits under each other.
        cells = [text if text.startswith("-") and text != "-" else f" {text}" for text in cells]
        width = max(map(len, cells))
        lines = [f"{line}  {text.ljust(width)}" for line, text in zip(lines, cells, strict=True)]
    return [line.rstrip() for line in lines]


def _for_a_reader(table: Table) -> str:
    names = [name for name in columns_of(table.rows) if name not in (*_IN_HEADING, *table.hide)]
    body = _upright(table.rows, names) if table.upright else _across(table.rows, names, table.keys)
    above, below = ([f"# {line}" for line in text.splitlines()] for text in (table.heading, table.note))
    return "\n".join([*above, *(body if table.rows else ()), *below])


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
