"""The entry points of the Python API.

Stages that need numba are imported only when something has to be calculated, so that reading the cache is quick.
"""

import copy
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cutflow.api.hamiltonian import EffectiveHamiltonian, solve_points
from cutflow.api.observable import EffectiveObservable, ObservableSeries, observable_series, observables, observing
from cutflow.effective.couplings.names import named_couplings
from cutflow.effective.gap.summary import Gap
from cutflow.effective.verdict import NoResult
from cutflow.errors import CutflowError, InputError, choice, listed, whole
from cutflow.flow.state import Precision
from cutflow.inputs.config import scheme
from cutflow.inputs.grid import Grid, parse_momentum, points
from cutflow.model.hubbard import Model
from cutflow.model.local_operator import DEFAULT_ORDER
from cutflow.model.samples import with_common_orders
from cutflow.pipeline.job import SYMMETRIES, Job
from cutflow.pipeline.job_results import DispersionPoint, Solved, gap_depth, stored_terms
from cutflow.pipeline.resources import Resources, parse_size
from cutflow.pipeline.scan import model_at, parameter_name, scan_values, solve_together
from cutflow.store import results
from cutflow.store.cache import Cache
from cutflow.truncation.default import default_truncation, stabilised
from cutflow.truncation.truncation import MAX_ORDER, Truncation

if TYPE_CHECKING:
    from cutflow.api.fit import Fit
    from cutflow.fitting.parameters import Names
    from cutflow.inputs.data_columns import Columns
    from cutflow.inputs.magnetic import ExperimentCell, State
    from cutflow.inputs.measurements import Data


log = logging.getLogger("cutflow")


class SystemSize(NamedTuple):
    """The size of the flow equations.

    Attributes:
        operators: the terms of H that no discrete symmetry relates.
        equations: those of them that are independent under SU(2) or SO(4) too.
        bilinear_terms: the products on the right-hand sides.
        disk: the bytes that they take in the cache.
    """

    operators: int
    equations: int
    bilinear_terms: int
    disk: int


class Forecast(NamedTuple):
    """Estimates, good to a factor of about two. `refusal` says why the system does not fit here, if so."""

    operators: int
    bilinear_terms: int
    disk: int
    memory: int
    refusal: str | None


class Series(NamedTuple):
    """A coupling is Σ coefficients[n] tⁿ/Uⁿ⁻¹, without truncation error at least through `exact_order`."""

    coefficients: tuple[float, ...]
    exact_order: int


