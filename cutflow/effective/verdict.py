"""Whether the mapping to a model without charge fluctuations can be trusted at a point."""

import math
from typing import NamedTuple

from cutflow.effective.charge_costs import savings
from cutflow.effective.gap.basis import TELLING_DEPTH
from cutflow.effective.gap.summary import Gap
from cutflow.model.hubbard import Model

VALID, UNCHECKED, DOUBTFUL, INVALID = "valid", "unchecked", "doubtful", "invalid"
#: Without a gap to go by, the paper's limit for the square lattice.
RELIABLE_WU = 0.8
#: Charge order counts as near when it costs less than this a pair, in U.
_NEAR_ORDER = 0.1


class Verdict(NamedTuple):
    """`level` is "valid", "unchecked", "doubtful" or "invalid"; `reason` gives the evidence."""

    level: str
    reason: str


def most_extended(weights: dict[int, float], tail_extension: int | None) -> float:
    """The size in U that the gap has to exceed: the root of the `weights` of the largest extension.

    Where a truncation has a tail of ever smaller terms, its last extension measures the target order and not the
    locality of the mapping. There all terms from `tail_extension` on are taken.
    """
    least = max(weights) if tail_extension is None else min(max(weights), tail_extension)
    return math.sqrt(sum(weight for extension, weight in weights.items() if extension >= least))


def _causes(model: Model) -> str:
    spread, repulsion = "the difference of the site energies", "the repulsion V"
    return " and ".join([repulsion] * bool(model.repulsion) + [spread] * bool(savings(model).spread))


def _by_charge_order(model: Model, t: float) -> Verdict | None:
    """Compares the singly occupied state with a crystal of doublons and holes, without hopping.

    That holds only to the kinetic energy of second order, Σ_j 4|t_ij|²/U.
    """
    saved = savings(model)
    margin = 1 - t * saved.ordering
    if not saved.ordering or margin >= max(_NEAR_ORDER, 4 * t**2 * saved.hopping_squares):
        return None
    limit = f"U = {saved.ordering:.4g} t, where the Mott state gives way to charge order through {_causes(model)}"
    return Verdict(INVALID, f"U is not above {limit}") if margin < 1e-12 else Verdict(DOUBTFUL, f"U is near {limit}")


def _by_gap(gap: Gap, extended: float) -> Verdict:
    what = f"the apparent gap at depth {gap.depth}" + ", to the bound doublon-hole pair," * bool(gap.binding)
    if min(gap.gap, gap.extrapolated) <= extended:
        return Verdict(DOUBTFUL, f"{what.rstrip(',')}, or its extrapolation, is below the most extended terms")
    return Verdict(VALID, f"{what} and its extrapolation exceed the most extended terms")


def _without_gap(model: Model, wu: float, shallow: Gap | None) -> Verdict:
    known = "is not known here" if shallow is None else f"is known to depth {shallow.depth} only"
    how = "run `cutflow gap` " + ("on the undoped model" if model.doping else "with the same options")
    if shallow is not None:
        how = f"run `cutflow gap` with --depth {TELLING_DEPTH} or more"
    saved, t = savings(model), wu / model.bandwidth
    lowered = t * saved.band + saved.binding(t, 1 - t * saved.band)
    if wu > RELIABLE_WU:
        return Verdict(DOUBTFUL, f"the apparent gap tends to close near W/U = 0.9 and {known}; {how}")
    if lowered > RELIABLE_WU + 1e-12:
        cost = f"with {_causes(model)}, the bare hopping leaves a doublon and a hole less than {1 - RELIABLE_WU:.1g} U"
        return Verdict(DOUBTFUL, f"{cost} of their cost, and the apparent gap {known}; {how}")
    return Verdict(UNCHECKED, f"the apparent gap {known.removesuffix(' here')}; {how}")


def judge(model: Model, wu: float, gap: Gap | None, extended: float) -> Verdict:
    """`gap` is the deepest that is known, and `extended` the size from `most_extended`."""
    order = _by_charge_order(model, wu / model.bandwidth)
    if gap is not None and gap.gap <= 0 and not (order and order.level == INVALID):
        bound = ", for the bound doublon-hole pair" * bool(gap.binding)
        return Verdict(INVALID, f"the apparent gap has closed at depth {gap.depth}{bound}")
    if order is not None:
        return order
    return _by_gap(gap, extended) if gap and gap.depth >= TELLING_DEPTH else _without_gap(model, wu, gap)
