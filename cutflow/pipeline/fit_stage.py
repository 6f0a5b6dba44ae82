"""Fitting Hubbard parameters to measured magnons. Trial points are solved in memory, and share the solver's lanes.

The fit is made with the flow, and again with the fourth-order series. Two more fits show its systematic errors: one
with the other form of spin-wave theory, and one with a neighbouring order of the mapping.
"""

import contextlib
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutflow.effective.verdict import why_it_ran_away
from cutflow.errors import CutflowError, InputError
from cutflow.fitting.coordinates import Coordinates, HubbardPoint
from cutflow.fitting.estimate import FitEstimate, estimate, optimise
from cutflow.fitting.least_squares import Residuals
from cutflow.fitting.objective import Objective, SpinModel, ToSpins
from cutflow.fitting.parameters import Names
from cutflow.flow.state import DIVERGED
from cutflow.inputs.data_columns import Columns
from cutflow.inputs.magnetic import ExperimentCell, State, read_cell, read_state
from cutflow.inputs.measurements import Data, Measurements, read_measurements
from cutflow.model.hubbard import Model
from cutflow.pipeline import generate_stage, lower_order, workers
from cutflow.pipeline.job import Job
from cutflow.pipeline.trials import Trials, trials
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.spectrum import Spectrum, Theory
from cutflow.truncation.truncation import DEFAULT_CHARGE_ORDER, MAX_ORDER, Truncation

log = logging.getLogger("cutflow")

SERIES_ORDER = 4
#: Bonds per site up to which the series has all loops; weaker ones add only their own exchange.
_SERIES_BONDS = 12
#: Beyond this factor between the start's energies and the data's, the two are taken to be in different units.
_OTHER_UNIT = 30.0
#: The largest system, in bilinear terms, that is built unasked for the mapping's shift.
_LARGEST_UNASKED = 1_500_000
#: About so many times larger is the system two orders higher.
_GROWTH = 60


class FitProblem(NamedTuple):
    """What is varied, what it is fitted to, and the spin waves that connect the two."""

    coordinates: Coordinates
    data: Measurements
    states: list[ClassicalState]
    theory: Theory


class Shifts(NamedTuple):
    """How far each varied parameter, and "U/t", moves in a fit that is made otherwise.

    `other` says how. Without such a fit `shifts` is None, and `other` gives the reason.
    """

    other: str
    shifts: dict[str, float] | None = None


def _by_flow(solver: Trials, scheme: str) -> ToSpins:
    def failure(model: Model, ratio: float, status: str) -> str:
        cause = why_it_ran_away(model, ratio * model.bandwidth, scheme) if status == DIVERGED else ""
        return f"the flow of '{scheme}' at U/t = {1 / ratio:.4g} has {status}{cause or '; start from a larger U/t'}"

    def to_spins(points: list[HubbardPoint]) -> list[SpinModel | str]:
        return [
            (hamiltonian.terms, hamiltonian.diagonal) if end.converged else failure(*point, end.status)
            for point, (hamiltonian, end) in zip(points, solver.solve(points), strict=True)
        ]

    return to_spins


def _with_all_loops(model: Model) -> Model:
    """The model with its strongest bonds all of first order, so that every loop of four of them enters the series."""
    orders = model.recipe.scaled.orders()
    hoppings, most = orders["t"], _SERIES_BONDS * len(model.recipe.entries.lattice.sites)
    affordable = [n for n in set(hoppings.values()) if sum(order <= n for order in hoppings.values()) <= most]
    last = max(affordable, default=1)
    lowered = {bond: 1 if order <= last else order for bond, order in hoppings.items()}
    return model.with_orders(lowered, dict.fromkeys(orders["V"], 1))


def _by_series(solver: Trials) -> ToSpins:
    known: dict[Model, SpinModel] = {}

    def to_spins(points: list[HubbardPoint]) -> list[SpinModel | str]:
        for model, _ in points:
            if model not in known:
                known[model] = solver.series(_with_all_loops(model), SERIES_ORDER)
        return [(known[model][0], t ** np.arange(SERIES_ORDER + 1) @ known[model][1]) for model, t in points]

    return to_spins


