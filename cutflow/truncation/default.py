"""The truncation that a model gets if the user names none."""

from cutflow.lattice.lattice import built_in_lattice
from cutflow.model.hubbard import Model
from cutflow.model.isolated import isolated_clusters
from cutflow.model.moves import moves_of
from cutflow.truncation.by_order.targets import TargetSupports
from cutflow.truncation.truncation import Truncation

#: Target and charge orders, best first.
_CHOICES = ((6, 4), (6, 3), (4, 3), (4, 2), (2, 2))
#: The most patterns, and patterns for each symmetry, that are generated and solved within seconds.
_PATTERNS, _PATTERNS_A_MOVE = 150_000, 3000


def default_truncation(model: Model) -> Truncation | str:
    """The best target order that answers in seconds; for real hoppings between equivalent sites in a plane, order 4."""
    if not model.novel:
        return "plaquette" if model.lattice == built_in_lattice("square") else "order-4"
    if isolated_clusters(model):
        return Truncation(order=6)  # Six steps visit all of four sites, so nothing is truncated.
    most = min(_PATTERNS, _PATTERNS_A_MOVE * len(moves_of(model)) / (1 if model.real else 2))
    for spin, charge in _CHOICES:
        truncation = Truncation(target_order=spin, charge_order=charge)
        if TargetSupports(model, truncation).free_patterns() <= most:
            break
    return truncation
