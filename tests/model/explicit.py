"""Random one-band models, and their Hamiltonians as Jordan-Wigner matrices that use none of the package's algebra."""

import numpy as np
from scipy.linalg import expm

from cutflow import Model
from tests.helpers import Fock

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spin_rotation(angles):
    """exp(i angles·σ)."""
    return expm(1j * np.tensordot(angles, PAULI, 1))


class Cluster:
    """A model with every kind of term on some bonds. `leave_out` names those that it should not have."""

    def __init__(self, bonds, seed, leave_out=()):
        rng = np.random.default_rng(seed)
        self.sites = 1 + max(map(max, bonds))
        self.h = np.zeros((2 * self.sites,) * 2, complex)
        for i, j in bonds:
            block = rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2))
            block = np.eye(2) if "spinors" in leave_out else block / np.linalg.norm(block, 2)
            self.h[2 * i : 2 * i + 2, 2 * j : 2 * j + 2] = block * rng.uniform(0.6, 1)
        self.h += self.h.conj().T
        for i in range(self.sites):
            field = rng.normal(0, 0.3, 3) * ("field" not in leave_out)
            energy = rng.normal(0, 0.3) * ("energies" not in leave_out)
            self.h[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = energy * np.eye(2) - np.tensordot(field, PAULI, 1) / 2
        self.u = np.ones(self.sites) if "u_factors" in leave_out else rng.uniform(0.85, 1.15, self.sites)
        self.repulsion = [(i, j, rng.uniform(0.4, 0.8)) for i, j in bonds if "repulsion" not in leave_out]
        self.exchange = [(i, j, rng.uniform(0.35, 0.5)) for i, j in bonds if "exchange" not in leave_out]

    def model(self, **more):
        further = {"repulsion": self.repulsion, "exchange": self.exchange, **more}
        return Model.from_matrix(self.h, spinors=True, u_factors=self.u, **further)

    def matrix(self, u):
        """The Hubbard model in the unit of `h`, and the Fock space that it acts on."""
        fock = Fock(self.sites)
        modes = [c for pair in fock.c for c in pair]
        total = sum(self.h[a, b] * modes[a].T @ modes[b] for a, b in np.argwhere(self.h))
        total += sum(u * factor * up @ down for factor, (up, down) in zip(self.u, fock.n, strict=True))
        number = [up + down for up, down in fock.n]
        spin = [
            [sum(pauli[a, b] / 2 * c[a].T @ c[b] for a in (0, 1) for b in (0, 1)) for pauli in PAULI] for c in fock.c
        ]
        for i, j, value in self.repulsion:
            total += value * number[i] @ number[j]
        for i, j, value in self.exchange:
            pair = fock.c[i][0].T @ fock.c[i][1].T @ fock.c[j][1] @ fock.c[j][0]
            product = sum(a @ b for a, b in zip(spin[i], spin[j], strict=True))
            total += value * (pair + pair.T - 2 * product - number[i] @ number[j] / 2)
        return total.tocsr(), fock

    def lowest_levels(self, u, holes):
        """As many exact levels as there are states with that many holes and no doublon."""
        matrix, fock = self.matrix(u)
        states = fock.occupations()
        sector = np.flatnonzero(np.array([0, 1, 1, 2])[states].sum(axis=1) == self.sites - holes)
        count = np.count_nonzero((states[sector] < 3).all(axis=1))
        return np.linalg.eigvalsh(matrix[sector][:, sector].toarray())[:count]
