"""The products AB that hold a target term, for dH/dℓ = Σ (q_A − q_B) h_A h_B AB.

For one placement the shared sites are split in two halves. The partial products of each half are listed, and
the lists are joined on the charge, S^z and change of D that A must have. The work is thus close to the number
of products found, though few strings conserve all three.
"""

from typing import NamedTuple

import numpy as np

from cutflow.algebra.codes import BITS, MAX_SITES
from cutflow.compiled.jit import inner, kernel
from cutflow.flow.kernel_tables import CHARGE_RANGE, D_UNIT, LEFT_ONLY, RIGHT_ONLY, SHARED, Factorings, Lookup
from cutflow.flow.placements import Placements

_RIGHT_SHIFT = BITS * MAX_SITES
_CODE = (1 << _RIGHT_SHIFT) - 1
#: A pair of variables j ≤ k is the integer (j << PAIR_SHIFT) | k.
PAIR_SHIFT = 32


class Half(NamedTuple):
    """Partial products: both factors' codes, and the left factor's charge and mask of odd operators."""

    codes: np.ndarray
    charge: np.ndarray
    odd: np.ndarray
    weight: np.ndarray


class Join(NamedTuple):
    """Two halves, the second chained by charge from `head` through `link`."""

    first: Half
    second: Half
    head: np.ndarray
    link: np.ndarray


class Products(NamedTuple):
    """Bilinear terms: factor[i] × the product of the two variables in pair[i]."""

    pair: np.ndarray
    factor: np.ndarray


