"""Whether a stationary state is a minimum of the classical energy, against spin waves of any momentum."""

from itertools import product

import numpy as np

from cutflow.spinwaves.bogoliubov import QuadraticForm
from cutflow.spinwaves.classical_state import MagneticCell

#: Negative eigenvalues below this fraction of the Hamiltonian's size count as none.
_NEGLIGIBLE = 1e-10
#: Momenta along a reciprocal vector of the crystal, by dimension. They include the halves, thirds and quarters.
_MESH = {1: 240, 2: 36, 3: 12}
#: So many of the mesh's lowest points are refined, and the step is halved so many times.
_REFINED, _HALVINGS = 6, 9


def _mesh(cell: MagneticCell) -> tuple[np.ndarray, np.ndarray]:
    """Momenta that cover the magnetic zone, and the steps between them."""
    dimension = cell.lattice.dimension
    count = 12 * max(1, round(_MESH[dimension] / 12 / cell.count ** (1 / dimension)))
    steps = cell.reciprocal / count
    return np.array(list(product(range(count), repeat=dimension))) @ steps, steps


def softest_momentum(form: QuadraticForm, cell: MagneticCell) -> np.ndarray | None:
    """The momentum at which the classical energy falls most steeply; None if it falls nowhere.

    A mesh is searched, and then ever finer ones round its lowest points. Those include the Goldstone modes, beside
    which a spiral of long pitch would set in.
    """
    mesh, steps = _mesh(cell)
    stencil = np.array(list(product((0, 1, -1), repeat=len(steps)))) @ steps
    best = mesh[np.argsort(form.lowest(mesh), kind="stable")[:_REFINED]]
    rows = np.arange(len(best))
    for halving in range(1, _HALVINGS + 1):
        trial = best[:, None] + stencil / 2**halving
        values = form.lowest(trial.reshape(-1, mesh.shape[1])).reshape(len(best), -1)
        lowest = np.round(values / (form.size or 1.0), 12).argmin(axis=1)
        best, reached = trial[rows, lowest], values[rows, lowest]
    if reached.min() >= -_NEGLIGIBLE * form.size:
        return None
    k = best[np.round(reached / form.size, 12).argmin()]
    # M(k) holds the magnons of −k too: name the one of the two whose energy is lower.
    there, opposite = np.nan_to_num(form.modes(np.array([k, -k])).energies, nan=-form.size).min(axis=1)
    if abs(there - opposite) > _NEGLIGIBLE * form.size:
        return cell.folded(k if there < opposite else -k)
    return max(cell.folded(k), cell.folded(-k), key=lambda image: image.round(9).tolist())
