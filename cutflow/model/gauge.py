"""Symmetries that a choice of gauge can hide. A truncation that uses them is the same in every gauge."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cutflow.lattice.cycles import gauge_equivalent
from cutflow.lattice.lattice import Shape
from cutflow.model.hopping import Hopping, as_matrix, flips_spin

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_TOLERANCE = 1e-10


class SymmetriesUpToGauge(NamedTuple):
    """What holds once the phase and the spin axes of each site are chosen well."""

    spin_symmetric: bool
    time_reversal: bool
    #: The SU(2) of η pairing.
    pseudo_spin: bool


class _Path(NamedTuple):
    """What a walk does: how many cells it goes along each axis, and how it rotates the spin."""

    shift: np.ndarray
    rotation: np.ndarray

    def then(self, other: "_Path", times: int = 1) -> "_Path":
        return _Path(self.shift + times * other.shift, self.rotation @ np.linalg.matrix_power(other.rotation, times))


def _spin_rotation(hopping: Hopping) -> np.ndarray | None:
    """The rotation of the spin on a bond; None if the hopping is no multiple of a unitary matrix."""
    matrix = as_matrix(hopping)
    unitary = matrix / np.sqrt(np.sum(np.abs(matrix) ** 2) / 2)
    if not _is_identity(unitary @ unitary.conj().T):
        return None
    return np.einsum("aij,jk,bkl,il->ab", _PAULI, unitary, _PAULI, unitary.conj()).real / 2


def _is_identity(matrix: np.ndarray) -> bool:
    return bool(np.abs(matrix - np.eye(len(matrix))).max() < _TOLERANCE)


def _closed_walks_keep_the_spin(returns: list[_Path]) -> bool:
    """`returns` lead from a site to its like in some cell. Euclid's algorithm combines them into closed walks."""
    periods = []
    for axis in range(len(returns[0].shift)):
        while len(moving := [path for path in returns if path.shift[axis]]) > 1:
            pivot = min(moving, key=lambda path: abs(path.shift[axis]))
            returns = [
                path if path is pivot else path.then(pivot, -(path.shift[axis] // pivot.shift[axis]))
                for path in returns
            ]
        periods += moving
        returns = [path for path in returns if not path.shift[axis]]
    round_the_cell = [a.then(b).then(a, -1).then(b, -1) for a in periods for b in periods]
    return all(_is_identity(path.rotation) for path in returns + round_the_cell)


def _rotations_are_a_gauge(hoppings: Mapping[Shape, Hopping]) -> bool:
    """Whether the spin axes of the sites can be turned so that no hopping depends on the spin."""
    steps = defaultdict(list)
    for (first, second), hopping in hoppings.items():
        if (rotation := _spin_rotation(hopping)) is None:
            return False
        shift = np.array(second[:-1])
        steps[first[-1]].append((second[-1], _Path(shift, rotation)))
        steps[second[-1]].append((first[-1], _Path(-shift, rotation.T)))
    way_to: dict[int, _Path] = {}
    for root in steps:
        if root not in way_to:
            way_to[root], front, returns = _Path(0 * shift, np.eye(3)), [root], []
            for here in front:
                for end, step in steps[here]:
                    if end not in way_to:
                        way_to[end] = way_to[here].then(step)
                        front.append(end)
                    returns.append(way_to[here].then(step).then(way_to[end], -1))
            if not _closed_walks_keep_the_spin(returns):
                return False
    return True


def spin_symmetric_up_to_gauge(sites: int, hoppings: Mapping[Shape, Hopping]) -> bool:
    if any(map(flips_spin, hoppings.values())):
        return _rotations_are_a_gauge(hoppings)
    return gauge_equivalent(sites, {bond: (up, down) for bond, (up, down) in hoppings.items()})


def time_reversal_up_to_gauge(sites: int, hoppings: Mapping[Shape, Hopping]) -> bool:
    """Whether time reversal multiplies each hopping by a mere phase, and those phases enclose no flux."""
    if not any(map(flips_spin, hoppings.values())):
        return gauge_equivalent(sites, {bond: (up, down.conjugate()) for bond, (up, down) in hoppings.items()})
    phases = {}
    for bond, hopping in hoppings.items():
        matrix = as_matrix(hopping)
        image = _PAULI[1] @ matrix.conj() @ _PAULI[1]
        overlap = np.vdot(matrix, image) / np.vdot(matrix, matrix)
        if np.abs(image - overlap * matrix).max() > _TOLERANCE * np.abs(matrix).max():
            return False
        phases[bond] = (complex(overlap / abs(overlap)), 1.0 + 0j)
    return gauge_equivalent(sites, phases)
