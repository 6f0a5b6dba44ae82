"""Where the flow starts: the model's terms, among those that a truncation keeps."""

import numpy as np

from cutflow.algebra.terms import Terms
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
