"""The stages that run the system: integrating points, with checkpoints, and expanding in t/U."""

import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutflow.effective.names import Coupling, named_couplings
from cutflow.errors import CutflowError
from cutflow.flow.integrate import Flow, Start, advance, starts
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

#: Seconds between updates of the bar; a pass over a small system costs less than an update.
_SHOW_EVERY = 0.1


def restore_terms(job: Job, folder: Folder, plan: Plan | None = None) -> Terms:
    """Put the list of terms beside the results, so that they can be read without the system."""
    terms = (plan or generate_stage.obtain_plan(job)).terms
    if folder.read(results.TERMS, arrays=False) is None:
        results.write_terms(folder, terms, job.model.doping)
    return terms


class Point(NamedTuple):
    """One W/U of a job's model."""

    job: Job
    wu: float

    @property
    def t(self) -> float:
        return self.wu / self.job.model.bandwidth


class _Batch:
    """Points of one system on their way, each of which is stored under its own job's key as soon as it ends."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._starts: dict[str, Callable[[float], Start]] = {}
        self._names: dict[str, list[Coupling]] = {}
        self.running: dict[Flow, Point] = {}

    def start(self, points: list[Point]) -> Iterator[Flow]:
        for point in points:
            job, key = point.job, point.job.results.key
            if results.read_point(job.results, point.wu) is not None:  # Another job has solved it meanwhile.
                continue
            if key not in self._starts:
                self._starts[key] = starts(self._plan, job.model)
                self._names[key] = named_couplings(job.model, self._plan.terms)
            resume = results.read_checkpoint(job.results, point.wu, self._plan.fingerprint)
            if resume:
                log.info("%s: W/U = %g continues from its checkpoint at ℓU = %.3g", job.name, point.wu, resume.ell[-1])
            flow = Flow(self._plan, self._starts[key](point.t), job.precision, resume)
            self.running[flow] = point
            yield flow

    def finish(self, flow: Flow) -> None:
        point = self.running[flow]
        folder = point.job.results
        end = replace(flow.now, state=self._plan.reduction.coefficients(flow.now.state))
        couplings = {coupling.name: float(coupling.value(end.state)) for coupling in self._names[folder.key]}
        results.write_point(folder, point.wu, point.t, end, couplings)
        del self.running[flow]
        folder.remove(results.checkpoint_name(point.wu, self._plan.fingerprint))

    def save(self) -> None:
        for flow, (job, wu) in list(self.running.items()):
            if flow.now.status != RUNNING:
                self.finish(flow)
            elif flow.now.evaluations:
                results.write_checkpoint(job.results, wu, self._plan.fingerprint, flow.now)


def _integrate(job: Job, plan: Plan, shards: list[Artifact], points: list[Point]) -> None:
    """Solve points on the system of `job`, with its resources."""
    batch, done = _Batch(plan), 0
    saved = shown = time.monotonic()
    with (
        workers.threads(job.resources.thread_count) as each,
        workers.progress(f"solve {job.name}", len(points)) as bar,
    ):
        try:
            for finished in advance(batch.start(points), generate_stage.load(job, plan, shards, each)):
                for flow in finished:
                    batch.finish(flow)
                done += len(finished)
                if time.monotonic() - shown >= _SHOW_EVERY:
                    bar.update(min(done + sum(flow.progress for flow in batch.running), len(points)) - bar.n)
                    shown = time.monotonic()
                if time.monotonic() - saved >= job.resources.checkpoint_every:
                    batch.save()
                    saved = time.monotonic()
        except BaseException:
            with contextlib.suppress(CutflowError):
                batch.save()
            raise


def _batch_task(job: Job, points: list[Point]) -> None:
    _integrate(job, *generate_stage.generate(job), points)


def _solve_on_one_system(points: list[Point]) -> None:
    job = points[0].job
    jobs = {point.job.results.key: point.job for point in points}.values()
    for each in jobs:
        each.results.prepare()
    plan, shards = generate_stage.generate(job)
    for each in jobs:
        restore_terms(each, each.results, plan)
    models = f" of {len(jobs)} models" * (len(jobs) > 1)
    log.info("%s: solving %d point%s%s", job.name, len(points), "s" * (len(points) > 1), models)
    # The long flows start first, and short ones fill the lanes beside them.
    points = sorted(points, key=lambda point: -point.wu)
    if job.resources.scheduler:
        batches = [points[first : first + LANES] for first in range(0, len(points), LANES)]
        workers.on_cluster(job, f"solve {job.name}", _batch_task, batches)
    else:
        _integrate(job, plan, shards, points)


def solve(points: Iterable[Point]) -> None:
    """Integrate and store these points. Those of one system share the lanes, whichever model they belong to."""
    by_system = defaultdict(list)
    for point in points:
        by_system[point.job.system.key].append(point)
    for group in by_system.values():
        _solve_on_one_system(group)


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
