"""Least squares of a model whose points are best calculated in batches, and the errors of the result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: A direction along which χ changes by less than this fraction of the steepest one's is not fixed at all.
_FLAT = 1e-7
MAX_STEPS = 60
#: The search ends when so many steps together gain less than this fraction of χ² per point.
_PATIENCE, _STALLED = 4, 0.003


#: Maps rows of coordinates to rows of residuals, with NaN where the model has no value.
Residuals = Callable[[np.ndarray], np.ndarray]


class Bounds(NamedTuple):
    """Coordinates of order one: where to start, the bounds, and the steps of the finite differences."""

    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    steps: np.ndarray

    def starting_at(self, x: np.ndarray) -> "Bounds":
        return self._replace(start=x.clip(self.low, self.high))

    def sides(self, x: np.ndarray) -> np.ndarray:
        """−1 or 1 for each coordinate that is on its lower or upper bound, and else 0."""
        return np.select([x < self.low + self.steps, x > self.high - self.steps], [-1, 1])


class Optimum(NamedTuple):
    """`bounded` holds the `Bounds.sides` of x."""

    x: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    bounded: np.ndarray
    converged: bool

    @property
    def chi2(self) -> float:
        return float(self.residuals @ self.residuals)


def derivatives(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, bounds: Bounds) -> np.ndarray:
    """d(function)/dx of a function that is cheap and exact. A coordinate that has to be positive stays so."""
    steps = np.diag(1e-5 * np.where(bounds.low > 0, x, 1.0))
    return np.array([(function(x + step) - function(x - step)) / (2 * step.sum()) for step in steps]).T


def _jacobian(centre: np.ndarray, above: np.ndarray, below: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Central differences; one-sided where the model has no value on the other side."""
    forward, backward = (above - centre) / steps[:, None], (centre - below) / steps[:, None]
    slopes = np.where(np.isnan(forward), backward, np.where(np.isnan(backward), forward, (forward + backward) / 2))
    return np.nan_to_num(slopes).T


def linearised(
    residuals: Residuals, points: list[np.ndarray], bounds: Bounds, *, central: bool = True
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The residuals and their Jacobian at each point, all from one batch. Forward differences cost half as much."""
    steps, count = np.diag(bounds.steps), len(bounds.steps)
    rows = np.array([[x, *(x + steps), *(x - steps)] for x in points])
    wanted = np.array(((bounds.low <= rows) & (rows <= bounds.high)).all(axis=2))
    wanted[:, 0] = True
    if not central:
        wanted[:, 1 + count :] &= ~wanted[:, 1 : 1 + count]
    values = residuals(rows[wanted])
    found = np.full((*wanted.shape, values.shape[1]), np.nan)
    found[wanted] = values
    return [(each[0], _jacobian(each[0], each[1 : 1 + count], each[1 + count :], bounds.steps)) for each in found]


class _Stalled(Exception):
    """The optimiser is creeping along a valley in which all points fit alike."""


def minimise(residuals: Residuals, bounds: Bounds, *, central: bool = True) -> Optimum:
    """Minimise χ² = Σ r² by SciPy's trust-region method. Errors need the Jacobian by `central` differences."""
    from scipy.optimize import least_squares

    known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
    accepted = []

    def evaluated(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() not in known:
            (known[x.tobytes()],) = linearised(residuals, [x], bounds, central=central)
        return known[x.tobytes()]

    def jacobian(x: np.ndarray) -> np.ndarray:
        r, slopes = evaluated(x)
        accepted.append((x.copy(), r @ r))
        # A change of χ² by its mean per point is one standard deviation, if the scatter is the data's error.
        if len(accepted) > _PATIENCE and accepted[-1 - _PATIENCE][1] - r @ r < _STALLED * (r @ r) / len(r):
            raise _Stalled
        return slopes.copy()

    try:
        tolerances = {"ftol": 1e-6, "xtol": 1e-6, "gtol": 1e-12, "max_nfev": MAX_STEPS}
        limits = (bounds.low, bounds.high)
        result = least_squares(lambda x: evaluated(x)[0].copy(), bounds.start, jacobian, limits, **tolerances)
        x, converged = result.x, result.status > 0
    except _Stalled:
        x, converged = accepted[-1][0], True
    return Optimum(x, *evaluated(x), bounds.sides(x), converged)


def uncertainties(jacobian: np.ndarray, gradients: np.ndarray, scatter: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors and correlations from the covariance D (JᵀJ)⁻¹ Dᵀ, where D = d(values)/d(coordinates).

    `gradients` is D, and `scatter` the error of one residual. A value that moves along a
    direction which the data do not fix has an infinite error.
    """
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    floor = _FLAT * sizes[0] or 1.0
    moves = gradients @ directions.T
    felt = np.abs(moves) > 1e-4 * np.linalg.norm(moves, axis=1, keepdims=True)
    flat = sizes < floor
    spread = np.where(flat & ~felt, 0.0, moves) / np.maximum(sizes, floor)
    errors = np.linalg.norm(spread, axis=1)
    correlations = np.clip(spread @ spread.T / np.outer(errors, errors), -1, 1)
    np.fill_diagonal(correlations, 1.0)
    return np.where((flat & felt).any(axis=1), np.inf, scatter * errors), correlations
