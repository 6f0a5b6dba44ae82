"""The kernel that commutes patterns, and keeps the results from which a target can still be reached."""

from typing import NamedTuple

import numpy as np

from cutflow.algebra.multiplets import ANTICOMMUTES, COMMUTES, IN_AB, IN_BA, MASK, PSEUDO_SPIN, RAISE, SPIN
from cutflow.compiled.jit import inner, kernel
from cutflow.truncation.by_order.pattern_rows import CELL_BITS, EMPTY, FIXED, MOVED, SITE_SHIFT

#: As a budget, this keeps every result. As a cost, it says that there is no way.
UNLIMITED = 1000
_IN_CELL = (1 << CELL_BITS) - 1


class CommutatorTables(NamedTuple):
    """What decides whether a commutator of two patterns holds a third, and what that costs.

    A product of the multiplets a and b on a site has `outcome_count[a, b]` results, the n-th being the multiplet
    `outcome[a, b, n]` with the `flags` of `multiplets.outcomes`. `ends[kind]` is (made, needed). A pattern of
    even operators vanishes by symmetry if `empty[spins, pseudo-spins]`. Two charge ends whose sites have the key
    `pairs[n]` cost `costs[n, 0]` if they are of one kind, and else `costs[n, 1]`.
    """

    outcome_count: np.ndarray
    outcome: np.ndarray
    flags: np.ndarray
    ends: np.ndarray
    empty: np.ndarray
    pairs: np.ndarray
    costs: np.ndarray


class Workspace(NamedTuple):
    """Scratch: the union's entries and the result chosen on each; the charge ends, their costs and their pairing."""

    union: np.ndarray
    choice: np.ndarray
    end_site: np.ndarray
    end_kind: np.ndarray
    paired: np.ndarray
    cost: np.ndarray


def new_workspace(width: int) -> Workspace:
    lists = np.zeros((5, 4 * width), np.int64)
    return Workspace._make([*lists, np.zeros((4 * width, 4 * width), np.int64)])


@inner
def _count_ends(rule: CommutatorTables, row: np.ndarray) -> int:
    count = 0
    for entry in row:
        count += rule.ends[entry & MASK, 0] + rule.ends[entry & MASK, 1]
    return count


@inner
def _can_return(rule: CommutatorTables, workspace: Workspace, ends: int, budget: int) -> bool:
    """Whether the charge ends can be paired off at a cost within the budget, by a search with backtracking."""
    for i in range(ends):
        for j in range(i + 1, ends):
            own = workspace.end_site[i] & _IN_CELL
            key = ((workspace.end_site[j] - workspace.end_site[i] + own) << CELL_BITS) + own
            at, end = 0, len(rule.pairs) - 1
            while at < end:
                middle = (at + end) >> 1
                at, end = (middle + 1, end) if rule.pairs[middle] < key else (at, middle)
            unlike = workspace.end_kind[i] ^ workspace.end_kind[j]
            workspace.cost[i, j] = rule.costs[at, unlike] if rule.pairs[at] == key else UNLIMITED
    used = depth = j = 0
    slack = budget - ends // 2  # Every pair costs at least 1.
    while depth < ends:
        i = 0
        while used >> i & 1:
            i += 1
        j = max(i, j) + 1
        while j < ends and (used >> j & 1 or workspace.cost[i, j] - 1 > slack):
            j += 1
        if j < ends:
            workspace.paired[depth], workspace.paired[depth + 1] = i, j
            used, slack, depth, j = used | 1 << i | 1 << j, slack - workspace.cost[i, j] + 1, depth + 2, 0
        elif depth:
            depth -= 2
            i, j = workspace.paired[depth], workspace.paired[depth + 1]
            used, slack = used ^ (1 << i | 1 << j), slack + workspace.cost[i, j] - 1
        else:
            return False
    return True


