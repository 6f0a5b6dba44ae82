"""Whether the mapping to a model without charge fluctuations can be trusted at a point."""

import math
from typing import NamedTuple

from cutflow.algebra.notation import write_sites
from cutflow.effective.charge_costs import Pair, density_couplings, pairs_within, savings
from cutflow.effective.gap.basis import TELLING_DEPTH
from cutflow.effective.gap.summary import Gap
from cutflow.lattice.lattice import shape_of
from cutflow.model.hubbard import Model

VALID, UNCHECKED, DOUBTFUL, INVALID = "valid", "unchecked", "doubtful", "invalid"
_WORSENING = (VALID, UNCHECKED, DOUBTFUL, INVALID)
#: Without a gap to go by, the paper's limit for the square lattice.
RELIABLE_WU = 0.8
#: Charge order counts as near when it costs less than this per pair, in U.
_NEAR_ORDER = 0.1
#: A bond resonates if a pair on it costs less than this many times its hopping, and less than this part of U. On
#: chains with site energies and V the spin gap was 20 to 60% off below that cost.
_LEAST_COST_IN_HOPPINGS, _MUCH_CHEAPER = 3.0, 0.5
#: Charge order mixes in if it costs less than this many exchanges per pair. On those chains the spin gap of ten sites
#: was up to 60% off below that margin, and within 16% above it.
_LEAST_MARGIN_IN_EXCHANGES = 2.0
#: In a finite system a doublon and a hole count as near up to this many hops apart.
_NEAR_HOPS = 3
#: Errors on the exact states, in percent, from which the couplings are doubtful, and from which they are no result.
_DOUBTFUL_PERCENT, _WRONG_PERCENT = 10.0, 25.0
#: Its generator has no term that moves two charges while it makes a pair, so site energies cannot make it grow.
STABLE_SCHEME = "target-4-charge-2"


class Verdict(NamedTuple):
    """`level` is "valid", "unchecked", "doubtful" or "invalid"; `reason` gives the evidence."""

    level: str
    reason: str


class NoResult(Verdict):
    """An invalid point whose spin couplings are not the Hubbard model's. The command line exits with status 1."""


def most_extended(weights: dict[int, float], tail_extension: int | None) -> float:
    """The size in U that the gap has to exceed: the root of the `weights` of the largest extension.

    Where a truncation has a tail of ever smaller terms, its last extension measures the target order and not the
    locality of the mapping. There all terms from `tail_extension` on are taken.
    """
    least = max(weights) if tail_extension is None else min(max(weights), tail_extension)
    return math.sqrt(sum(weight for extension, weight in weights.items() if extension >= least))


def _causes(model: Model) -> str:
    """What makes a doublon and a hole cheaper than U; empty if nothing does."""
    saved = savings(model)
    present = {
        "the repulsion V" if model.repulsion else "the direct exchange": density_couplings(model),
        "the difference of the site energies": saved.spread,
        "the smallest U_i": saved.least_u < 1,
    }
    return " and ".join(cause for cause, is_there in present.items() if is_there)


def _pairs_on_bonds(model: Model, t: float) -> list[tuple[Pair, float]]:
    """Each doublon and hole on a bond, the cheapest first, with the hopping between them in U."""
    pairs = sorted(pairs_within(model, t, hops=1))
    return [(pair, t * model.hopping_sizes[shape_of((pair.doublon, pair.hole))]) for pair in pairs]


def _largest_exchange(model: Model, t: float) -> float:
    """The largest 4|t_ij|² over the cost of a doublon and a hole on that bond, in U."""
    return max(4 * hopping**2 / pair.cost for pair, hopping in _pairs_on_bonds(model, t))


def _by_charge_order(model: Model, t: float) -> Verdict | None:
    """Compares the singly occupied state with a crystal of doublons and holes, without hopping.

    That holds only to the kinetic energy of second order, Σ_j 4|t_ij|²/U. And if a pair in the crystal costs little
    more than an exchange, rows of pairs mix into the low states although a single pair is dear.
    """
    saved = savings(model)
    if not saved.ordering:
        return None
    margin = saved.least_u - t * saved.ordering
    critical = saved.ordering / saved.least_u
    limit = f"U = {critical:.4g} t, where the Mott state gives way to charge order through {_causes(model)}"
    if margin < 1e-12:
        return NoResult(INVALID, f"U is not above {limit}")
    if margin < _MUCH_CHEAPER and margin < _LEAST_MARGIN_IN_EXCHANGES * _largest_exchange(model, t):
        return NoResult(INVALID, f"U is less than twice the exchange above {limit}")
    if margin < max(_NEAR_ORDER, 4 * t**2 * saved.hopping_squares):
        return Verdict(DOUBTFUL, f"U is near {limit}")
    return None


def _by_resonant_bond(model: Model, t: float) -> NoResult | None:
    """Looks for a bond on which little of U is left, so that no expansion in its hopping holds."""
    for (cost, doublon, hole), hopping in _pairs_on_bonds(model, t):
        if cost < min(_LEAST_COST_IN_HOPPINGS * hopping, _MUCH_CHEAPER):
            doublon_site, hole_site = (write_sites(model.lattice, [site]) for site in (doublon, hole))
            return NoResult(
                INVALID,
                f"through {_causes(model)}, a doublon on {doublon_site} and a hole on {hole_site} cost only "
                f"{cost / hopping:.2g} times the hopping between them",
            )
    return None


