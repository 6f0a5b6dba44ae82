"""From energies at several depths and momenta to the gap, its extrapolations and where it closes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cutflow.effective import zone
from cutflow.effective.charge_costs import bare_amplitudes, savings
from cutflow.lattice import bands, brillouin
from cutflow.lattice.brillouin import Momentum
from cutflow.model.hubbard import Model

DOUBLON, HOLE = "doublon", "hole"
#: For each particle, whether it is a hole and whether its spin is flipped: the plain ones come from c†↑ and c↑.
PARTICLES = {DOUBLON: (False, False), HOLE: (True, False), "doublon_dn": (False, True), "hole_dn": (True, True)}
#: E_k by (particle, depth, momentum), with the interaction counted as U/2 for either particle.
Energies = Mapping[tuple[str, int, Momentum], float]


@dataclass(frozen=True)
class Gap:
    """The apparent charge gap in units of U: the lowest doublon energy plus the lowest hole energy.

    Where a repulsion V binds the two, the gap and its extrapolations are those to the bound pair.

    Attributes:
        depth: the basis it belongs to. The gap keeps falling with depth.
        gap: the minimum over the momenta that were tried.
        k: where the doublon has that minimum, in units of π.
        extrapolated: the gap at the bare band's edge, fitted over all depths n by a line in 1/n, at n = ∞.
        extrapolated_sqrt: the same with a line in 1/√n. Both are NaN at depth 1.
        binding: what has been taken from `gap` for that bound pair.
    """

    depth: int
    gap: float
    k: Momentum
    extrapolated: float
    extrapolated_sqrt: float
    binding: float = 0.0


def particles(model: Model) -> tuple[str, ...]:
    """The particles to calculate. With particle-hole symmetry the hole's band is the doublon's, shifted in k."""
    # Where spins flip, one basis holds the particles of both spins.
    spins_differ = model.conserves_sz and not model.spin_symmetric
    return tuple(
        name
        for name, (hole, flipped) in PARTICLES.items()
        if not (hole and model.particle_hole) and (spins_differ or not flipped)
    )


def of_kind(names: Iterable[str], kind: str) -> list[str]:
    """Those of the particles that are a `DOUBLON`, or a `HOLE`, of either spin."""
    return [name for name in names if PARTICLES[name][0] == (kind == HOLE)]


def _lowest_on_path(model: Model) -> bool:
    """Whether the bands' edges can be expected on the path round the zone. Phases and spin flips move them."""
    return model.real and not model.hopping_flips_spin


def band_edges(model: Model) -> dict[str, Momentum]:
    """Where each bare particle is lowest: (π, π) for the paper's doublon."""
    found = {}
    for name in particles(model):
        hole, flipped = PARTICLES[name]
        amplitudes, sign = bare_amplitudes(model, flipped), -1 if hole else 1
        if _lowest_on_path(model):
            found[name] = brillouin.band_edge(model.lattice, amplitudes, list(zone.path(model)), sign)
        else:
            found[name] = brillouin.momentum(sign * bands.extreme(model.lattice, amplitudes, sign)[1].round(5))
    return found


def searched(model: Model, edge: Momentum, *, corners: bool) -> list[Momentum]:
    """The momenta among which a particle's lowest energy is sought: the path, or its corners.

    A gauge transformation shifts all bands, so for complex hoppings they are the corners seen from the band's `edge`.
    """
    if _lowest_on_path(model):
        return list((zone.corners if corners else zone.path)(model))
    steps = np.array(brillouin.corners(model.lattice, model.point_group))
    found: dict[Momentum, Momentum] = {}
    for step in np.concatenate([steps, -steps]):
        fractions = np.round(model.lattice.frame @ step / 2, 3) % 1
        found.setdefault(brillouin.momentum(fractions), brillouin.momentum(edge + step))
    return list(found.values())


def summarise(model: Model, wu: float, energies: Energies, edges: Mapping[str, Momentum], depth: int) -> Gap:
    """The gap from all `energies` of this depth, and from those at the band `edges` up to it."""
    kinds = [names for kind in (DOUBLON, HOLE) if (names := of_kind(edges, kind))]
    lowest = [min((e, k) for (name, n, k), e in energies.items() if n == depth and name in names) for names in kinds]
    depths = [n for n in range(1, depth + 1) if all((name, n, k) in energies for name, k in edges.items())]
    at_edge = [2 * np.mean([min(energies[name, n, edges[name]] for name in names) for names in kinds]) for n in depths]
    fits = [
        float(np.polyfit(np.power(depths, -power), at_edge, 1)[1]) if len(depths) > 1 else np.nan
        for power in (1.0, 0.5)
    ]
    free = [2 * float(np.mean([e for e, _ in lowest])), *fits]
    bindings = [savings(model).binding(wu / model.bandwidth, value) for value in free]
    gap, by_depth, by_root = (value - binding for value, binding in zip(free, bindings, strict=True))
    return Gap(depth, gap, lowest[0][1], by_depth, by_root, bindings[0])


def deepest(model: Model, wu: float, energies: Energies, edges: Mapping[str, Momentum]) -> Gap | None:
    """The gap at the largest depth at which the band edges are known, if there is one."""
    depths = {n for _, n, _ in energies if all((name, n, k) in energies for name, k in edges.items())}
    return summarise(model, wu, energies, edges, max(depths)) if depths else None


def closing_point(wu: Sequence[float], gap: Sequence[float]) -> float | None:
    """The first W/U at which `gap` falls through zero, by linear interpolation; None if it does not."""
    points = sorted((x, y) for x, y in zip(wu, gap, strict=True) if np.isfinite(y))
    for (x0, y0), (x1, y1) in pairwise(points):
        if y0 > 0 >= y1:
            return x0 + (x1 - x0) * y0 / (y0 - y1)
    return None
