"""A NetKet operator's terms sorted by their *move*: the set of modes whose occupation they change.

A state x is a string of bits, one for each mode of NetKet's Hilbert space: its local index, 0 or 1. Mode m is bit
m % 32 of word m // 32. Every term is brought to the form

    ⟨x| term |x ^ flipped⟩ = value × (−1)^(number of bits in x & signs)   if x & read == wanted,  and 0 otherwise.

Terms with the same `flipped` lead to the same state, so they add up to one connection.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

WORD_BITS = 32
#: The terms of a move are stored in groups of this many, which are added up in one step.
_GROUP = 4
#: A sum below this fraction of its matrix's largest entry has cancelled.
_CANCELLED = 1e-15


class BitTerms(NamedTuple):
    """`masks[term]` holds the words of `flipped`, `read`, `wanted` and `signs`, in this order."""

    masks: np.ndarray
    values: np.ndarray


class Moves(NamedTuple):
    """All terms, in groups that are filled up with zeros. Move 0 changes nothing."""

    #: [move, mode]: 1 where the move changes the mode.
    flipped: Any
    #: The move of each group, rising.
    move: Any
    #: [place in the group, word, group].
    read: Any
    wanted: Any
    signs: Any
    #: [place in the group, group].
    values: Any


def _words(masks: Iterable[int], modes: int) -> np.ndarray:
    """Python's integers as rows of words."""
    count = -(-modes // WORD_BITS)
    return np.frombuffer(b"".join(mask.to_bytes(4 * count, "little") for mask in masks), "<u4").reshape(-1, count)


def fermion_terms(products: Sequence[Sequence[tuple[int, int]]], weights: Sequence[Any], modes: int) -> BitTerms:
    """From products of (mode, 1 for c† or 0 for c), in which an operator passes the electrons of all lower modes."""
    masks: list[int] = []
    values = []
    for factors, value in zip(products, weights, strict=True):
        flipped = read = wanted = signs = 0
        for mode, creates in factors:  # The factors act on ⟨x| from left to right, so c† needs an electron there.
            bit = 1 << int(mode)
            needed = bit if bool(creates) != bool(flipped & bit) else 0
            if read & bit and wanted & bit != needed:
                break
            if (flipped & (bit - 1)).bit_count() % 2:
                value = -value
            flipped, read, wanted, signs = flipped ^ bit, read | bit, wanted | needed, signs ^ (bit - 1)
        else:
            masks += (flipped, read, wanted, signs)
            values.append(value)
    words = _words(masks, modes)
    return BitTerms(words.reshape(-1, 4, words.shape[1]), np.array(values))


def spin_terms(matrix: Any, sites: Sequence[int], modes: int) -> BitTerms:
    """From a matrix on a few spins, the first of which is the highest digit of its rows and columns."""
    listed, size = sparse.coo_array(matrix), 1 << len(sites)
    flips, which = np.unique(listed.row ^ listed.col, return_inverse=True)
    table = np.zeros((len(flips), size), np.result_type(listed.dtype, float))
    np.add.at(table, (which, listed.row), listed.data)
    largest = np.abs(table).max(initial=0.0)
    # On a spin that stays, |0⟩⟨0| and |1⟩⟨1| become 1 and σᶻ, of which far fewer products occur.
    for digit in range(len(sites)):
        stays, by_digit = flips >> digit & 1 == 0, table.reshape(len(flips), size >> digit + 1, 2, 1 << digit)
        zero, one = by_digit[stays, :, 0], by_digit[stays, :, 1]
        by_digit[stays, :, 0], by_digit[stays, :, 1] = (zero + one) / 2, (zero - one) / 2
    move, digits = np.nonzero(np.abs(table) > _CANCELLED * largest)
    flipped = flips[move]
    own_bits = _words((1 << int(site) for site in reversed(sites)), modes)
    spread = (np.arange(size)[:, None] >> np.arange(len(sites)) & 1).astype(np.uint32) @ own_bits
    return BitTerms(spread[np.stack([flipped, flipped, digits & flipped, digits & ~flipped], 1)], table[move, digits])


def by_move(parts: Iterable[BitTerms], constant: Any, modes: int, dtype: Any) -> Moves:
    """The moves of constant + Σ parts."""
    parts = [BitTerms(_words([0] * 4, modes)[None], np.array([constant])), *parts]
    masks, values = np.concatenate([each.masks for each in parts]), np.concatenate([each.values for each in parts])
    order = np.lexsort(masks[:, 0].T)
    masks, values = masks[order], values[order]
    begins = np.append(True, (masks[1:, 0] != masks[:-1, 0]).any(axis=1))
    move = np.cumsum(begins) - 1
    place = (np.arange(len(move)) - np.flatnonzero(begins)[move]) % _GROUP
    group = np.cumsum(place == 0) - 1
    grouped_masks = np.zeros((4, _GROUP, masks.shape[2], group[-1] + 1), np.uint32)
    grouped_masks[:, place, :, group] = masks
    grouped_values = np.zeros((_GROUP, group[-1] + 1), dtype)
    grouped_values[place, group] = values
    flipped = np.unpackbits(masks[begins, 0].astype("<u4").view(np.uint8), axis=1, count=modes, bitorder="little")
    _, read, wanted, signs = grouped_masks
    return Moves(flipped, move[place == 0].astype(np.int32), read, wanted, signs, grouped_values)
