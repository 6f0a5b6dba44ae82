"""From energies at several depths and momenta to the gap, its extrapolations and where it closes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cutflow.model import brillouin
from cutflow.model.brillouin import Momentum
from cutflow.model.hubbard import Model

DOUBLON, HOLE = "doublon", "hole"
#: E_k by (particle, depth, momentum), with the interaction counted as U/2 for either particle.
Energies = Mapping[tuple[str, int, Momentum], float]


@dataclass(frozen=True)
class Gap:
    """The apparent charge gap in units of U: the lowest doublon energy plus the lowest hole energy.

    Attributes:
        depth: the basis it belongs to. The gap keeps falling with depth.
        gap: the minimum over the momenta that were tried.
        k: where the doublon has that minimum, in units of π.
        extrapolated: the gap at the bare band's edge, fitted over all depths n by a line in 1/n, at n = ∞.
        extrapolated_sqrt: the same with a line in 1/√n. Both are NaN at depth 1.
    """

    depth: int
    gap: float
    k: Momentum
    extrapolated: float
    extrapolated_sqrt: float


def particles(model: Model) -> tuple[str, ...]:
    """The particles to calculate. With particle-hole symmetry the hole's band is the doublon's, shifted in k."""
    return (DOUBLON,) if model.particle_hole else (DOUBLON, HOLE)


def band_edges(model: Model) -> dict[str, Momentum]:
    """Where on the path each bare particle is lowest: (π, π) for the paper's doublon."""
    path = brillouin.path(model.lattice, model.symmetries)
    signs = {DOUBLON: 1, HOLE: -1}
    return {name: brillouin.band_edge(model.lattice, model.amplitudes, path, signs[name]) for name in particles(model)}


def summarise(energies: Energies, edges: Mapping[str, Momentum], depth: int) -> Gap:
    """The gap from all `energies` of this depth, and from those at the band `edges` up to it."""
    lowest = {name: min((e, key[2]) for key, e in energies.items() if key[:2] == (name, depth)) for name in edges}
    depths = [n for n in range(1, depth + 1) if all((name, n, k) in energies for name, k in edges.items())]
    at_edge = [2 * np.mean([energies[name, n, k] for name, k in edges.items()]) for n in depths]
    fits = [
        float(np.polyfit(np.power(depths, -power), at_edge, 1)[1]) if len(depths) > 1 else np.nan
        for power in (1.0, 0.5)
    ]
    return Gap(depth, 2 * float(np.mean([e for e, _ in lowest.values()])), lowest[DOUBLON][1], *fits)


def deepest(energies: Energies, edges: Mapping[str, Momentum]) -> Gap | None:
    """The gap at the largest depth at which the band edges are known, if there is one."""
    depths = {n for _, n, _ in energies if all((name, n, k) in energies for name, k in edges.items())}
    return summarise(energies, edges, max(depths)) if depths else None


def closing_point(wu: Sequence[float], gap: Sequence[float]) -> float | None:
    """The first W/U at which `gap` falls through zero, by linear interpolation; None if it does not."""
    points = sorted((x, y) for x, y in zip(wu, gap, strict=True) if np.isfinite(y))
    for (x0, y0), (x1, y1) in pairwise(points):
        if y0 > 0 >= y1:
            return x0 + (x1 - x0) * y0 / (y0 - y1)
    return None
