"""The truncation that a model gets if the user names none.

It is the best one that answers in seconds and whose flow does not run away. A `grid` is a list of W/U.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cutflow.algebra import local
from cutflow.lattice.lattice import built_in_lattice
from cutflow.model.hubbard import Model
from cutflow.model.isolated import isolated_clusters
from cutflow.truncation.by_order.targets import effort
from cutflow.truncation.truncation import Truncation

#: Target and charge orders, best first.
_CHOICES = ((6, 4), (6, 3), (4, 3), (4, 2), (2, 2))
#: A finite system may take this many times the usual effort, since it has many sites and few symmetries.
_EFFORT_OF_FINITE_SYSTEMS = 5
#: Up to these W/U a target order errs by less than 0.1%, which is about (W/2U) to the power of the order.
_SUFFICES_UP_TO = {2: 0.06, 4: 0.2}
#: Below this effort nothing is gained by a lower order.
_SLIGHT_EFFORT = 0.25
#: A term that costs less than this, in U, decays too slowly for the flow to converge.
_LEAST_COST = 0.08


def _target(spin_order: int, charge_order: int) -> Truncation:
    return Truncation(target_order=spin_order, charge_order=charge_order)


def _reach(model: Model, truncation: Truncation) -> tuple[int, int]:
    """The most hops in a term of the generator, and the most charges that such a term moves."""
    if truncation.target_order is None:
        if clusters := isolated_clusters(model):
            hops = max(map(len, clusters)) - 1
        else:
            hops = 3 if truncation.order is None else truncation.order // 2 + 1
        return hops, hops
    hops = max(truncation.target_order // 2, (truncation.charge_order or 0) - 1)
    # All that the spin model needs through fourth order makes a single pair, and moves nothing else.
    makes_single_pairs = truncation.target_order <= 4 and (truncation.charge_order or 0) <= 2
    return hops, 1 if makes_single_pairs else hops


def _largest_field(model: Model) -> float:
    """About the most energy, in t, that the terms on one site give to a flip of its spin."""
    sizes: dict[tuple, float] = defaultdict(float)
    for term in model.terms:
        if len(term.factors) == 1 and local.SPIN[term.factors[0][1]]:
            sizes[term.sites] += abs(2 * term.value) ** 2
    return math.sqrt(max(sizes.values(), default=0.0))


def _least_cost(model: Model, truncation: Truncation, wu: float) -> float:
    """About the least energy, in U, that a term of the generator costs. The term decays at that rate.

    It makes a doublon and a hole, which costs U, but with each hop it can move a charge downhill. Three hops across a
    step Δ of the site energies leave U − 3Δ, and where that is negative the term grows.
    """
    hops, charges = _reach(model, truncation)
    t, u = wu / model.bandwidth, np.array(model.site_values("u"))
    # The energies of the first and of the second electron on each site.
    first = t * np.array(model.potentials)
    second = first + u
    starts, ends = np.array([[site[-1] for site in bond] for bond in model.orders]).T
    here, there = np.concatenate([starts, ends]), np.concatenate([ends, starts])
    steepest_step = max((levels[here] - levels[there]).max() for levels in (first, second))
    spread = max(np.ptp(first), np.ptp(second))
    by_steps = (second[here] - first[there]).min() - (hops - 1) * steepest_step
    by_spread = second.min() - first.max() - (charges - 1) * spread
    interactions = [abs(term.value) for term in model.terms if len(term.factors) > 1 and not term.is_hopping]
    binding = min(charges, 2) * max(interactions, default=0.0)
    return float(max(by_steps, by_spread) - t * (binding + hops * _largest_field(model)))


def runs_away(model: Model, truncation: Truncation, grid: Sequence[float]) -> bool:
    """Whether the flow is expected to run away at a point where that of a lower order does better."""
    if not model.kinds or not grid:
        return False
    # A grid may well run on to points where even one doublon and one hole cost nothing. No scheme helps there.
    pair_costs = {wu: _least_cost(model, _target(2, 2), wu) for wu in grid}
    wu = max((wu for wu in grid if pair_costs[wu] > 0), default=min(grid))
    return _least_cost(model, truncation, wu) < min(_LEAST_COST, pair_costs[wu] - 1e-9)


def stabilised(model: Model, truncation: Truncation, grid: Sequence[float]) -> Truncation:
    """The truncation itself, or if its flow would run away the best lower target order whose flow does not."""
    if not runs_away(model, truncation, grid):
        return truncation
    own = (truncation.target_order, truncation.charge_order) if truncation.target_order else _CHOICES[0]
    lower = (_target(*orders) for orders in _CHOICES if orders <= own)
    return next((each for each in lower if not runs_away(model, each, grid)), _target(2, 2))


def _affordable(model: Model) -> tuple[int, int]:
    allowed = 1 if model.lattice.dimension else _EFFORT_OF_FINITE_SYSTEMS
    return next((orders for orders in _CHOICES if effort(model, orders) <= allowed), _CHOICES[-1])


def _sufficient(model: Model, orders: tuple[int, int], wu: float) -> tuple[int, int]:
    """Lower orders if these take a while and the point does not need them."""
    if effort(model, orders) <= _SLIGHT_EFFORT or (cost := _least_cost(model, _target(2, 2), wu)) <= 0:
        return orders
    needed = min((order for order, limit in _SUFFICES_UP_TO.items() if wu / cost <= limit), default=orders[0])
    return next(choice for choice in _CHOICES if choice <= orders and choice[0] <= needed)


def default_truncation(model: Model, grid: Sequence[float] = ()) -> Truncation | str:
    """The truncation, or the name of a scheme, for these points; without any, for the model alone."""
    if not model.novel:
        return "plaquette" if model.lattice == built_in_lattice("square") else "order-4"
    if isolated_clusters(model):
        # Six steps visit all of four sites, so nothing is truncated.
        return stabilised(model, Truncation(order=6), grid)
    orders = _affordable(model)
    if grid:
        orders = _sufficient(model, orders, max(grid))
    return stabilised(model, _target(*orders), grid)
