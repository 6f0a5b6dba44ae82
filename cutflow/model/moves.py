"""How the model's symmetries and Hermitian conjugation act on whole arrays of operator strings."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.lattice.lattice import Shape, SpaceOp
from cutflow.model.hubbard import Model


class Move(NamedTuple):
    """A symmetry of the model, with or without Hermitian conjugation, that multiplies an operator by `sign`."""

    space: SpaceOp
    flip: bool
    conjugate: bool
    particle_hole: bool
    adjoint: bool
    sign: int = 1
    spin_turn: int = 0


def moves_of(model: Model) -> list[Move]:
    """The moves that keep the Hamiltonian. On real terms complex conjugation does nothing, and is left out."""
    group = [each for each in model.group if not (model.real and each.conjugate)]
    return [Move(*each[:4], adjoint, spin_turn=each.spin_turn) for adjoint in (False, True) for each in group]


@cache
def _mapping(flip: bool, particle_hole: bool, adjoint: bool) -> local.LocalMap:
    image, sign = local.IDENTITY
    for used, step in ((adjoint, local.ADJOINT), (particle_hole, local.PARTICLE_HOLE), (flip, local.SPIN_FLIP)):
        if used:
            image, sign = step.image[image], sign * step.sign[image]
    return local.LocalMap(image, sign)


def moved_strings(model: Model, move: Move, shape: Shape, code: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes and signs of the images of some strings on a shape."""
    gauge = [model.sublattice_sign(site) for site in shape] if move.particle_hole else None
    mapping = _mapping(move.flip, move.particle_hole, move.adjoint)
    ops = codes.unpack(code, len(shape))
    images, signs = codes.transform(ops, mapping, order=move.space.order(shape), gauge=gauge, reverse=move.adjoint)
    power_of_i = code // codes.IMAGINARY if code.dtype.itemsize > 4 else np.zeros(len(code), np.int64)
    if move.conjugate != move.adjoint:
        power_of_i = -power_of_i
    if move.spin_turn:  # c↓ → iⁿ c↓ gives iⁿ for each ↓ electron that the string destroys.
        power_of_i = power_of_i - move.spin_turn * local.DN_CHANGE[images].sum(axis=1)
    signs[power_of_i % 4 >= 2] *= -1
    return codes.pack(images) | power_of_i % 2 * codes.IMAGINARY, signs * np.int8(move.sign)
