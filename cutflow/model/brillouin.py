"""Momentum space: the bare band's width, and a path round the irreducible Brillouin zone."""

from collections.abc import Iterable, Mapping
from itertools import pairwise, product

import numpy as np

from cutflow.model.lattice import Lattice, Shape, SpaceOp

#: Cartesian components in units of π.
Momentum = tuple[float, float]

STEPS_PER_LEG = 4


def momentum(components: Iterable[float]) -> Momentum:
    """A momentum rounded so that equal ones compare equal."""
    kx, ky = (round(float(x), 12) + 0.0 for x in components)
    return kx, ky


def _bands(sites: int, amplitudes: Mapping[Shape, float], phases: np.ndarray) -> np.ndarray:
    bloch = np.zeros((len(phases), sites, sites), complex)
    for ((_, _, a), (x, y, b)), value in amplitudes.items():
        bloch[:, a, b] += value * np.exp(1j * (phases @ (x, y)))
    return np.linalg.eigvalsh(bloch + bloch.conj().transpose(0, 2, 1))


def bandwidth(lattice: Lattice, amplitudes: Mapping[Shape, float]) -> float:
    """Highest minus lowest one-particle energy: a mesh, then finer meshes round its best points."""

    def mesh(axis: np.ndarray) -> np.ndarray:
        return np.array(list(product(axis, axis if lattice.dimension == 2 else [0.0])))

    def energies(phases: np.ndarray) -> np.ndarray:
        return _bands(len(lattice.sites), amplitudes, phases.reshape(-1, 2)).reshape(*phases.shape[:-1], -1)

    spacing = 2 * np.pi / (48 if lattice.dimension == 2 else 720)
    coarse, stencil = mesh(np.arange(0, 2 * np.pi, spacing)), mesh(np.linspace(-1, 1, 5))
    width = 0.0
    for sign in (1, -1):
        best = coarse[np.argsort((sign * energies(coarse)).min(axis=-1))[:24]]
        for halving in range(26):
            trial = best[:, None] + stencil * spacing / 2**halving
            values = (sign * energies(trial)).min(axis=-1)
            best = trial[np.arange(len(best)), values.argmin(axis=1)]
        width -= values.min()
    return float(f"{width:.12g}")


def band_edge(lattice: Lattice, amplitudes: Mapping[Shape, float], momenta: list[Momentum], sign: int) -> Momentum:
    """The first of `momenta` at which the bare band is lowest (sign 1) or highest (sign −1)."""
    bands = sign * _bands(len(lattice.sites), amplitudes, np.pi * np.array(momenta) @ lattice.frame.T)
    return momenta[int(np.round(bands.min(axis=1), 9).argmin())]


def _zone_corners(reciprocal: np.ndarray) -> np.ndarray:
    """Corners of the Wigner-Seitz cell, anticlockwise."""
    a, b = reciprocal
    while True:  # Lagrange's reduction to the two shortest vectors.
        a, b = sorted((a, b), key=lambda v: v @ v)
        if abs(a @ b) <= 0.5001 * (a @ a):
            break
        b = b - np.rint(a @ b / (a @ a)) * a
    b = -b if a @ b > 0 else b
    faces = np.array([a, a + b, b, -a, -a - b, -b, a])
    corners = [np.linalg.solve([f, g], [f @ f / 2, g @ g / 2]) for f, g in pairwise(faces)]
    distinct = np.array(list({momentum(np.round(corner, 9)): corner for corner in corners}.values()))
    return distinct[np.argsort(np.arctan2(distinct[:, 1], distinct[:, 0]))]


def corners(lattice: Lattice, symmetries: Iterable[SpaceOp]) -> list[Momentum]:
    """The turning points of the path: centre, zone corner, middle of an edge, centre, for each distinct wedge.

    On the square lattice that is (0,0), (π,π), (π,0), (0,0); in one dimension centre and zone boundary.
    """
    reciprocal = 2 * np.linalg.inv(lattice.frame).T
    if lattice.dimension == 1:
        return [(0.0, 0.0), momentum(reciprocal[0] / 2)]
    zone = _zone_corners(reciprocal)
    wedges = [np.array([c, (c + np.roll(zone, turn, axis=0)[i]) / 2]) for i, c in enumerate(zone) for turn in (1, -1)]
    wedges.sort(key=lambda wedge: round(np.arctan2(*wedge.sum(axis=0)[::-1]) % (2 * np.pi), 9))
    turns = [np.linalg.solve(lattice.frame, np.array(op.axes) @ lattice.frame) for op in symmetries]
    route, covered = [(0.0, 0.0)], np.empty((0, 2, 2))
    for wedge in wedges:
        if not (np.abs(covered - wedge).max(axis=(1, 2)) < 0.01 * np.abs(zone).max()).any():
            route += [momentum(wedge[0]), momentum(wedge[1]), (0.0, 0.0)]
            covered = np.array([*covered, *(sign * wedge @ turn for turn in turns for sign in (1, -1))])
    return route


def path(lattice: Lattice, symmetries: Iterable[SpaceOp]) -> list[Momentum]:
    """Equal steps along the legs between the `corners`, both ends included."""
    route = corners(lattice, symmetries)
    steps = STEPS_PER_LEG * (3 if lattice.dimension == 1 else 1)
    legs = [np.linspace(start, end, steps, endpoint=False) for start, end in pairwise(route)]
    return [momentum(k) for leg in legs for k in leg] + route[-1:]
