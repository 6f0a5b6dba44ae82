"""The classical states that have a name, and planar spirals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby, product

import numpy as np

from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape, offset
from cutflow.model.hubbard import Model
from cutflow.model.kinds import components
from cutflow.spinwaves.classical_state import MAX_SPINS, ClassicalState, Freedom, MagneticCell, cell_of, rotation

NAMES = ("neel", "120", "ferro")
#: The symbols of the field's components.
FIELDS = tuple(kind.symbol for kind in components("field"))
_Z = np.eye(3)[2]
#: Rotations that take z to z, x, y, and to a direction without any symmetry. The relaxation starts from each.
_TURNS = [np.eye(3), np.eye(3)[[2, 0, 1]], np.eye(3)[[1, 2, 0]], rotation(np.array([-0.6, 0.8, 0.3]))]


def has_field(model: Model) -> bool:
    return bool(model.kinds & set(FIELDS))


def as_given(model: Model, state: ClassicalState) -> list[ClassicalState]:
    """A state whose orientation is the user's. In an anisotropic model it may cant."""
    return [state if model.spin_symmetric else replace(state, freedom=Freedom.CANTING)]


def _in_any_orientation(model: Model, *states: ClassicalState) -> list[ClassicalState]:
    """The states, and in an anisotropic model turned copies, which are free to turn further."""
    if model.spin_symmetric:
        return list(states)
    turned = (state.moved(state.directions @ turn.T) for turn in _TURNS for state in states)
    return [replace(state, freedom=Freedom.ORIENTATION) for state in turned]


def _strongest_first(model: Model) -> list[list[Shape]]:
    """The bonds, in groups of equal Σ |t_σσ′|²."""
    strength = {bond: float(f"{np.linalg.norm(matrix):.4g}") for bond, matrix in model.hopping_matrices.items()}
    bonds = sorted(strength, key=strength.__getitem__, reverse=True)
    return [list(group) for _, group in groupby(bonds, strength.__getitem__)]


def _site_colours(bonds: Sequence[Shape], steps: tuple[int, ...], colours: int, sites: int) -> list[int] | None:
    """c_b such that the colour c_b + steps·cell differs at the two ends of every bond, if there are any."""
    # The colours of sites a ≥ b must not differ by `shift`.
    banned: dict[int, set[tuple[int, int]]] = {a: set() for a in range(sites)}
    for first, second in bonds:
        shift = sum(step * cells for step, cells in zip(steps, offset(first, second), strict=False))
        a, b = first[-1], second[-1]
        banned[max(a, b)].add((min(a, b), (shift if a >= b else -shift) % colours))
    if any((a, 0) in banned[a] for a in banned):
        return None

    def completed(known: list[int]) -> list[int] | None:
        if (a := len(known)) == sites:
            return known
        for colour in range(colours if known else 1):
            fits = all(b == a or (colour - known[b]) % colours != shift for b, shift in banned[a])
            if fits and (found := completed([*known, colour])):
                return found
        return None

    return completed([])


def _colouring(model: Model, colours: int) -> tuple[MagneticCell, np.ndarray] | None:
    """Sublattices that the strongest bonds join, and of the weaker groups of bonds as many as can."""
    lattice, best = model.lattice, None
    kept: list[Shape] = []
    for group in _strongest_first(model):
        for steps in product(range(colours), repeat=lattice.dimension):
            if found := _site_colours(kept + group, steps, colours, len(lattice.sites)):
                kept, best = kept + group, (np.array(steps), np.array(found))
                break
        if best is None:
            return None
    assert best is not None
    per_cell, per_site = best
    cell = cell_of(lattice, per_cell, colours)
    sites = np.array(cell.sites)
    return cell, (sites[:, : lattice.dimension] @ per_cell + per_site[sites[:, -1]]) % colours


def _planar(angles: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))], axis=1)


def _collinear(model: Model, name: str, cell: MagneticCell, signs: np.ndarray) -> list[ClassicalState]:
    return _in_any_orientation(model, ClassicalState(name, cell, np.outer(signs, _Z) + 0.0))


def _ferromagnet(model: Model) -> list[ClassicalState]:
    """If the model conserves S^z it is the exact eigenstate along z, or along −z if the field points there."""
    lattice = model.lattice
    cell, up = MagneticCell(lattice, np.eye(lattice.dimension, dtype=np.int64)), np.ones(len(lattice.sites))
    if not model.conserves_sz:
        return _collinear(model, "ferromagnet", cell, up)
    signs = -up if sum(model.site_values("hz")) < 0 else up
    return as_given(model, ClassicalState("ferromagnet", cell, np.outer(signs, _Z) + 0.0))


def named_states(model: Model, name: str) -> list[ClassicalState]:
    """The forms of a named state, of which the one that relaxes to the lowest energy is meant.

    The first has the Néel state along z, or the 120° state in the xy plane. The latter has two senses of rotation.
    """
    lattice = model.lattice
    if name == "ferro":
        return _ferromagnet(model)
    found = _colouring(model, 2 if name == "neel" else 3)
    if found is None:
        missing, other = ("two", "120") if name == "neel" else ("three", "ferro")
        raise InputError(
            f"the strongest bonds of the {lattice.name} lattice do not split it into {missing} sublattices; "
            f"choose another state, such as --state {other}, an ordering vector or a file"
        )
    cell, colours = found
    if name == "neel":
        return _collinear(model, "Néel state", cell, 1 - 2 * colours)
    senses = (ClassicalState("120° state", cell, _planar(sense * 2 * np.pi / 3 * colours)) for sense in (1, -1))
    return _in_any_orientation(model, *senses)


def spiral_states(model: Model, ordering: Sequence[Fraction], shown: Sequence[Fraction]) -> list[ClassicalState]:
    """S(r) = (cos Q·r, sin Q·r, 0) for Q in reciprocal lattice units; along z if that is collinear.

    `shown` is Q as the user gave it. The plane of a spiral stays as it is unless spin flips or a field prefer another.
    """
    lattice = model.lattice
    name = f"state of ordering vector ({', '.join(map(str, shown))})"
    denominator = math.lcm(*(part.denominator for part in ordering))
    if denominator > MAX_SPINS:
        raise InputError(f"the {name} repeats only after {denominator} cells; the limit is {MAX_SPINS}")
    cell = cell_of(lattice, np.array([int(part * denominator) % denominator for part in ordering]), denominator)
    positions = cell.positions(np.array(cell.sites))
    fractional = (positions - positions[0]) @ np.linalg.inv(lattice.frame)
    angles = 2 * np.pi * fractional[:, : lattice.dimension] @ np.array(ordering, float)
    state = ClassicalState(name, cell, _planar(angles))
    if state.collinear:
        return _collinear(model, name, cell, np.sign(np.cos(angles)))
    keeps_its_plane = model.conserves_sz and not has_field(model)
    return as_given(model, state) if keeps_its_plane else _in_any_orientation(model, state)
