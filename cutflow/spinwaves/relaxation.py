"""Moving a classical state to where the torques on its spins vanish, which spin waves need.

In an isotropic model the state is the user's choice, and only the rounding of its directions is undone. Spin-orbit
coupling or a field turns and cants it, so that it has to follow them to the nearest minimum of the classical energy.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutflow.errors import CutflowError
from cutflow.spinwaves.bogoliubov import ROUNDING, QuadraticForm
from cutflow.spinwaves.bosons import BosonExpansion
from cutflow.spinwaves.classical_state import ClassicalState, Freedom, rotation
from cutflow.spinwaves.spin_tensors import SpinProducts

log = logging.getLogger("cutflow")

#: Torques, curvatures and differences of energy below this fraction of the Hamiltonian's size count as none.
_NEGLIGIBLE = 1e-10
#: By how many degrees a spin may be turned to undo the rounding of its typed direction.
_LARGEST_ROUNDING = 1.0
#: The largest step of one spin on the way down, in radians.
_LARGEST_STEP = 0.5
_MOST_STEPS = 200


class _Landscape(NamedTuple):
    """The classical energy of a magnetic cell near a state, through second order in the angles x of its spins.

    Spin m moves by x[m] along the first of its transverse `axes`, and by x[spins + m] along the second.
    `slope` and `curvature` are the derivatives in x, as fractions of the Hamiltonian's `size`.
    """

    expansion: BosonExpansion
    energy: float
    size: float
    slope: np.ndarray
    curvature: np.ndarray

    @property
    def state(self) -> ClassicalState:
        return self.expansion.state

    @property
    def axes(self) -> np.ndarray:
        """An array (2, spins, 3)."""
        raising = 2 * self.state.transverse[:, 1]
        return np.array([raising.real, raising.imag])

    @property
    def torques(self) -> np.ndarray:
        return np.hypot(*self.slope.reshape(2, -1))

    @property
    def turns(self) -> np.ndarray:
        """The angles x, as three columns, of a turn of the whole state about x, y and z."""
        return np.cross(self.state.directions, self.axes).reshape(-1, 3)

    def after(self, step: np.ndarray) -> ClassicalState:
        """The state at x = `step`. The part that turns all spins together is taken exactly, since it costs little."""
        turn = np.linalg.lstsq(self.turns, step, rcond=1e-6)[0]
        rest = (step - self.turns @ turn).reshape(2, -1, 1)
        return self.state.moved((self.state.directions + (rest * self.axes).sum(axis=0)) @ rotation(turn).T)


def _landscape(expansion: BosonExpansion, coefficients: np.ndarray) -> _Landscape:
    harmonic = expansion.harmonic(coefficients)
    form = QuadraticForm(expansion.links, harmonic.quadratic)
    size, uniform = form.size or 1.0, form.matrices(np.zeros((1, expansion.links.step.shape[1])))[0]
    # The boson of a spin that has moved by the angles (p, q) has the mean a = (p + iq)/2.
    bosons = np.kron([[1, 1j], [1, -1j]], np.eye(form.spins)) / 2
    slope, curvature = harmonic.linear.T.ravel() @ bosons, bosons.conj().T @ uniform @ bosons
    return _Landscape(expansion, harmonic.energy, size, slope.real / size, curvature.real / size)


def _require_stationary(here: _Landscape) -> None:
    if here.torques.max() > _NEGLIGIBLE:
        state = here.state
        site = state.cell.lattice.write_site(state.cell.sites[int(here.torques.argmax())])
        raise CutflowError(
            f"the {state.name} is not stationary, so it has no spin waves: the spin on site {list(site)} feels a "
            f"transverse field of {2 * here.torques.max():.2g} times the exchange scale; "
            "give a state in which each spin points along its field"
        )


def require_stationary(expansion: BosonExpansion, coefficients: np.ndarray) -> None:
    """Raise `CutflowError`, naming the spin with the largest torque, unless all torques vanish."""
    _require_stationary(_landscape(expansion, coefficients))


def _largest_angle(first: ClassicalState, second: ClassicalState) -> float:
    """In degrees, while it is small."""
    return float(np.degrees(np.linalg.norm(first.directions - second.directions, axis=1).max()))


def _unrounded(given: _Landscape, coefficients: np.ndarray) -> _Landscape:
    """The stationary state within a degree of the given one, by Newton's method; the given one if there is none."""
    here = given
    for _ in range(20):
        if here.torques.max() <= ROUNDING / 10:
            break
        curvatures, modes = np.linalg.eigh(here.curvature)
        # The directions that cost next to nothing are left alone.
        stiff = np.abs(curvatures) > min(5 * here.torques.max(), 0.015)
        step = -modes[:, stiff] @ (here.slope @ modes[:, stiff] / curvatures[stiff])
        here = _landscape(here.expansion.about(here.after(step)), coefficients)
        if _largest_angle(here.state, given.state) > _LARGEST_ROUNDING:
            return given
    return here if here.torques.max() <= _NEGLIGIBLE else given


