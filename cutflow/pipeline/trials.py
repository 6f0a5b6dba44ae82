"""Solving points in memory, for searches whose trial points are not worth storing."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.equations.system import EquationSystem
from cutflow.flow.integrate import Flow, advance, starts
from cutflow.flow.rhs import RightHandSide
from cutflow.flow.series import expand
from cutflow.flow.state import FlowState
from cutflow.model.hubbard import Model
from cutflow.pipeline import generate_stage, workers
from cutflow.pipeline.job import Job
from cutflow.pipeline.loading import load


class Trial(NamedTuple):
    """Where a flow ended. `end.state` holds the coefficients of all orbits; they are no result unless it converged."""

    hamiltonian: Hamiltonian
    end: FlowState


class Trials:
    """Solves any models with a job's truncation and settings. Systems are cached and stay loaded; points are not."""

    def __init__(self, job: Job, parallel_map: ParallelMap) -> None:
        self._job, self._each = job, parallel_map
        self._loaded: dict[str, tuple[EquationSystem, RightHandSide]] = {}

    def _system_key(self, model: Model) -> str:
        job = self._job if model == self._job.model else replace(self._job, model=model)
        if job.system.key not in self._loaded:
            plan, shards = generate_stage.generate(job)
            self._loaded[job.system.key] = plan, load(job, plan, shards, self._each)
        return job.system.key

    def solve(self, points: Sequence[tuple[Model, float]]) -> list[Trial]:
        """The end of the flow for each (model, t/U). Points of one system share the lanes."""
        keys = {model: self._system_key(model) for model in dict.fromkeys(model for model, _ in points)}
        plans = {model: self._loaded[key][0] for model, key in keys.items()}
        start_at = {model: starts(plan, model) for model, plan in plans.items()}
        flows = [Flow(plans[model], start_at[model](t), self._job.precision) for model, t in points]
        by_system = defaultdict(list)
        for (model, _), flow in zip(points, flows, strict=True):
            by_system[keys[model]].append(flow)
        for key, group in by_system.items():
            for _ in advance(group, self._loaded[key][1]):
                pass
        found = []
        for (model, t), flow in zip(points, flows, strict=True):
            end = replace(flow.now, state=plans[model].reduction.coefficients(flow.now.state))
            found.append(Trial(Hamiltonian(model, plans[model].terms, end.state, t), end))
        return found

    def series(self, model: Model, order: int) -> tuple[Terms, np.ndarray]:
        """The terms, and their coefficients (order, orbit) of tⁿ/Uⁿ⁻¹."""
        plan, right_hand_side = self._loaded[self._system_key(model)]
        return plan.terms, np.array(list(expand(replace(plan, model=model), right_hand_side, order)))


@contextlib.contextmanager
def trials(job: Job) -> Iterator[Trials]:
    """A solver on the job's threads, for as long as the block lasts."""
    with workers.threads(job.resources.thread_count) as parallel_map:
        yield Trials(job, parallel_map)
