"""Integrating the flow: each point takes its own steps, and the points share passes over the terms.

The method is Dormand and Prince's 8(5,3) pair with an integrating factor: within a step the off-diagonal
coefficients are measured relative to their present exponential decay. That makes the late flow nearly constant,
and moves the stiff part of its spectrum towards zero.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutflow.equations.system import EquationSystem
from cutflow.flow import tableau
from cutflow.flow.rhs import LANES, RightHandSide
from cutflow.flow.state import CONVERGED, DIVERGED, NOT_CONVERGED, RUNNING, FlowState, Precision
from cutflow.model.hubbard import Model

#: The error estimate of a step is this many times `accuracy`; the final error is then some 30 times below it.
_STEP_TOLERANCE = 3.0
#: The relative error of a step in the off-diagonal part. An absolute bound alone would let the steps grow to
#: the stability limit, where the off-diagonality stays on a false floor.
_RELATIVE_TOLERANCE = 1e-2
_LARGEST_EXPONENT = 12.0
_BLOW_UP = 1e4
_SMALLEST_STEP = 1e-9
#: With an observable, a flow ends when the off-diagonal part is this many times the error aimed at. That error is
#: no smaller than rounding allows, in units of t.
_OBSERVED_STOP, _ROUNDING = 10.0, 1e-13

Steps = Generator[np.ndarray, np.ndarray, None]


class Start(NamedTuple):
    """A Hubbard model at U = 1: its state, its hopping t and its band width W, which set the scales of a step."""

    state: np.ndarray
    t: float
    bandwidth: float


def starts(plan: EquationSystem, model: Model) -> Callable[[float], Start]:
    """The start of a flow as a function of t/U, for any model that has the plan's system."""
    interaction, hopping = replace(plan, model=model).hubbard
    return lambda t: Start(interaction + t * hopping, t, t * model.bandwidth)


