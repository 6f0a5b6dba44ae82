"""The linear relations that spin SU(2) and pseudo-spin SU(2) impose on the coefficients.

[S⁺, H] = 0 holds support by support, and at half filling on a bipartite lattice so does [η⁺, H] = 0 with
η⁺ = Σ (−1)^i c†↑c†↓. These equations fall into small blocks, which are solved one by one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cutflow.algebra import codes, local
from cutflow.model.hubbard import Model
from cutflow.model.terms import Terms

#: The relations have small rational coefficients; all their denominators divide this.
_DENOMINATOR = 720720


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


def _constraints(model: Model, terms: Terms, shape: int) -> Iterator[sparse.csr_array]:
    """For each raising operator, its commutator with the terms on one shape, as strings × orbits."""
    sites, span = terms.shapes[shape], terms.span(shape)
    code, orbit, sign = terms.code[span].astype(np.int64), terms.orbit[span], terms.sign[span]
    ops = codes.unpack(code, len(sites))
    generators = [(local.SPLUS, [1] * len(sites))]
    if model.particle_hole:
        generators.append((local.PAIR_PLUS, [model.sublattice_sign(site) for site in sites]))
    for generator, stagger in generators:
        table, parts = local.commutator(generator, model.doping), []
        for site in range(len(sites)):
            for old, new in np.argwhere(table):
                hit = np.flatnonzero(ops[:, site] == old)
                image = code[hit] + ((new - old) << (codes.BITS * site))
                parts.append((image, orbit[hit], stagger[site] * table[old, new] * sign[hit]))
        images, columns, values = map(np.concatenate, zip(*parts, strict=True))
        distinct, rows = np.unique(images, return_inverse=True)
        yield sparse.csr_array((values, (rows, columns)), shape=(len(distinct), terms.count))


def _solve_block(gram: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The earliest independent coefficients of a block, and all its coefficients in terms of them."""
    values, vectors = np.linalg.eigh(gram)
    null = vectors[:, values < 1e-8 * max(1.0, values[-1])]
    rest, chosen = null.copy(), []
    for _ in range(null.shape[1]):
        chosen.append(int(np.argmax(np.einsum("ij,ij->i", rest, rest) > 1e-8)))
        pivot = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest -= np.outer(rest @ pivot, pivot)
    forms = null @ np.linalg.inv(null[chosen])
    exact = np.rint(forms * _DENOMINATOR) / _DENOMINATOR
    return chosen, np.where(np.abs(exact - forms) < 1e-9, exact, forms)


def _blocks(model: Model, terms: Terms, cost: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The orbits of each block, cheapest first, with the Gram matrix of their constraints."""
    for shape in np.unique(terms.orbit_shape):
        orbits = np.flatnonzero(terms.orbit_shape == shape)
        gram = sparse.csr_array((terms.count, terms.count))
        for matrix in _constraints(model, terms, shape) if terms.shapes[shape] else ():
            gram += matrix.T @ matrix
        gram = gram[orbits][:, orbits]
        _, label = connected_components(gram, directed=False)
        order = np.lexsort((cost[orbits], label))
        gram = gram[order][:, order]
        ends = np.cumsum(np.bincount(label))
        for first, last in zip([0, *ends[:-1]], ends, strict=True):
            yield orbits[order[first:last]], gram[first:last, first:last].toarray()


def reduction(model: Model, terms: Terms, cost: np.ndarray) -> Reduction:
    """Solve the relations, choosing as independent the rows of least `cost`."""
    rows: list[int] = []
    entries: list[tuple[np.ndarray, np.ndarray]] = []
    column, scale = np.zeros(terms.count, np.int64), np.zeros(terms.count)
    for orbits, gram in _blocks(model, terms, cost):
        chosen, forms = _solve_block(gram)
        rows += orbits[chosen].tolist()
        known: dict[bytes, tuple[int, float]] = {}
        for orbit, form in zip(orbits, forms, strict=True):
            if len(used := np.flatnonzero(form)):
                lead = form[used[0]]
                key = (np.round(form / lead, 9) + 0.0).tobytes()
                column[orbit], unit = known.setdefault(key, (len(entries), lead))
                scale[orbit] = lead / unit
                if column[orbit] == len(entries):
                    entries.append((orbits[chosen][used], form[used]))
    independent = np.sort(rows)
    indices, values = map(np.concatenate, zip(*entries, strict=True))
    pointers = np.cumsum([0, *(len(part) for part, _ in entries)])
    expansion = sparse.csr_array(
        (values, np.searchsorted(independent, indices), pointers), shape=(len(entries), len(independent))
    )
    return Reduction(independent, expansion, column, scale)
