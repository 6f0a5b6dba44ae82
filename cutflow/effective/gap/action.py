"""The basis and the Hamiltonian, as the arrays that the gap's kernels read."""

from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.terms import Terms
from cutflow.effective.gap.basis import NORMS
from cutflow.effective.gap.kernels import ActingTerms, BasisTables, KeyTable, fill_keys
from cutflow.effective.gap.summary import PARTICLES
from cutflow.effective.selection import Selection

_CREATORS, _DESTROYERS = (local.BDAG_UP, local.BDAG_DN), (local.B_UP, local.B_DN)


class Window(NamedTuple):
    """Numbers the sites within `radius` cells of the origin along each axis, so that a translation adds a constant."""

    radius: np.ndarray
    cell_sites: int

    @property
    def size(self) -> int:
        return int(np.prod(2 * self.radius + 1)) * self.cell_sites

    def shift(self, cells: np.ndarray) -> np.ndarray:
        """What a translation by `cells` adds."""
        return cells @ np.cumprod([self.cell_sites, *(2 * self.radius[:0:-1] + 1)])[::-1]

    def number(self, sites: np.ndarray) -> np.ndarray:
        return self.shift(sites[..., :-1] + self.radius) + sites[..., -1]


def _table(keys: np.ndarray) -> KeyTable:
    size = 1 << (3 * len(keys)).bit_length()
    table = KeyTable(np.zeros(size, np.int64), np.full(size, -1, np.int32))
    fill_keys(table, keys)
    return table


def element_keys(random: np.ndarray, sites: np.ndarray, ops: np.ndarray) -> np.ndarray:
    """For each string, the sum of the random numbers of its (site, operator)."""
    return np.where(ops != local.ONE, random[sites, ops], 0).sum(axis=1)


def make_space(elements: np.ndarray, window: Window) -> BasisTables:
    sites, ops = window.number(elements[..., :-1]), elements[..., -1].astype(np.uint8)
    random = np.random.default_rng(0).integers(-(1 << 63), 1 << 63, (window.size, local.COUNT))
    # Each distinct set of sites, by the random numbers of its sites; then the keys of all its subsets.
    marks = np.where(ops != local.ONE, random[sites, 0], 0)
    marks = marks[np.unique(marks.sum(axis=1), return_index=True)[1]]
    subsets = np.unique(marks @ np.array(list(product((0, 1), repeat=ops.shape[1]))).T)
    return BasisTables(sites, ops, random, window.cell_sites, _table(element_keys(random, sites, ops)), _table(subsets))


def _local_products() -> tuple[np.ndarray, np.ndarray]:
    """Products with the operators of the basis, projected on them and scaled to unit norms."""
    shape = (2, local.COUNT, local.COUNT, 2)
    parts, weights = np.zeros(shape, np.uint8), np.zeros(shape)
    for side, table in enumerate((local.structure(), local.structure().transpose(1, 0, 2))):
        for a, o in product(range(local.COUNT), NORMS):
            for way, c in enumerate(c for c in NORMS if table[a, o, c]):
                parts[side, a, o, way], weights[side, a, o, way] = (
                    c,
                    table[a, o, c] * (NORMS[c] / NORMS[o]) ** 0.5,
                )
    return parts, weights


def _matches(kinds: tuple[int, ...], ops: np.ndarray) -> np.ndarray:
    return np.isin(np.arange(local.COUNT), kinds)[ops]


def _as_up_doublon(terms: Selection, particle: str) -> tuple[np.ndarray, np.ndarray]:
    """The operators and signs of the terms after the transformation that makes the particle an ↑ doublon."""
    ops, sign = terms.ops, terms.sign
    is_hole, is_flipped = PARTICLES[particle]
    for is_needed, mapping in ((is_hole, local.PARTICLE_HOLE), (is_flipped, local.SPIN_FLIP)):
        if is_needed:
            ops, sign = mapping.image[ops], sign * mapping.sign[ops].prod(axis=1)
    return ops, sign


