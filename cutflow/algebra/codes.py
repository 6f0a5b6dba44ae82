"""Whole arrays of operator strings, each packed into an integer, its *code*.

A *string* is a product of one local operator for each of some sorted sites. Bits 4i to 4i + 3 of its code hold the
number of the operator on site i, which stands at place i from the left in the product. Bit 40 is a factor i.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local

BITS = 4
#: The most sites a term may act on.
MAX_SITES = 10
#: Set in the code of a string that is multiplied by i.
IMAGINARY = 1 << (BITS * MAX_SITES)

_STEP = 4 * MAX_SITES
#: The changes of n↑ and n↓ as one additive integer, which is zero only if both are.
CHARGE = local.UP_CHANGE + _STEP * local.DN_CHANGE


def conserved_charge(conserves_sz: bool) -> np.ndarray:
    """For each local operator an integer that adds up to zero over every term of the Hamiltonian.

    It is `CHARGE` if the model conserves S^z, and else the change of the number of electrons.
    """
    return CHARGE if conserves_sz else local.UP_CHANGE + local.DN_CHANGE


def pack(ops: np.ndarray) -> np.ndarray:
    """Codes of the strings in the rows of `ops`."""
    codes = np.zeros(len(ops), np.int64)
    for site in range(ops.shape[1]):
        codes |= ops[:, site].astype(np.int64) << (BITS * site)
    return codes


def unpack(codes: np.ndarray, sites: int) -> np.ndarray:
    """The strings with these codes, one per row."""
    ops = np.empty((len(codes), sites), np.uint8, order="F")
    for site in range(sites):
        ops[:, site] = (codes >> (BITS * site)) & (local.COUNT - 1)
    return ops


class Ranking(NamedTuple):
    """Numbers the strings that keep the `conserved_charge` and hold no identity, in the order of their codes."""

    low_bits: int
    high: np.ndarray
    low: np.ndarray
    codes: np.ndarray

    def rank(self, codes: np.ndarray) -> np.ndarray:
        return self.high[codes >> self.low_bits] + self.low[codes & ((1 << self.low_bits) - 1)]


def _halves(sites: int, conserves_sz: bool) -> tuple[np.ndarray, np.ndarray]:
    codes = np.arange(local.COUNT**sites)
    ops = unpack(codes, sites)
    proper = (ops != local.ONE).all(axis=1)
    return codes[proper], conserved_charge(conserves_sz)[ops[proper]].sum(axis=1)


@cache
def ranking(sites: int, conserves_sz: bool = True) -> Ranking:
    """The ranking of strings of this length, by one look-up table for each half of the string."""
    low_sites = sites // 2
    low_codes, low_charge = _halves(low_sites, conserves_sz)
    low, high = (
        np.zeros(local.COUNT**low_sites, np.int64),
        np.zeros(local.COUNT ** (sites - low_sites), np.int64),
    )
    partners = {int(charge): low_codes[low_charge == charge] for charge in np.unique(low_charge)}
    for group in partners.values():
        low[group] = np.arange(len(group))
    blocks, total = [], 0
    for code, charge in zip(*_halves(sites - low_sites, conserves_sz), strict=True):
        blocks.append(partners.get(-int(charge), low_codes[:0]) | (code << (BITS * low_sites)))
        high[code] = total
        total += len(blocks[-1])
    return Ranking(BITS * low_sites, high, low, np.concatenate(blocks))


@cache
def census(sites: int) -> Counter[tuple[int, int, int]]:
    """How many strings of this length change n↑, n↓ and D by each amount, without listing them."""
    if not sites:
        return Counter({(0, 0, 0): 1})
    counts: Counter[tuple[int, int, int]] = Counter()
    steps = np.array([local.UP_CHANGE, local.DN_CHANGE, local.D_CHANGE]).T[1:].tolist()
    for (up, dn, q), count in census(sites - 1).items():
        for more_up, more_dn, more_q in steps:
            counts[up + more_up, dn + more_dn, q + more_q] += count
    return counts


def transform(
    ops: np.ndarray,
    mapping: local.LocalMap = local.IDENTITY,
    *,
    order: Sequence[int] | None = None,
    reverse: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Images of the strings `ops` under a symmetry, and their signs.

    Every operator goes through `mapping`; the one at position i moves to position `order[i]`.
    `reverse` turns the product round first, as Hermitian conjugation does.
    """
    sites = ops.shape[1]
    order = range(sites) if order is None else order
    odd = local.ODD[ops]
    flips = np.zeros(len(ops), bool)
    for i, j in combinations(range(sites), 2):
        if (order[i] > order[j]) != reverse:
            flips ^= odd[:, i] & odd[:, j]
    images = np.empty_like(ops)
    for i in range(sites):
        images[:, order[i]] = mapping.image[ops[:, i]]
        flips ^= (mapping.sign < 0)[ops[:, i]]
    return images, np.where(flips, np.int8(-1), np.int8(1))
