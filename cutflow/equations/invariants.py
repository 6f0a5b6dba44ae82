"""Reducing the orbits to those that are independent under spin SU(2) and pseudo-spin SU(2).

Both groups keep the multiplet on each site, so their relations hold pattern by pattern. Once its sites are sorted by
multiplet, a pattern has the same strings and relations as thousands of others. These differ only in which strings
the discrete symmetries tie together, and each way of doing that is solved once.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutflow.algebra import actions, codes, local, multiplets
from cutflow.algebra.indices import ranges
from cutflow.algebra.terms import Terms
from cutflow.compiled.jit import kernel
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.lookup import Lookup, moved, search, searched_lookup
from cutflow.equations.singlets import Solution, SparseEntries, solve_block, squared_commutator, uncoupled_blocks
from cutflow.model.hubbard import Model

_PLACES = codes.BITS * np.arange(codes.MAX_SITES)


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


class _Family(NamedTuple):
    """Patterns that agree once their sites are sorted: they then have these multiplets, and these signs (−1)^i.

    Pattern p lies on `shapes[p]`, and the action `unsorting[p]` brings its sorted sites back to their places.
    """

    kinds: tuple[int, ...]
    stagger: list[int]
    shapes: np.ndarray
    unsorting: np.ndarray


class _Blocks(NamedTuple):
    """Sets of orbits, one per row, whose coefficients times `signs` all obey the relations of one `solution`."""

    orbits: np.ndarray
    signs: np.ndarray
    solution: Solution


def _pattern_word(code: np.ndarray) -> np.ndarray:
    """The multiplets of strings, packed like their operators."""
    return codes.pack(multiplets.OF.astype(np.uint8)[codes.unpack(code, codes.MAX_SITES)])


def _distinct_patterns(terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The shape and the multiplets of one of each set of patterns that symmetry relates."""
    examples = np.unique(terms.orbit_shape * codes.IMAGINARY + _pattern_word(terms.orbit_code), return_index=True)[1]
    shape, start = terms.orbit_shape[examples], terms.images.start
    action, which = ranges(start[shape], start[shape + 1])
    images, _ = actions.moved(terms.images.action[action], terms.orbit_code[examples][which], codes.MAX_SITES)
    lowest = np.minimum.reduceat(_pattern_word(images), np.searchsorted(which, np.arange(len(shape))))
    shape, word = np.divmod(np.unique(shape * codes.IMAGINARY + lowest), codes.IMAGINARY)
    return shape, codes.unpack(word, codes.MAX_SITES)


def _equal_rows(matrix: np.ndarray) -> Iterable[list[int]]:
    """The numbers of the rows, in groups of equal ones."""
    groups = defaultdict(list)
    for number, row in enumerate(matrix):
        groups[row.tobytes()].append(number)
    return groups.values()


