"""The bare bands of a set of hoppings, and their edges."""

from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np

from cutflow.lattice.lattice import Lattice, Shape
from cutflow.lattice.space_group import reduction

#: The coefficient of c†_i c_j on each bond (i, j), for one spin; or the 2×2 matrix of c†_iσ c_jσ′.
Amplitudes = Mapping[Shape, complex | np.ndarray]

#: By dimension: the points along each axis of the first mesh, and how many of its best are refined.
_MESH = {1: (720, 24), 2: (48, 24), 3: (24, 8)}
_SMALL_CELL = 16


def bloch_matrices(sites: int, amplitudes: Amplitudes, phases: np.ndarray) -> np.ndarray:
    """Σ t_ab(R) e^{ik·R} + h.c., for rows of `phases` that hold k·a for each vector a of the frame.

    If the amplitudes are matrices in spin, row 2b is ↑ and row 2b + 1 is ↓ of site b.
    """
    cells = {cell: n for n, cell in enumerate(sorted({second[:-1] for _, second in amplitudes}))}
    spins = 2 if any(np.ndim(value) for value in amplitudes.values()) else 1
    blocks = np.zeros((len(cells), sites, spins, sites, spins), complex)
    for (first, second), value in amplitudes.items():
        blocks[cells[second[:-1]], first[-1], :, second[-1], :] = value if np.ndim(value) else value * np.eye(spins)
    waves = np.exp(1j * (phases @ np.reshape(list(cells), (len(cells), phases.shape[1])).T))
    modes = sites * spins
    forwards = (waves @ blocks.reshape(len(cells), modes * modes)).reshape(-1, modes, modes)
    return forwards + forwards.conj().transpose(0, 2, 1)


def bands(sites: int, amplitudes: Amplitudes, phases: np.ndarray) -> np.ndarray:
    """The eigenvalues of the `bloch_matrices`, one row for each row of `phases`."""
    matrices = bloch_matrices(sites, amplitudes, phases)
    if matrices.shape[1] == 1:
        return matrices[:, 0].real
    return np.linalg.eigvalsh(matrices if matrices.imag.any() else matrices.real)


def _search_axes(lattice: Lattice, amplitudes: Amplitudes) -> np.ndarray:
    """A basis of the phases along which the bands vary as little as they can, however skew the cell is."""
    periodic = lattice.dimension
    fractions = np.array(lattice.sites) @ np.linalg.inv(lattice.frame)
    curvature = 1e-9 * np.eye(periodic)
    for (first, second), value in amplitudes.items():
        step = (second[:-1] + fractions[second[-1]] - fractions[first[-1]])[:periodic]
        curvature += np.abs(value).max() * np.outer(step, step)
    return np.pad(reduction(curvature), [(0, 0), (0, lattice.coordinates - periodic)])


def extreme(lattice: Lattice, amplitudes: Amplitudes, sign: int) -> tuple[float, np.ndarray]:
    """The lowest (sign 1) or highest (sign −1) energy, and its Cartesian momentum in units of π.

    A mesh, then ever finer meshes round its best points.
    """
    if not lattice.dimension:
        centre = np.zeros(lattice.coordinates)
        return sign * float((sign * bands(len(lattice.sites), amplitudes, centre[None])).min()), centre
    axes = _search_axes(lattice, amplitudes)
    points, starts = _MESH[lattice.dimension]
    if len(lattice.sites) > _SMALL_CELL:  # Each point is dear, and the zone is small.
        points, starts = {1: 24, 2: 8, 3: 4}[lattice.dimension], 2

    def mesh(axis: np.ndarray) -> np.ndarray:
        return np.array(list(product(axis, repeat=lattice.dimension))) @ axes

    def heights(phases: np.ndarray) -> np.ndarray:
        energies = bands(len(lattice.sites), amplitudes, phases.reshape(-1, lattice.coordinates))
        return (sign * energies).min(axis=1).reshape(phases.shape[:-1])

    spacing = 2 * np.pi / points
    coarse = mesh(spacing * np.arange(points))
    # The centre comes first, so that a point which is as good as any stays.
    stencil = mesh(np.array([0, -1, 1] if lattice.dimension == 3 else [0, -0.5, 0.5, -1, 1]))
    best = coarse[np.argsort(heights(coarse), kind="stable")[:starts]]
    reach, rows = np.full(starts, spacing), np.arange(starts)
    for _ in range(200):
        trial = best[:, None] + stencil * reach[:, None, None]
        values = heights(trial)
        chosen = values.argmin(axis=1)
        best = trial[rows, chosen]
        reach[values[rows, chosen] > values[:, 0] - 1e-14] /= 4
        if reach.max() < 1e-8:
            break
    phases = best[values.min(axis=1).argmin()]
    folded = (phases / np.pi + 1) % 2 - 1
    return sign * float(values.min()), np.linalg.solve(lattice.frame, folded)


def bandwidth(lattice: Lattice, spins: Iterable[Amplitudes]) -> float:
    """Highest minus lowest one-particle energy of the hoppings, over all bands and the given spins."""
    if lattice.dimension:
        edges = [extreme(lattice, amplitudes, sign)[0] for amplitudes in spins for sign in (1, -1)]
    else:
        centre = np.zeros((1, lattice.coordinates))
        edges = [level for amplitudes in spins for level in bands(len(lattice.sites), amplitudes, centre)[0]]
    return float(f"{max(edges) - min(edges):.12g}")
