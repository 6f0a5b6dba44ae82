"""The stage that makes a bilinear system, or the missing parts of one, and loads it."""

import importlib
import logging
import shutil
from functools import lru_cache, partial

from scipy import sparse

from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.estimate import Estimate, estimate, of_observable
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.observed import observable_plan
from cutflow.equations.system import EquationSystem, make_plan, make_tables
from cutflow.errors import CutflowError, InputError
from cutflow.flow.rhs import RightHandSide, right_hand_side
from cutflow.pipeline import workers
from cutflow.pipeline.job import Job
from cutflow.pipeline.resources import INTERPRETER_BYTES, format_size
from cutflow.store import system_format
from cutflow.store.container import Artifact

log = logging.getLogger("cutflow")

#: Bytes that a solve holds besides the shards: for each term of H, and for each orbit in eight lanes' stages.
_PLAN_BYTES, _STAGE_BYTES = 16, 2000
#: A smaller system takes less time for a pass than it takes to wake threads.
_THREADED_TERMS = 1_500_000


@lru_cache(maxsize=1)
def forecast(job: Job) -> Estimate:
    with workers.threads(job.resources.thread_count) as parallel_map:
        if job.observable is not None:
            real = job.model.real and job.observable.real
            growth = job.observed.growth(parallel_map)
            return of_observable(growth, job.observed.moves, real=real, conserves_sz=job.model.conserves_sz)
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
    log.info("%s: planning the system of about %s terms", job.label, f"{size.bilinear_terms:,}")
    importlib.import_module("scipy.linalg")  # Only a BLAS that is loaded can be held to one thread.
    with workers.threads(job.resources.thread_count) as parallel_map:
        if job.observable is not None:
            plan = observable_plan(job.observed, obtain_plan(job.of_hamiltonian).terms, parallel_map)
        else:
            tables = make_tables(job.supports, parallel_map)
            plan = make_plan(
                job.model, job.truncation, tables, reduce=job.symmetry == "full", parallel_map=parallel_map
            )
    system_format.write_plan(job.system, plan)
    return plan


def _make_shard(job: Job, plan: EquationSystem, tables: Tables, index: int) -> None:
    if system_format.check_shard(job.system, plan, index) is None:  # Another job may have made it meanwhile.
        system_format.write_shard(job.system, plan, index, plan.shard(tables, index))


@lru_cache(maxsize=1)
def _worker_plan(job: Job) -> tuple[EquationSystem, Tables]:
    plan = obtain_plan(job)
    return plan, plan.tables()


def _shard_task(job: Job, index: int) -> None:
    _make_shard(job, *_worker_plan(job), index)


def _make_shards(job: Job, plan: EquationSystem, missing: list[int]) -> None:
    size, description = _admit(job), f"generate {job.label}"
    log.info("%s: generating %d of %d shards", job.label, len(missing), plan.shard_count)
    if job.resources.scheduler:
        return workers.on_cluster(job, description, _shard_task, missing)
    spare = max(0, job.resources.memory_limit - size.memory - INTERPRETER_BYTES)
    count = min(job.resources.thread_count, 1 + spare // max(size.memory_a_thread, 1))
    tables = plan.tables()
    with workers.threads(count) as parallel_map, workers.progress(description, len(missing)) as bar:
        for _ in parallel_map(lambda index: _make_shard(job, plan, tables, index), missing):
            bar.update()


def _checked(job: Job, plan: EquationSystem) -> list[Artifact | None]:
    with workers.threads(job.resources.thread_count) as parallel_map:
        return list(parallel_map(partial(system_format.check_shard, job.system, plan), range(plan.shard_count)))


def generate(job: Job) -> tuple[EquationSystem, list[Artifact]]:
    """The plan and the verified shards, after making what is missing or damaged."""
    plan = obtain_plan(job)
    shards = _checked(job, plan)
    if missing := [index for index, shard in enumerate(shards) if shard is None]:
        _make_shards(job, plan, missing)
        shards = _checked(job, plan)
    if None in shards:
        raise CutflowError(f"shards that were just written are missing from {job.system.path}; run the command again")
    return plan, list(filter(None, shards))


def load(
    job: Job,
    plan: EquationSystem,
    shards: list[Artifact],
    parallel_map: ParallelMap,
    expansion: sparse.csr_array | None = None,
) -> RightHandSide:
    """The right-hand side, with as many shards in memory as the job may hold. `expansion` replaces the plan's."""
    in_use = 2 * job.resources.thread_count * max(shard.attributes["bytes"] for shard in shards)
    fixed = INTERPRETER_BYTES + _PLAN_BYTES * len(plan.terms.stored.code) + _STAGE_BYTES * plan.terms.count + in_use
    stored = system_format.StoredShards(shards, job.resources.memory_limit - fixed, parallel_map)
    if stored.streamed:
        log.info("%s: streaming %d of %d shards from disk", job.label, stored.streamed, len(stored))
    large = sum(shard.attributes["bilinear_terms"] for shard in shards) >= _THREADED_TERMS
    expansion = plan.reduction.expansion if expansion is None else expansion
    return right_hand_side(expansion, stored, parallel_map, job.resources.thread_count if large else 1)
