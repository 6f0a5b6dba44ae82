"""The bonds that a particle mostly moves along."""

from functools import lru_cache

from cutflow.lattice.graph import Graph
from cutflow.model.hubbard import Model

#: A bond below this fraction of the strongest adds less than 1% of that one's kinetic energy.
_WEAK = 0.1


@lru_cache(maxsize=16)
def strong_bonds(model: Model) -> Graph:
    """The backbone, less the weak bonds that join planes or chains in space or in a file's own cell."""
    strengths = {bond: model.hopping_sizes[bond] for bond in model.backbone.bonds}
    layered = model.lattice.coordinates == 3 or (model.source is not None and not model.source.by_shell)
    least = _WEAK * max(strengths.values()) * layered
    return Graph(bond for bond, strength in strengths.items() if strength >= least)
