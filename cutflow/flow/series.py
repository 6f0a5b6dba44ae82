"""The expansion of the flow's end point in powers of t/U, from the generated equations.

Order n obeys h_n′ = −2 h_n + s_n if off-diagonal and h_n′ = s_n if not, where the source s_n is bilinear in the
orders from 1 to n − 1. Each is solved by collocation on Chebyshev nodes, which crowd at small ℓ.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from cutflow.equations.system import EquationSystem
from cutflow.flow.rhs import LANES, RightHandSide

_NODES = 56
_ELL_MAX = 30.0
_CROWDING = 4.0


def _derivative() -> np.ndarray:
    """The matrix of d/dℓ on the nodes, the first of which is ℓ = 0."""
    u = (1 - np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))) / 2
    weights = (-1.0) ** np.arange(_NODES) * np.r_[2, np.ones(_NODES - 2), 2]
    matrix = np.outer(weights, 1 / weights) / (u[:, None] - u + np.eye(_NODES))
    matrix -= np.diag(matrix.sum(axis=1))
    stretch = _ELL_MAX * _CROWDING * np.exp(_CROWDING * u) / np.expm1(_CROWDING)
    return matrix / stretch[:, None]


def _source(orders: list[np.ndarray], rhs: RightHandSide) -> np.ndarray:
    """Σ B(h_a, h_b) over a + b = n, where rhs(h) = B(h, h) and `orders` holds the orders from 1 to n − 1."""
    source = rhs(orders[len(orders) // 2]) if len(orders) % 2 else np.zeros_like(orders[0])
    for low, high in zip(orders[: len(orders) // 2], orders[::-1], strict=False):
        if high.any() and low.any():
            # Parts of equal size keep the rounding error of the difference small.
            balance = np.abs(high).max() / np.abs(low).max()
            source += (rhs(balance * low + high) - rhs(balance * low - high)) / (2 * balance)
    return source


def _solved(source: np.ndarray, rate: float) -> np.ndarray:
    """The y on the nodes with y′ = −rate y + source; the first row of `source` is y(0) instead."""
    equations = _derivative() + rate * np.eye(_NODES)
    equations[0] = np.eye(_NODES)[0]
    return np.linalg.solve(equations, source)


def _orders(plan: EquationSystem, rhs: RightHandSide) -> Iterator[np.ndarray]:
    """The state on the nodes, for each order from 1 on."""
    off = plan.terms.off_diagonal[plan.reduction.rows]
    orders: list[np.ndarray] = []
    while True:
        source = _source(orders, rhs) if orders else np.zeros((_NODES, len(off)))
        source[0] = 0.0 if orders else plan.hubbard[1]
        for rows, rate in ((off, 2.0), (~off, 0.0)):
            source[:, rows] = _solved(source[:, rows], rate)
        orders.append(source)
        yield source


def expand(plan: EquationSystem, rhs: RightHandSide, order: int) -> Iterator[np.ndarray]:
    """Every orbit's coefficient of tⁿ/Uⁿ⁻¹ at the end of the flow, for n from 0 to `order`."""
    diagonal = ~plan.terms.off_diagonal[plan.reduction.rows]
    yield plan.reduction.coefficients(plan.hubbard[0])
    for states in islice(_orders(plan, rhs), order):
        yield plan.reduction.coefficients(states[-1] * diagonal)


def expand_observable(
    plan: EquationSystem, rhs: RightHandSide, commutator: RightHandSide, start: np.ndarray, order: int
) -> Iterator[np.ndarray]:
    """An observable's coefficients of (t/U)ⁿ, from o_n′ = Σ [η_a, o_(n−a)] over a from 1 to n.

    `commutator` takes states that hold an observable and then the state of H, and gives [η, o] in the place of o.
    """
    yield start
    count, generators = len(start), []
    orders = [np.broadcast_to(start, (_NODES, count))]
    for states in islice(_orders(plan, rhs), order):
        generators.append(states)
        source = np.zeros((_NODES, count))
        for generator, lower in zip(generators, reversed(orders), strict=True):
            for first in range(1, _NODES, LANES):
                nodes = slice(first, first + LANES)
                source[nodes] += commutator(np.hstack([lower[nodes], generator[nodes]]))[:, :count]
        orders.append(_solved(source, 0.0))
        yield orders[-1][-1]
