"""Fitting Hubbard parameters to measured magnons. Trial points are solved in memory, and share the solver's lanes."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cutflow.algebra.terms import Terms
from cutflow.api.fit_result import Estimate, Fit
from cutflow.api.hamiltonian import solve_points
from cutflow.api.magnons import Magnons, instability_message
from cutflow.errors import CutflowError, InputError
from cutflow.fitting.coordinates import Coordinates
from cutflow.fitting.least_squares import minimise, uncertainties
from cutflow.inputs.grid import points as grid_points
from cutflow.inputs.magnetic import State, read_state
from cutflow.inputs.measurements import Data, Measurements, read_measurements
from cutflow.model.hubbard import Model
from cutflow.pipeline import workers
from cutflow.pipeline.job import Job
from cutflow.pipeline.job_results import Solved
from cutflow.pipeline.trials import Trials, trials
from cutflow.spinwaves.bosons import Expansion
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.spectrum import Spectrum, Theory
from cutflow.spinwaves.spin_tensors import products_of_terms
from cutflow.spinwaves.stability import require_stationary, settled
from cutflow.truncation.truncation import Truncation

log = logging.getLogger("cutflow")

SERIES_ORDER = 4
#: Bonds a site up to which the series has all loops; weaker ones add only their own exchange.
_SERIES_BONDS = 12
#: Beyond this factor between the start's energies and the data's, the two are taken to be in different units.
_OTHER_UNIT = 30.0

#: A model and its t/U.
Hubbard = tuple[Model, float]
#: For each point the terms and their coefficients at U = 1; None where there is no result.
Solver = Callable[[list[Hubbard]], list[tuple[Terms, np.ndarray] | None]]


def _by_flow(solver: Trials) -> Solver:
    def solve(points: list[Hubbard]) -> list[tuple[Terms, np.ndarray] | None]:
        found = solver.solve(points)
        return [(hamiltonian.terms, hamiltonian.diagonal) if end.converged else None for hamiltonian, end in found]

    return solve


def _by_series(solver: Trials) -> Solver:
    known: dict[Model, tuple[Terms, np.ndarray]] = {}

    def solve(points: list[Hubbard]) -> list[tuple[Terms, np.ndarray] | None]:
        new = dict.fromkeys(model for model, _ in points if model not in known)
        known.update({model: solver.series(_with_all_loops(model), SERIES_ORDER) for model in new})
        return [(known[model][0], t ** np.arange(SERIES_ORDER + 1) @ known[model][1]) for model, t in points]

    return solve


class _Objective:
    """The calculated energies at the data's momenta, as a function of the coordinates."""

    def __init__(
        self, coordinates: Coordinates, data: Measurements, states: list[ClassicalState], theory: Theory, solve: Solver
    ) -> None:
        self.coordinates, self._data, self._states, self._theory, self._solve = coordinates, data, states, theory, solve
        self._errors = np.ones(len(data.energies)) if data.errors is None else data.errors
        self._expansions: dict[Terms, Expansion] = {}
        self._branches: dict[Hubbard, np.ndarray] = {}

    def _expansion(self, model: Model, terms: Terms, coefficients: np.ndarray) -> Expansion:
        """The map from these terms to the bosons. The first point settles the state, which then stays."""
        if terms not in self._expansions:
            self._expansions[terms] = settled(products_of_terms(terms, model.doping), self._states, coefficients)
            self._states = [self._expansions[terms].state]
        return self._expansions[terms]

    def spectrum(self, x: np.ndarray) -> Spectrum:
        """The magnons at U = 1."""
        point = self.coordinates.hubbard(self.coordinates.setting(x))
        if (solved := self._solve([point])[0]) is None:
            raise CutflowError(f"the flow does not converge at U/t = {1 / point[1]:.4g}; start from a larger U/t")
        expansion = self._expansion(point[0], *solved)
        require_stationary(expansion, solved[1])
        return Spectrum(expansion, solved[1], self._theory)

    def branches(self, rows: np.ndarray) -> np.ndarray:
        """An array (rows of coordinates, data points, branches), with NaN where there is no real energy."""
        settings = [self.coordinates.setting(x) for x in rows]
        points = [self.coordinates.hubbard(setting) for setting in settings]
        new = [point for point in dict.fromkeys(points) if point not in self._branches]
        for point, solved in zip(new, self._solve(new) if new else [], strict=True):
            self._branches[point] = np.full((len(self._data.k), len(self._states[0].directions)), np.nan)
            if solved is not None:
                spectrum = Spectrum(self._expansion(point[0], *solved), solved[1], self._theory)
                self._branches[point] = spectrum.energies(self._data.k)
        return np.array([setting.u * self._branches[point] for setting, point in zip(settings, points, strict=True)])

    def assigned(self, branches: np.ndarray) -> np.ndarray:
        """For each data point the energy of its branch: the one that the table names, or else the nearest."""
        data = self._data
        chosen = np.abs(branches - data.energies[:, None]).argmin(axis=-1) if data.branches is None else data.branches
        return np.take_along_axis(branches, np.broadcast_to(chosen, branches.shape[:-1])[..., None], -1)[..., 0]

    def residuals(self, branches: np.ndarray) -> np.ndarray:
        return (self._data.energies - self.assigned(branches)) / self._errors

    def starting_factor(self) -> float:
        """The factor on the start's energies that suits the data best."""
        start = self.coordinates.box().start
        (branches,) = self.branches(start[None])
        if np.isnan(branches).any():
            cause = instability_message(self.spectrum(start)) or "a point lies on a zero mode that has no correction"
            raise CutflowError(f"at the starting values {cause}; start elsewhere, or choose another state")
        if not np.abs(branches).max() > 0:
            raise InputError("every point lies on a zero mode, so the data fix nothing")
        factor = float(self._data.energies.sum() / (branches.mean(axis=1).sum() or np.inf))
        if not factor > 0:
            raise InputError("the data's energies do not have the sign of this state's magnons")
        trial = factor * np.geomspace(0.5, 2, 57)
        return float(trial[(self.residuals(trial[:, None, None] * branches) ** 2).sum(axis=1).argmin()])


