"""How much each coupling changes from the target order below, as a sign of its truncation error."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cutflow.algebra import local
from cutflow.effective.couplings.coupling import Coupling
from cutflow.lattice.lattice import Shape, shape_of
from cutflow.model.hubbard import Model
from cutflow.pipeline.job import Job
from cutflow.pipeline.job_results import Solved
from cutflow.pipeline.scan import solve_together
from cutflow.store import results
from cutflow.store.cache import Cache
from cutflow.truncation.by_order.targets import effort
from cutflow.truncation.kinds import supports_of
from cutflow.truncation.supports import Supports
from cutflow.truncation.truncation import Truncation

log = logging.getLogger("cutflow")

#: The part of a data directory for the schemes that the user did not ask for.
FOLDER = "lower-orders"
_MOST_NAMES_IN_A_WARNING = 6


def truncation_below(model: Model, truncation: Truncation) -> Truncation | None:
    """The highest target order that lacks this one's highest even order; None if there is none.

    An odd order alone would not do, since it can be as small as the V or the flux that brings it about. A lower
    order counts weak bonds more fully, and so can be the more costly one. Then still lower orders are taken.
    """
    spin_order, charge_order = truncation.target_order, truncation.charge_order
    if spin_order is None or charge_order is None or spin_order < 4:
        return None
    even_below = spin_order - spin_order % 2 - 2
    choices = [(even_below, charge) for charge in range(min(charge_order, even_below), -1, -1)]
    if supports_of(model, truncation).start.has_odd_orders:
        choices.insert(0, (even_below + 1, min(charge_order, even_below + 1)))
    allowed = max(effort(model, (spin_order, charge_order)), 1)
    spin_order, charge_order = next((orders for orders in choices if effort(model, orders) <= allowed), choices[-1])
    return Truncation(
        target_order=spin_order, charge_order=charge_order, max_sites=truncation.max_sites, lattice=truncation.lattice
    )


def job_aside(job: Job, truncation: Truncation, purpose: str = "") -> Job:
    """The job of a truncation that was not asked for. It reads the user's own results, but keeps its own apart."""
    root, others = job.cache.root, job.cache.others
    cache = Cache(root / FOLDER, (root, *others, *(other / FOLDER for other in others)))
    return replace(job, truncation=truncation, cache=cache, purpose=purpose)


def job_below(job: Job) -> Job | None:
    """The job of the order below, if there is one."""
    if (truncation := truncation_below(job.model, job.truncation)) is None:
        return None
    return job_aside(job, truncation, f"the order below, for the change of {job.name}")


def caveat(job: Job) -> str:
    """A sentence on the errors that a scheme shares with the order below, and that no change can show."""
    if (below := job_below(job)) is None:
        return ""
    spin_order, charge_order = job.supports.weighted_orders
    lower_spin, lower_charge = below.supports.weighted_orders
    both = f"Both {job.name} and {below.name}"
    if spin_order == lower_spin:
        remedy = "charge_order" if job.model.doping else "max_sites"
        return f"{both} are exact through order {spin_order}, so the change understates the errors; raise {remedy}."
    if charge_order == lower_charge:
        return f"{both} have holes and doublons through order {charge_order}; the change understates their errors."
    return ""


def _uncorrected_exchanges(supports: Supports) -> set[Shape]:
    """The bonds whose exchange 4t²/U lacks its first correction, which takes two more hops on a strong bond."""
    spin_order = supports.truncation.target_order or 0
    return {bond for bond, order in supports.orders.items() if 2 * order + 2 > spin_order}


def _missing_corrections(supports: Supports, below: Supports) -> dict[Shape, float]:
    """By bond, about the correction of its exchange that weak bonds keep out of both schemes, in units of t⁴/U³.

    A weak bond (i, j) lacks about 4 t_ij² (Σ t_ik² + Σ t_jk²)/U³, from the visits of its electrons to their neighbours
    k. Any other bond lacks about a quarter of that, with only its weak neighbours in the sums.
    """
    weak = _uncorrected_exchanges(supports) & _uncorrected_exchanges(below)
    if not weak:
        return {}
    sizes, sites = supports.model.hopping_sizes, len(supports.model.lattice.sites)
    all_squares, weak_squares = np.zeros((2, sites))
    for bond, size in sizes.items():
        for site in bond:
            all_squares[site[-1]] += size**2
            if bond in weak:
                weak_squares[site[-1]] += size**2
    missing: dict[Shape, float] = {}
    for (i, j), size in sizes.items():
        ends = [i[-1], j[-1]]
        missing[i, j] = size**2 * (4 * all_squares[ends].sum() if (i, j) in weak else weak_squares[ends].sum())
    return missing


def _is_of_spins(coupling: Coupling) -> bool:
    return all(local.SPIN[operator] for _, factors in coupling.parts for _, operator in factors)


def _is_understated(coupling: Coupling, change: float, missing: dict[Shape, float], t: float) -> bool:
    """Whether weak bonds leave the coupling an error that is larger than its change. `t` is in units of U."""
    if not _is_of_spins(coupling):
        return False
    if not coupling.weights.any():  # It begins at an order that neither scheme reaches.
        return bool(missing)
    return abs(change) < missing.get(shape_of(coupling.sites), 0.0) * t**4


def _warn_of_weak_bonds(job: Job, names: list[str]) -> None:
    shown = ", ".join(names[:_MOST_NAMES_IN_A_WARNING])
    if len(names) > _MOST_NAMES_IN_A_WARNING:
        shown += f" and {len(names) - _MOST_NAMES_IN_A_WARNING} more"
    log.warning(
        "%s: no change is given for %s. Weak bonds count as higher orders, so this scheme and the one below lack the "
        "same correction, which is about (W/2U)² of such a bond's exchange; lower hopping_orders to include it",
        *(job.name, shown),
    )


def changes(solved: Solved, grid: Sequence[float]) -> dict[float, dict[str, float]]:
    """By W/U, each named coupling less its value at the order below, in U; for points where both have converged.

    A coupling is left out, with a warning, where weak bonds make that change smaller than a known error.
    """
    if (job := job_below(solved.job)) is None:
        return {}
    solve_together([(job, grid)])
    lower, missing = Solved(job), _missing_corrections(solved.job.supports, job.supports)
    found: dict[float, dict[str, float]] = {}
    understated = set()
    for wu in grid:
        end, below = results.read_point(solved.job.results, wu), results.read_point(job.results, wu)
        if not (end and below and end.converged and below.converged):
            continue
        found[wu] = {}
        for coupling in solved.names:
            parts = (weight * lower.terms.value(below.state, factors) for weight, factors in coupling.parts)
            change = float(coupling.value(end.state)) - sum(part.real for part in parts)
            if _is_understated(coupling, change, missing, wu / job.model.bandwidth):
                understated.add(coupling.name)
            else:
                found[wu][coupling.name] = change
    if understated:
        _warn_of_weak_bonds(solved.job, [coupling.name for coupling in solved.names if coupling.name in understated])
    return found