def _by_gap(gap: Gap, extended: float) -> Verdict:
    what = f"the apparent gap at depth {gap.depth}"
    if gap.binding:
        what += ", to the bound doublon-hole pair,"
    if min(gap.gap, gap.extrapolated) <= extended:
        return Verdict(DOUBTFUL, f"{what.rstrip(',')}, or its extrapolation, is below the most extended terms")
    return Verdict(VALID, f"{what} and its extrapolation exceed the most extended terms")


def _without_gap(model: Model, wu: float, shallow: Gap | None) -> Verdict:
    if shallow is None:
        known = "is not known here"
        how = "run `cutflow gap` " + ("on the undoped model" if model.doping else "with the same options")
    else:
        known = f"is known to depth {shallow.depth} only"
        how = f"run `cutflow gap` with --depth {TELLING_DEPTH} or more"
    saved, t = savings(model), wu / model.bandwidth
    free_gap = saved.least_u - t * saved.band
    if wu > RELIABLE_WU * saved.least_u:
        ratio = "W/U" if saved.least_u == 1 else "W/U_i"
        return Verdict(DOUBTFUL, f"the apparent gap tends to close near {ratio} = 0.9 and {known}; {how}")
    if free_gap - saved.binding(t, free_gap) < (1 - RELIABLE_WU) * saved.least_u - 1e-12:
        cost = f"with {_causes(model)}, the bare hopping leaves a doublon and a hole less than {1 - RELIABLE_WU:.1g} U"
        return Verdict(DOUBTFUL, f"{cost} of their cost, and the apparent gap {known}; {how}")
    return Verdict(UNCHECKED, f"the apparent gap {known.removesuffix(' here')}; {how}")


def _of_infinite_lattice(model: Model, wu: float, gap: Gap | None, extended: float) -> Verdict:
    order = _by_charge_order(model, wu / model.bandwidth)
    if gap is not None and gap.gap <= 0 and not isinstance(order, NoResult):
        bound = ", for the bound doublon-hole pair" if gap.binding else ""
        return Verdict(INVALID, f"the apparent gap has closed at depth {gap.depth}{bound}")
    if order is not None:
        return order
    return _by_gap(gap, extended) if gap and gap.depth >= TELLING_DEPTH else _without_gap(model, wu, gap)


def _of_finite_system(model: Model, wu: float) -> Verdict:
    """The hopping lowers the cost of a doublon and a hole by W at most, so no gap has to be calculated.

    The transformation is local, so it is judged by pairs on sites near each other. A trap may make distant ones cheap.
    """
    t = wu / model.bandwidth
    near = min(pairs_within(model, t, _NEAR_HOPS))
    doublon, hole = (write_sites(model.lattice, [site]) for site in near[1:])
    where = f" (on {doublon} and {hole})" if _causes(model) else ""
    cost = f"a doublon and a hole near each other cost at least {near.cost:.3g} U{where}"
    if wu > RELIABLE_WU * near.cost + 1e-12:
        return Verdict(DOUBTFUL, f"{cost}, and their hopping can gain W = {wu:.3g} U, over {RELIABLE_WU} of that")
    if _by_charge_order(model, t) is not None:
        return Verdict(
            DOUBTFUL,
            f"the mapping holds locally, but through {_causes(model)} states with doublons may lie below those "
            "without at half filling; with enough holes they do not",
        )
    return Verdict(VALID, f"{cost}, and their hopping gains at most W = {wu:.3g} U")


def _by_exact_states(model: Model, percent: float) -> Verdict | None:
    error = f"the spin excitations that are known exactly come out {percent:.3g}% wrong (see `cutflow check`)"
    if percent >= _WRONG_PERCENT:
        # With hoppings alone that takes a W/U beyond 1, and grids that lead there on purpose are no failure.
        return (NoResult if model.kinds else Verdict)(INVALID, error)
    return Verdict(DOUBTFUL, error) if percent >= _DOUBTFUL_PERCENT else None


def judge(model: Model, wu: float, gap: Gap | None, extended: float, error_percent: float = math.nan) -> Verdict:
    """The worst that the evidence says.

    Args:
        gap: the deepest that is known.
        extended: the size from `most_extended`.
        error_percent: the error on the spin states that are known exactly, if that has been calculated.
    """
    mapping = (
        _of_infinite_lattice(model, wu, gap, extended) if model.lattice.dimension else _of_finite_system(model, wu)
    )
    if isinstance(mapping, NoResult):
        return mapping
    if model.kinds and (resonant := _by_resonant_bond(model, wu / model.bandwidth)):
        return resonant
    if (errors := _by_exact_states(model, error_percent)) is None:
        return mapping
    if errors.level == mapping.level:
        return errors._replace(reason=f"{errors.reason}, and {mapping.reason}")
    return max(errors, mapping, key=lambda verdict: _WORSENING.index(verdict.level))


def why_it_ran_away(model: Model, wu: float, scheme: str) -> str:
    """The cause of a flow that diverged, and what to do; empty if the model has nothing to explain it."""
    if not (causes := _causes(model)):
        return ""
    if isinstance(verdict := judge(model, wu, None, 0.0), NoResult):
        return f"; {verdict.reason}, so no scheme gives a spin model"
    advice = "take a larger U" if scheme == STABLE_SCHEME else f"--scheme {STABLE_SCHEME} leaves such terms out"
    return (
        f"; through {causes}, a term that makes a doublon and a hole while it moves other charges gains energy, "
        f"and then grows in the flow (three hops across a step Δ cost U − 3Δ); {advice}"
    )
