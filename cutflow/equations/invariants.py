"""The linear relations that spin SU(2) and pseudo-spin SU(2) impose on the coefficients.

[S⁺, H] = 0 holds support by support if both spins hop alike, and with `Model.pseudo_spin` so does [η⁺, H] = 0,
η⁺ = Σ (−1)^i c†↑c†↓. These equations fall into small blocks, which are solved one by one.
"""

import hashlib
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutflow.algebra import codes, local
from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.model.hubbard import Model

#: The relations have small rational coefficients; all their denominators divide this.
_DENOMINATOR = 720720
_ORBITS_A_TASK = 4096


class Reduction(NamedTuple):
    """All coefficients from those of the orbits `rows`: h = scale × (expansion @ h[rows])[column].

    The bilinear terms multiply the entries of `expansion @ h[rows]`, the variables. Orbits whose coefficients
    are proportional share one variable.
    """

    rows: np.ndarray
    expansion: sparse.csr_array
    column: np.ndarray
    scale: np.ndarray

    def coefficients(self, state: np.ndarray) -> np.ndarray:
        return self.scale * (self.expansion @ state)[self.column]


def no_reduction(count: int) -> Reduction:
    return Reduction(np.arange(count), sparse.eye_array(count, format="csr"), np.arange(count), np.ones(count))


class _Solution(NamedTuple):
    """A block's part of a `Reduction`, with the expansion as the lengths, columns and values of its rows."""

    rows: np.ndarray
    column: np.ndarray
    scale: np.ndarray
    lengths: np.ndarray
    indices: np.ndarray
    values: np.ndarray


def _constraints(model: Model, terms: Terms, shapes: np.ndarray, orbits: range) -> Iterator[sparse.csr_array]:
    """For each raising operator, its commutator with the terms on some shapes, as strings × their orbits."""
    lengths = terms.start[shapes + 1] - terms.start[shapes]
    term = np.concatenate([np.arange(terms.start[shape], terms.start[shape + 1]) for shape in shapes])
    which = np.repeat(np.arange(len(shapes)), lengths)
    code = terms.code[term] + which * (2 * codes.IMAGINARY)
    orbit, sign = terms.orbit[term] - orbits.start, terms.sign[term]
    width = max(len(terms.shapes[shape]) for shape in shapes)
    ops = codes.unpack(code, width)
    generators = [(local.SPLUS, np.ones((len(shapes), width)))] * model.spin_symmetric
    if model.pseudo_spin:
        signs = [[*map(model.sublattice_sign, terms.shapes[shape]), *[0] * width][:width] for shape in shapes]
        generators.append((local.PAIR_PLUS, np.array(signs)))
    for generator, stagger in generators if width else ():
        table, parts = local.commutator(generator, model.doping), []
        for site in range(width):
            for old, new in np.argwhere(table):
                hit = np.flatnonzero(ops[:, site] == old)
                image = code[hit] + ((new - old) << (codes.BITS * site))
                parts.append((image, orbit[hit], stagger[which[hit], site] * table[old, new] * sign[hit]))
        images, columns, values = map(np.concatenate, zip(*parts, strict=True))
        distinct, rows = np.unique(images, return_inverse=True)
        yield sparse.csr_array((values, (rows, columns)), shape=(len(distinct), len(orbits)))


def _null_space(gram: np.ndarray) -> np.ndarray:
    """An orthonormal basis of it as columns, by Cholesky's method with pivoting."""
    from scipy.linalg import lapack  # Solving a stored system does not pay for this import.

    if not gram.any():
        return np.eye(len(gram))
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-8 * gram.max())
    null = np.zeros((len(gram), len(gram) - rank))
    if rank < len(gram):
        null[pivots[rank:] - 1] = np.eye(len(gram) - rank)
        null[pivots[:rank] - 1] = -lapack.dtrtrs(factor[:rank, :rank], factor[:rank, rank:])[0]
    return np.linalg.qr(null)[0]


def _earliest_independent(null: np.ndarray) -> np.ndarray:
    chosen: list[int] = []
    basis, left = np.zeros((null.shape[1],) * 2), np.einsum("ij,ij->i", null, null)
    for count in range(null.shape[1]):
        chosen.append(int(np.argmax(left > 1e-8)))
        basis[count] = null[chosen[-1]]
        for _ in range(2):  # Once leaves too much rounding error.
            basis[count] -= basis[:count] @ basis[count] @ basis[:count]
        basis[count] /= np.linalg.norm(basis[count])
        left -= (null @ basis[count]) ** 2
    return np.array(chosen, np.int64)


