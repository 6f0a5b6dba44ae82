"""The model's symmetries together with Hermitian conjugation, and how they act on operator strings."""

from typing import NamedTuple

import numpy as np

from cutflow.algebra import actions
from cutflow.lattice.lattice import Shape, SpaceOp
from cutflow.model.hubbard import Model


class Move(NamedTuple):
    """A `Symmetry` of the model, with or without Hermitian conjugation, that multiplies an operator by `sign`."""

    space: SpaceOp
    flip: bool
    conjugate: bool
    particle_hole: bool
    adjoint: bool
    sign: int = 1
    spin_turn: int = 0

    @property
    def kind_bits(self) -> int:
        """The bits of the move's action that are the same on every shape."""
        flags = {
            actions.FLIP: self.flip,
            actions.CONJUGATE: self.conjugate,
            actions.PARTICLE_HOLE: self.particle_hole,
            actions.ADJOINT: self.adjoint,
            actions.NEGATIVE: self.sign < 0,
        }
        kind = sum(flag for flag, used in flags.items() if used) + self.spin_turn * actions.TURN
        return kind << actions.KIND_SHIFT


def moves_of(model: Model) -> list[Move]:
    """The moves that keep the Hamiltonian. On real terms complex conjugation does nothing, and is left out."""
    group = [each for each in model.group if not (model.real and each.conjugate)]
    return [Move(*each[:4], adjoint, spin_turn=each.spin_turn) for adjoint in (False, True) for each in group]


def sublattice_bits(model: Model, shape: Shape) -> int:
    """The bits of an action that give the (−1)^i of particle-hole conjugation on a shape."""
    return actions.gauge([model.sublattice_sign(site) for site in shape])


def moved_strings(model: Model, move: Move, shape: Shape, code: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes and signs of the images of some strings on a shape."""
    action = actions.reordering(move.space.order(shape)) | move.kind_bits
    if move.particle_hole:
        action |= sublattice_bits(model, shape)
    return actions.moved(action, code, len(shape))
