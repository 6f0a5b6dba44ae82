"""Whole arrays of patterns, and of their products.

A *pattern* is a set of sites with a multiplet of local operators on each, such as a spin on two neighbours. It is
stored as a row of rising integers, one for each site, and `EMPTY` fills a short row. The bits of an entry are:

    0 to 2    OWN     the pattern's multiplet on this site
    3 to 5    MOVED   in a product, the multiplet of the factor that was translated
    6 to 8    FIXED   in a product, the multiplet of the other factor
    9 on              the site's number

A product of two patterns is a row over the union of their sites, and OWN is then the multiplet of the result. A
site's number holds its place in the cell in the lowest `CELL_BITS`, and above them the coordinates of the cell. So
numbers rise as sites sort, and a translation adds a constant. A pattern of H stands for all its translates, and is
stored with its first site in cell 0. A pattern of an observable is *pinned*: it lies where its row says.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import multiplets
from cutflow.lattice.lattice import Shape, Site

OWN, MOVED, FIXED, SITE_SHIFT = (multiplets.BITS * n for n in range(4))
EMPTY = 1 << 60
CELL_BITS, _AXIS_BITS = 14, 12
MAX_CELL_SITES = 1 << CELL_BITS
#: The bits of an entry that hold its multiplets, and those of a site's number that hold its place in the cell.
FIELDS = (1 << SITE_SHIFT) - 1
PLACE = (1 << CELL_BITS) - 1
#: The bits of an entry that no translation changes.
_WITHIN_CELL = PLACE << SITE_SHIFT | FIELDS


class KeptPatterns(NamedTuple):
    """The patterns and products that a truncation by order keeps.

    `layers[n]` has the patterns that first arise at order n. `products` is a list of arrays, which together hold at
    least one of each set of products that the space group relates (for H, also Hermitian conjugation).
    `most_sites` counts the sites of the largest result, kept or not.
    """

    layers: list[np.ndarray]
    products: list[np.ndarray]
    most_sites: int


class PatternCounts(NamedTuple):
    """For one cell: the patterns, their listed products, the operator strings, and all products of those."""

    patterns: float
    products: float
    strings: float
    string_products: float


def site_numbers(sites: np.ndarray | Sequence[Site] | Site) -> np.ndarray:
    """The numbers of sites (x, y, b) or (x, y, z, b), which run along the last axis."""
    sites = np.asarray(sites, np.int64)
    axes = range(sites.shape[-1] - 1)
    return sites @ np.array([*(1 << (CELL_BITS + _AXIS_BITS * axis) for axis in reversed(axes)), 1])


def cell_coordinates(numbers: np.ndarray, coordinates: int) -> list[np.ndarray]:
    """The x, y and perhaps z of the cells of these sites."""
    half = 1 << (_AXIS_BITS - 1)
    positive = numbers + site_numbers((half,) * coordinates + (0,))
    shifts = [CELL_BITS + _AXIS_BITS * axis for axis in reversed(range(coordinates))]
    return [(positive >> shift & (2 * half - 1)) - half for shift in shifts]


def from_lists(patterns: Iterable[Sequence[tuple[Site, int]]], width: int) -> np.ndarray:
    """Rows from lists of (site, multiplet), each in the order of its sites."""
    patterns = list(patterns)
    lengths = np.array([len(pattern) for pattern in patterns], np.int64)
    rows = np.full((len(patterns), width), EMPTY)
    if entries := [entry for pattern in patterns for entry in pattern]:
        sites, kinds = zip(*entries, strict=True)
        rows[np.arange(width) < lengths[:, None]] = site_numbers(sites) << SITE_SHIFT | np.array(kinds)
    return rows


def from_shapes(shapes: Iterable[Shape], width: int) -> np.ndarray:
    """Rows that stand for sets of sites alone. They have a spin on each."""
    return from_lists(([(site, multiplets.SPIN) for site in shape] for shape in shapes), width)


def to_shapes(rows: np.ndarray, coordinates: int) -> list[Shape]:
    numbers = rows >> SITE_SHIFT
    sites = np.stack([*cell_coordinates(numbers, coordinates), numbers & PLACE], axis=-1).tolist()
    return [tuple(map(tuple, row[:length])) for row, length in zip(sites, sizes(rows).tolist(), strict=True)]


def widened(rows: np.ndarray, width: int) -> np.ndarray:
    return np.pad(rows, [(0, 0), (0, width - rows.shape[1])], constant_values=EMPTY)


def _row_sums(values: np.ndarray) -> np.ndarray:
    """`values.sum(axis=1)`, which NumPy does several times slower for such short rows."""
    return np.einsum("ij->i", values)


def sizes(rows: np.ndarray) -> np.ndarray:
    """The number of sites in each row."""
    return _row_sums((rows != EMPTY).view(np.int8))


def kinds(rows: np.ndarray, field: int = OWN) -> np.ndarray:
    """The multiplet that each entry has in a field."""
    return rows >> field & multiplets.MASK


def d_change(rows: np.ndarray) -> np.ndarray:
    """By how much each pattern changes the number of holes and doublons."""
    return _row_sums((multiplets.MADE - multiplets.NEEDED)[kinds(rows)])


def end_counts(rows: np.ndarray) -> np.ndarray:
    """The charge ends of each pattern: the holes and doublons that it needs, and those that it leaves."""
    return _row_sums((multiplets.MADE + multiplets.NEEDED)[kinds(rows)])


def packed(kinds: np.ndarray) -> np.ndarray:
    """Rows of multiplets as one integer each, with three bits for each site and the first site lowest."""
    return kinds @ (1 << multiplets.BITS * np.arange(kinds.shape[1]))


def in_first_cell(rows: np.ndarray) -> np.ndarray:
    """Sorted rows, translated so that each starts in cell 0."""
    return np.where(rows == EMPTY, EMPTY, rows - (rows[:, :1] & ~_WITHIN_CELL))


def normalised(rows: np.ndarray, *, pinned: bool) -> np.ndarray:
    """The rows as they are stored. It sorts the given array in place."""
    rows.sort(axis=1)
    return rows if pinned else in_first_cell(rows)


def part(products: np.ndarray, field: int, *, pinned: bool) -> np.ndarray:
    """The patterns in one field of products."""
    found = kinds(products, field)
    return normalised(np.where(found, products & ~FIELDS | found, EMPTY), pinned=pinned)


def supports(rows: np.ndarray) -> np.ndarray:
    """The patterns' sites alone, as `from_shapes` gives them."""
    return np.where(rows == EMPTY, EMPTY, rows & ~FIELDS | multiplets.SPIN)


