"""The expansion of the flow's end point in powers of t/U, from the generated equations.

Order n obeys h_n′ = −r h_n + s_n, where the source s_n is bilinear in the orders from 1 to n − 1. The rate r is 0
for a diagonal term. For an off-diagonal term it is twice the interaction energy that the term costs: 2 if all sites
have the same U. Each order is solved by collocation on Chebyshev nodes, which crowd at small ℓ.
"""

import math
from collections.abc import Iterator

import numpy as np

from cutflow.equations.system import EquationSystem
from cutflow.errors import InputError
from cutflow.flow.rhs import LANES, RightHandSide

#: With one rate, this many nodes cover the ℓ in which it decays by exp(−_DECAY); they crowd by exp(_CROWDING).
_NODES, _DECAY, _CROWDING = 56, 60.0, 4.0
#: Unequal rates take this many more nodes for each factor e between the fastest and the slowest.
_FURTHER_NODES = 16
_SLOWEST_RATE = 1e-5


def _source(orders: list[np.ndarray], rhs: RightHandSide) -> np.ndarray:
    """Σ B(h_a, h_b) over a + b = n, where rhs(h) = B(h, h) and `orders` holds the orders from 1 to n − 1."""
    source = rhs(orders[len(orders) // 2]) if len(orders) % 2 else np.zeros_like(orders[0])
    for low, high in zip(orders[: len(orders) // 2], orders[::-1], strict=False):
        if high.any() and low.any():
            # Parts of equal size keep the rounding error of the difference small.
            balance = np.abs(high).max() / np.abs(low).max()
            for first in range(0, len(source), LANES):
                nodes = slice(first, first + LANES)
                scaled = balance * low[nodes]
                source[nodes] += (rhs(scaled + high[nodes]) - rhs(scaled - high[nodes])) / (2 * balance)
    return source


def _reached_rows(plan: EquationSystem, rhs: RightHandSide, order: int) -> np.ndarray:
    """Which rows can be non-zero through this order, found with random coefficients."""
    random = np.random.default_rng(0)
    present, orders = plan.hubbard[1] != 0, []
    reached = present.copy()
    for _ in range(order - 1):
        orders.append(random.uniform(1, 2, (1, len(present))) * present)
        source = np.abs(_source(orders, rhs)[0])
        present = source > 1e-10 * source.max()
        reached |= present
    return reached


def _decay_rates(plan: EquationSystem, rhs: RightHandSide, order: int) -> np.ndarray:
    """The rate r of each row that matters through this order; the others get 0."""
    off_diagonal = plan.terms.off_diagonal[plan.reduction.rows]
    # The commutator with the interaction only multiplies each term by a number, so one state finds all the rates.
    above, below = rhs(np.array([plan.hubbard[0] + off_diagonal, plan.hubbard[0] - off_diagonal]))
    rates = np.where(off_diagonal, np.round((below - above) / 2, 12), 0.0)
    if len(np.unique(rates[off_diagonal])) > 1:
        off_diagonal = off_diagonal & _reached_rows(plan, rhs, order)
    if (rates[off_diagonal] < _SLOWEST_RATE).any():
        raise InputError(
            "there is no series in t/U with this scheme: U differs so much between sites that a term which makes a "
            "doublon and a hole, and moves other doublons, costs no energy. Use a scheme that keeps fewer terms with "
            "charges, such as target-4-charge-2, or a lower order"
        )
    return np.where(off_diagonal, rates, 0.0)


class _Collocation:
    """Solves y′ = −rate × y + source on nodes in ℓ that resolve all the `rates`. The first node is ℓ = 0."""

    def __init__(self, rates: np.ndarray) -> None:
        decaying = rates[rates > 0] if rates.any() else np.ones(1)
        spread = math.log(decaying.max() / decaying.min())
        self.nodes = nodes = _NODES + LANES * math.ceil(_FURTHER_NODES * spread / LANES)
        ell_max, crowding = _DECAY / decaying.min(), _CROWDING + spread
        # The Chebyshev nodes u lie between 0 and 1, and ℓ = ell_max × expm1(crowding × u) / expm1(crowding).
        u = (1 - np.cos(np.pi * np.arange(nodes) / (nodes - 1))) / 2
        weights = (-1.0) ** np.arange(nodes) * np.r_[2, np.ones(nodes - 2), 2]
        by_u = np.outer(weights, 1 / weights) / (u[:, None] - u + np.eye(nodes))
        by_u -= np.diag(by_u.sum(axis=1))
        ell_by_u = ell_max * crowding * np.exp(crowding * u) / np.expm1(crowding)
        self._derivative = by_u / ell_by_u[:, None]

    def solve(self, source: np.ndarray, rate: float) -> np.ndarray:
        """The y on the nodes, for each column of `source`. Its first row holds y(0) in place of the source."""
        equations = self._derivative + rate * np.eye(self.nodes)
        equations[0] = np.eye(self.nodes)[0]
        return np.linalg.solve(equations, source)


def _orders(
    plan: EquationSystem, rhs: RightHandSide, rates: np.ndarray, collocation: _Collocation, order: int
) -> Iterator[np.ndarray]:
    """The state on the nodes, for each order from 1 to `order`."""
    by_rate = np.argsort(rates, kind="stable")
    groups = np.split(by_rate, np.flatnonzero(np.diff(rates[by_rate])) + 1)
    # Off-diagonal rows without a rate are not needed, and would not decay.
    unneeded = plan.terms.off_diagonal[plan.reduction.rows] & (rates == 0)
    orders: list[np.ndarray] = []
    for _ in range(order):
        states = _source(orders, rhs) if orders else np.zeros((collocation.nodes, len(rates)))
        states[0] = 0.0 if orders else plan.hubbard[1]
        states[:, unneeded] = 0.0
        for rows in groups:
            states[:, rows] = collocation.solve(states[:, rows], rates[rows[0]])
        orders.append(states)
        yield states


def expand(plan: EquationSystem, rhs: RightHandSide, order: int) -> Iterator[np.ndarray]:
    """Every orbit's coefficient of tⁿ/Uⁿ⁻¹ at the end of the flow, for n from 0 to `order`."""
    diagonal = ~plan.terms.off_diagonal[plan.reduction.rows]
    rates = _decay_rates(plan, rhs, order - 1)  # An off-diagonal term acts on the diagonal ones an order later.
    yield plan.reduction.coefficients(plan.hubbard[0])
    for states in _orders(plan, rhs, rates, _Collocation(rates), order):
        yield plan.reduction.coefficients(states[-1] * diagonal)


def expand_observable(
    plan: EquationSystem, rhs: RightHandSide, commutator: RightHandSide, start: np.ndarray, order: int
) -> Iterator[np.ndarray]:
    """An observable's coefficients of (t/U)ⁿ, from o_n′ = Σ [η_a, o_(n−a)] over a from 1 to n.

    `commutator` takes states that hold an observable and then the state of H, and gives [η, o] in the place of o.
    """
    rates = _decay_rates(plan, rhs, order)
    collocation, count, generators = _Collocation(rates), len(start), []
    yield start
    orders = [np.broadcast_to(start, (collocation.nodes, count))]
    for states in _orders(plan, rhs, rates, collocation, order):
        generators.append(states)
        source = np.zeros((collocation.nodes, count))
        for generator, lower in zip(generators, reversed(orders), strict=True):
            for first in range(1, collocation.nodes, LANES):
                nodes = slice(first, first + LANES)
                source[nodes] += commutator(np.hstack([lower[nodes], generator[nodes]]))[:, :count]
        orders.append(collocation.solve(source, 0.0))
        yield orders[-1][-1]
