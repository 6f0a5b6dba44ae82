"""The local algebra and the terms, as the arrays that the generating kernels read."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local, multiplets
from cutflow.algebra.terms import Terms
from cutflow.equations.lookup import Lookup, filled_lookup, searched_lookup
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
    `charge` is indexed by operator.
    """

    start: np.ndarray
    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    charge: np.ndarray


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
    return Factorings(np.cumsum([0, *map(len, lists)]), left, right, weight, charge)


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
        if self.listing is None:
            return filled_lookup(self.terms, self._conserves_sz)
        return searched_lookup(self.terms)
