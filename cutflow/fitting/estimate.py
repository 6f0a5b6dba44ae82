"""The best parameters for an objective, with their errors and confidence intervals."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cutflow.fitting.coordinates import Coordinates
from cutflow.fitting.least_squares import Bounds, Optimum, Residuals, derivatives, minimise, uncertainties
from cutflow.fitting.objective import Objective
from cutflow.fitting.profile import intervals
from cutflow.model.hubbard import Model
from cutflow.spinwaves.spectrum import Spectrum

#: t and U count as not fixed beyond this relative error.
_LOOSE = 0.3
#: The error from the curvature of χ² stands unless the profile's differs from it by more than this factor.
_AGREEING = 1.5
#: So many times, the fit goes on from a lower χ² that the profiles came upon.
_MOST_RESTARTS = 3


class Uncertainty(NamedTuple):
    """`intervals[n, p]` holds the two ends for parameter p, at 68% for n = 0 and at 95% for n = 1.

    `linear` are the errors from the curvature. `errors` are the same where the profile bears them out. Elsewhere they
    are the least that, once and twice, reach the ends of the two intervals.
    """

    errors: np.ndarray
    linear: np.ndarray
    correlations: np.ndarray
    intervals: np.ndarray


@dataclass(frozen=True, eq=False)
class FitEstimate:
    """An optimum with its errors, the energy that it gives each data point, and its magnons at U = 1."""

    coordinates: Coordinates
    optimum: Optimum
    uncertainty: Uncertainty
    calculated: np.ndarray
    spectrum: Spectrum

    @property
    def u(self) -> float:
        return self.coordinates.hubbard_values(self.optimum.x).u

    @property
    def ut(self) -> float:
        return 1 / self.coordinates.point(self.optimum.x)[1]

    @property
    def model(self) -> Model:
        return self.coordinates.point(self.optimum.x)[0]

    def by_name(self, numbers: np.ndarray) -> dict:
        return dict(zip(self.coordinates.names, numbers.tolist(), strict=True))

    @property
    def values(self) -> dict[str, float]:
        return self.by_name(self.coordinates.values(self.optimum.x))

    @property
    def errors(self) -> dict[str, float]:
        return self.by_name(self.uncertainty.errors)

    @property
    def bounded(self) -> dict[str, int]:
        return dict(zip(self.coordinates.labels, self.optimum.bounded.tolist(), strict=True))

    @property
    def at_limit(self) -> int:
        """−1 if U/t ran to the largest value allowed, 1 if to the smallest, and else 0."""
        return self.bounded.get("U/t", 0)

    @cached_property
    def unfixed(self) -> list[str]:
        """The parameters that the data leave open. If one ends on a limit, t and U hang on that limit too."""
        mirrored, found = self.coordinates.mirrored, []
        limited = any(side for name, side in self.bounded.items() if name not in mirrored)
        for name, value in self.values.items():
            error = self.errors[name]
            if name in ("t", "u"):
                loose = limited or error > _LOOSE * abs(value)
            elif [name] == mirrored:  # Only its square counts, and that has to differ from zero.
                loose = bool(self.bounded[name]) or 2 * error > abs(value)
            else:
                loose = bool(self.bounded[name]) or error > abs(value)
            if loose:
                found.append(name)
        return found


def optimise(coordinates: Coordinates, residuals: Residuals, bounds: Bounds, *, central: bool = True) -> Optimum:
    """The nearest minimum of χ², with the mirrored hoppings given the sign that they started with."""
    optimum = minimise(residuals, bounds, central=central)
    signs = coordinates.signs(optimum.x)
    return optimum._replace(x=signs * optimum.x, jacobian=signs * optimum.jacobian)


def _heights(optimum: Optimum, *, errors_known: bool) -> tuple[float, np.ndarray]:
    """The error of one residual; and in that unit the heights of the intervals of 68% and 95%.

    Those are 1 and 2, or Student's quantiles if the error is only estimated from the scatter.
    """
    from scipy.special import ndtr, stdtrit

    if errors_known:
        return 1.0, np.array([1.0, 2.0])
    freedom = len(optimum.residuals) - len(optimum.x)
    return math.sqrt(optimum.chi2 / freedom), stdtrit(freedom, ndtr([1.0, 2.0]))


def _uncertainty(
    coordinates: Coordinates, residuals: Residuals, optimum: Optimum, *, errors_known: bool, profiled: bool
) -> tuple[Uncertainty, np.ndarray | None]:
    """The errors at an optimum; and better coordinates, if the profiles came upon any."""
    bounds, values = coordinates.bounds(), coordinates.values(optimum.x)
    scatter, heights = _heights(optimum, errors_known=errors_known)
    linear, correlations = uncertainties(optimum.jacobian, derivatives(coordinates.values, optimum.x, bounds), scatter)
    of_coordinates, _ = uncertainties(optimum.jacobian, np.eye(len(values)), scatter)
    # Intervals that lie within the steps of the Jacobian have been probed already.
    if not profiled or (heights[1] * of_coordinates < bounds.steps).all():
        ends = values[:, None] + heights[:, None, None] * linear[:, None] * [-1, 1]
        return Uncertainty(linear, linear, correlations, ends), None

    def at_limit(x: np.ndarray) -> bool:
        """The square of a mirrored hopping ends at 0, but that is no limit of the search."""
        sides = zip(coordinates.labels, bounds.sides(x), strict=True)
        return any(side for label, side in sides if label not in coordinates.mirrored)

    # In this unit the wider interval has the height 2.
    unit = scatter * heights[1] / 2 or 1.0
    in_unit = optimum._replace(residuals=optimum.residuals / unit, jacobian=optimum.jacobian / unit)
    ends, better = intervals(
        lambda rows: residuals(rows) / unit, in_unit, bounds, 2 * heights / heights[1], coordinates.values, at_limit
    )
    widest = (np.abs(ends - values[:, None]) / heights[:, None, None]).max(axis=(0, 2))
    agree = (widest <= _AGREEING * linear) & (linear <= _AGREEING * widest)
    return Uncertainty(np.where(agree, linear, widest), linear, correlations, ends), better


def estimate(objective: Objective, residuals: Residuals, bounds: Bounds, *, profiled: bool) -> FitEstimate:
    """Fit from `bounds.start`. `residuals` is the objective's own function, or one that also shows progress."""
    coordinates = objective.coordinates
    uncertainty_at = partial(
        _uncertainty, coordinates, residuals, errors_known=objective.data.errors is not None, profiled=profiled
    )
    optimum = optimise(coordinates, residuals, bounds)
    uncertainty, better = uncertainty_at(optimum)
    for _ in range(_MOST_RESTARTS):
        if better is None:
            break
        other = optimise(coordinates, residuals, bounds.starting_at(better))
        if other.chi2 >= optimum.chi2:
            break
        optimum, (uncertainty, better) = other, uncertainty_at(other)
    calculated = objective.assigned(objective.branches(optimum.x[None]))[0]
    return FitEstimate(coordinates, optimum, uncertainty, calculated, objective.spectrum(optimum.x))
