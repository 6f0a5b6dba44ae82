"""The terms that the flow starts from."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from cutflow.algebra import local, multiplets
from cutflow.algebra.ordering import Factors
from cutflow.algebra.terms import Terms
from cutflow.lattice.lattice import Shape, Site
from cutflow.model.hubbard import Model

_CREATORS = ((local.ADAG_UP, local.BDAG_UP), (local.ADAG_DN, local.BDAG_DN))
_DESTROYERS = ((local.A_UP, local.B_UP), (local.A_DN, local.B_DN))


def _mean_potential(model: Model) -> float:
    """The part of the site energies and of V, in t, that is a multiple of Σ n_i."""
    return float(np.mean(model.potentials))


def chemical_part(model: Model, t: float) -> float:
    """The multiple of Σ n_i, in U, that the flow leaves out since it commutes with every term."""
    return 0.5 + t * _mean_potential(model)


def _interaction(model: Model) -> Iterator[tuple[Factors, complex]]:
    """U n↑n↓ = (U/2)(D + n̄). The second part commutes with every term and would break particle-hole symmetry."""
    sites = len(model.lattice.sites)
    # Tr(ρ₀ n↑n↓), which only electron doping makes non-zero.
    yield (), sites * local.ensemble(model.doping)[3]
    for b in range(sites):
        yield ((model.lattice.origin(b), local.D),), 0.5


def _perturbation(model: Model) -> Iterator[tuple[Factors, complex]]:
    """The hoppings, but for their adjoints; V and the site energies, with n_i = (1 − δ) + the operator `n`."""
    filling = 1 - model.doping
    yield (), filling * sum(model.energies) + filling**2 * sum(model.repulsion.values())
    for b, potential in enumerate(model.potentials):
        if np.ptp(model.potentials) > 1e-12:
            yield ((model.lattice.origin(b), local.N),), potential - _mean_potential(model)
    for (i, j), value in model.repulsion.items():
        yield ((i, local.N), (j, local.N)), value
    for (i, j), values in model.hoppings.items():
        for hop, creators, destroyers in zip(values, _CREATORS, _DESTROYERS, strict=True):
            yield from ((((i, create), (j, destroy)), hop) for create in creators for destroy in destroyers)


def hubbard_coefficients(model: Model, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the interaction at U = 1, and those of all other terms of the model at t = 1."""
    found = np.zeros((2, terms.count))
    for coefficients, listed in zip(found, (_interaction(model), _perturbation(model)), strict=True):
        for factors, value in listed:
            for imaginary, part in ((False, value.real), (True, value.imag)):
                orbit, sign = terms.find(factors, imaginary) if part else (0, 0)
                if sign:
                    coefficients[orbit] = sign * part
    return found[0], found[1]


def starting_orbits(model: Model, terms: Terms) -> np.ndarray:
    """The mask of the orbits that H(0) can hold in any model with these bonds and this symmetry."""
    mask = np.zeros(terms.count, bool)
    for factors, _ in (*_interaction(model), *_perturbation(model)):
        for orbit, sign in (terms.find(factors, imaginary) for imaginary in (False, True)):
            mask[orbit] |= bool(sign and factors)
    mask[0] = bool(model.doping < 0 or model.repulsion or any(model.energies))
    return mask


def starting_patterns(
    model: Model, hoppings: Mapping[Shape, int], repulsion: Mapping[Shape, int]
) -> dict[int, list[list[tuple[Site, int]]]]:
    """The patterns of H(0) by order, for these orders of the bonds. Terms on one site are of order 0."""
    found: dict[int, dict[tuple[tuple[Site, int], ...], None]] = defaultdict(dict)
    for factors, _ in (*_interaction(model), *_perturbation(model)):
        orders = hoppings if any(local.ODD[op] for _, op in factors) else repulsion
        order = orders[tuple(site for site, _ in factors)] if len(factors) == 2 else 0
        if factors:
            found[order][tuple((site, int(multiplets.OF[op])) for site, op in factors)] = None
    return {order: list(map(list, patterns)) for order, patterns in found.items()}
