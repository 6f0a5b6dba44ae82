"""Least squares of a model whose points are best calculated in batches, and the errors of the result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: A direction along which χ changes by less than this fraction of the steepest one's is not fixed at all.
_FLAT = 1e-7
MAX_STEPS = 60
#: The search ends when so many steps together gain less than this fraction of χ² a point.
_PATIENCE, _STALLED = 4, 0.003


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


class _Stalled(Exception):
    """The optimiser is creeping along a valley in which all points fit alike."""


class _Evaluations:
    """Residuals and Jacobians. Each point is calculated in one batch with the neighbours that its Jacobian needs."""

    def __init__(self, residuals: Callable[[np.ndarray], np.ndarray], box: Box) -> None:
        self._residuals, self._box = residuals, box
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        box = self._box
        if x.tobytes() not in self._known:
            rows = np.array([x, *(x + np.diag(box.steps)), *(x - np.diag(box.steps))])
            inside = ((box.low <= rows) & (rows <= box.high)).all(axis=1)
            values = self._residuals(rows[inside])
            found = np.full((len(rows), values.shape[1]), np.nan)
            found[inside] = values
            above, below = np.split(found[1:], 2)
            self._known[x.tobytes()] = found[0], _jacobian(found[0], above, below, box.steps)
        return self._known[x.tobytes()]


def minimise(residuals: Callable[[np.ndarray], np.ndarray], box: Box) -> Optimum:
    """Minimise χ² = Σ r² by SciPy's trust-region method.

    `residuals` maps rows of coordinates to rows of r, with NaN where the model has no value.
    """
    from scipy.optimize import least_squares

    evaluated, accepted = _Evaluations(residuals, box), []

    def jacobian(x: np.ndarray) -> np.ndarray:
        r, slopes = evaluated(x)
        accepted.append((x.copy(), r @ r))
        # A change of χ² by its mean a point is one standard deviation, if the scatter is the data's error.
        if len(accepted) > _PATIENCE and accepted[-1 - _PATIENCE][1] - r @ r < _STALLED * (r @ r) / len(r):
            raise _Stalled
        return slopes.copy()

    try:
        tolerances = {"ftol": 1e-6, "xtol": 1e-6, "gtol": 1e-12, "max_nfev": MAX_STEPS}
        result = least_squares(lambda x: evaluated(x)[0].copy(), box.start, jacobian, (box.low, box.high), **tolerances)
        x, converged = result.x, result.status > 0
    except _Stalled:
        x, converged = accepted[-1][0], True
    bounded = (x > box.high - box.steps).astype(int) - (x < box.low + box.steps)
    return Optimum(x, *evaluated(x), bounded, converged)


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