class Flow:
    """The flow of one point at U = 1. `now` is where it stands after its last whole step.

    A state that is longer than the plan's starts with the coefficients of an observable, the largest of them 1.
    """

    def __init__(
        self, plan: EquationSystem, start: Start, precision: Precision, resume: FlowState | None = None
    ) -> None:
        self._plan, self._precision = plan, precision
        self._observed = len(start.state) - len(plan.reduction.rows)
        self._off = plan.terms.off_diagonal
        self._weights = plan.terms.multiplicity * self._off / len(plan.model.lattice.sites)
        self._size = 1 + start.bandwidth
        # Far beyond the model's validity the couplings are of order t, no longer of order 4t²/U.
        self._error = precision.accuracy * min(4 * start.t * start.t, start.t)
        stop = self._error
        if self._observed:  # It moves in proportion to the off-diagonal coefficients, and not to their squares.
            self._error = max(self._error, _ROUNDING * start.t)
            stop = min(stop, (_OBSERVED_STOP * self._error) ** 2)
        self._stop = stop if precision.stop is None else precision.stop
        self._initial = self._off_diagonality(start.state)
        self.now = resume or FlowState(start.state, 0.2 / self._size, (0.0,), (self._initial,))

    def _coefficients(self, state: np.ndarray) -> np.ndarray:
        return self._plan.reduction.coefficients(state[self._observed :])

    def _off_diagonality(self, state: np.ndarray) -> float:
        return float(self._weights @ self._coefficients(state) ** 2)

    @property
    def progress(self) -> float:
        """How far the flow has come, from 0 to 1."""
        if self.now.status != RUNNING or self.now.off_diagonality[-1] <= self._stop:
            return 1.0
        fallen = math.log(self._initial / min(self.now.off_diagonality))
        needed = math.log(self._initial / max(self._stop, 1e-300))
        return min(1.0, max(fallen / needed, self.now.ell[-1] / self._precision.ell_max))

    def _decay_rate(self, state: np.ndarray, slope: np.ndarray) -> float:
        """−d ln|h|/dℓ of the off-diagonal coefficients, or 0 while they grow."""
        values, slopes = map(self._coefficients, (state, slope))
        return max(0.0, -float((self._weights * values) @ slopes) / max(self.now.off_diagonality[-1], 1e-300))

    def _error_norm(self, error: np.ndarray, off_diagonality: float) -> float:
        """A step's error over what is allowed. An off-diagonal error counts by its effect on the end point."""
        coefficients = self._coefficients(error)
        off, size = np.sqrt(self._weights @ coefficients**2), np.sqrt(max(off_diagonality, 1e-300))
        absolute = np.maximum(np.abs(coefficients[~self._off]).max(), off * size / 4)
        if self._observed:
            absolute = np.max([absolute, off, np.abs(error[: self._observed]).max()])
        return np.maximum(absolute / (_STEP_TOLERANCE * self._error), off / size / _RELATIVE_TOLERANCE)

    def _verdict(self) -> str:
        now = self.now
        if now.ran_away:
            return DIVERGED
        if now.off_diagonality[-1] <= self._stop:
            return CONVERGED
        if np.abs(now.state).max() > _BLOW_UP * self._size or now.step * self._size < _SMALLEST_STEP:
            return DIVERGED
        return NOT_CONVERGED if now.ell[-1] >= self._precision.ell_max else RUNNING

    def _step(self, slope: np.ndarray, off_rows: np.ndarray) -> Generator[np.ndarray, np.ndarray, np.ndarray]:
        """Try one step, and take it if its error allows. Returns the slope where the flow then stands."""
        now = self.now
        ell = min(now.ell[-1] + now.step, self._precision.ell_max)
        step = ell - now.ell[-1]
        shift = min(self._decay_rate(now.state, slope), _LARGEST_EXPONENT / step) * off_rows
        stages = np.empty((len(tableau.NODES) + 1, len(slope)))
        stages[0] = slope + shift * now.state
        for done, node in enumerate(tableau.NODES, 1):
            weights = tableau.WEIGHTS[done - 1]
            decay = np.exp(-shift * node * step)
            trial = (now.state + step * weights @ stages[:done]) * decay
            trial_slope = yield trial
            stages[done] = (trial_slope + shift * trial) / decay

        reached = self._off_diagonality(trial)
        fifth = self._error_norm(step * tableau.FIFTH @ stages * decay, reached)
        third = self._error_norm(step * tableau.THIRD @ stages * decay, reached)
        error = fifth * (fifth / np.hypot(fifth, third / 10)) if fifth else 0.0
        growth = min(max(0.9 * (error + 1e-30) ** -0.125, 0.2), 3.0) if math.isfinite(error) else 0.2
        now = replace(now, step=float(step * growth), evaluations=now.evaluations + len(tableau.NODES))
        if not error <= 1:
            self.now = now
            return slope
        self.now = replace(now, state=trial, ell=(*now.ell, ell), off_diagonality=(*now.off_diagonality, reached))
        return trial_slope

    def steps(self) -> Steps:
        """Run to the end: yields the states whose derivative it needs, and is sent those derivatives."""
        off_rows = np.append(np.zeros(self._observed, bool), self._off[self._plan.reduction.rows])
        slope = yield self.now.state
        while (status := self._verdict()) == RUNNING:
            slope = yield from self._step(slope, off_rows)
        state, rate = self.now.state, self._decay_rate(self.now.state, slope)
        if status == CONVERGED and rate * self._precision.ell_max > 1:
            # The diagonal coefficients still move in proportion to the off-diagonality: add what is to come.
            to_come = slope * ~off_rows / (2 * rate)
            to_come[: self._observed] *= 2
            state = state + to_come
        self.now = replace(self.now, state=state, status=status, evaluations=self.now.evaluations + 1)


def advance(flows: Iterable[Flow], rhs: RightHandSide) -> Iterator[list[Flow]]:
    """Run the flows, a lane each, giving a finished flow's lane to the next. Yields those that end in each pass.

    No arithmetic mixes lanes, so a point's result does not depend on its neighbours, even if they overflow.
    """
    waiting = iter(flows)
    lanes: list[tuple[Flow, Steps, np.ndarray]] = []
    while True:
        while len(lanes) < LANES and (flow := next(waiting, None)) is not None:
            steps = flow.steps()
            lanes.append((flow, steps, next(steps)))
        if not lanes:
            return
        busy, lanes, finished = lanes, [], []
        with np.errstate(all="ignore"):
            for (flow, steps, _), slope in zip(busy, rhs(np.array([state for *_, state in busy])), strict=True):
                try:
                    lanes.append((flow, steps, steps.send(slope)))
                except StopIteration:
                    finished.append(flow)
        yield finished
