"""The products AB that hold a target term.

With η = Σ q_A h_A A, where q is the change of D, the Hamiltonian follows dH/dℓ = Σ (q_A − q_B) h_A h_B AB, and an
observable dO/dℓ = Σ q_A h_A o_B (AB − BA).

For one placement the shared sites are split in two halves. The partial products of each half are listed, and
the lists are joined on the conserved charges and the change of D that A must have. The work is thus close to the
number of products found, though few strings conserve them all.
"""

from typing import NamedTuple

import numpy as np

from cutflow.algebra import local, multiplets
from cutflow.algebra.codes import BITS, IMAGINARY, MAX_SITES
from cutflow.compiled.jit import inner, kernel
from cutflow.equations.kernel_tables import CHARGE_RANGE, D_UNIT, Factorings, Targets
from cutflow.equations.placements import BOTH, LEFT, RIGHT, Placements

_ABOVE_CODE = BITS * MAX_SITES
_CODE, _OP = IMAGINARY - 1, (1 << BITS) - 1
_FIRST_FERMION = local.A_UP
_KIND_BITS, _KIND = multiplets.BITS, multiplets.MASK


class PartialProducts(NamedTuple):
    """Room for two lists of partial products, of which the second begins in the middle of the arrays.

    A partial product is a word in `left`, one in `right`, and a `weight`; words add up and weights multiply.
    Bits 0 to 39 of a word hold that factor's operator string. The higher bits of `left` mark the sites on which the
    left factor is fermionic, and those of `right` hold the left factor's charge, as in `Factorings`.

    `head[CHARGE_RANGE + charge]` is a product of the second list with that charge, or −1, and `link` leads to the next.
    `shared` has a row for each site that both factors have: its role in `Factorings`, its place among all sites,
    and the bits at which the codes of the left and of the right factor hold it.
    """

    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    head: np.ndarray
    link: np.ndarray
    shared: np.ndarray


