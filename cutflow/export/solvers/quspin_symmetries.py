"""Whether an operator has the symmetries that a QuSpin basis is asked to use.

A symmetry is QuSpin's pair (map, q). Entry i of the map is the site j that i goes to, or −(j + 1) if its spin is
flipped on the way. QuSpin's own check takes a time quadratic in the terms, and waits for an answer if it fails.
"""

import cmath
from collections import Counter
from fractions import Fraction
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cutflow.errors import InputError

#: Factors (mode, letter) with rising modes. The mode of a spin is its site; of a fermion, site + sites × spin.
ModeString = tuple[tuple[int, str], ...]
#: Where each spin orbital, site + sites × spin, goes.
OrbitalMap = tuple[int, ...]

_FLIPPED = {"+": "-", "-": "+", "z": "z"}
#: Coefficients that a symmetry relates agree to this fraction of the largest.
_TOLERANCE = 1e-11
_MAX_GROUP = 100_000


class BasisSymmetry(NamedTuple):
    """One of the blocks of a QuSpin basis, under the keyword that the user gave it."""

    name: str
    orbitals: OrbitalMap
    q: int

    @classmethod
    def read(cls, name: str, block: Any, sites: int) -> "BasisSymmetry":
        try:
            entries, q = block
            targets = np.array(entries)
            ends = np.where(targets < 0, -targets - 1, targets)
            valid = isinstance(q, Integral) and ends.ndim == 1 and sorted(ends.tolist()) == list(range(sites))
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                f"the QuSpin block '{name}' must be (map, q): a permutation of the {sites} sites, with −(j + 1) for "
                "a flipped spin on site j, and a whole number"
            )
        up = np.where(targets < 0, ends + sites, ends).astype(int)  # Where the ↑ orbitals go.
        return cls(name, (*up.tolist(), *((up + sites) % (2 * sites)).tolist()), int(q))

    @property
    def powers(self) -> list[OrbitalMap]:
        """The identity, the map, its square and so on, for one period."""
        found = [tuple(range(len(self.orbitals)))]
        while (following := _product(found[-1], self.orbitals)) != found[0]:
            found.append(following)
        return found


def _product(first: OrbitalMap, second: OrbitalMap) -> OrbitalMap:
    return tuple(second[n] for n in first)


def in_mode_order(factors: list[tuple[int, str]], *, fermions: bool) -> tuple[ModeString, int]:
    """The factors on distinct modes sorted, and the sign that this costs."""
    odd = [mode for mode, letter in factors if fermions and letter != "n"]
    return tuple(sorted(factors)), (-1) ** sum(first > second for first, second in combinations(odd, 2))


def _image(string: ModeString, orbitals: OrbitalMap, fermions: bool) -> tuple[ModeString, int]:
    if fermions:
        return in_mode_order([(orbitals[mode], letter) for mode, letter in string], fermions=True)
    sites = len(orbitals) // 2
    flipped = [letter for site, letter in string if orbitals[site] >= sites]
    factors = ((orbitals[site] % sites, _FLIPPED[x] if orbitals[site] >= sites else x) for site, x in string)
    return tuple(sorted(factors)), (-1) ** flipped.count("z")


def transfer(terms: dict[ModeString, Any], symmetry: BasisSymmetry, *, fermions: bool, what: str) -> int:
    """By how much the operator raises the symmetry's q. One that has no such number is refused."""
    terms = {string: value for string, value in terms.items() if value}
    if not terms:
        return 0
    images = {string: _image(string, symmetry.orbitals, fermions) for string in terms}
    largest, period = max(terms, key=lambda string: abs(terms[string])), len(symmetry.powers)
    image, sign = images[largest]
    angle = cmath.phase(terms.get(image, 0) * sign / terms[largest])
    steps = 0 if what == "Hamiltonian" else round(angle / (2 * cmath.pi) * period)
    phase = cmath.exp(2j * cmath.pi * steps / period)
    miss = max(abs(terms.get(image, 0) - phase * sign * terms[string]) for string, (image, sign) in images.items())
    if miss > _TOLERANCE * max(abs(value) for string, value in terms.items() if string or len(terms) == 1):
        raise InputError(
            f"the block '{symmetry.name}' is no symmetry of this {what} (it changes a coefficient by {miss:.2g}), "
            "so QuSpin's results would be wrong; check the map against `positions` and `translation`"
        )
    return -steps % period


def check_fillings(symmetry: BasisSymmetry, pairs: list[tuple[int, int]]) -> None:
    """Refuse a spin flip that leads out of the basis with these (N↑, N↓)."""
    sites = len(symmetry.orbitals) // 2
    flipped = sum(end >= sites for end in symmetry.orbitals[:sites])
    if flipped == sites:
        closed = {(dn, up) for up, dn in pairs} == set(pairs)
    else:  # Flipping only some spins mixes all values of S^z, so the basis must have them all.
        all_fillings = sum(min(n, 2 * sites - n) + 1 for n in {up + dn for up, dn in pairs})
        closed = not flipped or len(pairs) == all_fillings
    if not closed:
        raise InputError(f"the block '{symmetry.name}' flips spins, which leads out of the states with this S^z")


def check_together(symmetries: list[BasisSymmetry]) -> None:
    """Refuse maps that do not commute, unless QuSpin's sum over their powers still projects on the q asked for."""
    clashes = [
        (first.name, second.name)
        for first, second in combinations(symmetries, 2)
        if _product(first.orbitals, second.orbitals) != _product(second.orbitals, first.orbitals)
    ]
    if not clashes:
        return
    turns = [Fraction(symmetry.q, len(symmetry.powers)) for symmetry in symmetries]
    # How often each (product of powers, phase in turns) occurs in QuSpin's sum.
    products = Counter({(symmetries[0].powers[0], Fraction(0)): 1})
    for symmetry, turn in zip(symmetries, turns, strict=True):
        earlier, products = products, Counter()
        for n, power in enumerate(symmetry.powers):
            for (element, phase), count in earlier.items():
                products[_product(element, power), (phase + n * turn) % 1] += count
        if len(products) > _MAX_GROUP:
            break
    # It is a projector if it is an even sum over a group, with a phase that is a function of the element.
    projects = len({element for element, _ in products}) == len(products) and len(set(products.values())) == 1
    for symmetry, turn in zip(symmetries, turns, strict=True):
        projects &= all((_product(g, symmetry.orbitals), (phase + turn) % 1) in products for g, phase in products)
    if not projects:
        raise InputError(
            "the blocks '{}' and '{}' do not commute, and QuSpin cannot use them together with these quantum "
            "numbers; leave one out".format(*clashes[0])
        )
