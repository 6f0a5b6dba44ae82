"""The Hubbard model's exact magnon: the bound state of a hole and a doublon in the saturated ferromagnet.

At total momentum q it is a one-particle problem in the pair's distance r,

    H = ε_doublon(k) + ε_hole(q − k) − W(r),    W(0) = U,    W(r) = V(r) elsewhere.

It is solved on a periodic mesh of r, which grows along each direction until the state no longer reaches its edge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutflow.effective.exact.defects import UP, Band, doublon_band, hole_band
from cutflow.model.hubbard import Model

#: The weight that may lie at the mesh's edge, in t/U. The energy's error, in U, is smaller than that weight.
_EDGE_WEIGHT = 1e-10
#: The most numbers in one block of trial states, and the weight at the edge that is put up with at that size.
_MAX_BLOCK, _WORST_EDGE_WEIGHT = 1 << 20, 1e-7
_MAX_LENGTH = 512
#: A state with less weight on one site belongs to the continuum of free pairs, and is no magnon.
_LEAST_WEIGHT = 0.05
_MAX_BLOCKS, _MAX_STEPS = 6, 60


class ExactMagnons(NamedTuple):
    """Both are arrays (momentum, branch), with one branch for each site of the cell.

    `energy` is in U, above the ferromagnet. `weight` is the probability that hole and doublon share a site, which is
    Σ_b |⟨magnon|S⁻_{q,b}|ferromagnet⟩|² with S⁻_{q,b} the normalised sum over the sites b of all cells.
    """

    energy: np.ndarray
    weight: np.ndarray


def _diagonalised(band: Band, mesh: tuple[int, ...], offset: np.ndarray, turn: int) -> tuple[np.ndarray, np.ndarray]:
    """Energies and eigenvectors of a band at the momenta offset + turn × k, for all k of the mesh."""
    hops = np.zeros((*mesh, band.sites, band.sites), complex)
    cells = (turn * band.shift % mesh).T
    np.add.at(hops, (*cells, band.target, band.origin), band.amplitude * np.exp(-1j * band.shift @ offset))
    bloch = np.fft.fftn(hops, axes=range(len(mesh)))
    return (bloch[..., 0].real, np.ones(1)) if band.sites == 1 else np.linalg.eigh(bloch)


class _PairOnMesh:
    """The pair on a mesh. States are rows, in the eigenbasis of the two bands, where the free energy is `free`."""

    def __init__(self, doublon: Band, hole: Band, attraction: np.ndarray, phases: np.ndarray) -> None:
        self._attraction, mesh = attraction, attraction.shape[:-2]
        doublon_energy, self._left = _diagonalised(doublon, mesh, 0 * phases, 1)
        hole_energy, self._right = _diagonalised(hole, mesh, phases, -1)
        self.free = (doublon_energy[..., :, None] + hole_energy[..., None, :]).ravel()
        self._axes, self._one_site = tuple(range(1, len(mesh) + 1)), doublon.sites == 1

    def in_space(self, states: np.ndarray) -> np.ndarray:
        """Amplitudes (state, *r, the doublon's site, the hole's site)."""
        waves = states.reshape(-1, *self._attraction.shape)
        if not self._one_site:
            waves = self._left @ waves @ self._right.swapaxes(-1, -2)
        return np.fft.ifftn(waves, axes=self._axes, norm="ortho")

    def from_space(self, amplitudes: np.ndarray) -> np.ndarray:
        waves = np.fft.fftn(amplitudes, axes=self._axes, norm="ortho")
        if not self._one_site:
            waves = self._left.conj().swapaxes(-1, -2) @ waves @ self._right.conj()
        return waves.reshape(len(waves), -1)

    def apply(self, states: np.ndarray) -> np.ndarray:
        return self.free * states - self.from_space(self._attraction * self.in_space(states))

    def flipped_spins(self) -> np.ndarray:
        """For each site of the cell, the state with both on that site."""
        cell = np.arange(self._attraction.shape[-1])
        amplitudes = np.zeros((len(cell), *self._attraction.shape))
        amplitudes.reshape(len(cell), -1, len(cell), len(cell))[cell, 0, cell, cell] = 1.0
        return self.from_space(amplitudes)


def _orthonormal(fresh: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span what `fresh` adds to the orthonormal rows of `basis`."""
    fresh = fresh / np.linalg.norm(fresh, axis=1, keepdims=True)
    for _ in range(2):  # The second round removes the rounding errors of the first.
        fresh = fresh - (fresh.conj() @ basis.T).conj() @ basis
        norms, turn = np.linalg.eigh(fresh.conj() @ fresh.T)
        kept = norms > 1e-14
        fresh = (turn[:, kept] / np.sqrt(norms[kept])).T @ fresh
    return fresh


