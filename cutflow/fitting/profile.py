"""Confidence intervals from the profile of χ², which hold where the errors from its curvature do not.

The interval of a parameter at the height n is its range over the region χ² ≤ χ²_min + n², whatever the others are.
Each end is found by a climb: linearise the residuals, go to where the parameter is largest within the region that
they predict, and repeat. The parameter itself is never linearised, since it can have an extremum along a valley.
"""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.fitting.least_squares import Bounds, Optimum, Residuals, derivatives, linearised

#: The climbs go to this height first and come down from there, so that they cross low hills into further valleys.
_SCOUTING = 2.8
_MOST_STEPS = 20
#: The largest step of a coordinate x is this much of max(|x|, 1).
_REACH, _LEAST_REACH = 0.5, 1e-9
#: A χ² that lies this far below the optimum's is a sign of a better one.
_BETTER = 0.2

#: Maps coordinates to one number for each parameter.
ParameterMap = Callable[[np.ndarray], np.ndarray]
#: Maps coordinates to the number that a climb makes as large as it can.
_Goal = Callable[[np.ndarray], float]


class _Linear(NamedTuple):
    """The residuals at x, and their Jacobian."""

    x: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray

    def chi2_at(self, x: np.ndarray) -> float:
        residuals = self.residuals + self.jacobian @ (x - self.x)
        return float(residuals @ residuals)


class _End(NamedTuple):
    """Where a climb ended, and its last linearisation. It is not `settled` if the climb had to give up."""

    x: np.ndarray
    last: _Linear
    settled: bool = True


#: Yields the coordinates at which it needs the residuals, and is sent their linearisation.
_Climb = Generator[np.ndarray, _Linear, _End]


class Intervals(NamedTuple):
    """`ends[n, p]` holds the two ends for height n and parameter p. `better` may lead to a lower minimum."""

    ends: np.ndarray
    better: np.ndarray | None


def _within_reach(x: np.ndarray, bounds: Bounds, reach: float) -> tuple[np.ndarray, np.ndarray]:
    radius = reach * np.maximum(np.abs(x), 1)
    return np.maximum(x - radius, bounds.low), np.minimum(x + radius, bounds.high)


