"""Nested loops as arrays of indices."""

import numpy as np


def ranges(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The integers from each `first[i]` up to `last[i]`, one range after the other, and the i of each."""
    lengths = last - first
    which = np.repeat(np.arange(len(first)), lengths)
    return np.arange(len(which)) + (last - np.cumsum(lengths))[which], which


def pairs_with_equal(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All ordered pairs of places that hold the same key."""
    order = np.argsort(keys, kind="stable")
    partner, place = ranges(np.searchsorted(keys[order], keys, "left"), np.searchsorted(keys[order], keys, "right"))
    return place, order[partner]
