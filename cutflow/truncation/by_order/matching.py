"""Finding the overlays of two patterns that can give a kept product, without trying all pairs.

Removing two charge ends takes at least one order. So if a result may cost `budget` more orders, it has at most twice
as many ends. A site that both factors share takes two of their ends away at most, and only if both are charged
there. Factors with e and e′ ends must therefore share at least (e + e′)/2 − budget charged sites. Patterns are
indexed by their sets of that many charged sites, their *anchors*, and only those with equal anchors meet.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cutflow.algebra.multiplets import PSEUDO_SPIN, SPIN
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.commuting import CommutatorTables, commute, new_workspace
from cutflow.truncation.by_order.pattern_rows import SITE_SHIFT
from cutflow.truncation.by_order.return_costs import UNLIMITED

#: Products are handed on about this many at a time, which keeps them in the processor's cache.
_PRODUCTS_A_BATCH = 8192
#: The fixed patterns are cut into this many tasks, as long as those are worth a thread.
_MOST_TASKS, _LEAST_PATTERNS_A_TASK = 64, 256


def _anchors(patterns: np.ndarray, size: int, lowest_kind: int) -> tuple[np.ndarray, np.ndarray]:
    """All sets of `size` sites of a pattern that have multiplets from `lowest_kind` on.

    Returns for each the pattern's row and the number of its last site; and its sites as a row that starts in cell 0.
    """
    eligible = pattern_rows.kinds(patterns) >= lowest_kind
    counts = eligible.sum(axis=1)
    owners, entries = [np.zeros(0, np.int64)], [np.zeros((0, size), np.int64)]
    for count in np.unique(counts[counts >= size]).tolist():
        rows = np.flatnonzero(counts == count)
        sites = patterns[rows][eligible[rows]].reshape(-1, count)
        subsets = np.array(list(combinations(range(count), size)))
        owners.append(np.repeat(rows, len(subsets)))
        entries.append(sites[:, subsets].reshape(-1, size))
    anchors = pattern_rows.supports(np.concatenate(entries))
    places = np.stack([np.concatenate(owners), anchors[:, -1] >> SITE_SHIFT], axis=1)
    return places, pattern_rows.in_first_cell(anchors)


class _AnchoredPatterns:
    """Patterns with an index of their anchors. If they need share no charged site, any one site is an anchor."""

    def __init__(self, patterns: np.ndarray, charged_sites: int) -> None:
        self.patterns = patterns
        self.anchor_size, self.lowest_kind = (charged_sites, PSEUDO_SPIN) if charged_sites else (1, SPIN)
        places, anchors = _anchors(patterns, self.anchor_size, self.lowest_kind)
        self.index = pattern_rows.Index(anchors)
        self.anchors = places[self.index.order]


@dataclass(frozen=True)
class Meeting:
    """Some fixed patterns, and the moved ones that they are commuted with: one task for a thread."""

    fixed: np.ndarray
    moved: _AnchoredPatterns
    budget: int

    def products(self, tables: CommutatorTables, width: int) -> Iterator[np.ndarray]:
        """The products whose results cost no more than the budget, some at a time, in rows of this width."""
        moved, workspace, room = self.moved, new_workspace(width), _PRODUCTS_A_BATCH
        places, anchors = _anchors(self.fixed, moved.anchor_size, moved.lowest_kind)
        first, last = moved.index.ranges(anchors)
        pending = np.column_stack([places, first, last])[first < last]
        while len(pending):
            out = np.empty((room, width), np.int64)
            rule = moved.anchor_size, moved.lowest_kind, self.budget
            done, count = commute(tables, self.fixed, pending, moved.patterns, moved.anchors, *rule, workspace, out)
            pending = pending[done:]
            if count:
                yield out[:count]
            if done < min(4, len(pending)):
                room *= 4


def _by_ends(patterns: np.ndarray) -> dict[int, np.ndarray]:
    ends = pattern_rows.end_counts(patterns)
    return {count: patterns[ends == count] for count in np.unique(ends).tolist()}


def _tasks(fixed: np.ndarray, moved: _AnchoredPatterns, budget: int) -> list[Meeting]:
    count = min(1 + len(fixed) // _LEAST_PATTERNS_A_TASK, _MOST_TASKS)
    return [Meeting(some, moved, budget) for some in np.array_split(fixed, count)]


def meetings(fixed: np.ndarray, moved: np.ndarray, budget: int) -> list[Meeting]:
    """The tasks that commute each fixed pattern with every overlapping translate of each moved one.

    Only `moved` is indexed, so that should be the smaller set.
    """
    if budget < 0 or not len(fixed) or not len(moved):
        return []
    if budget == UNLIMITED:
        return _tasks(fixed, _AnchoredPatterns(moved, 0), budget)
    found, fixed_by_ends = [], _by_ends(fixed)
    for moved_ends, some_moved in _by_ends(moved).items():
        for fixed_ends, some_fixed in fixed_by_ends.items():
            if abs(fixed_ends - moved_ends) <= 2 * budget:
                charged_sites = max((fixed_ends + moved_ends) // 2 - budget, 0)
                found += _tasks(some_fixed, _AnchoredPatterns(some_moved, charged_sites), budget)
    return found