def _step_down(here: _Landscape) -> np.ndarray | None:
    """A damped Newton step that goes downhill whatever the curvature; None where the descent ends.

    A saddle point is left if the way down mainly turns the state as a whole. Any other way down leads to a different
    order, and is an instability of this one.
    """
    curvatures, modes = np.linalg.eigh(here.curvature)
    slopes = here.slope @ modes
    slopes[np.abs(slopes) <= ROUNDING / 10] = 0.0
    if slopes.any():
        step = -modes @ (slopes / (np.abs(curvatures) + np.linalg.norm(slopes)))
        return step * min(1.0, _LARGEST_STEP / np.abs(step).max())
    for mode in modes.T[curvatures < -_NEGLIGIBLE]:
        as_a_whole = here.turns @ np.linalg.lstsq(here.turns, mode, rcond=1e-6)[0]
        if as_a_whole @ as_a_whole > 0.5:
            return _LARGEST_STEP * mode / mode[np.abs(mode).round(9).argmax()]
    return None


def _descended(here: _Landscape, coefficients: np.ndarray) -> _Landscape:
    for _ in range(_MOST_STEPS):
        if (step := _step_down(here)) is None:
            break
        for halvings in range(30):
            there = _landscape(here.expansion.about(here.after(step / 2**halvings)), coefficients)
            if there.energy <= here.energy + ROUNDING * here.size:
                break
        here = there
    return here


def _relaxed(given: _Landscape, coefficients: np.ndarray) -> _Landscape:
    freedom = given.state.freedom
    if freedom is Freedom.ORIENTATION:
        return _descended(given, coefficients)
    here = _unrounded(given, coefficients)
    if freedom is Freedom.CANTING and here.torques.max() > _NEGLIGIBLE:
        return _descended(given, coefficients)
    return here


def relax(expansion: BosonExpansion, candidates: list[ClassicalState], coefficients: np.ndarray) -> BosonExpansion:
    """The expansion about the lowest of the stationary states that the candidates relax to.

    The candidates share the magnetic cell of `expansion`. Of equally low ones, that which has moved least is taken.
    """
    found = []
    for state in candidates:
        if state.freedom is not Freedom.ROUNDING and state.uncanted is None:
            state = replace(state, uncanted=state.directions)
        here = _relaxed(_landscape(expansion.about(state), coefficients), coefficients)
        found.append((here, _largest_angle(here.state, state)))
    found = [(here, angle) for here, angle in found if here.torques.max() <= _NEGLIGIBLE] or found
    lowest = min(here.energy + _NEGLIGIBLE * here.size for here, _ in found)
    found = [(here, angle) for here, angle in found if here.energy <= lowest]
    best, angle = min(found, key=lambda each: round(each[1], 6))
    _require_stationary(best)
    if np.ptp([here.state.canting for here, _ in found]) > 1e-3:
        log.warning(
            "the energy does not fix the orientation of the %s, and its canting depends on that; "
            "to choose an orientation, give the state in a file",
            best.state.name,
        )
    if angle > 1e-6 and best.state.freedom is Freedom.ROUNDING:
        log.info("the spins were turned by up to %.2g° to make the %s stationary", angle, best.state.name)
    return best.expansion


def relaxed_expansion(
    products: list[SpinProducts], candidates: list[ClassicalState], coefficients: np.ndarray
) -> BosonExpansion:
    """The same for a spin model that has not been expanded yet."""
    return relax(BosonExpansion(products, candidates[0]), candidates, coefficients)
