"""The part of an operator that acts at half filling, as products of σᶻ, σ⁺ and σ⁻, linear in its coefficients."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.algebra.terms import Terms
from cutflow.lattice.lattice import Site

#: Entries of the dense tensors that are worked on at once.
_BATCH = 1 << 19
#: σᶻ, σ⁺ and σ⁻ by Sˣ, Sʸ and Sᶻ.
PAULI = np.array([[0, 0, 2], [1, 1j, 0], [1, -1j, 0]])


class SpinProducts(NamedTuple):
    """Supports of n sites each: `sites[s, i]` is site i of support s.

    `weights @ coefficients` holds 3ⁿ numbers a support. They multiply the products of σᶻ, σ⁺ and σ⁻, counted with
    the first site as the highest digit.
    """

    sites: np.ndarray
    weights: sparse.csr_array


class _WeightedStrings(NamedTuple):
    """Σ_i weights[i] × coefficients[columns[i]] × (the operators ops[i] on the sites)."""

    sites: tuple[Site, ...]
    ops: np.ndarray
    weights: np.ndarray
    columns: np.ndarray


def _half_filled_values(doping: float) -> np.ndarray:
    """The number that each charge operator of the reference ensemble is on a singly occupied site; 1 for spins."""
    values = local.SPIN.astype(float)
    values[[local.ONE, local.N, local.D]] = 1.0, doping, -abs(doping)
    return values


def _projected(strings: _WeightedStrings, doping: float) -> Iterator[_WeightedStrings]:
    """The strings at half filling, each on those of its sites that hold a spin. Constants are left out."""
    sites, ops, weights, columns = strings
    weights = weights * _half_filled_values(doping)[ops].prod(axis=1)
    # Bit i is set if the string has a spin operator on site i.
    held = np.where(weights != 0, local.SPIN[ops] @ (1 << np.arange(len(sites))), 0)
    for pattern in np.unique(held[held > 0]):
        used, rows = [i for i in range(len(sites)) if pattern >> i & 1], held == pattern
        yield _WeightedStrings(tuple(sites[i] for i in used), ops[rows][:, used], weights[rows], columns[rows])


def _batch(supports: list[list[_WeightedStrings]], width: int) -> SpinProducts:
    size = len(supports[0][0].sites)
    digits = 3 ** np.arange(size - 1, -1, -1)
    rows = [n * 3**size + (part.ops - local.SZ) @ digits for n, parts in enumerate(supports) for part in parts]
    columns = np.concatenate([part.columns for parts in supports for part in parts])
    weights = np.concatenate([part.weights for parts in supports for part in parts])
    matrix = sparse.csr_array((weights, (np.concatenate(rows), columns)), shape=(len(supports) * 3**size, width))
    return SpinProducts(np.array([parts[0].sites for parts in supports]), matrix)


def _gathered(everything: Iterable[_WeightedStrings], doping: float, width: int) -> list[SpinProducts]:
    by_size: dict[int, dict[tuple[Site, ...], list[_WeightedStrings]]] = defaultdict(lambda: defaultdict(list))
    for strings in everything:
        for part in _projected(strings, doping):
            by_size[len(part.sites)][part.sites].append(part)
    batches = []
    for size in sorted(by_size):
        supports, step = list(by_size[size].values()), max(1, _BATCH // 3**size)
        batches += [_batch(supports[first : first + step], width) for first in range(0, len(supports), step)]
    return batches


def products_of_terms(terms: Terms, doping: float) -> list[SpinProducts]:
    """The spin model of one cell, with a column for each orbit."""
    acting = _half_filled_values(doping)[terms.orbit_ops].all(axis=1)
    orbits = np.flatnonzero(acting)
    strings = (
        _WeightedStrings(sites, ops, sign * terms.phase[orbits[orbit]], orbits[orbit])
        for sites, ops, orbit, sign in terms.subset(acting).blocks()
    )
    return _gathered(strings, doping, terms.count)


def products_of_blocks(blocks: Iterable[Block], doping: float = 0.0) -> list[SpinProducts]:
    """A sum of blocks, with one column, whose coefficient is 1."""
    strings = (_WeightedStrings(*block, np.zeros(len(block.values), np.int64)) for block in blocks)
    return _gathered(strings, doping, 1)


def cartesian_tensors(
    products: list[SpinProducts], coefficients: np.ndarray, spins: int
) -> Iterator[tuple[tuple[Site, ...], np.ndarray]]:
    """The terms of a Hermitian operator on one or two `spins`: their sites, and the vector or matrix between the S."""
    to_cartesian = PAULI if spins == 1 else np.kron(PAULI, PAULI)
    for batch in products:
        if batch.sites.shape[1] == spins:
            tensors = ((batch.weights @ coefficients).reshape(len(batch.sites), -1) @ to_cartesian).real
            for sites, tensor in zip(batch.sites.tolist(), tensors, strict=True):
                yield tuple(map(tuple, sites)), tensor.reshape((3,) * spins)
