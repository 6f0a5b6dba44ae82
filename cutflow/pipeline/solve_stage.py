"""The stages that run the system: integrating points, with checkpoints, and expanding in t/U."""

import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutflow.algebra.terms import Terms
from cutflow.effective.couplings.names import Coupling
from cutflow.equations.observed import own_terms
from cutflow.errors import CutflowError
from cutflow.flow.integrate import Flow, Start, advance
from cutflow.flow.rhs import LANES
from cutflow.flow.state import RUNNING
from cutflow.model.start import chemical_part
from cutflow.pipeline import generate_stage, workers
from cutflow.pipeline.equations import Equations, equations
from cutflow.pipeline.job import Job
from cutflow.store import results
from cutflow.store.cache import Folder

log = logging.getLogger("cutflow")

#: Seconds between updates of the bar; a pass over a small system costs less than an update.
_SHOW_EVERY = 0.1


def restore_terms(job: Job, folder: Folder, terms: Terms | None = None) -> Terms:
    """Put the list of terms beside the results, so that they can be read without the system."""
    if terms is None:
        plan = generate_stage.obtain_plan(job)
        terms = plan.terms if job.observable is None else own_terms(plan)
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

    def __str__(self) -> str:
        return f"U/t = {1 / self.t:.6g}" if self.wu else "t = 0"


class _Batch:
    """The flows of one system that are running. Each is stored under its own job's key as soon as it ends."""

    def __init__(self, system: Equations) -> None:
        self._system = system
        self._starts: dict[str, Callable[[float], Start]] = {}
        self._names: dict[str, list[Coupling]] = {}
        self.running: dict[Flow, Point] = {}

    def start(self, points: list[Point]) -> Iterator[Flow]:
        """The flows of those points that are not stored yet, each made only when a lane is free for it."""
        for point in points:
            job, key = point.job, point.job.results.key
            if results.read_point(job.results, point.wu) is not None:  # Another job has solved it meanwhile.
                continue
            if key not in self._starts:
                self._starts[key] = self._system.starts(job.model)
                self._names[key] = self._system.names(job.model)
            resume = results.read_checkpoint(job.results, point.wu, self._system.fingerprint)
            if resume:
                log.info("%s: %s continues from its checkpoint at ℓU = %.3g", job.label, point, resume.ell[-1])
            flow = Flow(self._system.plan, self._starts[key](point.t), job.precision, resume)
            self.running[flow] = point
            yield flow

    def finish(self, flow: Flow) -> None:
        point = self.running[flow]
        folder = point.job.results
        end = replace(flow.now, state=self._system.coefficients(flow.now.state))
        couplings = {coupling.name: float(coupling.value(end.state)) for coupling in self._names[folder.key]}
        results.write_point(folder, point.wu, point.t, chemical_part(point.job.model, point.t), end, couplings)
        del self.running[flow]
        folder.remove(results.checkpoint_name(point.wu, self._system.fingerprint))

    def save(self) -> None:
        """Write a checkpoint of every flow that has taken a step."""
        for flow, (job, wu) in list(self.running.items()):
            if flow.now.status != RUNNING:
                self.finish(flow)
            elif flow.now.evaluations:
                results.write_checkpoint(job.results, wu, self._system.fingerprint, flow.now)


def _integrate(job: Job, system: Equations, points: list[Point]) -> None:
    """Solve points on the system of `job`, with its resources."""
    batch, done = _Batch(system), 0
    saved = shown = time.monotonic()
    with (
        workers.threads(job.resources.thread_count) as parallel_map,
        workers.progress(f"solve {job.label}", len(points)) as bar,
    ):
        try:
            for finished in advance(batch.start(points), system.load(parallel_map)):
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
    _integrate(job, equations(job), points)


def _in_words(points: list[Point], models: int) -> str:
    if models > 1:
        return f"of {models} models, at {len(points)} points in all"
    return f"at {points[0]}" if len(points) == 1 else f"at {len(points)} values of U/t"


def _solve_on_one_system(points: list[Point]) -> None:
    job = points[0].job
    jobs = {point.job.results.key: point.job for point in points}.values()
    for each in jobs:
        each.results.prepare()
    system = equations(job)
    for each in jobs:
        restore_terms(each, each.results, system.terms)
    log.info("%s: integrating the flow %s", job.label, _in_words(points, len(jobs)))
    # The long flows start first, and short ones fill the lanes beside them.
    points = sorted(points, key=lambda point: -point.wu)
    if job.resources.scheduler:
        batches = [points[first : first + LANES] for first in range(0, len(points), LANES)]
        workers.on_cluster(job, f"solve {job.label}", _batch_task, batches)
    else:
        _integrate(job, system, points)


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
    system = equations(job)
    restore_terms(job, job.series, system.terms)
    log.info("%s: expanding the couplings through order %d in t/U", job.label, order)
    orders = []
    with (
        workers.threads(job.resources.thread_count) as parallel_map,
        workers.progress("series", order * (order - 1) / 2) as bar,
    ):
        for n, coefficients in enumerate(system.expand(order, parallel_map)):
            orders.append(coefficients)
            bar.update(max(n - 1, 0))
    results.write_series(job.series, np.array(orders))
    return np.array(orders)
