"""The couplings that a site, a bond, a triple or a loop can carry: which terms each is read from, and what it means."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local as op
from cutflow.algebra.ordering import Factors
from cutflow.effective.couplings.coupling import DOUBLONS, HOLES, IMAGINARY_PART, SPINS, Figure, Parts
from cutflow.effective.couplings.exchange_tensor import AXES, COMPONENTS, spin_parts
from cutflow.lattice.lattice import Site
from cutflow.model.hubbard import Model

_ARROWS = "↑↓"
#: The ending of a hopping's name, by the spin that it creates and the spin that it destroys.
_SPIN_ENDINGS = {(0, 0): "", (1, 1): "_dn", (0, 1): "_updn", (1, 0): "_dnup"}


class Definition(NamedTuple):
    """A `Coupling` before it has a name and has been looked up among a truncation's terms.

    `pattern` is the name with blanks for its place: {bond} as in J2b, {hop} as in t0 and tp, {prime} as in V and Vp,
    {kind} as in U_eff_b, and {number} as in J_ring2. An `optional` coupling is left out where there is no such term.
    A `directed` one changes when its sites are reordered, and has to say which way round it holds.
    """

    pattern: str
    group: str
    multiplies: str
    sites: Figure
    parts: Parts
    optional: bool = False
    directed: bool = False
    redundant: bool = False


def _term(weight: complex, sites: Figure, *operators: int) -> Parts:
    return ((weight, tuple(zip(sites, operators, strict=True))),)


def has_field(model: Model) -> bool:
    return not model.kinds.isdisjoint(("hx", "hy", "hz"))


def constant(model: Model) -> Definition:
    return Definition("E0", SPINS, "the constant, per site", (), _term(1 / len(model.lattice.sites), ()))


def on_site(model: Model, site: Site, *, compared_with: Sequence[Site]) -> Iterator[Definition]:
    """The site's energy is counted from the mean over `compared_with`; it gets no name if that is the site alone."""
    here = (site,)
    yield Definition("U_eff{kind}", DOUBLONS, "the cost of a doublon and a hole", here, _term(2, here, op.D))
    if list(compared_with) != [site]:
        weights = {site: 1.0}
        for other in compared_with:
            weights[other] = weights.get(other, 0.0) - 1 / len(compared_with)
        parts = tuple((weight, ((other, op.N),)) for other, weight in sorted(weights.items()))
        yield Definition("e_eff{kind}", HOLES, "n_i, up to a chemical potential", here, parts)
    if model.spin_symmetric:
        return
    is_vector = has_field(model) or not model.conserves_sz
    yield Definition("h_z{kind}", SPINS, "+Sᶻ_i", here, _term(2, here, op.SZ), optional=True, redundant=is_vector)
    if is_vector:
        for axis, direction in zip(AXES, np.eye(3), strict=True):
            words = f"−S^{axis}_i, the effective field"
            yield Definition(f"h_eff_{axis}{{kind}}", SPINS, words, here, spin_parts(here, -direction), optional=True)


def _exchange_tensor(bond: Figure) -> Iterator[Definition]:
    for (letter, component), projector in COMPONENTS.items():
        if letter == "J":
            words = "S_i·S_j, the Heisenberg part"
        elif letter == "D":
            words = f"(S_i × S_j)^{component}"
        else:
            a, b = component[0], component[1]
            words = f"S^{a}_i S^{b}_j" if a == b else f"S^{a}_i S^{b}_j + S^{b}_i S^{a}_j"
        pattern, parts = f"{letter}{{bond}}_{component}", spin_parts(bond, projector)
        yield Definition(pattern, SPINS, words, bond, parts, optional=letter != "J", directed=letter == "D")


def exchange(model: Model, bond: Figure) -> Iterator[Definition]:
    """J comes first. It is the zz component in every model, so that the name means one thing along a scan."""
    along_z = _term(4, bond, op.SZ, op.SZ)
    if model.spin_symmetric:
        yield Definition("J{bond}", SPINS, "S_i·S_j", bond, along_z)
        return
    # c S⁺_i S⁻_j + h.c. = 2 Re c (SˣSˣ + SʸSʸ) + 2 Im c (S_i × S_j)ᶻ
    in_plane, twist = (_term(weight, bond, op.SPLUS, op.SMINUS) for weight in (2, 2 * IMAGINARY_PART))
    has_tensor = not model.conserves_sz
    words = "the mean of the xx and yy exchange" if has_tensor else "Sˣ_i Sˣ_j + Sʸ_i Sʸ_j"
    yield Definition("J{bond}", SPINS, "Sᶻ_i Sᶻ_j", bond, along_z, redundant=has_tensor)
    yield Definition("J{bond}_xy", SPINS, words, bond, in_plane, redundant=has_tensor)
    yield Definition("J{bond}_dm", SPINS, "(S_i × S_j)ᶻ", bond, twist, True, directed=True, redundant=has_tensor)
    if has_tensor:
        yield from _exchange_tensor(bond)


