"""Writing the components of a multiplet of terms as products that show their spin symmetry.

A site holds a spin S or a fermion doublet. Two doublets x, y make the scalar (x y) = Σ x_α y_α and the vector
[x y] = Σ x_α τ_αβ y_β / 2, where the row of an annihilator is (−x↓, x↑) and the column of a creator (y↓, −y↑).
All that is invariant under rotations is a sum of products of scalars, dot products and at most one triple product.
An observable need not be invariant: its free index enters as a fixed axis, or as a doublet left single.
Terms that change S^z in a model with spin flips have no such form, and are given in Cartesian components.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cutflow.algebra import codes, local
from cutflow.export.sectors import MULTIPLET

#: Kinds of `Factor`. The parts of the first four are places in the term; `SINGLE` has an operator too.
SPIN, BILINEAR, SINGLET, TRANSVERSE = "spin", "bilinear", "singlet", "transverse"
COMPONENT, SINGLE, AXIS, DOT, TRIPLE = "component", "single", "axis", "dot", "triple"

#: A fit is exact if it misses no coefficient by more than this fraction of the largest.
_EXACT = 1e-10
_MOST_PRODUCTS = 3000
_CREATOR = local.UP_CHANGE + local.DN_CHANGE > 0
TWICE_SZ = local.UP_CHANGE - local.DN_CHANGE
_AXES = {"z": (0, 0, 1), "+": (1, 1j, 0), "-": (1, -1j, 0)}
_HALF_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
#: The coefficient of each local operator in the spin vector, and in the row and the column of its doublet.
_SPIN = np.zeros((local.COUNT, 3), complex)
_SPIN[[local.SZ, local.SPLUS, local.SMINUS]] = [(0, 0, 0.5), (0.5, -0.5j, 0), (0.5, 0.5j, 0)]
_OWN = np.eye(2)[np.arange(local.COUNT) % 2]  # Its own spin: the odd operators alternate between ↑ and ↓.
_ROW = np.where(_CREATOR[:, None], _OWN, _OWN @ [[0, 1], [-1, 0]])
_COLUMN = np.where(_CREATOR[:, None], _OWN @ [[0, -1], [1, 0]], _OWN)


class Factor(NamedTuple):
    """A scalar or a vector. `parts` are places in the term, or vectors, or for `AXIS` its name.

    `COMPONENT` and `SINGLE` hold a place and a local operator: that operator, and the vector (τ x / 2) or
    (x τ / 2) with that operator's spin index.
    """

    kind: str
    parts: tuple[Any, ...]

    def places(self) -> list[int]:
        """The places of its operators in the term, in the order in which it writes them."""
        if self.kind in (DOT, TRIPLE):
            return [place for part in self.parts for place in part.places()]
        if self.kind in (COMPONENT, SINGLE):
            return [self.parts[0]]
        return [] if self.kind == AXIS else list(self.parts)


Product = tuple[Factor, ...]


class ProductSum(NamedTuple):
    """Σ values[p] products[p]. `forms[s, p]` is the coefficient of the string `strings[s]` in `products[p]`."""

    strings: np.ndarray
    products: Sequence[Product]
    forms: sparse.csc_array
    values: np.ndarray


def _coefficients(factor: Factor, strings: np.ndarray) -> np.ndarray:
    """The coefficient of each string's operators in a factor; for a vector, of its three components."""
    kind, parts = factor
    if kind == AXIS:
        return np.array([_AXES[parts[0]]])
    if kind in (DOT, TRIPLE):
        first, second, *third = (_coefficients(part, strings) for part in parts)
        return (first * (np.cross(second, third[0]) if third else second)).sum(axis=1)
    ops = strings[:, parts[0]]
    if kind == SPIN:
        return _SPIN[ops]
    if kind == COMPONENT:
        return np.where(ops == parts[1], 1.0, 0.0)
    if kind == SINGLE:
        matrices = _HALF_PAULI.transpose(0, 2, 1) if _CREATOR[parts[1]] else _HALF_PAULI
        return _OWN[ops] @ matrices[:, parts[1] % 2].T
    others = strings[:, parts[1]]
    if kind == TRANSVERSE:
        return (_SPIN[ops] * _SPIN[others])[:, :2].sum(axis=1)
    if kind == SINGLET:
        return (_ROW[ops] * _COLUMN[others]).sum(axis=1)
    return np.einsum("sa,vab,sb->sv", _ROW[ops], _HALF_PAULI, _COLUMN[others])