@contextlib.contextmanager
def _with_progress(objective: Objective, description: str) -> Iterator[Residuals]:
    with workers.progress(description, 1) as bar:

        def residuals(rows: np.ndarray) -> np.ndarray:
            bar.update((1 - bar.n) / 10)  # The number of steps is not known.
            return objective.residuals(rows)

        yield residuals


def _estimate(objective: Objective, description: str, *, profiled: bool = True) -> FitEstimate:
    """The fit from the user's start, which is first scaled to the size of the data's energies."""
    coordinates, factor = objective.coordinates, objective.starting_factor()
    if not 1 / _OTHER_UNIT < factor < _OTHER_UNIT:
        mismatch = f"the data's energies are {factor:.3g} times those of the starting values"
        if "J" not in coordinates.labels:
            unit = f"the data's unit, {objective.data.unit}" if objective.data.unit else "the data's unit"
            raise InputError(f"{mismatch}; give t and U in {unit}")
        if description == "fit":
            log.info("%s; the results are in the data's unit", mismatch)
    bounds = coordinates.bounds(factor)
    if np.isnan(objective.branches(bounds.start[None])).any():
        bounds = coordinates.bounds()
    with _with_progress(objective, description) as residuals:
        return estimate(objective, residuals, bounds, profiled=profiled)


def _check(data: Measurements, coordinates: Coordinates, branches: int) -> None:
    points, varied = len(data.energies), len(coordinates.names)
    counted = "1 point" if points == 1 else f"{points} points"
    if points < varied:
        raise InputError(f"{counted} cannot fix {varied} parameters")
    if points == varied and data.errors is None:
        raise InputError(f"{counted} without their errors cannot fix {varied} parameters")
    if data.branches is not None and data.branches.max() >= branches:
        raise InputError(f"the data name branch {data.branches.max()}, but the branches go from 0 to {branches - 1}")


def read_problem(
    model: Model,
    source: Data,
    vary: Names,
    t: float,
    u: float,
    state: State,
    factor: float,
    correction: bool,
    fix: Names,
    columns: Columns | None,
    cell: ExperimentCell | None,
) -> FitProblem:
    """The arguments of `Pipeline.fit`, read and checked before any work starts."""
    rlu_cell, theory = read_cell(model.lattice, cell), Theory(factor, bool(correction))
    data, coordinates = read_measurements(model.lattice, source, columns, rlu_cell), Coordinates(model, vary, t, u, fix)
    # The varied terms, such as a field, may be what makes the model anisotropic.
    states = read_state(coordinates.model, state, rlu_cell)
    _check(data, coordinates, len(states[0].directions))
    theory.check(states[0])
    return FitProblem(coordinates, data, states, theory)


def flow_fit(job: Job, problem: FitProblem) -> FitEstimate:
    """The fit with the job's own truncation."""
    coordinates, data, states, theory = problem
    log.info("%s: fitting %s to %d points", job.name, ", ".join(coordinates.names), len(data.energies))
    with trials(job) as solver:
        return _estimate(Objective(coordinates, data, states, theory, _by_flow(solver, job.name)), "fit")


def series_fit(job: Job, found: FitEstimate, data: Measurements) -> FitEstimate | None:
    """The same fit with the series through fourth order, which a small system of its own gives."""
    state, theory = found.spectrum.state, found.spectrum.theory
    # Its χ² has the same valleys, so its errors need a profile only where those of the flow did.
    profiled = bool((found.uncertainty.errors != found.uncertainty.linear).any())
    truncation = Truncation(target_order=SERIES_ORDER, charge_order=2)
    try:
        with trials(lower_order.job_aside(job, truncation, "for the fit with the series")) as solver:
            objective = Objective(found.coordinates, data, [state], theory, _by_series(solver))
            return _estimate(objective, "series fit", profiled=profiled)
    except CutflowError as error:
        log.warning("the fourth-order series gives no fit: %s", error)
        return None


