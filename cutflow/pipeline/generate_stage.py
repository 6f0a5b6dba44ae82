"""The stage that derives the flow equations, or those of them that the cache lacks."""

import importlib
import logging
import shutil
from functools import lru_cache, partial

import numpy as np

from cutflow.equations.estimate import Estimate, estimate, of_observable
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.observed import observable_plan
from cutflow.equations.system import EquationSystem, make_plan, make_tables
from cutflow.errors import CutflowError, InputError
from cutflow.pipeline import workers
from cutflow.pipeline.job import Job
from cutflow.pipeline.resources import INTERPRETER_BYTES, format_size
from cutflow.store import shard_format, system_format
from cutflow.store.container import Artifact

log = logging.getLogger("cutflow")

#: A system up to this size seldom has a block of SU(2) relations that is large enough to need SciPy.
_FEW_OPERATORS = 20_000


@lru_cache(maxsize=1)
def forecast(job: Job) -> Estimate:
    with workers.threads(job.resources.thread_count) as parallel_map:
        if job.observable is not None:
            return of_observable(job.observed, parallel_map)
        return estimate(job.supports, reduce=job.symmetry == "full", parallel_map=parallel_map)


def refusal(job: Job, size: Estimate) -> str | None:
    """Why the system cannot be made here, with the numbers; None if it fits."""
    place = next(path for path in (job.system.path, *job.system.path.parents) if path.is_dir())
    stored = sum(path.stat().st_size for path in job.system.path.glob("shard-*.h5"))
    free, memory = shutil.disk_usage(place).free + stored, job.resources.memory_limit
    if size.memory <= memory and size.disk <= free:
        return None
    return (
        f"'{job.label}' does not fit: about {size.operators:,} operators and {size.bilinear_terms:,} terms need "
        f"{format_size(size.disk)} of disk ({format_size(free)} free) and {format_size(size.memory)} of memory "
        f"({format_size(memory)} allowed); lower the order or max_sites, or change --memory or --data-dir"
    )


def _rounded(count: int) -> str:
    """An estimate to two digits."""
    return f"{round(count, 2 - len(str(count))):,}"


def _admit(job: Job) -> Estimate:
    size = forecast(job)
    if reason := refusal(job, size):
        raise InputError(reason)
    job.system.prepare()
    return size


def obtain_plan(job: Job) -> EquationSystem:
    if (plan := system_format.read_plan(job.system, job.model)) is not None:
        return plan
    size = _admit(job)
    log.info("%s: finding the operators of the effective model (about %s)", job.label, _rounded(size.operators))
    if size.operators > _FEW_OPERATORS:
        importlib.import_module("scipy.linalg")  # Only a BLAS that is loaded can be held to one thread.
    with workers.threads(job.resources.thread_count) as parallel_map:
        if job.observable is not None:
            plan, tables = observable_plan(job.observed, obtain_plan(job.of_hamiltonian).terms, parallel_map)
        else:
            tables = make_tables(job.supports, parallel_map)
            plan = make_plan(
                job.model, job.truncation, tables, reduce=job.symmetry == "full", parallel_map=parallel_map
            )
    system_format.write_plan(job.system, plan, tables.listing)
    return plan


def _stored_tables(job: Job, plan: EquationSystem) -> Tables:
    return Tables(plan.terms, plan.model, system_format.read_kept_products(job.system, plan))


def _make_shard(job: Job, plan: EquationSystem, tables: Tables, index: int) -> None:
    if shard_format.check_shard(job.system, plan, index) is None:  # Another job may have made it meanwhile.
        shard_format.write_shard(job.system, plan, index, plan.shard(tables, index))


@lru_cache(maxsize=1)
def _worker_plan(job: Job) -> tuple[EquationSystem, Tables]:
    plan = obtain_plan(job)
    return plan, _stored_tables(job, plan)


def _shard_task(job: Job, index: int) -> None:
    _make_shard(job, *_worker_plan(job), index)


def _make_shards(job: Job, plan: EquationSystem, missing: list[int]) -> None:
    size, description = _admit(job), f"generate {job.label}"
    equations = f"{len(plan.reduction.rows):,} flow equations"
    if len(missing) < plan.shard_count:
        equations = f"the {np.diff(plan.bounds)[missing].sum():,} of {equations} that the cache lacks"
    log.info("%s: generating %s; this is done once", job.label, equations)
    if job.resources.scheduler:
        return workers.on_cluster(job, description, _shard_task, missing)
    spare = max(0, job.resources.memory_limit - size.memory - INTERPRETER_BYTES)
    count = min(job.resources.thread_count, 1 + spare // max(size.memory_a_thread, 1))
    tables = _stored_tables(job, plan)
    with workers.threads(count) as parallel_map, workers.progress(description, len(missing)) as bar:
        for _ in parallel_map(lambda index: _make_shard(job, plan, tables, index), missing):
            bar.update()


def _checked(job: Job, plan: EquationSystem) -> list[Artifact | None]:
    with workers.threads(job.resources.thread_count) as parallel_map:
        return list(parallel_map(partial(shard_format.check_shard, job.system, plan), range(plan.shard_count)))


def generate(job: Job) -> tuple[EquationSystem, list[Artifact]]:
    """The plan and the verified shards, after making what is missing or damaged."""
    plan = obtain_plan(job)
    shards = _checked(job, plan)
    if missing := [index for index, shard in enumerate(shards) if shard is None]:
        _make_shards(job, plan, missing)
        shards = _checked(job, plan)
    if None in shards:
        raise CutflowError(f"the equations just written are missing from {job.system.path}; run the command again")
    return plan, list(filter(None, shards))
