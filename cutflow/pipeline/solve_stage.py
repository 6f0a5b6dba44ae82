"""The stages that run the system: integrating points, with checkpoints, and expanding in t/U."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cutflow.effective.names import named_couplings
from cutflow.errors import CutflowError
from cutflow.flow.integrate import Flow, advance
from cutflow.flow.rhs import LANES
from cutflow.flow.series import expand
from cutflow.flow.state import RUNNING
from cutflow.flow.system import Plan
from cutflow.model.terms import Terms
from cutflow.pipeline import generate_stage, workers
from cutflow.pipeline.job import Job
from cutflow.store import results
from cutflow.store.cache import Folder
from cutflow.store.container import Artifact

log = logging.getLogger("cutflow")


def restore_terms(job: Job, folder: Folder, plan: Plan | None = None) -> Terms:
    """Put the list of terms beside the results, so that they can be read without the system."""
    terms = (plan or generate_stage.obtain_plan(job)).terms
    if folder.read(results.TERMS, arrays=False) is None:
        results.write_terms(folder, terms, job.model.doping)
    return terms


class _Batch:
    """Points on their way, each of which is stored as soon as it ends."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan = job, plan
        self._names = named_couplings(job.model, plan.terms)
        self.running: dict[Flow, float] = {}

    def start(self, grid: list[float]) -> Iterator[Flow]:
        job = self._job
        for wu in grid:
            if results.read_point(job.results, wu) is None:  # Another job may have solved it meanwhile.
                resume = results.read_checkpoint(job.results, wu, self._plan.fingerprint)
                if resume:
                    log.info(
                        "%s: W/U = %g continues from its checkpoint at ℓU = %.3g",
                        job.name,
                        wu,
                        resume.ell[-1],
                    )
                flow = Flow(self._plan, wu / job.model.bandwidth, job.precision, resume)
                self.running[flow] = wu
                yield flow

    def finish(self, flow: Flow) -> None:
        job, wu = self._job, self.running[flow]
        end = replace(flow.now, state=self._plan.reduction.coefficients(flow.now.state))
        couplings = {coupling.name: float(coupling.value(end.state)) for coupling in self._names}
        results.write_point(job.results, wu, wu / job.model.bandwidth, end, couplings)
        del self.running[flow]
        job.results.remove(results.checkpoint_name(wu, self._plan.fingerprint))

    def save(self) -> None:
        for flow, wu in list(self.running.items()):
            if flow.now.status != RUNNING:
                self.finish(flow)
            elif flow.now.evaluations:
                results.write_checkpoint(self._job.results, wu, self._plan.fingerprint, flow.now)


def _integrate(job: Job, plan: Plan, shards: list[Artifact], grid: list[float]) -> None:
    batch, saved, done = _Batch(job, plan), time.monotonic(), 0
    with (
        workers.threads(job.resources.thread_count) as each,
        workers.progress(f"solve {job.name}", len(grid)) as bar,
    ):
        try:
            for finished in advance(batch.start(grid), generate_stage.load(job, plan, shards, each)):
                for flow in finished:
                    batch.finish(flow)
                done += len(finished)
                bar.update(min(done + sum(flow.progress for flow in batch.running), len(grid)) - bar.n)
                if time.monotonic() - saved >= job.resources.checkpoint_every:
                    batch.save()
                    saved = time.monotonic()
        except BaseException:
            with contextlib.suppress(CutflowError):
                batch.save()
            raise


def _batch_task(job: Job, grid: list[float]) -> None:
    _integrate(job, *generate_stage.generate(job), grid)


def solve(job: Job, grid: list[float]) -> None:
    """Integrate and store these points."""
    job.results.prepare()
    plan, shards = generate_stage.generate(job)
    restore_terms(job, job.results, plan)
    log.info("%s: solving %d point%s", job.name, len(grid), "s" * (len(grid) > 1))
    grid = sorted(grid, reverse=True)  # The long flows start first, and short ones fill the lanes beside them.
    if job.resources.scheduler:
        batches = [grid[first : first + LANES] for first in range(0, len(grid), LANES)]
        workers.on_cluster(job, f"solve {job.name}", _batch_task, batches)
    else:
        _integrate(job, plan, shards, grid)


def series(job: Job, order: int) -> np.ndarray:
    """Expand and store every coefficient through this order."""
    job.series.prepare()
    plan, shards = generate_stage.generate(job)
    restore_terms(job, job.series, plan)
    log.info("%s: expanding through order %d", job.name, order)
    orders = []
    with (
        workers.threads(job.resources.thread_count) as each,
        workers.progress("series", order * (order - 1) / 2) as bar,
    ):
        for n, coefficients in enumerate(expand(plan, generate_stage.load(job, plan, shards, each), order)):
            orders.append(coefficients)
            bar.update(max(n - 1, 0))
    results.write_series(job.series, np.array(orders))
    return np.array(orders)
