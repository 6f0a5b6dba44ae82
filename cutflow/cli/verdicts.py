"""Warnings about points that should not be trusted."""

import logging
from collections import defaultdict
from collections.abc import Iterable

from cutflow.effective.verdict import DOUBTFUL, INVALID
from cutflow.pipeline.point import EffectiveHamiltonian

log = logging.getLogger("cutflow")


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


def exit_status(points: Iterable[EffectiveHamiltonian]) -> int:
    return int(not all(point.converged for point in points))