def _solve_block(gram: np.ndarray) -> _Solution:
    """The earliest independent coefficients of a block, and all its coefficients in terms of them."""
    null = _null_space(gram)
    chosen = _earliest_independent(null)
    forms = null @ np.linalg.inv(null[chosen])
    exact = np.rint(forms * _DENOMINATOR) / _DENOMINATOR
    forms = np.where(np.abs(exact - forms) < 1e-9, exact, forms)
    column, scale = np.zeros(len(gram), np.int64), np.zeros(len(gram))
    used = np.flatnonzero(forms.any(axis=1))
    leaders: list[int] = []
    known: dict[bytes, int] = {}
    if len(used):
        lead = forms[used, np.argmax(forms[used] != 0, axis=1)]
        for at, direction in enumerate(np.round(forms[used] / lead[:, None], 9) + 0.0):
            column[used[at]] = number = known.setdefault(direction.tobytes(), len(leaders))
            leaders += [at] * (number == len(leaders))
        scale[used] = lead / lead[leaders][column[used]]
    variables = forms[used[leaders]]
    rows, indices = np.nonzero(variables)
    return _Solution(chosen, column, scale, np.count_nonzero(variables, axis=1), indices, variables[rows, indices])


def _solved_blocks(
    model: Model, terms: Terms, cost: np.ndarray, known: dict[bytes, _Solution], orbits: range
) -> list[tuple[np.ndarray, _Solution]]:
    """The blocks among the orbits of some whole shapes: their orbits, cheapest first, and their solution."""
    from scipy.sparse.csgraph import connected_components

    gram = sparse.csr_array((len(orbits), len(orbits)))
    for matrix in _constraints(model, terms, np.unique(terms.orbit_shape[orbits.start : orbits.stop]), orbits):
        gram += matrix.T @ matrix
    _, label = connected_components(gram, directed=False)
    order = np.lexsort((cost[orbits.start : orbits.stop], label))
    gram = gram[order][:, order]
    gram.sort_indices()
    found = []
    for first, last in pairwise([0, *np.cumsum(np.bincount(label)).tolist()]):
        lengths, entries = np.diff(gram.indptr[first : last + 1]), slice(gram.indptr[first], gram.indptr[last])
        columns, values = gram.indices[entries] - first, gram.data[entries]
        key = hashlib.sha256(lengths.tobytes() + columns.tobytes() + values.tobytes()).digest()
        if key not in known:  # Patterns with the same multiplets have the same relations.
            dense = np.zeros((len(lengths), len(lengths)))
            dense[np.repeat(np.arange(len(lengths)), lengths), columns] = values
            known[key] = _solve_block(dense)
        found.append((orbits.start + order[first:last], known[key]))
    return found


def reduction(model: Model, terms: Terms, cost: np.ndarray, parallel_map: ParallelMap = map) -> Reduction:
    """Solve the relations, choosing as independent the rows of least `cost`."""
    if not (model.spin_symmetric or model.pseudo_spin):
        return no_reduction(terms.count)
    shape_starts = np.searchsorted(terms.orbit_shape, terms.orbit_shape[::_ORBITS_A_TASK])
    tasks = [range(*ends) for ends in pairwise([*np.unique(shape_starts).tolist(), terms.count])]
    solve = partial(_solved_blocks, model, terms, cost, {})
    blocks = [block for found in parallel_map(solve, tasks) for block in found]
    column, scale, variables = np.zeros(terms.count, np.int64), np.zeros(terms.count), 0
    for orbits, solution in blocks:
        column[orbits], scale[orbits] = (variables + solution.column) * (solution.scale != 0), solution.scale
        variables += len(solution.lengths)
    independent = np.sort(np.concatenate([orbits[solution.rows] for orbits, solution in blocks]))
    number = np.zeros(terms.count, np.int32)
    number[independent] = np.arange(len(independent))
    indices = np.concatenate([number[orbits[solution.rows]][solution.indices] for orbits, solution in blocks])
    values = np.concatenate([solution.values for _, solution in blocks])
    pointers = np.cumsum(np.concatenate([[0], *(solution.lengths for _, solution in blocks)]))
    narrow = pointers.astype(np.int32) if pointers[-1] < 1 << 31 else pointers
    expansion = sparse.csr_array((values, indices, narrow), shape=(variables, len(independent)))
    return Reduction(independent, expansion, column, scale)
