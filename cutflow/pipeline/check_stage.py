"""Comparing solved points with what is known exactly of their model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cutflow.effective.exact.comparison import Check, Checker, has_exact_ferromagnet
from cutflow.effective.exact.small_cluster import ClusterCheck, check_cluster, cluster_of
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.errors import CutflowError, InputError
from cutflow.pipeline.job import Job
from cutflow.pipeline.scan import solve_together
from cutflow.store import results
from cutflow.store.cache import Cache

#: The part of a data directory for the small clusters, which the user did not ask for.
FOLDER = "check-clusters"


class Checks:
    """The errors of one job's points, in U. Each is calculated once, and then counts as evidence for the verdict."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._checker: Checker | None = None
        #: By t/U.
        self.known: dict[float, Check | ClusterCheck] = {}

    def check(self, hamiltonian: Hamiltonian) -> Check | ClusterCheck:
        t = hamiltonian.t
        if t not in self.known:
            self.known[t] = (
                self._ferromagnet(hamiltonian) if has_exact_ferromagnet(self._job.model) else self._cluster(t)
            )
        return self.known[t]

    def _ferromagnet(self, hamiltonian: Hamiltonian) -> Check:
        if self._checker is None:
            self._checker = Checker(self._job.model, hamiltonian.terms)
        return self._checker.check(hamiltonian)

    @cached_property
    def _cluster_job(self) -> Job:
        job = self._job
        if job.truncation.clusters is not None:
            raise InputError(
                "this model has no exactly known state, so a small cluster of it is checked; that needs a scheme "
                f"by order, such as target-6 or order-4, and '{job.name}' lists its own clusters"
            )
        cache = Cache(job.cache.root / FOLDER, tuple(other / FOLDER for other in job.cache.others))
        return replace(job, model=cluster_of(job.model), cache=cache)

    def _cluster(self, t: float) -> ClusterCheck:
        job = self._cluster_job
        # The cluster's own unit is its largest hopping, in units of the model's t.
        wu = float(f"{t * job.model.t * job.model.bandwidth:.12g}")
        solve_together([(job, [wu])])
        end, terms = results.read_point(job.results, wu), results.read_terms(job.results)
        if end is None or terms is None:
            raise CutflowError(f"points that were just solved are missing from {job.results.path}")
        coefficients = end.state if end.converged else np.full_like(end.state, np.nan)
        return check_cluster(Hamiltonian(job.model, terms, coefficients, wu / job.model.bandwidth))
