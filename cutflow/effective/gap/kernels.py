"""Compiled parts of the gap: applying [H, ·] to basis elements, and multiplying by the resulting matrix.

A string is known by the sum of one random 64-bit number for each of its (site, operator). Two of them collide
with a chance of 2⁻⁶⁴, which comes to about 10⁻⁵ for a single wrong entry in the whole of the largest build.
"""

from typing import Any, NamedTuple

import numpy as np

from cutflow.compiled.jit import inner, kernel
from cutflow.compiled.lanes import load, multiply_add, splat, store

LANES = 8


class KeyTable(NamedTuple):
    """An open hash table from key to number; the number −1 marks a free slot."""

    key: np.ndarray
    number: np.ndarray


class BasisTables(NamedTuple):
    """The basis. Sites are integers that add under translation, and `random[site, op]` gives their keys.

    `supports` holds the keys, by `random[site, 0]`, of all subsets of the elements' sites.
    """

    sites: np.ndarray
    ops: np.ndarray
    random: np.ndarray
    cell_sites: int
    elements: KeyTable
    supports: KeyTable


class ActingTerms(NamedTuple):
    """The terms of H that act on one doublon, in groups with the same sites.

    Group g has its anchor, one of `sites[g]`, in the centre cell. If `spin[g]`, it holds pure spin terms and
    the anchor goes on each site of an element in turn; otherwise it goes on the doublon, which moves by
    `shift[g]`. Its terms are those from `start[g]` to `stop[g]`. Groups are sorted by `hop`, which numbers the
    doublon's moves. `coefficients` has a row for each orbit and a column for each Hamiltonian.
    `product[side, a, o]` and `weight[side, a, o]` list the parts of a·o (side 0) and of o·a (side 1).
    """

    sites: np.ndarray
    size: np.ndarray
    anchor: np.ndarray
    spin: np.ndarray
    shift: np.ndarray
    hop: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    ops: np.ndarray
    orbit: np.ndarray
    sign: np.ndarray
    coefficients: np.ndarray
    product: np.ndarray
    weight: np.ndarray


class MatrixRows(NamedTuple):
    """Rows of the matrix, in runs that share row and hop. `values` has a column for each Hamiltonian."""

    run_row: np.ndarray
    run_hop: np.ndarray
    run_end: np.ndarray
    column: np.ndarray
    values: np.ndarray


class RowScratch(NamedTuple):
    """Scratch: the element's operator on each site, each column's entry, and a term's partial products."""

    op_at: np.ndarray
    entry_of: np.ndarray
    key: np.ndarray
    weight: np.ndarray


@inner
def _slot(table: KeyTable, key: int) -> int:
    """The slot that holds the key, or else the free one where it belongs. The table's size is a power of two."""
    mask = len(table.key) - 1
    slot = key & mask
    while table.number[slot] >= 0 and table.key[slot] != key:
        slot = (slot + 1) & mask
    return slot


@kernel
def fill_keys(table: KeyTable, keys: np.ndarray) -> None:
    """Enter each key in an empty table, with its index as its number."""
    for index, key in enumerate(keys):
        slot = _slot(table, key)
        table.key[slot], table.number[slot] = key, index


@inner
def _untouched(
    space: BasisTables, action: ActingTerms, work: RowScratch, element: int, group: int, offset: int
) -> tuple[bool, int]:
    """Whether a placed group can lead to a basis element, and the key of the operators that it leaves alone.

    The sites that only one of element and group covers keep an operator, so they must lie in some support.
    """
    shift, key, support = action.shift[group], 0, 0
    for entry in range(space.ops.shape[1]):
        op = space.ops[element, entry]
        if op:
            key += space.random[space.sites[element, entry] - shift, op]
            support += space.random[space.sites[element, entry] - shift, 0]
    for entry in range(action.size[group]):
        site = action.sites[group, entry] + offset
        op = work.op_at[site]
        if op:
            if action.spin[group] and site < action.anchor[group] + offset:
                return False, 0  # This placement is met when the anchor lies on that earlier site.
            key -= space.random[site - shift, op]
            support -= space.random[site - shift, 0]
        else:
            support += space.random[site - shift, 0]
    return space.supports.number[_slot(space.supports, support)] >= 0, key