class Pipeline:
    """The flow dH/dℓ = [η, H] of one model in one truncation, for any number of values of U.

    `generate` derives the flow equations, `solve` integrates them, and `gaps` tests the result. Each method does the
    earlier steps that it needs, and reuses what is cached. A point is given as `ut`, which is U/t, or as `wu`, which
    is the bandwidth W over U. A grid of points is a number, a list, or text such as "8:16:2".

    Args:
        model: the Hubbard model; by default the square lattice with nearest-neighbour hopping.
        truncation: the terms to keep, as a `Truncation` or a name such as "target-6"; by default one that suits.
        symmetry: "full" evaluates only the equations that are independent under SU(2) or SO(4), "paper" all.
        accuracy: the error aimed at in every coefficient, in units of 4t²/U.
        stop: the residual off-diagonality, in U², at which a flow has converged; by default accuracy × 4t².
        ell_max: the ℓU at which a flow is given up.
        data_dir: the cache; by default $CUTFLOW_DATA, or else ./data.
        read_from: further caches, which are only read.
        threads: by default the cores that affinity and Slurm allow.
        memory: bytes, or text like "4G"; by default 80% of what the machine and Slurm allow.
        scheduler: the address of a Dask scheduler whose workers see `data_dir`.
        checkpoint_every: seconds between checkpoints.

    >>> pipeline = Pipeline(Model("chain"), "target-4")
    >>> [round(point.couplings(units="t")["J1"], 3) for point in pipeline.solve(ut=[10, 20])]
    [0.385, 0.198]
    >>> [round(coefficient) for coefficient in pipeline.series()["J1"].coefficients]  # 4t²/U − 16t⁴/U³
    [0, 0, 4, 0, -16]
    """

    def __init__(
        self,
        model: Model | None = None,
        truncation: Truncation | str | None = None,
        *,
        symmetry: str = "full",
        accuracy: float = Precision.accuracy,
        stop: float | None = None,
        ell_max: float = Precision.ell_max,
        data_dir: str | os.PathLike | None = None,
        read_from: Iterable[str | os.PathLike] = (),
        threads: int | None = None,
        memory: int | str | None = None,
        scheduler: str | None = None,
        checkpoint_every: float = Resources.checkpoint_every,
    ) -> None:
        self.model = Model() if model is None else model
        if not isinstance(self.model, Model):
            raise InputError(f"the model must be a cutflow.Model, such as Model('chain'), not {model!r}")
        self._is_default = truncation is None
        if truncation is None:
            truncation = default_truncation(self.model)
        self.truncation = truncation if isinstance(truncation, Truncation) else scheme(truncation)
        if scheduler is not None:
            from cutflow.pipeline.workers import check_address

            check_address(scheduler)
        self._job = Job(
            self.model,
            self.truncation,
            choice("symmetry", symmetry, SYMMETRIES),
            Precision(accuracy, stop, ell_max),
            Cache.at(data_dir, (read_from,) if isinstance(read_from, str | os.PathLike) else tuple(read_from)),
            Resources(threads, None if memory is None else parse_size(memory), scheduler, checkpoint_every),
        )
        self._solved = Solved(self._job)

    @property
    def exact_order(self) -> int:
        """The order in t/U through which the spin model has no truncation error."""
        return self._job.supports.exact_order

    def estimate(self) -> Forecast:
        """The size of the flow equations, without deriving them."""
        from cutflow.pipeline import generate_stage

        size = generate_stage.forecast(self._job)
        return Forecast(
            size.operators, size.bilinear_terms, size.disk, size.memory, generate_stage.refusal(self._job, size)
        )

    def generate(self) -> SystemSize:
        """Derive the flow equations, and store them in the cache."""
        from cutflow.pipeline import generate_stage

        plan, shards = generate_stage.generate(self._job)
        terms, disk = (sum(shard.attributes[name] for shard in shards) for name in ("bilinear_terms", "bytes"))
        return SystemSize(plan.terms.count, len(plan.reduction.rows), terms, disk)

    def solved(self) -> list[float]:
        """The W/U that are in the cache."""
        return results.stored_points(self._job.results)

    def _stable_for(self, grids: Iterable[tuple[Model, Sequence[float]]]) -> "Pipeline":
        """This pipeline; or, if no truncation was named and the default's flow would run away, one that works."""
        stable = self.truncation
        if self._is_default:
            for model, grid in grids:
                stable = stabilised(model, stable, grid)
        if stable == self.truncation:
            return self
        log.warning("the flow of %s would run away at this U, so %s is taken", self.truncation.name, stable.name)
        return _with_job(self, replace(self._job, truncation=stable))

    def _converged(self, wu: Grid | None, ut: Grid | None) -> tuple["Pipeline", list[EffectiveHamiltonian]]:
        """The pipeline that solves these points, and those of them that converge."""
        grid = points(self.model, wu, ut)
        stable = self._stable_for([(self.model, grid)])
        return stable, [point for point in solve_points(stable._solved, grid) if point.converged]

    def solve(self, *, wu: Grid | None = None, ut: Grid | None = None) -> list[EffectiveHamiltonian]:
        """The effective Hamiltonians over a grid of W/U or of U/t, converged or not. They are solved in one batch."""
        grid = points(self.model, wu, ut)
        return solve_points(self._stable_for([(self.model, grid)])._solved, grid)

    def scan(
        self, parameter: str, values: Grid, *, wu: Grid | None = None, ut: Grid | None = None
    ) -> dict[float, list[EffectiveHamiltonian]]:
        """`solve` for each value of one of the model's `parameters`, with all points in one batch."""
        name = parameter_name(self.model, parameter)
        numbers = scan_values(name, values)
        models = [model_at(self.model, {name: value}) for value in numbers]
        return dict(zip(numbers, self._solve_together(models, wu, ut), strict=True))

    def solve_models(
        self, models: Iterable[Model], *, wu: Grid | None = None, ut: Grid | None = None
    ) -> list[list[EffectiveHamiltonian]]:
        """`solve` for each of several models, such as samples of disorder, with all points in one batch.

        Models with the same bonds share one system of equations. For that each bond counts at the lowest order that
        it has in any of them.
        """
        return self._solve_together(with_common_orders(listed("models", models)), wu, ut)

    def _solve_together(
        self, models: list[Model], wu: Grid | None, ut: Grid | None
    ) -> list[list[EffectiveHamiltonian]]:
        # A generator could be read only once.
        wu, ut = (list(grid) if isinstance(grid, Iterator) else grid for grid in (wu, ut))
        grids = [(model, points(model, wu, ut)) for model in models]
        stable = self._stable_for(grids)
        jobs = [(replace(stable._job, model=model), grid) for model, grid in grids]
        solve_together(jobs)
        return [solve_points(Solved(job), grid) for job, grid in jobs]

    def fit(
        self,
        data: "Data",
        *,
        vary: "Names" = ("t", "u"),
        t: float,
        u: float,
        state: "State" = "neel",
        factor: float = 1.0,
        correction: bool = False,
        fix: "Names" = (),
        columns: "Columns | None" = None,
        cell: "ExperimentCell | None" = None,
    ) -> "Fit":
        """The parameters whose spin waves fit measured ones best, by least squares.

        Args:
            data: the path of a table, or a dict, with the columns h, k (r.l.u.), energy and, if known, error.
            vary: "t", "u" and any of the model's `parameters`. "tp=-100" also gives a start, in the data's unit.
            t, u: the starting or fixed `Model.t` and U, in the data's unit. What is not varied keeps its ratio to t.
            state, factor, correction, cell: as for `EffectiveHamiltonian.magnons`. The data are in that `cell`.
            fix: parameters that stay at a value in the data's unit instead, such as {"hz": 0.58}.
            columns: what the table's columns hold, such as "h,k,-,energy,error" or {"energy": "Center", "error": 7}.
        """
        from cutflow.api.fit import Fit
        from cutflow.pipeline.fit_stage import read_problem

        problem = read_problem(self.model, data, vary, t, u, state, factor, correction, fix, columns, cell)
        start = [self.model.bandwidth * float(t) / float(u)]
        return Fit(self._stable_for([(self.model, start)])._job, problem)

    def gaps(
        self,
        *,
        wu: Grid | None = None,
        ut: Grid | None = None,
        depth: int | None = None,
        corners: bool = False,
    ) -> dict[float, Gap]:
        """The apparent gap by W/U, for the points that converge; with `corners`, from the path's corners only."""
        depth = gap_depth(self.model, depth)
        stable, converged = self._converged(wu, ut)
        grid = [point.wu for point in converged]
        return dict(zip(grid, stable._solved.gaps(grid, depth, corners=corners), strict=True))

    def dispersions(
        self,
        *,
        wu: Grid | None = None,
        ut: Grid | None = None,
        depth: int | None = None,
        k: Iterable[Sequence[float] | str] | None = None,
    ) -> dict[float, list[DispersionPoint]]:
        """`EffectiveHamiltonian.dispersion` by W/U, for the points that converge."""
        momenta = None if k is None else [parse_momentum(self.model, each) for each in k]
        depth = gap_depth(self.model, depth)
        stable, converged = self._converged(wu, ut)
        grid = [point.wu for point in converged]
        return dict(zip(grid, stable._solved.dispersions(grid, depth, momenta), strict=True))

    def observables(
        self, operator: str, *, wu: Grid | None = None, ut: Grid | None = None, order: int = DEFAULT_ORDER
    ) -> dict[float, EffectiveObservable]:
        """`EffectiveHamiltonian.observable` by W/U, for the points that converge."""
        observing(self._job, operator, order)  # It refuses a bad operator before anything is solved.
        stable, converged = self._converged(wu, ut)
        found = observables(observing(stable._job, operator, order), converged)
        return {each.wu: each for each in found}

    def observable_series(self, operator: str, *, order: int = DEFAULT_ORDER) -> ObservableSeries:
        """The expansion in t/U of a transformed operator, through this order."""
        return observable_series(observing(self._job, operator, order))

    def series(self, order: int | None = None) -> dict[str, Series]:
        """The t/U expansion of each named coupling, by default as far as the spin model is exact."""
        job = self._job
        order = self.exact_order if order is None else whole("order", order, 1, MAX_ORDER)
        if (coefficients := results.read_series(job.series, order)) is None:
            from cutflow.pipeline import solve_stage

            coefficients = solve_stage.series(job, order)
        # What is this far below the largest coefficient of its order is rounding error.
        noise = 1e-12 * np.abs(coefficients).max(axis=1)
        found = {}
        for coupling in named_couplings(self.model, stored_terms(job, job.series), job.supports):
            values = coupling.value(coefficients)
            values[np.abs(values) < noise] = 0.0
            found[coupling.name] = Series(tuple(values.tolist()), coupling.exact_order(job.supports))
        return found


