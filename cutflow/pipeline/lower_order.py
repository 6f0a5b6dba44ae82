"""How much each coupling changes from the target order below, as a sign of its truncation error."""

import math
from collections.abc import Sequence
from dataclasses import replace

from cutflow.lattice.cycles import cycles
from cutflow.model.hubbard import Model
from cutflow.pipeline.job import Job
from cutflow.pipeline.job_results import Solved
from cutflow.pipeline.scan import solve_together
from cutflow.store import results
from cutflow.store.cache import Cache
from cutflow.truncation.truncation import Truncation

#: The part of a data directory for the schemes that the user did not ask for.
FOLDER = "lower-orders"


def has_odd_orders(model: Model, cap: int) -> bool:
    """Whether the spin model has terms of odd order, if no hopping counts as an order above `cap`.

    With hoppings alone at half filling, the hops of a process form closed loops. Its order is then even if every
    loop's is. With time reversal the number of hops is even too, so each hop may as well count one order less.
    """
    if model.repulsion or any(model.energies) or model.doping:
        return True
    orders = {bond: min(order, cap) for bond, order in model.orders.items()}

    def some_loop_is_odd(less: int) -> bool:
        phases = {bond: math.pi * ((order - less) % 2) for bond, order in orders.items()}
        return cycles(len(model.lattice.sites), phases).flux > 1

    # Without SU(2), time reversal leaves the Dzyaloshinskii-Moriya terms of odd loops.
    reversible = model.hidden.time_reversal and model.hidden.spin_symmetric
    return some_loop_is_odd(0) and (not reversible or some_loop_is_odd(1))


def truncation_below(model: Model, truncation: Truncation) -> Truncation | None:
    """The highest target order whose spin model lacks an order that this one has; None if there is none."""
    order = truncation.target_order
    if not order:
        return None
    lower = order - 1 if has_odd_orders(model, order // 2) else order - order % 2 - 2
    if lower < 2:
        return None
    given = {key: value for key, value in truncation.describe().items() if key != "name"}
    given.update(target_order=lower, charge_order=min(truncation.charge_order or 0, lower))
    return Truncation(**given)


def job_aside(job: Job, truncation: Truncation) -> Job:
    """The job of a truncation that was not asked for. It reads the user's own results, but keeps its own apart."""
    root, others = job.cache.root, job.cache.others
    cache = Cache(root / FOLDER, (root, *others, *(other / FOLDER for other in others)))
    return replace(job, truncation=truncation, cache=cache)


def job_below(job: Job) -> Job | None:
    """The job of the order below, if there is one."""
    truncation = truncation_below(job.model, job.truncation)
    return None if truncation is None else job_aside(job, truncation)


def changes(solved: Solved, grid: Sequence[float]) -> dict[float, dict[str, float]]:
    """By W/U, each named coupling less its value at the order below, in U; for points where both have converged."""
    if (job := job_below(solved.job)) is None:
        return {}
    solve_together([(job, grid)])
    lower, found = Solved(job), {}
    for wu in grid:
        end, below = results.read_point(solved.job.results, wu), results.read_point(job.results, wu)
        if end and below and end.converged and below.converged:
            found[wu] = {
                coupling.name: float(coupling.value(end.state))
                - sum((weight * lower.terms.value(below.state, factors)).real for weight, factors in coupling.parts)
                for coupling in solved.names
            }
    return found
