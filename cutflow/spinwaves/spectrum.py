"""Energies and intensities of the magnons of one spin model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutflow.errors import CutflowError, InputError, real
from cutflow.lattice.reciprocal import written
from cutflow.spinwaves.bogoliubov import QuadraticForm, degenerate_groups
from cutflow.spinwaves.bosons import BosonExpansion
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.spin_tensors import SpinProducts
from cutflow.spinwaves.stability import softest_momentum
from cutflow.spinwaves.zero_point import quartic_correction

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
            cause = f"is canted by {state.canting:.3g}°" if state.canting else "is none"
            raise InputError(
                f"the correction in 1/S is for collinear states, and the {state.name} {cause}; use a constant factor"
            )

    def __str__(self) -> str:
        if self.correction:
            return "spin waves with the first correction in 1/S"
        return "linear spin waves" if self.factor == 1 else f"linear spin waves times {self.factor:g}"


class SiteSpin(NamedTuple):
    """σᶻ = 2Sᶻ and σ⁺ = S⁺ of one site of the crystal's cell 0, bare or transformed."""

    z: list[SpinProducts]
    plus: list[SpinProducts]


class Spectrum:
    """The magnons about a stationary state. Momenta are rows, Cartesian and in units of π."""

    def __init__(self, expansion: BosonExpansion, coefficients: np.ndarray, theory: Theory) -> None:
        self.expansion, self.state, self.theory = expansion, expansion.state, theory
        theory.check(self.state)
        self.coefficients = coefficients
        self.form = QuadraticForm(expansion.links, expansion.harmonic(coefficients).quadratic)

    @cached_property
    def instability(self) -> np.ndarray | None:
        """The momentum at which the state is least stable; None if it is a local minimum of the classical energy."""
        return softest_momentum(self.form, self.state.cell)

    @cached_property
    def _has_cubic_terms(self) -> bool:
        return self.expansion.largest_cubic(self.coefficients) > _NEGLIGIBLE * self.form.size

    @property
    def exact(self) -> bool:
        """Whether the state is a ferromagnet that conserves its magnons. It and they are then exact eigenstates."""
        return self.state.polarised and self.form.conserving and not self._has_cubic_terms

    @property
    def failed(self) -> bool:
        """An unstable state is no result, unless its magnons are exact."""
        return self.instability is not None and not self.exact

    def instability_message(self) -> str | None:
        """What to tell of a state that is not stable."""
        if (k := self.instability) is None:
            return None
        energy = "imaginary" if np.isnan(self.form.modes(k[None]).energies).any() else "negative"
        text = f"the {self.state.name} is not stable: at k = {written(k)} π a magnon's energy is {energy}"
        if self.exact:
            return f"{text}. It is an eigenstate all the same, and these are its exact excitations"
        if self.theory.correction and not self.form.conserving:
            return f"{text}. It has no correction in 1/S, so no energy is given"
        return f"{text}. It is not the ground state, and no energy is given where one is not real"

    def energies(self, k: np.ndarray) -> np.ndarray:
        """An array (momenta, branches), each row rising. An energy that is not real is NaN."""
        if self.theory.correction and self._has_cubic_terms:
            raise CutflowError(
                f"the {self.state.name} of this model has terms with three magnons, whose part of the correction "
                "in 1/S is not calculated; use linear theory, or a constant factor"
            )
        # Without anomalous terms the state has no zero-point motion, and there is nothing to correct.
        if self.theory.correction and not self.form.conserving:
            return np.concatenate([self._corrected(part) for part in self.form.batches(k)])
        return self.theory.factor * self.form.modes(k).energies

    @cached_property
    def _correction(self) -> QuadraticForm | None:
        """δM: the quartic terms in the mean field of the zero-point motion, which an unstable state does not have."""
        if self.instability is not None:
            return None
        return QuadraticForm(self.form.links, quartic_correction(self.expansion, self.coefficients, self.form))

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

    def intensities(self, k: np.ndarray, spins: Iterable[SiteSpin]) -> np.ndarray:
        """Σ_α |⟨n, k| Σ_i exp(iπ k·r_i) S^α_i |0⟩|² per site, in linear theory, laid out like `energies`.

        `spins` has an operator for each site of the crystal's cell. Degenerate branches share their sum equally. A
        mode without a vector, as at a Bragg point, has NaN.
        """
        cell, count = self.state.cell, self.form.spins
        z, plus, minus = np.zeros((3, len(k), 2, count), complex)
        for origin, spin in zip(np.array(cell.lattice.sites), spins, strict=True):
            raising = BosonExpansion(spin.plus, self.state)
            z += BosonExpansion(spin.z, self.state).one_boson(origin, k)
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
