"""Effective t-J and spin Hamiltonians of Hubbard models, by a self-similar continuous unitary transformation.

The names in `__all__`, as docs/api.md describes them, are the whole public API. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cutflow._version import __version__
from cutflow.errors import CutflowError, InputError
from cutflow.messages import give_each_warning_once as _give_each_warning_once

if TYPE_CHECKING:
    from cutflow.api.fit import Fit
    from cutflow.api.hamiltonian import EffectiveHamiltonian
    from cutflow.api.magnons import Magnons
    from cutflow.api.observable import EffectiveObservable
    from cutflow.api.pipeline import Pipeline, derive
    from cutflow.export.finite import FiniteHamiltonian, FiniteObservable
    from cutflow.export.solvers.to_netket import read_netket
    from cutflow.inputs.config import load_config
    from cutflow.inputs.wannier import read_model
    from cutflow.lattice.lattice import Lattice
    from cutflow.model.hubbard import Model
    from cutflow.truncation.truncation import Truncation

__all__ = [
    "CutflowError",
    "EffectiveHamiltonian",
    "EffectiveObservable",
    "FiniteHamiltonian",
    "FiniteObservable",
    "Fit",
    "InputError",
    "Lattice",
    "Magnons",
    "Model",
    "Pipeline",
    "Truncation",
    "__version__",
    "derive",
    "load_config",
    "read_model",
    "read_netket",
]

# These load on first use, so that `cutflow --help` imports no numerical library.
_HOMES = {
    "EffectiveHamiltonian": "api.hamiltonian",
    "EffectiveObservable": "api.observable",
    "FiniteHamiltonian": "export.finite",
    "FiniteObservable": "export.finite",
    "Fit": "api.fit",
    "Lattice": "lattice.lattice",
    "Magnons": "api.magnons",
    "Model": "model.hubbard",
    "Pipeline": "api.pipeline",
    "Truncation": "truncation.truncation",
    "derive": "api.pipeline",
    "load_config": "inputs.config",
    "read_model": "inputs.wannier",
    "read_netket": "export.solvers.to_netket",
}


_give_each_warning_once()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cutflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cutflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
