"""An operator as a sparse matrix, in a sector of particle number and S^z."""

import math
from itertools import combinations

import numpy as np
from scipy import sparse

from cutflow.algebra import local
from cutflow.effective.hamiltonian import Block
from cutflow.errors import InputError, real, whole
from cutflow.export.blocks import substituted
from cutflow.export.placing import Operator
from cutflow.export.sectors import STATES

MAX_SITES = 31
MAX_STATES = 20_000_000
_ENTRIES_AT_ONCE = 20_000_000


def fillings(operator: Operator, particles: int | None, sz: float | None) -> list[tuple[int, int]]:
    """The numbers (N↑, N↓) that a choice of sector allows. None leaves a quantum number free."""
    sites, states = operator.sites, STATES[operator.sector]
    least, most = sites * (0 not in states), sites * (1 + (3 in states))
    if particles is not None:
        least = most = whole(f"the particle number in the sector '{operator.sector}'", particles, least, most)
    twice = None if sz is None else 2 * real("sz", sz)
    found = [
        (up, total - up)
        for total in range(least, most + 1)
        for up in range(max(0, total - sites), min(total, sites) + 1)
        if twice in (None, 2 * up - total)
    ]
    if not found:
        raise InputError(f"there is no state with S^z = {sz:g} for this number of particles on {sites} sites")
    return found


def _subsets(count: int, chosen: int) -> np.ndarray:
    return np.array(list(combinations(range(count), chosen)), np.int64).reshape(math.comb(count, chosen), chosen)


def basis(operator: Operator, particles: int | None, sz: float | None) -> np.ndarray:
    """The states in rising order. Each is a number in base 4, with the local state of site 0 as first digit."""
    sites, doublons, wanted = operator.sites, operator.sector == "full", fillings(operator, particles, sz)
    count = sum(math.comb(sites, up) * math.comb(sites - up * (not doublons), dn) for up, dn in wanted)
    if sites > MAX_SITES or count > MAX_STATES:
        raise InputError(
            f"the matrix would have {count:.3g} states on {sites} sites; the limits are {MAX_STATES:,} and {MAX_SITES}"
        )
    place, states = 4 ** np.arange(sites)[::-1], []
    for up, dn in wanted:
        ups = place[_subsets(sites, up)].sum(axis=1)
        if doublons:
            downs = place[_subsets(sites, dn)].sum(axis=1)
        else:
            free = place[np.nonzero(ups[:, None] & place == 0)[1].reshape(len(ups), sites - up)]
            downs = free[:, _subsets(sites - up, dn)].sum(axis=2)
        states.append((ups[:, None] + 2 * downs).ravel())
    return np.sort(np.concatenate(states))


def local_states(states: np.ndarray, sites: int) -> np.ndarray:
    """The digits of the states, one state a row."""
    return np.stack([(states >> 2 * (sites - 1 - site) & 3).astype(np.uint8) for site in range(sites)], axis=1)


def _entries(block: Block, operator: Operator, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Image, column and value of each matrix element of a block."""
    allowed = np.isin(np.arange(4), STATES[operator.sector])
    _, units, values = substituted(block, (local.matrices() * np.outer(allowed, allowed)).reshape(local.COUNT, -1))
    after, before = units.astype(np.int64) >> 2, units.astype(np.int64) & 3
    shifts = 2 * (operator.sites - 1 - np.array(block.sites))
    # An odd operator counts the electrons on all earlier sites, which are the higher bits.
    odd = np.bitwise_count(after ^ before) & 1
    strings = np.bitwise_xor.reduce(odd * ((1 << 2 * operator.sites) - (4 << shifts)), axis=1)
    needs, changes = (before << shifts).sum(axis=1), ((after ^ before) << shifts).sum(axis=1)
    order, has = np.argsort(needs), states & int((3 << shifts).sum())
    first, last = np.searchsorted(needs[order], has), np.searchsorted(needs[order], has, side="right")
    column = np.repeat(np.arange(len(states)), last - first)
    term = order[np.arange(len(column)) + np.repeat(last - np.cumsum(last - first), last - first)]
    signs = 1.0 - 2.0 * (np.bitwise_count(states[column] & strings[term]) & 1)
    return states[column] ^ changes[term], column, values[term] * signs


def to_sparse(operator: Operator, particles: int | None, sz: float | None) -> sparse.csr_array:
    states = basis(operator, particles, sz)
    total = sparse.eye_array(len(states), format="csr") * operator.constant
    pending, size = [], 0
    for count, block in enumerate(operator.blocks, 1):
        images, column, values = _entries(block, operator, states)
        row = np.searchsorted(states, images) % len(states)
        inside = states[row] == images
        pending.append((values[inside], row[inside], column[inside]))
        size += len(row)
        if size > _ENTRIES_AT_ONCE or count == len(operator.blocks):
            values, row, column = map(np.concatenate, zip(*pending, strict=True))
            total, pending, size = total + sparse.csr_array((values, (row, column)), shape=total.shape), [], 0
    return total