def _with_imaginary_parts(model: Model, definitions: Iterable[Definition]) -> Iterator[Definition]:
    """Each real part, followed in a complex model by the imaginary one."""
    for real in definitions:
        yield real
        if not model.real:
            parts = tuple((weight * IMAGINARY_PART, factors) for weight, factors in real.parts)
            words = f"{real.multiplies}; imaginary part"
            yield real._replace(pattern=f"{real.pattern}_im", multiplies=words, parts=parts, optional=True)


def _hoppings(model: Model, bond: Figure) -> Iterator[Definition]:
    for (created, destroyed), ending in _SPIN_ENDINGS.items():
        flips = created != destroyed
        if (flips and model.conserves_sz) or (created and model.spin_symmetric):
            continue
        sign = "+" if model.sign > 0 else "−"
        move = "c†_i c_j" if model.spin_symmetric else f"c†_i{_ARROWS[created]} c_j{_ARROWS[destroyed]}"
        hole = _term(model.sign, bond, op.ADAG_UP + created, op.A_UP + destroyed)
        yield Definition("t{hop}{kind}" + ending, HOLES, f"hopping of a hole, {sign}{move}", bond, hole, flips)
        if not model.particle_hole:
            doublon = _term(model.sign, bond, op.BDAG_UP + created, op.B_UP + destroyed)
            words = f"hopping of a doublon, {sign}{move}"
            yield Definition("t{hop}_doublon{kind}" + ending, DOUBLONS, words, bond, doublon, flips)


def hoppings(model: Model, bond: Figure) -> Iterator[Definition]:
    """The amplitudes with which an electron goes from j to i, in the model's sign convention."""
    return _with_imaginary_parts(model, _hoppings(model, bond))


def repulsion(bond: Figure) -> Definition:
    return Definition("V{prime}{kind}", HOLES, "n_i n_j", bond, _term(1, bond, op.N, op.N))


def pair_hopping(model: Model, bond: Figure) -> Iterator[Definition]:
    parts = _term(1, bond, op.PAIR_PLUS, op.PAIR_MINUS)
    words = "a doublon and a hole change places"
    return _with_imaginary_parts(model, [Definition("V_pair{kind}", DOUBLONS, words, bond, parts)])


def _one_component(model: Model, words: str, component: str) -> str:
    """Without SU(2) a term has many components, and a name stands for one of them only."""
    return words if model.spin_symmetric else f"{words}; only its {component} component"


def on_triple(model: Model, triple: Figure) -> Iterator[Definition]:
    """The terms that move charge between i and j past their common neighbour k."""
    i, j, k = triple
    past_spin = _term(2 * model.sign, triple, op.ADAG_UP, op.A_UP, op.SZ)
    past_charge = _term(1, triple, op.ADAG_UP, op.A_UP, op.N)
    pair = _term(1, (k, i, j), op.PAIR_PLUS, op.B_DN, op.A_UP)
    listed = (
        ("t{prime}_s{kind}", HOLES, "hopping past k, times the spin S_k", "↑↑Sᶻ", past_spin),
        ("V{prime}_n{kind}", HOLES, "hopping past k, times the charge n_k", "↑↑", past_charge),
        ("V{prime}_pair{kind}", DOUBLONS, "electrons of i and j fill a hole at k", "↓↑", pair),
    )
    definitions = [
        Definition(pattern, group, _one_component(model, words, component), triple, parts)
        for pattern, group, words, component, parts in listed
    ]
    return _with_imaginary_parts(model, definitions)


def chirality(triangle: Figure) -> Definition:
    """S_i·(S_j × S_k) = Sᶻ_i (S_j × S_k)ᶻ and its cyclic permutations. The coupling is the mean of the three."""
    i, j, k = triangle
    turns = (i, j, k), (j, k, i), (k, i, j)
    parts = tuple(part for turn in turns for part in _term(4 / 3 * IMAGINARY_PART, turn, op.SZ, op.SPLUS, op.SMINUS))
    return Definition("J_chi{number}", SPINS, "S_i·(S_j × S_k)", triangle, parts, optional=True, directed=True)


def on_loop(model: Model, loop: Figure, *, skew: bool) -> Iterator[Definition]:
    """The three ways of pairing four spins. `skew` says that the two pairs of opposite sides may differ."""
    i, j, k, m = loop

    def pairing(weight: float, *sites: Site) -> tuple[float, Factors]:
        """Weight × the coefficient of (S·S)(S·S), which alone holds σ⁺σ⁻σᶻσᶻ/8."""
        return 8 * weight, tuple(zip(sites, (op.SPLUS, op.SMINUS, op.SZ, op.SZ), strict=True))

    def define(pattern: str, words: str, *parts: tuple[float, Factors]) -> Definition:
        return Definition(pattern, SPINS, _one_component(model, words, "S⁺S⁻SᶻSᶻ"), loop, parts)

    ring = pairing(0.5, i, j, k, m), pairing(0.5, i, m, j, k)
    yield define("J_ring{number}", "ring exchange of four spins", *ring)
    yield define("J_cross{number}", "(S_i·S_k)(S_j·S_l)", *ring, pairing(1, i, k, j, m))
    if skew:
        words = "(S_i·S_j)(S_k·S_l) − (S_i·S_l)(S_j·S_k)"
        yield define("J_skew{number}", words, pairing(0.5, i, j, k, m), pairing(-0.5, i, m, j, k))
