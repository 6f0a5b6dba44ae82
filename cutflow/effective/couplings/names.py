"""The named couplings of a model, each as a sum of coefficients."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local as op
from cutflow.algebra.notation import write_sites, write_term
from cutflow.algebra.ordering import Factors
from cutflow.algebra.terms import Terms
from cutflow.effective.couplings.coupling_geometry import Figure, Figures
from cutflow.lattice.lattice import Shape, Site
from cutflow.model.hubbard import Model
from cutflow.truncation.supports import Supports

#: The names of the paper's model, in the order in which they are shown. Any others follow them.
PAPER_NAMES = (
    *("E0", "U_eff", "J1", "J2", "J3", "J_ring", "J_cross", "t0", "V", "Vp", "V_pair"),
    *("tp", "tp_s", "Vp_n", "Vp_pair", "tpp", "tpp_s", "Vpp_n", "Vpp_pair"),
)
_PRIMES = {1: "", 2: "p", 3: "pp"}
#: A weight with this factor takes the imaginary part of a coefficient.
_IM = -1j

Parts = tuple[tuple[complex, Factors], ...]


class _Definition(NamedTuple):
    """Re Σ weight × the coefficient of a term. An `optional` name is left out where there is no such term."""

    name: str
    parts: Parts
    optional: bool = False
    bonds: tuple[Shape, ...] = ()
    meaning: str = ""


class Coupling(NamedTuple):
    """A definition resolved to orbits: the coupling is `coefficients[orbits] @ weights`.

    An exchange J has the `bonds` of a cell that carry it. A coupling whose sign depends on the order of its sites
    states that order in `meaning`.
    """

    name: str
    parts: Parts
    orbits: np.ndarray
    weights: np.ndarray
    bonds: tuple[Shape, ...] = ()
    meaning: str = ""

    def value(self, coefficients: np.ndarray) -> np.ndarray:
        """The coupling, for coefficients that run along the last axis."""
        return coefficients[..., self.orbits] @ self.weights + 0.0

    def exact_order(self, supports: Supports) -> int:
        """The order through which its series surely has no truncation error."""
        if supports.truncation.keep is not None and not self.weights.any():
            return 0
        return supports.exact_order_of(self.parts[0][1])

    def definition(self, model: Model) -> str:
        """The coupling as text, with [term] for the coefficient of a term."""
        real = "" if model.real else "Re"
        words = (f"({(weight / _IM).real:g}) Im" if weight.imag else f"({weight:g}) {real}" for weight, _ in self.parts)
        terms = (f"[{write_term(model.lattice, factors)}]" for _, factors in self.parts)
        formula = " + ".join(map(str.__add__, words, terms))
        return f"{formula}; {self.meaning}" if self.meaning else formula


def _single(name: str, weight: complex, *factors: tuple[Site, int], optional: bool = False) -> _Definition:
    return _Definition(name, ((weight, factors),), optional)


def _resolved(definition: _Definition, terms: Terms) -> Coupling:
    name, parts, _, bonds, meaning = definition
    orbits, signs = np.array([terms.find(factors, bool(weight.imag)) for weight, factors in parts]).T
    weights = np.array([weight.real - weight.imag for weight, _ in parts], float)
    return Coupling(name, parts, orbits, signs * weights, bonds, meaning)


def pairing_class(model: Model, sites: tuple[Site, ...], pairs: Sequence[Sequence[int]]) -> tuple:
    """A label that two ways of pairing up sites share if a symmetry relates them."""
    images = ((symmetry.shape(sites), symmetry.order(sites)) for symmetry in model.symmetries)
    return min(
        (shape, tuple(sorted(tuple(sorted(order[n] for n in pair)) for pair in pairs))) for shape, order in images
    )


def _suffix(index: int) -> str:
    """Nothing for the first of several inequivalent bonds or sites, then b, c, …"""
    return "" if not index else chr(ord("a") + index) if index < 26 else f"z{index}"


def _tail(index: int) -> str:
    return f"_{_suffix(index)}" * bool(index)


def _number(index: int) -> str:
    return str(index + 1) * bool(index)


def _on_site(model: Model, figures: Figures, index: int) -> Iterator[_Definition]:
    site, cell = figures.sites[index], [model.lattice.origin(b) for b in range(len(model.lattice.sites))]
    yield _single(f"U_eff{_tail(index)}", 2, (site, op.D))
    if len(figures.sites) > 1:
        above_mean = tuple(((other == site) - 1 / len(cell), ((other, op.N),)) for other in cell)
        yield _Definition(f"e_eff{_tail(index)}", above_mean)
    if not model.spin_symmetric:
        yield _single(f"h_z{_tail(index)}", 2, (site, op.SZ), optional=True)


def _twist(i: Site, j: Site) -> Parts:
    """c S⁺_i S⁻_j + h.c. = 2 Re c (SˣSˣ + SʸSʸ) + 2 Im c (S_i × S_j)ᶻ"""
    return ((2 * _IM, ((i, op.SPLUS), (j, op.SMINUS))),)


def _chirality(i: Site, j: Site, k: Site) -> Parts:
    """S_i·(S_j × S_k) = Sᶻ_i (S_j × S_k)ᶻ and its cyclic permutations. The coupling is the mean of the three."""
    turns = (i, j, k), (j, k, i), (k, i, j)
    return tuple((4 / 3 * _IM, ((a, op.SZ), (b, op.SPLUS), (c, op.SMINUS))) for a, b, c in turns)


def _oriented(model: Model, terms: Terms, figures: Figures, name: str, figure: Figure) -> _Definition:
    """The Dzyaloshinskii-Moriya term of a bond or the chirality of a triangle, with each image's order of sites."""
    parts, product = (_twist, "(S_i × S_j)ᶻ for i j") if len(figure) == 2 else (_chirality, "S_i·(S_j × S_k) for i j k")

    def weights(sites: Figure) -> np.ndarray:
        coupling = _resolved(_Definition(name, parts(*sites)), terms)
        return np.bincount(np.unique(coupling.orbits, return_inverse=True)[1], coupling.weights)

    own = weights(figure)
    images = [image if own.any() and weights(image) @ own > 0 else image[::-1] for image in figures.images(figure)[1:]]
    where = ", ".join(write_sites(model.lattice, sites) for sites in (figure, *images))
    return _Definition(name, parts(*figure), True, (), f"multiplies {product} = {where} in each cell")