def _shifts(job: Job, found: FitEstimate, data: Measurements, theory: Theory, other: str) -> Shifts:
    """Fit again from the optimum, with this job and theory."""
    coordinates = found.coordinates
    try:
        with trials(job) as solver:
            objective = Objective(coordinates, data, [found.spectrum.state], theory, _by_flow(solver, job.name))
            if np.isnan(objective.branches(found.optimum.x[None])).any():
                cause = objective.spectrum(found.optimum.x).instability_message()
                return Shifts(f"with {other}, {cause or 'a point lies on a zero mode that has no correction'}")
            with _with_progress(objective, f"fit with {other}") as residuals:
                start = coordinates.bounds().starting_at(found.optimum.x)
                optimum = optimise(coordinates, residuals, start, central=False)
    except CutflowError as error:
        return Shifts(str(error))
    shifts = found.by_name(coordinates.values(optimum.x) - coordinates.values(found.optimum.x))
    if "U/t" in coordinates.labels and optimum.bounded[0] and not found.at_limit:
        other += ", where U/t runs to the end of its range"
    return Shifts(other, shifts | {"U/t": 1 / coordinates.point(optimum.x)[1] - found.ut})


def theory_shifts(job: Job, found: FitEstimate, data: Measurements) -> Shifts:
    """With the first correction in 1/S in place of a constant factor, or with its mean factor in place of it."""
    spectrum = found.spectrum
    if spectrum.exact and spectrum.theory.factor == 1:
        return Shifts("the exact magnons of the ferromagnet", dict.fromkeys([*found.values, "U/t"], 0.0))
    if not spectrum.state.collinear:
        return Shifts("the correction in 1/S is not known for a state that is not collinear")
    if not spectrum.theory.correction:
        return _shifts(job, found, data, Theory(correction=True), "the first correction in 1/S")
    linear = Spectrum(spectrum.expansion, spectrum.coefficients, Theory())
    factor = round(float(spectrum.energies(data.k).sum() / linear.energies(data.k).sum()), 3)
    return _shifts(job, found, data, Theory(factor), f"the constant factor {factor:g}")


def _is_affordable(job: Job, truncation: Truncation, order: int) -> bool:
    """Beyond order 6 the forecast itself takes long, so it is scaled up from two orders below."""
    if order > 8:
        return False
    probe = truncation if order <= 6 else Truncation(target_order=order - 2)
    terms = generate_stage.forecast(lower_order.job_aside(job, probe)).bilinear_terms
    return terms * (1 if order <= 6 else _GROWTH) <= _LARGEST_UNASKED


def _neighbouring_truncation(job: Job) -> Truncation | None:
    """Two orders more if that is cheap. Else the order below, unless that has lost the ring exchange.

    Clusters are compared with the highest target order that is cheap, up to two more than their own.
    """
    own = job.truncation
    if not own.target_order:
        orders = [order for order in (8, 6, 4) if order <= job.supports.exact_order + 2]
        cheap = (order for order in orders if _is_affordable(job, Truncation(target_order=order), order))
        return next((Truncation(target_order=order) for order in cheap), None)
    order = min(own.target_order + 2, MAX_ORDER)
    charge_order = None if own.charge_order == min(own.target_order, DEFAULT_CHARGE_ORDER) else own.charge_order
    above = Truncation(target_order=order, charge_order=charge_order, max_sites=own.max_sites)
    if _is_affordable(job, above, order):
        return above
    below = lower_order.truncation_below(job.model, own)
    return below if below and (below.target_order or 0) >= 4 else None


def mapping_shifts(job: Job, found: FitEstimate, data: Measurements) -> Shifts:
    """With a neighbouring target order in place of the job's truncation."""
    if (truncation := _neighbouring_truncation(job)) is None:
        return Shifts("the next order is too large to try unasked; fit with it to see the shift")
    neighbour = lower_order.job_aside(job, truncation, "for the shift by the mapping")
    return _shifts(neighbour, found, data, found.spectrum.theory, truncation.name)
