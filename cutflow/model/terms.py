"""The terms of a Hamiltonian, and which coefficient each of them carries."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.ordering import Factors, normal_order
from cutflow.model.hubbard import Model
from cutflow.model.lattice import Shape, Site, shape_of


@dataclass(frozen=True, eq=False)
class Terms:
    """H = Σ_cells Σ_i sign[i] · h[orbit[i]] · (operator string code[i] on its shape, moved to the cell).

    The terms of `shapes[s]` are those from `start[s]` to `start[s + 1]`, in the order of their codes. An orbit
    is a set of terms that symmetry gives one coefficient h. Its first term has the sign +1 and represents it.
    """

    shapes: tuple[Shape, ...]
    start: np.ndarray
    code: np.ndarray
    orbit: np.ndarray
    sign: np.ndarray

    @cached_property
    def multiplicity(self) -> np.ndarray:
        """The terms a cell in each orbit."""
        return np.bincount(self.orbit)

    @property
    def count(self) -> int:
        """The number of orbits."""
        return len(self.multiplicity)

    @cached_property
    def representative(self) -> np.ndarray:
        """The first term of each orbit. Orbits are numbered in the order of these."""
        return np.searchsorted(np.maximum.accumulate(self.orbit), np.arange(self.count))

    @cached_property
    def orbit_shape(self) -> np.ndarray:
        """The shape of each orbit's representative."""
        return np.searchsorted(self.start, self.representative, side="right") - 1

    @cached_property
    def orbit_ops(self) -> np.ndarray:
        """The representatives' operators, one string a row, padded with identities."""
        return codes.unpack(self.code[self.representative], codes.MAX_SITES)

    @cached_property
    def off_diagonal(self) -> np.ndarray:
        """Which orbits change the number of empty and doubly occupied sites."""
        return local.D_CHANGE[self.orbit_ops].sum(axis=1) != 0

    @cached_property
    def shape_index(self) -> dict[Shape, int]:
        return {shape: index for index, shape in enumerate(self.shapes)}

    def span(self, shape: int) -> slice:
        return slice(int(self.start[shape]), int(self.start[shape + 1]))

    def blocks(self) -> Iterator[tuple[Shape, np.ndarray, np.ndarray, np.ndarray]]:
        """For each shape that has terms: its sites, their operators (one term a row), orbits and signs."""
        for index, shape in enumerate(self.shapes):
            span = self.span(index)
            if span.stop > span.start:
                yield shape, codes.unpack(self.code[span], len(shape)), self.orbit[span], self.sign[span]

    def factors(self, orbit: int) -> Factors:
        """The representative of an orbit."""
        return tuple(zip(self.shapes[self.orbit_shape[orbit]], self.orbit_ops[orbit].tolist(), strict=False))

    def find(self, factors: Iterable[tuple[Site, int]]) -> tuple[int, int]:
        """Orbit and sign of a product on distinct sites, in the order written; sign 0 if it is not a term."""
        ((ordered, sign),) = normal_order(factors).items()
        index = self.shape_index.get(shape_of(site for site, _ in ordered))
        if index is not None:
            span, code = self.span(index), sum(op << (codes.BITS * i) for i, (_, op) in enumerate(ordered))
            term = span.start + int(np.searchsorted(self.code[span], self.code.dtype.type(code)))
            if term < span.stop and self.code[term] == code:
                return int(self.orbit[term]), int(sign) * int(self.sign[term])
        return 0, 0

    def subset(self, orbits: np.ndarray) -> "Terms":
        """The terms of the orbits in a mask, renumbered."""
        kept = orbits[self.orbit]
        start = np.cumsum([0, *(np.count_nonzero(kept[self.span(s)]) for s in range(len(self.shapes)))])
        number = (np.cumsum(orbits) - 1).astype(np.int32)
        return Terms(self.shapes, start, self.code[kept], number[self.orbit[kept]], self.sign[kept])


def hubbard_coefficients(model: Model, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the interaction at U = 1, and those of the hopping at t = 1.

    U n↑n↓ = (U/2)(D + n̄). The second part commutes with every term and would break particle-hole symmetry, so
    the flow leaves it out.
    """
    interaction, hopping = np.zeros(terms.count), np.zeros(terms.count)
    orbit, sign = terms.find([((0, 0, 0), local.D)])
    interaction[orbit] = sign / 2
    # Orbit 0 is the constant: Tr(ρ₀ n↑n↓), which only electron doping makes non-zero.
    interaction[0] += len(model.lattice.sites) * local.ensemble(model.doping)[3]
    for (i, j), value in model.amplitudes.items():
        for create in (local.ADAG_UP, local.BDAG_UP):
            for destroy in (local.A_UP, local.B_UP):
                orbit, sign = terms.find([(i, create), (j, destroy)])
                hopping[orbit] = sign * value
    return interaction, hopping