@inner
def _multiply(
    space: BasisTables, action: ActingTerms, work: RowScratch, group: int, offset: int, term: int, side: int
) -> int:
    """Expand a term times the element on the term's sites, and return the number of parts.

    The parts' keys and weights go to `work`. Side 0 has the term on the left; side 1 has it on the right, with the
    minus sign of the commutator. A product on one site has two parts at most, so each site may double their number.
    """
    parts = 1
    work.key[0], work.weight[0] = 0, action.sign[term] * (1 - 2 * side)
    for entry in range(action.size[group]):
        site = action.sites[group, entry] + offset
        a, o, moved = action.ops[term, entry], work.op_at[site], site - action.shift[group]
        if action.weight[side, a, o, 0] == 0:
            return 0
        ways = 1 + (action.weight[side, a, o, 1] != 0)
        for way in range(ways - 1, -1, -1):
            op = action.product[side, a, o, way]
            key = space.random[moved, op] if op else 0
            for part in range(parts):
                work.key[way * parts + part] = work.key[part] + key
                work.weight[way * parts + part] = work.weight[part] * action.weight[side, a, o, way]
        parts *= ways
    return parts


@inner
def _apply(
    space: BasisTables,
    action: ActingTerms,
    work: RowScratch,
    out: MatrixRows,
    place: tuple[int, int, int],
    span: tuple[int, int],
) -> int:
    """Add what a placed group makes of an element to the run of entries `span`; returns the run's new end."""
    (element, group, offset), (first, end) = place, span
    possible, rest = _untouched(space, action, work, element, group, offset)
    for term in range(action.start[group], action.stop[group] if possible else 0):
        for side in range(1 + action.spin[group]):
            for part in range(_multiply(space, action, work, group, offset, term, side)):
                column = space.elements.number[_slot(space.elements, rest + work.key[part])]
                if column < 0 or end == len(out.column):
                    continue
                entry = work.entry_of[column]
                if not (first <= entry < end and out.column[entry] == column):
                    entry, end = end, end + 1
                    work.entry_of[column], out.column[entry] = entry, column
                for point in range(out.values.shape[1]):
                    out.values[entry, point] += work.weight[part] * action.coefficients[action.orbit[term], point]
    return end


@kernel
def build_rows(
    space: BasisTables, action: ActingTerms, work: RowScratch, rows: np.ndarray, out: MatrixRows
) -> tuple[int, int]:
    """Fill `out` with [H, element] for each element in `rows`, and return the numbers of runs and of entries.

    If the entries fill `out`, it was too small, and the caller must try again with a larger one.
    """
    zero: Any = np.int64(0)  # With a plain 0, numba would compile `_apply` three times.
    runs = first = end = zero
    for done, element in enumerate(rows):
        used = 0
        for op in space.ops[element]:
            used += op != 0
        for entry in range(used):
            work.op_at[space.sites[element, entry]] = space.ops[element, entry]
        for group in range(len(action.hop)):
            for entry in range(used if action.spin[group] else 1):
                offset = space.sites[element, entry] - action.anchor[group]
                if offset % space.cell_sites == 0:
                    end = _apply(space, action, work, out, (element, group, offset), (first, end))
            if end > first and (group + 1 == len(action.hop) or action.hop[group + 1] != action.hop[group]):
                out.run_row[runs], out.run_hop[runs], out.run_end[runs] = done, action.hop[group], end
                runs, first = runs + 1, end
        for entry in range(used):
            work.op_at[space.sites[element, entry]] = 0
    return runs, end


@kernel
def multiply(rows: MatrixRows, cosine: np.ndarray, sine: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out[0] += Σ cosine[hop] M_hop x and out[1] += Σ sine[hop] M_hop x, with one symmetry image per lane."""
    entry, real, imaginary = np.uint64(0), out[0], out[1]
    for run in range(len(rows.run_end)):
        total, row, hop = splat(0.0, LANES), rows.run_row[run], rows.run_hop[run]
        while entry < rows.run_end[run]:
            total = multiply_add(splat(rows.values[entry], LANES), load(x, rows.column[entry], LANES), total)
            entry += np.uint64(1)
        store(real, row, multiply_add(total, load(cosine, hop, LANES), load(real, row, LANES)))
        store(imaginary, row, multiply_add(total, load(sine, hop, LANES), load(imaginary, row, LANES)))


@kernel
def gather(vector: np.ndarray, images: np.ndarray, lanes: np.ndarray) -> None:
    """Set lanes[element, lane] = vector[images[element, lane]]: each lane gets one symmetry image of the vector."""
    for element in range(len(images)):
        for lane in range(LANES):
            lanes[element, lane] = vector[images[element, lane]]


@kernel
def scatter(lanes: np.ndarray, images: np.ndarray, vectors: np.ndarray) -> None:
    """The inverse of `gather`, for several vectors: vectors[part, images[row, lane]] = lanes[part, row, lane]."""
    for part in range(len(vectors)):
        for row in range(len(images)):
            for lane in range(LANES):
                vectors[part, images[row, lane]] = lanes[part, row, lane]
