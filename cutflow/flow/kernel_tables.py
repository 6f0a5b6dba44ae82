"""The local algebra and the terms, as the arrays that the generating kernels read."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.flow.placements import Placements, placements
from cutflow.model.terms import Terms

SHARED, LEFT_ONLY, RIGHT_ONLY = 0, local.COUNT, 2 * local.COUNT
_BASE = 2 * codes.MAX_SITES + 1
#: One additive integer holds the changes of n↑, n↓ and D; this is the unit of the last.
D_UNIT = _BASE**2
#: No sum of such integers that the kernels form is larger in magnitude.
CHARGE_RANGE = _BASE**3


class Factorings(NamedTuple):
    """The ways to write an operator c on one site as part of a product, left × right = weight × c + ….

    Entries from `start[role + c]` to the next are for a site with that role: SHARED, LEFT_ONLY or RIGHT_ONLY.
    `charge`, `odd` and `d_change` are indexed by operator.
    """

    start: np.ndarray
    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    charge: np.ndarray
    odd: np.ndarray
    d_change: np.ndarray


class Lookup(NamedTuple):
    """From a string on a shape to ±(orbit + 1), or 0: `entry[base[shape] + rank]`, as in `codes.Ranking`.

    A factor of that orbit then stands for `scale[orbit]` × the variable `column[orbit]`.
    """

    entry: np.ndarray
    base: np.ndarray
    halves: np.ndarray
    high_start: np.ndarray
    low_start: np.ndarray
    low_bits: np.ndarray
    column: np.ndarray
    scale: np.ndarray


def factorings(doping: float) -> Factorings:
    table, ops = local.structure(doping), range(local.COUNT)
    lists = [[(a, b, table[a, b, c]) for a in ops[1:] for b in ops[1:] if table[a, b, c]] for c in ops]
    lists += [[(c, local.ONE, 1.0)] for c in ops] + [[(local.ONE, c, 1.0)] for c in ops]
    left, right, weight = (np.array(part) for part in zip(*(item for each in lists for item in each), strict=True))
    charge = local.UP_CHANGE + _BASE * local.DN_CHANGE + D_UNIT * local.D_CHANGE
    start = np.cumsum([0, *map(len, lists)])
    return Factorings(start, left, right, weight, charge, local.ODD.astype(np.int64), local.D_CHANGE)


class Tables:
    """All that the rows of one set of terms are generated from. Parts are built when first needed."""

    def __init__(self, terms: Terms, doping: float) -> None:
        self.terms = terms
        self.factorings = factorings(doping)
        self._placements: dict[int, Placements] = {}
        self.most_sites = max(map(len, terms.shapes))

    @cached_property
    def classes(self) -> np.ndarray:
        """For each shape, the first shape of its symmetry class; −1 if it has no terms."""
        terms = self.terms
        filled = np.diff(terms.start) > 0
        first = np.minimum(terms.start[:-1], len(terms.orbit) - 1)
        return np.where(filled, terms.orbit_shape[terms.orbit[first]], -1)

    def placements(self, shape: int) -> Placements:
        if shape not in self._placements:
            self._placements[shape] = placements(self.terms.shapes[shape], self.terms.shapes, self.classes)
        return self._placements[shape]

    def by_shape(self, orbits: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Sorted orbits in runs whose representatives share a shape."""
        shapes, first = np.unique(self.terms.orbit_shape[orbits], return_index=True)
        return list(zip(shapes.tolist(), np.split(orbits, first[1:]), strict=False))

    @cached_property
    def lookup(self) -> Lookup:
        """The look-up in which every orbit is its own variable."""
        terms = self.terms
        sites = np.array([len(shape) for shape in terms.shapes])
        rankings = [codes.ranking(n) for n in range(sites.max() + 1)]
        base = np.cumsum([0, *(len(rankings[n].codes) for n in sites)])
        entry = np.zeros(base[-1], np.int32)
        for shape, n in enumerate(sites):
            span = terms.span(shape)
            entry[base[shape] + rankings[n].rank(terms.code[span])] = terms.sign[span] * (terms.orbit[span] + 1)
        halves = [half for ranking in rankings for half in (ranking.high, ranking.low)]
        start = np.cumsum([0, *map(len, halves)])
        low_bits = np.array([ranking.low_bits for ranking in rankings])[sites]
        packed = np.concatenate(halves).astype(np.int32)
        own = np.arange(terms.count), np.ones(terms.count)
        return Lookup(entry, base, packed, start[2 * sites], start[2 * sites + 1], low_bits, *own)
