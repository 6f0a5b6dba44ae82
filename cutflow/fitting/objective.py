"""The calculated magnon energies at the data's momenta, as a function of a fit's coordinates."""

from collections.abc import Callable

import numpy as np

from cutflow.algebra.terms import Terms
from cutflow.errors import CutflowError, InputError
from cutflow.fitting.coordinates import Coordinates, HubbardPoint
from cutflow.inputs.measurements import Measurements
from cutflow.spinwaves.bosons import BosonExpansion
from cutflow.spinwaves.classical_state import ClassicalState, Freedom
from cutflow.spinwaves.relaxation import relax, relaxed_expansion, require_stationary
from cutflow.spinwaves.spectrum import Spectrum, Theory
from cutflow.spinwaves.spin_tensors import products_of_terms

#: The terms of an effective Hamiltonian, and their coefficients at U = 1.
SpinModel = tuple[Terms, np.ndarray]
#: Maps each point to its spin model, or to a sentence on why it has none.
ToSpins = Callable[[list[HubbardPoint]], list[SpinModel | str]]


class Objective:
    """The first point chooses among the `states`. In an anisotropic model the chosen one relaxes anew at each point."""

    def __init__(
        self,
        coordinates: Coordinates,
        data: Measurements,
        states: list[ClassicalState],
        theory: Theory,
        to_spins: ToSpins,
    ) -> None:
        self.coordinates, self.data, self.theory, self.to_spins = coordinates, data, theory, to_spins
        self._states = states
        self._errors = np.ones(len(data.energies)) if data.errors is None else data.errors
        self._expansions: dict[Terms, BosonExpansion] = {}
        self._branches: dict[HubbardPoint, np.ndarray] = {}

    def _spectrum(self, terms: Terms, coefficients: np.ndarray) -> Spectrum:
        if terms not in self._expansions:
            products = products_of_terms(terms, self.coordinates.model.doping)
            self._expansions[terms] = relaxed_expansion(products, self._states, coefficients)
            self._states = [self._expansions[terms].state]
        expansion = self._expansions[terms]
        if expansion.state.freedom is not Freedom.ROUNDING:
            expansion = relax(expansion, self._states, coefficients)
        return Spectrum(expansion, coefficients, self.theory)

    def spectrum(self, x: np.ndarray) -> Spectrum:
        """The magnons at U = 1."""
        (spin_model,) = self.to_spins([self.coordinates.point(x)])
        if isinstance(spin_model, str):
            raise CutflowError(spin_model)
        spectrum = self._spectrum(*spin_model)
        require_stationary(spectrum.expansion, spectrum.coefficients)
        return spectrum

    def _energies(self, spin_model: SpinModel | str) -> np.ndarray:
        """At U = 1. They are NaN for a point without a spin model, or without spin waves."""
        if not isinstance(spin_model, str):
            try:
                return self._spectrum(*spin_model).energies(self.data.k)
            except CutflowError:
                if not self._branches:  # At the start there is nowhere to go back to.
                    raise
        return np.full((len(self.data.k), len(self._states[0].directions)), np.nan)

    def branches(self, rows: np.ndarray) -> np.ndarray:
        """An array (rows of coordinates, data points, branches), with NaN where there is no real energy."""
        points = [self.coordinates.point(x) for x in rows]
        new = [point for point in dict.fromkeys(points) if point not in self._branches]
        for point, spin_model in zip(new, self.to_spins(new) if new else [], strict=True):
            self._branches[point] = self._energies(spin_model)
        units = [self.coordinates.hubbard_values(x).u for x in rows]
        return np.array([u * self._branches[point] for u, point in zip(units, points, strict=True)])

    def assigned(self, branches: np.ndarray) -> np.ndarray:
        """For each data point the energy of its branch: the one that the table names, or else the nearest."""
        data = self.data
        chosen = np.abs(branches - data.energies[:, None]).argmin(axis=-1) if data.branches is None else data.branches
        return np.take_along_axis(branches, np.broadcast_to(chosen, branches.shape[:-1])[..., None], -1)[..., 0]

    def _residuals_of(self, branches: np.ndarray) -> np.ndarray:
        return (self.data.energies - self.assigned(branches)) / self._errors

    def residuals(self, rows: np.ndarray) -> np.ndarray:
        """For each row of coordinates, the measured less the calculated energies, over their errors."""
        return self._residuals_of(self.branches(rows))

    def starting_factor(self) -> float:
        """The factor on the start's energies that suits the data best."""
        start = self.coordinates.bounds().start
        (branches,) = self.branches(start[None])
        if np.isnan(branches).any():
            cause = self.spectrum(start).instability_message() or "a point lies on a zero mode that has no correction"
            raise CutflowError(f"at the starting values {cause}; start elsewhere, or choose another state")
        if not np.abs(branches).max() > 0:
            raise InputError("every point lies on a zero mode, so the data fix nothing")
        factor = float(self.data.energies.sum() / (branches.mean(axis=1).sum() or np.inf))
        if not factor > 0:
            raise InputError("the data's energies do not have the sign of this state's magnons")
        trial = factor * np.geomspace(0.5, 2, 57)
        return float(trial[(self._residuals_of(trial[:, None, None] * branches) ** 2).sum(axis=1).argmin()])
