"""Warnings about points that should not be trusted, and the columns that say how far they can be."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.effective.exact.comparison import effort
from cutflow.effective.verdict import DOUBTFUL, INVALID
from cutflow.tables import Row

log = logging.getLogger("cutflow")

#: What the check beside the verdict may cost, which is about a second. At a larger W/U the magnon spreads far.
_QUICK_EFFORT, _QUICK_WU = 20, 1.2


def warn(points: Iterable[EffectiveHamiltonian]) -> dict[EffectiveHamiltonian, str]:
    """Each point's verdict, after one warning for each scheme and reason."""
    verdicts = {point: point.verdict() for point in points}
    alike = defaultdict(list)
    for point, verdict in verdicts.items():
        if not point.converged:
            hint = "; a larger --ell-max may help" * (point.status == "not converged")
            log.warning("%s, so its numbers are no result%s", verdict.reason, hint)
        elif verdict.level in (DOUBTFUL, INVALID):
            alike[point.scheme, verdict].append(f"{point.wu:.6g}")
    for (scheme, verdict), grid in alike.items():
        where = ", ".join(grid if len(grid) < 13 else [*grid[:3], "…", grid[-1]])
        log.warning("%s: the mapping is %s at W/U = %s: %s", scheme, verdict.level, where, verdict.reason)
    return {point: verdict.level for point, verdict in verdicts.items()}


def verdict_columns(points: Iterable[EffectiveHamiltonian]) -> dict[EffectiveHamiltonian, Row]:
    """`warn`, and beside each verdict the error of the exact magnon, unless that would keep the user waiting."""
    rows: dict[EffectiveHamiltonian, Row] = {point: {"verdict": level} for point, level in warn(points).items()}
    if sum(effort(point.model) for point in rows) <= _QUICK_EFFORT:
        for point, row in rows.items():
            worthwhile = point.converged and point.wu <= _QUICK_WU
            rows[point] = {"magnon_error_percent": point.check().magnon_percent if worthwhile else math.nan} | row
    return rows


def exit_status(points: Iterable[EffectiveHamiltonian]) -> int:
    return int(not all(point.converged for point in points))
