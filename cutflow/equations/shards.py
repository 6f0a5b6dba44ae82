"""The stored form of some rows of the system, laid out for the right-hand side.

The variables are cut into tiles. Terms are sorted by the pair of tiles that their two variables lie in, which
keeps those in the processor's cache and lets 16 bits address them however many there are; then by row and by
factor, so that a whole run of terms shares both. A term then takes four bytes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

TILE = 4096
#: Large systems get wider tiles, up to 2¹⁶ variables, lest the runs become too short.
_TILES_ACROSS = 6
OFFSET_BITS = 16


class Shard(NamedTuple):
    """dh[run_row[r]] += run_factor[r] × Σ v[j + high] v[k + low], over the terms of run r.

    `offsets` has a word for each term, whose two 16-bit halves are high and low.
    Run r ends before term `run_end[r]`. The runs up to `tile_end[t]` have the origin (j, k) = `tile_origin[t]`.
    """

    tile_origin: np.ndarray
    tile_end: np.ndarray
    run_row: np.ndarray
    run_factor: np.ndarray
    run_end: np.ndarray
    offsets: np.ndarray

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)


def tile_bits(variables: int) -> int:
    return min(OFFSET_BITS, (max(TILE, variables // _TILES_ACROSS) - 1).bit_length())


def _rounded(factors: np.ndarray) -> np.ndarray:
    """The factors without their last bits, so that those equal but for rounding error share a run."""
    return ((factors.view(np.int64) + 0x40) & ~0x7F).view(np.float64)


def _run_ends(keys: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(keys[1:] != keys[:-1], len(keys) > 0)) + 1


def lay_out(
    parts: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]], first_row: int, variables: int
) -> Shard:
    """The shard of consecutive rows, given in parts of (lengths of the rows, j, k, factor)."""
    lengths, j, k, factor = map(np.concatenate, zip(*parts, strict=True))
    bits = tile_bits(variables)
    across, within = (variables >> bits) + 1, (1 << bits) - 1
    factor = _rounded(factor)
    factors = np.unique(factor)
    shape = (across, across, len(lengths), max(len(factors), 1))
    rows = np.repeat(np.arange(len(lengths)), lengths)
    run = np.ravel_multi_index((j >> bits, k >> bits, rows, np.searchsorted(factors, factor)), shape)
    # One sort of packed words is several times faster than an indirect sort.
    keys = None
    if run.max(initial=0) >> 31:
        keys, run = np.unique(run, return_inverse=True)
    words = (run << (2 * OFFSET_BITS)) | ((j & within) << OFFSET_BITS) | (k & within)
    words.sort()
    run_end = _run_ends(words >> (2 * OFFSET_BITS))
    run = words[run_end - 1] >> (2 * OFFSET_BITS)
    tile_j, tile_k, row, value = np.unravel_index(run if keys is None else keys[run], shape)
    tile_end = _run_ends(tile_j * across + tile_k)
    origin = np.stack([tile_j[tile_end - 1], tile_k[tile_end - 1]], axis=1) << bits
    row = (row + first_row).astype(np.uint32)
    return Shard(origin, tile_end, row, factors[value], run_end.astype(np.uint32), words.astype(np.uint32))