def new_halves(ways: Factorings, most_sites: int) -> PartialProducts:
    size = 2 * int(np.diff(ways.start).max()) ** ((most_sites + 1) // 2)
    left, right = np.zeros((2, size), np.int64)
    head, link = np.full(2 * CHARGE_RANGE, -1, np.int32), np.zeros(size, np.int32)
    return PartialProducts(left, right, np.zeros(size), head, link, np.zeros((MAX_SITES + 1, 4), np.int64))


@inner
def split_target(
    halves: PartialProducts, ways: Factorings, left_mask: int, right_mask: int, target_mask: int, target: int
) -> tuple[int, int]:
    """Begin the lists of one placement, whose masks are given, for the string `target`.

    Where only one factor has a site, it has the target's operator there: that is the first partial product. Returns
    the number of shared sites, or −1 if there is no product; and the mask of the target's fermionic sites.
    The loop chooses between values and never between statements, so that it compiles without jumps.
    """
    left = right = target_fermions = site = left_shift = right_shift = shared_sites = impossible = 0
    while left_mask | right_mask:
        left_kind, right_kind = left_mask & _KIND, right_mask & _KIND
        in_left, in_right, in_target = left_kind > 0, right_kind > 0, target_mask & _KIND > 0
        op = target & _OP if in_target else 0
        role = (left_kind << _KIND_BITS | right_kind) << BITS | op
        impossible |= ways.start[role + 1] == ways.start[role]
        left_op, right_op = 0 if in_right else op, 0 if in_left else op
        left += (left_op << left_shift) + (left_op // _FIRST_FERMION << (_ABOVE_CODE + site))
        right += (right_op << right_shift) + (ways.charge[left_op] << _ABOVE_CODE)
        target_fermions |= op // _FIRST_FERMION << site
        halves.shared[shared_sites, 0], halves.shared[shared_sites, 1] = role, site
        halves.shared[shared_sites, 2], halves.shared[shared_sites, 3] = left_shift, right_shift
        shared_sites += 1 if in_left & in_right else 0
        left_shift += BITS if in_left else 0
        right_shift += BITS if in_right else 0
        target >>= BITS if in_target else 0
        left_mask, right_mask = left_mask >> _KIND_BITS, right_mask >> _KIND_BITS
        target_mask, site = target_mask >> _KIND_BITS, site + 1
    middle = len(halves.left) >> 1
    halves.left[0], halves.right[0], halves.weight[0] = left, right, 1.0
    halves.left[middle], halves.right[middle], halves.weight[middle] = 0, 0, 1.0
    return -1 if impossible else shared_sites, target_fermions


@inner
def multiply_out(halves: PartialProducts, ways: Factorings, shared_sites: int) -> tuple[int, int]:
    """Multiply each list, in place, with the factorings of half the shared sites. Returns where the two lists end."""
    middle, shared = len(halves.left) >> 1, halves.shared
    first_end, second_end = 1, middle + 1
    for number in range(shared_sites):
        in_first = 2 * number < shared_sites
        begin, end = (0, first_end) if in_first else (middle, second_end)
        role, site, left_shift, right_shift = shared[number, 0], shared[number, 1], shared[number, 2], shared[number, 3]
        # Each factoring makes a copy of the list. The first comes last, since it overwrites the list itself.
        for way in range(ways.start[role + 1] - 1, ways.start[role] - 1, -1):
            op, weight, offset = ways.left[way], ways.weight[way], (way - ways.start[role]) * (end - begin)
            left = (op << left_shift) + (op // _FIRST_FERMION << (_ABOVE_CODE + site))
            right = (ways.right[way] << right_shift) + (ways.charge[op] << _ABOVE_CODE)
            for old in range(begin, end):
                halves.left[offset + old] = halves.left[old] + left
                halves.right[offset + old] = halves.right[old] + right
                halves.weight[offset + old] = halves.weight[old] * weight
        end = begin + (end - begin) * (ways.start[role + 1] - ways.start[role])
        first_end, second_end = (end, second_end) if in_first else (first_end, end)
    return first_end, second_end


@inner
def total_charge(charges: np.ndarray, code: int) -> int:
    """The sum over the operators of a string."""
    total = 0
    for site in range(MAX_SITES):
        total += charges[(code >> (BITS * site)) & _OP]
    return total


@inner
def left_charges(side: int, charge: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """The two charges that the left factor can have, for a target of this charge, each with the product's weight.

    In the Hamiltonian q_A and q_B are 0 or ±2, and differ.
    """
    two = 2 * D_UNIT
    if side == LEFT:
        return (two, 2), (-two, -2)
    if side == RIGHT:
        return (charge - two, -2), (charge + two, 2)
    if side == BOTH and charge:
        return (charge, charge // D_UNIT), (0, -charge // D_UNIT)
    return (two, 4), (-two, -4)


@inner
def _fermion_sign(left_fermions: int, right_fermions: int) -> int:
    """The sign from moving each fermion of the right factor past the later ones of the left. Bits are sites."""
    odd_before = right_fermions << 1
    for step in range(5):
        odd_before ^= odd_before << (1 << step)
    crossings = odd_before & left_fermions
    for step in range(5):
        crossings ^= crossings >> (1 << step)
    return 1 - 2 * (crossings & 1)


@inner
def join(
    halves: PartialProducts,
    ends: tuple[int, int],
    wanted: tuple[tuple[int, int], tuple[int, int]],
    target_fermions: int,
    factors: np.ndarray,
    weights: np.ndarray,
    count: int,
) -> int:
    """Append the products in which the left factor has a `wanted` charge to the `count` that are there already.

    Product i has the codes `factors[i]` and the weight `weights[i]`. Returns the new count, also of those that
    found no room.
    """
    head, middle = halves.head, len(halves.left) >> 1
    for b in range(middle, ends[1]):
        slot = CHARGE_RANGE + (halves.right[b] >> _ABOVE_CODE)
        halves.link[b], head[slot] = head[slot], b
    for charge, weight in wanted:
        for a in range(ends[0]):
            b = head[CHARGE_RANGE + charge - (halves.right[a] >> _ABOVE_CODE)]
            while b >= 0:
                if count < len(weights):
                    left, right = halves.left[a] + halves.left[b], halves.right[a] + halves.right[b]
                    sign = _fermion_sign(left >> _ABOVE_CODE, left >> _ABOVE_CODE ^ target_fermions)
                    factors[count, 0], factors[count, 1] = left & _CODE, right & _CODE
                    weights[count] = weight * sign * halves.weight[a] * halves.weight[b]
                count += 1
                b = halves.link[b]
    for b in range(middle, ends[1]):
        head[CHARGE_RANGE + (halves.right[b] >> _ABOVE_CODE)] = -1
    return count


@kernel
def _count_products(
    ways: Factorings, where: Placements, targets: Targets, halves: PartialProducts, counts: np.ndarray
) -> None:
    """Add up how many products each target has, without listing them. `halves.head` counts each charge, from −1."""
    tally, middle = halves.head, len(halves.left) >> 1
    for row in range(len(counts)):
        target = targets.code[row]
        charge = total_charge(ways.charge, target)
        for index in range(where.group[targets.first[row]], where.group[targets.last[row]]):
            shared_sites, _ = split_target(
                halves, ways, where.left_mask[index], where.right_mask[index], where.target_mask[index], target
            )
            if shared_sites < 0:
                continue
            first_end, second_end = multiply_out(halves, ways, shared_sites)
            for b in range(middle, second_end):
                tally[CHARGE_RANGE + (halves.right[b] >> _ABOVE_CODE)] += 1
            for wanted, _ in left_charges(where.side[index], charge):
                total = first_end
                for a in range(first_end):
                    total += tally[CHARGE_RANGE + wanted - (halves.right[a] >> _ABOVE_CODE)]
                counts[row] += total
            for b in range(middle, second_end):
                tally[CHARGE_RANGE + (halves.right[b] >> _ABOVE_CODE)] = -1


def product_counts(ways: Factorings, where: Placements, targets: Targets, most_sites: int) -> np.ndarray:
    """How many products each target has before equal ones are merged. It needs no table of terms."""
    counts = np.zeros(len(targets.code), np.int64)
    _count_products(ways, where, targets, new_halves(ways, most_sites), counts)
    return counts
