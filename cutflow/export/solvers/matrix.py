"""An operator as a sparse matrix, from the states of one filling to those that it leads to.

The entries are counted first and then written in place, so little is held besides the matrix itself.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutflow.algebra import codes, local
from cutflow.algebra.blocks import Block, folded, substituted
from cutflow.export.machine import Machine
from cutflow.export.placing import Operator
from cutflow.export.sectors import STATES
from cutflow.export.solvers.fock_basis import Basis, Filling

_SAMPLE_ROWS = 1000
#: A piece of work has about this many look-ups, and at most this many rows. Interrupts are answered between pieces.
_PIECE, _MOST_ROWS = 2_000_000, 1 << 13
#: Every block costs each row a look-up, so small ones join those that have up to about a thousand local states.
_FOLDED_SITES = {"spin": 10, "t-J": 6, "full": 5}
_ADVICE = "fix S^z and the particle number, set a cutoff, take a smaller lattice, or use QuSpin with symmetries"


class ElementTables(NamedTuple):
    """The matrix elements of each block of an operator, sorted by the local states that they lead to.

    A *change* is the exclusive or of the local states before and after, on every site of the lattice.
    """

    #: [block, n]: the block's n-th site.
    sites: np.ndarray
    #: For each block: its number of sites, the start and the stop of its elements, and its start in `change_numbers`.
    blocks: np.ndarray
    #: For each element the local states afterwards, with the block's n-th site in bits 2n and 2n + 1.
    keys: np.ndarray
    #: For each element, which of its block's changes it makes; and its value.
    local_change: np.ndarray
    values: np.ndarray
    #: For each change of each block, its row of `changes`, in which equal changes of all blocks come once.
    change_numbers: np.ndarray
    changes: np.ndarray


def elements(block: Block, sector: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The block as Σ value × Π |after⟩⟨before|: `after` and `before` with one row per product, and the values."""
    allowed = np.isin(np.arange(4), STATES[sector])
    _, units, values = substituted(block, (local.matrices() * np.outer(allowed, allowed)).reshape(local.COUNT, -1))
    return units >> 2, units & 3, values


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of an array of bytes, and which of them each row is."""
    padded = np.zeros((len(rows), rows.shape[1] + 1), np.uint8)  # The constant's rows would have no byte at all.
    padded[:, 1:] = rows
    _, first, which = np.unique(padded.view(f"V{padded.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return np.ascontiguousarray(rows[first]), which


def _element_tables(operator: Operator) -> ElementTables:
    blocks = [Block((), np.zeros((1, 0), np.uint8), np.array([operator.constant]))]
    blocks += folded(operator.blocks, _FOLDED_SITES[operator.sector])
    sites, spans = np.zeros((len(blocks), codes.MAX_SITES), np.int64), np.zeros((len(blocks), 4), np.int64)
    keys, local_change, values, changes = [], [], [], []
    tables: dict[tuple[int, int], tuple[int, int, np.ndarray]] = {}
    entries = change_count = 0
    for number, block in enumerate(blocks):
        size, arrays = len(block.sites), (id(block.ops), id(block.values))
        if arrays not in tables:  # Translates share their arrays, and so their entries.
            after, before, value = elements(block, operator.sector)
            key = after @ 4 ** np.arange(size)
            order, (flips, which) = np.argsort(key, kind="stable"), _distinct_rows(after ^ before)
            keys.append(key[order])
            local_change.append(which[order])
            values.append(value[order])
            tables[arrays] = entries, entries + len(key), flips
            entries += len(key)
        first, last, flips = tables[arrays]
        changes.append(np.zeros((len(flips), operator.sites), np.uint8))
        changes[-1][:, list(block.sites)] = flips
        sites[number, :size], spans[number] = block.sites, (size, first, last, change_count)
        change_count += len(flips)
    distinct, numbers = _distinct_rows(np.concatenate(changes))
    all_values: np.ndarray = np.concatenate(values, dtype=operator.dtype)
    all_keys, all_local_changes = np.concatenate(keys), np.concatenate(local_change)
    return ElementTables(sites, spans, all_keys, all_local_changes, all_values, numbers, distinct)


def _index_type(entries: int) -> np.dtype:
    return np.dtype(np.int32 if entries < 2**31 else np.int64)


def admit(machine: Machine, basis: Basis, entries: int, dtype: np.dtype, qualifier: str) -> None:
    """Refuse a matrix that does not fit. Each state also has a count, a start, and its local states in a file."""
    index = _index_type(entries).itemsize
    needed = entries * (index + dtype.itemsize) + basis.count * (8 + index + basis.sites)
    machine.require(needed, f"the matrix of {basis.count:,} states and {qualifier} {entries:.2g} entries", _ADVICE)


class Matrix:
    """The matrix of an operator, before it is built."""

    def __init__(self, operator: Operator, filling: Filling, machine: Machine) -> None:
        self._machine, self._dtype = machine, np.dtype(operator.dtype)
        self.columns = Basis(operator.sites, operator.sector, filling)
        width = self.columns.count
        self.rows = Basis(operator.sites, operator.sector, filling.after(operator))
        self.shape = (self.rows.count, width)
        self._tables = _element_tables(operator)

    def _run(self, rows: np.ndarray, *target: np.ndarray) -> np.ndarray:
        """Count the entries of these rows; with the starts, columns and data of a `target`, write them too."""
        from cutflow.export.solvers.matrix_kernel import matrix_rows

        nowhere = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, self._dtype)
        return matrix_rows(self.rows.states(rows), self._tables, self.columns.below, *(target or nowhere))

    def check(self) -> None:
        """Refuse a matrix that will not fit, on the evidence of a sample of its rows."""
        count = self.rows.count
        sample = np.random.default_rng(0).integers(count, size=_SAMPLE_ROWS) if count > _SAMPLE_ROWS else range(count)
        admit(self._machine, self.rows, round(self._run(np.array(sample)).mean() * count), self._dtype, "about")

    def build(self) -> sparse.csr_array:
        self.check()
        count, step = self.rows.count, min(_PIECE // len(self._tables.blocks) + 1, _MOST_ROWS)
        pieces = [slice(start, min(start + step, count)) for start in range(0, count, step)]
        starts = np.zeros(count + 1, np.int64)

        def measure(piece: slice) -> None:
            starts[1:][piece] = self._run(np.r_[piece])

        def fill(piece: slice) -> None:
            self._run(np.r_[piece], pointers[piece], columns, data)

        with self._machine.threads() as parallel_map, self._machine.progress("matrix", 3 * len(pieces)) as bar:
            for _ in parallel_map(measure, pieces):
                bar.update()
            entries = int(np.cumsum(starts, out=starts)[-1])
            admit(self._machine, self.rows, entries, self._dtype, "in all")
            pointers = starts.astype(_index_type(entries))
            columns, data = np.empty(entries, pointers.dtype), np.empty(entries, self._dtype)
            for _ in parallel_map(fill, pieces):
                bar.update(2)
        matrix = sparse.csr_array((data, columns, pointers), shape=self.shape)
        matrix.sort_indices()
        return matrix
