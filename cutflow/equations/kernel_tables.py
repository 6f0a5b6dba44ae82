"""The local algebra and the terms, as the arrays that the generating kernels read."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local, multiplets
from cutflow.algebra.terms import Terms
from cutflow.equations.placements import Placements, Placer
from cutflow.model.hubbard import Model

_BASE = 2 * codes.MAX_SITES + 1
#: One additive integer holds the changes of n↑, n↓ and D; this is the unit of the last.
D_UNIT = _BASE**2
#: No sum of such integers that the kernels form is larger in magnitude.
CHARGE_RANGE = 2 * _BASE**3
#: The kinds of operator that the sites of a cluster have: none, or any.
ANY = ((local.ONE,), tuple(range(1, local.COUNT)))


class Factorings(NamedTuple):
    """The ways to write an operator c on one site as part of a product, left × right = weight × c + ….

    Entries from `start[role]` to the next are for role = (left kind, right kind, c), in 3, 3 and 4 bits.
    `charge` and `odd` are indexed by operator.
    """

    start: np.ndarray
    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    charge: np.ndarray
    odd: np.ndarray


class Lookup(NamedTuple):
    """From a string on a shape to ±(orbit + 1), or 0: `entry[base[shape] + rank]`.

    The rank is that of `codes.Ranking` if `code` is empty, and else the string's place among the shape's codes.
    A factor of that orbit then stands for `scale[orbit]` × the variable `column[orbit]`. `parts` is 2 if there
    are imaginary terms, and else 1.
    """

    entry: np.ndarray
    base: np.ndarray
    code: np.ndarray
    halves: np.ndarray
    high_start: np.ndarray
    low_start: np.ndarray
    low_bits: np.ndarray
    parts: int
    column: np.ndarray
    scale: np.ndarray


class Targets(NamedTuple):
    """The strings whose rows are wanted. Row r draws on the groups of placements from `first[r]` up to `last[r]`."""

    code: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def on_all(cls, code: np.ndarray, where: Placements) -> "Targets":
        return cls(code, np.zeros(len(code), np.int64), np.full(len(code), len(where.group) - 1))

    def after(self, count: int) -> "Targets":
        return Targets(self.code[count:], self.first[count:], self.last[count:])


@cache
def factorings(doping: float, kinds: Sequence[Sequence[int]] = ANY, conserves_sz: bool = True) -> Factorings:
    """`kinds` lists the operators of each kind. Without `conserves_sz`, ↑ and ↓ carry the same charge."""
    members = [*kinds, *[()] * (multiplets.MASK + 1 - len(kinds))]
    table = local.structure(doping).tolist()
    lists = [
        [(a, b, table[a][b][c]) for a in left for b in right if table[a][b][c]]
        for left, right, c in product(members, members, range(local.COUNT))
    ]
    left, right, weight = (np.array(part) for part in zip(*(item for each in lists for item in each), strict=True))
    down_unit = _BASE if conserves_sz else 1
    charge = local.UP_CHANGE + down_unit * local.DN_CHANGE + D_UNIT * local.D_CHANGE
    return Factorings(np.cumsum([0, *map(len, lists)]), left, right, weight, charge, local.ODD.astype(np.int64))


def searched_lookup(terms: Terms) -> Lookup:
    """The look-up for terms that are few among all strings of their supports."""
    entry, unused = terms.sign * (terms.orbit + np.int32(1)), np.zeros(0, np.int64)
    tables = np.zeros(0, np.int32), unused, unused, unused
    own = np.arange(terms.count), np.ones(terms.count)
    parts = 1 + int(terms.is_complex)
    return Lookup(entry, terms.start, terms.code.astype(np.int64, copy=False), *tables, parts, *own)


def ranked_lookup(terms: Terms, conserves_sz: bool) -> Lookup:
    """The look-up for real terms that fill their supports."""
    sites = np.array([len(shape) for shape in terms.shapes])
    rankings = [codes.ranking(n, conserves_sz) for n in range(sites.max() + 1)]
    base = np.cumsum([0, *(len(rankings[n].codes) for n in sites)])
    entry = np.zeros(base[-1], np.int32)
    for shape, n in enumerate(sites):
        span = terms.span(shape)
        entry[base[shape] + rankings[n].rank(terms.code[span])] = terms.sign[span] * (terms.orbit[span] + 1)
    halves = [half for ranking in rankings for half in (ranking.high, ranking.low)]
    start = np.cumsum([0, *map(len, halves)])
    low_bits = np.array([ranking.low_bits for ranking in rankings])[sites]
    tables = np.concatenate(halves).astype(np.int32), start[2 * sites], start[2 * sites + 1], low_bits
    return Lookup(entry, base, np.zeros(0, np.int64), *tables, 1, np.arange(terms.count), np.ones(terms.count))


class KeptProducts(NamedTuple):
    """The placements that a truncation by order keeps. Orbit o draws on the groups from `first[o]` up to `last[o]`."""

    where: Placements
    first: np.ndarray
    last: np.ndarray


class Tables:
    """All that the rows of one set of terms are generated from. Parts are built when first needed.

    Without a `listing` every product of two terms is kept.
    """

    def __init__(self, terms: Terms, model: Model, listing: KeptProducts | None = None) -> None:
        self.terms, self.listing = terms, listing
        self._conserves_sz = model.conserves_sz
        self.factorings = factorings(model.doping, ANY if listing is None else multiplets.MEMBERS, model.conserves_sz)
        self._placements: dict[int, Placements] = {}
        self.most_sites = max(map(len, terms.shapes))

    @cached_property
    def _placer(self) -> Placer:
        return Placer(self.terms.shapes, self.terms.classes)

    def placements(self, shape: int) -> Placements:
        if shape not in self._placements:
            self._placements[shape] = self._placer(self.terms.shapes[shape])
        return self._placements[shape]

    def batches(self, orbits: np.ndarray) -> Iterator[tuple[Placements, Targets, np.ndarray]]:
        """Sorted orbits in runs that draw on one set of placements: those, the run's targets and its orbits."""
        code = self.terms.orbit_code
        if self.listing is not None:
            where, first, last = self.listing
            yield where, Targets(code[orbits], first[orbits], last[orbits]), orbits
            return
        shapes, starts = np.unique(self.terms.orbit_shape[orbits], return_index=True)
        for shape, run in zip(shapes.tolist(), np.split(orbits, starts[1:]), strict=False):
            yield self.placements(shape), Targets.on_all(code[run], self.placements(shape)), run

    @cached_property
    def lookup(self) -> Lookup:
        """The look-up in which every orbit is its own variable."""
        filled = self.listing is None and not self.terms.is_complex
        return ranked_lookup(self.terms, self._conserves_sz) if filled else searched_lookup(self.terms)
