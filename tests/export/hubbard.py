"""The Hubbard model of a hopping matrix, solved exactly.

A state is a matrix, with ↑ along its rows and ↓ along its columns.
"""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh


def square(width, height, ring=(False, False)):
    """The hopping matrix, with −1 on each bond. Site (x, y) has the number x + width y."""

    def line(length, closed):
        forwards = np.roll(np.eye(length), 1, axis=1) if closed else np.eye(length, k=1)
        return -forwards - forwards.T

    return np.kron(np.eye(height), line(width, ring[0])) + np.kron(line(height, ring[1]), np.eye(width))


def _one_spin(h, count):
    """The kinetic energy of `count` electrons of one spin, and the occupations of its basis."""
    states = list(combinations(range(len(h)), count))
    number, matrix = {state: n for n, state in enumerate(states)}, sparse.dok_array((len(states),) * 2, dtype=h.dtype)
    for state in states:
        for place, j in enumerate(state):
            rest = state[:place] + state[place + 1 :]
            for i in np.flatnonzero(h[:, j]).tolist():
                if i not in rest:
                    after = tuple(sorted((*rest, i)))
                    matrix[number[after], number[state]] += (-1) ** (place + after.index(i)) * h[i, j]
    return matrix.tocsr(), np.array([np.isin(range(len(h)), state) for state in states], float)


class Hubbard:
    def __init__(self, h, u, up, down, levels=1, repulsion=None):
        (first, self.up), (second, self.down) = _one_spin(h, up), _one_spin(h, down)
        energy = u * self.up @ self.down.T
        if repulsion is not None:  # Σ V_ij n_i n_j / 2, with a symmetric matrix.
            density = self.up[:, None] + self.down
            energy += (density @ repulsion * density).sum(axis=2) / 2

        def apply(vector):
            state = vector.reshape(energy.shape)
            return (first @ state + (second @ state.T).T + energy * state).ravel()

        operator = LinearOperator((energy.size,) * 2, apply, dtype=h.dtype)
        start = np.random.default_rng(0).normal(size=energy.size)
        self.levels, vectors = eigsh(operator, levels, which="SA", v0=start, tol=1e-12)
        self.weights = np.abs(vectors[:, self.levels.argmin()].reshape(energy.shape)) ** 2
        self.levels.sort()

    def double(self, i):
        return self.up[:, i] @ self.weights @ self.down[:, i]

    def spin_zz(self, i, j):
        first, second = ((self.up[:, None, site] - self.down[:, site]) / 2 for site in (i, j))
        return (self.weights * first * second).sum()


def ground_state(finite, **filling):
    """The lowest level of an export, and its state."""
    matrix = finite.to_sparse(**filling)
    levels, vectors = eigsh(matrix, 1, which="SA", v0=np.random.default_rng(0).normal(size=matrix.shape[0]))
    return levels[0], vectors[:, 0]


def mean(operator, state, **filling):
    return np.vdot(state, operator.to_sparse(**filling) @ state).real
