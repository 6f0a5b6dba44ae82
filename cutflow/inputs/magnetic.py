"""Classical states, lists of momenta and the cell of (h, k, l), as users write them."""

import logging
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cutflow.errors import InputError, listed, unknown, whole
from cutflow.inputs.grid import read_components
from cutflow.inputs.text import plain, read_text
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.reciprocal import from_rlu, hexagonal_angle, rlu_axes, written_axes
from cutflow.model.hubbard import Model
from cutflow.spinwaves.classical_state import MAX_SPINS, ClassicalState, MagneticCell
from cutflow.spinwaves.named_states import NAMES, as_given, named_states, spiral_states

log = logging.getLogger("cutflow")

#: A name, an ordering vector, the path of a TOML file, or that file's content.
State = str | os.PathLike | Sequence[float] | Mapping[str, Any]
Momenta = Iterable[Sequence[float] | str | float]
#: The angle of a hexagonal cell, 60 or 120; or vectors in multiples of the model's, as rows or like "1,1;-1,1".
ExperimentCell = str | float | Sequence[Sequence[float]]

MAX_MOMENTA = 200_000
_ALIASES = {"néel": "neel", "120°": "120", "ferromagnet": "ferro", "fm": "ferro", "afm": "neel"}
_KEYS = ("cell", "spins")


def _padded(what: str, written: object, least: int) -> list[float]:
    numbers = read_components(what, written)
    if not least <= len(numbers) <= 3:
        needed = "1 component" if least == 1 else f"{least} components"
        raise InputError(f"{what} of this lattice needs {needed}, unlike {written!r}")
    if max(map(abs, numbers)) > 1e4:
        raise InputError(f"{what} must not exceed 10,000, as {written!r} does")
    return numbers + [0.0] * (3 - len(numbers))


def _needed(vectors: np.ndarray) -> int:
    """How many components a momentum needs, if these are the lattice's vectors."""
    return int(np.flatnonzero(vectors.any(axis=0)).max()) + 1


def require_infinite(lattice: Lattice) -> None:
    if not lattice.dimension:
        raise InputError(
            "spin waves need an infinite lattice, since a finite system has no momenta and no ordered state; "
            "leave out `size`, or export the model and diagonalise it"
        )


def _hexagonal_cell(lattice: Lattice, angle: int) -> np.ndarray:
    """The cell that keeps the model's first vector, and has its second at this angle on the same side."""
    if (own := hexagonal_angle(lattice)) is None:
        raise InputError(
            f"the cell {angle} is for a hexagonal lattice, and the {lattice.name} lattice is none; "
            "give the experiment's vectors in multiples of the model's, like '1,1;-1,1'"
        )
    return np.array([[1.0, 0, 0], [(own - angle) / 60, 1, 0], [0, 0, 1]])


def read_cell(lattice: Lattice, cell: ExperimentCell | None) -> np.ndarray | None:
    """The cell that (h, k, l) refer to, as three rows in multiples of the model's vectors; None for the model's own.

    >>> read_cell(Model("triangular").lattice, 120)[:2, :2].tolist()
    [[1.0, 0.0], [-1.0, 1.0]]
    """
    require_infinite(lattice)
    if cell is None:
        return None
    rows: list[Any]
    if isinstance(cell, str | Real):
        text = re.sub(r"\s*,\s*", ",", plain(str(cell))).strip()
        if found := re.fullmatch(r"(60|120)(\.0)?\s*(°|deg)?", text):
            return _hexagonal_cell(lattice, int(found[1]))
        rows = [row.strip("()[]") for row in re.split(r"[;x\s]+|(?<=[)\]]),", text) if row.strip("()[]")]
    else:
        rows = listed("the cell", cell)
    vectors = [read_components("a vector of the cell", row) for row in rows]
    if not min(lattice.dimension, 2) <= len(vectors) <= 3 or any(len(vector) != len(vectors) for vector in vectors):
        raise InputError(
            "the cell is 120 or 60 for a hexagonal lattice, or the experiment's vectors in multiples of the model's, "
            f"like '1,1;-1,1' or '1,1,0;-1,1,0;0,0,2'; not {cell!r}"
        )
    matrix = np.eye(3)
    matrix[: len(vectors), : len(vectors)] = vectors
    if np.abs(matrix).max() > 1e3 or abs(np.linalg.det(matrix)) < 1e-6:
        raise InputError(f"the vectors of the cell must be independent and at most 1000 long, unlike {cell!r}")
    return matrix


def read_momenta(lattice: Lattice, momenta: Momenta, *, rlu: bool, cell: np.ndarray | None = None) -> np.ndarray:
    """Cartesian rows in units of π, from momenta that are given so or in reciprocal lattice units."""
    given = [momenta] if isinstance(momenta, str) else listed("the momenta", momenta)
    if not 0 < len(given) <= MAX_MOMENTA:
        raise InputError(f"give 1 to {MAX_MOMENTA:,} momenta, not {len(given):,}")
    least = _needed(rlu_axes(lattice, cell) if rlu else np.array(lattice.vectors))
    rows = np.array([_padded("a momentum", k, least) for k in given])
    return from_rlu(lattice, rows, cell) if rlu else rows[:, : lattice.coordinates]


