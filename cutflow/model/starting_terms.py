"""A model as one list of starting terms, in the local operators of its reference ensemble."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.ordering import Factors, normal_order
from cutflow.lattice.lattice import Lattice, Shape, shape_of
from cutflow.model.hopping import flips_spin, hopping_of
from cutflow.model.kinds import BY_SYMBOL, SITE_KINDS, Kind, NamedProduct
from cutflow.model.scaled import ScaledValues

#: Potentials that differ by less than this are equal but for rounding.
_LEVEL = 1e-12
#: The operators of a hopping's coefficients, in their order.
_HOPS = (("cdag_up", "c_up"), ("cdag_dn", "c_dn"), ("cdag_up", "c_dn"), ("cdag_dn", "c_up"))


class StartingTerm(NamedTuple):
    """H(0) holds value × factors in every cell. The value may be 0 where a model with the same equations has one."""

    #: On sorted, distinct sites, the first of them in cell 0. The constant of a cell has none.
    factors: Factors
    value: complex
    #: The order in t/U that it counts as. It is 0 on a single site, since the flow resums those terms.
    order: int
    #: Whether the value is a multiple of U; otherwise it is one of t.
    in_u: bool

    @property
    def sites(self) -> Shape:
        return tuple(site for site, _ in self.factors)

    @property
    def is_hopping(self) -> bool:
        """Whether it moves a single electron."""
        return any(local.ODD[op] for _, op in self.factors)


class StartingHamiltonian(NamedTuple):
    """H(0) = Σ terms + (chemical_u U + chemical_t t) Σ n_i. The last part commutes with every term, and is left out."""

    terms: tuple[StartingTerm, ...]
    chemical_u: float
    chemical_t: float
    #: The coefficient of `n` on each site in units of t, before its mean is taken out.
    potentials: tuple[float, ...]


@cache
def _in_ensemble(name: str, doping: float) -> tuple[tuple[int, float], ...]:
    """An operator of one site as a sum of local operators, whose `n` and `D` have their means subtracted."""
    sums = {
        "number": ((local.N, 1.0), (local.ONE, 1 - doping)),
        "double": ((local.D, 0.5), (local.N, 0.5), (local.ONE, max(-doping, 0.0))),
        "n": ((local.N, 1.0), (local.ONE, -doping)),
        "D": ((local.D, 1.0), (local.ONE, abs(doping))),
        "c_up": ((local.A_UP, 1.0), (local.B_UP, 1.0)),
        "c_dn": ((local.A_DN, 1.0), (local.B_DN, 1.0)),
        "cdag_up": ((local.ADAG_UP, 1.0), (local.BDAG_UP, 1.0)),
        "cdag_dn": ((local.ADAG_DN, 1.0), (local.BDAG_DN, 1.0)),
    }
    if name not in sums:
        return ((local.NAMES.index(name), 1.0),)
    return tuple((op, weight) for op, weight in sums[name] if weight)


@cache
def _expanded(names: tuple[str, ...], places: tuple[int, ...], doping: float) -> list[tuple[Factors, float]]:
    """A product of named operators on the sites numbered `places`, as terms on sorted, distinct sites."""
    found = []
    for choice in product(*(_in_ensemble(name, doping) for name in names)):
        weight = math.prod(weight for _, weight in choice)
        factors = [(place, op) for place, (op, _) in zip(places, choice, strict=True) if op != local.ONE]
        if len(set(places)) < len(places):
            found += [(term, weight * part) for term, part in normal_order(factors, doping).items()]
        else:
            swapped = places == (1, 0) and sum(local.ODD[op] for _, op in factors) == 2
            found.append((tuple(sorted(factors)), -weight if swapped else weight))
    return found


@cache
def check_kind(kind: Kind) -> None:
    """Raise `ValueError` if the engine cannot carry a kind's operator. It would otherwise drop parts in silence."""
    if {len(names) for _, names in kind.operator} not in ({1}, {2}):
        raise ValueError(f"the products of the kind {kind.symbol} must all act on one site, or all on two")
    matrix = np.zeros((16, 16) if kind.on_bonds else (4, 4), complex)
    for weight, names in kind.operator:
        for places in ((0, 1), (1, 0)) if kind.on_bonds else ((0,),):
            for factors, part in _expanded(names, places, 0.0):
                ops = [dict(factors).get(place, local.ONE) for place in range(len(places))]
                if local.ODD[ops].any() or (local.UP_CHANGE + local.DN_CHANGE)[ops].sum():
                    raise ValueError(
                        f"the kind {kind.symbol} must keep the number of electrons, and move no single one"
                    )
                matrix += weight * part * reduce(np.kron, local.matrices()[ops])
    if not np.allclose(matrix, matrix.conj().T):
        raise ValueError(f"the operator of the kind {kind.symbol} is not Hermitian")


