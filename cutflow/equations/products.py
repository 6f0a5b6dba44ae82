"""The products AB that hold a target term.

With η = Σ q_A h_A A, where q is the change of D, the Hamiltonian follows dH/dℓ = Σ (q_A − q_B) h_A h_B AB, and an
observable dO/dℓ = Σ q_A h_A o_B (AB − BA).

For one placement the shared sites are split in two halves. The partial products of each half are listed, and
the lists are joined on the charge, S^z and change of D that A must have. The work is thus close to the number
of products found, though few strings conserve all three.
"""

from typing import NamedTuple

import numpy as np

from cutflow.algebra import local, multiplets
from cutflow.algebra.codes import BITS, IMAGINARY, MAX_SITES
from cutflow.compiled.jit import inner, kernel
from cutflow.equations.kernel_tables import CHARGE_RANGE, D_UNIT, Factorings, Targets
from cutflow.equations.lookup import Lookup, no_recent_searches, variable
from cutflow.equations.placements import BOTH, LEFT, RIGHT, Placements

_ABOVE_CODE = BITS * MAX_SITES
_CODE, _OP = IMAGINARY - 1, (1 << BITS) - 1
_FIRST_ODD = local.A_UP
_KIND_BITS, _KIND = multiplets.BITS, multiplets.MASK
#: A pair of variables j ≤ k is the integer (j << PAIR_SHIFT) | k.
PAIR_SHIFT = 32


class Half(NamedTuple):
    """Partial products, whose words add up.

    Above the left factor's code is its mask of odd operators; above the right one's is the left one's charge.
    """

    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray


class Join(NamedTuple):
    """Two halves, the second chained by charge from `head` through `link`.

    `shared` has a row for each site that both factors have: its role in `Factorings`, its place among all sites,
    and the bits at which the codes of the left and of the right factor hold it. `recent` serves `lookup.variable`.
    """

    first: Half
    second: Half
    head: np.ndarray
    link: np.ndarray
    shared: np.ndarray
    recent: np.ndarray


class Products(NamedTuple):
    """Bilinear terms: factor[i] × the product of the two variables in pair[i]."""

    pair: np.ndarray
    factor: np.ndarray


