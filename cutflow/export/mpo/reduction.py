"""Removing the channels that an exact matrix product operator does not need.

A channel whose R is a combination of the others' can go: its L is added to theirs. Doing so for R and then for L
leaves the least possible bond dimension. Channels are selected and never rotated, so the tensors stay sparse, and an
infinite operator stays free of loops, which TeNPy relies on when it builds the environments of a large state.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from cutflow.export.mpo.tensors import INNER, Mpo, entries, make_tensor, times_right

#: A channel stays if the combination that replaces it has parts this many times larger than the largest channel.
_MOST_CANCELLATION = 100.0
#: Entries below this fraction of the noise are dropped, which keeps the tensors sparse.
_NEGLIGIBLE = 0.01


def _steps_to_end(mpo: Mpo) -> list[np.ndarray]:
    """For each bond and channel, the most sites that its R spans."""
    steps = [np.zeros(len(each), np.int64) for each in mpo.charges]
    for site in mpo.leftwards():
        left, _, right, _ = entries(mpo.tensors[site])
        inner = left >= INNER
        np.maximum.at(steps[site], left[inner], steps[mpo.bond_after(site)][right[inner]] + 1)
    return steps


def _linked_rows(matrix: sparse.csr_array) -> list[np.ndarray]:
    """The sets of rows within which a linear dependence can lie. A row with a column of its own is in none."""
    pattern = (matrix != 0).astype(np.float32)
    active = np.diff(pattern.indptr) > 0
    while (alone := active & (pattern @ (active @ pattern == 1) > 0)).any():
        active &= ~alone
    rows = np.flatnonzero(active)
    if not len(rows):
        return []
    _, labels = csgraph.connected_components(pattern[rows] @ pattern[rows].T, directed=False)
    order = np.argsort(labels, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _dependent_rows(rows: np.ndarray, grades: np.ndarray, noise: float) -> np.ndarray:
    """The square matrix X with rows = X @ rows, in which the columns of the rows that can go are zero.

    A row is only expressed by rows of its own or a lower grade.
    """
    combinations, sizes = np.eye(len(rows), dtype=rows.dtype), np.linalg.norm(rows, axis=1)
    # An orthonormal basis of the independent rows so far, with rows[chosen].T = basis @ triangle.
    basis, triangle = np.zeros((rows.shape[1], 0), rows.dtype), np.zeros((0, 0), rows.dtype)
    chosen = np.zeros(0, np.int64)
    for grade in np.unique(grades):
        members = np.flatnonzero(grades == grade)
        rest = rows[members].T
        for _ in range(2):  # The second time removes the rounding errors of the first.
            rest = rest - basis @ (basis.conj().T @ rest)
        pivoted, order = linalg.qr(rest, mode="r", pivoting=True, check_finite=False)
        rank = int(np.count_nonzero(np.abs(pivoted.diagonal()) > noise))
        chosen, others = np.append(chosen, members[order[:rank]]), members[order[rank:]]
        basis, triangle = linalg.qr(rows[chosen].T, mode="economic", check_finite=False)
        factors = linalg.solve_triangular(triangle, basis.conj().T @ rows[others].T, check_finite=False).T
        factors[np.abs(factors) * sizes[chosen] < noise * _NEGLIGIBLE] = 0
        is_safe = np.abs(factors) @ sizes[chosen] < _MOST_CANCELLATION * sizes.max()
        combinations[others[is_safe], others[is_safe]] = 0
        combinations[np.ix_(others[is_safe], chosen)] = factors[is_safe]
    return combinations


def _combinations(weighted: sparse.csr_array, grades: np.ndarray, noise: float) -> sparse.csr_array:
    """As `_dependent_rows`, for all rows of a sparse tensor. The two identity channels take no part."""
    is_inner = np.arange(weighted.shape[0]) >= INNER
    weighted = sparse.diags_array(is_inner * 1.0) @ weighted
    weighted.data[np.abs(weighted.data) < noise * _NEGLIGIBLE] = 0
    weighted.eliminate_zeros()
    stays = ~is_inner | (np.diff(weighted.indptr) > 0)
    found = []
    for members in _linked_rows(weighted):
        rows = weighted[members]
        part = _dependent_rows(rows[:, np.unique(rows.indices)].toarray(), grades[members], noise)
        first, second = np.nonzero(part)
        found.append((part[first, second], members[first], members[second]))
        stays[members] = False
    alone = np.flatnonzero(stays)
    values, first, second = map(np.concatenate, zip((np.ones(len(alone)), alone, alone), *found, strict=True))
    return sparse.csr_array((values, (first, second)), shape=(len(stays),) * 2)


def _scaled(tensor: sparse.csr_array, by_left: np.ndarray, by_right: np.ndarray) -> sparse.csr_array:
    left, op, right, values = entries(tensor)
    return make_tensor(left, op, right, values * by_left[left] * by_right[right], (len(by_left), len(by_right)))


def _with_independent_right(mpo: Mpo, noise: float) -> Mpo:
    """The operator without the channels whose R depends on the others', in one sweep."""
    tensors, charges = list(mpo.tensors), list(mpo.charges)
    left_norms, right_norms = mpo.left_norms(), mpo.right_norms()
    # Replacing a channel by ones that end later would fill the tensors, and could close a loop in an infinite operator.
    grades = _steps_to_end(mpo)
    for site in reversed(range(mpo.sites)):
        sizes = left_norms[site]
        weighted = _scaled(tensors[site], sizes, right_norms[mpo.bond_after(site)])
        combinations = _combinations(weighted, grades[site], noise)
        kept = np.flatnonzero(combinations.diagonal())
        if len(kept) < len(sizes):
            inverse_sizes = 1 / np.where(sizes > 0, sizes, 1.0)
            replacement = (sparse.diags_array(inverse_sizes) @ combinations @ sparse.diags_array(sizes))[:, kept]
            tensors[site] = tensors[site][kept]
            tensors[site - 1] = times_right(tensors[site - 1], replacement)
            charges[site], right_norms[site] = charges[site][kept], right_norms[site][kept]
    return replace(mpo, tensors=tensors, charges=charges)


def _balanced(mpo: Mpo) -> Mpo:
    """The operator with L and R of each channel about equally large.

    TeNPy takes entries below 10⁻¹² for zero, and fails on a channel that is left without an entry on one side.
    """
    scales = [np.sqrt(right / left) for left, right in zip(mpo.left_norms(), mpo.right_norms(), strict=True)]
    scales = [np.exp2(np.rint(np.log2(each))) for each in scales]  # Powers of two leave all digits as they are.
    tensors = [_scaled(each, 1 / scales[site], scales[mpo.bond_after(site)]) for site, each in enumerate(mpo.tensors)]
    return replace(mpo, tensors=tensors)


def reduced(mpo: Mpo, noise: float) -> Mpo:
    """The same operator with as few channels as it can have. Changes of a term up to `noise` count as rounding."""
    while True:
        before = sum(map(len, mpo.charges))
        mpo = _with_independent_right(_with_independent_right(mpo, noise).mirrored(), noise).mirrored()
        # In an infinite operator a channel that has gone can make others dependent in the next cell.
        if not mpo.is_infinite or sum(map(len, mpo.charges)) == before:
            return _balanced(mpo)
