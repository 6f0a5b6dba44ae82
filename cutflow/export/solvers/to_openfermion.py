"""OpenFermion's operators. Their terms are filled in directly, since its `+=` deletes those under 10⁻⁸."""

from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.errors import optional
from cutflow.export.placing import Operator
from cutflow.export.solvers.strings import LADDER, fermion_strings, in_basis

_PAULI = "IXYZ"
_POWERS_OF_I = (1, 1j, -1, -1j)


def _terms(operator: Operator) -> dict[tuple, complex]:
    """Qubit i is site i with |0⟩ = ↑ in the spin sector; otherwise modes 2i and 2i + 1 are its ↑ and ↓."""
    if operator.sector != "spin":
        return {
            tuple((2 * site + spin, action) for letter, site, spin in factors for action in LADDER[letter]): value
            for value, factors in fermion_strings(operator)
        }
    # The new local operators 1, 2 and 3 are X, iY and Z, which are real: S± = (X ± iY)/2.
    table = np.zeros((local.COUNT, local.COUNT))
    table[local.SPLUS, 1:3] = 0.5, 0.5
    table[local.SMINUS, 1:3] = 0.5, -0.5
    table[local.SZ, 3] = 1.0
    pauli = in_basis(operator, table)
    return {(): pauli.constant} | {
        tuple(zip(sites, (_PAULI[op] for op in ops), strict=True)): value * _POWERS_OF_I[ops.count(2) % 4]
        for value, sites, ops in pauli.terms()
    }


def _class_name(operator: Operator) -> str:
    return "QubitOperator" if operator.sector == "spin" else "FermionOperator"


def to_openfermion(operator: Operator) -> Any:
    result = getattr(optional("openfermion", "openfermion"), _class_name(operator))()
    result.terms = _terms(operator)
    return result


def plain_text(operator: Operator) -> str:
    """What `openfermion.load_operator(..., plain_text=True)` reads. Its binary form would lose small terms."""

    def factor(index: int, action: int | str) -> str:
        if isinstance(action, str):
            return f"{action}{index}"
        return f"{index}^" if action else str(index)

    lines = [f"{value!r} [{' '.join(factor(*each) for each in term)}]" for term, value in _terms(operator).items()]
    return f"{_class_name(operator)}:\n" + " +\n".join(lines) + "\n"
