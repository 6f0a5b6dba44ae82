"""Integrating the flow: each point chooses its own steps and end, and the points share passes over the terms."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from cutflow.equations.system import EquationSystem
from cutflow.flow.rhs import RightHandSide
from cutflow.flow.state import CONVERGED, DIVERGED, NOT_CONVERGED, RUNNING, FlowState, Precision
from cutflow.flow.stepper import STAGES, Norms, StepError, Stepper
from cutflow.model.hubbard import Model

#: The error estimate of a step is this many times `accuracy`; the final error is then some 30 times below it.
_STEP_TOLERANCE = 3.0
#: The relative error of a step in the off-diagonal part. An absolute bound alone would let the steps grow to
#: the stability limit, where the off-diagonality stays on a false floor.
_RELATIVE_TOLERANCE = 1e-2
#: The integrating factor changes by at most the exponential of this within a step.
_LARGEST_EXPONENT = 12.0
#: A flow has diverged if a coefficient exceeds the first times U + W, or a step falls below the second over U + W.
_BLOW_UP, _SMALLEST_STEP = 1e4, 1e-9
_TINY = 1e-300
#: With an observable, a flow ends when the off-diagonal part is this many times the error aimed at. That error is
#: no smaller than rounding allows, in units of t.
_OBSERVED_STOP, _ROUNDING = 10.0, 1e-13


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

    A state that is longer than the plan's starts with the `observed` coefficients of an observable, the largest of
    them 1. This class decides on the steps, and a `Stepper` does their arithmetic.
    """

    def __init__(
        self, plan: EquationSystem, start: Start, precision: Precision, resume: FlowState | None = None
    ) -> None:
        self.plan, self._precision = plan, precision
        self.observed = len(start.state) - len(plan.reduction.rows)
        self._size = 1 + start.bandwidth
        # Far beyond the model's validity the couplings are of order t, no longer of order 4t²/U.
        self._error = precision.accuracy * min(4 * start.t * start.t, start.t)
        stop = self._error
        if self.observed:  # It moves in proportion to the off-diagonal coefficients, and not to their squares.
            self._error = max(self._error, _ROUNDING * start.t)
            stop = min(stop, (_OBSERVED_STOP * self._error) ** 2)
        self._stop = stop if precision.stop is None else precision.stop
        #: −d ln|h|/dℓ of the off-diagonal coefficients, or 0 while they grow.
        self._decay_rate = 0.0
        self.now = resume or FlowState(start.state, 0.2 / self._size)

    @property
    def progress(self) -> float:
        """How far the flow has come, from 0 to 1."""
        history = self.now.off_diagonality
        if not history:
            return 0.0
        if self.now.status != RUNNING or min(history) <= self._stop:
            return 1.0
        fallen = math.log(history[0] / min(history))
        needed = math.log(history[0] / max(self._stop, _TINY))
        return min(1.0, max(fallen / needed, self.now.ell[-1] / self._precision.ell_max))

    def begin(self, off_diagonality: float, half_derivative: float) -> None:
        """Take note of the state's off-diagonality, and of half its derivative by ℓ."""
        if not self.now.ell:
            self.now = replace(self.now, ell=(0.0,), off_diagonality=(float(off_diagonality),))
        self._decay_rate = max(0.0, -float(half_derivative) / max(float(off_diagonality), _TINY))

    @property
    def _next_ell(self) -> float:
        return min(self.now.ell[-1] + self.now.step, self._precision.ell_max)

    def next_step(self) -> tuple[float, float]:
        """The step to try, and the rate of its integrating factor."""
        step = self._next_ell - self.now.ell[-1]
        return step, min(self._decay_rate, _LARGEST_EXPONENT / step)

    def _error_ratio(self, error: StepError, off_diagonality: float) -> float:
        """A step's error over what is allowed. An off-diagonal error counts by its effect on the end point."""
        size = np.sqrt(max(off_diagonality, _TINY))
        absolute = [error.diagonal, error.off_diagonal * size / 4]
        if self.observed:
            absolute += [error.off_diagonal, error.observable]
        relative = error.off_diagonal / size
        return np.maximum(np.max(absolute) / (_STEP_TOLERANCE * self._error), relative / _RELATIVE_TOLERANCE)

    def judge_step(self, errors: list[StepError], off_diagonality: float) -> tuple[bool, float]:
        """Whether the step that was tried is accurate enough, and the size of the next."""
        with np.errstate(all="ignore"):
            fifth, third = (self._error_ratio(error, off_diagonality) for error in errors)
            error = fifth * (fifth / np.hypot(fifth, third / 10)) if fifth else 0.0
        growth = min(max(0.9 * (error + 1e-30) ** -0.125, 0.2), 3.0) if math.isfinite(error) else 0.2
        return bool(error <= 1), float(self.next_step()[0] * growth)

    def reject(self, next_step: float) -> None:
        self.now = replace(self.now, step=next_step, evaluations=self.now.evaluations + STAGES)

    def accept(self, next_step: float, state: np.ndarray, off_diagonality: float, half_derivative: float) -> None:
        now = self.now
        history = (*now.ell, self._next_ell), (*now.off_diagonality, float(off_diagonality))
        self.now = FlowState(state, next_step, *history, now.evaluations + STAGES)
        self.begin(off_diagonality, half_derivative)

    def _status(self) -> str:
        now = self.now
        if now.ran_away or not math.isfinite(now.off_diagonality[-1]):
            return DIVERGED
        if now.off_diagonality[-1] <= self._stop:
            return CONVERGED
        if np.abs(now.state).max() > _BLOW_UP * self._size or now.step * self._size < _SMALLEST_STEP:
            return DIVERGED
        return NOT_CONVERGED if now.ell[-1] >= self._precision.ell_max else RUNNING

    def end_if_due(self, slope: np.ndarray, off_rows: np.ndarray) -> bool:
        """End the flow if it has converged or failed. `slope` is that of its state."""
        status, state = self._status(), self.now.state
        if status == RUNNING:
            return False
        if status == CONVERGED and self._decay_rate * self._precision.ell_max > 1:
            # The diagonal coefficients still move in proportion to the off-diagonality: add what is to come.
            to_come = np.where(off_rows, 0.0, slope) / (2 * self._decay_rate)
            to_come[: self.observed] *= 2
            state = state + to_come
        self.now = replace(self.now, state=state, status=status, evaluations=self.now.evaluations + 1)
        return True


