"""Momenta in reciprocal lattice units (r.l.u.), and paths. Elsewhere a momentum is Cartesian, in units of π.

(h, k, l) refer to the cell in which the model's sites are written, or to an experiment's own `cell`. That is a 3×3
matrix whose rows are the experiment's vectors a, b and c in multiples of the model's.
"""

from itertools import pairwise

import numpy as np

from cutflow.lattice.lattice import Lattice


def reciprocal_vectors(lattice: Lattice) -> np.ndarray:
    """One row for each periodic direction: Cartesian, in units of π."""
    return 2 * np.linalg.inv(lattice.frame).T[: lattice.dimension]


def written_axes(lattice: Lattice) -> np.ndarray:
    """The periodic vectors, as rows, in the cell coordinates that users write."""
    steps = np.eye(lattice.dimension, lattice.coordinates + 1, dtype=np.int64).tolist()
    axes = np.array([lattice.write_site(tuple(step)) for step in steps]) - lattice.write_site(lattice.origin())
    return axes[:, :-1] if lattice.writes_site_number else axes


def rlu_axes(lattice: Lattice, cell: np.ndarray | None = None) -> np.ndarray:
    """The periodic vectors, as rows, in multiples of the vectors that (h, k, l) refer to."""
    axes = written_axes(lattice)
    if cell is None:
        return axes
    width = axes.shape[1]
    axes = np.pad(axes, ((0, 0), (0, 3 - width))) @ np.linalg.inv(cell)
    axes[np.abs(axes) < 1e-12] = 0.0
    return axes[:, : max(width, np.flatnonzero(axes.any(axis=0)).max() + 1)]


def hexagonal_angle(lattice: Lattice) -> int | None:
    """60 or 120 if the first two vectors of the written cell are equally long and enclose that angle; else None."""
    in_plane = written_axes(lattice)[:2, :2]
    if in_plane.shape != (2, 2) or written_axes(lattice)[:2, 2:].any() or not np.linalg.det(in_plane):
        return None
    a, b = np.linalg.solve(in_plane, np.array(lattice.geometry.vectors[:2]))
    cosine = a @ b / (a @ a)
    if abs(b @ b / (a @ a) - 1) > 0.02 or abs(abs(cosine) - 0.5) > 0.01:
        return None
    return 60 if cosine > 0 else 120


def from_rlu(lattice: Lattice, hkl: np.ndarray, cell: np.ndarray | None = None) -> np.ndarray:
    """Rows (h, k, l) as Cartesian momenta. A component along which the model does not extend has no effect."""
    axes = rlu_axes(lattice, cell)
    return hkl[..., : axes.shape[1]] @ axes.T @ reciprocal_vectors(lattice)


def to_rlu(lattice: Lattice, k: np.ndarray, cell: np.ndarray | None = None) -> np.ndarray:
    fractional = k @ np.array(lattice.vectors).T / 2
    return np.round(fractional @ np.linalg.pinv(rlu_axes(lattice, cell)).T, 12) + 0.0


def along(corners: np.ndarray, steps: int) -> np.ndarray:
    """Equal steps along each leg between the corners, both ends included."""
    legs = [np.linspace(start, end, steps, endpoint=False) for start, end in pairwise(corners)]
    return np.concatenate([*legs, corners[-1:]])


def written(components: np.ndarray) -> str:
    return "(" + ", ".join(f"{round(float(x), 4) + 0.0:g}" for x in components) + ")"
