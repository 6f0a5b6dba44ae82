"""How many patterns, products and strings a truncation by order has."""

import numpy as np

from cutflow.algebra import codes, multiplets
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.pattern_rows import KeptPatterns, PatternCounts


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
