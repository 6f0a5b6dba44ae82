"""Whether a classical state is stationary, and whether it is a minimum of the energy."""

import logging
from itertools import product

import numpy as np

from cutflow.errors import CutflowError
from cutflow.spinwaves.bogoliubov import ROUNDING, QuadraticForm
from cutflow.spinwaves.bosons import Expansion
from cutflow.spinwaves.classical_state import ClassicalState, MagneticCell
from cutflow.spinwaves.spin_tensors import Products

log = logging.getLogger("cutflow")

#: Torques and negative eigenvalues below this fraction of the Hamiltonian's size count as none.
_NEGLIGIBLE = 1e-10
#: By how many degrees a spin may be turned to undo the rounding of its typed direction.
_LARGEST_TURN = 1.0
#: Momenta along a reciprocal vector of the crystal, by dimension. They include the halves, thirds and quarters.
_MESH = {1: 240, 2: 36, 3: 12}
_REFINED, _HALVINGS = 6, 9


def torques(expansion: Expansion, coefficients: np.ndarray) -> np.ndarray:
    """The transverse field on each spin, as a fraction of the Hamiltonian's size."""
    harmonic = expansion.harmonic(coefficients)
    size = QuadraticForm(expansion.links, harmonic.quadratic).size
    return np.abs(harmonic.linear[:, 0]) / (size or 1.0)


def require_stationary(expansion: Expansion, coefficients: np.ndarray) -> None:
    torque = torques(expansion, coefficients)
    if torque.max() > _NEGLIGIBLE:
        state = expansion.state
        site = state.cell.lattice.write_site(state.cell.sites[int(torque.argmax())])
        raise CutflowError(
            f"the {state.name} is not stationary, so it has no spin waves: the spin on site {list(site)} feels a "
            f"transverse field of {2 * torque.max():.2g} times the exchange scale, which is a term linear in the "
            "magnons at k = 0 of the magnetic cell; give a state in which each spin points along its field"
        )


def _newton_step(expansion: Expansion, coefficients: np.ndarray) -> ClassicalState:
    """M(0) (a, a†) = −(the linear terms), leaving alone the directions that cost next to nothing."""
    state, harmonic = expansion.state, expansion.harmonic(coefficients)
    form = QuadraticForm(expansion.links, harmonic.quadratic)
    stiffness, axes = np.linalg.eigh(form.matrices(np.zeros((1, state.cell.lattice.coordinates)))[0])
    force = harmonic.linear.T[::-1].ravel()
    stiff = np.abs(stiffness) > min(10 * np.abs(force).max(), 0.03 * form.size)
    shift = axes[:, stiff] @ (axes[:, stiff].conj().T @ -force / stiffness[stiff])
    return state.displaced(shift[: form.spins])


def settled(products: list[Products], candidates: list[ClassicalState], coefficients: np.ndarray) -> Expansion:
    """The expansion about the lowest stationary candidate. Directions that were rounded when typed are mended."""
    expansions = [Expansion(products, state) for state in candidates]
    stationary = [each for each in expansions if torques(each, coefficients).max() <= _NEGLIGIBLE] or expansions
    energies = np.array([each.harmonic(coefficients).energy for each in stationary])
    given = stationary[np.flatnonzero(energies <= energies.min() + _NEGLIGIBLE * np.abs(energies).max())[0]]
    moved, turn = given, 0.0
    for _ in range(20):
        if torques(moved, coefficients).max() <= ROUNDING / 10:
            break
        moved = Expansion(products, _newton_step(moved, coefficients))
        turn = np.degrees(np.linalg.norm(moved.state.directions - given.state.directions, axis=1).max())
        if turn > _LARGEST_TURN:
            break
    if turn > _LARGEST_TURN or torques(moved, coefficients).max() > _NEGLIGIBLE:
        require_stationary(given, coefficients)
        return given
    if turn > 1e-6:
        log.info("the spins were turned by up to %.2g° to make the %s stationary", turn, given.state.name)
    return moved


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
