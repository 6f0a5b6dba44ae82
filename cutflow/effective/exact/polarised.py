"""What an effective Hamiltonian makes of the saturated ferromagnet, and of one defect in it."""

from typing import NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.terms import Terms
from cutflow.effective.exact.defects import Band
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.effective.selection import Selection
from cutflow.model.hubbard import Model

HOLE, DOUBLON, MAGNON = "hole", "doublon", "magnon"
_MOVES = ~np.isin(np.arange(local.COUNT), (local.ONE, local.SZ, local.N, local.D))


class _Elements(NamedTuple):
    """Matrix elements, one per row: `weight` × the coefficient of `term` adds to the hop (target, origin, *shift)."""

    term: np.ndarray
    weight: np.ndarray
    hop: np.ndarray


class Polarised:
    """The matrix elements of some terms in the ferromagnet of one spin. They serve every point that has these terms."""

    def __init__(self, model: Model, terms: Terms, spin: int) -> None:
        self._terms = Selection.of(terms, _MOVES)
        self._ops = self._terms.ops
        self._cell_sites, self._matrices, self._state = len(model.lattice.sites), local.matrices(model.doping), 1 + spin
        #: Each factor's expectation value in the ferromagnet.
        self._background = self._matrices[:, self._state, self._state][self._ops]
        self._defects = {HOLE: 0, DOUBLON: 3, MAGNON: 2 - spin}
        self._elements = {}
        for name, defect in self._defects.items():
            term, weight, hops = map(np.concatenate, zip(self._staying(defect), self._moving(defect), strict=True))
            span = 2 * np.abs(hops).max(initial=0) + 1
            _, first, which = np.unique(hops @ span ** np.arange(hops.shape[1]), return_index=True, return_inverse=True)
            self._elements[name] = _Elements(term, weight, which), hops[first]

    def _hops(self, term: np.ndarray, target: np.ndarray, origin: np.ndarray) -> np.ndarray:
        end, start = self._terms.sites(term, target), self._terms.sites(term, origin)
        return np.column_stack([end[:, -1], start[:, -1], end[:, :-1] - start[:, :-1]])

    def _staying(self, defect: int) -> _Elements:
        """By how much each diagonal term changes when the defect lies on one of its sites."""
        diagonal = ~_MOVES[self._ops].any(axis=1)
        term, place = np.nonzero(diagonal[:, None] & (self._ops != local.ONE))
        factors = self._background[term]
        factors[np.arange(len(term)), place] = self._matrices[self._ops[term, place], defect, defect]
        change = factors.prod(axis=1) - self._background[term].prod(axis=1)
        return _Elements(term, change, self._hops(term, place, place))

    def _moving(self, defect: int) -> _Elements:
        """The terms that remove the defect from one site and put it on another."""
        puts, removes = self._matrices[:, defect, self._state], self._matrices[:, self._state, defect]
        put, removed = (puts != 0)[self._ops], (removes != 0)[self._ops]
        term = np.flatnonzero(put.any(axis=1) & removed.any(axis=1))
        target, origin, ops = put[term].argmax(axis=1), removed[term].argmax(axis=1), self._ops[term]
        weight = (self._background[term] + puts[ops] + removes[ops]).prod(axis=1)
        # The operator that removes a fermion has to act first.
        swapped = local.ODD[self._ops[term, target]] & (origin < target)
        return _Elements(term, np.where(swapped, -weight, weight), self._hops(term, target, origin))

    def _values(self, hamiltonian: Hamiltonian) -> np.ndarray:
        return self._terms.values(hamiltonian.coefficients)

    def _chemical(self, hamiltonian: Hamiltonian, state: int) -> float:
        return hamiltonian.chemical * self._matrices[local.N, state, state]

    def energy(self, hamiltonian: Hamiltonian) -> float:
        """The ferromagnet's energy per cell."""
        energy = self._values(hamiltonian) @ self._background.prod(axis=1)
        return float(energy.real) + self._cell_sites * self._chemical(hamiltonian, self._state)

    def band(self, hamiltonian: Hamiltonian, defect: str) -> Band:
        """The hopping of a `HOLE`, a `DOUBLON` or a `MAGNON`, with its energy counted from the ferromagnet's."""
        elements, hops = self._elements[defect]
        amplitude = np.zeros(len(hops), complex)
        np.add.at(amplitude, elements.hop, elements.weight * self._values(hamiltonian)[elements.term])
        stays = (hops[:, 0] == hops[:, 1]) & ~hops[:, 2:].any(axis=1)
        level = self._chemical(hamiltonian, self._defects[defect]) - self._chemical(hamiltonian, self._state)
        return Band(self._cell_sites, hops[:, 0], hops[:, 1], hops[:, 2:], amplitude + np.where(stays, level, 0.0))
