"""What site energies, an unequal U and a repulsion V between sites take from the cost of a doublon and a hole."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.lattice import bands
from cutflow.lattice.lattice import Shape, Site, shape_of
from cutflow.model.hubbard import Model


def density_couplings(model: Model) -> dict[Shape, float]:
    """The coefficient of n_i n_j on each bond that has one, in t."""
    densities = [local.N, local.N]
    return {term.sites: term.value.real for term in model.terms if [op for _, op in term.factors] == densities}


def levels(model: Model) -> np.ndarray:
    """For each site of the cell an electron's energy among singly occupied sites, in t. That is e_i + Σ_j V_ij."""
    found = np.array(model.potentials)
    for bond, value in density_couplings(model).items():
        for site in bond:  # The potentials count the neighbours with the filling of the ensemble.
            found[site[-1]] += model.doping * value
    return found


def bare_amplitudes(model: Model, spin: int) -> dict[Shape, Any]:
    """The hoppings and the `levels`, as `bands` takes them: of one spin, or as matrices if the hoppings flip it."""
    origin = model.lattice.origin
    # Half of each level, since `bands` adds the Hermitian conjugate.
    on_site: dict[Shape, Any] = {(origin(b), origin(b)): level / 2 for b, level in enumerate(levels(model)) if level}
    hoppings = model.hopping_matrices if model.hopping_flips_spin else model.amplitudes_of(spin)
    return {**hoppings, **on_site}


class Savings(NamedTuple):
    """What one doublon and one hole can save of their cost, in t.

    Attributes:
        spread: saved far apart, without hopping: the highest level less the lowest.
        attraction: saved on top of that on the best bond, by V.
        band: saved far apart, with the bare hopping: the width of all bands, `spread` included.
        ordering: saved at most in a crystal of them: `spread` − min_q V(q), which is Δ + zV on a bipartite lattice.
        hopping_squares: Σ_j |t_ij|² of a site, in t².
        least_u: the cost that all this is saved from: the smallest U_i, in U.
    """

    spread: float = 0.0
    attraction: float = 0.0
    band: float = 0.0
    ordering: float = 0.0
    hopping_squares: float = 0.0
    least_u: float = 1.0

    def binding(self, t: float, free_gap: float) -> float:
        """The binding energy in U of a pair that costs `free_gap` far apart, at the hopping t/U.

        Among random spins the pair's distance walks on a half line, with a band that reaches K below its centre.
        An attraction V at the end of that line binds by (V − K/2)²/V once V > K/2. On a chain, where K = 4t, this
        is the exciton at U − V − 4t²/V.
        """
        attraction, kinetic = t * self.attraction, max(self.least_u - t * self.spread - free_gap, 0.0)
        return (attraction - kinetic / 2) ** 2 / attraction if attraction > kinetic / 2 else 0.0


@lru_cache(maxsize=16)
def savings(model: Model) -> Savings:
    lattice, level, repulsion = model.lattice, levels(model), density_couplings(model)
    spread, least_u = round(float(np.ptp(level)), 11), min(model.site_values("u"))
    if not (spread or repulsion):
        return Savings(band=model.bandwidth, least_u=least_u)
    on_bonds = [value + abs(level[i[-1]] - level[j[-1]]) for (i, j), value in repulsion.items()]
    squares = sum(np.sum(np.abs(matrix) ** 2) for matrix in model.hopping_matrices.values())
    spins = (0,) if model.spin_symmetric or model.hopping_flips_spin else (0, 1)
    return Savings(
        spread=spread,
        attraction=round(float(max([*on_bonds, spread]) - spread), 11),
        band=bands.bandwidth(lattice, [bare_amplitudes(model, spin) for spin in spins]),
        ordering=spread - (bands.extreme(lattice, repulsion, 1)[0] if repulsion else 0.0),
        hopping_squares=float(squares) / len(lattice.sites),
        least_u=least_u,
    )


class Pair(NamedTuple):
    """A doublon and a hole on two sites, and what they cost in U without any hopping."""

    cost: float
    doublon: Site
    hole: Site


def pairs_within(model: Model, t: float, hops: int) -> Iterator[Pair]:
    """The pairs at most that many hops apart, with the cost U_i + e_i − e_j − V_ij at the hopping t/U."""
    level, u, repulsion = levels(model).tolist(), model.site_values("u"), density_couplings(model)
    for doublon in model.graph.origins:
        near = {doublon}
        for _ in range(hops):
            near |= {end for site in near for end in model.graph.neighbours(site)}
        for hole in near - {doublon}:
            attraction = repulsion.get(shape_of((doublon, hole)), 0.0)
            yield Pair(u[doublon[-1]] + t * (level[doublon[-1]] - level[hole[-1]] - attraction), doublon, hole)
