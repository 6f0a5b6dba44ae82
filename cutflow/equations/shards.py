"""The stored form of some rows of the system, laid out for the right-hand side.

A row is one equation, dh[row]/dℓ = Σ factor × v[j] × v[k]. There are two layouts:

- A truncation by clusters has thousands of terms in a row, and uses `TiledShard`. The variables are cut into tiles.
  Terms are sorted by the pair of tiles that their two variables lie in, which keeps those in the processor's cache
  and lets 16 bits address them; then by row and by factor, so that a run of terms shares both. A term takes 4 bytes.
- A truncation by order has a few dozen, so that runs would hold two or three terms. It uses `RowShard`, which lists
  the terms row by row, in 10 bytes each.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

TILE = 4096
#: Large systems get wider tiles, up to 2¹⁶ variables, lest the runs become too short.
_TILES_ACROSS = 6
OFFSET_BITS = 16


class TiledShard(NamedTuple):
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

    @property
    def term_count(self) -> int:
        return len(self.offsets)


class RowShard(NamedTuple):
    """dh[rows[0] + r] = Σ factors[factor[i]] × v[left[i]] × v[right[i]], for i from `start[r]` to `start[r + 1]`.

    `rows` holds the first row and the one after the last. `left` is the lower of the two variables.
    """

    rows: np.ndarray
    start: np.ndarray
    left: np.ndarray
    right: np.ndarray
    factor: np.ndarray
    factors: np.ndarray

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)

    @property
    def term_count(self) -> int:
        return len(self.left)


Shard = TiledShard | RowShard


def shard_of(arrays: Mapping[str, np.ndarray]) -> Shard:
    """The shard that has these fields."""
    return TiledShard(**arrays) if "offsets" in arrays else RowShard(**arrays)


def tile_bits(variables: int) -> int:
    return min(OFFSET_BITS, (max(TILE, variables // _TILES_ACROSS) - 1).bit_length())


def _rounded(factors: np.ndarray) -> np.ndarray:
    """The factors without their last bits, so that those equal but for rounding error share a run."""
    return ((factors.view(np.int64) + 0x40) & ~0x7F).view(np.float64)


def _run_ends(keys: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(keys[1:] != keys[:-1], len(keys) > 0)) + 1


def lay_out(
    parts: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]],
    first_row: int,
    variables: int,
    *,
    short_rows: bool = False,
) -> Shard:
    """The shard of consecutive rows, given in parts of (lengths of the rows, j, k, factor)."""
    lengths, j, k, factor = map(np.concatenate, zip(*parts, strict=True))
    factor = _rounded(factor)
    factors = np.unique(factor)
    factor_index = np.searchsorted(factors, factor)
    if not short_rows or len(factors) > 1 << 16:
        return _tiled(
            lengths, np.asarray(j, np.int64), np.asarray(k, np.int64), factor_index, factors, first_row, variables
        )
    rows = np.array([first_row, first_row + len(lengths)], np.int64)
    start = np.append(0, np.cumsum(lengths)).astype(np.uint32)
    left, right = np.minimum(j, k).astype(np.uint32), np.maximum(j, k).astype(np.uint32)
    return RowShard(rows, start, left, right, factor_index.astype(np.uint16), factors)


def _tiled(
    lengths: np.ndarray,
    j: np.ndarray,
    k: np.ndarray,
    factor_index: np.ndarray,
    factors: np.ndarray,
    first_row: int,
    variables: int,
) -> TiledShard:
    bits = tile_bits(variables)
    across, within = (variables >> bits) + 1, (1 << bits) - 1
    shape = (across, across, len(lengths), max(len(factors), 1))
    rows = np.repeat(np.arange(len(lengths)), lengths)
    run = np.ravel_multi_index((j >> bits, k >> bits, rows, factor_index), shape)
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
    return TiledShard(origin, tile_end, row, factors[value], run_end.astype(np.uint32), words.astype(np.uint32))