def job_of(pipeline: Pipeline) -> Job:
    """What a pipeline runs. This and `solved_of` are for the package's own modules, and no part of the public API."""
    return pipeline._job


def solved_of(pipeline: Pipeline) -> Solved:
    """What the solved points of a pipeline share."""
    return pipeline._solved


def _with_job(pipeline: Pipeline, job: Job) -> Pipeline:
    other = copy.copy(pipeline)
    other.model, other.truncation, other._job, other._solved = job.model, job.truncation, job, Solved(job)
    return other


def derive(
    model: Model | None = None,
    truncation: Truncation | str | None = None,
    *,
    wu: float | None = None,
    ut: float | None = None,
    **options: Any,
) -> EffectiveHamiltonian:
    """The effective Hamiltonian of a Hubbard model at one value of U.

    Args:
        model: the Hubbard model; by default the square lattice with nearest-neighbour hopping.
        truncation: the terms to keep. "target-6" makes the spin model exact through sixth order in t/U.
        ut: U/t.
        wu: instead, the bandwidth W over U.
        options: further arguments of `Pipeline`, such as `data_dir`.

    Raises:
        CutflowError: if the flow does not converge.

    >>> effective = derive(Model("chain"), "target-4", ut=20)
    >>> round(effective.couplings(units="t")["J1"], 3)  # Second order gives 4t²/U = 0.2 t.
    0.198
    """
    pipeline = Pipeline(model, truncation, **options)
    if len(grid := points(pipeline.model, wu, ut)) != 1:
        raise InputError("derive takes one value of wu or of ut; for a grid use Pipeline.solve")
    if truncation is None and isinstance(for_the_point := default_truncation(pipeline.model, grid), Truncation):
        pipeline = _with_job(pipeline, replace(pipeline._job, truncation=for_the_point))
    (hamiltonian,) = pipeline.solve(wu=grid)
    if not hamiltonian.converged:
        raise CutflowError(hamiltonian.verdict().reason)
    if pipeline.model.kinds and isinstance(verdict := hamiltonian.verdict(), NoResult):
        log.warning("%s; the couplings are no result", verdict.reason)
    return hamiltonian
