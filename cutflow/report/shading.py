"""Where the figures are shaded: from the W/U at which the verdict turns doubtful, and darker where it is invalid."""

import math
from typing import NamedTuple

import numpy as np

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.point import most_extended_terms
from cutflow.effective.gap.summary import Gap
from cutflow.effective.verdict import DOUBTFUL, INVALID, Verdict, judge

#: For each shade, the verdicts that it covers.
_LEVELS = {DOUBTFUL: (DOUBTFUL, INVALID), INVALID: (INVALID,)}


class Shading(NamedTuple):
    """`starts` has the W/U from which the mapping is doubtful, and invalid, if it is anywhere on the grid."""

    starts: dict[str, float]
    note: str

    def spans(self, bandwidth: float) -> dict[str, dict[str, tuple[float, float]]]:
        """From where to where each level holds, on an axis of W/U and on one of U/t."""
        ends = {DOUBTFUL: self.starts.get(INVALID, math.inf), INVALID: math.inf}
        in_wu = {level: (start, ends[level]) for level, start in self.starts.items() if start < ends[level]}
        in_ut = {level: (bandwidth / b, bandwidth / a if a else math.inf) for level, (a, b) in in_wu.items()}
        return {"W/U": in_wu, "U/t": in_ut}


def _between(good: EffectiveHamiltonian, bad: EffectiveHamiltonian, share: float) -> Verdict:
    """The verdict part of the way between two points, with the gap and the extended terms interpolated."""

    def mixed(first: float, second: float) -> float:
        return first + share * (second - first)

    first, second = good.known_gap(), bad.known_gap()
    if first is None or second is None:
        return judge(good.model, mixed(good.wu, bad.wu), None, 0.0)
    estimates = mixed(first.gap, second.gap), mixed(first.extrapolated, second.extrapolated)
    gap = Gap(min(first.depth, second.depth), estimates[0], first.k, estimates[1], math.nan)
    return judge(good.model, mixed(good.wu, bad.wu), gap, mixed(most_extended_terms(good), most_extended_terms(bad)))


def _turning_point(good: EffectiveHamiltonian, bad: EffectiveHamiltonian, levels: tuple[str, ...]) -> float:
    """Where the verdict turns to one of these levels. Without evidence, doubt starts at the last good point."""
    if not bad.converged:
        return good.wu if DOUBTFUL in levels else bad.wu
    low, high = 0.0, 1.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (low, middle) if _between(good, bad, middle).level in levels else (middle, high)
    return float(np.interp(high, [0, 1], [good.wu, bad.wu]))


def shading(grids: list[list[EffectiveHamiltonian]]) -> Shading:
    """`grids` has the points of each truncation in rising W/U, the largest truncation last.

    That one decides as far as its grid goes, and beyond it the next smaller.
    """
    points: list[EffectiveHamiltonian] = []
    for grid in reversed(grids):
        points += [point for point in grid if not points or point.wu > points[-1].wu]
    verdicts = [point.verdict() for point in points]
    starts, notes = {}, []
    for level, levels in _LEVELS.items():
        first = next((n for n, verdict in enumerate(verdicts) if verdict.level in levels), None)
        if first is not None:
            starts[level] = _turning_point(points[first - 1], points[first], levels) if first else 0.0
            if level == INVALID or verdicts[first].level == DOUBTFUL or first:
                where = f"from W/U = {starts[level]:.3f}" if first else "at every point"
                why = f"for {points[first].scheme} at {points[first].wu:.4g} {verdicts[first].reason}"
                notes.append(f"{level} {where} ({why})" if verdicts[first].level == level else f"{level} {where}")
    if not notes:
        return Shading({}, "Nothing is shaded: no point of this grid is doubtful or invalid.")
    return Shading(starts, f"Shaded by the verdict: {'; '.join(notes)}.")
