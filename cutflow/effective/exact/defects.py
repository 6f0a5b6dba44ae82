"""One defect in the saturated ferromagnet, and the Hubbard model's own bands of a hole and of a doublon."""

from typing import NamedTuple

import numpy as np

from cutflow.effective.charge_costs import levels
from cutflow.model.hubbard import Model

#: The ferromagnet's spin, as an index into a pair (↑, ↓).
UP, DOWN = 0, 1


class Band(NamedTuple):
    """A particle that hops from site `origin` of any cell R to site `target` of cell R + `shift`; one row per hop."""

    sites: int
    target: np.ndarray
    origin: np.ndarray
    shift: np.ndarray
    amplitude: np.ndarray

    def energies(self, phases: np.ndarray) -> np.ndarray:
        """The rising eigenvalues of Σ amplitude e^{−ik·shift}, for each row of `phases` k·(lattice vectors)."""
        shifts, which = np.unique(self.shift, axis=0, return_inverse=True)
        hops = np.zeros((len(shifts), self.sites, self.sites), complex)
        np.add.at(hops, (which.ravel(), self.target, self.origin), self.amplitude)
        return np.linalg.eigvalsh(np.tensordot(np.exp(-1j * phases @ shifts.T), hops, 1))


def _zeeman(model: Model, spin: int) -> np.ndarray:
    """−h_z S^z on each site of the cell, in t."""
    return np.array(model.site_values("hz")) * (-0.5 if spin == UP else 0.5)


def polarised_energy(model: Model, t: float, spin: int = UP) -> float:
    """The ferromagnet's energy per cell at U = 1: Σ_b (e_b − h_b S^z) + Σ_bonds V."""
    return t * (sum(model.energies) + _zeeman(model, spin).sum() + sum(model.repulsion.values()))


def _electron(model: Model, t: float, spin: int) -> Band:
    """The hopping of one spin, with the energy e_i + Σ_j V_ij that the ferromagnet gives each site."""
    level = levels(model) + _zeeman(model, spin)
    cell = np.arange(len(level))
    first, second = np.array(list(model.hoppings)).transpose(1, 0, 2)
    values = np.array([pair[spin] for pair in model.hoppings.values()])
    step = first[:, :-1] - second[:, :-1]
    return Band(
        len(cell),
        np.concatenate([first[:, -1], second[:, -1], cell]),
        np.concatenate([second[:, -1], first[:, -1], cell]),
        np.concatenate([step, -step, np.zeros((len(cell), step.shape[1]), int)]),
        t * np.concatenate([values, values.conj(), level]),
    )


def hole_band(model: Model, t: float, spin: int = UP) -> Band:
    """−ε_σ(−k): a hole in the ferromagnet of this spin, at U = 1."""
    band = _electron(model, t, spin)
    return band._replace(amplitude=-band.amplitude.conj())


def doublon_band(model: Model, t: float, spin: int = UP) -> Band:
    """U + ε_σ̄(k): one more electron in the ferromagnet of this spin, at U = 1."""
    band = _electron(model, t, 1 - spin)
    stays = (band.target == band.origin) & ~band.shift.any(axis=1)
    return band._replace(amplitude=band.amplitude + np.where(stays, np.array(model.site_values("u"))[band.target], 0))
