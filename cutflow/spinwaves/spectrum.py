"""Energies and intensities of the magnons of one spin model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.errors import CutflowError, InputError, real
from cutflow.lattice.reciprocal import reciprocal_vectors
from cutflow.spinwaves.bogoliubov import QuadraticForm, degenerate_groups
from cutflow.spinwaves.bosons import Expansion
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.spin_tensors import Products
from cutflow.spinwaves.stability import softest_momentum

#: Midpoints along a reciprocal vector for the zero-point means, by dimension. The correction errs by about 1e-5.
_MESH = {1: 1024, 2: 48, 3: 16}
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Theory:
    """Linear theory, its energies times a constant `factor`; or with the first `correction` in 1/S."""

    factor: float = 1.0
    correction: bool = False

    def __post_init__(self) -> None:
        if not 0 < real("the factor", self.factor) <= 10:
            raise InputError(f"the factor must be positive and at most 10, not {self.factor}")
        if self.correction and self.factor != 1:
            raise InputError("a constant factor stands in for the correction in 1/S; give one of them, not both")

    def check(self, state: ClassicalState) -> None:
        if self.correction and not state.collinear:
            raise InputError(f"the correction in 1/S is for collinear states, and the {state.name} is none")

    def __str__(self) -> str:
        if self.correction:
            return "spin waves with the first correction in 1/S"
        return "linear spin waves" + f" times {self.factor:g}" * (self.factor != 1)


class SpinOperator(NamedTuple):
    """σᶻ = 2Sᶻ and σ⁺ = S⁺ of one site of the crystal's cell 0, bare or transformed."""

    z: list[Products]
    plus: list[Products]


class Spectrum:
    """The magnons about a stationary state. Momenta are rows, Cartesian and in units of π."""

    def __init__(self, expansion: Expansion, coefficients: np.ndarray, theory: Theory) -> None:
        self.expansion, self.state, self.theory = expansion, expansion.state, theory
        theory.check(self.state)
        self._coefficients = coefficients
        self.form = QuadraticForm(expansion.links, expansion.harmonic(coefficients).quadratic)

    @cached_property
    def instability(self) -> np.ndarray | None:
        """The momentum at which the state is least stable; None if it is a local minimum of the classical energy."""
        return softest_momentum(self.form, self.state.cell)

    def energies(self, k: np.ndarray) -> np.ndarray:
        """An array (momenta, branches), each row rising. An energy that is not real is NaN."""
        # Without anomalous terms the state has no zero-point motion, and there is nothing to correct.
        if self.theory.correction and not self.form.conserving:
            return np.concatenate([self._corrected(part) for part in self.form.batches(k)])
        return self.theory.factor * self.form.modes(k).energies

    @cached_property
    def _correction(self) -> QuadraticForm | None:
        """δM: the quartic terms in the mean field of the zero-point motion, which an unstable state does not have."""
        if self.instability is not None:
            return None
        lattice = self.state.cell.lattice
        axis = (np.arange(_MESH[lattice.dimension]) + 0.5) / _MESH[lattice.dimension]
        mesh = np.array(list(product(axis, repeat=lattice.dimension))) @ reciprocal_vectors(lattice)
        quadratic, cubic = self.expansion.mean_field(self._coefficients, self.form.means(mesh))
        if cubic > _NEGLIGIBLE * self.form.size:
            raise CutflowError(
                f"the {self.state.name} of this model has terms with three magnons, whose part of the correction "
                "in 1/S is not calculated; use linear theory, or a constant factor"
            )
        return QuadraticForm(self.form.links, quadratic)

    def _corrected(self, k: np.ndarray) -> np.ndarray:
        """ω + ψ† δM ψ, diagonalised among degenerate modes.

        A Goldstone mode stays at zero. At a zero mode that no symmetry protects the correction diverges: NaN.
        """
        energies, vectors = self.form.modes(k)
        if self._correction is None:
            return np.full_like(energies, np.nan)
        changes = self._correction.matrices(k)
        shifts = vectors.conj().transpose(0, 2, 1) @ changes @ vectors
        for row, shift in zip(energies, shifts, strict=True):
            for group in degenerate_groups(row, self.form.size):
                row[group] += np.linalg.eigvalsh(shift[np.ix_(group, group)])
        for at in np.flatnonzero((energies == 0).any(axis=1)):
            stiffness, axes = np.linalg.eigh(self.form.matrices(k[[at]])[0])
            flat = axes[:, np.abs(stiffness) < _NEGLIGIBLE * self.form.size]
            if np.abs(flat.conj().T @ changes[at] @ flat).max() > _NEGLIGIBLE * self.form.size:
                energies[at, energies[at] == 0] = np.nan
        return np.sort(energies, axis=1)

    def intensities(self, k: np.ndarray, spins: Iterable[SpinOperator]) -> np.ndarray:
        """Σ_α |⟨n, k| Σ_i exp(iπ k·r_i) S^α_i |0⟩|² a site, in linear theory, laid out like `energies`.

        `spins` has an operator for each site of the crystal's cell. Degenerate branches share their sum equally. A
        mode without a vector, as at a Bragg point, has NaN.
        """
        cell, count = self.state.cell, self.form.spins
        z, plus, minus = np.zeros((3, len(k), 2, count), complex)
        for origin, spin in zip(np.array(cell.lattice.sites), spins, strict=True):
            raising = Expansion(spin.plus, self.state)
            z += Expansion(spin.z, self.state).one_boson(origin, k)
            plus += raising.one_boson(origin, k)
            minus += raising.one_boson(origin, -k).conj()[:, ::-1]
        energies, vectors = self.form.modes(k)
        # a† creates mode n with the upper half of ψ_n*, and a with the lower half.
        created = vectors.conj().reshape(len(k), 2, count, count)[:, ::-1]
        squares = np.abs(np.einsum("akdm,kdmn->akn", np.array([z, plus, minus]), created)) ** 2
        weights = np.tensordot([1 / 4, 1 / 2, 1 / 2], squares, 1) / count
        for row, weight in zip(energies, weights, strict=True):
            for group in degenerate_groups(row, self.form.size):
                weight[group] = weight[group].mean()
        return np.where(vectors.any(axis=1), weights, np.nan)
