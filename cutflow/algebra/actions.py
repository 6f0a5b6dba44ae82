"""What a symmetry does to the operator strings on one set of sites, packed into one integer: an *action*.

| bits | hold |
|---|---|
| 0 to 39 | for each site, four bits with the place of its image among the sorted images |
| 40 to 49 | for each site, whether a fermionic operator there changes its sign |
| 50 to 56 | the *kind*: the flags below, and in the last two bits the quarter turns of the spins |

`moved` and `lowest_preimage` use integer arithmetic only, so the kernels compile the very same functions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.codes import BITS, IMAGINARY, MAX_SITES

#: The flags of a kind. NEGATIVE multiplies the whole string by −1, and TURN is the unit of the turns.
FLIP, CONJUGATE, PARTICLE_HOLE, ADJOINT, NEGATIVE, TURN = (1 << bit for bit in range(6))
_GAUGE_SHIFT = BITS * MAX_SITES
KIND_SHIFT = _GAUGE_SHIFT + MAX_SITES
_NIBBLE = (1 << BITS) - 1


def _on_one_site(kind: int) -> tuple[np.ndarray, np.ndarray]:
    """The image of each local operator, and the power of i that multiplies it."""
    image, sign = local.IDENTITY
    for flag, step in ((ADJOINT, local.ADJOINT), (PARTICLE_HOLE, local.PARTICLE_HOLE), (FLIP, local.SPIN_FLIP)):
        if kind & flag:
            image, sign = step.image[image], sign * step.sign[image]
    # c↓ → iⁿ c↓ gives iⁿ for each ↓ electron that the operator destroys.
    return image, np.where(sign < 0, 2, 0) - kind // TURN * local.DN_CHANGE[image]


_IMAGE, _POWER_OF_I = np.array([_on_one_site(kind) for kind in range(4 * TURN)], np.int64).transpose(1, 0, 2).copy()
_PREIMAGE = np.argsort(_IMAGE, axis=1)
_DN_CHANGE = local.DN_CHANGE


def reordering(order: Sequence[int]) -> int:
    """The action that only moves the operator at place i to place `order[i]`."""
    return sum(place << (BITS * site) for site, place in enumerate((*order, *range(len(order), MAX_SITES))))


def gauge(signs: Sequence[int]) -> int:
    """The bits of an action that multiplies the fermionic operators on each site by these signs."""
    return sum(1 << (_GAUGE_SHIFT + site) for site, sign in enumerate(signs) if sign < 0)


IDENTITY = reordering(())


def moved(action: Any, code: Any, sites: int) -> tuple[Any, Any]:
    """The code and the sign of a string's image. `action` and `code` are integers, or arrays of 64-bit ones.

    A factor i goes into the code as `codes.IMAGINARY`. `sites` may exceed the length of the string.

    >>> image, sign = moved(reordering([1, 0]), local.ADAG_UP | local.A_UP << BITS, 2)  # a†(0) a(1) → a†(1) a(0)
    >>> local.NAMES[image & 15], local.NAMES[image >> BITS], int(sign)
    ('a_up', 'adag_up', -1)
    """
    kind = action >> KIND_SHIFT
    image = power_of_i = fermions = 0
    crossings = 0  # Bit p says whether an odd number of the fermions so far went to places beyond p.
    for site in range(sites):
        op, place = code >> (BITS * site) & _NIBBLE, action >> (BITS * site) & _NIBBLE
        is_fermion = op // local.A_UP
        sign_changes = is_fermion & (crossings >> place ^ action >> (_GAUGE_SHIFT + site))
        image = image | _IMAGE[kind, op] << (BITS * place)
        power_of_i = power_of_i + _POWER_OF_I[kind, op] + 2 * sign_changes
        crossings = crossings ^ ((is_fermion << place) - is_fermion)
        fermions = fermions + is_fermion
    adjoint, conjugate, negative = kind // ADJOINT & 1, kind // CONJUGATE & 1, kind // NEGATIVE & 1
    # Turning a product of n fermions round takes n(n − 1)/2 exchanges. Conjugation makes i³ of a factor i.
    power_of_i = power_of_i + adjoint * fermions * (fermions - 1) + 2 * negative
    power_of_i = power_of_i + code // IMAGINARY * (1 + 2 * (adjoint ^ conjugate))
    return image | (power_of_i & 1) * IMAGINARY, 1 - (power_of_i & 2)


def lowest_preimage(actions: np.ndarray, first: int, last: int, code: int) -> tuple[int, int, int]:
    """The lowest code that one of `actions[first:last]` maps to `code`; that action; and the string's length."""
    sites = down_change = 0
    while (code & (IMAGINARY - 1)) >> (BITS * sites):
        down_change += _DN_CHANGE[code >> (BITS * sites) & _NIBBLE]
        sites += 1
    lowest, chosen = 2 * IMAGINARY, 0
    for index in range(first, last):
        action = actions[index]
        kind = action >> KIND_SHIFT
        preimage = code & IMAGINARY ^ (down_change * (kind // TURN) & 1) * IMAGINARY
        for site in range(sites):
            place = action >> (BITS * site) & _NIBBLE
            preimage |= _PREIMAGE[kind, code >> (BITS * place) & _NIBBLE] << (BITS * site)
        if preimage < lowest:
            lowest, chosen = preimage, action
    return lowest, chosen, sites
