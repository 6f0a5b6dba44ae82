"""Which named couplings a reader is shown: all but the negligible ones, or only the main ones."""

import math
from collections.abc import Mapping, Sequence

from cutflow.effective.couplings.coupling import SPINS, Coupling
from cutflow.lattice.lattice import shape_of
from cutflow.model.hubbard import Model

#: A coupling below this fraction of the largest exchange is negligible.
NEGLIGIBLE = 2e-3
#: A field, or an exchange on one of the model's own bonds, may decide the order however small it is. It counts down
#: to this fraction, which is the solver's default accuracy.
_ROUNDING = 1e-6
#: The main couplings include this many of the spins and this many hoppings, down to these fractions of the largest.
_SPIN_COUNT, _SPIN_FRACTION = 6, 1e-6
_HOPPING_COUNT, _HOPPING_FRACTION = 2, 0.5

#: The value of each coupling at one point.
CouplingValues = Mapping[str, float]


def _size(values: CouplingValues, name: str) -> float:
    value = values.get(name, 0.0)
    return abs(value) if math.isfinite(value) else 0.0


def _is_exchange(coupling: Coupling) -> bool:
    return coupling.group == SPINS and len(coupling.sites) == 2


def notable_names(model: Model, couplings: Sequence[Coupling], points: Sequence[CouplingValues]) -> set[str]:
    """The couplings that are not negligible at one or more of the points. The effective U and the first J stay.

    With spin flips each term of holes and doublons has many components. Only those on the model's own bonds count.
    """
    candidates = [coupling for coupling in couplings if not coupling.redundant]
    exchanges = [coupling.name for coupling in candidates if _is_exchange(coupling)]
    scales = [max((_size(values, name) for name in exchanges), default=0.0) for values in points]
    own_bonds = set(model.links.bonds)

    def is_notable(coupling: Coupling) -> bool:
        is_own = len(coupling.sites) < 2 or shape_of(coupling.sites) in own_bonds
        if coupling.group != SPINS and not (is_own or model.conserves_sz):
            return False
        is_field = coupling.group == SPINS and len(coupling.sites) == 1
        is_own_exchange = _is_exchange(coupling) and is_own
        fraction = _ROUNDING if is_field or is_own_exchange else NEGLIGIBLE
        return any(
            _size(values, coupling.name) > fraction * scale for values, scale in zip(points, scales, strict=True)
        )

    return {"U_eff", *exchanges[:1], *(coupling.name for coupling in candidates if is_notable(coupling))}


def _largest(names: list[str], points: Sequence[CouplingValues], count: int, fraction: float) -> list[str]:
    """The names that come nearest to being the largest at some point, in their own order."""
    shares = dict.fromkeys(names, 0.0)
    for values in points:
        if top := max((_size(values, name) for name in names), default=0.0):
            shares = {name: max(share, round(_size(values, name) / top, 9)) for name, share in shares.items()}
    ranked = sorted(names, key=lambda name: -shares[name])
    return [name for name in names if name in ranked[:count] and (shares[name] >= fraction or name == ranked[0])]


def main_names(couplings: Sequence[Coupling], points: Sequence[CouplingValues]) -> list[str]:
    """The effective U, the largest spin couplings, and the largest hoppings of a hole with spin ↑."""
    interactions = [each.name for each in couplings if each.symbol == "U_eff"]
    spins = [each.name for each in couplings if each.group == SPINS and each.sites and not each.redundant]
    hoppings = [each.name for each in couplings if each.symbol in ("t", "t_im")]
    return [
        *interactions[:1],
        *_largest(spins, points, _SPIN_COUNT, _SPIN_FRACTION),
        *_largest(hoppings, points, _HOPPING_COUNT, _HOPPING_FRACTION),
    ]
