"""Momenta in reciprocal lattice units, and paths. Elsewhere a momentum is Cartesian, in units of π."""

from itertools import pairwise

import numpy as np

from cutflow.lattice.lattice import Lattice


def reciprocal_vectors(lattice: Lattice) -> np.ndarray:
    """One row for each periodic direction: Cartesian, in units of π."""
    return 2 * np.linalg.inv(lattice.frame).T[: lattice.dimension]


def written_axes(lattice: Lattice) -> np.ndarray:
    """The periodic vectors, as rows, in the cell coordinates that users write. (h, k, l) refers to that cell."""
    steps = np.eye(lattice.dimension, lattice.coordinates + 1, dtype=np.int64).tolist()
    axes = np.array([lattice.write_site(tuple(step)) for step in steps]) - lattice.write_site(lattice.origin())
    return axes[:, :-1] if len(lattice.sites) > 1 else axes


def from_rlu(lattice: Lattice, hkl: np.ndarray) -> np.ndarray:
    """Rows (h, k, l) as Cartesian momenta. A component along which the model does not extend has no effect."""
    axes = written_axes(lattice)
    return hkl[..., : axes.shape[1]] @ axes.T @ reciprocal_vectors(lattice)


def to_rlu(lattice: Lattice, k: np.ndarray) -> np.ndarray:
    fractional = k @ np.array(lattice.vectors).T / 2
    return np.round(fractional @ np.linalg.pinv(written_axes(lattice)).T, 12) + 0.0


def along(corners: np.ndarray, steps: int) -> np.ndarray:
    """Equal steps along each leg between the corners, both ends included."""
    legs = [np.linspace(start, end, steps, endpoint=False) for start, end in pairwise(corners)]
    return np.concatenate([*legs, corners[-1:]])


def written(components: np.ndarray) -> str:
    return "(" + ", ".join(f"{round(float(x), 4) + 0.0:g}" for x in components) + ")"
