"""Holstein and Primakoff's expansion of products of any number of spins about a classical state.

In the frame of its direction a spin ½ is Sᶻ = ½ − a†a and S⁺ = a − a†aa/2 + …, the first terms of the series in 1/S.
Below, x⁰ stands for a and x¹ for a†.
"""

import copy
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.spin_tensors import PAULI, SpinProducts

#: What one site can contribute to a monomial: 1, a, a†, a†a, a†aa and a†a†a.
_LETTERS = ((), (0,), (1,), (1, 0), (1, 0, 0), (1, 1, 0))


class _Monomials(NamedTuple):
    """The monomials on some sites up to a degree.

    `steps[i]` says how those on i + 1 sites are made: each one's letter on the last site, and its monomial on the
    others. `factors[m]` lists (site, 0 for a or 1 for a†) of monomial m in normal order.
    """

    steps: list[tuple[np.ndarray, np.ndarray]]
    factors: list[tuple[tuple[int, int], ...]]


@cache
def _monomials(sites: int, degree: int) -> _Monomials:
    if not sites:
        return _Monomials([], [()])
    steps, shorter = _monomials(sites - 1, degree)
    allowed = np.add.outer(list(map(len, _LETTERS)), list(map(len, shorter))) <= degree
    letters, stems = np.nonzero(allowed)
    factors = [
        shorter[stem] + tuple((sites - 1, kind) for kind in _LETTERS[letter])
        for letter, stem in zip(letters, stems, strict=True)
    ]
    return _Monomials([*steps, (letters, stems)], factors)


