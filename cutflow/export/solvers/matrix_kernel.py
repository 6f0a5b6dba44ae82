"""The rows of an operator's matrix, counted or written straight into their final arrays."""

from typing import Any

import numpy as np

from cutflow.compiled.jit import inner, kernel


@inner
def _first_at_least(keys: np.ndarray, low: int, high: int, key: int) -> int:
    """The first place from `low` to `high` at which the rising `keys` reach `key`; `high` if there is none."""
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _origin(state: np.ndarray, change: np.ndarray, below: np.ndarray) -> tuple[int, int]:
    """Number and fermion sign of the state that `change` turns into `state`.

    An odd operator passes the electrons of all earlier sites, which are still as they were when it acts.
    """
    number = up = dn = passed = 0
    for site in range(len(state)):
        before = state[site] ^ change[site]
        number += below[site, up, dn, before]
        is_odd = (change[site] ^ change[site] >> 1) & 1  # Just one of the two spins changes its occupation.
        passed += is_odd * (up + dn)
        up += before & 1
        dn += before >> 1
    return number, 1 - 2 * (passed & 1)


@kernel
def matrix_rows(
    states: np.ndarray, tables: Any, below: np.ndarray, starts: np.ndarray, columns: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """The number of entries in the row of each state; with `starts` for the rows, they are also written.

    `states` has one row of local states per matrix row. In a local state bit 0 is the ↑ electron and bit 1 the ↓ one.
    `tables` is a `matrix.ElementTables`, and `below` is the `Basis.below` of the columns. If `starts` is not empty,
    the entries of each row go into `columns` and `data` from its start on.

    Elements that make the same change lie in the same column, so they are added up before that column is found.
    """
    counts, sums = np.zeros(len(states), np.int64), np.zeros(len(tables.changes), data.dtype)
    last_row, touched = np.full(len(tables.changes), -1), np.empty(len(tables.changes), np.int64)
    sites, blocks, keys, values = tables.sites, tables.blocks, tables.keys, tables.values
    local_change, change_numbers, changes = tables.local_change, tables.change_numbers, tables.changes
    for row in range(len(states)):
        state, found = states[row], 0
        for block in range(len(blocks)):
            key, stop = 0, blocks[block, 2]
            for n in range(blocks[block, 0]):
                key += state[sites[block, n]] * (1 << 2 * n)
            entry = _first_at_least(keys, blocks[block, 1], stop, key)
            while entry < stop and keys[entry] == key:
                change = change_numbers[blocks[block, 3] + local_change[entry]]
                if last_row[change] != row:
                    last_row[change], touched[found], sums[change] = row, change, 0
                    found += 1
                sums[change] += values[entry]
                entry += 1
        for n in range(found):
            if sums[touched[n]] != 0:
                if len(starts):
                    place = starts[row] + counts[row]
                    columns[place], sign = _origin(state, changes[touched[n]], below)
                    data[place] = sign * sums[touched[n]]
                counts[row] += 1
    return counts