def _forms(products: Sequence[Product], strings: np.ndarray) -> sparse.csc_array:
    """[string, product]: the coefficient of each string in each product, with the sign of sorting its fermions."""
    known = {factor: _coefficients(factor, strings) for factor in {factor for each in products for factor in each}}
    rows, data = [], []
    for factors in products:
        odd = [place for factor in factors for place in factor.places() if local.ODD[strings[0, place]]]
        sign = (-1) ** sum(first > second for first, second in combinations(odd, 2))
        form = sign * np.prod([np.ones(len(strings)), *(known[factor] for factor in factors)], axis=0)
        rows.append(np.flatnonzero(form))
        data.append(form[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(data), np.concatenate(rows), starts), shape=(len(strings), len(products)))


def _pairings(items: Sequence[Any]) -> Iterator[tuple[tuple[Any, Any], ...]]:
    """All ways to split the items into pairs."""
    if not items:
        yield ()
    for other in items[1:]:
        for rest in _pairings([item for item in items[1:] if item is not other]):
            yield ((items[0], other), *rest)


def _invariants(vectors: list[Factor]) -> Iterator[Product]:
    """The products of dot products, with one triple product if the vectors are odd in number."""
    for triple in combinations(vectors, 3) if len(vectors) % 2 else [()]:
        rest = [vector for vector in vectors if not any(vector is taken for taken in triple)]
        for pairs in _pairings(rest):
            factors = tuple(Factor(DOT, pair) for pair in pairs)
            if triple:
                factors = (Factor(TRIPLE, triple), *factors)
            if all(factor.parts[1].kind != AXIS for factor in factors):  # Axes come first; two make a number.
                yield factors


def _doublet_groups(pattern: Sequence[int], twice_sz: int) -> Iterator[list[tuple[Factor, Factor]]]:
    """The ways to join the doublets, creators with annihilators where possible: each as a scalar and as a vector."""
    doublets = sorted((n for n, op in enumerate(pattern) if local.ODD[op]), key=lambda n: not _CREATOR[pattern[n]])
    creators = int(_CREATOR[[pattern[n] for n in doublets]].sum())
    mixed = min(creators, len(doublets) - creators)
    for single in doublets if len(doublets) % 2 else [None]:
        alone = []
        if single is not None:
            op = pattern[single] + int(TWICE_SZ[pattern[single]] != twice_sz)
            alone = [(Factor(COMPONENT, (single, op)), Factor(SINGLE, (single, op)))]
        for pairs in _pairings([n for n in doublets if n != single]):
            if sum(_CREATOR[pattern[i]] != _CREATOR[pattern[j]] for i, j in pairs) == mixed:
                yield alone + [(Factor(SINGLET, pair), Factor(BILINEAR, pair)) for pair in pairs]


def _isotropic(pattern: Sequence[int], twice_sz: int, axes: str, count: int) -> Iterator[Product]:
    """The products with these fixed axes, in which `count` groups of doublets are vectors."""
    spins = [Factor(SPIN, (n,)) for n, op in enumerate(pattern) if local.SPIN[op]]
    for groups in _doublet_groups(pattern, twice_sz):
        for picked in combinations(groups, count):
            scalars = tuple(group[0] for group in groups if group not in picked)
            vectors = [Factor(AXIS, (axis,)) for axis in axes] + [group[1] for group in picked] + spins
            yield from (scalars + rest for rest in _invariants(vectors))


def _uniaxial(count: int) -> Iterator[Product]:
    """Products of S^z, of SˣSˣ + SʸSʸ, and of at most one (S × S)^z."""
    axis, spins = Factor(AXIS, ("z",)), [Factor(SPIN, (n,)) for n in range(count)]
    for size in range(0, count + 1, 2):
        for transverse in combinations(range(count), size):
            along = tuple(Factor(DOT, (axis, spins[n])) for n in range(count) if n not in transverse)
            for pairs in _pairings(transverse):
                plain = tuple(Factor(TRANSVERSE, pair) for pair in pairs)
                yield plain + along
                for n, (i, j) in enumerate(pairs):
                    yield (Factor(TRIPLE, (axis, spins[i], spins[j])), *plain[:n], *plain[n + 1 :], *along)


