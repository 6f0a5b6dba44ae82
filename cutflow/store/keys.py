"""Cache keys: hashes of what decides an artifact's content, and of nothing else."""

import hashlib
import json
from dataclasses import astuple
from typing import Any

from cutflow.flow.state import Precision
from cutflow.model.truncation import Supports

#: Raise this when a change alters stored numbers or their order. Older artifacts then count as stale.
ALGORITHM_VERSION = 1


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


def system_key(supports: Supports, symmetry: str) -> str:
    """The equations depend on which bonds there are and on their symmetry, but not on the hoppings' values."""
    model, truncation = supports.model, supports.truncation
    structure = (model.lattice.dimension, model.symmetries, model.graph.bonds, model.doping)
    return digest(ALGORITHM_VERSION, structure, supports.shapes, truncation.keep, truncation.passive, symmetry)


def result_key(supports: Supports, symmetry: str, precision: Precision | None) -> str:
    """The key of solved points; without `precision`, of the series."""
    model = supports.model
    values = (model.lattice.vectors, model.lattice.sites, model.ratios, model.hopping_sign)
    return digest(system_key(supports, symmetry), values, precision and astuple(precision))