def split_path(text: str) -> list[str]:
    """The corners of a path such as "0,0 1,1 1,0", "0,0; 1,1" or "(0, 0) -> (1, 1)"."""
    corners = [word for word in re.split(r"\s+|;|:|->|→", re.sub(r"\s*,\s*", ",", text)) if word]
    if len(corners) < 2:
        raise InputError(f"a path needs two corners or more, such as '0,0 1,1 1,0', not {text!r}")
    return corners


def _ordering_vector(lattice: Lattice, written: object, cell: np.ndarray | None) -> list[Fraction]:
    """Its components in the r.l.u. of the lattice's own vectors."""
    axes = rlu_axes(lattice, cell)
    along_axes = axes @ _padded("an ordering vector", written, _needed(axes))[: axes.shape[1]]
    fractions = [Fraction(x).limit_denominator(MAX_SPINS) for x in along_axes]
    # 0.333 passes for a third, but not every decimal for the nearest fraction.
    slack = [5e-4 if fraction.denominator <= 12 else 1e-6 for fraction in fractions]
    if (np.abs(np.array(fractions, float) - along_axes) > slack).any():
        raise InputError(
            f"the ordering vector {written!r} is not commensurate with a cell of up to {MAX_SPINS} sites; "
            "write it in fractions, like 2/3,1/3"
        )
    thirds = [fraction.denominator for fraction in fractions[:2]] == [3, 3]
    if cell is None and hexagonal_angle(lattice) == 60 and thirds and (fractions[0] - fractions[1]) % 1 == 0:
        log.warning(
            "in the model's cell, whose vectors enclose 60°, this ordering vector is not the corner K of the zone; "
            "for the 120° state give --state 120 or 2/3,1/3, or add --cell 120"
        )
    return fractions


def _magnetic_cell(lattice: Lattice, rows: object) -> MagneticCell:
    first_site = [0] if len(lattice.sites) > 1 else []
    vectors = [[row] if isinstance(row, Real) else listed("a vector of the cell", row) for row in listed("cell", rows)]
    if len(vectors) != lattice.dimension:
        raise InputError(f"cell must list {lattice.dimension} vectors, in whole multiples of the lattice's")
    width = written_axes(lattice).shape[1]
    if any(len(vector) != width for vector in vectors):
        raise InputError(f"each vector of the cell needs {width} whole numbers")
    whole_numbers = [[whole("a coordinate of the cell", x, -32, 32) for x in vector] for vector in vectors]
    ends = np.array([lattice.read_site(vector + first_site) for vector in whole_numbers])
    return MagneticCell(lattice, ends[:, : lattice.dimension])


def _listed_state(lattice: Lattice, table: Mapping[str, Any], name: str) -> ClassicalState:
    table = {str(key).strip().lower(): value for key, value in table.items()}
    for key in table.keys() - set(_KEYS):
        raise unknown("key of a state:", key, _KEYS)
    if "spins" not in table:
        raise InputError("a state needs spins, a list of [site, direction], and a cell if that is not the lattice's")
    cell = _magnetic_cell(lattice, table.get("cell", written_axes(lattice).tolist()))
    directions: dict[int, np.ndarray] = {}
    for entry in listed("spins", table["spins"]):
        parts = listed("an entry of spins", entry)
        vector = np.array(read_components("a direction", parts[1])) if len(parts) == 2 else np.zeros(0)
        if len(vector) != 3 or not vector.any():
            raise InputError(f"an entry of spins is [site, [x, y, z]] with a direction that is not 0, unlike {entry!r}")
        vector /= np.abs(vector).max()
        vector /= np.linalg.norm(vector)
        spin = int(cell.index(np.array(lattice.read_site(parts[0]))))
        if not np.allclose(directions.setdefault(spin, vector), vector, atol=1e-9):
            raise InputError(f"site {parts[0]!r} is a copy of an earlier one in this cell, but has another direction")
    for spin, site in enumerate(cell.sites):
        if spin not in directions:
            raise InputError(f"the state gives no direction for site {list(lattice.write_site(site))} or a copy of it")
    return ClassicalState(name, cell, np.array([directions[spin] for spin in sorted(directions)]))


def _state_file(lattice: Lattice, path: Path) -> ClassicalState:
    content = plain(read_text(path, "state", 1 << 20).content)
    try:
        table = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    try:
        return _listed_state(lattice, table, f"state of {path.name}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_state(model: Model, state: State, cell: np.ndarray | None = None) -> list[ClassicalState]:
    """The states that `state` can mean. Of several, the one of lowest energy is meant.

    An ordering vector is in the r.l.u. of `cell`.
    """
    require_infinite(model.lattice)
    if isinstance(state, Mapping):
        return as_given(model, _listed_state(model.lattice, state, "given state"))
    if isinstance(state, Real) and state == 120:
        state = "120"
    if isinstance(state, str):
        name = state.strip().lower()
        if (name := _ALIASES.get(name, name)) in NAMES:
            return named_states(model, name)
        if re.fullmatch(r"[^\W\d_]*", name) and not os.path.isfile(state):
            raise InputError(f"{unknown('state', state, NAMES)}, or give an ordering vector like 1/2,0, or a TOML file")
    if isinstance(state, os.PathLike) or (isinstance(state, str) and re.search(r"[^-−+\d\s.,/()\[\]]", state)):
        return as_given(model, _state_file(model.lattice, Path(state).expanduser()))
    ordering = _ordering_vector(model.lattice, state, cell)
    shown = [Fraction(x).limit_denominator(MAX_SPINS) for x in read_components("an ordering vector", state)]
    return spiral_states(model, ordering, ordering if cell is None else shown)