def _candidates(pattern: tuple[int, ...], twice_sz: int, isotropic: bool) -> Iterator[tuple[Product, ...]]:
    """Sets of products to try, the simplest first. Every symmetry maps each set to itself, up to signs."""
    doublets = int(local.ODD[list(pattern)].sum())
    # The fixed axes that can carry the change of S^z. A model without spin symmetry gets the uniaxial form instead.
    choices = {0: ("", "z", "zz"), 1: ("",), 2: ("+", "+z"), 4: ("++",)} if isotropic else {0: ("",)}
    raising = "+" if twice_sz > 0 else "-"
    found: tuple[Product, ...] = ()
    for axes, count in product(choices.get(abs(twice_sz), ()), range((doublets + 3) // 2)):
        if more := tuple(_isotropic(pattern, twice_sz, axes.replace("+", raising), count)):
            found += more
            yield found
    if not doublets and not twice_sz and len(pattern) <= 8:
        yield tuple(_uniaxial(len(pattern)))


def _members(op: int) -> np.ndarray:
    """The local operators in the multiplet that begins with this one."""
    return np.flatnonzero(op == MULTIPLET)


def _all_choices(options: Iterable[Iterable[Any]]) -> list[tuple]:
    """One option for each place, with the first place changing fastest, as in the order of the strings' codes."""
    return [row[::-1] for row in product(*reversed(list(options)))]


class _Fitter:
    """The strings of a pattern, and the sets of products for them, each made when it is first needed."""

    def __init__(self, pattern: tuple[int, ...], twice_sz: int, isotropic: bool) -> None:
        strings = np.array(_all_choices(map(_members, pattern)), np.uint8)
        self.strings = strings[TWICE_SZ[strings].sum(axis=1) == twice_sz]
        self._waiting = (each for each in _candidates(pattern, twice_sz, isotropic) if len(each) <= _MOST_PRODUCTS)
        self._made: list[tuple[Sequence[Product], sparse.csc_array, np.ndarray]] = []

    def sets(self) -> Iterator[tuple[Sequence[Product], sparse.csc_array, np.ndarray]]:
        """Products, their forms F, and the pseudo-inverse of F†F."""
        yield from self._made
        for products in self._waiting:
            forms = _forms(products, self.strings)
            gram = np.real_if_close((forms.T.conj() @ forms).toarray())
            self._made.append((products, forms, np.linalg.pinv(gram, rcond=1e-9, hermitian=True)))
            yield self._made[-1]


_fitter = lru_cache(maxsize=512)(_Fitter)


def _spread(strings: np.ndarray, ops: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value of each of `strings`, of which those in `ops` have `values` and the others 0."""
    spread = np.zeros(len(strings), values.dtype)
    spread[np.searchsorted(codes.pack(strings), codes.pack(ops))] = values
    return spread


def expand(ops: np.ndarray, values: np.ndarray, *, isotropic: bool, noise: float) -> ProductSum:
    """Strings of one multiplet and one change of S^z, without scalar operators, as a sum of products.

    Where products are not independent, the sum of least norm is taken, which has the symmetries of the terms. If
    no set of products gives the terms, to within rounding or `noise`, they stay components.
    """
    fitter = _fitter(tuple(MULTIPLET[ops[0]].tolist()), int(TWICE_SZ[ops[0]].sum()), isotropic)
    strings, given = fitter.strings, _spread(fitter.strings, ops, values)
    for products, forms, inverse in fitter.sets():
        fitted = inverse @ (forms.T.conj() @ given)
        if np.abs(forms @ fitted - given).max() <= max(_EXACT * np.abs(values).max(), noise):
            return ProductSum(strings, products, forms, fitted)
    components = [tuple(Factor(COMPONENT, each) for each in enumerate(row)) for row in strings.tolist()]
    return ProductSum(strings, components, sparse.eye_array(len(strings), format="csc"), given)


@lru_cache(maxsize=512)
def _cartesian_products(pattern: tuple[int, ...]) -> tuple[np.ndarray, list[Product], sparse.csc_array]:
    """All strings of a pattern, the products of Sˣ, Sʸ, S^z and single fermion operators, and their forms."""
    factors, forms = [], [sparse.eye_array(1)]
    for place, op in enumerate(pattern):
        if local.SPIN[op]:
            factors.append([Factor(DOT, (Factor(AXIS, (axis,)), Factor(SPIN, (place,)))) for axis in "xyz"])
            forms.append(sparse.csc_array(_SPIN[_members(op)]))
        else:
            factors.append([Factor(COMPONENT, (place, member)) for member in _members(op).tolist()])
            forms.append(sparse.eye_array(2))
    strings = np.array(_all_choices(map(_members, pattern)), np.uint8)
    return strings, _all_choices(factors), reduce(lambda a, b: sparse.kron(a, b, "csc"), reversed(forms))


def expand_cartesian(ops: np.ndarray, values: np.ndarray) -> ProductSum:
    """Strings of one multiplet, whatever they do to S^z, as a sum of products of Cartesian components."""
    strings, products, forms = _cartesian_products(tuple(MULTIPLET[ops[0]].tolist()))
    # The products are orthogonal, so each one's value is its overlap with the terms over its squared norm.
    overlaps = forms.T.conj() @ _spread(strings, ops, values)
    return ProductSum(strings, products, forms, overlaps / abs(forms).power(2).sum(axis=0))