@cache
def _of_degree(sites: int, limit: int, degree: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Which of the monomials up to `limit` have this degree; and the sites and the kinds of their factors."""
    factors = _monomials(sites, limit).factors
    chosen = [m for m, monomial in enumerate(factors) if len(monomial) == degree]
    table = np.array([factors[m] for m in chosen], np.int64).reshape(len(chosen), degree, 2)
    return chosen, table[..., 0], table[..., 1]


def _summed(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    places, values = places.ravel(), values.ravel()
    return np.bincount(places, values.real, size) + 1j * np.bincount(places, values.imag, size)


class Links(NamedTuple):
    """Ordered pairs of sites, up to translations of the magnetic lattice.

    Link l goes from spin `first[l]` of the magnetic cell to the site `end[l]`, a copy of spin `second[l]` that lies
    `step[l]` away. `reverse[l]` goes back.
    """

    first: np.ndarray
    second: np.ndarray
    end: np.ndarray
    step: np.ndarray
    reverse: np.ndarray


class Harmonic(NamedTuple):
    """H = energy + Σ linear[m, d] x^d_m + Σ quadratic[l, d, e] x^d_first(l) x^e_second(l), for a magnetic cell."""

    energy: float
    linear: np.ndarray
    quadratic: np.ndarray


class _Placed(NamedTuple):
    """A batch of products moved to one crystal cell of the magnetic cell."""

    products: SpinProducts
    sites: np.ndarray
    spins: np.ndarray


def _letters(state: ClassicalState) -> np.ndarray:
    """An array (spins of the cell, `_LETTERS`, 3): the amount of each letter in σᶻ, σ⁺ and σ⁻."""
    n, lowering, raising = state.directions, state.transverse[:, 0], state.transverse[:, 1]
    return np.stack([n / 2, lowering, raising, -n, -lowering / 2, -raising / 2], axis=1) @ PAULI.T


class BosonExpansion:
    """The linear map from an operator's coefficients to its boson terms. It is set up once for any number of them."""

    def __init__(self, products: list[SpinProducts], state: ClassicalState) -> None:
        self.products, self.state = products, state
        cell = state.cell
        self._placed = [
            _Placed(batch, sites, cell.index(sites))
            for batch in products
            for sites in (batch.sites + np.append(shift, 0) for shift in cell.cells)
        ]
        self._letters = _letters(state)

    def about(self, state: ClassicalState) -> "BosonExpansion":
        """The expansion about other directions in the same magnetic cell. It shares the links."""
        _ = self.links
        other = copy.copy(self)
        other.state, other._letters = state, _letters(state)
        return other

    @cached_property
    def _linked(self) -> tuple[Links, list[np.ndarray]]:
        """The links, and for each placed batch the link from site i to site j of each support."""
        cell = self.state.cell
        home = np.array(cell.sites)
        # A link is named by its first spin and its end. The name is their place in an array of the shape `box`.
        reach = 2 * max([1, *(int(np.abs(placed.sites).max()) for placed in self._placed)]) + 2 * int(home.max()) + 1
        box = (len(home), *[2 * reach + 1] * home.shape[1])

        def names(spins: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
            shift = home[spins] - starts
            return np.ravel_multi_index((spins, *np.moveaxis(ends + shift + reach, -1, 0)), box)

        on_site = names(np.arange(len(home)), home, home)
        pairs = [names(p.spins[:, :, None], p.sites[:, :, None], p.sites[:, None]) for p in self._placed]
        distinct = np.unique(np.concatenate([on_site, *(each.ravel() for each in pairs)]))
        first, *coordinates = np.unravel_index(distinct, box)
        end = np.stack(coordinates, axis=1) - reach
        second = cell.index(end)
        reverse = np.searchsorted(distinct, names(second, end, home[first]))
        links = Links(first, second, end, cell.positions(end) - cell.positions(home[first]), reverse)
        return links, [np.searchsorted(distinct, each) for each in pairs]

    @property
    def links(self) -> Links:
        return self._linked[0]

    def _expanded(self, coefficients: np.ndarray, limit: int) -> Iterator[np.ndarray]:
        """For each placed batch, the coefficient of each monomial up to a degree: an array (supports, monomials).

        One site after another has its three spin operators replaced by letters, and what exceeds the degree goes.
        """
        alphabet = sum(len(letter) <= limit for letter in _LETTERS)
        for products, _, spins in self._placed:
            count, size = spins.shape
            tensor = (products.weights @ coefficients).reshape(count, -1, 1)
            for site, (letters, stems) in enumerate(_monomials(size, limit).steps):
                replaced = self._letters[spins[:, site], :alphabet] @ tensor.reshape(count, 3, -1)
                replaced = replaced.reshape(count, alphabet, -1, tensor.shape[-1])
                tensor = replaced.transpose(0, 2, 1, 3)[:, :, letters, stems]
            yield tensor[:, 0]

    def harmonic(self, coefficients: np.ndarray) -> Harmonic:
        """The terms of a Hamiltonian through second order in the bosons."""
        links, pairs = self._linked
        spins = len(self.state.directions)
        energy, linear, quadratic = 0.0, np.zeros(2 * spins, complex), np.zeros(4 * len(links.first), complex)
        for placed, link, values in zip(self._placed, pairs, self._expanded(coefficients, 2), strict=True):
            size = placed.spins.shape[1]
            energy += float(values[:, 0].sum().real)
            chosen, sites, kinds = _of_degree(size, 2, 1)
            linear += _summed(2 * placed.spins[:, sites[:, 0]] + kinds[:, 0], values[:, chosen], len(linear))
            chosen, sites, kinds = _of_degree(size, 2, 2)
            quadratic += _summed(_entries(link, sites, kinds), values[:, chosen], len(quadratic))
        return Harmonic(energy, linear.reshape(-1, 2), quadratic.reshape(-1, 2, 2))

    def mean_field(self, coefficients: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The quartic terms with one pair of bosons replaced by its mean, in each of the six ways.

        `means` and the result are laid out like `Harmonic.quadratic`.
        """
        quadratic = np.zeros(means.size, complex)
        for link, values in zip(self._linked[1], self._expanded(coefficients, 4), strict=True):
            chosen, sites, kinds = _of_degree(link.shape[1], 4, 4)
            for pair in map(list, combinations(range(4), 2)):
                rest = [factor for factor in range(4) if factor not in pair]
                contracted = values[:, chosen] * means.ravel()[_entries(link, sites[:, pair], kinds[:, pair])]
                quadratic += _summed(_entries(link, sites[:, rest], kinds[:, rest]), contracted, means.size)
        return quadratic.reshape(means.shape)

    def largest_cubic(self, coefficients: np.ndarray) -> float:
        """The size of the largest term with three bosons, on any one support."""
        pairs = zip(self._placed, self._expanded(coefficients, 3), strict=True)
        cubic = (values[:, _of_degree(placed.spins.shape[1], 3, 3)[0]] for placed, values in pairs)
        return max((float(np.abs(values).max()) for values in cubic), default=0.0)

    def one_boson(self, origin: np.ndarray, k: np.ndarray) -> np.ndarray:
        """For an operator O_i with the one coefficient 1, written for a site i at `origin`: its linear terms.

        The result F[k, d, m] gives Σ_i exp(iπ k·r_i) O_i = Σ_j F[k, d, m(j)] exp(iπ k·r_j) x^d_j, where i runs over the
        translations of the crystal.
        """
        cell = self.state.cell
        found = np.zeros((len(k), 2, len(cell.sites)), complex)
        for placed, values in zip(self._placed, self._expanded(np.ones(1), 1), strict=True):
            chosen, sites, kinds = _of_degree(placed.spins.shape[1], 1, 1)
            ends = placed.products.sites[:, sites[:, 0]].reshape(-1, placed.sites.shape[-1])
            distinct, which = np.unique(ends, axis=0, return_inverse=True)
            places = (kinds[:, 0] * len(cell.sites) + placed.spins[:, sites[:, 0]]).ravel()
            weights = _summed(which.ravel() * found[0].size + places, values[:, chosen], len(distinct) * found[0].size)
            phases = np.exp(1j * np.pi * k @ (origin - cell.positions(distinct)).T)
            found += (phases @ weights.reshape(len(distinct), -1)).reshape(found.shape)
        return found


def _entries(link: np.ndarray, sites: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Where pairs of factors belong in a flattened array (links, 2, 2), for each support."""
    return 4 * link[:, sites[:, 0], sites[:, 1]] + 2 * kinds[:, 0] + kinds[:, 1]
