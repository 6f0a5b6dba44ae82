"""Writing made-up Wannier files."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from cutflow import load_config
from cutflow.model.bond_table import bond_classes

#: A body-centred tetragonal cell, in which (1,0,1) and (0,1,1) span the planes.
BODY_CENTRED = np.array([[-1.9, 1.9, 6.6], [1.9, -1.9, 6.6], [1.9, 1.9, -6.6]])
CUPRATE = {
    **dict.fromkeys([(1, 0, 1), (0, 1, 1)], -0.42),
    **dict.fromkeys([(1, 1, 2), (1, -1, 0)], 0.06),
    **dict.fromkeys([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)], -0.01),
    **dict.fromkeys([(2, 0, 2), (0, 2, 2)], 0.002),
}
HEXAGONAL = dict.fromkeys([(1, 0, 0), (0, 1, 0), (1, 1, 0)], -0.05)
HONEYCOMB = dict.fromkeys([(0, 0, 0, 1, 2), (-1, 0, 0, 1, 2), (0, -1, 0, 1, 2)], -0.3)
SQUARE = {(1, 0, 0): -0.4, (0, 1, 0): -0.4}
DIMERS = {(0, 0, 0, 1, 2): -0.3, (1, 0, 0, 2, 1): -0.2}


def elements(half):
    """All of (R1, R2, R3, m, n) → H, from one of each Hermitian pair; m = n = 1 may be left out."""
    found = {(*key, 1, 1)[:5]: complex(value) for key, value in half.items()}
    return found | {(-x, -y, -z, n, m): value.conjugate() for (x, y, z, m, n), value in found.items()}


def hr_text(half, *, degeneracy=lambda vector: 1, cell=None, centres=None):
    """A `_hr.dat`; with `cell` and `centres`, a `_tb.dat`."""
    values = elements(half)
    count = max(key[3] for key in values)
    vectors = sorted({key[:3] for key in values} | {(0, 0, 0)})
    pairs = [(m, n) for n, m in product(range(1, count + 1), repeat=2)]
    lines = ["made up", *([] if cell is None else map(row, cell)), str(count), str(len(vectors))]
    lines += [row(map(degeneracy, vectors[n : n + 15])) for n in range(0, len(vectors), 15)]
    for vector in vectors:
        lines += [] if cell is None else ["", row(vector)]
        for pair in pairs:
            value = values.get((*vector, *pair), 0j) * degeneracy(vector)
            lines.append(f"{row(pair if cell is not None else vector + pair)} {value.real:.14f} {value.imag:.14f}")
    for vector in [] if cell is None else vectors:
        lines += ["", row(vector)]
        for m, n in pairs:
            position = centres[m - 1] if m == n and not any(vector) else (0, 0, 0)
            lines.append(row([m, n, *(part for x in position for part in (x, 0))]))
    return "\n".join(lines) + "\n"


def row(values):
    return " ".join(map(str, values))


def win_text(cell, unit="ang", more=""):
    return f"{more}\nBegin Unit_Cell_Cart ! the cell\n{unit}\n" + "\n".join(map(row, cell)) + "\nEnd Unit_Cell_Cart\n"


def xyz_text(centres):
    return f"{len(centres) + 1}\n made up\n" + "".join(f"X {row(centre)}\n" for centre in centres) + "Xe 0 0 0\n"


def write(half, name="x_hr.dat", **beside):
    """The path of a new file, with files such as `win="…"` or `ur_dat="…"` beside it and none left from before."""
    for old in Path().glob("x[._]*"):
        old.unlink()
    for ending, text in beside.items():
        Path(f"x.{ending}" if ending in ("win", "wout") else "x_" + ending.replace("_", ".")).write_text(text)
    Path(name).write_text(half if isinstance(half, str) else hr_text(half))
    return name


def rebased(half, matrix):
    """The same elements in another cell, in which R becomes R · matrix."""
    return {(*(np.array(key[:3]) @ matrix).tolist(), *key[3:]): value for key, value in half.items()}


def table(model):
    return [(each.neighbours, pytest.approx(each.up, abs=1e-12), each.order) for each in bond_classes(model)]


def config(keys):
    Path("c.toml").write_text(f'[model]\nwannier = "x_hr.dat"\n{keys}\n')
    return load_config("c.toml")