def _lowest(pair: _PairOnMesh, tolerance: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Energies and states of the magnons by Davidson's method, which the free pair's resolvent makes quick."""
    basis = pair.flipped_spins()
    images, branches = pair.apply(basis), len(basis)
    for _ in range(_MAX_STEPS):
        energies, mixing = np.linalg.eigh(basis.conj() @ images.T)
        energies, mixing = energies[:branches], mixing[:, :branches].T
        states, applied = mixing @ basis, mixing @ images
        residuals = applied - energies[:, None] * states
        unsettled = np.linalg.norm(residuals, axis=1) > tolerance
        if not unsettled.any():
            return energies, states
        if len(basis) >= _MAX_BLOCKS * branches:
            basis, images = states, applied
        shifts = np.minimum(energies[unsettled], pair.free.min() - 1e-3)
        fresh = _orthonormal(residuals[unsettled] / (pair.free - shifts[:, None]), basis)
        basis, images = np.concatenate([basis, fresh]), np.concatenate([images, pair.apply(fresh)])
    return None


def _attraction(model: Model, t: float, mesh: tuple[int, ...]) -> np.ndarray:
    """W as an array (*r, the doublon's site, the hole's site)."""
    found = np.zeros((*mesh, len(model.lattice.sites), len(model.lattice.sites)))
    found[(0,) * len(mesh)] = np.diag(model.site_values("u"))
    for bond, value in model.repulsion.items():
        for doublon, hole in (bond, bond[::-1]):
            found[*(np.subtract(doublon[:-1], hole[:-1]) % mesh), doublon[-1], hole[-1]] += t * value
    return found


def _edge_weights(density: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Along each direction, the weight in the slab that the longest hop round the mesh starts or ends in."""
    found = []
    for axis, length in enumerate(density.shape):
        distance = np.minimum(np.arange(length), length - np.arange(length))
        slab = (2 * distance >= length - reach[axis] - 1) & (length > 1)
        found.append(density.compress(slab, axis).sum())
    return np.array(found)


def _grown(mesh: np.ndarray, edges: np.ndarray, allowed: float) -> np.ndarray:
    """The lengths at which an exponential tail would be small enough, but at most twice the present ones."""
    factor = np.log(allowed) / np.log(np.clip(edges, allowed, 0.5))
    return np.where(edges > allowed, 4 * np.ceil(mesh * np.minimum(factor, 2) / 4), mesh).astype(int)


def exact_magnons(model: Model, t: float, momenta: Sequence[Sequence[float]], spin: int = UP) -> ExactMagnons:
    """The magnons of the ferromagnet of this spin, at the hopping t/U and at Cartesian `momenta` in units of π.

    A magnon's amplitude on cell R goes as e^{iq·R}. From the first momentum on at which a branch is not bound, or
    too weakly for the largest mesh, all is NaN.
    """
    doublon, hole = doublon_band(model, t, spin), hole_band(model, t, spin)
    reach = np.abs(np.array([second[:-1] for _, second in (*model.hoppings, *model.repulsion)])).max(axis=0)
    mesh, cell = np.where(reach > 0, 4 * reach + 4, 1), np.arange(doublon.sites)
    found = ExactMagnons(*np.full((2, len(momenta), len(cell)), np.nan))
    allowed = _EDGE_WEIGHT * t + 1e-20
    for index, phases in enumerate(np.pi * np.array(momenta) @ model.lattice.frame.T):
        while True:
            pair = _PairOnMesh(doublon, hole, _attraction(model, t, tuple(mesh)), phases)
            if (solution := _lowest(pair, 1e-8 * t + 1e-14)) is None:
                return found
            energies, states = solution
            density = np.abs(pair.in_space(states)) ** 2
            weights = density[:, *[0] * len(mesh), cell, cell].sum(axis=1)
            if weights.min() < _LEAST_WEIGHT:
                return found
            edges = _edge_weights(density.sum(axis=(0, -1, -2)), reach)
            if edges.max() <= allowed:
                break
            larger = _grown(mesh, edges, allowed)
            if larger.prod() * len(cell) ** 3 > _MAX_BLOCK or larger.max() > _MAX_LENGTH:
                if edges.max() > _WORST_EDGE_WEIGHT:
                    return found
                break
            mesh = larger
        found.energy[index], found.weight[index] = energies, weights
    return found
