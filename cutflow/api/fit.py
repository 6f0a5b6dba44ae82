"""The result of a fit to measured magnons, as the Python API hands it out."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutflow.api.hamiltonian import solve_points
from cutflow.api.magnons import Magnons
from cutflow.fitting import notes
from cutflow.fitting.estimate import FitEstimate
from cutflow.inputs.grid import points
from cutflow.inputs.measurements import Measurements
from cutflow.pipeline import fit_stage
from cutflow.pipeline.fit_stage import FitProblem, Shifts
from cutflow.pipeline.job import Job
from cutflow.pipeline.job_results import Solved
from cutflow.spinwaves.classical_state import ClassicalState

log = logging.getLogger("cutflow")


class Fit:
    """Hubbard parameters fitted to magnon energies. Get it from `Pipeline.fit`. Energies are in the data's unit.

    Attributes:
        values: of each varied parameter, by its name in `Model.parameters`; and of "u".
        errors: one standard deviation, from the data alone. Where χ² is far from a parabola it is widened to reach
            the further end of the intervals, and it is infinite if that end is open.
        intervals, intervals_95: (lower, upper) at which χ², with the others fitted anew, has risen by 1 and by 4.
            An end that the data do not set is ∓∞.
        correlations: their matrix, from the curvature of χ², in the order of `values`.
        chi2, dof: χ², and the points less the parameters.
        calculated: the fitted energy of each point.
        series_values, series_errors, series_chi2: the same fit with the fourth-order series; None if it has none.
        t, u: `Model.t` and U at the optimum, whether varied or not.
        hamiltonian, magnons: the `EffectiveHamiltonian` there, with its couplings and verdict, and its `Magnons`.
        converged: whether the optimiser reached an optimum.
        notes: sentences on what the data do not fix, and on a poor fit.
    """

    def __init__(self, job: Job, problem: FitProblem) -> None:
        coordinates, data, states, theory = problem
        self._job = job = replace(job, model=coordinates.model)
        found = fit_stage.flow_fit(job, problem)
        series = fit_stage.series_fit(job, found, data)
        self._details = FitDetails(data, found, series)
        self.values, self.errors, self.chi2 = found.values, found.errors, found.optimum.chi2
        self.intervals, self.intervals_95 = (_by_name(found, ends) for ends in found.uncertainty.intervals)
        self.correlations, self.calculated = found.uncertainty.correlations, found.calculated
        self.dof, self.converged = len(data.energies) - len(self.values), found.optimum.converged
        self.series_values = series.values if series else None
        self.series_errors = series.errors if series else None
        self.series_chi2 = series.optimum.chi2 if series else None
        self.t, self.u = found.u / found.ut, found.u
        # Of all the points that were tried, only this one is cached.
        (self.hamiltonian,) = solve_points(Solved(replace(job, model=found.model)), points(found.model, None, found.ut))
        self.magnons = Magnons(self.hamiltonian, [found.spectrum.state], theory, found.u, data.cell)
        self.notes = self._notes(states)
        for note in self.notes:
            log.warning("%s", note)

    def _notes(self, states: list[ClassicalState]) -> list[str]:
        data, found, series = self._details
        sentences = [*notes.on_parameters(found), *notes.on_quality(found, data), *notes.on_state(found, states)]
        if self._job.supports.counted_orders:
            sentences += notes.on_orders(found.model)
        if series and series.at_limit and not found.at_limit:
            sentences.append("the fourth-order series has no optimum in the range of U/t that is tried")
        return sentences

    @cached_property
    def theory_shifts(self) -> Shifts:
        """The systematic error of spin-wave theory, from a fit with the correction in 1/S for the factor, or back.

        `shifts` has that fit's values less this one's, and "U/t"; `other` describes it. It is made on first use.
        """
        return fit_stage.theory_shifts(self._job, self._details.found, self._details.data)

    @cached_property
    def mapping_shifts(self) -> Shifts:
        """The same for the mapping, from a fit with a neighbouring target order."""
        return fit_stage.mapping_shifts(self._job, self._details.found, self._details.data)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.5g} ± {self.errors[name]:.2g}" for name, value in self.values.items())
        verdict = f"the mapping is {self.hamiltonian.verdict().level}"
        return f"<Fit {values}; χ² = {self.chi2:.4g} for {self.dof} degrees of freedom; {verdict}>"


def _by_name(found: FitEstimate, ends: np.ndarray) -> dict[str, tuple[float, float]]:
    return {name: (lower, upper) for name, (lower, upper) in found.by_name(ends).items()}


class FitDetails(NamedTuple):
    """The data of a fit, its optimum, and that of the series."""

    data: Measurements
    found: FitEstimate
    series: FitEstimate | None


def details_of(fit: Fit) -> FitDetails:
    """For the package's own tables and figures, and no part of the public API."""
    return fit._details