def _estimate(objective: _Objective, data: Measurements, description: str) -> Estimate:
    coordinates, factor = objective.coordinates, objective.starting_factor()
    if not 1 / _OTHER_UNIT < factor < _OTHER_UNIT:
        mismatch = f"the data's energies are {factor:.3g} times those of the starting values"
        if "J" not in coordinates.labels:
            raise InputError(f"{mismatch}; give t and U in the data's unit{f', {data.unit}' * bool(data.unit)}")
        if description == "fit":
            log.info("%s; the results are in the data's unit", mismatch)
    box = coordinates.box(factor)
    if np.isnan(objective.branches(box.start[None])).any():
        box = coordinates.box()
    with workers.progress(description, 1) as bar:

        def residuals(rows: np.ndarray) -> np.ndarray:
            bar.update((1 - bar.n) / 5)  # The number of steps is not known.
            return objective.residuals(objective.branches(rows))

        optimum = minimise(residuals, box)
    signs = coordinates.signs(optimum.x)
    optimum = optimum._replace(x=signs * optimum.x, jacobian=signs * optimum.jacobian)
    errors, correlations = uncertainties(optimum.jacobian, coordinates.derivatives(optimum.x))
    chi2, freedom = float(optimum.residuals @ optimum.residuals), len(data.energies) - len(coordinates.names)
    if data.errors is None:
        errors[np.isfinite(errors)] *= math.sqrt(chi2 / freedom)
    return Estimate(
        coordinates, optimum, errors, correlations, objective.assigned(objective.branches(optimum.x[None]))[0]
    )


def _check(data: Measurements, coordinates: Coordinates, states: list[ClassicalState]) -> None:
    points, varied, branches = len(data.energies), len(coordinates.names), len(states[0].directions)
    if points < varied + (data.errors is None):
        without = " without their errors" * (data.errors is None)
        raise InputError(f"{points} point{'s' * (points > 1)}{without} cannot fix {varied} parameters")
    if data.branches is not None and data.branches.max() >= branches:
        raise InputError(f"the data name branch {data.branches.max()}, but the branches go from 0 to {branches - 1}")


def _with_all_loops(model: Model) -> Model:
    """The model with its strongest bonds all of first order, so that every loop of four of them enters the series."""
    levels = sorted(set(model.orders.values()))
    counts = [sum(order <= level for order in model.orders.values()) for level in levels]
    last = max(
        [1, *(n for n, count in zip(levels, counts, strict=True) if count <= _SERIES_BONDS * len(model.energies))]
    )
    orders = {bond: 1 if order <= last else order for bond, order in model.orders.items()}
    return model.with_orders(orders, dict.fromkeys(model.repulsion_orders, 1))


def _series_fit(
    job: Job, found: Estimate, data: Measurements, spectrum: Spectrum
) -> tuple[Estimate, Spectrum] | tuple[None, None]:
    """The same fit with the series through fourth order, which a small system of its own gives."""
    with trials(replace(job, truncation=Truncation(target_order=SERIES_ORDER, charge_order=2))) as solver:
        objective = _Objective(found.coordinates, data, [spectrum.state], spectrum.theory, _by_series(solver))
        try:
            series = _estimate(objective, data, "series fit")
            return series, objective.spectrum(series.optimum.x)
        except CutflowError as error:
            log.warning("the fourth-order series gives no fit: %s", error)
            return None, None


def fit(
    job: Job,
    source: Data,
    vary: Iterable[str],
    t: float,
    u: float,
    state: State,
    factor: float,
    correction: bool,
) -> Fit:
    """The least-squares parameters, by the flow and by the fourth-order series. Only the optimum is cached."""
    data, theory = read_measurements(job.model.lattice, source), Theory(factor, bool(correction))
    coordinates, states = Coordinates(job.model, vary, t, u), read_state(job.model, state)
    _check(data, coordinates, states)
    theory.check(states[0])
    job = replace(job, model=coordinates.model)
    log.info("%s: fitting %s to %d points", job.name, ", ".join(coordinates.names), len(data.energies))
    with trials(job) as solver:
        objective = _Objective(coordinates, data, states, theory, _by_flow(solver))
        found = _estimate(objective, data, "fit")
        spectrum = objective.spectrum(found.optimum.x)
    series, series_spectrum = _series_fit(job, found, data, spectrum)
    model, ratio = coordinates.hubbard(found.setting)
    (point,) = solve_points(Solved(replace(job, model=model)), grid_points(model, None, 1 / ratio))
    magnons = Magnons(point, [spectrum.state], theory, found.setting.u)
    result = Fit(data, found, series, series_spectrum, point, magnons)
    for note in result.notes:
        log.warning("%s", note)
    return result
