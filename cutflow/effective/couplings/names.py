"""The named couplings of a model: which sites, bonds and loops get which couplings, and what those are called."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from cutflow.algebra.terms import Terms
from cutflow.effective.couplings import definitions as define
from cutflow.effective.couplings.coupling import Coupling, Figure, orbits_and_weights, weight_by_orbit
from cutflow.effective.couplings.coupling_geometry import Figures, main_bonds
from cutflow.effective.couplings.definitions import Definition
from cutflow.model.hubbard import Model
from cutflow.truncation.supports import Supports

#: The names of the paper's model, in the order in which they are shown. Any others follow them.
PAPER_NAMES = (
    *("E0", "U_eff", "J1", "J2", "J3", "J_ring", "J_cross", "t0", "V", "Vp", "V_pair"),
    *("tp", "tp_s", "Vp_n", "Vp_pair", "tpp", "tpp_s", "Vpp_n", "Vpp_pair"),
)
#: The first three shells are marked by primes, which are written p.
_PRIMES = {1: "", 2: "p", 3: "pp"}


class _Place(NamedTuple):
    """What fills the blanks in the `pattern` of a `Definition`."""

    bond: str = ""
    hop: str = ""
    prime: str = ""
    kind: str = ""
    number: str = ""

    def name(self, definition: Definition) -> str:
        return definition.pattern.format_map(self._asdict())


_NOWHERE = _Place()


def _place(index: int, shell: int = 1) -> _Place:
    """The place of one among several inequivalent figures. The first has the plain name, the others b, c, … or 2, 3."""
    prime = _PRIMES.get(shell, str(shell))
    if index == 0:
        return _Place(bond=str(shell), hop=prime or "0", prime=prime)
    letter = chr(ord("a") + index) if index < 26 else f"z{index}"
    return _Place(f"{shell}{letter}", prime or "0", prime, kind=f"_{letter}", number=str(index + 1))


def _pairing_class(model: Model, sites: Figure, pairs: Sequence[Sequence[int]]) -> tuple:
    """A label that two ways of pairing up sites share if a symmetry relates them."""
    images = ((symmetry.shape(sites), symmetry.order(sites)) for symmetry in model.symmetries)
    return min(
        (shape, tuple(sorted(tuple(sorted(order[n] for n in pair)) for pair in pairs))) for shape, order in images
    )


def _on_bond(model: Model, figures: Figures, shell: int, bond: Figure) -> Iterator[Definition]:
    yield from define.exchange(model, bond)
    if shell <= 3 or bond in model.orders or (not figures.plain and figures.triples([bond])):
        yield from define.hoppings(model, bond)
    if shell <= 2 or bond in model.interaction_orders:
        yield define.repulsion(bond)
    if shell == 1 or bond in model.exchange:
        yield from define.pair_hopping(model, bond)


def _by_place(model: Model, figures: Figures) -> Iterator[tuple[_Place, Iterable[Definition]]]:
    yield _NOWHERE, [define.constant(model)]
    cell = [model.lattice.origin(b) for b in range(len(model.lattice.sites))]
    for index, site in enumerate(figures.sites):
        yield _place(index), define.on_site(model, site, compared_with=cell if len(figures.sites) > 1 else [site])
    for shell, bonds in enumerate(figures.shells(), 1):
        for index, bond in bonds.items():
            yield _place(index, shell), _on_bond(model, figures, shell, bond)
        if shell in (2, 3) or (shell > 3 and not figures.plain):
            for index, triple in enumerate(figures.triples(bonds.values())):
                yield _place(index, shell), define.on_triple(model, triple)
    if not model.real:
        for index, triangle in enumerate(figures.triangles()):
            yield _place(index), [define.chirality(triangle)]
    for index, loop in figures.loops().items():
        skew = _pairing_class(model, loop, [(0, 1), (2, 3)]) != _pairing_class(model, loop, [(0, 3), (1, 2)])
        yield _place(index), define.on_loop(model, loop, skew=skew)


def _looked_up(name: str, definition: Definition, terms: Terms) -> Coupling | None:
    """None for an optional coupling that has no terms."""
    orbits, weights = orbits_and_weights(definition.parts, terms)
    if definition.optional and not weight_by_orbit(orbits, weights):
        return None
    _, group, multiplies, sites, parts, _, _, redundant = definition
    symbol = _NOWHERE.name(definition)
    return Coupling(name, symbol, group, multiplies, sites, parts, orbits, weights, redundant=redundant)


def _oriented_images(coupling: Coupling, figures: Figures, terms: Terms) -> tuple[Figure, ...]:
    """The symmetry images of a coupling's sites, each in the order in which the coupling has the same sign."""
    own = weight_by_orbit(coupling.orbits, coupling.weights)

    def has_same_sign(image: Figure) -> bool:
        moved = dict(zip(coupling.sites, image, strict=True))
        parts = tuple((weight, tuple((moved[site], op) for site, op in term)) for weight, term in coupling.parts)
        there = weight_by_orbit(*orbits_and_weights(parts, terms))
        return sum(weight * there.get(orbit, 0.0) for orbit, weight in own.items()) > 0

    images = figures.images(coupling.sites)[1:]
    return (coupling.sites, *(image if has_same_sign(image) else image[::-1] for image in images))


