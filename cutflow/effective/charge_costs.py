"""What site energies and a repulsion V between sites take from the cost U of a doublon and a hole."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cutflow.lattice import bands
from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model


def levels(model: Model) -> np.ndarray:
    """e_i + Σ_j V_ij for each site of the cell, in t: an electron's energy among singly occupied sites."""
    found = np.array(model.energies, float)
    for bond, value in model.repulsion.items():
        for site in bond:
            found[site[-1]] += value
    return found


def bare_amplitudes(model: Model, spin: int) -> dict[Shape, complex]:
    """The hoppings of one spin and the `levels`, as `bands` takes them: it adds the Hermitian conjugate."""
    origin = model.lattice.origin
    on_site: dict[Shape, complex] = {(origin(b), origin(b)): x / 2 for b, x in enumerate(levels(model)) if x}
    return {bond: pair[spin] for bond, pair in model.hoppings.items()} | on_site


class Savings(NamedTuple):
    """Energies in t, each for one doublon and one hole.

    Attributes:
        spread: saved far apart, without hopping: the highest level less the lowest.
        attraction: saved on top of that on the best bond, by V.
        band: saved far apart, with the bare hopping: the width of all bands, `spread` included.
        ordering: saved at most in a crystal of them: `spread` − min_q V(q), which is Δ + zV on a bipartite lattice.
        hopping_squares: Σ_j |t_ij|² of a site, in t².
    """

    spread: float = 0.0
    attraction: float = 0.0
    band: float = 0.0
    ordering: float = 0.0
    hopping_squares: float = 0.0

    def binding(self, t: float, free_gap: float) -> float:
        """The binding energy in U of a pair that costs `free_gap` far apart, at the hopping t/U.

        Among random spins the pair's distance walks on a half line, with a band that reaches K below its centre.
        An attraction V at the end of that line binds by (V − K/2)²/V once V > K/2. On a chain, where K = 4t, this
        is the exciton at U − V − 4t²/V.
        """
        attraction, kinetic = t * self.attraction, max(1 - t * self.spread - free_gap, 0.0)
        return (attraction - kinetic / 2) ** 2 / attraction if attraction > kinetic / 2 else 0.0


@lru_cache(maxsize=16)
def savings(model: Model) -> Savings:
    lattice, level = model.lattice, levels(model)
    spread = round(float(np.ptp(level)), 11)
    if not (spread or model.repulsion):
        return Savings(band=model.bandwidth)
    on_bonds = [value + abs(level[i[-1]] - level[j[-1]]) for (i, j), value in model.repulsion.items()]
    squares = sum(abs(value) ** 2 for pair in model.hoppings.values() for value in pair)
    return Savings(
        spread,
        round(float(max([*on_bonds, spread]) - spread), 11),
        bands.bandwidth(lattice, [bare_amplitudes(model, spin) for spin in range(2 - model.spin_symmetric)]),
        spread - (bands.extreme(lattice, model.repulsion, 1)[0] if model.repulsion else 0.0),
        squares / len(lattice.sites),
    )
