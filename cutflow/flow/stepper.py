"""One Runge-Kutta step of several flows at once, each with a step size of its own.

The method is Dormand and Prince's 8(5,3) pair with an integrating factor: within a step the off-diagonal
coefficients are measured relative to their present exponential decay. That makes the late flow nearly constant,
and moves the stiff part of its spectrum towards zero.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.compiled.lanes import aligned
from cutflow.equations.system import EquationSystem
from cutflow.flow import tableau
from cutflow.flow.kernels import blend_kernel, norm_kernel
from cutflow.flow.rhs import RightHandSide, Threads, in_tasks, some_rows

STAGES = len(tableau.NODES)
#: The states that a lane holds: the stages, two slopes, the state and the trial state, and its flow's own copy.
STATES_A_LANE = STAGES + 5
#: These stages have no weight in the error estimates, which therefore take their place.
_ERROR_PLACES = (1, 2)


class StepError(NamedTuple):
    """The size of an error estimate: its off-diagonal norm, its largest diagonal coefficient, and the observable's."""

    off_diagonal: float
    diagonal: float
    observable: float


class Norms:
    """Sizes of states, measured on the coefficients of all terms: the steps do not depend on the symmetry mode."""

    def __init__(self, plan: EquationSystem, threads: Threads) -> None:
        _, self._expansion, column, scale = plan.reduction
        self._threads = threads
        off_diagonal, variables = plan.terms.off_diagonal, self._expansion.shape[0]
        per_site = plan.terms.multiplicity * off_diagonal / len(plan.model.lattice.sites)
        largest_square = np.zeros(variables)
        np.maximum.at(largest_square, column[~off_diagonal], scale[~off_diagonal] ** 2)
        self._weights = np.column_stack([np.bincount(column, per_site * scale**2, variables), largest_square])

    def __call__(self, *states: np.ndarray) -> np.ndarray:
        """The six rows of `norm_kernel`, with sums over the off-diagonal terms of a site and maxima over the others."""
        width, tasks = states[0].shape[1], in_tasks(len(self._weights))
        measure, found = norm_kernel(width), np.empty((len(tasks), 6, width))
        self._threads.run(
            lambda n: measure(*some_rows(self._expansion, tasks[n]), self._weights[tasks[n]], *states, found[n]),
            range(len(tasks)),
        )
        # Adding the tasks one by one gives the same rounding at every width.
        with np.errstate(all="ignore"):
            return np.concatenate([sum(found[:, :4]), found[:, 4:].max(axis=0)])


class Stepper:
    """The states of `width` flows, side by side. Their first `observed` rows are an observable's.

    `off_diagonality` and `half_derivative` (half its derivative by ℓ) belong to the trial states after `attempt`,
    and to the states themselves after `begin`.
    """

    def __init__(self, rhs: RightHandSide, norms: Norms, off_rows: np.ndarray, observed: int, width: int) -> None:
        self.width = width
        self._rhs, self._norms, self._observed = rhs, norms, observed
        self._kinds = off_rows.astype(np.uint8)
        rows = len(off_rows)
        self._stages = aligned((STAGES + 2) * rows, width).reshape(STAGES + 2, rows, width)
        # The two places after the stages hold the slope at the state, and the latest slope at a trial state.
        self._slope, self._trial_slope = STAGES, STAGES + 1
        self._state, self._trial = aligned(rows, width), aligned(rows, width)
        self.off_diagonality = self.half_derivative = np.zeros(width)
        self.errors: list[list[StepError]] = []

    def put(self, lane: int, state: np.ndarray) -> None:
        self._state[:, lane] = state

    def states(self, lanes: Sequence[int]) -> dict[int, np.ndarray]:
        """Copies of these lanes' states."""
        found = {}

        def copy(lane: int) -> None:
            found[lane] = self._state[:, lane].copy()

        self._rhs.threads.run(copy, lanes)
        return found

    def slope(self, lane: int) -> np.ndarray:
        return self._stages[self._slope, :, lane]

    def begin(self) -> None:
        """Find the slopes and sizes of the states, after some were `put`."""
        self._rhs.evaluate(self._state, self._stages[self._slope])
        state, slope = self._state[self._observed :], self._stages[self._slope, self._observed :]
        self.off_diagonality, self.half_derivative = self._norms(state, slope, state, state)[:2]

    def _blend(self, weights: np.ndarray, a: np.ndarray, state: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
        """out = a × Σ_s weights[s] × stage s + b × state; `a` and `b` have a row for each kind of coefficient."""
        used, stages, blend = np.flatnonzero(weights), self._stages.reshape(-1, self.width), blend_kernel(self.width)
        shared = used * len(out), weights[used], np.concatenate([a, b])
        self._rhs.threads.run(
            lambda rows: blend(stages[rows.start :], *shared, self._kinds[rows], state[rows], out[rows]),
            in_tasks(len(out)),
        )

    def attempt(self, step: np.ndarray, rate: np.ndarray) -> Iterator[None]:
        """Try a step in each lane, with `rate` in the integrating factor. Yields between the passes over the terms.

        Afterwards `errors` has the estimates of fifth and of third order for each lane.
        """
        rates = np.array([np.zeros(self.width), rate])  # For diagonal and for off-diagonal rows.
        state, slope, decay = self._state, self._slope, np.ones_like(rates)
        for stage, (node, weights) in enumerate(zip(tableau.NODES, tableau.WEIGHTS, strict=True)):
            # The stage is the derivative of h × exp(rate × ℓ), at the state whose slope was found last.
            only_the_slope = np.eye(STAGES + 2)[slope]
            self._blend(only_the_slope, 1 / decay, state, rates / decay, self._stages[stage])
            decay = np.exp(-rates * node * step)
            self._blend(weights, step * decay, self._state, decay, self._trial)
            state, slope = self._trial, self._trial_slope
            self._rhs.evaluate(state, self._stages[slope])
            if stage < STAGES - 1:
                yield
        errors = [self._stages[place] for place in _ERROR_PLACES]
        for weights, out in zip((tableau.FIFTH, tableau.THIRD), errors, strict=True):
            self._blend(weights, step * decay, self._state, np.zeros_like(decay), out)
        self._measure(errors)

    def _measure(self, errors: list[np.ndarray]) -> None:
        states = self._trial, self._stages[self._trial_slope], *errors
        norms = self._norms(*(each[self._observed :] for each in states))
        self.off_diagonality, self.half_derivative = norms[:2]
        observable = [np.abs(error[: self._observed]).max(axis=0, initial=0.0) for error in errors]
        sizes = np.array([np.sqrt(norms[2:4]), np.sqrt(norms[4:]), observable])
        self.errors = [[StepError(*estimate) for estimate in lane] for lane in sizes.T]

    def accept(self, except_lanes: Sequence[int]) -> None:
        """Make the trial states the states, but for the lanes whose step is rejected."""
        for lane in except_lanes:
            self._trial[:, lane] = self._state[:, lane]
            self._stages[self._trial_slope, :, lane] = self.slope(lane)
        self._state, self._trial = self._trial, self._state
        self._slope, self._trial_slope = self._trial_slope, self._slope
