"""What the cache holds for a model, and facts about a pipeline that the command line and the report show."""

from dataclasses import replace
from typing import Any

from cutflow.api.pipeline import Pipeline, Series, job_of, solved_of
from cutflow.effective.couplings.names import Coupling
from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape
from cutflow.pipeline import lower_order
from cutflow.pipeline.job import SYMMETRIES
from cutflow.store import inventory, results
from cutflow.store.cache import Cache
from cutflow.truncation.truncation import Truncation


def cached_truncations(like: Pipeline) -> list[Truncation]:
    """The truncations that have been generated or solved for this pipeline's model, smallest first."""
    found: dict[str, tuple[int, Truncation]] = {}
    for stamp in inventory.stamps(job_of(like).cache):
        try:
            job = replace(job_of(like), truncation=Truncation(**stamp["inputs"]["truncation"]))
            if stamp["inputs"]["model"]["lattice"]["name"] != job.model.lattice.name:
                continue
            stored = replace(job, symmetry=stamp["inputs"]["symmetry"])
            if stamp["key"] in (stored.system.key, stored.results.key, stored.series.key):
                found.setdefault(job.system.key, (stamp["operators"], job.truncation))
        except InputError:  # It does not suit this model.
            continue
    return [truncation for _, truncation in sorted(found.values(), key=lambda entry: entry[0])]


def status(like: Pipeline) -> list[dict[str, Any]]:
    cache = job_of(like).cache
    apart = Cache(cache.root / lower_order.FOLDER, tuple(other / lower_order.FOLDER for other in cache.others))
    lower = [row | {"contents": f"for changes by order; {row['contents']}"} for row in inventory.inventory(apart)]
    return inventory.inventory(cache) + lower


def stated_orders(pipeline: Pipeline) -> str | None:
    """What a target order makes exact; None for clusters."""
    supports = job_of(pipeline).supports
    return supports.summary.removeprefix(f"{pipeline.truncation.name}: ") if supports.targeted else None


def named(pipeline: Pipeline) -> list[Coupling]:
    return solved_of(pipeline).names


def operator_count(pipeline: Pipeline) -> int:
    """The number of operators of a pipeline that has solved points."""
    return solved_of(pipeline).terms.count


def bilinear_terms(pipeline: Pipeline) -> dict[str, int | None]:
    """For each symmetry mode the terms of the system, if all of it is in the cache."""
    return {mode: inventory.bilinear_terms(replace(job_of(pipeline), symmetry=mode).system) for mode in SYMMETRIES}


def cached_depth(pipeline: Pipeline, grid: list[float]) -> int:
    """The largest depth at which the gap is cached for all these points along the whole path; 0 if none."""
    return min(map(solved_of(pipeline).cached_depth, grid))


def series_at_hand(pipeline: Pipeline, order: int) -> dict[str, Series]:
    """The series, unless that would mean generating a system again that has been deleted."""
    job = job_of(pipeline)
    return (
        pipeline.series(order)
        if job.system.names("shard-*") or results.read_series(job.series, order) is not None
        else {}
    )


def clusters(pipeline: Pipeline) -> list[Shape]:
    return job_of(pipeline).supports.clusters


def definitions(pipeline: Pipeline) -> dict[str, str]:
    """Each named coupling as a sum of coefficients of terms."""
    return {coupling.name: coupling.definition(pipeline.model) for coupling in solved_of(pipeline).names}
