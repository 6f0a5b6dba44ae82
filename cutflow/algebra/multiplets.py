"""The five multiplets of local operators, and what a product on one site can hold.

Spin and pseudo-spin rotations keep each multiplet, so a truncation that is stated in multiplets keeps both.
"""

from functools import cache
from itertools import product

import numpy as np

from cutflow.algebra import codes, local

#: The identity; the spin; the charge n with the operators of a pair; the count D of holes and doublons; and the
#: fermionic operators that make a hole or doublon, and that remove one.
NONE, SPIN, PSEUDO_SPIN, COUNT, RAISE, LOWER = range(6)
#: Bits that hold a multiplet's number.
BITS = 3
MASK = (1 << BITS) - 1
MEMBERS = (
    (local.ONE,),
    (local.SZ, local.SPLUS, local.SMINUS),
    (local.N, local.PAIR_PLUS, local.PAIR_MINUS),
    (local.D,),
    (local.A_UP, local.A_DN, local.BDAG_UP, local.BDAG_DN),
    (local.ADAG_UP, local.ADAG_DN, local.B_UP, local.B_DN),
)
#: The multiplet of each local operator.
OF = np.array([next(kind for kind, ops in enumerate(MEMBERS) if op in ops) for op in range(local.COUNT)])
#: Whether the operators of a multiplet leave a hole or doublon on their site, and whether they need one.
MADE, NEEDED = np.array([0, 0, 1, 1, 1, 0]), np.array([0, 0, 1, 1, 0, 1])

#: Flags of `outcomes`: the result occurs in ab; in ba; with the same sign in both; with opposite signs.
IN_AB, IN_BA, COMMUTES, ANTICOMMUTES = 1, 2, 4, 8


@cache
def outcomes(doping: float) -> np.ndarray:
    """Flags [a, b, c] that say how the products of the multiplets a and b on one site hold the multiplet c.

    The signs are those of the graded product, in which two odd operators that anticommute count as commuting.
    """
    table, flags = local.structure(doping), np.zeros((len(MEMBERS),) * 3, np.int64)
    for a, b, c in product(range(len(MEMBERS)), repeat=3):
        ab = table[np.ix_(MEMBERS[a], MEMBERS[b], MEMBERS[c])]
        ba = table[np.ix_(MEMBERS[b], MEMBERS[a], MEMBERS[c])].transpose(1, 0, 2)
        if a >= RAISE and b >= RAISE:
            ba = -ba
        if ab.any() or ba.any():
            holds = {
                IN_AB: ab.any(),
                IN_BA: ba.any(),
                COMMUTES: np.abs(ab - ba).max() < 1e-13,
                ANTICOMMUTES: np.abs(ab + ba).max() < 1e-13,
            }
            flags[a, b, c] = sum(flag for flag in holds if holds[flag])
    return flags


@cache
def _all_strings(kinds: tuple[int, ...], conserves_sz: bool) -> tuple[np.ndarray, np.ndarray]:
    """The codes of all strings with these multiplets, and their conserved charges."""
    code, charge = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for kind in reversed(kinds):
        members = np.array(MEMBERS[kind])
        code = ((code << codes.BITS)[:, None] | members).ravel()
        charge = (charge[:, None] + codes.conserved_charge(conserves_sz)[members]).ravel()
    return code, charge


def strings(kinds: tuple[int, ...], charge: int = 0, conserves_sz: bool = True) -> np.ndarray:
    """The codes of the strings with these multiplets whose `codes.conserved_charge` adds up to `charge`."""
    half = len(kinds) // 2  # The strings of each half are listed, and those whose charges fit are joined.
    low, low_charge = _all_strings(kinds[:half], conserves_sz)
    high, high_charge = _all_strings(kinds[half:], conserves_sz)
    in_high, in_low = np.nonzero((charge - high_charge)[:, None] == low_charge)
    return high[in_high] << (codes.BITS * half) | low[in_low]
