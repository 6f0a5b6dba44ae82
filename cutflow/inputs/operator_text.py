"""Operators as users write them, such as `0.5 sz(0,0) sz(1,0) + double(0,0)`."""

import math
import re
from collections import defaultdict

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.ordering import Factors, normal_order
from cutflow.errors import InputError, choice, whole
from cutflow.inputs.text import plain
from cutflow.lattice.lattice import Site
from cutflow.model.hubbard import Model
from cutflow.model.local_operator import MOST_ORDER, Observable

MAX_LENGTH, MAX_TERM_SITES, MAX_SITES, MAX_TERMS, MAX_DEPTH = 5000, 6, 16, 2000, 20
Sum = dict[Factors, complex]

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
_SITE = r"\s*[-+]?\d+(?:\s*,\s*[-+]?\d+)*\s*"
_OPERATOR = re.compile(rf"((?:s|pair)[-+]|[a-z][a-z_]*)\s*((?:\({_SITE}(?:;{_SITE})*\))+)", re.IGNORECASE)
_NUMBER = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([ij](?![a-z_]))?|([ij])(?![a-z_(])", re.IGNORECASE)


def _added(parts: list[tuple[Factors, complex]]) -> Sum:
    total: Sum = defaultdict(complex)
    size: dict[Factors, float] = defaultdict(float)
    for factors, value in parts:
        total[factors] += value
        size[factors] += abs(value)
    if not all(map(math.isfinite, size.values())):
        raise InputError("a coefficient of the observable is not finite")
    if len(total) > MAX_TERMS:
        raise InputError(f"the observable has more than {MAX_TERMS:,} terms, which is the limit")
    return {factors: value for factors, value in total.items() if abs(value) > 1e-14 * size[factors]}


class _Reader:
    """sum = product {± product}; product = factor {[*] factor | / number}; factor = number | operator | (sum)."""

    def __init__(self, model: Model, text: str) -> None:
        self._model, self._text, self._rest = model, text, plain(text).replace("·", "*").strip()

    def _fail(self, expected: str) -> InputError:
        where = f"at {self._rest[:30]!r}" if self._rest else "at its end"
        return InputError(
            f"cannot read the observable {self._text[:80]!r}: expected {expected} {where}; "
            "write it like 'sz(0,0) sz(1,0)' or '0.5 double(0,0) - n(1,0)'"
        )

    def _take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if found := re.match(pattern, self._rest):
            self._rest = self._rest[found.end() :].lstrip()
        return found

    def _times(self, left: Sum, right: Sum) -> Sum:
        if len(left) * len(right) > 5 * MAX_TERMS:
            raise InputError(f"the observable has more than {MAX_TERMS:,} terms, which is the limit")
        if any(len({site for site, _ in a + b}) > MAX_TERM_SITES for a in left for b in right):
            raise InputError(
                f"a product in the observable acts on more than {MAX_TERM_SITES} sites, which is the limit"
            )
        products = ((a + b, x * y) for a, x in left.items() for b, y in right.items())
        doping = self._model.doping
        return _added(
            [(term, value * weight) for both, value in products for term, weight in normal_order(both, doping).items()]
        )

    def _on_site(self, name: str, site: Site) -> Sum:
        if name in local.NAMES:
            return {((site, local.NAMES.index(name)),): 1}
        parts = local.decompose(ON_SITE[name], self._model.doping)
        return {((site, int(op)),) if op else (): complex(np.round(parts[op], 14)) for op in np.flatnonzero(parts)}

    def _named(self, written: str, places: str) -> Sum:
        name = choice("operator", written, (*local.NAMES[1:], *ON_SITE, *ON_BOND))
        read = self._model.lattice.read_site
        sites = [read([int(x) for x in site.split(",")]) for site in re.findall(_SITE, places)]
        if len(sites) != 1 + (name in ON_BOND):
            example = f"two sites, like {name}(0,0; 1,0)" if name in ON_BOND else "one site"
            raise InputError(f"the operator {name} takes {example}, not {places}")
        if name not in ON_BOND:
            return self._on_site(name, sites[0])
        if sites[0] == sites[1]:
            raise InputError(f"{written}{places} names a site twice; it takes two different sites")
        parts = [(x, self._times(self._on_site(a, sites[0]), self._on_site(b, sites[1]))) for x, a, b in ON_BOND[name]]
        return _added([(factors, x * value) for x, part in parts for factors, value in part.items()])

    def _factor(self, depth: int) -> Sum:
        if found := self._take(_OPERATOR):
            return self._named(found[1], found[2])
        if found := self._take(_NUMBER):
            if re.match(r"[,.]?\d", self._rest):
                raise self._fail("an operator, or a decimal point in place of a comma,")
            return {(): float(found[1] or 1) * (1j if found[2] or found[3] else 1)}
        if depth < MAX_DEPTH and self._take(r"\("):
            inside = self._sum(depth + 1)
            if self._take(r"\)"):
                return inside
            raise self._fail("')'")
        raise self._fail("a number, or an operator with its site,")

    def _product(self, depth: int) -> Sum:
        found = self._factor(depth)
        while self._rest and self._rest[0] not in "+-)":
            dividing = self._take("/") or (self._take(r"\*") and None)
            factor = self._factor(depth)
            if dividing and (list(factor) != [()] or not factor[()]):
                raise InputError(f"the observable {self._text[:80]!r} divides by something that is no non-zero number")
            found = self._times(found, {(): 1 / factor[()]} if dividing else factor)
        return found

    def _sum(self, depth: int) -> Sum:
        parts: list[tuple[Factors, complex]] = []
        first = True
        while (signs := self._take(r"[-+][-+\s]*")) or first:
            sign, first = (-1) ** signs[0].count("-") if signs else 1, False
            parts += [(factors, sign * value) for factors, value in self._product(depth).items()]
        return _added(parts)

    def read(self) -> Sum:
        found = self._sum(0)
        if self._rest:
            raise self._fail("'+', '-' or the end")
        return found


def read_observable(model: Model, text: object, order: object) -> Observable:
    """The operator in the model's local operators. Factors multiply in the order written, also on one site."""
    order = whole("the observable's order", order, 0, MOST_ORDER)
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise InputError(f"an observable is a text of at most {MAX_LENGTH:,} characters, like 'sz(0,0) sz(1,0)'")
    terms = _Reader(model, text).read()
    found = Observable(tuple(sorted((f, complex(x) + 0.0) for f, x in terms.items())), order, " ".join(text.split()))
    if not terms:
        raise InputError(f"the observable {text!r} is zero; factors on one site multiply in the order written")
    if not found.sites:
        raise InputError(f"the observable {text!r} is a number, which no transformation changes")
    if len(found.sites) > MAX_SITES:
        raise InputError(f"the observable acts on {len(found.sites)} sites; the limit is {MAX_SITES}")
    if len({count % 2 for count in found.changes(local.ODD)}) > 1:
        raise InputError(f"the observable {text!r} adds terms with an even and an odd number of fermion operators")
    return found
