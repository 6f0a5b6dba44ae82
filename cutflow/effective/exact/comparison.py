"""The errors of effective Hamiltonians on the exactly known states."""

import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra.terms import Terms
from cutflow.effective import zone
from cutflow.effective.exact.bound_state import exact_magnons
from cutflow.effective.exact.defects import DOWN, UP, doublon_band, hole_band, polarised_energy
from cutflow.effective.exact.polarised import DOUBLON, HOLE, MAGNON, Polarised
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.lattice.brillouin import Momentum
from cutflow.model.hubbard import Model

#: Momenta along each reciprocal vector at which the bands of hole and doublon are compared, by dimension.
_MESH = {0: 1, 1: 96, 2: 24, 3: 12}
#: Of a longer path round the Brillouin zone only the corners are taken for the magnon.
_MAX_MOMENTA = 50
#: The magnons of more sites than these would take minutes.
_MOST_CELL_SITES, _MOST_FINITE_SITES = 16, 100
#: The `effort` of about a second, which a check may take without being asked for. At a larger W/U than this the
#: magnon spreads far.
QUICK_EFFORT, QUICK_WU = 20, 1.2
#: A magnon band narrower than this, in U, is lost in rounding.
_NO_BAND = 1e-12


class Check(NamedTuple):
    """The largest errors, in magnitude, on states that are known exactly.

    They probe few of the terms, so they are a floor under the truncation error, and no bound on it.

    Attributes:
        ferromagnet: of the saturated ferromagnet's energy per site.
        hole, doublon: of the energy of one such particle in it, over the Brillouin zone.
        magnon: of the energy of one flipped spin, along the path round the zone. NaN if that is not bound.
        magnon_band: the width of the exact magnon band, all branches together.
        magnon_percent: `magnon` in percent of `magnon_band`.
    """

    ferromagnet: float
    hole: float
    doublon: float
    magnon: float
    magnon_band: float
    magnon_percent: float

    def scaled(self, scale: float) -> "Check":
        """The same with all energies multiplied by `scale`."""
        return Check._make([*(scale * value for value in self[:-1]), self.magnon_percent])

    @property
    def error_percent(self) -> float:
        return self.magnon_percent


def has_exact_ferromagnet(model: Model) -> bool:
    """Whether the ferromagnet along z is an eigenstate, and its magnons can be calculated here."""
    self_repulsion = any(first == second for first, second in model.repulsion)
    is_small = len(model.lattice.sites) <= (_MOST_CELL_SITES if model.lattice.dimension else _MOST_FINITE_SITES)
    return model.conserves_sz and model.kinds <= {"V", "e", "u", "hz"} and not self_repulsion and is_small


def effort(model: Model) -> float:
    """Roughly the time of one point's check, in that of the square lattice."""
    if not has_exact_ferromagnet(model):
        return math.inf
    spins, sites = 1 if model.spin_symmetric else 2, len(model.lattice.sites)
    if not model.lattice.dimension:
        return spins * (sites / 16) ** 4
    return spins * sites**2 * (1 if model.lattice.dimension < 3 else 15)


class Checker:
    """Checks the Hamiltonians that have these terms. If ↑ and ↓ hop differently, it tries both ferromagnets."""

    def __init__(self, model: Model, terms: Terms) -> None:
        self._model = model
        spins = (UP,) if model.spin_symmetric else (UP, DOWN)
        self.polarised = {spin: Polarised(model, terms, spin) for spin in spins}

    @cached_property
    def momenta(self) -> list[Momentum]:
        """Where the magnons are compared."""
        if not self._model.lattice.dimension:
            return [(0.0,) * self._model.lattice.coordinates]
        path = zone.path(self._model)
        return list(dict.fromkeys(path if len(path) <= _MAX_MOMENTA else zone.corners(self._model)))

    @cached_property
    def _zone(self) -> np.ndarray:
        lattice = self._model.lattice
        axis = np.linspace(0, 2 * np.pi, _MESH[lattice.dimension], endpoint=False)
        return np.array(list(product(*(axis if n < lattice.dimension else [0.0] for n in range(len(lattice.frame))))))

    def _errors(self, hamiltonian: Hamiltonian, spin: int) -> list[float]:
        model, t, effective = self._model, hamiltonian.t, self.polarised[spin]
        errors = [abs(effective.energy(hamiltonian) - polarised_energy(model, t, spin)) / len(model.lattice.sites)]
        for defect, exact in ((HOLE, hole_band(model, t, spin)), (DOUBLON, doublon_band(model, t, spin))):
            difference = effective.band(hamiltonian, defect).energies(self._zone) - exact.energies(self._zone)
            errors.append(np.abs(difference).max())
        magnons = exact_magnons(model, t, self.momenta, spin).energy
        phases = np.pi * np.array(self.momenta) @ model.lattice.frame.T
        difference = effective.band(hamiltonian, MAGNON).energies(phases) - magnons
        return [*errors, np.abs(difference).max(), np.ptp(magnons)]

    def check(self, hamiltonian: Hamiltonian) -> Check:
        """The errors in units of U."""
        if not np.isfinite(hamiltonian.coefficients).all():
            return Check._make([np.nan] * len(Check._fields))
        *errors, magnon, band = np.max([self._errors(hamiltonian, spin) for spin in self.polarised], axis=0).tolist()
        return Check._make([*errors, magnon, band, 100 * magnon / band if band > _NO_BAND else np.nan])
