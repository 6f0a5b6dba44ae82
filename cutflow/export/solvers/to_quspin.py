"""QuSpin's operator lists and Hamiltonians.

QuSpin scales its spin operators as Pauli matrices unless told `pauli=0`, and wants all spin-up operators of a
fermion string to the left of the "|" and all spin-down ones to the right.
"""

import warnings
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.errors import InputError, optional
from cutflow.export.placing import Operator
from cutflow.export.solvers import quspin_symmetries as symmetries
from cutflow.export.solvers.fock_basis import Filling
from cutflow.export.solvers.quspin_symmetries import BasisSymmetry, ModeString
from cutflow.export.solvers.strings import fermion_strings

_SPIN_LETTERS = {local.SZ: "z", local.SPLUS: "+", local.SMINUS: "-"}
#: The arguments of a basis that are passed on and are no symmetries.
_BASIS_OPTIONS = ("Ns_block_est", "block_order")


class Transition(NamedTuple):
    """An operator that leads from the QuSpin basis `basis` to another, `final_basis`."""

    basis: Any
    final_basis: Any
    op_list: list[list]

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """The operator on a state of `basis`, or on states in columns."""
        vectors = np.ascontiguousarray(vectors, np.complex128)
        return self.final_basis.Op_shift_sector(self.basis, self.op_list, vectors, dtype=np.complex128)

    def toarray(self) -> np.ndarray:
        return self.dot(np.eye(self.basis.Ns)).reshape(self.final_basis.Ns, self.basis.Ns)


def _alike(values: np.ndarray, noise: float) -> np.ndarray:
    """The values with magnitudes that differ by rounding made equal, since QuSpin's checks compare them exactly."""
    if np.iscomplexobj(values):
        return _alike(values.real, noise) + 1j * _alike(values.imag, noise)
    sizes, which = np.unique(np.append(np.abs(values), 0.0), return_inverse=True)
    starts = np.append(True, np.diff(sizes) > noise)
    return np.sign(values) * sizes[starts][np.cumsum(starts) - 1][which[:-1]]


def _strings(operator: Operator) -> dict[ModeString, Any]:
    """The coefficient of each product of QuSpin's letters. The empty product holds the constant."""
    found: dict[ModeString, Any] = {}
    if operator.sector == "spin":
        for value, sites, ops in operator.terms():
            string = tuple((site, _SPIN_LETTERS[op]) for site, op in zip(sites, ops, strict=True))
            found[string] = value * 2 ** ops.count(local.SZ)  # Our sz is twice QuSpin's z.
        found[()] = operator.constant
    else:
        for value, factors in fermion_strings(operator):
            modes = [(site + operator.sites * spin, letter) for letter, site, spin in factors]
            string, sign = symmetries.in_mode_order(modes, fermions=True)
            found[string] = sign * value
    constant = found.pop(())
    values: np.ndarray = np.array(list(found.values()), operator.dtype)
    values = _alike(values, 4e-15 * np.abs(values).max(initial=0.0))
    return {(): constant} | {string: value for string, value in zip(found, values.tolist(), strict=True) if value}


def _static(operator: Operator, strings: dict[ModeString, Any]) -> list[list]:
    lists: dict[str, list[list]] = defaultdict(list)
    sites, fermions = operator.sites, operator.sector != "spin"
    modes = 2 * sites if fermions else sites
    # The constant is shared among all modes, so that every symmetry keeps it. QuSpin needs at least one term.
    needs_constant = strings[()] or len(strings) == 1
    identities = [(((mode, "I"),), strings[()] / modes) for mode in range(modes) if needs_constant]
    for string, value in [*identities, *strings.items()]:
        if string:
            up, down = ("".join(letter for mode, letter in string if mode // sites == spin) for spin in (0, 1))
            lists[f"{up}|{down}" if fermions else up].append([value, *(mode % sites for mode, _ in string)])
    return [[word, couplings] for word, couplings in lists.items()]


def static_list(operator: Operator) -> list[list]:
    """The `static` argument of `quspin.operators.hamiltonian`, for the basis that `basis_arguments` names."""
    return _static(operator, _strings(operator))


def basis_arguments(operator: Operator, filling: Filling) -> tuple[str, dict[str, Any]]:
    """The name of the class in `quspin.basis`, and its arguments."""
    wanted = None if filling == (None, None) else filling.pairs(operator.sites, operator.sector)
    if operator.sector == "spin":
        ups = wanted[0][0] if wanted and filling.sz is not None else None
        return "spin_basis_general", {"N": operator.sites, "pauli": 0, "Nup": ups}
    arguments = {"N": operator.sites, "Nf": wanted, "double_occupancy": operator.sector == "full"}
    return "spinful_fermion_basis_general", arguments


def _basis(operator: Operator, filling: Filling, blocks: list[BasisSymmetry], given: dict[str, Any]) -> Any:
    """QuSpin's basis with these symmetries, once they are known to fit the filling and each other."""
    bases = optional("quspin.basis", "quspin")
    if filling.sz is not None:
        for symmetry in blocks:
            symmetries.check_fillings(symmetry, filling.pairs(operator.sites, operator.sector))
    names = list(given.get("block_order") or ())[::-1]
    if names and sorted(names) != sorted(symmetry.name for symmetry in blocks):
        raise InputError(f"block_order must name each block once, but is {names[::-1]}")
    # This is the order in which QuSpin applies them.
    symmetries.check_together(sorted(blocks, key=lambda s: names.index(s.name) if names else len(s.powers)))
    name, arguments = basis_arguments(operator, filling)
    arguments |= {key: given[key] for key in _BASIS_OPTIONS if key in given}
    arguments |= {symmetry.name: (np.array(given[symmetry.name][0]), symmetry.q) for symmetry in blocks}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "using non-commuting symmetries")
        return getattr(bases, name)(**arguments)


def to_quspin(operator: Operator, filling: Filling, given: dict[str, Any], what: str) -> Any:
    """A `hamiltonian` if the operator keeps the basis, and otherwise a `Transition`."""
    optional("quspin.basis", "quspin")
    named = ((name, block) for name, block in given.items() if name not in _BASIS_OPTIONS and block is not None)
    blocks = [BasisSymmetry.read(name, block, operator.sites) for name, block in named]
    strings, final = _strings(operator), filling.after(operator)
    steps = [symmetries.transfer(strings, each, fermions=operator.sector != "spin", what=what) for each in blocks]
    basis, static = _basis(operator, filling, blocks, given), _static(operator, strings)
    if final != filling or any(steps):
        shifted = [
            each._replace(q=(each.q + step) % len(each.powers)) for each, step in zip(blocks, steps, strict=True)
        ]
        op_list = [[word, sites, value] for word, couplings in static for value, *sites in couplings]
        return Transition(basis, _basis(operator, final, shifted, given), op_list)
    checks = {"check_herm": False, "check_pcon": False, "check_symm": False}
    dtype = np.complex128 if blocks else operator.dtype
    return optional("quspin.operators", "quspin").hamiltonian(static, [], basis=basis, dtype=dtype, **checks)
