"""How many patterns, products and strings a truncation by order has."""

from collections.abc import Callable

import numpy as np

from cutflow.algebra import codes, multiplets
from cutflow.model.isolated import isolated_clusters
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.pattern_rows import KeptPatterns, PatternCounts
from cutflow.truncation.by_order.starting_orders import StartingOrders

#: Patterns are counted up to this many products. Each further two orders grow by this much more than the last.
_COUNTED_PRODUCTS, _SPEEDING_UP = 1_000_000, 1.4
_STRINGS_AN_ORDER = 2.4


def string_count(patterns: np.ndarray, conserves_sz: bool = True) -> int:
    """How many strings of the patterns keep the conserved charges, or add one electron if they are odd."""
    kinds, counts = np.unique(
        pattern_rows.packed(np.sort(pattern_rows.kinds(patterns))[:, -codes.MAX_SITES :]), return_counts=True
    )
    total = 0
    for word, count in zip(kinds.tolist(), counts.tolist(), strict=True):
        found = tuple(kind for n in range(codes.MAX_SITES) if (kind := word >> (multiplets.BITS * n) & multiplets.MASK))
        total += count * len(
            multiplets.strings(found, sum(kind >= multiplets.RAISE for kind in found) % 2, conserves_sz)
        )
    return total


def counts_of(kept: KeptPatterns, conserves_sz: bool) -> PatternCounts:
    patterns = np.concatenate(kept.layers)
    return PatternCounts(len(patterns) + 1, sum(map(len, kept.products)) + 1, string_count(patterns, conserves_sz) + 1)


def forecast(
    start: StartingOrders, targets: tuple[int, int], search: Callable[[tuple[int, int]], KeptPatterns]
) -> PatternCounts:
    """The counts for the orders (N, M). They are counted at rising orders while that is quick, then extrapolated."""
    model, spin_order = start.model, targets[0]
    if isolated_clusters(model):  # There the patterns run out.
        return counts_of(search(targets), model.conserves_sz)

    def at_least(order: int) -> np.ndarray:
        per_pattern = np.array([1, 4 / len(model.point_group), _STRINGS_AN_ORDER**order])
        return start.free_patterns(order) * per_pattern / 2

    # The spin model's patterns grow steadily from one even or odd order to the next; the charge order's come on top.
    ladder = [*((order, 0) for order in range(4 + spin_order % 2, spin_order, 2)), targets]
    sizes: list[np.ndarray] = []
    for spin, charge in ladder:
        guess = at_least(max(charge, spin // 2))
        if sizes:
            guess += sizes[-1] * (_SPEEDING_UP * sizes[-1] / sizes[-2] if len(sizes) > 1 else 1)
        if guess[1] < _COUNTED_PRODUCTS:
            guess = np.array(counts_of(search((spin, charge)), model.conserves_sz), float)
        sizes.append(guess)
    return PatternCounts(*sizes[-1])