def _with_phase(model: Model, definitions: Iterable[_Definition]) -> Iterator[_Definition]:
    """The real parts, and with complex hoppings the imaginary ones."""
    for definition in definitions:
        yield definition
        if not model.real:
            ((weight, factors),) = definition.parts
            yield _single(f"{definition.name}_im", weight * _IM, *factors, optional=True)


def _charge_on_bond(model: Model, figures: Figures, shell: int, tag: str, bond: Figure) -> Iterator[_Definition]:
    prime, (i, j) = _PRIMES.get(shell), bond
    if prime is not None or bond in model.hoppings or (not figures.plain and figures.triples([bond])):
        hop = f"t{shell}" if prime is None else f"t{prime or 0}"
        for down, spin in enumerate([""] if model.spin_symmetric else ["", "_dn"]):
            yield _single(hop + tag + spin, model.sign, (i, op.ADAG_UP + down), (j, op.A_UP + down))
            if not model.particle_hole:
                yield _single(f"{hop}_doublon{tag}{spin}", model.sign, (i, op.BDAG_UP + down), (j, op.B_UP + down))
    if shell <= 2 or (i, j) in model.repulsion:
        yield _single(f"V{shell if prime is None else prime}{tag}", 1, (i, op.N), (j, op.N))
    if shell == 1:
        yield _single(f"V_pair{tag}", 1, (i, op.PAIR_PLUS), (j, op.PAIR_MINUS))


