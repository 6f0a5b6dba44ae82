"""A local operator before it is transformed."""

from dataclasses import dataclass, field

import numpy as np

from cutflow.algebra.ordering import Factors
from cutflow.algebra.terms import Terms
from cutflow.lattice.lattice import Shape

DEFAULT_ORDER, MOST_ORDER = 4, 14


@dataclass(frozen=True)
class Observable:
    """O(0) = Σ coefficient × factors, each on sorted and distinct sites, and the order that it is wanted to."""

    terms: tuple[tuple[Factors, complex], ...]
    order: int
    text: str = field(compare=False)

    @property
    def sites(self) -> Shape:
        return tuple(sorted({site for factors, _ in self.terms for site, _ in factors}))

    @property
    def real(self) -> bool:
        return not any(value.imag for _, value in self.terms)

    def changes(self, table: np.ndarray) -> list[int]:
        """The distinct sums, over the operators of a term, of a table such as `local.D_CHANGE`."""
        return sorted({int(sum(table[op] for _, op in factors)) for factors, _ in self.terms})

    def coefficients(self, terms: Terms) -> np.ndarray:
        """O(0) by the orbits of its pinned terms."""
        found = np.zeros(terms.count)
        for factors, value in self.terms:
            for imaginary, part in ((False, value.real), (True, value.imag)):
                orbit, sign = terms.find(factors, imaginary)
                found[orbit] = sign * part if sign else found[orbit]
        return found
