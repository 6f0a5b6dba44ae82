"""One solved point: how its flow ended, its units, and its verdict.

`EffectiveHamiltonian` builds on this class. Observables and magnons need no more of a point than what is here.
"""

import math
from typing import Self

import numpy as np

from cutflow.effective.exact.comparison import QUICK_EFFORT, QUICK_WU, effort
from cutflow.effective.gap.summary import Gap
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.effective.verdict import INVALID, NoResult, Verdict, judge, most_extended, why_it_ran_away
from cutflow.errors import CutflowError, InputError, choice, real
from cutflow.flow.state import DIVERGED, FlowState
from cutflow.pipeline.job_results import Solved

UNITS = ("U", "t", "J0")
#: "U", "t", "J0" (which is 4t²/U), or the value of U in a unit of your own.
Units = str | float


class SolvedPoint:
    """The end of the flow at one W/U. With `checked`, reading a flow that has not converged is an error."""

    def __init__(self, solved: Solved, wu: float, end: FlowState, *, checked: bool = True) -> None:
        self._solved, self._end, self._checked = solved, end, checked
        self.model, self.scheme = solved.job.model, solved.job.name
        self.wu = wu
        self.ut = float(f"{self.model.bandwidth / wu:.12g}") if wu else math.inf
        self.status, self.converged = end.status, end.converged
        self.ell, self.off_diagonality = np.array(end.ell), np.array(end.off_diagonality)

    def _off_diagonality_in_words(self) -> str:
        if self._end.ran_away:
            return f"grew from {self.off_diagonality[0]:.2g} to {self.off_diagonality.max():.2g} U²"
        return f"is {self.off_diagonality[-1]:.2g} U² at ℓU = {self.ell[-1]:.4g}"

    def _failure(self) -> str:
        cause = why_it_ran_away(self.model, self.wu, self.scheme) if self.status == DIVERGED else ""
        return (
            f"the flow of '{self.scheme}' at W/U = {self.wu:g} has {self.status}: "
            f"its off-diagonality {self._off_diagonality_in_words()}{cause}"
        )

    def unchecked(self) -> Self:
        """The same, but readable where the flow stopped even if it has not converged. NaN if it diverged."""
        return type(self)(self._solved, self.wu, self._end, checked=False)

    def _read(self) -> Hamiltonian:
        if self._checked:
            require_converged(self)
        coefficients = np.full_like(self._end.state, np.nan) if self.status == DIVERGED else self._end.state
        return Hamiltonian(self.model, self._solved.terms, coefficients, self.wu / self.model.bandwidth)

    def scale(self, units: Units) -> float:
        """The value of U in these units. It is NaN for "t" and "J0" at W/U = 0, where both vanish."""
        if not isinstance(units, str):
            if not real("U", units) > 0:
                raise InputError(f"U must be positive, not {units}")
            return float(units)
        ratio = self.model.bandwidth / self.wu if self.wu else math.nan
        return {"U": 1.0, "t": ratio, "J0": ratio**2 / 4}[choice("units", units, UNITS)]

    def known_gap(self) -> Gap | None:
        """The gap at the largest depth that is cached. Nothing is calculated."""
        return self._solved.known_gap(self.wu) if self.converged else None

    def verdict(self) -> Verdict:
        """Whether the mapping can be trusted here, on the evidence of `known_gap` and of `check`.

        The check counts once it has been asked for. With more than hoppings it is made here, if that is quick.
        """
        if not self.converged:
            return NoResult(INVALID, self._failure())
        checks, gap = self._solved.checker, self.known_gap()
        if self.model.kinds and effort(self.model) <= QUICK_EFFORT and self.wu <= QUICK_WU:
            checks.check(self._read())
        errors = checks.known.get(self.wu / self.model.bandwidth)
        extended = most_extended_terms(self) if gap else 0.0
        return judge(self.model, self.wu, gap, extended, errors.error_percent if errors else math.nan)


# The functions below are for the package's own modules, and no part of the public API.


def require_converged(point: SolvedPoint) -> None:
    """Raise `CutflowError` unless the point's flow has converged."""
    if not point.converged:
        raise CutflowError(point._failure())


def readable_terms(point: SolvedPoint) -> Hamiltonian:
    """The terms and coefficients of a point that has converged, or that came from `unchecked()`."""
    return point._read()


def hamiltonian_of(point: SolvedPoint) -> Hamiltonian:
    """The terms and coefficients of a point, which must have converged."""
    require_converged(point)
    return readable_terms(point)


def solved_with(point: SolvedPoint) -> Solved:
    """What a point shares with the others of its job."""
    return point._solved


def most_extended_terms(point: SolvedPoint) -> float:
    """The size, in U, of the most extended terms of a point. The gap has to exceed it."""
    return most_extended(point.unchecked()._read().weights(), point._solved.job.supports.tail_extension)


def origin_of(point: SolvedPoint) -> dict[str, object]:
    """What every export of a point, or of an observable at it, says of where it came from."""
    where = {"scheme": point.scheme, "wu": point.wu, "ut": point.ut if point.wu else None}
    return where | {"orders": point._solved.job.supports.summary, "verdict": point.verdict().level}
