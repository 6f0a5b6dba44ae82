"""The zero-point motion of the magnons, and the first correction in 1/S that it causes.

The means ⟨a†a⟩ and ⟨aa⟩ are integrals of 1/ω(k) over the magnetic zone. In weakly coupled chains or planes that has
narrow ridges, which an even mesh misses. So the mesh is laid along the ridges, crowds towards them, and is refined
until the correction stands still.
"""

import logging
from itertools import product

import numpy as np

from cutflow.lattice.space_group import reduction
from cutflow.spinwaves.bogoliubov import QuadraticForm
from cutflow.spinwaves.bosons import BosonExpansion
from cutflow.spinwaves.classical_state import MagneticCell

log = logging.getLogger("cutflow")

#: The momenta along each axis of the meshes that are tried in turn, by dimension.
_MESHES = {1: (48, 96, 192, 384), 2: (16, 24, 36, 56, 84, 128), 3: (12, 18, 28, 42, 64)}
#: The relative change of every coupling, from one mesh to the next, below which the correction has converged; and
#: above which the finest mesh gives a warning.
_CONVERGED, _NOTABLE = 2e-4, 2e-3
#: A coupling that is weaker than this fraction of the Hamiltonian is judged as if it had that size.
_WEAKEST = 1e-6


def _mesh_axes(form: QuadraticForm, cell: MagneticCell) -> np.ndarray:
    """A basis of the magnetic reciprocal lattice, as rows, whose vectors point where the magnons disperse least."""
    links = form.links
    strength = np.sqrt(np.abs(form.symmetric).sum(axis=(1, 2)))[:, None]
    steps = strength * (links.step @ cell.reciprocal.T)
    # Where a spin sits within its cell is a matter of gauge. Move each so that the strong links are shortest.
    ends = strength * (np.eye(form.spins)[links.second] - np.eye(form.spins)[links.first])
    steps -= ends @ np.linalg.lstsq(ends, steps, rcond=None)[0]
    stiffness = steps.T @ steps
    floor = max(1e-10 * np.trace(stiffness), 1e-100)
    return reduction(stiffness + floor * np.eye(len(stiffness))) @ cell.reciprocal


def _graded_mesh(axes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Momenta and weights: the midpoint rule in s, for u = s − sin(4πs)/4π, which crowds towards u = 0 and ½."""
    s = (np.arange(count) + 0.5) / count
    u, weights = s - np.sin(4 * np.pi * s) / (4 * np.pi), (1 - np.cos(4 * np.pi * s)) / count
    indices = np.array(list(product(range(count), repeat=len(axes))))
    return u[indices] @ axes, weights[indices].prod(axis=1)


def quartic_correction(expansion: BosonExpansion, coefficients: np.ndarray, form: QuadraticForm) -> np.ndarray:
    """The quartic terms in the mean field of the zero-point motion, laid out like `Harmonic.quadratic`."""
    axes = _mesh_axes(form, expansion.state.cell)
    coarsest, *finer = _MESHES[len(axes)]

    def on_mesh(count: int) -> np.ndarray:
        return expansion.mean_field(coefficients, form.means(*_graded_mesh(axes, count)))

    # The means themselves are no test: in a chain they diverge, by Goldstone modes that drop out of the correction.
    correction, change = on_mesh(coarsest), np.inf
    for count in finer:
        before, correction = correction, on_mesh(count)
        sizes = (np.abs(form.symmetric) + np.abs(correction)).max(axis=(1, 2)) + _WEAKEST * form.size
        if (change := (np.abs(correction - before).max(axis=(1, 2)) / sizes).max()) < _CONVERGED:
            break
    if change > _NOTABLE:
        log.warning(
            "the correction in 1/S has not converged in k: on the finest mesh it still changes a coupling by %.2g%%, "
            "since the %s has nearly no stiffness in some direction",
            100 * change,
            expansion.state.name,
        )
    return correction
