"""The sixteen operators of one site, normal-ordered with respect to the reference ensemble.

The local states are 0, ↑, ↓ and c†↑c†↓|0⟩, in this order. `a_σ = (1 − n_σ̄) c_σ` empties a singly occupied
site, and `b_σ = n_σ̄ c_σ` takes an electron from a doubly occupied one, so that c_σ = a_σ + b_σ.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

NAMES = (
    *("1", "sz", "s+", "s-", "n", "D", "pair+", "pair-"),
    *("a_up", "a_dn", "adag_up", "adag_dn", "b_up", "b_dn", "bdag_up", "bdag_dn"),
)
ONE, SZ, SPLUS, SMINUS, N, D, PAIR_PLUS, PAIR_MINUS = range(8)
A_UP, A_DN, ADAG_UP, ADAG_DN, B_UP, B_DN, BDAG_UP, BDAG_DN = range(8, 16)
COUNT = len(NAMES)
ODD = np.arange(COUNT) >= A_UP
SPIN = np.isin(np.arange(COUNT), (SZ, SPLUS, SMINUS))

C_UP = np.array([[0.0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
C_DN = np.array([[0.0, 0, 1, 0], [0, 0, 0, -1], [0, 0, 0, 0], [0, 0, 0, 0]])


def ensemble(doping: float) -> np.ndarray:
    """Weights of the local states in ρ₀. Positive doping δ adds holes, negative doping electrons."""
    spin = (1 - abs(doping)) / 2
    return np.array([max(doping, 0.0), spin, spin, max(-doping, 0.0)])


def _from_fermions(up: np.ndarray, dn: np.ndarray, doping: float = 0.0) -> np.ndarray:
    one, n_up, n_dn = np.eye(4), up.T @ up, dn.T @ dn
    charge = n_up + n_dn - one
    a, b = [(one - n_dn) @ up, (one - n_up) @ dn], [n_dn @ up, n_up @ dn]
    spins = [n_up - n_dn, up.T @ dn, dn.T @ up]
    charges = [charge + doping * one, 2 * n_up @ n_dn - charge - abs(doping) * one, up.T @ dn.T, dn @ up]
    return np.array([one, *spins, *charges, *a, *(x.T for x in a), *b, *(x.T for x in b)])


@cache
def matrices(doping: float = 0.0) -> np.ndarray:
    """The operators as an array (16, 4, 4). All but the first have zero mean in ρ₀."""
    result = _from_fermions(C_UP, C_DN, doping)
    result.flags.writeable = False
    return result


def decompose(operators: np.ndarray, doping: float = 0.0) -> np.ndarray:
    """Components (..., 16) of matrices (..., 4, 4) in the normal-ordered basis."""
    inverse = np.linalg.inv(matrices(doping).reshape(COUNT, COUNT))
    parts = operators.reshape(*operators.shape[:-2], COUNT) @ inverse
    return np.where(np.abs(parts) < 1e-15, 0.0, parts)


@cache
def structure(doping: float = 0.0) -> np.ndarray:
    """The table w with a·b = Σ_c w[a, b, c] c."""
    basis = matrices(doping)
    return decompose(basis[:, None] @ basis[None, :], doping)


@cache
def commutator(generator: int, doping: float = 0.0) -> np.ndarray:
    """The table w with [generator, b] = Σ_c w[b, c] c, for an even generator."""
    table = structure(doping)
    change = table[generator] - table[:, generator]
    return np.where(np.abs(change) < 1e-14, 0.0, change)


def _change(counter: np.ndarray) -> np.ndarray:
    basis = matrices()
    return np.rint(np.diagonal(decompose(counter @ basis - basis @ counter))).astype(np.int64)


#: By how much each operator changes n↑, n↓, and D (which counts empty and doubly occupied sites).
UP_CHANGE, DN_CHANGE, D_CHANGE = _change(C_UP.T @ C_UP), _change(C_DN.T @ C_DN), _change(matrices()[D])


class LocalMap(NamedTuple):
    """A symmetry that sends operator a to sign[a] × operator image[a]."""

    image: np.ndarray
    sign: np.ndarray


def _local_map(images: np.ndarray) -> LocalMap:
    parts = decompose(images)
    return LocalMap(np.abs(parts).argmax(axis=1).astype(np.uint8), np.rint(parts.sum(axis=1)).astype(np.int8))


IDENTITY = _local_map(matrices())
ADJOINT = _local_map(matrices().transpose(0, 2, 1))
SPIN_FLIP = _local_map(_from_fermions(C_DN, C_UP))
#: c_σ → c†_σ. It maps the basis onto itself at half filling only.
PARTICLE_HOLE = _local_map(_from_fermions(C_UP.T, C_DN.T))
