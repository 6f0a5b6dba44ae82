"""Confidence intervals from the profile of χ², which hold where the errors from its curvature do not.

The profile of a parameter is the least χ² at each of its values, with all others fitted anew. It is followed outwards
from the optimum in both directions, in steps that raise its height √(χ² − χ²_min) by about one. A parameter's interval
at some height is its range over all points of all profiles that lie lower, so that a curved valley which one profile
finds also counts for the others.
"""

from collections.abc import Callable, Generator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cutflow.fitting.least_squares import Bounds, Optimum, Residuals, derivatives, linearised

#: A profile is followed to this height, in standard deviations, so that it crosses low hills.
_FAR = 2.8
_MOST_STEPS, _MOST_CORRECTIONS, _MOST_RETREATS = 25, 5, 6
#: A point counts as fitted when the linearised model would lower its χ² by less than this.
_SETTLED = 0.3
#: The largest step of a coordinate x is this much of max(|x|, 1).
_REACH = 0.5
#: The χ² that a step of 1 in a coordinate is taken to cost, which keeps steps out of directions that are flat.
_DAMPING = 0.01

#: Maps coordinates to one number for each parameter.
Values = Callable[[np.ndarray], np.ndarray]


class _Linear(NamedTuple):
    """The residuals at x, and their Jacobian."""

    x: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray

    @property
    def chi2(self) -> float:
        return float(np.nan_to_num(self.residuals @ self.residuals, nan=np.inf))

    def after(self, step: np.ndarray) -> "_Linear":
        return _Linear(self.x + step, self.residuals + self.jacobian @ step, self.jacobian)


class Profile(NamedTuple):
    """Points of one profile, from the optimum outwards. `unfinished` says that it could not be followed to its top."""

    x: np.ndarray
    chi2: np.ndarray
    unfinished: bool


#: Yields the coordinates that it needs the model at, and is sent the model there.
_Walk = Generator[np.ndarray, _Linear, Profile]


def _step(here: _Linear, gradient: np.ndarray, change: float, bounds: Bounds) -> np.ndarray:
    """The step with the least χ², in the linearised model, that changes a parameter of this gradient by `change`.

    A coordinate that would leave through its bound stays there. The step is then shortened to be within reach.
    """
    free, step = np.ones(len(gradient), bool), np.zeros(len(gradient))
    while gradient[free].any():
        slope, jacobian = gradient[free], here.jacobian[:, free]
        direct = slope * change / (slope @ slope)
        sideways = np.linalg.svd(slope[None])[2][1:].T
        matrix = np.concatenate([jacobian @ sideways, np.sqrt(_DAMPING) * np.eye(sideways.shape[1])])
        wanted = np.concatenate([-here.residuals - jacobian @ direct, np.zeros(sideways.shape[1])])
        step[free] = direct + sideways @ np.linalg.lstsq(matrix, wanted, rcond=None)[0]
        room = np.where(step > 0, bounds.high - here.x, here.x - bounds.low)
        blocked = (step != 0) & (room < 1e-3 * bounds.steps)
        if not blocked.any():
            room = np.minimum(room, _REACH * np.maximum(np.abs(here.x), 1))
            return step * (1 - 1e-9) * np.min(room[step != 0] / np.abs(step[step != 0]), initial=1.0)
        free &= ~blocked
        step[:] = 0.0
    return step


def _fitted(
    x: np.ndarray, gradient: Values, bounds: Bounds, ceiling: float
) -> Generator[np.ndarray, _Linear, _Linear | None]:
    """The best point that has the same value of the parameter as x; None if it lies above the `ceiling` of χ²."""
    here, shortened = (yield x), 1.0
    if here.chi2 == np.inf:
        return None
    for _ in range(_MOST_CORRECTIONS):
        step = _step(here, gradient(here.x), 0.0, bounds)
        expected = here.after(step)
        if here.chi2 - expected.chi2 < _SETTLED:
            return expected if expected.chi2 < ceiling else None
        if expected.chi2 > ceiling:
            return None
        there = yield here.x + shortened * step
        if there.chi2 < here.chi2:
            here = there
        else:
            shortened /= 3
    return here if here.chi2 < ceiling else None


