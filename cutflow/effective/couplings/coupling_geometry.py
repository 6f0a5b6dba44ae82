"""Which sites, bonds, triangles and loops of a model get named couplings, and in what order.

A figure keeps its number in every truncation that is brief, so that their couplings compare by name.
"""

import math
from collections.abc import Callable, Iterable
from itertools import combinations, groupby

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.terms import Terms
from cutflow.effective.couplings.coupling import Figure
from cutflow.effective.couplings.definitions import has_field
from cutflow.effective.strong_bonds import strong_bonds
from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import TOLERANCE, Shape, SpaceOp, built_in_lattice, shape_of
from cutflow.model.hubbard import Model
from cutflow.truncation.supports import Supports

#: A brief list has this many kinds of loop and of triangle, and this many shells besides those of the model's bonds.
_BRIEF_RINGS, _BRIEF_SHELLS = 6, 12
#: Loops are sought among the leading bonds that give a site about this many neighbours.
_NEIGHBOURS = 20


def main_bonds(model: Model) -> Graph:
    """The bonds that a finite system is drawn with: the shortest, and all whose hopping is of first order."""
    return Graph({*model.backbone.bonds, *(bond for bond, order in model.orders.items() if order == 1)})


def _name_keeping_operations(model: Model) -> list[SpaceOp]:
    """The symmetries under which two figures share their names.

    Particle-hole conjugation never counts, since it exchanges the couplings of holes and doublons. With spin flips or
    a field no operation that acts on the spins counts, since it would turn the exchange tensor or the field.
    """
    if has_field(model) or not model.conserves_sz:
        return list(model.symmetries)
    return list(dict.fromkeys(each.space for each in model.group if not each.particle_hole))


