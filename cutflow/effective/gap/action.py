"""The basis and the Hamiltonian, as the arrays that the gap's kernels read."""

from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.terms import Terms
from cutflow.effective.gap.basis import NORMS
from cutflow.effective.gap.kernels import Action, Keys, Space, fill_keys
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


def _table(keys: np.ndarray) -> Keys:
    size = 1 << (3 * len(keys)).bit_length()
    table = Keys(np.zeros(size, np.int64), np.full(size, -1, np.int32))
    fill_keys(table, keys)
    return table


def element_keys(random: np.ndarray, sites: np.ndarray, ops: np.ndarray) -> np.ndarray:
    return (random[sites, ops] * (ops != local.ONE)).sum(axis=1)


def make_space(elements: np.ndarray, window: Window) -> Space:
    sites, ops = window.number(elements[..., :-1]), elements[..., -1].astype(np.uint8)
    random = np.random.default_rng(0).integers(-(1 << 63), 1 << 63, (window.size, local.COUNT))
    marks = random[sites, 0] * (ops != local.ONE)
    marks = marks[np.unique(marks.sum(axis=1), return_index=True)[1]]
    subsets = np.unique(marks @ np.array(list(product((0, 1), repeat=ops.shape[1]))).T)
    return Space(sites, ops, random, window.cell_sites, _table(element_keys(random, sites, ops)), _table(subsets))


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


class DoublonTerms:
    """The terms that act on one particle, turned into terms on an ↑ doublon, in groups as `Action` has them.

    A hole is the doublon of the particle-hole conjugate terms, and a particle of the other spin that of the
    spin-flipped ones.

    Attributes:
        sites: for each group its sites, padded with the first, and moved so that the anchor lies in cell 0.
        ends: for each hop the site that the doublon leaves and the one that it reaches.
    """

    def __init__(self, terms: Terms, particle: str) -> None:
        acting = Selection.of(terms, ~local.SPIN & (np.arange(local.COUNT) != local.ONE))
        ops, sign = acting.ops, acting.sign
        hole, flipped = PARTICLES[particle]
        for is_needed, mapping in ((hole, local.PARTICLE_HOLE), (flipped, local.SPIN_FLIP)):
            if is_needed:
                ops, sign = mapping.image[ops], sign * mapping.sign[ops].prod(axis=1)
        creates, destroys, counts = (_matches(kind, ops) for kind in (_CREATORS, _DESTROYERS, (local.N, local.D)))
        spins = (ops != local.ONE).sum(axis=1) - local.SPIN[ops].sum(axis=1) == 0
        stays = (counts.sum(axis=1) == 1) & (counts | local.SPIN[ops] | (ops == local.ONE)).all(axis=1)
        hops = creates.max(axis=1) & destroys.max(axis=1)
        origin, target = (destroys | counts).argmax(axis=1), (creates | counts).argmax(axis=1)
        # The creator goes to the left, so that the destroyer meets the doublon without a sign.
        sign = np.where(origin < target, -sign, sign)

        chosen = np.flatnonzero((spins | stays | hops) & (ops[:, 0] != local.ONE))
        kind = np.where(spins, 0, 1 + origin * codes.MAX_SITES + target)
        label = acting.shape[chosen] * (1 + codes.MAX_SITES**2) + kind[chosen]
        chosen = chosen[np.argsort(label, kind="stable")]
        self.ops, self.sign = np.ascontiguousarray(ops[chosen]), sign[chosen]
        self.is_complex, self.orbits = terms.is_complex, terms.count
        # The table of coefficients has the orbits once for their real terms, and once more for the imaginary ones.
        self.orbit = np.where(acting.imaginary, acting.orbit + terms.count, acting.orbit)[chosen].astype(np.int32)
        start, count = np.unique(np.sort(label), return_index=True, return_counts=True)[1:]

        # A set of pure spin terms makes a group for each of its sites as the anchor.
        first = chosen[start]
        used, places = ops[first] != local.ONE, np.arange(codes.MAX_SITES)
        which, anchor = np.nonzero(np.where(spins[first, None], used, places == origin[first, None]))
        term, groups = first[which], np.arange(len(which))
        sites = acting.sites(term[:, None], places * used[which])
        sites[..., :-1] -= sites[groups, anchor][:, None, :-1]
        ends = np.stack([sites[groups, anchor], sites[groups, target[term]]], axis=1) * hops[term, None, None]
        self.ends, hop = np.unique(ends, axis=0, return_inverse=True)
        order = np.argsort(hop.ravel(), kind="stable")
        self.hop, self.sites, self.anchor = hop.ravel()[order], sites[order], sites[groups, anchor][order]
        self.size, self.spin = used[which].sum(axis=1)[order], spins[term][order]
        self.start, self.stop = start[which][order], (start + count)[which][order]

    def action(self, window: Window) -> Action:
        return Action(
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
