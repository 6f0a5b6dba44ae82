"""The modes of a quadratic boson Hamiltonian H = ½ Σ_k Ψ†_k M(k) Ψ_k, with Ψ_k = (a_k, a†_−k)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutflow.spinwaves.bosons import Links

#: An eigenvalue of M below this fraction of the Hamiltonian's size is rounding error.
ROUNDING = 1e-13
#: Energies that agree to this fraction of that size are degenerate.
_DEGENERATE = 1e-9
#: Matrix elements that are worked on at once.
_BATCH = 1 << 19


class Modes(NamedTuple):
    """For each momentum, `energies[k, n]` in rising order and the columns `vectors[k, :, n]` of Ψ_k = Σ ψ_n b_n + …

    An energy that is not real is NaN, and comes last. Such a mode has no vector, nor has a zero mode unless the
    number of bosons is conserved; their columns are zero.
    """

    energies: np.ndarray
    vectors: np.ndarray


class QuadraticForm:
    """M(k) for the terms `Harmonic.quadratic` on these links. Momenta are rows, Cartesian and in units of π."""

    def __init__(self, links: Links, quadratic: np.ndarray) -> None:
        self.links, self.spins = links, int(links.first.max()) + 1
        #: Each term together with its copy on the reverse link.
        self.symmetric = quadratic + quadratic[links.reverse].transpose(0, 2, 1)
        # The term x^d_first x^e_second stands in the row of (x^d_first)† and the column of x^e_second.
        link, d, e = np.indices(quadratic.shape).reshape(3, -1)
        rows, columns = (1 - d) * self.spins + links.first[link], e * self.spins + links.second[link]
        self._places = rows * 2 * self.spins + columns
        shape = (4 * self.spins**2, len(quadratic))
        self._scatter = sparse.csr_array((self.symmetric.ravel(), (self._places, link)), shape=shape)
        #: A bound on the eigenvalues of M.
        self.size = float(np.bincount(rows, np.abs(self.symmetric.ravel())).max())
        self.conserving = bool(np.abs(self.symmetric[:, 0, 0]).max() <= ROUNDING * self.size)

    def batches(self, k: np.ndarray) -> Iterator[np.ndarray]:
        """The momenta in parts whose matrices are small in memory."""
        step = max(1, _BATCH // max(self._scatter.shape))
        return (k[first : first + step] for first in range(0, len(k), step))

    def matrices(self, k: np.ndarray) -> np.ndarray:
        phases = np.exp(1j * np.pi * self.links.step @ k.T)
        return (self._scatter @ phases).T.reshape(len(k), 2 * self.spins, 2 * self.spins)

    def lowest(self, k: np.ndarray) -> np.ndarray:
        """The lowest eigenvalue of M, which is negative where the state is no minimum of the classical energy."""
        return np.concatenate([np.linalg.eigvalsh(self.matrices(part))[:, 0] for part in self.batches(k)])

    def modes(self, k: np.ndarray) -> Modes:
        parts = [self._modes(self.matrices(part)) for part in self.batches(k)]
        return Modes(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def _modes(self, matrices: np.ndarray) -> Modes:
        """Colpa's method with M = K†K from M's own eigenvectors, so that a zero mode needs no small shift."""
        n, zero = self.spins, ROUNDING * self.size
        if self.conserving:
            energies, vectors = np.linalg.eigh(matrices[:, :n, :n])
            energies[np.abs(energies) <= zero] = 0.0
            return Modes(energies, np.concatenate([vectors, np.zeros_like(vectors)], axis=1))
        stiffness, axes = np.linalg.eigh(matrices)
        stiffness[np.abs(stiffness) <= zero] = 0.0
        # `adjoint` is K†, and `lifted` is σK† with σ = diag(1, −1). The energies are the eigenvalues of KσK†.
        adjoint = axes * np.sqrt(np.abs(stiffness))[:, None]
        lifted = np.repeat([1.0, -1.0], n)[:, None] * adjoint
        commutators = adjoint.conj().transpose(0, 2, 1) @ lifted
        energies, turned = np.linalg.eigh(commutators)
        energies = np.where(energies > zero, energies, 0.0)[:, n:]
        vectors = lifted @ turned[:, :, n:] / np.sqrt(np.where(energies, energies, np.inf))[:, None]
        for at in np.flatnonzero(stiffness[:, 0] < 0):
            energies[at], vectors[at] = self._indefinite(np.sign(stiffness[at]), commutators[at], lifted[at])
        return Modes(energies, vectors)

    def _indefinite(self, signs: np.ndarray, commutator: np.ndarray, lifted: np.ndarray) -> Modes:
        """One momentum with M = K† diag(signs) K. The modes are the solutions of positive norm, whatever their sign."""
        n, close = self.spins, _DEGENERATE * self.size
        roots, turned = np.linalg.eig(signs[:, None] * commutator)
        complex_roots = np.abs(roots.imag) > close
        real = np.flatnonzero(~complex_roots & (np.abs(roots) > close))
        real = real[np.argsort(roots.real[real])]
        found = []
        for group in degenerate_groups(roots.real[real], self.size):
            space = turned[:, real[group]]
            norms, mixed = np.linalg.eigh(space.conj().T @ commutator @ space)
            for norm, vector in zip(norms, (lifted @ space @ mixed).T, strict=True):
                if norm > ROUNDING * self.size:
                    found.append((float(roots.real[real[group]].mean()), vector / np.sqrt(norm)))
        lost = min((int(complex_roots.sum()) + 1) // 2, n)
        # Where M(k) and M(−k) differ, the count can be off at a threshold of instability.
        found = found[max(0, len(found) + lost - n) :]
        found += [(0.0, np.zeros(2 * n))] * (n - lost - len(found))
        found = sorted(found, key=lambda mode: mode[0]) + [(np.nan, np.zeros(2 * n))] * lost
        return Modes(np.array([energy for energy, _ in found]), np.array([vector for _, vector in found]).T)

    def means(self, mesh: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """⟨x^d_first x^e_second⟩ on each link in the magnons' vacuum, from momenta whose `weights` add up to 1."""
        total = np.zeros((len(self.links.first), 4), complex)
        for k, weight in zip(self.batches(mesh), self.batches(weights), strict=True):
            vectors = self.modes(k).vectors
            # ⟨Ψ Ψ†⟩ = Σ_n ψ_n ψ_n†. With a and a† exchanged, it holds a term's mean where M holds the term.
            density = np.roll(vectors @ vectors.conj().transpose(0, 2, 1), self.spins, axis=(1, 2))
            phases = weight[:, None] * np.exp(-1j * np.pi * k @ self.links.step.T)
            total += np.einsum("kl,klp->lp", phases, density.reshape(len(k), -1)[:, self._places.reshape(-1, 4)])
        return total.reshape(-1, 2, 2)


def degenerate_groups(energies: np.ndarray, size: float) -> list[np.ndarray]:
    """The indices of sorted energies, in runs of equal ones."""
    breaks = np.flatnonzero(~(np.diff(energies) <= _DEGENERATE * size)) + 1
    return np.split(np.arange(len(energies)), breaks) if len(energies) else []