def _products(lattice: Lattice, values: ScaledValues, sign: int) -> Iterator[tuple[NamedProduct, Shape, int, bool]]:
    """Each product of the Hamiltonian as the user wrote it, with its sites, its order and whether it is in U."""
    hoppings = [(bond, hopping_of(ratio, sign), order) for bond, ratio, order in values.hoppings]
    entries = 4 if any(flips_spin(hopping) for _, hopping, _ in hoppings) else 2
    for bond, hopping, order in hoppings:
        for value, (create, destroy) in zip((*hopping, 0.0, 0.0)[:entries], _HOPS, strict=False):
            yield (value, (create, destroy)), bond, order, False
            back = destroy.replace("c_", "cdag_"), create.replace("cdag_", "c_")
            yield (value.conjugate(), back), bond[::-1], order, False
    for symbol, bond, value, order in values.on_bonds:
        for weight, names in BY_SYMBOL[symbol].operator:
            for direction in (bond, bond[::-1]):
                yield (weight * value, names), direction, order, False
    for kind in SITE_KINDS:
        if kind.in_u or kind.symbol in values.symbols:
            for b, value in enumerate(values.of_sites(kind.symbol, len(lattice.sites))):
                for weight, names in kind.operator:
                    yield (weight * value, names), (lattice.origin(b),), 0, kind.in_u


def _total(parts: list[complex]) -> complex:
    """The sum, which does not depend on the order of its parts, so that equivalent sites get equal values."""
    real, imaginary = math.fsum(part.real for part in parts), math.fsum(part.imag for part in parts)
    return complex(real, imaginary) if imaginary else real


def starting_hamiltonian(lattice: Lattice, values: ScaledValues, sign: int) -> StartingHamiltonian:
    """`sign` multiplies the hoppings."""
    for symbol in values.symbols:
        check_kind(BY_SYMBOL[symbol])
    parts: dict[tuple[Factors, bool], list[complex]] = defaultdict(list)
    orders: dict[tuple[Factors, bool], int] = {}
    for (value, names), sites, order, in_u in _products(lattice, values, sign):
        distinct = sorted(set(sites))
        for term, weight in _expanded(names, tuple(map(distinct.index, sites)), values.doping):
            shape = shape_of(distinct[place] for place, _ in term)
            key = tuple(zip(shape, (op for _, op in term), strict=True)), in_u
            parts[key].append(weight * value)
            orders[key] = min(order, orders.get(key, order)) if len(term) > 1 else 0
    totals = {key: _total(summands) for key, summands in parts.items()}

    charges: list[Factors] = [((lattice.origin(b), local.N),) for b in range(len(lattice.sites))]
    potentials, chemical = {}, {}
    for in_u in (True, False):
        levels = potentials[in_u] = [totals.pop((charge, in_u), 0.0).real for charge in charges]
        chemical[in_u] = math.fsum(levels) / len(levels)
        if max(levels) - min(levels) > _LEVEL:
            totals |= {(charge, in_u): level - chemical[in_u] for charge, level in zip(charges, levels, strict=True)}
    terms = [StartingTerm(key[0], value, orders.get(key, 0), key[1]) for key, value in totals.items()]
    return StartingHamiltonian(tuple(terms), chemical[True], chemical[False], tuple(potentials[False]))