def _step(stepper: Stepper, lanes: dict[int, Flow]) -> Iterator[None]:
    """Let every flow try one step. Yields between the passes over the terms."""
    steps, rates = np.zeros((2, stepper.width))
    for lane, flow in lanes.items():
        steps[lane], rates[lane] = flow.next_step()
    yield from stepper.attempt(steps, rates)
    judged = {
        lane: flow.judge_step(stepper.errors[lane], stepper.off_diagonality[lane]) for lane, flow in lanes.items()
    }
    stepper.accept(except_lanes=[lane for lane, (accurate, _) in judged.items() if not accurate])
    states = stepper.states([lane for lane, (accurate, _) in judged.items() if accurate])
    for lane, (accurate, next_step) in judged.items():
        if accurate:
            lanes[lane].accept(next_step, states[lane], stepper.off_diagonality[lane], stepper.half_derivative[lane])
        else:
            lanes[lane].reject(next_step)


def _begin(stepper: Stepper, flows: list[Flow]) -> dict[int, Flow]:
    """Give each flow a lane, with one pass over the terms."""
    lanes = dict(enumerate(flows))
    for lane, flow in lanes.items():
        stepper.put(lane, flow.now.state)
    stepper.begin()
    for lane, flow in lanes.items():
        flow.begin(stepper.off_diagonality[lane], stepper.half_derivative[lane])
    return lanes


def advance(flows: Iterable[Flow], rhs: RightHandSide) -> Iterator[list[Flow]]:
    """Run flows of one system, a lane each, and give a finished flow's lane to the next.

    Yields after each pass over the terms, with the flows that have just ended. No arithmetic mixes lanes, so a point's
    result does not depend on its neighbours, even if they overflow.
    """
    waiting = iter(flows)
    joining = list(islice(waiting, rhs.lanes))
    if not joining:
        return
    plan, observed = joining[0].plan, joining[0].observed
    off_rows = np.append(np.zeros(observed, bool), plan.terms.off_diagonal[plan.reduction.rows])
    norms = Norms(plan, rhs.threads)
    stepper, lanes = None, dict[int, Flow]()
    while running := [*lanes.values(), *joining]:
        width = rhs.width_for(len(running))
        if stepper is None or stepper.width != width:
            stepper = None  # Its memory is freed before the next one takes any.
            stepper = Stepper(rhs, norms, off_rows, observed, width)
            lanes = _begin(stepper, running)
        elif joining:
            lanes = _begin(stepper, running)
        else:
            for _ in _step(stepper, lanes):
                yield []
        finished = [lane for lane, flow in lanes.items() if flow.end_if_due(stepper.slope(lane), off_rows)]
        yield [lanes.pop(lane) for lane in finished]
        joining = list(islice(waiting, rhs.lanes - len(lanes)))
