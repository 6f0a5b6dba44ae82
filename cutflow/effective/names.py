"""The named couplings of a model, each as a sum of coefficients."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local as op
from cutflow.algebra.ordering import Factors
from cutflow.model.hubbard import Model
from cutflow.model.lattice import Shape, Site, built_in_lattice, shape_of
from cutflow.model.terms import Terms
from cutflow.model.truncation import Supports

#: The names of the paper's model, in the order in which they are shown. Any others follow them.
PAPER_NAMES = (
    *("E0", "U_eff", "J1", "J2", "J3", "J_ring", "J_cross", "t0", "V", "Vp", "V_pair"),
    *("tp", "tp_s", "Vp_n", "Vp_pair", "tpp", "tpp_s", "Vpp_n", "Vpp_pair"),
)
_PRIMES = {1: "", 2: "p", 3: "pp"}


class _Definition(NamedTuple):
    """Σ weight × the coefficient of a term."""

    name: str
    parts: tuple[tuple[float, Factors], ...]


class Coupling(NamedTuple):
    """A definition resolved to orbits: the coupling is `coefficients[orbits] @ weights`."""

    name: str
    parts: tuple[tuple[float, Factors], ...]
    orbits: np.ndarray
    weights: np.ndarray

    def value(self, coefficients: np.ndarray) -> np.ndarray:
        """The coupling, for coefficients that run along the last axis."""
        return coefficients[..., self.orbits] @ self.weights + 0.0

    def exact_order(self, supports: Supports) -> int:
        """The order through which its series surely has no truncation error.

        The hops of a process that moves an electron form a closed walk only with the way back.
        """
        if supports.truncation.keep is not None and not self.weights.any():
            return 0
        ends = [site for site, operator in self.parts[0][1] if op.ODD[operator]]
        way_back = supports.model.graph.steps(*ends) if ends else 0
        return supports.exact_order if way_back == math.inf else max(0, supports.exact_order - int(way_back))


def _single(name: str, weight: float, *factors: tuple[Site, int]) -> _Definition:
    return _Definition(name, ((weight, factors),))


def _resolved(definition: _Definition, terms: Terms) -> Coupling:
    orbits, signs = np.array([terms.find(factors) for _, factors in definition.parts]).T
    return Coupling(*definition, orbits, signs * np.array([weight for weight, _ in definition.parts], float))


def _distinct(model: Model, groups: Iterable[tuple[Site, ...]]) -> list[tuple[Site, ...]]:
    """The first of each set of site lists that the model's symmetries relate."""
    found, seen = [], set()
    for sites in groups:
        if shape_of(sites) not in seen:
            found.append(sites)
            seen |= {symmetry.shape(sites) for symmetry in model.symmetries}
    return found


def pairing_class(model: Model, sites: tuple[Site, ...], pairs: Sequence[Sequence[int]]) -> tuple:
    """A label that two ways of pairing up sites share if a symmetry relates them."""
    images = ((symmetry.shape(sites), symmetry.order(sites)) for symmetry in model.symmetries)
    return min(
        (shape, tuple(sorted(tuple(sorted(order[n] for n in pair)) for pair in pairs))) for shape, order in images
    )


def _suffix(index: int) -> str:
    """Nothing for the first of several inequivalent bonds, then b, c, …"""
    return "" if not index else chr(ord("a") + index) if index < 26 else f"z{index}"


def _shells(model: Model, terms: Terms) -> list[list[Shape]]:
    """The first three neighbour shells and all up to the furthest kept pair; bonds along x come first."""
    lattice = model.lattice
    pairs = {terms.shapes[s] for s in np.unique(terms.orbit_shape) if len(terms.shapes[s]) == 2}
    count = 3
    while not pairs <= {bond for shell in lattice.shells(count) for bond in shell}:
        count *= 2
    shells = lattice.shells(2 * count)
    if lattice == built_in_lattice("square"):
        # Here the shells go by steps first, so that J5 is the (3, 0) of sixth order and not (2, 2).
        def rank(bond: Shape) -> tuple[int, int]:
            x, y, _ = bond[1]
            return abs(x) + abs(y), x * x + y * y

        bonds = [bond for shell in shells for bond in shell]
        shells = [[bond for bond in bonds if rank(bond) == key] for key in sorted(set(map(rank, bonds)))]
    shells = [shell if n < 3 or pairs & set(shell) else [] for n, shell in enumerate(shells)]
    return [sorted(shell, key=lambda bond: (-bond[1][0], -bond[1][1], bond)) for shell in shells]