def new_join(ways: Factorings, most_sites: int) -> Join:
    size = int(np.diff(ways.start).max()) ** ((most_sites + 1) // 2)
    first, second = (Half(a, b, c, np.zeros(size)) for a, b, c in np.zeros((2, 3, size), np.int64))
    return Join(first, second, np.full(2 * CHARGE_RANGE, -1, np.int32), np.zeros(size, np.int32))


@inner
def _count_bits(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@inner
def _extend(half: Half, size: int, ways: Factorings, role: int, site: int, shifts: tuple[int, int]) -> int:
    """Multiply the partial products out with the factorings of one more site, in place."""
    first, count = ways.start[role], ways.start[role + 1] - ways.start[role]
    for way in range(count - 1, -1, -1):
        left, weight = ways.left[first + way], ways.weight[first + way]
        codes = (left << shifts[0]) | (ways.right[first + way] << shifts[1])
        charge, odd, to = ways.charge[left], ways.odd[left] << site, way * size
        for old in range(size):
            half.codes[to + old] = half.codes[old] | codes
            half.charge[to + old] = half.charge[old] + charge
            half.odd[to + old] = half.odd[old] | odd
            half.weight[to + old] = half.weight[old] * weight
    return size * count


@inner
def _fill(join: Join, ways: Factorings, masks: tuple[int, int, int], target: np.ndarray) -> tuple[int, int, int]:
    """List both halves for one placement. Returns their sizes, and the mask of the target's odd operators."""
    left, right, own = masks
    for half in (join.first, join.second):
        half.codes[0], half.charge[0], half.odd[0], half.weight[0] = 0, 0, 0, 1.0
    first = second = 1
    target_odd, to_first = 0, (_count_bits(left & right) + 1) // 2
    for shared in (0, 1):  # Sites of one factor come first, while the list is short.
        site = in_left = in_right = in_target = 0
        while (left | right) >> site:
            has_left, has_right, has_op = (left >> site) & 1, (right >> site) & 1, (own >> site) & 1
            if has_left & has_right == shared:
                op = target[in_target] if has_op else 0
                role = op + (SHARED if shared else LEFT_ONLY if has_left else RIGHT_ONLY)
                shifts = (BITS * in_left, _RIGHT_SHIFT + BITS * in_right)
                target_odd |= ways.odd[op] << site
                to_first -= shared
                if to_first >= 0:
                    first = _extend(join.first, first, ways, role, site, shifts)
                else:
                    second = _extend(join.second, second, ways, role, site, shifts)
            site, in_left, in_right, in_target = (
                site + 1,
                in_left + has_left,
                in_right + has_right,
                in_target + has_op,
            )
    return first, second, target_odd


@inner
def _fermion_sign(left_odd: int, right_odd: int) -> int:
    """The sign from moving each odd operator of the right factor past the later odd ones of the left."""
    before = right_odd << 1
    for shift in (1, 2, 4, 8):
        before ^= before << shift
    crossings = before & left_odd
    for shift in (8, 4, 2, 1):
        crossings ^= crossings >> shift
    return 1 - 2 * (crossings & 1)


@inner
def _variable(lookup: Lookup, shape: int, code: int) -> tuple[int, float]:
    """The variable that a string's coefficient is a multiple of, and that multiple."""
    bits = lookup.low_bits[shape]
    rank = lookup.halves[lookup.high_start[shape] + (code >> bits)]
    rank += lookup.halves[lookup.low_start[shape] + (code & ((1 << bits) - 1))]
    entry = lookup.entry[lookup.base[shape] + rank]
    orbit = max(abs(entry) - 1, 0)
    return lookup.column[orbit], np.sign(entry) * lookup.scale[orbit]


@inner
def _d_change(ways: Factorings, target: np.ndarray) -> int:
    total = 0
    for op in target:
        total += ways.d_change[op]
    return total


@inner
def _left_changes(change: int) -> tuple[int, int]:
    """The two values of q_A for a target with q = q_A + q_B, as each is 0 or ±2 and they differ."""
    return (2, -2) if change == 0 else (change, 0)


@inner
def _masks(where: Placements, index: int) -> tuple[int, int, int]:
    return where.left_mask[index], where.right_mask[index], where.target_mask[index]


@inner
def list_products(
    ways: Factorings,
    lookup: Lookup,
    where: Placements,
    group: int,
    target: np.ndarray,
    join: Join,
    out: Products,
) -> int:
    """Write one group's products to `out`, as far as they fit, and return their number."""
    found, change, head = 0, _d_change(ways, target), join.head
    for index in range(where.group[group], where.group[group + 1]):
        first, second, target_odd = _fill(join, ways, _masks(where, index), target)
        for b in range(second):
            slot = CHARGE_RANGE + join.second.charge[b]
            join.link[b], head[slot] = head[slot], b
        for q_left in _left_changes(change):
            for a in range(first):
                b = head[CHARGE_RANGE + q_left * D_UNIT - join.first.charge[a]]
                while b >= 0:
                    codes, odd = (
                        join.first.codes[a] | join.second.codes[b],
                        join.first.odd[a] | join.second.odd[b],
                    )
                    j, left = _variable(lookup, where.left[index], codes & _CODE)
                    k, right = _variable(lookup, where.right[index], (codes >> _RIGHT_SHIFT) & _CODE)
                    factor = (2 * q_left - change) * _fermion_sign(odd, odd ^ target_odd) * left * right
                    if found < len(out.pair):
                        out.pair[found] = (min(j, k) << PAIR_SHIFT) | max(j, k)
                        out.factor[found] = factor * join.first.weight[a] * join.second.weight[b]
                    found += factor != 0
                    b = join.link[b]
        for b in range(second):
            head[CHARGE_RANGE + join.second.charge[b]] = -1
    return found


@kernel
def count_products(ways: Factorings, where: Placements, targets: np.ndarray, join: Join) -> np.ndarray:
    """How many products each target has before equal ones are merged. It needs no table of terms."""
    counts, tally = np.zeros(len(targets), np.int64), np.zeros(len(join.head), np.int32)
    for row, target in enumerate(targets):
        changes, total = _left_changes(_d_change(ways, target)), 0
        for index in range(len(where.left)):
            first, second, _ = _fill(join, ways, _masks(where, index), target)
            for b in range(second):
                tally[CHARGE_RANGE + join.second.charge[b]] += 1
            for q_left in changes:
                for a in range(first):
                    total += tally[CHARGE_RANGE + q_left * D_UNIT - join.first.charge[a]]
            for b in range(second):
                tally[CHARGE_RANGE + join.second.charge[b]] = 0
        counts[row] = total
    return counts