def new_join(ways: Factorings, most_sites: int) -> Join:
    size = int(np.diff(ways.start).max()) ** ((most_sites + 1) // 2)
    first, second = (Half(left, right, np.zeros(size)) for left, right in np.zeros((2, 2, size), np.int64))
    head, link = np.full(2 * CHARGE_RANGE, -1, np.int32), np.zeros(size, np.int32)
    return Join(first, second, head, link, np.zeros((MAX_SITES + 1, 4), np.int64), no_recent_searches())


@inner
def _extend(half: Half, size: int, ways: Factorings, shared: np.ndarray, number: int) -> int:
    """Multiply `size` partial products out with the factorings of one more shared site, in place; their new number."""
    role, site, left_shift, right_shift = shared[number, 0], shared[number, 1], shared[number, 2], shared[number, 3]
    first, count = ways.start[role], ways.start[role + 1] - ways.start[role]
    for way in range(count - 1, -1, -1):
        op, weight, to = ways.left[first + way], ways.weight[first + way], way * size
        left = (op << left_shift) + (op // _FIRST_ODD << (_ABOVE_CODE + site))
        right = (ways.right[first + way] << right_shift) + (ways.charge[op] << _ABOVE_CODE)
        for old in range(size):
            half.left[to + old] = half.left[old] + left
            half.right[to + old] = half.right[old] + right
            half.weight[to + old] = half.weight[old] * weight
    return size * count


@inner
def _fill(join: Join, ways: Factorings, where: Placements, index: int, target: int) -> tuple[int, int, int]:
    """List both halves for one placement. Returns their sizes, and the mask of the target's odd operators.

    Where only one factor has a site, it has the target's operator there. The loop over the sites has no branches,
    since the processor could not predict them.
    """
    left_mask, right_mask, target_mask = where.left_mask[index], where.right_mask[index], where.target_mask[index]
    left = right = target_odd = site = left_shift = right_shift = shared_sites = 0
    possible = 1
    while left_mask | right_mask:
        left_kind, right_kind = left_mask & _KIND, right_mask & _KIND
        in_left, in_right, in_target = min(left_kind, 1), min(right_kind, 1), min(target_mask & _KIND, 1)
        op = target & _OP * in_target
        role = (left_kind << _KIND_BITS | right_kind) << BITS | op
        possible = min(possible, ways.start[role + 1] - ways.start[role])
        left_op, right_op = op * (1 - in_right), op * (1 - in_left)
        left += (left_op << left_shift) + (left_op // _FIRST_ODD << (_ABOVE_CODE + site))
        right += (right_op << right_shift) + (ways.charge[left_op] << _ABOVE_CODE)
        target_odd |= op // _FIRST_ODD << site
        join.shared[shared_sites, 0], join.shared[shared_sites, 1] = role, site
        join.shared[shared_sites, 2], join.shared[shared_sites, 3] = left_shift, right_shift
        shared_sites += in_left & in_right
        site, left_shift, right_shift = site + 1, left_shift + BITS * in_left, right_shift + BITS * in_right
        left_mask, right_mask = left_mask >> _KIND_BITS, right_mask >> _KIND_BITS
        target_mask, target = target_mask >> _KIND_BITS, target >> BITS * in_target
    if not possible:
        return 0, 0, 0
    join.first.left[0], join.first.right[0], join.first.weight[0] = left, right, 1.0
    join.second.left[0], join.second.right[0], join.second.weight[0] = 0, 0, 1.0
    first = second = 1
    for number in range(shared_sites):
        if 2 * number < shared_sites:
            first = _extend(join.first, first, ways, join.shared, number)
        else:
            second = _extend(join.second, second, ways, join.shared, number)
    return first, second, target_odd


@inner
def _fermion_sign(left_odd: int, right_odd: int) -> int:
    """The sign from moving each odd operator of the right factor past the later odd ones of the left."""
    before = right_odd << 1
    for shift in (1, 2, 4, 8, 16):
        before ^= before << shift
    crossings = before & left_odd
    for shift in (16, 8, 4, 2, 1):
        crossings ^= crossings >> shift
    return 1 - 2 * (crossings & 1)


@inner
def _charge(ways: Factorings, code: int) -> int:
    total = 0
    for site in range(MAX_SITES):
        total += ways.charge[(code >> (BITS * site)) & _OP]
    return total


@inner
def _left_charges(side: int, charge: int) -> tuple[tuple[int, int], tuple[int, int]]:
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
def list_products(
    ways: Factorings, lookup: Lookup, where: Placements, group: int, target: int, join: Join, out: Products
) -> int:
    """Write one group's products to `out`, as far as they fit, and return their number."""
    found, charge, head = 0, _charge(ways, target), join.head
    for index in range(where.group[group], where.group[group + 1]):
        first, second, target_odd = _fill(join, ways, where, index, target)
        if first == 0:
            continue
        for b in range(second):
            slot = CHARGE_RANGE + (join.second.right[b] >> _ABOVE_CODE)
            join.link[b], head[slot] = head[slot], b
        left_shape, right_shape = where.left[index], where.right[index]
        for part in range(lookup.parts):  # The left factor is real, then imaginary.
            left_i = part * IMAGINARY
            right_i = left_i ^ (target & IMAGINARY)
            for wanted, weight in _left_charges(where.side[index], charge):
                weight = -weight if left_i & right_i else weight
                for a in range(first):
                    b = head[CHARGE_RANGE + wanted - (join.first.right[a] >> _ABOVE_CODE)]
                    while b >= 0:
                        left, right = (
                            join.first.left[a] + join.second.left[b],
                            join.first.right[a] + join.second.right[b],
                        )
                        j, left_scale = variable(lookup, join.recent, left_shape, (left & _CODE) | left_i)
                        k, right_scale = variable(lookup, join.recent, right_shape, (right & _CODE) | right_i)
                        odd = left >> _ABOVE_CODE
                        factor = weight * _fermion_sign(odd, odd ^ target_odd) * left_scale * right_scale
                        if found < len(out.pair):
                            out.pair[found] = (min(j, k) << PAIR_SHIFT) | max(j, k)
                            out.factor[found] = factor * join.first.weight[a] * join.second.weight[b]
                        found += factor != 0
                        b = join.link[b]
        for b in range(second):
            head[CHARGE_RANGE + (join.second.right[b] >> _ABOVE_CODE)] = -1
    return found


@kernel
def count_products(ways: Factorings, where: Placements, targets: Targets, join: Join, counts: np.ndarray) -> None:
    """Add up how many products each target has before equal ones are merged. It needs no table of terms."""
    tally = join.head  # It counts from −1.
    for row in range(len(counts)):
        charge = _charge(ways, targets.code[row])
        for index in range(where.group[targets.first[row]], where.group[targets.last[row]]):
            first, second, _ = _fill(join, ways, where, index, targets.code[row])
            for b in range(second):
                tally[CHARGE_RANGE + (join.second.right[b] >> _ABOVE_CODE)] += 1
            for wanted, _ in _left_charges(where.side[index], charge):
                total = first
                for a in range(first):
                    total += tally[CHARGE_RANGE + wanted - (join.first.right[a] >> _ABOVE_CODE)]
                counts[row] += total
            for b in range(second):
                tally[CHARGE_RANGE + (join.second.right[b] >> _ABOVE_CODE)] = -1


def product_counts(ways: Factorings, where: Placements, targets: Targets, most_sites: int) -> np.ndarray:
    counts = np.zeros(len(targets.code), np.int64)
    count_products(ways, where, targets, new_join(ways, most_sites), counts)
    return counts
