"""Finding the orbit of an operator string, inside a kernel.

The answer is an *entry*: sign × (orbit + 1), or 0 if the string is no term.
"""

from typing import NamedTuple

import numpy as np

from cutflow.algebra import actions, codes
from cutflow.algebra.terms import Terms
from cutflow.compiled.jit import inner

moved, _lowest_preimage = inner(actions.moved), inner(actions.lowest_preimage)

#: The columns of `Lookup.by_shape` for a search: where the shape's actions, and its source's strings, begin and end.
_FIRST_ACTION, _LAST_ACTION, _FIRST_STRING, _LAST_STRING = range(4)
#: Its columns with ranks: where the shape's entries and its two tables of ranks begin, and the bits of the low half.
_FIRST_ENTRY, _HIGH_RANKS, _LOW_RANKS, _LOW_BITS = range(4)


class Lookup(NamedTuple):
    """The entries of some `Terms`, in one of two forms.

    For a search there is an entry for each stored `code`, and `action` is that of the terms' `Images`. If instead there
    are `ranks`, which hold the tables of `codes.Ranking`, each shape has an entry for every string that it could hold.
    That is much faster, but takes too much memory unless the terms fill their shapes.
    """

    by_shape: np.ndarray
    entry: np.ndarray
    code: np.ndarray
    action: np.ndarray
    ranks: np.ndarray


def searched_lookup(terms: Terms) -> Lookup:
    (start, code, orbit, sign), (source, action_start, action) = terms.stored, terms.images
    by_shape = np.stack([action_start[:-1], action_start[1:], start[source], start[source + 1]], axis=1)
    return Lookup(by_shape, sign * (orbit + np.int32(1)), code, action, np.zeros(0, np.int32))


def filled_lookup(terms: Terms, conserves_sz: bool) -> Lookup:
    """The fastest look-up for terms that hold most strings of their shapes."""
    if terms.is_complex:  # Ranks know no factor i, but a full list at least spares the search the symmetries.
        return searched_lookup(Terms.from_list(terms.shapes, terms.listed))
    sites = np.array([len(shape) for shape in terms.shapes])
    rankings = [codes.ranking(n, conserves_sz) for n in range(sites.max() + 1)]
    first_entry = np.cumsum([0, *(len(rankings[n].codes) for n in sites)])
    entry = np.zeros(first_entry[-1], np.int32)
    for shape, code, orbit, sign in terms.by_shape():
        entry[first_entry[terms.shape_index[shape]] + rankings[len(shape)].rank(code)] = sign * (orbit + 1)
    halves = [half for ranking in rankings for half in (ranking.high, ranking.low)]
    half_start = np.cumsum([0, *map(len, halves)])
    low_bits = np.array([ranking.low_bits for ranking in rankings])[sites]
    by_shape = np.stack([first_entry[:-1], half_start[2 * sites], half_start[2 * sites + 1], low_bits], axis=1)
    unused = np.zeros(0, np.int64)
    return Lookup(by_shape, entry, unused, unused, np.concatenate(halves).astype(np.int32))


@inner
def search(lookup: Lookup, shape: int, code: int) -> int:
    """The entry of a string on a shape: its lowest symmetry image is sought among the stored strings by bisection."""
    by_shape = lookup.by_shape
    lowest, action, sites = _lowest_preimage(
        lookup.action, by_shape[shape, _FIRST_ACTION], by_shape[shape, _LAST_ACTION], code
    )
    at = by_shape[shape, _FIRST_STRING]
    candidates = by_shape[shape, _LAST_STRING] - at
    while candidates > 1:
        half = candidates >> 1
        at += half if lookup.code[at + half] <= lowest else 0
        candidates -= half
    if candidates == 0 or lookup.code[at] != lowest:
        return 0
    return lookup.entry[at] * moved(action, lowest, sites)[1]


@inner
def by_rank(lookup: Lookup, shape: int, code: int) -> int:
    """The entry of a string on a shape, in a look-up with ranks."""
    by_shape, bits = lookup.by_shape, lookup.by_shape[shape, _LOW_BITS]
    high = lookup.ranks[by_shape[shape, _HIGH_RANKS] + (code >> bits)]
    low = lookup.ranks[by_shape[shape, _LOW_RANKS] + (code & ((1 << bits) - 1))]
    return lookup.entry[by_shape[shape, _FIRST_ENTRY] + high + low]
