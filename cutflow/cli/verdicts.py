"""Warnings about points that should not be trusted, and the columns that say how far they can be."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.effective.exact.comparison import QUICK_EFFORT, QUICK_WU, effort
from cutflow.effective.verdict import DOUBTFUL, INVALID, NoResult
from cutflow.tables import Row

log = logging.getLogger("cutflow")


def warn(points: Iterable[EffectiveHamiltonian]) -> dict[EffectiveHamiltonian, str]:
    """Each point's verdict, after one warning for each scheme and reason."""
    verdicts = {point: point.verdict() for point in points}
    alike = defaultdict(list)
    for point, verdict in verdicts.items():
        if not point.converged:
            hint = "; a larger --ell-max may help" if point.status == "not converged" else ""
            log.warning("%s; its numbers are no result%s", verdict.reason, hint)
        elif verdict.level in (DOUBTFUL, INVALID):
            alike[point.scheme, verdict].append(f"{point.wu:.6g}")
    for (scheme, verdict), grid in alike.items():
        where = ", ".join(grid if len(grid) < 13 else [*grid[:3], "…", grid[-1]])
        outcome = "; its numbers are no result" if isinstance(verdict, NoResult) else ""
        log.warning("%s: the mapping is %s at W/U = %s: %s%s", scheme, verdict.level, where, verdict.reason, outcome)
    return {point: verdict.level for point, verdict in verdicts.items()}


def verdict_columns(points: Iterable[EffectiveHamiltonian]) -> dict[EffectiveHamiltonian, Row]:
    """`warn`, and beside each verdict the error of the exact magnon, unless that would keep the user waiting."""
    rows: dict[EffectiveHamiltonian, Row] = {point: {} for point in points}
    if sum(effort(point.model) for point in rows) <= QUICK_EFFORT:
        for point, row in rows.items():
            worthwhile = point.converged and point.wu <= QUICK_WU
            row["magnon_error_percent"] = point.check().error_percent if worthwhile else math.nan
    return {point: rows[point] | {"verdict": level} for point, level in warn(rows).items()}


def exit_status(points: Iterable[EffectiveHamiltonian]) -> int:
    """1 if some point is no result."""
    return int(any(isinstance(point.verdict(), NoResult) for point in points))
