"""The operators among which the doublon's energy is sought.

An operator that annihilates ρ₀ has norm zero and never feeds back. What is left is one doublon creator, here
kept in cell 0, times spin operators on other sites. These strings are orthogonal.
"""

from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from cutflow.algebra import local
from cutflow.effective.strong_bonds import strong_bonds
from cutflow.errors import InputError, whole
from cutflow.lattice.graph import Graph
from cutflow.lattice.sites import seen_from
from cutflow.model.hubbard import Model

MAX_DEPTH = 14
MAX_ELEMENTS = 1_000_000
#: The default depth is the largest up to 7 whose basis stays below this, and so answers in seconds.
DEFAULT_ELEMENTS = 6000
#: A shallower basis overestimates the gap too much to vouch for a point, though it can condemn one. In three
#: dimensions, and where spins flip, the default goes this deep at up to five times the elements.
TELLING_DEPTH = 4

#: Tr(o†o ρ₀) of the local operators that occur.
NORMS = {
    local.ONE: 1,
    local.SZ: 1,
    local.SPLUS: 0.5,
    local.SMINUS: 0.5,
    local.BDAG_UP: 0.5,
    local.BDAG_DN: 0.5,
}

#: The operators that put a doublon on one site and take it from another.
_KEEPING_SPIN = ((local.BDAG_UP, local.B_UP), (local.BDAG_DN, local.B_DN))
_FLIPPING_SPIN = ((local.BDAG_UP, local.B_DN), (local.BDAG_DN, local.B_UP))
#: Entries (*site, operator): the doublon first, then the spins in order.
BasisElement = tuple[tuple[int, ...], ...]


@cache
def _products(left: int, right: int) -> list[int]:
    return [op for op in NORMS if local.structure()[left, right, op]]


def _hops(tracks: Graph, element: BasisElement, conserves_sz: bool) -> Iterator[BasisElement]:
    """The strings in [T₀, element], with T₀ the doublon's hopping along the `tracks`."""
    sites, (doublon, *spins) = [entry[:-1] for entry in element], [entry[-1] for entry in element]
    for target in tracks.neighbours(sites[0]):
        there, here, *spin_sites = seen_from(target, [target, *sites])
        moved = dict(zip(spin_sites, spins, strict=True))
        met = moved.pop(there, local.ONE)
        others = [(*site, op) for site, op in moved.items()]
        for create, destroy in _KEEPING_SPIN if conserves_sz else _KEEPING_SPIN + _FLIPPING_SPIN:
            for arrived in _products(create, met):
                for behind in _products(destroy, doublon):
                    trail = others if behind == local.ONE else [*others, (*here, behind)]
                    yield ((*there, arrived), *sorted(trail))


@lru_cache(maxsize=MAX_DEPTH)
def _layers(model: Model, depth: int) -> tuple[list[BasisElement], ...]:
    """The elements that are new at each depth."""
    if depth == 1:
        creators = (local.BDAG_UP,) if model.conserves_sz else (local.BDAG_UP, local.BDAG_DN)
        return ([((*model.lattice.origin(b), op),) for b in range(len(model.lattice.sites)) for op in creators],)
    layers = _layers(model, depth - 1)
    tracks = strong_bonds(model)
    fresh = dict.fromkeys(new for element in layers[-1] for new in _hops(tracks, element, model.conserves_sz))
    for element in (old for layer in layers for old in layer):
        fresh.pop(element, None)
    return (*layers, list(fresh))


def _expected_size(model: Model, depth: int) -> int:
    """The size of a basis: counted while it is small, and from there on by its steady growth."""
    sizes = [1]
    for n in range(1, depth + 1):
        if sizes[-1] < DEFAULT_ELEMENTS / 10:
            sizes.append(sum(map(len, _layers(model, n))))
        else:
            sizes.append(sizes[-1] ** 2 // sizes[-2])
    return sizes[-1]


def checked_depth(model: Model, depth: int | None) -> int:
    """The depth asked for, if its basis is within the limit; by default one that answers in seconds."""
    if depth is None:
        quick = max(n for n in range(1, 8) if _expected_size(model, n) < DEFAULT_ELEMENTS)
        grows_fast = model.lattice.coordinates == 3 or not model.conserves_sz
        stretch = grows_fast and _expected_size(model, TELLING_DEPTH) < 5 * DEFAULT_ELEMENTS
        return max(quick, TELLING_DEPTH) if stretch else quick
    depth = whole("depth", depth, 1, MAX_DEPTH)
    if (size := _expected_size(model, depth)) > MAX_ELEMENTS:
        most = max(n for n in range(1, depth) if _expected_size(model, n) <= MAX_ELEMENTS)
        raise InputError(
            f"the basis of depth {depth} would have about {size:,} elements; the limit is {MAX_ELEMENTS:,}, "
            f"so take depth {most} at most"
        )
    return depth


def basis(model: Model, depth: int) -> np.ndarray:
    """The elements of a depth, as an array (element, entry, site and operator). Identities pad the short ones."""
    elements = [element for layer in _layers(model, depth) for element in layer]
    pad = ((*model.lattice.origin(0), local.ONE),) * depth
    return np.array([(element + pad)[:depth] for element in elements], np.int16)
