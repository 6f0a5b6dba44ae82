"""The stored equations of a job, ready to run: those of H, or those of an observable together with H's."""

from collections.abc import Callable, Iterator

import numpy as np

from cutflow.compiled.parallel import ParallelMap
from cutflow.effective.couplings.names import Coupling, named_couplings
from cutflow.equations import observed
from cutflow.flow import series
from cutflow.flow.integrate import Start, starts
from cutflow.flow.rhs import RightHandSide
from cutflow.model.hubbard import Model
from cutflow.pipeline import generate_stage
from cutflow.pipeline.job import Job
from cutflow.pipeline.loading import load


class Equations:
    """The flow of H. `plan` is that of H, `terms` are the results', and `fingerprint` names the state's form."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.plan, self._shards = generate_stage.generate(job)
        self.terms, self.fingerprint = self.plan.terms, self.plan.fingerprint

    def starts(self, model: Model) -> Callable[[float], Start]:
        return starts(self.plan, model)

    def names(self, model: Model) -> list[Coupling]:
        if not self._job.stores_couplings:
            return []
        return named_couplings(model, self.terms, self._job.supports)

    def coefficients(self, state: np.ndarray) -> np.ndarray:
        """One for each orbit of `terms`."""
        return self.plan.reduction.coefficients(state)

    def load(self, parallel_map: ParallelMap) -> RightHandSide:
        return load(self._job, self.plan, self._shards, parallel_map)

    def expand(self, order: int, parallel_map: ParallelMap) -> Iterator[np.ndarray]:
        """The `coefficients` of each order from 0 on."""
        return series.expand(self.plan, self.load(parallel_map), order)


class ObservableEquations(Equations):
    """The flow of an observable. In the state it is scaled to a largest coefficient of 1."""

    def __init__(self, job: Job) -> None:
        assert job.observable is not None
        super().__init__(job.of_hamiltonian)
        self._own_job = job
        self._own_plan, self._own_shards = generate_stage.generate(job)
        self.terms = observed.own_terms(self._own_plan)
        bare = job.observable.coefficients(self.terms)
        self._scale = np.abs(bare).max()
        self._start = bare / self._scale

    def starts(self, model: Model) -> Callable[[float], Start]:
        start_at = super().starts(model)
        return lambda t: start_at(t)._replace(state=np.concatenate([self._start, start_at(t).state]))

    def names(self, model: Model) -> list[Coupling]:
        return []

    def coefficients(self, state: np.ndarray) -> np.ndarray:
        return self._scale * state[: self.terms.count]

    def _load_own(self, parallel_map: ParallelMap) -> RightHandSide:
        expansion = observed.joint_expansion(self._own_plan, self.plan)
        return load(self._own_job, self._own_plan, self._own_shards, parallel_map, expansion)

    def load(self, parallel_map: ParallelMap) -> RightHandSide:
        return self._load_own(parallel_map).followed_by(super().load(parallel_map), self.terms.count)

    def expand(self, order: int, parallel_map: ParallelMap) -> Iterator[np.ndarray]:
        sides = super().load(parallel_map), self._load_own(parallel_map)
        return map(self.coefficients, series.expand_observable(self.plan, *sides, self._start, order))


def equations(job: Job) -> Equations:
    return Equations(job) if job.observable is None else ObservableEquations(job)
