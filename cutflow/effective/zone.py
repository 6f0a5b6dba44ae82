"""The path round the Brillouin zone of a model, by the symmetries that its energies have."""

from functools import lru_cache

from cutflow.lattice import brillouin
from cutflow.lattice.brillouin import Momentum
from cutflow.lattice.lattice import SpaceOp
from cutflow.model.hubbard import Model


def _turns(model: Model) -> list[SpaceOp]:
    """How the symmetries act on a momentum. Complex conjugation reverses it."""
    found = []
    for space, _, conjugate, particle_hole, _ in model.group:
        reversed_axes = tuple(tuple(-x for x in axis) for axis in space.axes)
        if not particle_hole:
            found.append(space._replace(axes=reversed_axes) if conjugate else space)
    return found


@lru_cache(maxsize=16)
def corners(model: Model) -> tuple[Momentum, ...]:
    return tuple(brillouin.corners(model.lattice, _turns(model), reversible=model.real))


@lru_cache(maxsize=16)
def path(model: Model) -> tuple[Momentum, ...]:
    return tuple(brillouin.path(model.lattice, _turns(model), reversible=model.real))