def _on_bond(model: Model, shell: int, tag: str, i: Site, j: Site) -> Iterator[_Definition]:
    prime = _PRIMES.get(shell)
    yield _single(f"J{shell}{tag}", 4, (i, op.SZ), (j, op.SZ))
    tag = tag and f"_{tag}"
    if prime is not None or (i, j) in model.amplitudes:
        hop = f"t{shell}" if prime is None else f"t{prime or 0}"
        yield _single(hop + tag, model.sign, (i, op.ADAG_UP), (j, op.A_UP))
        if not model.particle_hole:
            yield _single(f"{hop}_doublon{tag}", model.sign, (i, op.BDAG_UP), (j, op.B_UP))
    if shell <= 2:
        yield _single(f"V{prime}{tag}", 1, (i, op.N), (j, op.N))
    if shell == 1:
        yield _single(f"V_pair{tag}", 1, (i, op.PAIR_PLUS), (j, op.PAIR_MINUS))


def _on_triple(model: Model, prime: str, tag: str, i: Site, j: Site, k: Site) -> Iterator[_Definition]:
    """The terms that move charge between i and j past their common neighbour k."""
    hole = (i, op.ADAG_UP), (j, op.A_UP)
    yield _single(f"t{prime}_s{tag}", 2 * model.sign, *hole, (k, op.SZ))
    yield _single(f"V{prime}_n{tag}", 1, *hole, (k, op.N))
    yield _single(f"V{prime}_pair{tag}", 1, (k, op.PAIR_PLUS), (i, op.B_DN), (j, op.A_UP))


def _on_loop(model: Model, tag: str, loop: tuple[Site, ...]) -> Iterator[_Definition]:
    i, j, k, m = loop

    def pairing(weight: float, *sites: Site) -> tuple[float, Factors]:
        """Weight × the coefficient of (S·S)(S·S), which alone holds σ⁺σ⁻σᶻσᶻ/8."""
        return 8 * weight, tuple(zip(sites, (op.SPLUS, op.SMINUS, op.SZ, op.SZ), strict=True))

    ring = pairing(0.5, i, j, k, m), pairing(0.5, i, m, j, k)
    yield _Definition(f"J_ring{tag}", ring)
    yield _Definition(f"J_cross{tag}", (*ring, pairing(1, i, k, j, m)))
    if pairing_class(model, loop, [(0, 1), (2, 3)]) != pairing_class(model, loop, [(0, 3), (1, 2)]):
        yield _Definition(f"J_skew{tag}", (pairing(0.5, i, j, k, m), pairing(-0.5, i, m, j, k)))


def named_couplings(model: Model, terms: Terms) -> list[Coupling]:
    """Every named coupling. Those of the paper are there even if the truncation drops them, and are then 0."""
    lattice, near = model.lattice, model.backbone.neighbours
    found = [_single("E0", 1 / len(lattice.sites)), _single("U_eff", 2, ((0, 0, 0), op.D))]
    for number, shell in enumerate(_shells(model, terms), 1):
        bonds = _distinct(model, shell)
        for index, (i, j) in enumerate(bonds):
            found += _on_bond(model, number, _suffix(index), i, j)
        if number in (2, 3):
            triples = [(i, j, k) for i, j in bonds for k in sorted(set(near(i)) & set(near(j)), reverse=True)]
            for index, triple in enumerate(_distinct(model, triples)):
                found += _on_triple(model, _PRIMES[number], f"_{_suffix(index)}" * bool(index), *triple)

    def perimeter(loop: tuple[Site, ...]) -> float:
        return round(sum(lattice.distance(loop[n - 1], loop[n]) for n in range(4)), 6)

    loops = model.backbone.loops() + [loop for loop in model.graph.loops() if shape_of(loop) in terms.shape_index]
    for index, loop in enumerate(_distinct(model, sorted(loops, key=perimeter))):
        found += _on_loop(model, str(index + 1) * bool(index), loop)
    order = {name: n for n, name in enumerate(PAPER_NAMES)}
    return [_resolved(each, terms) for each in sorted(found, key=lambda each: order.get(each.name, len(order)))]
