"""A finite lattice that is no more than numbered sites, as a hopping matrix gives them."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cutflow.errors import InputError, label, listed, whole
from cutflow.lattice.automorphisms import automorphisms
from cutflow.lattice.box import MAX_SITES
from cutflow.lattice.lattice import TOLERANCE, Lattice, group_by_length
from cutflow.lattice.sites import Shape, Site, SpaceOp


@dataclass(frozen=True, init=False)
class SiteList(Lattice):
    """The sites 0 … count − 1, with no infinite direction. Users write a site as its number.

    Its `symmetries` are permutations that keep the labelled graph of `links`, whatever the positions are. Without
    positions, distances are steps along the links, and `geometry` is a drawing of the graph.

    Args:
        count: the number of sites.
        positions: one to three Cartesian coordinates for each site.
        links: a label for each pair (i, j) of sites that a term joins. It must not depend on the direction, or on
            anything else that a symmetry may change: the size of a hopping will do, and its phase will not.
        site_labels: the same for each site.

    >>> ring = SiteList(5, links={(i, (i + 1) % 5): 1.0 for i in range(5)})
    >>> len(ring.symmetries), ring.distance(ring.origin(0), ring.origin(3))
    (10, 2.0)
    """

    has_positions: bool
    #: ((i, j), label) with i < j.
    links: tuple[tuple[tuple[int, int], Hashable], ...] = field(repr=False)
    site_labels: tuple[Hashable, ...] = field(repr=False)

    def __init__(
        self,
        count: int,
        positions: Sequence[Sequence[float]] | np.ndarray | None = None,
        *,
        links: Mapping[tuple[int, int], Hashable] | None = None,
        site_labels: Sequence[Hashable] | None = None,
        name: str = "matrix",
    ) -> None:
        count = whole("the number of sites", count, 1, MAX_SITES)
        places = _read_positions(count, np.arange(count) if positions is None else positions)
        pairs = {(min(pair), max(pair)): value for pair, value in (links or {}).items()}
        vars(self).update(
            vectors=(),
            sites=tuple(map(tuple, places.tolist())),
            name=label("a lattice's name", name),
            has_positions=positions is not None,
            links=tuple((pair, pairs[pair]) for pair in sorted(pairs)),
            site_labels=(None,) * count if site_labels is None else tuple(site_labels),
        )

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        axes = tuple(map(tuple, np.eye(self.coordinates, dtype=int).tolist()))
        sites = [self.origin(b) for b in range(len(self.sites))]
        group = sorted(automorphisms(self.site_labels, dict(self.links)), reverse=True)
        return tuple(SpaceOp(axes, tuple(sites[b] for b in permutation)) for permutation in group)

    @cached_property
    def _graph(self) -> Any:
        from scipy import sparse

        rows, columns = np.array([pair for pair, _ in self.links], np.int32).reshape(-1, 2).T
        one_way = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(self.sites), len(self.sites)))
        return one_way + one_way.T

    @cached_property
    def _known_distances(self) -> dict[int, np.ndarray]:
        return {}

    def _distances_from(self, b: int) -> np.ndarray:
        if b not in self._known_distances:
            if self.has_positions:
                self._known_distances[b] = np.linalg.norm(self._places - self._places[b], axis=1)
            else:
                from scipy.sparse.csgraph import dijkstra

                self._known_distances[b] = dijkstra(self._graph, indices=b, unweighted=True)
        return self._known_distances[b]

    @cached_property
    def _places(self) -> np.ndarray:
        return np.array(self.sites)

    def distance(self, first: Site, second: Site) -> float:
        if self.has_positions:
            return math.dist(self.sites[first[-1]], self.sites[second[-1]])
        return float(self._distances_from(first[-1])[second[-1]])

    @cached_property
    def geometry(self) -> Lattice:
        """Without positions: the plane drawing whose distances are closest to the steps (classical scaling)."""
        if self.has_positions:
            return self
        count = len(self.sites)
        steps = np.array([self._distances_from(b) for b in range(count)])
        squares = np.minimum(steps, steps[np.isfinite(steps)].max() + 2) ** 2
        centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
        weights, axes = np.linalg.eigh(-centred / 2)
        drawing = (axes * np.sqrt(np.maximum(weights, 0)))[:, :-3:-1]
        return SiteList(count, drawing, links=dict(self.links), site_labels=self.site_labels, name=self.name)

    def bonds_within(self, radius: float) -> list[tuple[float, Shape]]:
        found: list[tuple[float, Shape]] = []
        for a in range(len(self.sites)):
            lengths = self._distances_from(a)
            near = np.flatnonzero(lengths <= radius)
            found += [(float(lengths[b]), (self.origin(a), self.origin(b))) for b in near[near > a].tolist()]
        return sorted(found)

    def shells(self, count: int) -> list[list[Shape]]:
        """The first `count` shells of pairs of sites, or as many as there are."""
        lengths = np.unique(np.concatenate([self._distances_from(b)[b + 1 :] for b in range(len(self.sites))]))
        lengths, radius = lengths[np.isfinite(lengths)], -1.0
        for _ in range(count):
            if radius < lengths.max(initial=-1.0):
                radius = lengths[np.searchsorted(lengths, radius, side="right")] * (1 + TOLERANCE)
        return [sorted(shell) for shell in group_by_length(self.bonds_within(radius))]

    def shell_numbers(self, bonds: Collection[Shape]) -> dict[Shape, int]:
        """The shells of these bonds among themselves, counted from 1."""
        shells = group_by_length(sorted((self.distance(*bond), bond) for bond in bonds))
        return {bond: number for number, shell in enumerate(shells, 1) for bond in shell}

    def read_site(self, coordinates: object, limit: int = MAX_SITES) -> Site:
        values = [coordinates] if isinstance(coordinates, int | float | np.number) else listed("a site", coordinates)
        if len(values) != 1:
            raise InputError(f"a site of this model is one number from 0 to {len(self.sites) - 1}, not {coordinates!r}")
        return self.origin(whole("a site's number", values[0], 0, len(self.sites) - 1))

    def write_site(self, site: Site) -> tuple[int, ...]:
        return site[-1:]

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "vectors": (), "sites": self.sites if self.has_positions else len(self.sites)}


def _read_positions(count: int, positions: Any) -> np.ndarray:
    """A row for each site, of two coordinates if all lie in the plane z = 0, and else of three."""
    wrong = InputError(f"positions must give one to three finite coordinates for each of the {count} sites")
    try:
        given = np.array(positions, float)
    except (TypeError, ValueError):
        raise wrong from None
    if given.ndim == 1:
        given = given[:, None]
    if given.ndim != 2 or len(given) != count or not 1 <= given.shape[1] <= 3 or not np.isfinite(given).all():
        raise wrong
    places = np.pad(given, [(0, 0), (0, 3 - given.shape[1])])
    return places if places[:, 2].any() else places[:, :2]
