"""An effective Hamiltonian, which conserves the number of double occupancies."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.algebra.ordering import Factors
from cutflow.algebra.terms import Terms
from cutflow.lattice.lattice import Site
from cutflow.model.hubbard import Model
from cutflow.model.start import chemical_part

#: The extension that is stated for a term whose sites no short path joins.
_UNCONNECTED = 10**6


class TermWithImages(NamedTuple):
    """A term that stands for its `images` in a cell, itself included."""

    factors: Factors
    coefficient: Any
    extension: int
    images: int


def _is_charge(factors: Factors) -> bool:
    return len(factors) == 1 and factors[0][1] == local.N


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """The end of a flow at U = 1: `coefficients` has one entry for each orbit of `terms`.

    `t` is the hopping in U. The local operators are `algebra.local.matrices(model.doping)`. What is left of the
    off-diagonal terms is no part of this Hamiltonian.
    """

    model: Model
    terms: Terms
    coefficients: np.ndarray
    t: float = 0.0

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The coefficients, with zeros for the off-diagonal orbits."""
        return np.where(self.terms.off_diagonal, 0.0, self.coefficients)

    @property
    def chemical(self) -> float:
        """The multiple of Σ n_i that the flow leaves out, since it commutes with every term."""
        return chemical_part(self.model, self.t)

    def coefficient(self, factors: Iterable[tuple[Site, int]]) -> Any:
        """The coefficient of a product on distinct sites in the form with U n↑n↓; 0 if there is no such term."""
        factors = tuple(factors)
        charge = self.chemical if _is_charge(factors) else 0.0
        return self.terms.value(self.diagonal, factors) + charge

    def blocks(self) -> Iterator[Block]:
        """Every non-zero term of one cell, adjoints and symmetry images included, in the form with U n↑n↓.

        The sum over all translations is the Hamiltonian. The block without sites is the constant of a cell.
        A support may come twice.
        """
        yield from map(Block._make, self.terms.weighted(self.diagonal))
        for b in range(len(self.model.lattice.sites)):
            yield Block((self.model.lattice.origin(b),), np.array([[local.N]], np.uint8), np.array([self.chemical]))

    @cached_property
    def extensions(self) -> np.ndarray:
        """For each orbit the most steps between two of its sites; −1 for the constant."""
        steps, shapes = self.model.backbone.steps, self.terms.shapes
        used, which = np.unique(self.terms.orbit_shape, return_inverse=True)
        spans = [max((steps(*pair) for pair in combinations(shapes[s], 2)), default=len(shapes[s]) - 1) for s in used]
        return np.array(spans)[which]

    def _charge_terms(self) -> list[TermWithImages]:
        """The term n_i of one site of each kind. It is listed apart, since it includes the chemical part."""
        lattice, operations = self.model.lattice, self.model.point_group
        kinds = Counter(min(op.images[b][-1] for op in operations) for b in range(len(lattice.sites)))
        charges = {((lattice.origin(b), local.N),): images for b, images in kinds.items()}
        return [TermWithImages(factors, self.coefficient(factors), 0, images) for factors, images in charges.items()]

    def largest(self, count: int | None) -> list[TermWithImages]:
        """The `count` largest terms of `blocks`, or all, with one term for each set of symmetry images."""
        terms, found = self.terms, self._charge_terms()
        wanted = None if count is None else count + len(self.model.lattice.sites)
        for orbit in terms.largest(self.diagonal, wanted):
            factors = terms.factors(orbit)
            if not _is_charge(factors):
                value = terms.orbit_value(self.diagonal, orbit)
                extension = int(np.clip(self.extensions[orbit], 0, _UNCONNECTED))
                found.append(TermWithImages(factors, value, extension, terms.string_count(orbit)))
        return sorted(found, key=lambda term: -abs(term.coefficient))[:count]

    def weights(self) -> dict[int, float]:
        """For each extension d, the sum per site of the squared coefficients, in U²."""
        squares = self.terms.multiplicity * self.diagonal**2 / len(self.model.lattice.sites)
        return {
            int(d): float(squares[self.extensions == d].sum()) for d in np.unique(self.extensions) if 0 <= d < np.inf
        }