def _on_bond(model: Model, terms: Terms, figures: Figures, label: str, bond: Figure) -> Iterator[_Definition]:
    i, j = bond
    yield _single(f"J{label}", 4, (i, op.SZ), (j, op.SZ))._replace(bonds=tuple(figures.images(bond)))
    if not model.spin_symmetric:
        yield _single(f"J{label}_xy", 2, (i, op.SPLUS), (j, op.SMINUS))
        yield _oriented(model, terms, figures, f"J{label}_dm", bond)


def _on_triple(model: Model, prime: str, tag: str, i: Site, j: Site, k: Site) -> Iterator[_Definition]:
    """The terms that move charge between i and j past their common neighbour k."""
    hole = (i, op.ADAG_UP), (j, op.A_UP)
    yield _single(f"t{prime}_s{tag}", 2 * model.sign, *hole, (k, op.SZ))
    yield _single(f"V{prime}_n{tag}", 1, *hole, (k, op.N))
    yield _single(f"V{prime}_pair{tag}", 1, (k, op.PAIR_PLUS), (i, op.B_DN), (j, op.A_UP))


def _on_loop(model: Model, tag: str, loop: Figure) -> Iterator[_Definition]:
    i, j, k, m = loop

    def pairing(weight: float, *sites: Site) -> tuple[float, Factors]:
        """Weight × the coefficient of (S·S)(S·S), which alone holds σ⁺σ⁻σᶻσᶻ/8."""
        return 8 * weight, tuple(zip(sites, (op.SPLUS, op.SMINUS, op.SZ, op.SZ), strict=True))

    ring = pairing(0.5, i, j, k, m), pairing(0.5, i, m, j, k)
    yield _Definition(f"J_ring{tag}", ring)
    yield _Definition(f"J_cross{tag}", (*ring, pairing(1, i, k, j, m)))
    if pairing_class(model, loop, [(0, 1), (2, 3)]) != pairing_class(model, loop, [(0, 3), (1, 2)]):
        yield _Definition(f"J_skew{tag}", (pairing(0.5, i, j, k, m), pairing(-0.5, i, m, j, k)))


def _definitions(model: Model, terms: Terms, figures: Figures) -> Iterator[_Definition]:
    yield _single("E0", 1 / len(model.lattice.sites))
    for index in range(len(figures.sites)):
        yield from _on_site(model, figures, index)
    for shell, bonds in enumerate(figures.shells(), 1):
        for index, bond in bonds.items():
            yield from _on_bond(model, terms, figures, f"{shell}{_suffix(index)}", bond)
            yield from _with_phase(model, _charge_on_bond(model, figures, shell, _tail(index), bond))
        bridged = shell in (2, 3) or (shell > 3 and not figures.plain)
        for index, triple in enumerate(figures.triples(bonds.values()) if bridged else ()):
            yield from _with_phase(model, _on_triple(model, _PRIMES.get(shell, str(shell)), _tail(index), *triple))
    for index, triangle in enumerate(() if model.real else figures.triangles()):
        yield _oriented(model, terms, figures, f"J_chi{_number(index)}", triangle)
    for index, loop in figures.loops().items():
        yield from _on_loop(model, _number(index), loop)


def _has_terms(coupling: Coupling) -> bool:
    return any(abs(coupling.weights[coupling.orbits == orbit].sum()) > 1e-9 for orbit in coupling.orbits)


def named_couplings(model: Model, terms: Terms, supports: Supports) -> list[Coupling]:
    """Every named coupling. Those of the paper are there even if the truncation drops them, and are then 0.

    A truncation with a tail of ever smaller terms reaches far, so only its leading shells and loops get names.
    """
    found = []
    for definition in _definitions(model, terms, Figures(model, terms, supports)):
        coupling = _resolved(definition, terms)
        if not definition.optional or _has_terms(coupling):
            found.append(coupling)
    order = {name: n for n, name in enumerate(PAPER_NAMES)}
    return sorted(found, key=lambda each: order.get(each.name, len(order)))
