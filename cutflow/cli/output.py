"""Rows on standard output: a table for people, CSV or JSON at full precision for programs."""

import json
import math
import shutil
import sys
from collections.abc import Sequence

from cutflow.tables import Row, cell, columns_of, write_csv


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


def print_table(rows: Sequence[Row], heading: str, *, keys: Sequence[str] = (), hide: Sequence[str] = ()) -> None:
    names = [name for name in columns_of(rows) if name not in hide]
    cells = {name: [name, *(cell(row.get(name)) for row in rows)] for name in names}
    widths = {name: max(map(len, column)) for name, column in cells.items()}
    text = {name for name in names if any(isinstance(row.get(name), str) for row in rows)}
    print(f"# {heading}")
    for number, panel in enumerate(_panels(widths, keys) if rows else []):
        print(end="\n" * bool(number))
        for line in range(len(rows) + 1):
            words = ((str.ljust if name in text else str.rjust)(cells[name][line], widths[name]) for name in panel)
            print("  ".join(words).rstrip())


def show(rows: Sequence[Row], form: str, heading: str, *, keys: Sequence[str] = (), hide: Sequence[str] = ()) -> None:
    """`keys` are repeated where a table has to be split; `hide` are columns that its heading makes needless."""
    if form == "table":
        print_table(rows, heading, keys=keys, hide=("units", "hopping_sign", *hide))
    elif form == "csv":
        write_csv(sys.stdout, rows)
    else:
        # JSON has neither infinity nor NaN.
        finite = (
            {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()} for row in rows
        )
        print("[" + ",\n ".join(map(json.dumps, finite)) + "]")