def _families(model: Model, terms: Terms) -> Iterator[_Family]:
    shapes, kinds = _distinct_patterns(terms)
    on_odd_site = np.zeros((len(terms.shapes), codes.MAX_SITES), bool)
    if model.pseudo_spin:
        for shape in np.unique(shapes).tolist():
            sites = terms.shapes[shape]
            on_odd_site[shape, : len(sites)] = [model.sublattice_sign(site) < 0 for site in sites]
    feels_stagger = np.isin(kinds, (multiplets.PSEUDO_SPIN, multiplets.RAISE, multiplets.LOWER))
    labels = 2 * kinds.astype(np.int8) + (on_odd_site[shapes] & feels_stagger)
    order = np.argsort(-labels, axis=1, kind="stable")
    labels, unsorting = np.take_along_axis(labels, order, axis=1), (order << _PLACES).sum(axis=1)
    for members in _equal_rows(labels):
        own = [label for label in labels[members[0]].tolist() if label]
        stagger = [-1 if label % 2 else 1 for label in own]
        yield _Family(tuple(label // 2 for label in own), stagger, shapes[members], unsorting[members])


@kernel
def _find_orbits(
    lookup: Lookup, shapes: np.ndarray, unsorting: np.ndarray, code: np.ndarray, sites: int, entries: np.ndarray
) -> None:
    """Write to `entries[p, i]` sign × (orbit + 1) of the sorted string `code[i]` in pattern p, or 0."""
    for pattern in range(len(shapes)):
        for i in range(len(code)):
            image, sign = moved(unsorting[pattern], code[i], sites)
            entries[pattern, i] = sign * search(lookup, shapes[pattern], image)


class _Solver:
    """Solves the relations family by family. Several threads may do so at once."""

    def __init__(self, model: Model, terms: Terms) -> None:
        self._model = model
        self._lookup, self._is_complex = searched_lookup(terms), terms.is_complex
        self._solved: dict[bytes, Solution] = {}

    def _relations(self, family: _Family, code: np.ndarray) -> SparseEntries:
        """The matrix among the strings of a pattern whose null space holds the singlets."""
        model, parts = self._model, []
        if model.spin_symmetric:
            parts.append(squared_commutator(code, local.SPLUS, [1] * len(family.kinds), model.doping))
        if model.pseudo_spin:
            parts.append(squared_commutator(code, local.PAIR_PLUS, family.stagger, model.doping))
        return SparseEntries(*map(np.concatenate, zip(*parts, strict=True)))

    def _solution(self, matrix: SparseEntries, size: int) -> Solution:
        key = hashlib.sha256(b"".join(part.tobytes() for part in matrix)).digest()
        if key not in self._solved:
            self._solved[key] = solve_block(matrix, size)
        return self._solved[key]

    def blocks(self, family: _Family) -> list[_Blocks]:
        code = multiplets.strings(family.kinds, 0, self._model.conserves_sz)[::-1].copy()
        if self._is_complex:
            code = np.concatenate([code, code | codes.IMAGINARY])
        entries = np.empty((len(family.shapes), len(code)), np.int32)
        _find_orbits(self._lookup, family.shapes, family.unsorting, code, len(family.kinds), entries)
        among_strings, ties, found = self._relations(family, code), _ties(entries), []
        z_components = np.isin(codes.unpack(code, len(family.kinds)), (local.SZ, local.N)).sum(axis=1)
        for members in _equal_rows(ties):
            tie = ties[members[0]]
            leading, sizes = np.unique(np.abs(tie[tie != 0]) - 1, return_counts=True)
            # The earliest become the equations. A z component is the product of more pairs of operators than the
            # others are, and the more symmetric a string is, the more of its products merge.
            leading = leading[np.lexsort((sizes, z_components[leading]))]
            for block, matrix in uncoupled_blocks(_among_orbits(among_strings, tie, leading), len(leading)):
                solution = self._solution(matrix, len(block))
                leaders = entries[np.ix_(members, leading[block])]
                found.append(_Blocks(np.abs(leaders) - 1, np.sign(leaders).astype(np.int8), solution))
        return found


def _ties(entries: np.ndarray) -> np.ndarray:
    """For each string of each pattern ±(1 + the first string of the same orbit), by their relative sign; or 0."""
    orbits = np.abs(entries)
    first = np.empty(orbits.max() + 1, np.int32)  # Few of its places are used, and only those are ever touched.
    first[orbits] = entries.shape[1]
    np.minimum.at(first, orbits.ravel(), np.tile(np.arange(entries.shape[1], dtype=np.int32), len(entries)))
    leader, signs = first[orbits], np.sign(entries)
    return (leader + 1) * signs * np.take_along_axis(signs, leader, axis=1)


def _among_orbits(among_strings: SparseEntries, tie: np.ndarray, leading: np.ndarray) -> SparseEntries:
    """A matrix among the strings of a pattern, for coefficients that are tied to those of the `leading` strings."""
    number = np.zeros(len(tie) + 1, np.int64)
    number[leading + 1] = np.arange(len(leading))
    row, column, value = among_strings
    orbit, signs = number[np.abs(tie)], np.sign(tie)
    return SparseEntries(orbit[row], orbit[column], value * signs[row] * signs[column])


def _starts(lengths: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Where each part begins, if parts of these lengths follow each other in the given order."""
    starts = np.empty_like(lengths)
    starts[order] = np.cumsum(lengths[order]) - lengths[order]
    return starts


def _assembled(found: list[_Blocks], count: int) -> Reduction:
    """One reduction from all blocks. The variables follow the order of the orbits, which keeps related ones close."""
    order = np.argsort(np.concatenate([each.orbits.min(axis=1) for each in found]))
    copies = [len(each.orbits) for each in found]
    variables = np.repeat([len(each.solution.lengths) for each in found], copies)
    entries = np.repeat([len(each.solution.values) for each in found], copies)
    first_variable, first_entry = _starts(variables, order), _starts(entries, order)
    index_type = np.int32 if entries.sum() < 1 << 31 else np.int64

    independent = np.sort(np.concatenate([each.orbits[:, each.solution.rows].ravel() for each in found]))
    number = np.zeros(count, index_type)
    number[independent] = np.arange(len(independent))
    column, scale = np.zeros(count, np.int64), np.zeros(count)
    pointers = np.zeros(variables.sum() + 1, index_type)
    indices, values = np.empty(entries.sum(), index_type), np.empty(entries.sum())
    for (orbits, signs, solution), (first, last) in zip(found, pairwise(np.cumsum([0, *copies])), strict=True):
        if not len(solution.rows):
            continue
        variable, entry = first_variable[first:last, None], first_entry[first:last, None]
        column[orbits] = np.where(solution.scale != 0, variable + solution.column, 0)
        scale[orbits] = signs * solution.scale
        pointers[variable + np.arange(1, len(solution.lengths) + 1)] = entry + np.cumsum(solution.lengths)
        places, rows = entry + np.arange(len(solution.values)), solution.rows[solution.indices]
        indices[places] = number[orbits][:, rows]
        values[places] = signs[:, rows] * solution.values
    expansion = sparse.csr_array((values, indices, pointers), shape=(variables.sum(), len(independent)))
    return Reduction(independent.astype(np.int64), expansion, column, scale)


def reduction(model: Model, terms: Terms, parallel_map: ParallelMap = map) -> Reduction:
    """Solve the relations, choosing as independent those orbits whose equations are short."""
    if not (model.spin_symmetric or model.pseudo_spin):
        return no_reduction(terms.count)
    largest_first = sorted(_families(model, terms), key=lambda family: -len(family.kinds))
    solved = parallel_map(_Solver(model, terms).blocks, largest_first)
    return _assembled([blocks for some in solved for blocks in some], terms.count)
