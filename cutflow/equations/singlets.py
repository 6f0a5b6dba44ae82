"""The linear relations that SU(2) imposes on the strings of one pattern, and their solution.

A sum of strings of weight zero is a singlet if its commutator with the raising operator vanishes: S⁺ for the spin,
and η⁺ = Σ (−1)^i c†↑c†↓ for the pseudo-spin. With K the matrix of those commutators, the singlets are the null space
of KᵀK.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.indices import pairs_with_equal

#: The relations have small rational coefficients; all their denominators divide this.
_DENOMINATOR = 720720
#: Larger blocks take Cholesky's method with pivoting. It is up to seven times faster, but its import is slow.
_SMALL_BLOCK = 300


class Solution(NamedTuple):
    """All coefficients of a block from those numbered `rows`: h = scale × (expansion @ h[rows])[column].

    The expansion is given by the `lengths` of its rows, and the `indices` and `values` of their entries.
    """

    rows: np.ndarray
    column: np.ndarray
    scale: np.ndarray
    lengths: np.ndarray
    indices: np.ndarray
    values: np.ndarray


class SparseEntries(NamedTuple):
    """A sparse matrix as a list of entries. Those at the same place add up.

    Most matrices here are tiny, and SciPy would take longer to set them up than to solve them.
    """

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


def squared_commutator(code: np.ndarray, raising: int, signs: list[int], doping: float) -> SparseEntries:
    """KᵀK among the strings `code`, for the raising operator Σ_i signs[i] × (local operator `raising` on site i)."""
    ops, table = codes.unpack(code, len(signs)), local.commutator(raising, doping)
    string, site, new = np.nonzero((table != 0)[ops])
    old = ops[string, site]
    raised = code[string] + ((new - old) << (codes.BITS * site))
    one, other = pairs_with_equal(raised)
    value = np.array(signs)[site] * table[old, new]
    return SparseEntries(string[one], string[other], value[one] * value[other])


def _lowest_connected(row: np.ndarray, column: np.ndarray, size: int) -> np.ndarray:
    """For each index of a symmetric matrix the lowest one that its entries connect it with."""
    lowest = np.arange(size)
    while (lowest[row] != lowest[column]).any():
        np.minimum.at(lowest, row, lowest[column])
        lowest = lowest[lowest]
    return lowest


def uncoupled_blocks(matrix: SparseEntries, size: int) -> Iterator[tuple[np.ndarray, SparseEntries]]:
    """The sets of indices that a symmetric matrix connects, each with its block, whose entries are sorted."""
    places, which = np.unique(matrix.row * size + matrix.column, return_inverse=True)
    value = np.bincount(which, matrix.value)
    (row, column), value = np.divmod(places[value != 0], size), value[value != 0]
    label, number = _lowest_connected(row, column, size), np.zeros(size, np.int64)
    for lowest in np.unique(label):
        members, inside = np.flatnonzero(label == lowest), label[row] == lowest
        number[members] = np.arange(len(members))
        yield members, SparseEntries(number[row[inside]], number[column[inside]], value[inside])


def _null_space(gram: np.ndarray) -> np.ndarray:
    """An orthonormal basis of it as columns."""
    if not gram.any():
        return np.eye(len(gram))
    if len(gram) <= _SMALL_BLOCK:
        values, vectors = np.linalg.eigh(gram)
        return vectors[:, values < 1e-8 * gram.max()]

    from scipy.linalg import lapack

    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-8 * gram.max())
    null = np.zeros((len(gram), len(gram) - rank))
    if rank < len(gram):
        null[pivots[rank:] - 1] = np.eye(len(gram) - rank)
        null[pivots[:rank] - 1] = -lapack.dtrtrs(factor[:rank, :rank], factor[:rank, rank:])[0]
    return np.linalg.qr(null)[0]


def _earliest_independent(null: np.ndarray) -> np.ndarray:
    """The first rows that span all the others, by Gram-Schmidt."""
    chosen: list[int] = []
    basis = np.zeros((null.shape[1],) * 2)
    outside_span = np.einsum("ij,ij->i", null, null)
    for count in range(null.shape[1]):
        chosen.append(int(np.argmax(outside_span > 1e-8)))
        basis[count] = null[chosen[-1]]
        for _ in range(2):  # Once leaves too much rounding error.
            basis[count] -= basis[:count] @ basis[count] @ basis[:count]
        basis[count] /= np.linalg.norm(basis[count])
        outside_span -= (null @ basis[count]) ** 2
    return np.array(chosen, np.int64)


def solve_block(matrix: SparseEntries, size: int) -> Solution:
    """The null space of a matrix: its earliest independent coefficients, and all others in terms of them."""
    gram = np.zeros((size, size))
    gram[matrix.row, matrix.column] = matrix.value
    null = _null_space(gram)
    chosen = _earliest_independent(null)
    forms = null @ np.linalg.inv(null[chosen])
    exact = np.rint(forms * _DENOMINATOR) / _DENOMINATOR
    forms = np.where(np.abs(exact - forms) < 1e-9, exact, forms)

    # Coefficients that are proportional share a variable, which is the first of them.
    column, scale = np.zeros(size, np.int64), np.zeros(size)
    used = np.flatnonzero(forms.any(axis=1))
    variables = forms[used]
    if len(used):
        lead = variables[np.arange(len(used)), np.argmax(variables != 0, axis=1)]
        directions = np.round(variables / lead[:, None], 9) + 0.0  # The sum turns −0.0 into 0.0.
        numbers: dict[bytes, int] = {}
        column[used] = [numbers.setdefault(direction.tobytes(), len(numbers)) for direction in directions]
        first = np.unique(column[used], return_index=True)[1]
        scale[used] = lead / lead[first][column[used]]
        variables = variables[first]
    rows, indices = np.nonzero(variables)
    return Solution(chosen, column, scale, np.count_nonzero(variables, axis=1), indices, variables[rows, indices])