def _lowest(here: _Linear, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The minimum of the linearised χ² between two corners."""
    from scipy.optimize import lsq_linear

    step = lsq_linear(here.jacobian, -here.residuals, (low - here.x, high - here.x), method="bvls").x
    return (here.x + step).clip(low, high)


def _highest(here: _Linear, goal: _Goal, level: float, bounds: Bounds, reach: float) -> np.ndarray:
    """Where the goal is largest with the linearised χ² at most `level`; the least χ² if that is out of reach."""
    from scipy.optimize import minimize

    low, high = _within_reach(here.x, bounds, reach)
    lowest = _lowest(here, low, high)
    if here.chi2_at(lowest) >= level:
        return lowest
    # In the variables y, with x = here.x + axes·y, the region is about as wide as it is long.
    curvatures, axes = np.linalg.eigh(here.jacobian.T @ here.jacobian + np.diag((2 / (high - low)) ** 2))
    axes /= np.sqrt(curvatures)
    slopes = here.jacobian @ axes

    def place(y: np.ndarray) -> np.ndarray:
        return (here.x + axes @ y).clip(low, high)

    def gradient(y: np.ndarray) -> np.ndarray:
        return derivatives(lambda x: np.array([goal(x)]), place(y), bounds)[0] @ axes

    def room(y: np.ndarray) -> np.ndarray:
        x = here.x + axes @ y
        return np.concatenate([[level - here.chi2_at(x)], x - low, high - x])

    def room_gradient(y: np.ndarray) -> np.ndarray:
        return np.concatenate([[-2 * (here.residuals + slopes @ y) @ slopes], axes, -axes])

    start = np.zeros(len(here.x))
    scale = float(np.linalg.norm(gradient(start))) or 1.0
    found = minimize(
        lambda y: (goal(here.x) - goal(place(y))) / scale,
        start,
        jac=lambda y: -gradient(y) / scale,
        method="SLSQP",
        constraints={"type": "ineq", "fun": room, "jac": room_gradient},
        options={"ftol": 1e-4, "maxiter": 50},
    )
    # A search that has failed ends outside the region. Then go from the lowest point towards its end.
    x = place(np.nan_to_num(found.x))
    while here.chi2_at(x) > level + 0.01:
        x = lowest + 0.9 * (x - lowest)
    return x


def _yardstick(end: float, optimum: float) -> float:
    """What the accuracy of an end is measured in: its distance from the optimum, or its own size if that is less."""
    distance = abs(end - optimum)
    return min(distance, abs(end) + 1e-4 * distance)


def _climb(here: _Linear, goal: _Goal, level: float, optimum: _Linear, bounds: Bounds) -> _Climb:
    """The point with χ² = `level` at which the goal is largest, starting from `here`."""
    reach, previous = _REACH, np.zeros(len(here.x))
    for _ in range(_MOST_STEPS):
        x = _highest(here, goal, level, bounds, reach)
        step = (x - here.x) / np.maximum(np.abs(here.x), 1)
        # A short step needs no check. One that goes as far as it may is short only if it gains next to nothing.
        gain, tolerance = abs(goal(x) - goal(here.x)), 0.005 if np.abs(step).max() > reach / 2 else 0.1
        is_short = np.linalg.norm(here.jacobian @ (x - here.x)) < 0.3
        if is_short and here.chi2_at(x) > level + 0.1:  # This is the bottom of a further valley, which is too high.
            here, reach, previous = optimum, _REACH, np.zeros(len(x))
            continue
        if is_short and gain <= tolerance * _yardstick(goal(x), goal(optimum.x)):
            return _End(x, here)
        there = yield x
        has_value = not np.isnan(there.residuals).any()
        turns_back = step @ previous < -0.5 * np.linalg.norm(step) * np.linalg.norm(previous)
        if not has_value:
            reach = max(np.abs(step).max() / 2, _LEAST_REACH)
            continue
        if turns_back:
            reach = max(min(reach, np.abs([step, previous]).max()) / 2, _LEAST_REACH)
        here, previous = there, step
    return _End(here.x, here, settled=False)


def _run_together(climbs: Sequence[_Climb], residuals: Residuals, bounds: Bounds) -> list[_End]:
    """Run the climbs side by side, so that their points are calculated in batches."""
    ends: dict[_Climb, _End] = {}
    answers: dict[_Climb, _Linear | None] = dict.fromkeys(climbs)
    while answers:
        asked = {}
        for climb, answer in answers.items():
            try:
                asked[climb] = next(climb) if answer is None else climb.send(answer)
            except StopIteration as finished:
                ends[climb] = finished.value
        found = linearised(residuals, list(asked.values()), bounds, central=False) if asked else []
        answers = {climb: _Linear(x, *linear) for (climb, x), linear in zip(asked.items(), found, strict=True)}
    return [ends[climb] for climb in climbs]


def _goal(values: ParameterMap, parameter: int, sign: int) -> _Goal:
    return lambda x: sign * float(values(x)[parameter])


def intervals(
    residuals: Residuals,
    optimum: Optimum,
    bounds: Bounds,
    heights: Sequence[float],
    values: ParameterMap,
    at_limit: Callable[[np.ndarray], bool],
) -> Intervals:
    """The range of each of the `values` at these heights, which rise to about 2.

    An end is ∓∞ if it lies `at_limit` of the search, or where the model ends, since then the data do not set it.
    """
    start = _Linear(optimum.x, optimum.residuals, optimum.jacobian)
    goals = [_goal(values, parameter, sign) for parameter in range(len(values(start.x))) for sign in (-1, 1)]
    ends, by_height, seen = [_End(start.x, start)] * len(goals), [], []

    def climbed(starts: dict[int, _End], height: float) -> list[_End]:
        level = optimum.chi2 + height**2
        climbs = [_climb(end.last, goals[n], level, start, bounds) for n, end in starts.items()]
        return _run_together(climbs, residuals, bounds)

    for height in (_SCOUTING, *reversed(heights)):
        ends = climbed(dict(enumerate(ends)), height)
        # A valley can take a parameter further in the direction that its own climb did not choose.
        settled = [end for end in ends if end.settled] or ends
        best = [settled[np.argmax([goal(end.x) for end in settled])] for goal in goals]
        beaten = {
            n: best[n]
            for n, goal in enumerate(goals)
            if goal(best[n].x) - goal(ends[n].x) > 0.02 * _yardstick(goal(best[n].x), goal(start.x))
        }
        for n, end in zip(beaten, climbed(beaten, height), strict=True):
            ends[n] = end if goals[n](end.x) > goals[n](beaten[n].x) else beaten[n]
        is_open = [not end.settled or at_limit(end.x) for end in ends]
        reached = np.where(is_open, np.inf, [goal(end.x) for goal, end in zip(goals, ends, strict=True)])
        by_height.append(reached.reshape(-1, 2) * [-1, 1])
        seen += [end.last for end in ends]
    bottoms = [(each, _lowest(each, *_within_reach(each.x, bounds, _REACH / 5))) for each in seen]
    lowest, x = min(bottoms, key=lambda pair: pair[0].chi2_at(pair[1]))
    return Intervals(np.array(by_height[:0:-1]), x if lowest.chi2_at(x) < optimum.chi2 - _BETTER else None)
