"""The stage that calculates and stores doublon and hole energies."""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cutflow.algebra.terms import Terms
from cutflow.effective.gap.action import DoublonTerms
from cutflow.effective.gap.basis import basis
from cutflow.effective.gap.liouvillian import Liouvillian
from cutflow.errors import CutflowError, InputError
from cutflow.lattice.brillouin import Momentum
from cutflow.pipeline import workers
from cutflow.pipeline.job import Job
from cutflow.pipeline.resources import INTERPRETER_BYTES, format_size
from cutflow.store import results

log = logging.getLogger("cutflow")

#: Building costs little beside the eigenvalues, so more memory than this for sharing it would be wasted.
_SHARED_BYTES = 1 << 30
#: Bytes per element: of the basis, and of the eigensolver's vectors on one thread.
_BASIS_BYTES, _SOLVER_BYTES = 1500, 1000


class MissingEnergies(NamedTuple):
    """The momenta that each W/U lacks, for one particle and depth."""

    particle: str
    depth: int
    momenta: Mapping[float, list[Momentum]]


def _coefficients(job: Job, grid: Iterable[float]) -> np.ndarray:
    points = [results.read_point(job.results, wu) for wu in grid]
    if not all(points):
        raise CutflowError(f"solved points have gone from {job.results.path}; run the command again")
    return np.array([point.state for point in filter(None, points)])


def _points_at_once(job: Job, matrix: Liouvillian, depth: int) -> int:
    entries = matrix.estimate_entries() + 1
    fixed = 4 * entries + matrix.size * (_BASIS_BYTES + _SOLVER_BYTES * job.resources.thread_count)
    per_point = 8 * entries * matrix.columns
    spare = job.resources.memory_limit - fixed
    if spare < per_point:
        raise InputError(
            f"the gap at depth {depth} needs about {format_size(fixed + per_point)} of memory, and "
            f"{format_size(job.resources.memory_limit)} is allowed; lower --depth or raise --memory"
        )
    return max(1, min(spare - INTERPRETER_BYTES, _SHARED_BYTES) // per_point)


def _store(job: Job, request: MissingEnergies, energies: Iterable[tuple[float, Momentum, float]]) -> None:
    """Store energies as they come: when a point is complete, now and then, and when interrupted."""
    pending: dict[float, dict[Momentum, float]] = {}

    def flush() -> None:
        while pending:
            wu, found = pending.popitem()
            results.write_energies(job.results, wu, request.particle, request.depth, found)

    saved = time.monotonic()
    try:
        for wu, k, energy in energies:
            pending.setdefault(wu, {})[k] = energy
            if k == request.momenta[wu][-1] or time.monotonic() - saved >= job.resources.checkpoint_every:
                flush()
                saved = time.monotonic()
    finally:
        flush()


def _calculate(job: Job, terms: DoublonTerms, request: MissingEnergies) -> None:
    grid = list(request.momenta)
    matrix = Liouvillian(job.model, terms, request.depth)
    at_once = _points_at_once(job, matrix, request.depth)
    total = sum(map(len, request.momenta.values()))
    description = f"gap {job.name}, depth {request.depth}"
    with workers.threads(job.resources.thread_count) as parallel_map, workers.progress(description, total) as bar:

        def lowest(task: tuple[int, float, Momentum]) -> tuple[float, Momentum, float]:
            energy = matrix.lowest(task[0], task[2])
            bar.update()
            return task[1], task[2], energy

        for first in range(0, len(grid), at_once):
            points = grid[first : first + at_once]
            matrix.build(_coefficients(job, points), parallel_map)
            tasks = [(index, wu, k) for index, wu in enumerate(points) for k in request.momenta[wu]]
            _store(job, request, parallel_map(lowest, tasks))


def _point_task(job: Job, request: MissingEnergies) -> None:
    if (terms := results.read_terms(job.results)) is None:
        raise CutflowError(f"a worker cannot read {job.results.path / results.TERMS}; run the command again")
    _calculate(job, DoublonTerms(terms, request.particle), request)


def calculate(job: Job, terms: Terms, requests: list[MissingEnergies]) -> None:
    deepest = max(request.depth for request in requests)
    size = len(basis(job.model, deepest))
    job.results.prepare()
    log.info("%s: calculating the gap up to depth %d (%s basis elements)", job.name, deepest, f"{size:,}")
    if job.resources.scheduler:
        points = [request._replace(momenta={wu: ks}) for request in requests for wu, ks in request.momenta.items()]
        return workers.on_cluster(job, f"gap {job.name}", _point_task, points)
    for particle in dict.fromkeys(request.particle for request in requests):
        acting = DoublonTerms(terms, particle)
        for request in requests:
            if request.particle == particle:
                _calculate(job, acting, request)