def _in_finite_system(model: Model, terms: Terms) -> Iterator[Definition]:
    """Every site, every pair with an exchange or a hopping, and the triangles and loops of the main bonds."""
    yield define.constant(model)
    for b in range(len(model.lattice.sites)):
        yield from define.on_site(model, model.lattice.origin(b), compared_with=())
    own = set(model.links.bonds)
    for bond in sorted(own.union(shape for shape in terms.shapes if len(shape) == 2)):
        listed = [*define.exchange(model, bond), *define.hoppings(model, bond)]
        if bond in own:
            yield from (*listed, define.repulsion(bond))
        else:
            yield from (definition._replace(optional=True) for definition in listed)
    graph = main_bonds(model)
    if not model.real:
        for i, j in graph.bonds:
            for k in sorted(set(graph.neighbours(i)).intersection(graph.neighbours(j))):
                if k > j:
                    yield define.chirality((i, j, k))
    if any(len(shape) == 4 for shape in terms.shapes):
        for loop in graph.loops():
            yield from (definition._replace(optional=True) for definition in define.on_loop(model, loop, skew=True))


def _finite_couplings(model: Model, terms: Terms) -> list[Coupling]:
    """Each is named by the numbers of its sites, as in J_3_4."""
    found = []
    for definition in _in_finite_system(model, terms):
        name = "_".join([_NOWHERE.name(definition), *(str(site[-1]) for site in definition.sites)])
        if (coupling := _looked_up(name, definition, terms)) is not None:
            found.append(coupling._replace(bonds=(coupling.sites,)) if coupling.symbol == "J" else coupling)
    return found


def named_couplings(model: Model, terms: Terms, supports: Supports) -> list[Coupling]:
    """Every named coupling. Those of the paper are there even if the truncation drops them, and are then 0.

    A truncation with a tail of ever smaller terms reaches far, so only its leading shells and loops get names.
    """
    if not model.lattice.dimension:
        return _finite_couplings(model, terms)
    figures, found = Figures(model, terms, supports), []
    for place, definitions in _by_place(model, figures):
        for definition in definitions:
            if (coupling := _looked_up(place.name(definition), definition, terms)) is None:
                continue
            if coupling.symbol == "J":
                coupling = coupling._replace(bonds=tuple(figures.images(coupling.sites)))
            if definition.directed:
                coupling = coupling._replace(oriented=_oriented_images(coupling, figures, terms))
            found.append(coupling)
    order = {name: n for n, name in enumerate(PAPER_NAMES)}
    return sorted(found, key=lambda each: order.get(each.name, len(order)))
