"""The exchange between two spins as a Cartesian tensor, and its split into J, D and Γ.

    Σ_ab T_ab Sᵃ_i Sᵇ_j = J S_i·S_j + D·(S_i × S_j) + S_i·Γ·S_j

Γ is symmetric and has no trace. D changes sign when i and j are exchanged.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.effective.couplings.coupling import Figure, Parts

AXES = "xyz"
#: The local spin operators in terms of Sˣ, Sʸ and Sᶻ. The operator `sz` is 2Sᶻ.
_CARTESIAN = {local.SZ: (0, 0, 2), local.SPLUS: (1, 1j, 0), local.SMINUS: (1, -1j, 0)}
_UNIT = np.eye(3)


class Exchange(NamedTuple):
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
    heisenberg, antisymmetric = float(np.trace(tensor)) / 3, (tensor - tensor.T) / 2
    vector = np.array([antisymmetric[1, 2], antisymmetric[2, 0], antisymmetric[0, 1]])
    return heisenberg, vector + 0.0, (tensor + tensor.T) / 2 - heisenberg * _UNIT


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


def cartesian(coefficients: np.ndarray) -> np.ndarray:
    """The real tensor T, or vector, from the coefficients of products of `SPIN_OPERATORS`, with one axis per site."""
    change = np.array(list(_CARTESIAN.values()))
    return (coefficients @ change if coefficients.ndim == 1 else change.T @ coefficients @ change).real + 0.0


SPIN_OPERATORS = tuple(_CARTESIAN)