class Figures:
    """The figures of a model and of the terms that a truncation keeps.

    The list is `brief` for a truncation with a tail of small terms, and for any model but a `plain` one: real hoppings
    alone, the same for both spins, between equivalent sites in a line or plane.
    """

    def __init__(self, model: Model, terms: Terms, supports: Supports) -> None:
        self._model, self._terms, self._lattice = model, terms, model.lattice
        self._operations = _name_keeping_operations(model)
        self.sites = [site for (site,) in self.distinct((model.lattice.origin(b),) for b in range(len(model.energies)))]
        simple_terms = model.real and model.spin_symmetric and not model.interaction_orders
        self.plain = simple_terms and len(self.sites) == 1 and model.lattice.coordinates == 2
        self.brief = supports.tail_extension is not None or not self.plain

    def images(self, figure: Figure) -> list[Shape]:
        """The figures of a cell that symmetry relates to this one, which comes first."""
        return list(dict.fromkeys([shape_of(figure), *(op.shape(figure) for op in self._operations)]))

    def distinct(self, figures: Iterable[Figure], most: int | None = None) -> list[Figure]:
        """The first of each set of figures that symmetry relates."""
        found: list[Figure] = []
        seen: set[Shape] = set()
        for figure in figures:
            if shape_of(figure) not in seen and len(found) != most:
                found.append(figure)
                seen.update(self.images(figure))
        return found

    def _shells_holding(self, wanted: set[Shape], count: int) -> list[list[Shape]]:
        """At least `count` neighbour shells, and as many as hold the `wanted` bonds."""
        lattice = self._lattice
        bonds = [*wanted, *(shell[0] for shell in lattice.shells(count) if shell)]
        if lattice == built_in_lattice("square"):
            # Here the shells go by steps first, so that J5 is the (3, 0) of sixth order and not (2, 2).
            def rank(bond: Shape) -> tuple[int, int]:
                x, y, _ = bond[1]
                return abs(x) + abs(y), x * x + y * y

            within = lattice.bonds_within(max(map(rank, bonds))[0] + 0.5)
            return [list(shell) for _, shell in groupby(sorted((bond for _, bond in within), key=rank), rank)]
        shells: list[list[Shape]] = []
        edge = 0.0
        for length, bond in lattice.bonds_within(max(lattice.distance(*each) for each in bonds) * (1 + 2 * TOLERANCE)):
            if length > edge:
                shells.append([])
                edge = length * (1 + TOLERANCE)
            shells[-1].append(bond)
        return shells

    def shells(self) -> list[dict[int, Figure]]:
        """For each neighbour shell its named bonds, by their number among the shell's kinds. Bonds along x lead.

        Those are the first three shells, the model's own bonds, and the other pairs that have an exchange.
        """
        terms, own = self._terms, set(self._model.links.bonds)
        pairs = (shape for shape in terms.shapes if len(shape) == 2)
        kept: set[Shape] = {pair for pair in pairs if terms.find((site, local.SZ) for site in pair)[1]}
        shells = self._shells_holding(own, _BRIEF_SHELLS) if self.brief else self._shells_holding(kept, 3)
        found = []
        for number, shell in enumerate(shells, 1):
            wanted = set(shell) if number <= 3 else (own | kept if number <= _BRIEF_SHELLS else own) & set(shell)
            if not self.brief and kept & set(shell):
                wanted = set(shell)
            ordered = sorted(shell, key=lambda bond: ([-x for x in bond[1][:-1]], bond)) if wanted else []
            found.append({index: bond for index, bond in enumerate(self.distinct(ordered)) if bond in wanted})
        return found

    def triples(self, bonds: Iterable[Figure]) -> list[Figure]:
        """The ends of these bonds, with each neighbour that strong bonds join to both."""
        near = strong_bonds(self._model).neighbours
        return self.distinct((i, j, k) for i, j in bonds for k in sorted(set(near(i)) & set(near(j)), reverse=True))

    def _strength(self, bond: Shape) -> float:
        return self._model.hopping_sizes[bond]

    def _ranking(self) -> Callable[[Figure], tuple[float, ...]]:
        """Puts closed paths, and single bonds, in order: the shortest first, or the strongest if not `plain`."""
        lengths = {bond: self._lattice.distance(*bond) for bond in self._model.hopping_sizes}

        def rank(ring: Figure) -> tuple[float, ...]:
            sides = [shape_of((ring[n - 1], ring[n])) for n in range(len(ring))]
            weakness = 0.0 if self.plain else -sum(math.log(self._strength(side)) for side in sides)
            return round(weakness, 6), round(sum(lengths[side] for side in sides), 6)

        return rank

    def _leading_bonds(self) -> Graph:
        rank, chosen = self._ranking(), list[Shape]()
        for _, alike in groupby(sorted(self._model.hopping_sizes, key=rank), rank):
            if 2 * len(chosen) < _NEIGHBOURS * len(self._lattice.sites):
                chosen += alike
        return Graph(chosen)

    def _kept_loops(self) -> list[Figure]:
        """The loops of the model's graph that lie on a support, in the order of `Graph.loops`."""
        graph = self._model.graph
        place = {i: {end: n for n, end in enumerate(graph.neighbours(i))} for i in graph.origins}
        found = []
        for i, *others in (shape for shape in self._terms.shapes if len(shape) == 4):
            for j, m in combinations((site for site in others if site in place.get(i, ())), 2):
                (k,) = set(others) - {j, m}
                if shape_of((j, k)) in self._model.hopping_sizes and shape_of((k, m)) in self._model.hopping_sizes:
                    found.append(((i, place[i][j], place[i][m], k), (i, j, k, m)))
        return [loop for _, loop in sorted(found)]

    def loops(self) -> dict[int, Figure]:
        """Loops of four hoppings by their number, with the sites in order round each."""
        if not self.brief:
            backbone = self._model.backbone
            crowded = len(backbone.bonds) > 2 * _NEIGHBOURS * len(self._lattice.sites)
            loops = (self._leading_bonds() if crowded else backbone).loops() + self._kept_loops()
            return dict(enumerate(self.distinct(sorted(loops, key=self._ranking()))))
        leading = self.distinct(sorted(self._leading_bonds().loops(), key=self._ranking()), _BRIEF_RINGS)
        return {n: loop for n, loop in enumerate(leading) if not n or shape_of(loop) in self._terms.shape_index}

    def triangles(self) -> list[Figure]:
        """The leading triangles of hoppings, each anticlockwise."""
        graph = self._leading_bonds()
        found = [
            (i, j, k)
            for i in graph.origins
            for j, k in combinations(sorted(graph.neighbours(i), reverse=True), 2)
            if i < k and k in graph.neighbours(j)
        ]
        found.sort(key=lambda triangle: np.min(triangle) < 0)  # On the triangular lattice the upright one leads.
        return [self._anticlockwise(each) for each in self.distinct(sorted(found, key=self._ranking()), _BRIEF_RINGS)]

    def _anticlockwise(self, triangle: Figure) -> Figure:
        """As seen from +z; if that shows a line, from +y, then from +x. Sites that lie in a line stay sorted."""
        first, second, third = sorted(triangle)
        places = np.array([self._lattice.geometry.position(site) for site in (first, second, third)])
        sides = np.pad(places[1:] - places[0], [(0, 0), (0, 3 - places.shape[1])])
        normal = np.cross(*sides) / np.linalg.norm(sides, axis=1).prod()
        turn = next((x for x in normal[::-1] if abs(x) > TOLERANCE), 1.0)
        return (first, second, third) if turn > 0 else (first, third, second)