@inner
def _survives(rule: CommutatorTables, workspace: Workspace, size: int, budget: int) -> bool:
    """Enter the chosen results in the union, and say whether that pattern is in the commutator and is kept."""
    orders, definite, opposite = IN_AB | IN_BA, True, False
    ends = spins = pseudo_spins = odd = 0
    for at in range(size):
        entry = workspace.union[at]
        a, b = entry >> FIXED & MASK, entry >> MOVED & MASK
        kind, flags = rule.outcome[a, b, workspace.choice[at]], rule.flags[a, b, workspace.choice[at]]
        workspace.union[at] = entry & ~MASK | kind
        orders &= flags
        definite &= flags & (COMMUTES | ANTICOMMUTES) != 0
        opposite ^= flags & ANTICOMMUTES != 0
        spins, pseudo_spins, odd = spins + (kind == SPIN), pseudo_spins + (kind == PSEUDO_SPIN), odd + (kind >= RAISE)
        for which in range(2):
            workspace.end_site[ends], workspace.end_kind[ends] = entry >> SITE_SHIFT, which
            ends += rule.ends[kind, which]
    if not orders or (definite and not opposite) or (not odd and rule.empty[spins, pseudo_spins]):
        return False
    return budget == UNLIMITED or (ends <= 2 * budget and _can_return(rule, workspace, ends, budget))


@inner
def _unite(workspace: Workspace, fixed: np.ndarray, moved: np.ndarray, anchor: int, shift: int, charged: int) -> int:
    """Merge two patterns, the second moved by `shift`, and return the size of their union.

    It is 0 if they share fewer than `charged` sites with charge ends, or if this overlay is met at another anchor.
    """
    i = j = size = found = 0
    lowest = SPIN + (charged > 0)
    while fixed[i] != EMPTY or moved[j] != EMPTY:
        here, there = fixed[i] >> SITE_SHIFT, (moved[j] >> SITE_SHIFT) + shift * (moved[j] != EMPTY)
        a, b = (fixed[i] & MASK) * (here <= there), (moved[j] & MASK) * (there <= here)
        if min(a, b) >= lowest:
            if i < anchor:
                return 0
            found += 1
        workspace.union[size], workspace.choice[size] = min(here, there) << SITE_SHIFT | a << FIXED | b << MOVED, 0
        i, j, size = i + (a > 0), j + (b > 0), size + 1
    return size * (found >= charged)


@kernel
def commute(
    rule: CommutatorTables, fixed: np.ndarray, moved: np.ndarray, budget: int, workspace: Workspace, out: np.ndarray
) -> int:
    """List the products of each `fixed` pattern with every overlapping translate of each `moved` one.

    A result is kept if its cost is within `budget`. Every row must end in EMPTY. `out` is filled as far as it
    goes; the number of products is returned.
    """
    count = 0
    for first in range(len(fixed)):
        a = fixed[first]
        own_ends = _count_ends(rule, a)
        for second in range(len(moved)):
            b = moved[second]
            other_ends = _count_ends(rule, b)
            if abs(own_ends - other_ends) > 2 * budget:
                continue
            # A shared site takes two ends away at most, and only if both factors have one there.
            charged = (own_ends + other_ends) // 2 - budget
            lowest = SPIN + (charged > 0)
            for i in range(len(a)):
                for j in range(len(b) if a[i] & MASK >= lowest else 0):
                    shift = (a[i] >> SITE_SHIFT) - (b[j] >> SITE_SHIFT)
                    if b[j] & MASK < lowest or shift & _IN_CELL:
                        continue
                    size = _unite(workspace, a, b, i, shift, charged)
                    at = 0
                    while at < size:
                        if _survives(rule, workspace, size, budget):
                            for column in range(out.shape[1] if count < len(out) else 0):
                                out[count, column] = workspace.union[column] if column < size else EMPTY
                            count += 1
                        at = 0
                        while at < size:  # The next choice of results, counted like an odometer.
                            entry = workspace.union[at]
                            workspace.choice[at] += 1
                            if workspace.choice[at] < rule.outcome_count[entry >> FIXED & MASK, entry >> MOVED & MASK]:
                                break
                            workspace.choice[at], at = 0, at + 1
    return count
