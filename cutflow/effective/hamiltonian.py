"""A Hamiltonian on the infinite lattice that conserves the number of double occupancies."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.algebra.ordering import Factors
from cutflow.algebra.terms import Terms
from cutflow.lattice.lattice import Site
from cutflow.model.hubbard import Model
from cutflow.model.start import chemical_part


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
        charge = self.chemical if [op for _, op in factors] == [local.N] else 0.0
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

    def largest(self, count: int | None) -> list[tuple[Factors, Any, int, int]]:
        """Representative, coefficient, extension and images a cell of the largest sets of terms, as in `blocks`."""
        terms, lattice = self.terms, self.model.lattice
        charges: list[Factors] = [((lattice.origin(b), local.N),) for b in range(len(lattice.sites))]
        leaders = Counter(min(op.images[b][-1] for op in self.model.point_group) for b in range(len(charges)))
        found = [(charges[b], self.coefficient(charges[b]), 0, images) for b, images in leaders.items()]
        orbits = terms.largest(self.diagonal, None if count is None else count + len(charges))
        for orbit in orbits:
            if (factors := terms.factors(orbit)) not in charges:
                value = terms.orbit_value(self.diagonal, orbit)
                extension = int(np.clip(self.extensions[orbit], 0, 1e6))
                found.append((factors, value, extension, int(terms.multiplicity[orbit])))
        return sorted(found, key=lambda entry: -abs(entry[1]))[:count]

    def weights(self) -> dict[int, float]:
        """For each extension d, the sum a site of the squared coefficients, in U²."""
        squares = self.terms.multiplicity * self.diagonal**2 / len(self.model.lattice.sites)
        return {
            int(d): float(squares[self.extensions == d].sum()) for d in np.unique(self.extensions) if 0 <= d < np.inf
        }
