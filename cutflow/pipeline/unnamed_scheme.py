"""The truncations that a command takes if the user names none: those in the cache, or else the default."""

from collections.abc import Sequence
from dataclasses import replace

from cutflow.pipeline.cache_contents import cached_truncations
from cutflow.pipeline.job import Job
from cutflow.store import results
from cutflow.truncation.default import default_truncation, runs_away
from cutflow.truncation.truncation import Truncation


def _suits(job: Job, grid: Sequence[float]) -> bool:
    """Whether a cached truncation is the one to go on with at these W/U."""
    model, truncation = job.model, job.truncation
    ends = [results.read_point(job.results, wu) for wu in grid]
    if all(end is not None and end.converged for end in ends):
        return True
    if runs_away(model, truncation, grid):
        return False
    # A lower order that was taken for the sake of other points is no choice of the user's.
    solved = results.stored_points(job.results)
    was_lowered = truncation == default_truncation(model, solved) != default_truncation(model)
    return not was_lowered or truncation == default_truncation(model, grid)


def suitable_cached_truncations(like: Job, grid: Sequence[float]) -> list[Truncation]:
    """Those that have been generated or solved for this job's model and options, and that suit these W/U."""
    return [each for each in cached_truncations(like) if _suits(replace(like, truncation=each), grid)]
