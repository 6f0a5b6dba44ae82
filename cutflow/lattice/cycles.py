"""The closed loops of a periodic graph: whether it is connected or bipartite, and whether phases on it are a gauge."""

import cmath
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cutflow.lattice.sites import Shape

#: Fluxes below this are rounding.
_NO_FLUX = 1e-9


class Cycles(NamedTuple):
    """What a spanning forest of the cell's sites leaves."""

    #: For each site of the cell, the lowest site that bonds join it to.
    root: list[int]
    #: For each site, the cell in which the forest reaches it from its root in cell 0.
    cell: list[tuple[int, ...]]
    #: For each root, a basis of the translations that walks from it can make, in echelon form.
    periods: dict[int, list[tuple[int, ...]]]
    #: The largest flux through a set of loops that generates all closed ones.
    flux: float


def echelon(rows: Iterable[np.ndarray], columns: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Integer row reduction on the first `columns` entries: a basis, and the rows that became zero there."""
    rest, basis = list(rows), []
    for column in range(columns):
        while len(active := sorted((row for row in rest if row[column]), key=lambda row: abs(row[column]))) > 1:
            pivot = active[0]
            rest = [row if row is pivot else row - row[column] // pivot[column] * pivot for row in rest]
        if active:
            basis.append(active[0] * np.sign(active[0][column]))
            rest = [row for row in rest if row is not active[0]]
    return basis, rest


def cycles(sites: int, phases: Mapping[Shape, float]) -> Cycles:
    """The loops of the bonds, each bond with the phase that a step from its first site to its second gains."""
    columns = len(next(iter(phases))[0]) - 1
    # A step is its translation followed by its phase.
    steps = [
        (first[-1], second[-1], np.array([*second[:-1], phase], float)) for (first, second), phase in phases.items()
    ]
    leaving: list[list[tuple[int, np.ndarray]]] = [[] for _ in range(sites)]
    for start, end, step in steps + [(end, start, -step) for start, end, step in steps]:
        leaving[start].append((end, step))
    root, reached = [-1] * sites, np.zeros((sites, columns + 1))
    for origin in range(sites):
        if root[origin] < 0:
            root[origin], front = origin, [origin]
            for here in front:
                for end, step in leaving[here]:
                    if root[end] < 0:
                        root[end], reached[end] = origin, reached[here] + step
                        front.append(end)
    loops: dict[int, list[np.ndarray]] = {origin: [] for origin in set(root)}
    for start, end, step in steps:
        loops[root[start]].append(reached[start] + step - reached[end])
    periods, flux = {}, 0.0
    for origin in loops:
        basis, closed = echelon(loops[origin], columns)
        periods[origin] = [tuple(map(int, row[:-1])) for row in basis]
        flux = max([flux, *(abs(math.remainder(row[-1], math.tau)) for row in closed)])
    return Cycles(root, [tuple(map(int, row[:-1])) for row in reached], periods, flux)


def gauge_equivalent(sites: int, pairs: Mapping[Shape, tuple[complex, complex]]) -> bool:
    """Whether c_i → e^{iθ_i} c_i turns the first hopping of every bond into the second.

    It does if their sizes agree and their ratio has no flux through any closed loop.
    """
    if not all(math.isclose(abs(first), abs(second), rel_tol=1e-11) for first, second in pairs.values()):
        return False
    phases = {bond: cmath.phase(first / second) for bond, (first, second) in pairs.items() if first}
    return not any(phases.values()) or cycles(sites, phases).flux < _NO_FLUX


def connected(sites: int, dimension: int, bonds: Iterable[Shape]) -> bool:
    """Whether the bonds lead from any site of the lattice to any other."""
    periods = cycles(sites, dict.fromkeys(bonds, 0.0)).periods
    return len(periods) == 1 and [row[n] for n, row in enumerate(periods[0])] == [1] * dimension
