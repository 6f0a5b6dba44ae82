"""Cache keys: hashes of what decides an artifact's content, and of nothing else."""

import hashlib
import json
from dataclasses import astuple
from typing import Any

from cutflow.flow.state import Precision
from cutflow.model.first_release import RELEASED_KINDS
from cutflow.model.hubbard import Model
from cutflow.truncation.by_order.observable import ObservableSupports
from cutflow.truncation.supports import Supports

#: Raise this when a change alters stored numbers or their order. Older artifacts then count as stale.
ALGORITHM_VERSION = 1


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


def _starting_terms(model: Model) -> tuple:
    """What decides the equations besides the hoppings' bonds: the symmetry, and which terms there are."""
    flags = [bool(flag) for flag in (model.real, model.spin_symmetric, model.pseudo_spin)]
    if model.hopping_flips_spin or not model.kinds <= RELEASED_KINDS:
        return model.group, sorted((term.factors, term.order, term.in_u) for term in model.terms), flags
    # The models of earlier releases keep their keys.
    if model.real and model.spin_symmetric and not model.kinds:
        return ()
    uneven = max(model.potentials) - min(model.potentials) > 1e-12
    return (
        ([symmetry[:4] for symmetry in model.group], sorted(model.repulsion), [*flags, uneven, "e" in model.kinds]),
    )


def system_key(supports: Supports, symmetry: str) -> str:
    """The equations depend on which bonds there are and on their symmetry, but not on the hoppings' values."""
    model, truncation = supports.model, supports.truncation
    structure = (model.lattice.dimension, model.symmetries, model.graph.bonds, model.doping, *_starting_terms(model))
    return digest(ALGORITHM_VERSION, structure, supports.key(), truncation.keep, truncation.passive, symmetry)


def result_key(supports: Supports, symmetry: str, precision: Precision | None) -> str:
    """The key of solved points; without `precision`, of the series."""
    model = supports.model
    values = (model.lattice.vectors, model.lattice.sites, model.ratios, model.hopping_sign, *model.extras)
    return digest(system_key(supports, symmetry), values, precision and astuple(precision))


def observable_key(key: str, supports: ObservableSupports) -> str:
    """The key of an observable's system, results or series, from that of the Hamiltonian's."""
    terms = [(factors, value.real + 0.0, value.imag + 0.0) for factors, value in supports.observable.terms]
    return digest(key, terms, supports.spin_order, supports.charge_order)
