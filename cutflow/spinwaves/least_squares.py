"""Least squares of a model whose points are best calculated in batches, and the errors of the result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: A direction along which χ changes by less than this fraction of the steepest one's is not fixed at all.
_FLAT = 1e-7
MAX_STEPS = 60


class Box(NamedTuple):
    """Coordinates of order one: where to start, the bounds, and the steps of the finite differences."""

    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    steps: np.ndarray


class Optimum(NamedTuple):
    """`bounded` is −1 or 1 for a coordinate that ended on its lower or upper bound, and else 0."""

    x: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    bounded: np.ndarray
    converged: bool


def _jacobian(centre: np.ndarray, above: np.ndarray, below: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Central differences; one-sided where the model has no value on the other side."""
    forward, backward = (above - centre) / steps[:, None], (centre - below) / steps[:, None]
    slopes = np.where(np.isnan(forward), backward, np.where(np.isnan(backward), forward, (forward + backward) / 2))
    return np.nan_to_num(slopes).T


def minimise(residuals: Callable[[np.ndarray], np.ndarray], box: Box) -> Optimum:
    """Minimise Σ r² by SciPy's trust-region method.

    `residuals` maps rows of coordinates to rows of r, with NaN where the model has no value. It is given each point
    together with the neighbours that the Jacobian needs.
    """
    from scipy.optimize import least_squares

    known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def evaluated(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() not in known:
            found = residuals(np.array([x, *(x + np.diag(box.steps)), *(x - np.diag(box.steps))]))
            above, below = np.split(found[1:], 2)
            known[x.tobytes()] = found[0], _jacobian(found[0], above, below, box.steps)
        return known[x.tobytes()]

    result = least_squares(
        lambda x: evaluated(x)[0].copy(),
        box.start,
        jac=lambda x: evaluated(x)[1].copy(),
        bounds=(box.low, box.high),
        ftol=1e-6,
        xtol=1e-6,
        gtol=1e-12,
        max_nfev=MAX_STEPS,
    )
    bounded = (result.x > box.high - box.steps).astype(int) - (result.x < box.low + box.steps)
    return Optimum(result.x, *evaluated(result.x), bounded, result.status > 0)


def uncertainties(jacobian: np.ndarray, derivatives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors and correlations from the covariance D (JᵀJ)⁻¹ Dᵀ, where D = d(values)/d(coordinates).

    A value that moves along a direction which the data do not fix has an infinite error.
    """
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    floor = _FLAT * sizes[0] or 1.0
    moves = derivatives @ directions.T
    felt = np.abs(moves) > 1e-4 * np.linalg.norm(moves, axis=1, keepdims=True)
    flat = sizes < floor
    spread = np.where(flat & ~felt, 0.0, moves) / np.maximum(sizes, floor)
    errors = np.linalg.norm(spread, axis=1)
    correlations = np.clip(spread @ spread.T / np.outer(errors, errors), -1, 1)
    np.fill_diagonal(correlations, 1.0)
    return np.where((flat & felt).any(axis=1), np.inf, errors), correlations
