"""What the cache holds for a job's model. Nothing is calculated here."""

from dataclasses import replace
from typing import Any

from cutflow.errors import InputError
from cutflow.pipeline import check_stage, lower_order, patch_flows
from cutflow.pipeline.job import SYMMETRIES, Job
from cutflow.store import inventory, results
from cutflow.store.cache import Cache
from cutflow.truncation.truncation import Truncation


def cached_truncations(like: Job) -> list[Truncation]:
    """The truncations that have been generated or solved for this job's model and options, smallest first."""
    found: dict[str, tuple[int, Truncation]] = {}
    for stamp in inventory.stamps(like.cache):
        try:
            job = replace(like, truncation=Truncation(**stamp["inputs"]["truncation"]))
            if stamp["inputs"]["model"]["lattice"]["name"] != job.model.lattice.name:
                continue
            stored = replace(job, symmetry=stamp["inputs"]["symmetry"])
            if stamp["key"] in (stored.system.key, stored.results.key, stored.series.key):
                found.setdefault(job.system.key, (stamp["operators"], job.truncation))
        except InputError:  # The truncation does not suit this model.
            continue
    return [truncation for _, truncation in sorted(found.values(), key=lambda entry: entry[0])]


def status_rows(cache: Cache) -> list[dict[str, Any]]:
    """One row for each folder of the cache, with what was solved for comparisons and for exports."""
    rows = inventory.inventory(cache)
    for folder, purpose in (
        (lower_order.FOLDER, "for changes by order"),
        (patch_flows.FOLDER, "for an export"),
        (check_stage.FOLDER, "for a check"),
    ):
        apart = Cache(cache.root / folder, tuple(other / folder for other in cache.others))
        rows += [row | {"contents": f"{purpose}; {row['contents']}"} for row in inventory.inventory(apart)]
    return rows


def bilinear_terms(job: Job) -> dict[str, int | None]:
    """For each symmetry mode the number of terms in the flow equations; None unless all of them are cached."""
    return {mode: inventory.bilinear_terms(replace(job, symmetry=mode).system) for mode in SYMMETRIES}


def series_is_at_hand(job: Job, order: int) -> bool:
    """Whether the series can be had without generating equations again that have been deleted."""
    return bool(job.system.names("shard-*")) or results.read_series(job.series, order) is not None