def adjoint(rows: np.ndarray) -> np.ndarray:
    """The Hermitian conjugates of patterns, or of all three parts of products."""
    # RAISE and LOWER are 4 and 5, so in each field the highest bit says whether to flip the lowest.
    lowest_bits = 1 << OWN | 1 << MOVED | 1 << FIXED
    return rows ^ (rows >> 2 & lowest_bits)


def digests(rows: np.ndarray) -> np.ndarray:
    """A hash of each row, whatever its width. Among ten million, two agree with a chance of 3·10⁻⁶."""
    mixed = (rows ^ EMPTY).view(np.uint64)  # An EMPTY entry becomes 0, and stays so.
    high_bits = mixed >> np.uint64(31)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # The multipliers are those of SplitMix64.
        mixed ^= high_bits
        mixed *= np.uint64(multiplier)
        np.right_shift(mixed, np.uint64(29), out=high_bits)
    mixed ^= high_bits
    return _row_sums(mixed)


def one_of_each(keys: np.ndarray) -> np.ndarray:
    """The place of one of each distinct key, in the order of the keys."""
    order = np.argsort(keys)
    is_new = np.ones(len(keys), bool)
    is_new[1:] = keys[order[1:]] != keys[order[:-1]]
    return order[is_new]


def distinct(rows: np.ndarray) -> np.ndarray:
    """Each row once, in the order of the digests."""
    return rows[one_of_each(digests(rows))]


def overlays(rows: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each translate of each support in `rows` that shares a site with the target's: its row's number, and itself."""
    shifts = target - rows[:, :, None]
    which, place, site = np.nonzero((shifts & _WITHIN_CELL == 0) & (rows != EMPTY)[:, :, None])
    placed = np.where(rows[which] == EMPTY, EMPTY, rows[which] + shifts[which, place, site][:, None])
    first = np.isin(placed, target).argmax(axis=1) == place
    return which[first], placed[first]


class Index:
    """Finds rows among those that it was made from, by their digests."""

    def __init__(self, rows: np.ndarray | Iterable[np.ndarray]) -> None:
        """The rows may come in several arrays, and are then numbered through."""
        keys = digests(rows) if isinstance(rows, np.ndarray) else np.concatenate([digests(some) for some in rows])
        #: The numbers of the rows, with equal rows next to each other.
        self.order = np.argsort(keys)
        keys = keys[self.order]
        starts = np.flatnonzero(np.diff(keys, prepend=~keys[:1]))
        # The distinct keys, and where each starts in `order`. A last key with no rows lies above all others.
        self._keys = np.append(keys[starts], ~np.uint64(0))
        self._starts = np.append(starts, [len(keys), len(keys)])

    def ranges(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row r equals the known rows `order[first[r]:last[r]]`. Returns `first` and `last`."""
        keys = digests(rows)
        rising, at = np.argsort(keys), np.empty(len(keys), np.int64)
        at[rising] = np.searchsorted(self._keys, keys[rising])  # In this order the search stays in the cache.
        return self._starts[at], self._starts[at + (self._keys[at] == keys)]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The number of each row; −1 if it is unknown."""
        first, last = self.ranges(rows)
        numbers = np.full(len(rows), -1)
        numbers[first < last] = self.order[first[first < last]]
        return numbers

    def matches(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of a given and a known row that are equal, as two arrays of their numbers."""
        first, last = self.ranges(rows)
        counts = last - first
        given = np.repeat(np.arange(len(rows)), counts)
        earlier_matches = np.cumsum(counts) - counts
        return given, self.order[first[given] + np.arange(len(given)) - earlier_matches[given]]