class _Roles(NamedTuple):
    """What each term does to a doublon. `origin` and `target` are places within the term's string."""

    only_spins: np.ndarray
    #: It counts the doublon where it is, and may act on spins nearby.
    stays: np.ndarray
    hops: np.ndarray
    origin: np.ndarray
    target: np.ndarray

    @classmethod
    def of(cls, ops: np.ndarray) -> "_Roles":
        creates, destroys, counts = (_matches(kind, ops) for kind in (_CREATORS, _DESTROYERS, (local.N, local.D)))
        spin_or_nothing = local.SPIN[ops] | (ops == local.ONE)
        is_constant = ops[:, 0] == local.ONE
        return cls(
            only_spins=spin_or_nothing.all(axis=1) & ~is_constant,
            stays=(counts.sum(axis=1) == 1) & (counts | spin_or_nothing).all(axis=1),
            hops=creates.max(axis=1) & destroys.max(axis=1),
            origin=(destroys | counts).argmax(axis=1),
            target=(creates | counts).argmax(axis=1),
        )


class DoublonTerms:
    """The terms that act on one particle, turned into terms on an ↑ doublon, in groups as `ActingTerms` has them.

    A hole is the doublon of the particle-hole conjugate terms, and a particle of the other spin that of the
    spin-flipped ones.

    Attributes:
        sites: for each group its sites, padded with the first, and moved so that the anchor lies in cell 0.
        ends: for each hop the site that the doublon leaves and the one that it reaches.
    """

    def __init__(self, terms: Terms, particle: str) -> None:
        selection = Selection.of(terms, ~local.SPIN & (np.arange(local.COUNT) != local.ONE))
        ops, sign = _as_up_doublon(selection, particle)
        roles = _Roles.of(ops)
        # The creator goes to the left, so that the destroyer meets the doublon without a sign.
        sign = np.where(roles.origin < roles.target, -sign, sign)

        # Sort the terms into runs that have the same sites, and move the doublon in the same way.
        acting = np.flatnonzero(roles.only_spins | roles.stays | roles.hops)
        move = np.where(roles.only_spins, 0, 1 + roles.origin * codes.MAX_SITES + roles.target)
        label = selection.shape[acting] * (1 + codes.MAX_SITES**2) + move[acting]
        acting = acting[np.argsort(label, kind="stable")]
        _, start, length = np.unique(np.sort(label), return_index=True, return_counts=True)

        self.ops, self.sign = np.ascontiguousarray(ops[acting]), sign[acting]
        self.is_complex, self.orbits = terms.is_complex, terms.count
        # The table of coefficients has the orbits once for their real terms, and once more for the imaginary ones.
        row = np.where(selection.imaginary, selection.orbit + terms.count, selection.orbit)
        self.orbit = row[acting].astype(np.int32)
        self._make_groups(selection, roles, acting[start], start, start + length)

    def _make_groups(
        self, selection: Selection, roles: _Roles, first_terms: np.ndarray, start: np.ndarray, stop: np.ndarray
    ) -> None:
        """A run is one group, anchored where the doublon is. A run of pure spin terms is one for each of its sites."""
        is_used, places = selection.ops[first_terms] != local.ONE, np.arange(codes.MAX_SITES)
        is_anchor = np.where(roles.only_spins[first_terms, None], is_used, places == roles.origin[first_terms, None])
        run, anchor = np.nonzero(is_anchor)
        term, groups = first_terms[run], np.arange(len(run))
        sites = selection.sites(term[:, None], np.where(is_used[run], places, 0))
        sites[..., :-1] -= sites[groups, anchor][:, None, :-1]

        ends = np.stack([sites[groups, anchor], sites[groups, roles.target[term]]], axis=1)
        ends[~roles.hops[term]] = 0
        self.ends, hop = np.unique(ends, axis=0, return_inverse=True)
        by_hop = np.argsort(hop.ravel(), kind="stable")
        self.hop, self.sites, self.anchor = hop.ravel()[by_hop], sites[by_hop], sites[groups, anchor][by_hop]
        self.size, self.spin = is_used[run].sum(axis=1)[by_hop], roles.only_spins[term][by_hop]
        self.start, self.stop = start[run][by_hop], stop[run][by_hop]

    def action(self, window: Window) -> ActingTerms:
        return ActingTerms(
            window.number(self.sites),
            self.size,
            window.number(self.anchor),
            self.spin.astype(np.int64),
            window.shift(self.ends[self.hop, 1, :-1]),
            self.hop,
            self.start,
            self.stop,
            self.ops,
            self.orbit,
            self.sign.astype(float),
            np.zeros((2 * self.orbits, 1)),
            *_local_products(),
        )
