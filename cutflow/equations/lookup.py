"""Finding the orbit of an operator string, inside a kernel."""

from typing import NamedTuple

import numpy as np

from cutflow.algebra import actions, codes
from cutflow.algebra.codes import IMAGINARY
from cutflow.algebra.terms import Terms
from cutflow.compiled.jit import inner

_MIX = 0x1E3779B97F4A7C15
_RECENT_BITS = 15

moved, _lowest_preimage = inner(actions.moved), inner(actions.lowest_preimage)


class SearchTable(NamedTuple):
    """The stored strings of some `Terms` and their `Images`. `entry` is sign × (orbit + 1) for each stored string."""

    start: np.ndarray
    code: np.ndarray
    entry: np.ndarray
    source: np.ndarray
    action_start: np.ndarray
    action: np.ndarray


class RankTable(NamedTuple):
    """sign × (orbit + 1), or 0, for every string that a shape could hold: `entry[base[shape] + rank]`.

    The rank is that of `codes.Ranking`, whose two tables for the shape begin in `halves` at `high_start[shape]` and
    `low_start[shape]`. This is much faster than a search, but takes too much memory unless terms fill their shapes.
    """

    entry: np.ndarray
    base: np.ndarray
    halves: np.ndarray
    high_start: np.ndarray
    low_start: np.ndarray
    low_bits: np.ndarray


class Lookup(NamedTuple):
    """A factor of orbit o stands for `scale[o]` × the variable `column[o]`.

    The orbit is found in `ranked`, or if that is empty in `searched`. `parts` is 2 for complex terms, and else 1.
    """

    searched: SearchTable
    ranked: RankTable
    parts: int
    column: np.ndarray
    scale: np.ndarray


def search_table(terms: Terms) -> SearchTable:
    start, code, orbit, sign = terms.stored
    return SearchTable(start, code, sign * (orbit + np.int32(1)), *terms.images)


def _rank_table(terms: Terms, conserves_sz: bool) -> RankTable:
    sites = np.array([len(shape) for shape in terms.shapes])
    rankings = [codes.ranking(n, conserves_sz) for n in range(sites.max() + 1)]
    base = np.cumsum([0, *(len(rankings[n].codes) for n in sites)])
    entry = np.zeros(base[-1], np.int32)
    for shape, code, orbit, sign in terms.by_shape():
        entry[base[terms.shape_index[shape]] + rankings[len(shape)].rank(code)] = sign * (orbit + 1)
    halves = [half for ranking in rankings for half in (ranking.high, ranking.low)]
    start = np.cumsum([0, *map(len, halves)])
    low_bits = np.array([ranking.low_bits for ranking in rankings])[sites]
    return RankTable(
        entry, base, np.concatenate(halves).astype(np.int32), start[2 * sites], start[2 * sites + 1], low_bits
    )


def make_lookup(terms: Terms, *, filled: bool, conserves_sz: bool) -> Lookup:
    """The look-up in which every orbit is its own variable. `filled` terms hold most strings of their shapes."""
    narrow, wide = np.zeros(0, np.int32), np.zeros(0, np.int64)
    ranked = RankTable(narrow, wide, narrow, wide, wide, wide)
    if filled and terms.is_complex:  # Here the search is the inner loop, and a full list spares it the symmetries.
        terms = Terms.from_list(terms.shapes, terms.listed)
    elif filled:
        ranked = _rank_table(terms, conserves_sz)
    return Lookup(
        search_table(terms), ranked, 2 if terms.is_complex else 1, np.arange(terms.count), np.ones(terms.count)
    )


def no_recent_searches() -> np.ndarray:
    """An empty hash table of the results of `search`, for one thread: rows of (shape and code, entry)."""
    return np.full((1 << _RECENT_BITS, 2), -1)


@inner
def hashed(key: int, bits: int) -> int:
    """A slot for a key in a table of 2^bits."""
    return (key * _MIX) >> (64 - bits) & ((1 << bits) - 1)


@inner
def search(table: SearchTable, shape: int, code: int) -> int:
    """sign × (orbit + 1) of the string `code` on a shape; 0 if it is no term."""
    first, last = table.action_start[shape], table.action_start[shape + 1]
    lowest, action, sites = _lowest_preimage(table.action, first, last, code)
    at = table.start[table.source[shape]]
    candidates = table.start[table.source[shape] + 1] - at
    while candidates > 1:
        half = candidates >> 1
        at += half if table.code[at + half] <= lowest else 0
        candidates -= half
    if candidates == 0 or table.code[at] != lowest:
        return 0
    return table.entry[at] * moved(action, lowest, sites)[1]


@inner
def _of_entry(lookup: Lookup, entry: int) -> tuple[int, float]:
    orbit = max(abs(entry) - 1, 0)
    return lookup.column[orbit], np.sign(entry) * lookup.scale[orbit]


@inner
def variable(lookup: Lookup, recent: np.ndarray, shape: int, code: int) -> tuple[int, float]:
    """The variable that a string's coefficient is a multiple of, and that multiple, which is 0 if it is no term.

    `recent` is from `no_recent_searches`. Neighbouring rows share most of their factors, so it spares most searches.
    """
    table = lookup.ranked
    if len(table.entry):
        bits = table.low_bits[shape]
        high = table.halves[table.high_start[shape] + (code >> bits)]
        low = table.halves[table.low_start[shape] + (code & ((1 << bits) - 1))]
        return _of_entry(lookup, table.entry[table.base[shape] + high + low])
    key = shape * (2 * IMAGINARY) + code
    slot = hashed(key, _RECENT_BITS)
    if recent[slot, 0] != key:
        recent[slot, 0], recent[slot, 1] = key, search(lookup.searched, shape, code)
    return _of_entry(lookup, recent[slot, 1])
