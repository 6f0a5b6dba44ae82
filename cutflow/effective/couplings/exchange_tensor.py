"""The exchange between two spins as a Cartesian tensor, and its split into J, D and Γ.

    Σ_ab T_ab Sᵃ_i Sᵇ_j = J S_i·S_j + D·(S_i × S_j) + S_i·Γ·S_j

Γ is symmetric and has no trace. D changes sign when i and j are exchanged.
"""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.effective.couplings.coupling import Figure, Parts
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.lattice.lattice import Site

AXES = "xyz"
#: The local spin operators in terms of Sˣ, Sʸ and Sᶻ. The operator `sz` is 2Sᶻ.
_CARTESIAN = {local.SZ: (0, 0, 2), local.SPLUS: (1, 1j, 0), local.SMINUS: (1, -1j, 0)}
_UNIT = np.eye(3)


class BondExchange(NamedTuple):
    """The term J S_first·S_second + D·(S_first × S_second) + S_first·Gamma·S_second of one bond.

    The sites are written as in a config. `Gamma` is symmetric and has no trace. `name` is that of the bond among
    the named couplings.
    """

    name: str
    first: tuple[int, ...]
    second: tuple[int, ...]
    J: float
    D: np.ndarray
    Gamma: np.ndarray

    @property
    def tensor(self) -> np.ndarray:
        """The 3×3 matrix T with which the whole term is S_first·T·S_second."""
        x, y, z = self.D
        return self.J * _UNIT + self.Gamma + np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])


def split_tensor(tensor: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """J, D and Γ of an exchange tensor T."""
    antisymmetric = (tensor - tensor.T) / 2
    vector = np.array([antisymmetric[1, 2], antisymmetric[2, 0], antisymmetric[0, 1]])
    symmetric = (tensor + tensor.T) / 2
    # Taking one diagonal element out first leaves exact zeros where the exchange is isotropic.
    anisotropy = symmetric - symmetric[2, 2] * _UNIT
    mean = np.trace(anisotropy) / 3
    return float(symmetric[2, 2] + mean), vector + 0.0, anisotropy - mean * _UNIT


def spin_parts(sites: Figure, projector: np.ndarray) -> Parts:
    """The parts of Σ projector[a, b, …] × the coefficient of Sᵃ Sᵇ … on these sites.

    A term and its adjoint have conjugate coefficients, so only the one whose first spin flip is `s+` is listed.
    """
    parts = []
    for operators in product(_CARTESIAN, repeat=len(sites)):
        flips = [operator for operator in operators if operator != local.SZ]
        if flips and flips[0] == local.SMINUS:
            continue
        contracted = projector
        for operator in operators:
            contracted = np.array(_CARTESIAN[operator]) @ contracted
        weight = complex(contracted) * (2 if flips else 1)
        if abs(weight) > 1e-12:
            parts.append((weight, tuple(zip(sites, operators, strict=True))))
    return tuple(parts)


def _projectors() -> dict[tuple[str, str], np.ndarray]:
    """J, D and Γ are linear in T, so splitting each of the nine unit tensors gives their weights."""
    splits = [split_tensor(unit) for unit in np.eye(9).reshape(9, 3, 3)]
    heisenberg, vectors, symmetric = (np.array(part) for part in zip(*splits, strict=True))
    found = {("J", "iso"): heisenberg}
    found |= {("D", axis): vectors[:, a] for a, axis in enumerate(AXES)}
    for a, b in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)):
        found["Gamma", AXES[a] + AXES[b]] = symmetric[:, a, b]
    return {key: weights.reshape(3, 3) for key, weights in found.items()}


#: For each component, such as ("D", "x"), the matrix P with which it is Σ_ab P_ab T_ab.
COMPONENTS = _projectors()


def components_of(tensor: np.ndarray) -> dict[tuple[str, str], float]:
    """The value of each of the `COMPONENTS`, with 0 for what is only the rounding error of the sum."""
    values = {key: float((projector * tensor).sum()) for key, projector in COMPONENTS.items()}
    rounding = 1e-13 * np.abs(tensor).max()
    return {key: 0.0 if abs(value) <= rounding else value for key, value in values.items()}


def _cartesian_coefficients(hamiltonian: Hamiltonian, sites: Figure) -> np.ndarray:
    """The coefficients of Sᵃ on one site, or of Sᵃ Sᵇ on two, in U."""
    total = np.zeros((3,) * len(sites), complex)
    for operators in product(_CARTESIAN, repeat=len(sites)):
        if coefficient := hamiltonian.coefficient(zip(sites, operators, strict=True)):
            total += coefficient * reduce(np.outer, (np.array(_CARTESIAN[operator]) for operator in operators))
    return total.real


def tensor_on(hamiltonian: Hamiltonian, bond: Figure) -> np.ndarray:
    """The tensor T of a bond, from its first site to its second, in U."""
    if hamiltonian.model.spin_symmetric:
        return 4 * hamiltonian.coefficient((site, local.SZ) for site in bond).real * _UNIT
    return _cartesian_coefficients(hamiltonian, bond)


def field_on(hamiltonian: Hamiltonian, site: Site) -> np.ndarray:
    """The vector h of the term −h·S on a site, in U."""
    return 0.0 - _cartesian_coefficients(hamiltonian, (site,))