def _walk(start: _Linear, value: Callable[[np.ndarray], float], change: float, bounds: Bounds) -> _Walk:
    """One side of the profile of a parameter, whose first step is `change`."""

    def gradient(x: np.ndarray) -> np.ndarray:
        return derivatives(lambda y: np.array([value(y)]), x, bounds)[0]

    def height(point: _Linear) -> float:
        return float(np.sqrt(max(point.chi2 - start.chi2, 0.0)))

    points, retreats = [start], 0
    while height(last := points[-1]) < _FAR and len(points) <= _MOST_STEPS and retreats <= _MOST_RETREATS:
        step = _step(last, gradient(last.x), change, bounds)
        if not step.any():
            break
        change = np.copysign(value(last.x + step) - value(last.x), change)
        found = yield from _fitted(last.x + step, gradient, bounds, start.chi2 + (height(last) + 1.7) ** 2)
        if found is None:
            change, retreats = change / 3, retreats + 1
            continue
        points.append(found)
        # Aim at the next whole number of standard deviations.
        wanted, gained = round(height(found)) + 1 - height(found), height(found) - height(last)
        change *= min(wanted / max(gained, 1e-3), 2.5)
    x, chi2 = np.array([point.x for point in points]), np.array([point.chi2 for point in points])
    return Profile(x, chi2 - start.chi2, height(points[-1]) < _FAR and bool(step.any()))


def profiles(residuals: Residuals, optimum: Optimum, bounds: Bounds, values: Values, unit: float) -> list[Profile]:
    """Both sides of the profile of each of the `values`, with χ² counted from its minimum, in `unit`².

    The profiles advance together, so that their points are calculated in batches.
    """
    start = _Linear(optimum.x, optimum.residuals / unit, optimum.jacobian / unit)
    gradients = derivatives(values, start.x, bounds)
    covariance = np.linalg.inv(start.jacobian.T @ start.jacobian + _DAMPING * np.eye(len(start.x)))
    errors = np.sqrt(np.einsum("px,xy,py->p", gradients, covariance, gradients))
    walks = [
        _walk(start, lambda x, at=at: values(x)[at], side * error, bounds)  # type: ignore[misc]
        for at, error in enumerate(errors)
        for side in (-1, 1)
    ]
    finished: list[Profile] = []
    answers: dict[_Walk, _Linear | None] = dict.fromkeys(walks)
    while answers:
        asked = {}
        for walk, answer in answers.items():
            try:
                asked[walk] = next(walk) if answer is None else walk.send(answer)
            except StopIteration as end:
                finished.append(end.value)
        models = linearised(residuals, list(asked.values()), bounds, central=False) if asked else []
        answers = {
            walk: _Linear(x, found / unit, jacobian / unit)
            for (walk, x), (found, jacobian) in zip(asked.items(), models, strict=True)
        }
    return finished


def intervals(
    found: list[Profile], height: float, values: Values, at_limit: Callable[[np.ndarray], bool]
) -> np.ndarray:
    """An array (parameters, 2): the range of each within this height.

    An end is ∓∞ if it lies `at_limit` of the search, or where a profile broke off, since the data do not set it.
    """
    points, is_open = [], []
    for profile in found:
        heights = np.sqrt(profile.chi2.clip(0))
        limited = [at_limit(x) for x in profile.x]
        limited[-1] |= profile.unfinished
        for at in np.flatnonzero(heights <= height):
            points.append(profile.x[at])
            is_open.append(limited[at])
        for at, (before, after) in enumerate(pairwise(heights)):
            if (before <= height) != (after <= height):
                share = (height - before) / (after - before)
                points.append(profile.x[at] + share * (profile.x[at + 1] - profile.x[at]))
                is_open.append(limited[at] and limited[at + 1])
    table, open_ends = np.array([values(x) for x in points]), np.array(is_open)
    lower = np.where(open_ends[table.argmin(axis=0)], -np.inf, table.min(axis=0))
    upper = np.where(open_ends[table.argmax(axis=0)], np.inf, table.max(axis=0))
    return np.stack([lower, upper], axis=1)
