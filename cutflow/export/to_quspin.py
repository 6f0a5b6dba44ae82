"""QuSpin's operator lists and Hamiltonians.

QuSpin scales its spin operators as Pauli matrices unless told `pauli=0`, and wants all spin-up operators of a
fermion string to the left of the "|" and all spin-down ones to the right.
"""

from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.errors import optional
from cutflow.export.matrix import fillings
from cutflow.export.placing import Operator
from cutflow.export.strings import DOWN, UP, fermion_strings

_SPIN_LETTERS = {local.SZ: "z", local.SPLUS: "+", local.SMINUS: "-"}


def static_list(operator: Operator) -> list[list]:
    """The `static` argument of `quspin.operators.hamiltonian`, for the basis that `basis_arguments` names."""
    lists: dict[str, list[list]] = defaultdict(list)
    if operator.sector == "spin":
        lists["I"].append([operator.constant, 0])
        for value, sites, ops in operator.terms():
            lists["".join(_SPIN_LETTERS[op] for op in ops)].append([value * 2 ** ops.count(local.SZ), *sites])
    else:
        for value, factors in fermion_strings(operator):
            odd_spins = [spin for letter, _, spin in factors if letter != "n"]
            sign = (-1) ** sum(first > second for first, second in combinations(odd_spins, 2))
            sides = [[factor for factor in factors or [("I", 0, UP)] if factor[2] == spin] for spin in (UP, DOWN)]
            word = "|".join("".join(letter for letter, _, _ in side) for side in sides)
            lists[word].append([sign * value, *(site for side in sides for _, site, _ in side)])
    return [[word, couplings] for word, couplings in lists.items()]


def basis_arguments(operator: Operator, particles: int | None, sz: float | None) -> tuple[str, dict[str, Any]]:
    """The name of the class in `quspin.basis`, and its arguments."""
    free = sz is None and (particles is None or operator.sector == "spin")
    wanted = None if free and particles is None else fillings(operator, particles, sz)
    if operator.sector == "spin":
        return "spin_basis_general", {
            "N": operator.sites,
            "pauli": 0,
            "Nup": None if free or not wanted else wanted[0][0],
        }
    return "spinful_fermion_basis_general", {
        "N": operator.sites,
        "Nf": wanted,
        "double_occupancy": operator.sector == "full",
    }


def to_quspin(operator: Operator, particles: int | None, sz: float | None, blocks: dict[str, Any]) -> Any:
    bases, operators = optional("quspin.basis", "quspin"), optional("quspin.operators", "quspin")
    name, arguments = basis_arguments(operator, particles, sz)
    basis = getattr(bases, name)(**arguments, **blocks)
    checks = {"check_herm": False, "check_pcon": False, "check_symm": False}
    return operators.hamiltonian(
        static_list(operator), [], basis=basis, dtype=complex if blocks else np.float64, **checks
    )
