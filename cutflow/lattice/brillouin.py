"""Momentum space: a path round the irreducible Brillouin zone."""

from collections.abc import Iterable, Iterator
from itertools import combinations, pairwise, product

import numpy as np

from cutflow.lattice.bands import Amplitudes, bands
from cutflow.lattice.lattice import Lattice, SpaceOp
from cutflow.lattice.space_group import reduction

#: Cartesian components in units of π, as many as the lattice has coordinates.
Momentum = tuple[float, ...]

STEPS_PER_LEG = 4


def momentum(components: Iterable[float]) -> Momentum:
    """A momentum rounded so that equal ones compare equal."""
    return tuple(round(float(x), 12) + 0.0 for x in components)


def band_edge(lattice: Lattice, amplitudes: Amplitudes, momenta: list[Momentum], sign: int) -> Momentum:
    """The first of `momenta` at which the bare band is lowest (sign 1) or highest (sign −1)."""
    energies = sign * bands(len(lattice.sites), amplitudes, np.pi * np.array(momenta) @ lattice.frame.T)
    return momenta[int(np.round(energies.min(axis=1), 9).argmin())]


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


def _plane_route(reciprocal: np.ndarray, turns: np.ndarray) -> Iterator[np.ndarray]:
    """Zone corner and middle of an edge, for each wedge that is no image of an earlier one."""
    zone = _zone_corners(reciprocal)
    wedges = [np.array([c, (c + np.roll(zone, turn, axis=0)[i]) / 2]) for i, c in enumerate(zone) for turn in (1, -1)]
    wedges.sort(key=lambda wedge: round(np.arctan2(*wedge.sum(axis=0)[::-1]) % (2 * np.pi), 9))
    covered = np.empty((0, 2, 2))
    for wedge in wedges:
        if not (np.abs(covered - wedge).max(axis=(1, 2)) < 0.01 * np.abs(zone).max()).any():
            yield wedge
            covered = np.concatenate([covered, wedge @ turns])


def _space_wedges(reciprocal: np.ndarray) -> list[np.ndarray]:
    """Every corner of the Wigner-Seitz cell with the middle of one of its edges, and the centre of a face at that."""
    steps = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
    normals = steps @ reduction(reciprocal @ reciprocal.T) @ reciprocal
    heights = (normals**2).sum(axis=1) / 2
    planes = normals / heights[:, None]
    # A plane bounds the zone if its foot lies inside all the others.
    is_face = (normals / 2 @ planes.T > 1 - 1e-7).sum(axis=1) == 1
    normals, planes = normals[is_face], planes[is_face]
    triples = np.array(list(combinations(planes, 3)))
    triples = triples[np.abs(np.linalg.det(triples)) > 1e-9 * np.linalg.norm(triples, axis=2).prod(axis=1)]
    meetings = np.linalg.inv(triples).sum(axis=2)
    inside = meetings[(meetings @ planes.T).max(axis=1) < 1 + 1e-7]
    vertices = {frozenset(np.flatnonzero(planes @ point > 1 - 1e-7).tolist()): point for point in inside}
    return [
        np.array([corner, (corner + other) / 2, normals[face] / 2])
        for (faces, corner), (others, other) in product(vertices.items(), repeat=2)
        if len(faces & others) == 2
        for face in faces & others
    ]


def _space_route(reciprocal: np.ndarray, turns: np.ndarray) -> Iterator[np.ndarray]:
    """The fewest wedges, chosen greedily, that hold an image of each corner, middle of an edge and face centre."""
    unit, fractional = np.abs(reciprocal).max(), np.linalg.inv(reciprocal)
    wedges = np.array(sorted(_space_wedges(reciprocal), key=lambda w: np.round(-w[::-1] / unit, 6).ravel().tolist()))
    missing = np.ones(wedges.shape[:2], bool)
    while missing.any():
        wedge = wedges[missing.sum(axis=1).argmax()]
        yield wedge
        apart = (wedges[:, :, None] - (wedge @ turns).reshape(-1, 3)) @ fractional
        missing &= np.abs(apart - np.rint(apart)).max(axis=-1).min(axis=-1) > 0.01


def corners(lattice: Lattice, symmetries: Iterable[SpaceOp], *, reversible: bool = True) -> list[Momentum]:
    """The turning points of the path: centre, zone corner, middle of an edge, centre, for each distinct wedge.

    On the square lattice that is (0,0), (π,π), (π,0), (0,0); in one dimension centre and zone boundary. In three
    the centre of a face follows the edge: Γ, R, M, X, Γ on the cubic lattice. `reversible` says that k and −k
    are equivalent whatever the `symmetries`, as they are for real hoppings.
    """
    periodic, centre = lattice.dimension, (0.0,) * lattice.coordinates
    signs = (1, -1) if reversible else (1,)
    axes = np.array([sign * np.array(op.axes)[:periodic, :periodic] for op in symmetries for sign in signs])
    dual = np.linalg.inv(lattice.frame).T[:periodic]
    if periodic == 1:
        half, has_mirror = [centre, momentum(dual[0])], axes.min() < 0
        return half if has_mirror else [momentum(-dual[0]), *half]
    vectors = np.array(lattice.geometry.vectors)
    if vectors.shape[1] > periodic:  # A plane that has three coordinates: lay it flat.
        vectors = np.linalg.cholesky(vectors @ vectors.T)
    route = _plane_route if periodic == 2 else _space_route
    wedges = route(2 * np.linalg.inv(vectors).T, np.linalg.solve(vectors, axes @ vectors))
    if not np.array_equal(vectors, lattice.frame):
        wedges = (wedge @ vectors.T @ dual for wedge in wedges)
    return [centre, *(point for wedge in wedges for point in (*map(momentum, wedge), centre))]


def path(lattice: Lattice, symmetries: Iterable[SpaceOp], *, reversible: bool = True) -> list[Momentum]:
    """Equal steps along the legs between the `corners`, both ends included."""
    route = corners(lattice, symmetries, reversible=reversible)
    steps = 3 * STEPS_PER_LEG if lattice.dimension == 1 else STEPS_PER_LEG
    legs = [np.linspace(start, end, steps, endpoint=False) for start, end in pairwise(route)]
    return [momentum(k) for leg in legs for k in leg] + route[-1:]
