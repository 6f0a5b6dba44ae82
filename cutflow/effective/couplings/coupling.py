"""A named coupling: a weighted sum of the coefficients of a few terms."""

from typing import NamedTuple

import numpy as np

from cutflow.algebra.notation import write_sites, write_term
from cutflow.algebra.ordering import Factors
from cutflow.algebra.terms import Terms
from cutflow.lattice.lattice import Site
from cutflow.model.hubbard import Model
from cutflow.truncation.supports import Supports

#: The groups of couplings. Spins alone make the model at half filling, and spins and holes the t-J model.
SPINS, HOLES, DOUBLONS = "spins", "holes", "doublons"

#: The sites of a bond, a triangle or a loop, in the order to which a coupling's sign refers.
Figure = tuple[Site, ...]
#: Pairs (weight, term), which stand for Re Σ weight × the term's coefficient. A weight is real or imaginary.
Parts = tuple[tuple[complex, Factors], ...]
#: A weight with this factor takes the imaginary part of a coefficient.
IMAGINARY_PART = -1j


class Coupling(NamedTuple):
    """A named coupling of the effective Hamiltonian.

    Attributes:
        name: such as "J2b_xy".
        symbol: the name without what tells its place, such as "J_xy".
        group: `SPINS`, `HOLES` or `DOUBLONS`.
        multiplies: a few words on the operator that it multiplies, whose sites are i, j, k, l.
        sites: those sites.
        parts: the terms that it is read from.
        orbits, weights: the same for a truncation's terms. The coupling is `coefficients[orbits] @ weights`.
        bonds: for the exchange J, the bonds of a cell that carry it.
        oriented: if the sign depends on the order of the sites, each place in a cell where the coupling holds.
        redundant: whether other couplings say the same more plainly.
    """

    name: str
    symbol: str
    group: str
    multiplies: str
    sites: Figure
    parts: Parts
    orbits: np.ndarray
    weights: np.ndarray
    bonds: tuple[Figure, ...] = ()
    oriented: tuple[Figure, ...] = ()
    redundant: bool = False

    def value(self, coefficients: np.ndarray) -> np.ndarray:
        """The coupling, for coefficients that run along the last axis."""
        return coefficients[..., self.orbits] @ self.weights + 0.0

    def exact_order(self, supports: Supports) -> int:
        """The order through which its series surely has no truncation error."""
        if supports.truncation.keep is not None and not self.weights.any():
            return 0
        return supports.exact_order_of(self.parts[0][1])

    def definition(self, model: Model) -> str:
        """The coupling as text, with [term] for the coefficient of a term."""
        summands = []
        for weight, factors in self.parts:
            term = f"[{write_term(model.lattice, factors)}]"
            if weight.imag:
                summands.append(f"({(weight / IMAGINARY_PART).real:g}) Im{term}")
            else:
                summands.append(f"({weight.real:g}) {term}" if model.real else f"({weight.real:g}) Re{term}")
        formula = " + ".join(summands)
        if not self.oriented:
            return formula
        places = ", ".join(write_sites(model.lattice, sites) for sites in self.oriented)
        return (
            f"{formula}; multiplies {self.multiplies} for {' '.join('ijk'[: len(self.sites)])} = {places} in each cell"
        )


def orbits_and_weights(parts: Parts, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The parts as `coefficients[orbits] @ weights`. A term that the truncation lacks gets the weight 0."""
    orbits, weights = [], []
    for weight, factors in parts:
        orbit, sign = terms.find(factors, bool(weight.imag))
        orbits.append(orbit)
        weights.append(sign * (weight.real - weight.imag))
    return np.array(orbits), np.array(weights, float)


def weight_by_orbit(orbits: np.ndarray, weights: np.ndarray) -> dict[int, float]:
    """The summed weight of each orbit. It is empty if the truncation lacks the terms, or symmetry makes them cancel."""
    totals: dict[int, float] = {}
    for orbit, weight in zip(orbits.tolist(), weights.tolist(), strict=True):
        totals[orbit] = totals.get(orbit, 0.0) + weight
    return {orbit: total for orbit, total in totals.items() if abs(total) > 1e-9}
