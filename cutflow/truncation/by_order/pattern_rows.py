"""Whole arrays of patterns, and of their products.

A *pattern* is a set of sites with a multiplet on each. It is a row of rising integers, one a site: the site's
number, then three fields of `multiplets.BITS`. A pattern uses the last field, OWN. A product of a FIXED and a
MOVED pattern is a row over the union of their sites, and OWN is then the result. `EMPTY` fills a short row.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import multiplets
from cutflow.lattice.lattice import Shape, Site, SpaceOp

OWN, MOVED, FIXED, SITE_SHIFT = (multiplets.BITS * n for n in range(4))
EMPTY = 1 << 60
_FIELDS = (1 << SITE_SHIFT) - 1
#: A site's number has these bits for its place in the cell, and for each coordinate. Numbers rise as sites sort,
#: and a translation adds a constant.
CELL_BITS, _AXIS_BITS = 14, 12
_IN_CELL = (1 << (CELL_BITS + SITE_SHIFT)) - 1


class KeptPatterns(NamedTuple):
    """`layers[n]` has the patterns of least order n, with all their images.

    `products` has at least one of each set of images under the space group. `largest` counts the sites of the
    largest result, kept or not.
    """

    layers: list[np.ndarray]
    products: np.ndarray
    largest: int


class PatternCounts(NamedTuple):
    """The patterns of a cell, their products up to the space group, and the operator strings that they hold."""

    patterns: float
    products: float
    strings: float


def _units(coordinates: int) -> np.ndarray:
    return np.array([1 << (CELL_BITS + _AXIS_BITS * axis) for axis in reversed(range(coordinates))] + [1])


def numbers(sites: np.ndarray | Sequence[Site] | Site) -> np.ndarray:
    sites = np.asarray(sites, np.int64)
    return sites @ _units(sites.shape[-1] - 1)


def _sites(number: np.ndarray, coordinates: int) -> np.ndarray:
    half, found = 1 << (_AXIS_BITS - 1), [number & ((1 << CELL_BITS) - 1)]
    rest = number >> CELL_BITS
    for _ in range(coordinates):
        found.append(((rest + half) & (2 * half - 1)) - half)
        rest = (rest - found[-1]) >> _AXIS_BITS
    return np.stack(found[::-1], axis=-1)


def from_lists(patterns: Iterable[Sequence[tuple[Site, int]]], width: int) -> np.ndarray:
    """Rows from lists of (site, multiplet), each in the order of its sites."""
    patterns = list(patterns)
    lengths = np.array([len(pattern) for pattern in patterns], np.int64)
    rows = np.full((len(patterns), width), EMPTY)
    if entries := [entry for pattern in patterns for entry in pattern]:
        sites, kinds = zip(*entries, strict=True)
        rows[np.arange(width) < lengths[:, None]] = numbers(sites) << SITE_SHIFT | np.array(kinds)
    return rows


def from_shapes(shapes: Iterable[Shape], width: int) -> np.ndarray:
    return from_lists(([(site, 1) for site in shape] for shape in shapes), width)


def to_shapes(rows: np.ndarray, coordinates: int) -> list[Shape]:
    sites = _sites(rows >> SITE_SHIFT, coordinates).tolist()
    return [tuple(map(tuple, row[:length])) for row, length in zip(sites, sizes(rows).tolist(), strict=True)]


def sizes(rows: np.ndarray) -> np.ndarray:
    return np.count_nonzero(rows != EMPTY, axis=1)


def kinds(rows: np.ndarray, field: int = OWN) -> np.ndarray:
    return rows >> field & multiplets.MASK


def d_change(rows: np.ndarray) -> np.ndarray:
    return (multiplets.MADE - multiplets.NEEDED)[kinds(rows)].sum(axis=1)


def packed(found: np.ndarray) -> np.ndarray:
    """Rows of multiplets as one integer each, the first site lowest."""
    return found @ (1 << multiplets.BITS * np.arange(found.shape[1]))


def _ordered(rows: np.ndarray, *, pinned: bool) -> np.ndarray:
    """The rows sorted and, unless `pinned`, moved so that each starts in the cell at the origin."""
    rows.sort(axis=1)
    return rows if pinned else np.where(rows == EMPTY, EMPTY, rows - (rows[:, :1] & ~_IN_CELL))


def part(rows: np.ndarray, field: int, *, pinned: bool) -> np.ndarray:
    """The patterns in one field of products."""
    found = kinds(rows, field)
    return _ordered(np.where(found, rows & ~_FIELDS | found, EMPTY), pinned=pinned)


def supports(rows: np.ndarray) -> np.ndarray:
    """The patterns' sites alone, as `from_shapes` gives them."""
    return np.where(rows == EMPTY, EMPTY, rows & ~_FIELDS | 1)


def image(op: SpaceOp, rows: np.ndarray, *, pinned: bool) -> np.ndarray:
    axes = np.array(op.axes)
    sites = _sites(rows >> SITE_SHIFT, len(axes))
    moved = sites[..., :-1] @ (axes @ _units(len(axes))[:-1]) + numbers(op.images)[sites[..., -1]]
    return _ordered(np.where(rows == EMPTY, EMPTY, moved << SITE_SHIFT | rows & _FIELDS), pinned=pinned)


def adjoint(rows: np.ndarray) -> np.ndarray:
    return rows & ~_FIELDS | multiplets.ADJOINT[kinds(rows)]


def digests(rows: np.ndarray) -> np.ndarray:
    """A hash of each row, whatever its width. Among ten million, two agree with a chance of 3·10⁻⁶."""
    mixed = (rows ^ EMPTY).view(np.uint64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xBF58476D1CE4E5B9):
        mixed ^= mixed >> np.uint64(31)
        mixed *= np.uint64(multiplier)
    return (mixed ^ mixed >> np.uint64(31)).sum(axis=1)


def distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(digests(rows), return_index=True)[1]]


def overlays(rows: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each translate of each support in `rows` that shares a site with the target's: its row's number, and itself."""
    shifts = target - rows[:, :, None]
    which, place, site = np.nonzero((shifts & _IN_CELL == 0) & (rows != EMPTY)[:, :, None])
    placed = np.where(rows[which] == EMPTY, EMPTY, rows[which] + shifts[which, place, site][:, None])
    first = np.isin(placed, target).argmax(axis=1) == place
    return which[first], placed[first]


class Index:
    """Finds rows among those that it was made from."""

    def __init__(self, rows: np.ndarray) -> None:
        keys = digests(rows)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The number of each row; −1 if it is unknown."""
        keys = digests(rows)
        at = np.searchsorted(self._keys, keys) % len(self._keys)
        return np.where(self._keys[at] == keys, self._order[at], -1)
