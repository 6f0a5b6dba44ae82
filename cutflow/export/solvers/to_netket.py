"""NetKet's Hilbert spaces and operators. Its own cutoffs, of 10⁻¹⁰, are switched off.

A spin has the local states ↑, ↓ in this order. The fermion modes are ↓ of all sites, and then ↑ of all sites.
"""

import json
import math
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from cutflow.algebra import local
from cutflow.errors import InputError, optional
from cutflow.export.placing import Operator
from cutflow.export.solvers.fock_basis import Filling
from cutflow.export.solvers.matrix import elements
from cutflow.export.solvers.strings import DOWN, LADDER, UP, fermion_strings

#: With 0, NetKet would count zeros as connections.
_CUTOFF = 1e-100
_NO_UP, _NO_DOWN = ((("-", spin), ("+", spin)) for spin in (UP, DOWN))
#: The local operators of the sector t-J, each as signed words of (letter, spin).
_WITHOUT_DOUBLONS: dict[int, list[tuple[int, tuple]]] = {
    local.SZ: [(1, (("n", UP),)), (-1, (("n", DOWN),))],
    local.SPLUS: [(1, (("+", UP), ("-", DOWN)))],
    local.SMINUS: [(1, (("+", DOWN), ("-", UP)))],
    local.N: [(-1, (*_NO_UP, *_NO_DOWN))],
    local.A_UP: [(1, (*_NO_DOWN, ("-", UP)))],
    local.A_DN: [(1, (*_NO_UP, ("-", DOWN)))],
    local.ADAG_UP: [(1, (("+", UP), *_NO_DOWN))],
    local.ADAG_DN: [(1, (("+", DOWN), *_NO_UP))],
}


def hilbert_arguments(operator: Operator, filling: Filling) -> tuple[str, dict[str, Any]]:
    """The name of the class in `netket.hilbert`, and its arguments."""
    if filling.after(operator) != filling:
        raise InputError(
            "a NetKet operator stays within one Hilbert space, and this one changes the particle number or S^z; "
            "leave free what it changes"
        )
    if operator.sector == "spin":
        return "Spin", {"s": 0.5, "N": operator.sites, "total_sz": filling.sz}
    arguments: dict[str, Any] = {"n_orbitals": operator.sites, "s": 0.5}
    if filling.sz is None:
        particles = None if filling.particles is None else int(filling.particles)
        return "SpinOrbitalFermions", arguments | {"n_fermions": particles}
    if filling.particles is None:
        raise InputError("NetKet fixes the S^z of fermions only together with their number; give the particles too")
    ((up, dn),) = filling.pairs(operator.sites, operator.sector)
    return "SpinOrbitalFermions", arguments | {"n_fermions_per_spin": (dn, up)}


def spin_matrices(operator: Operator) -> list[sparse.coo_array]:
    """Each block's matrix on its own sites, the first of them as the highest digit."""
    found = []
    for block in operator.blocks:
        after, before, values = elements(block, "spin")
        digits = 2 ** np.arange(len(block.sites))[::-1]
        places = (after - 1) @ digits, (before - 1) @ digits
        found.append(sparse.coo_array((values, places), shape=(2 ** len(digits),) * 2, dtype=operator.dtype))
    return found


def _projected_strings(operator: Operator) -> Iterator[tuple[Any, list[tuple[str, int, int]]]]:
    """As `fermion_strings`, for the sector t-J. NetKet needs each term on its own to make no doublon."""
    yield operator.constant, []
    for value, sites, ops in operator.terms():
        for choices in product(*map(_WITHOUT_DOUBLONS.__getitem__, ops)):
            factors = [(x, site, spin) for site, (_, word) in zip(sites, choices, strict=True) for x, spin in word]
            yield value * math.prod(sign for sign, _ in choices), factors


def fermion_terms(operator: Operator) -> dict[str, Any]:
    """The `terms`, `weights` and `constant` of a `FermionOperator2nd`."""
    first_mode = {DOWN: 0, UP: operator.sites}
    (constant, _), *strings = (_projected_strings if operator.sector == "t-J" else fermion_strings)(operator)
    terms = [
        [(first_mode[spin] + site, dagger) for letter, site, spin in factors for dagger in LADDER[letter]]
        for _, factors in strings
    ]
    return {"terms": terms, "weights": [value for value, _ in strings], "constant": constant}


def description(operator: Operator, filling: Filling) -> dict[str, Any]:
    """The Hilbert space and the operator in plain lists, as the file holds them."""
    name, arguments = hilbert_arguments(operator, filling)
    content = {"hilbert": name, "hilbert_arguments": arguments}
    if operator.sector != "spin":
        return content | fermion_terms(operator)
    matrices = [
        {"rows": matrix.row.tolist(), "columns": matrix.col.tolist(), "values": matrix.data.tolist()}
        for matrix in spin_matrices(operator)
    ]
    acting_on = [block.sites for block in operator.blocks]
    return content | {"constant": operator.constant, "acting_on": acting_on, "matrices": matrices}


def _number(value: Any) -> Any:
    return complex(*value) if isinstance(value, list) else value


def _from_description(content: dict[str, Any], sector: str) -> Any:
    netket = optional("netket", "netket")
    from cutflow.export.solvers.netket_operators import FermionMoveOperator, SpinMoveOperator
    from cutflow.export.solvers.netket_space import ProjectedFermions

    space = {"spin": netket.hilbert.Spin, "t-J": ProjectedFermions, "full": netket.hilbert.SpinOrbitalFermions}[sector]
    hilbert, constant = space(**content["hilbert_arguments"]), _number(content["constant"])
    dtype = np.result_type(constant, float)
    if sector != "spin":
        weights = list(map(_number, content["weights"]))
        return FermionMoveOperator(hilbert, content["terms"], weights, constant, cutoff=_CUTOFF, dtype=dtype)
    acting_on = list(map(list, content["acting_on"]))
    matrices = [  # NetKet needs SciPy's older class.
        sparse.csr_matrix((list(map(_number, each["values"])), (each["rows"], each["columns"])), (2 ** len(sites),) * 2)
        for each, sites in zip(content["matrices"], acting_on, strict=True)
    ]
    return SpinMoveOperator(hilbert, matrices, acting_on, constant, dtype, mel_cutoff=_CUTOFF)


def to_netket(operator: Operator, filling: Filling) -> Any:
    return _from_description(description(operator, filling), operator.sector)


def read_netket(path: str | os.PathLike) -> Any:
    """The operator in a file of `cutflow export --to netket`, as `to_netket` would give it."""
    try:
        content = json.loads(Path(path).expanduser().read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as JSON: {error}") from error
    if not isinstance(content, dict) or "hilbert_arguments" not in content:
        raise InputError(f"{path} was not written by `cutflow export --to netket`")
    return _from_description(content, content["about"]["sector"])
