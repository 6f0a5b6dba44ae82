"""The kernel that commutes patterns, and keeps the results from which a target can still be reached.

`pattern_rows` gives the bits of a row, and `return_costs` explains charge ends and their cost.
"""

from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import multiplets
from cutflow.algebra.multiplets import ANTICOMMUTES, COMMUTES, IN_AB, IN_BA, MASK, NONE, PSEUDO_SPIN, RAISE, SPIN
from cutflow.compiled.jit import inner, kernel
from cutflow.truncation.by_order.pattern_rows import CELL_BITS, EMPTY, FIXED, MOVED, PLACE, SITE_SHIFT
from cutflow.truncation.by_order.return_costs import UNLIMITED, PairCosts

#: The columns of `CommutatorTables.outcomes`. The last two count the charge ends that a multiplet leaves and needs.
_KIND, _FLAGS, _MADE, _NEEDED = range(4)
#: The rows of `Workspace.lists`.
_UNION, _CHOICE, _END_SITE, _END_KIND, _PAIRED = range(5)
#: The columns of an array of anchors. See `commute`.
ROW, LAST_SITE, FIRST_MATCH, END_OF_MATCHES = range(4)
#: This many ends are more than any budget allows.
_TOO_MANY = 4 * UNLIMITED
#: numba would compile a function twice if it were called with a counter that starts from a plain 0.
_ZERO: Any = np.int64(0)


class CommutatorTables(NamedTuple):
    """What decides whether the commutator of two patterns holds a third, and what that costs.

    Let a and b be the multiplets of two factors on one site. `outcomes[8 a + b, n]` describes the n-th multiplet in
    their product: its number, its flags from `multiplets.outcomes`, and its charge ends. Those with few ends come
    first, and the list closes with one that has too many. A pattern of even operators vanishes by symmetry if
    `vanishes[spins, pseudo-spins]`, with the numbers of sites that have these multiplets.
    """

    outcomes: np.ndarray
    vanishes: np.ndarray
    pair_keys: np.ndarray
    pair_costs: np.ndarray


def commutator_tables(doping: float, vanishes: np.ndarray, costs: PairCosts) -> CommutatorTables:
    flags, count = multiplets.outcomes(doping), len(multiplets.MEMBERS)
    outcomes = np.full(((MASK + 1) ** 2, count + 1, 4), _TOO_MANY)
    by_ends = np.argsort(multiplets.MADE + multiplets.NEEDED, kind="stable").tolist()
    for a, b in np.ndindex(count, count):
        for n, kind in enumerate(kind for kind in by_ends if flags[a, b, kind]):
            outcomes[a * (MASK + 1) + b, n] = kind, flags[a, b, kind], multiplets.MADE[kind], multiplets.NEEDED[kind]
    return CommutatorTables(outcomes, vanishes, *costs)


class Workspace(NamedTuple):
    """Room for one product at a time.

    The rows of `lists` hold: the entries of the union of both factors; the outcome chosen on each of its sites; the
    site and the kind of each charge end of the result; and the ends that are paired so far, two by two.
    `cost[i, j]` is that of pairing the ends i < j.
    """

    lists: np.ndarray
    cost: np.ndarray


def new_workspace(width: int) -> Workspace:
    return Workspace(np.zeros((5, 4 * width), np.int64), np.zeros((4 * width, 4 * width), np.int64))


@inner
def _can_return(tables: CommutatorTables, workspace: Workspace, ends: int, budget: int) -> bool:
    """Whether the listed charge ends can be paired off at a cost within the budget."""
    lists, cost = workspace
    for i in range(ends):
        place = lists[_END_SITE, i] & PLACE
        for j in range(i + 1, ends):
            key = ((lists[_END_SITE, j] - lists[_END_SITE, i] + place) << CELL_BITS) + place
            low, high = 0, len(tables.pair_keys) - 1
            while low < high:
                middle = (low + high) >> 1
                if tables.pair_keys[middle] < key:
                    low = middle + 1
                else:
                    high = middle
            unlike = lists[_END_KIND, i] ^ lists[_END_KIND, j]
            cost[i, j] = tables.pair_costs[low, unlike] if tables.pair_keys[low] == key else UNLIMITED
    # Give the first free end i the next partner j that the budget allows. If there is none, undo the last pair.
    used = paired = j = 0  # Bit n of `used` says that end n has a partner.
    slack = budget - ends // 2  # Every pair costs at least 1.
    while paired < ends:
        i = 0
        while used >> i & 1:
            i += 1
        j = max(i, j) + 1
        while j < ends and (used >> j & 1 or cost[i, j] - 1 > slack):
            j += 1
        if j < ends:
            lists[_PAIRED, paired] = i
            lists[_PAIRED, paired + 1] = j
            paired += 2
            used |= 1 << i | 1 << j
            slack -= cost[i, j] - 1
            j = 0
        elif paired:
            paired -= 2
            i = lists[_PAIRED, paired]
            j = lists[_PAIRED, paired + 1]
            used ^= 1 << i | 1 << j
            slack += cost[i, j] - 1
        else:
            return False
    return True


