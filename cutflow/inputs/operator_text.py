"""Operators as users write them, such as `0.5 sz(0,0) sz(1,0) + double(0,0)`.

One grammar serves observables, which may be any sum of products, and the single terms whose coefficient is asked for.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.notation import write_term
from cutflow.algebra.ordering import Factors, normal_order
from cutflow.errors import InputError, choice, whole
from cutflow.inputs.text import plain
from cutflow.lattice.lattice import Site
from cutflow.model.hubbard import Model
from cutflow.model.local_operator import MOST_ORDER, Observable

MAX_LENGTH = 5000
MAX_TERMS = 2000
MAX_BRACKETS = 20
#: The most sites of one product in an observable, and of the whole observable.
MAX_TERM_SITES = 6
MAX_SITES = 16

#: Products of local operators on sorted, distinct sites, each with its coefficient.
OperatorSum = dict[Factors, complex]

_UP, _DOWN = local.C_UP, local.C_DN
_SPIN = local.matrices()[[local.SPLUS, local.SMINUS, local.SZ]]
#: The names of operators on one site, besides the local ones.
ON_SITE = {
    **{"c_up": _UP, "c_dn": _DOWN, "cdag_up": _UP.T, "cdag_dn": _DOWN.T, "electron": _UP},
    **{"n_up": _UP.T @ _UP, "n_dn": _DOWN.T @ _DOWN, "density": _UP.T @ _UP + _DOWN.T @ _DOWN},
    "double": _UP.T @ _UP @ _DOWN.T @ _DOWN,
    **{"sx": _SPIN[0] + _SPIN[1], "sy": 1j * (_SPIN[1] - _SPIN[0])},
    **{"spin_x": (_SPIN[0] + _SPIN[1]) / 2, "spin_y": 0.5j * (_SPIN[1] - _SPIN[0])},
    **{"spin_z": _SPIN[2] / 2, "spin": _SPIN[2] / 2},
}
#: The names of operators on two sites i and j: (coefficient, operator on i, operator on j), i on the left.
ON_BOND: dict[str, list[tuple[complex, str, str]]] = {
    "spin_correlation": [(1, f"spin_{axis}", f"spin_{axis}") for axis in "xyz"],
    "hopping": [(1, "cdag_up", "c_up"), (1, "cdag_dn", "c_dn"), (-1, "c_up", "cdag_up"), (-1, "c_dn", "cdag_dn")],
    "current": [(1j, "cdag_up", "c_up"), (1j, "cdag_dn", "c_dn"), (1j, "c_up", "cdag_up"), (1j, "c_dn", "cdag_dn")],
    "singlet_pair": [(math.sqrt(0.5), "c_up", "c_dn"), (-math.sqrt(0.5), "c_dn", "c_up")],
}
#: The names that have a coefficient of their own: the local operators, and the components of the spin.
_IN_TERMS = (*local.NAMES, "sx", "sy", "spin_x", "spin_y", "spin_z", "spin")

_SITE = r"\s*[-+]?\d+(?:\s*,\s*[-+]?\d+)*\s*"
_OPERATOR = re.compile(rf"((?:s|pair)[-+]|[a-z][a-z_]*)\s*((?:\({_SITE}(?:;{_SITE})*\))+)", re.IGNORECASE)
_NUMBER = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([ij](?![a-z_]))?|([ij])(?![a-z_(])", re.IGNORECASE)


def _added(parts: list[tuple[Factors, complex]]) -> OperatorSum:
    """The sum of the parts, without the terms that cancel to rounding."""
    total: OperatorSum = defaultdict(complex)
    size: dict[Factors, float] = defaultdict(float)
    for factors, value in parts:
        total[factors] += value
        size[factors] += abs(value)
    if not all(map(math.isfinite, size.values())):
        raise InputError("a coefficient of the operator is not finite")
    if len(total) > MAX_TERMS:
        raise InputError(f"the operator has more than {MAX_TERMS:,} terms, which is the limit")
    return {factors: value for factors, value in total.items() if abs(value) > 1e-14 * size[factors]}


class _Parser:
    """Reads a text from left to right, by this grammar:

    sum     = product, then any number of: + or −, product
    product = factor, then any number of: an optional * or /, factor
    factor  = a number, an operator with its sites, or a sum in brackets
    """

    def __init__(self, model: Model, text: str, what: str, most_sites: float) -> None:
        self._model, self._text, self._what, self._most_sites = model, text, what, most_sites
        self._rest = plain(text).replace("·", "*").strip()
        #: The name and the sites of each operator that was read, and whether anything was added up.
        self.operators: list[tuple[str, list[Site]]] = []
        self.has_sum = False

    def _error(self, expected: str) -> InputError:
        where = f"at {self._rest[:30]!r}" if self._rest else "at its end"
        lattice = self._model.lattice
        site = lattice.origin(0)
        neighbour = (1, *site[1:]) if lattice.dimension else lattice.origin(len(lattice.sites) - 1)
        example = write_term(lattice, ((site, local.SZ), (neighbour, local.SZ)))
        return InputError(
            f"cannot read the {self._what} {self._text[:80]!r}: expected {expected} {where}; write it like '{example}'"
        )

    def _take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        """The match if the rest of the text starts with `pattern`, which is then consumed."""
        if found := re.match(pattern, self._rest):
            self._rest = self._rest[found.end() :].lstrip()
        return found

    def _times(self, left: OperatorSum, right: OperatorSum) -> OperatorSum:
        if len(left) * len(right) > 5 * MAX_TERMS:
            raise InputError(f"the {self._what} has more than {MAX_TERMS:,} terms, which is the limit")
        parts = []
        for (first, x), (second, y) in product(left.items(), right.items()):
            if len({site for site, _ in first + second}) > self._most_sites:
                raise InputError(
                    f"a product in the {self._what} acts on more than {self._most_sites} sites, which is the limit"
                )
            ordered = normal_order(first + second, self._model.doping)
            parts += [(factors, x * y * weight) for factors, weight in ordered.items()]
        return _added(parts)

    def _on_site(self, name: str, site: Site) -> OperatorSum:
        if name in local.NAMES:
            return {((site, local.NAMES.index(name)),): 1}
        parts = local.decompose(ON_SITE[name], self._model.doping)
        return {((site, int(op)),) if op else (): complex(np.round(parts[op], 14)) for op in np.flatnonzero(parts)}

    def _on_bond(self, name: str, first: Site, second: Site) -> OperatorSum:
        parts = []
        for coefficient, left, right in ON_BOND[name]:
            both = self._times(self._on_site(left, first), self._on_site(right, second))
            parts += [(factors, coefficient * value) for factors, value in both.items()]
        return _added(parts)

    def _operator(self, written: str, places: str) -> OperatorSum:
        name = choice("operator", written, (*local.NAMES[1:], *ON_SITE, *ON_BOND))
        read_site = self._model.lattice.read_site
        sites = [read_site([int(x) for x in site.split(",")]) for site in re.findall(_SITE, places)]
        self.operators.append((name, sites))
        if name not in ON_BOND:
            if len(sites) != 1:
                raise InputError(f"the operator {name} takes one site, not {places}")
            return self._on_site(name, sites[0])
        if len(sites) != 2:
            raise InputError(f"the operator {name} takes two sites, like {name}(0,0; 1,0), not {places}")
        if sites[0] == sites[1]:
            raise InputError(f"{written}{places} names a site twice; it takes two different sites")
        return self._on_bond(name, *sites)

    def _factor(self, depth: int) -> OperatorSum:
        if found := self._take(_OPERATOR):
            return self._operator(found[1], found[2])
        if found := self._take(_NUMBER):
            if re.match(r"[,.]?\d", self._rest):
                raise self._error("an operator, or a decimal point in place of a comma,")
            imaginary = found[2] or found[3]
            return {(): float(found[1] or 1) * (1j if imaginary else 1)}
        if depth < MAX_BRACKETS and self._take(r"\("):
            inside = self._sum(depth + 1)
            if not self._take(r"\)"):
                raise self._error("')'")
            return inside
        raise self._error("a number, or an operator with its site,")

    def _divisor(self, depth: int) -> complex:
        factor = self._factor(depth)
        if list(factor) != [()] or not factor[()]:
            raise InputError(f"the {self._what} {self._text[:80]!r} divides by something that is no non-zero number")
        return factor[()]

    def _product(self, depth: int) -> OperatorSum:
        found = self._factor(depth)
        while self._rest and self._rest[0] not in "+-)":
            if self._take("/"):
                found = self._times(found, {(): 1 / self._divisor(depth)})
            else:
                self._take(r"\*")
                found = self._times(found, self._factor(depth))
        return found

    def _signed_product(self, depth: int) -> list[tuple[Factors, complex]]:
        signs = self._take(r"[-+][-+\s]*")
        sign = (-1) ** signs[0].count("-") if signs else 1
        return [(factors, sign * value) for factors, value in self._product(depth).items()]

    def _sum(self, depth: int) -> OperatorSum:
        parts = self._signed_product(depth)
        while self._rest.startswith(("+", "-")):
            self.has_sum = True
            parts += self._signed_product(depth)
        return _added(parts)

    def read(self) -> OperatorSum:
        found = self._sum(0)
        if self._rest:
            raise self._error("'+', '-' or the end")
        return found


class WrittenTerm(NamedTuple):
    """A product whose coefficient is asked for, expanded in products of local operators."""

    parts: OperatorSum

    def coefficient(self, coefficient_of: Callable[[Factors], Any]) -> Any:
        """Its coefficient in an operator, from those of the products of local operators.

        The products of Sˣ, Sʸ and Sᶻ are orthogonal, like those of S⁺, S⁻ and Sᶻ, so this is a projection.
        """
        norm = sum(abs(weight) ** 2 for weight in self.parts.values())
        weights = np.real_if_close(np.conj(list(self.parts.values())) / norm).tolist()
        found = sum(weight * coefficient_of(factors) for factors, weight in zip(self.parts, weights, strict=True))
        # The imaginary parts of S⁺ and S⁻ cancel in a Hermitian operator.
        return found.real if len(self.parts) > 1 and abs(found.imag) <= 1e-14 * abs(found) else found


def _checked_text(what: str, text: object) -> str:
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise InputError(f"{what} is a text of at most {MAX_LENGTH:,} characters, like 'sz(0,0) sz(1,0)'")
    return text


def read_term(model: Model, text: str) -> WrittenTerm:
    """One product of local operators or spin components on distinct sites, or `1` for the constant.

    `spin_z` is half of `sz`, so its coefficient is twice as large:

    >>> read_term(Model("chain"), "spin_z(0) spin_z(1)").coefficient(lambda factors: 1.0)
    4.0
    """
    parser = _Parser(model, _checked_text("a term", text), "term", math.inf)
    parts = parser.read()
    sites = [site for _, named in parser.operators for site in named]
    if len(set(sites)) < len(sites):
        raise InputError(f"the term {text!r} names a site twice; a term has one operator per site")
    if not parts:
        raise InputError(f"the term {text!r} is zero")
    if parser.has_sum or any(name not in _IN_TERMS for name, _ in parser.operators):
        terms = ", ".join(repr(write_term(model.lattice, factors)) for factors in list(parts)[:8])
        more = ", …" if len(parts) > 8 else ""
        raise InputError(f"{text!r} is a sum of terms, each with a coefficient of its own; ask for {terms}{more}")
    return WrittenTerm(parts)


def read_observable(model: Model, text: object, order: object) -> Observable:
    """The operator in the model's local operators. Factors multiply in the order written, also on one site."""
    order = whole("the observable's order", order, 0, MOST_ORDER)
    text = _checked_text("an observable", text)
    terms = _Parser(model, text, "observable", MAX_TERM_SITES).read()
    ordered = tuple(sorted((factors, complex(value) + 0.0) for factors, value in terms.items()))
    found = Observable(ordered, order, " ".join(text.split()))
    if not terms:
        raise InputError(f"the observable {text!r} is zero; factors on one site multiply in the order written")
    if not found.sites:
        raise InputError(f"the observable {text!r} is a number, which no transformation changes")
    if len(found.sites) > MAX_SITES:
        raise InputError(f"the observable acts on {len(found.sites)} sites; the limit is {MAX_SITES}")
    if len({count % 2 for count in found.changes(local.ODD)}) > 1:
        raise InputError(f"the observable {text!r} adds terms with an even and an odd number of fermion operators")
    return found
