"""Where the flow starts: the model's terms, among those that a truncation keeps."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from cutflow.algebra import multiplets
from cutflow.algebra.terms import Terms
from cutflow.lattice.lattice import Shape, Site
from cutflow.model.hubbard import Model


def chemical_part(model: Model, t: float) -> float:
    """The multiple of Σ n_i, in U, that the flow leaves out since it commutes with every term."""
    return model.start.chemical_u + t * model.start.chemical_t


def hubbard_coefficients(model: Model, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the interaction at U = 1, and those of all other terms of the model at t = 1."""
    interaction, others = np.zeros((2, terms.count))
    for factors, value, _, in_u in model.terms:
        for imaginary, part in ((False, value.real), (True, value.imag)):
            orbit, sign = terms.find(factors, imaginary) if part else (0, 0)
            if sign:
                (interaction if in_u else others)[orbit] = sign * part
    return interaction, others


def starting_orbits(model: Model, terms: Terms) -> np.ndarray:
    """The mask of the orbits that H(0) can hold in any model with these terms and this symmetry."""
    mask = np.zeros(terms.count, bool)
    for term in model.terms:
        for imaginary in (False, True):
            orbit, sign = terms.find(term.factors, imaginary)
            mask[orbit] |= bool(sign)
    return mask


def starting_patterns(
    model: Model, hoppings: Mapping[Shape, int], repulsion: Mapping[Shape, int]
) -> dict[int, list[list[tuple[Site, int]]]]:
    """The patterns of H(0) by order, for these orders of the bonds. Terms on one site are of order 0."""
    found: dict[int, dict[tuple[tuple[Site, int], ...], None]] = defaultdict(dict)
    for term in model.terms:
        if term.factors:
            order = min(term.order, (hoppings if term.is_hopping else repulsion).get(term.sites, term.order))
            found[order][tuple((site, int(multiplets.OF[op])) for site, op in term.factors)] = None
    return {order: list(map(list, patterns)) for order, patterns in found.items()}