@inner
def _survives(tables: CommutatorTables, workspace: Workspace, size: int, budget: int) -> bool:
    """Enter the chosen outcomes in the union, and say whether that pattern is in the commutator and is kept."""
    lists = workspace.lists
    occurs_in = IN_AB | IN_BA
    has_definite_sign, anticommutes = True, False
    ends = spins = pseudo_spins = fermions = _ZERO
    for at in range(size):
        entry = lists[_UNION, at]
        factors, choice = entry >> MOVED & 63, lists[_CHOICE, at]
        kind, flags = tables.outcomes[factors, choice, _KIND], tables.outcomes[factors, choice, _FLAGS]
        lists[_UNION, at] = entry & ~MASK | kind
        occurs_in &= flags
        has_definite_sign &= flags & (COMMUTES | ANTICOMMUTES) != 0
        anticommutes ^= flags & ANTICOMMUTES != 0
        spins += kind == SPIN
        pseudo_spins += kind == PSEUDO_SPIN
        fermions += kind >= RAISE
        for end_kind in range(2):
            lists[_END_SITE, ends] = entry >> SITE_SHIFT
            lists[_END_KIND, ends] = end_kind
            ends += tables.outcomes[factors, choice, _MADE + end_kind]
    if not occurs_in or (has_definite_sign and not anticommutes):
        return False
    if not fermions and tables.vanishes[spins, pseudo_spins]:
        return False
    return budget == UNLIMITED or _can_return(tables, workspace, ends, budget)


@inner
def _unite(
    lists: np.ndarray, fixed: np.ndarray, moved: np.ndarray, shift: int, last_site: int, lowest_kind: int
) -> tuple[int, int]:
    """Merge two patterns into the union, with `shift` added to the site numbers of the second.

    Returns the size of the union, and on how many sites up to `last_site` both have a multiplet from `lowest_kind` on.
    """
    i = j = size = shared = _ZERO
    while fixed[i] != EMPTY or moved[j] != EMPTY:
        here, there = fixed[i] >> SITE_SHIFT, moved[j] >> SITE_SHIFT
        if moved[j] != EMPTY:
            there += shift
        site = min(here, there)
        a = b = NONE
        if here == site:
            a = fixed[i] & MASK
            i += 1
        if there == site:
            b = moved[j] & MASK
            j += 1
        shared += min(a, b) >= lowest_kind and site <= last_site
        lists[_UNION, size] = site << SITE_SHIFT | a << FIXED | b << MOVED
        lists[_CHOICE, size] = 0
        size += 1
    return size, shared


@inner
def _chosen_ends(tables: CommutatorTables, lists: np.ndarray, at: int) -> int:
    """The charge ends of the outcome that is chosen on one site of the union."""
    factors, choice = lists[_UNION, at] >> MOVED & 63, lists[_CHOICE, at]
    return tables.outcomes[factors, choice, _MADE] + tables.outcomes[factors, choice, _NEEDED]


@inner
def _list_results(
    tables: CommutatorTables, workspace: Workspace, size: int, budget: int, out: np.ndarray, count: int
) -> int:
    """Append the union's surviving products to the first `count` rows of `out`, and return the new count.

    The choices of an outcome on each site are run through like an odometer. A wheel goes back to its start as soon
    as the result would have more ends than the budget can pair off.
    """
    lists, ends = workspace.lists, 0
    for at in range(size):
        ends += _chosen_ends(tables, lists, at)
    while ends <= 2 * budget:
        if _survives(tables, workspace, size, budget):
            if count < len(out):
                for column in range(out.shape[1]):
                    out[count, column] = lists[_UNION, column] if column < size else EMPTY
            count += 1
        for at in range(size):
            ends -= _chosen_ends(tables, lists, at)
            lists[_CHOICE, at] += 1
            if ends + _chosen_ends(tables, lists, at) > 2 * budget:
                lists[_CHOICE, at] = 0
            ends += _chosen_ends(tables, lists, at)
            if lists[_CHOICE, at]:
                break
        else:
            break
    return count


@kernel
def commute(
    tables: CommutatorTables,
    fixed: np.ndarray,
    fixed_anchors: np.ndarray,
    moved: np.ndarray,
    moved_anchors: np.ndarray,
    anchor_size: int,
    lowest_kind: int,
    budget: int,
    workspace: Workspace,
    out: np.ndarray,
) -> tuple[int, int]:
    """List the products of `fixed` and `moved` patterns whose results cost no more than `budget`.

    An anchor is a set of `anchor_size` sites of a pattern, all with multiplets from `lowest_kind` on. It is given
    as the pattern's ROW and the number of its LAST_SITE. A fixed anchor also names the moved anchors that are
    translates of it, from FIRST_MATCH up to END_OF_MATCHES. Each match lays one pattern on the other. Only the match
    on the first sites that they share is taken, so that no product is listed twice.

    Every pattern's row must end in EMPTY. Returns the number of fixed anchors that were done before `out` ran full,
    and the number of their products.
    """
    count = _ZERO
    for anchor in range(len(fixed_anchors)):
        count_before = count
        first, last_site = fixed[fixed_anchors[anchor, ROW]], fixed_anchors[anchor, LAST_SITE]
        for match in range(fixed_anchors[anchor, FIRST_MATCH], fixed_anchors[anchor, END_OF_MATCHES]):
            second, shift = moved[moved_anchors[match, ROW]], last_site - moved_anchors[match, LAST_SITE]
            size, shared = _unite(workspace.lists, first, second, shift, last_site, lowest_kind)
            if shared == anchor_size:
                count = _list_results(tables, workspace, size, budget, out, count)
        if count > len(out):
            return anchor, count_before
    return len(fixed_anchors), count
