"""The basis and the Hamiltonian, as the arrays that the gap's kernels read."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.effective.gap.basis import NORMS
from cutflow.effective.gap.kernels import Action, Keys, Space, fill_keys
from cutflow.model.lattice import Site, translate
from cutflow.model.terms import Terms

_CREATORS, _DESTROYERS = (local.BDAG_UP, local.BDAG_DN), (local.B_UP, local.B_DN)


class Window(NamedTuple):
    """Numbers the sites within `radius` cells of the origin, so that a translation adds a constant."""

    radius: int
    dimension: int
    cell_sites: int

    @property
    def size(self) -> int:
        return (2 * self.radius + 1) ** self.dimension * self.cell_sites

    def number(self, sites: np.ndarray) -> np.ndarray:
        x, y, b = np.moveaxis(np.asarray(sites, np.int64), -1, 0)
        cell = x + self.radius if self.dimension == 1 else (x + self.radius) * (2 * self.radius + 1) + y + self.radius
        return cell * self.cell_sites + b


def _table(keys: np.ndarray) -> Keys:
    size = 1 << (3 * len(keys)).bit_length()
    table = Keys(np.zeros(size, np.int64), np.full(size, -1, np.int32))
    fill_keys(table, keys)
    return table


def element_keys(random: np.ndarray, sites: np.ndarray, ops: np.ndarray) -> np.ndarray:
    return (random[sites, ops] * (ops != local.ONE)).sum(axis=1)


def make_space(elements: np.ndarray, window: Window) -> Space:
    sites, ops = window.number(elements[..., :3]), elements[..., 3].astype(np.uint8)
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


class _Group(NamedTuple):
    #: The doublon's site in its cell, and where it goes; None if it stays.
    move: tuple[int, Site] | None
    spin: bool
    sites: tuple[Site, ...]
    anchor: Site
    ops: np.ndarray
    orbit: np.ndarray
    sign: np.ndarray


def _groups(terms: Terms, hole: bool) -> Iterator[_Group]:
    for shape, ops, orbit, sign in terms.blocks():
        few = (~local.SPIN[ops]).sum(axis=1) <= 2
        ops, flips = codes.transform(ops[few], local.PARTICLE_HOLE if hole else local.IDENTITY)
        orbit, sign = orbit[few], sign[few] * flips
        charges = (~local.SPIN[ops]).sum(axis=1)
        kinds = (_CREATORS, _DESTROYERS, (local.N, local.D))
        creates, destroys, counts = (np.isin(ops, kind) for kind in kinds)
        for i, site in enumerate(shape):
            placed = translate(shape, -site[0], -site[1])
            picks: list[tuple[tuple[int, Site] | None, bool, int, np.ndarray]] = [
                (None, True, 1, charges == 0),
                (None, False, 1, (charges == 1) & counts[:, i]),
            ]
            for j in range(len(shape)):
                # The creator goes to the left, so that the destroyer meets the doublon without a sign.
                hops = destroys[:, i] & creates[:, j]
                picks.append(((site[2], placed[j]), False, 1 if j < i else -1, hops))
            for move, spin, order, mask in picks:
                if mask.any():
                    yield _Group(move, spin, placed, placed[i], ops[mask], orbit[mask], order * sign[mask])


def make_action(terms: Terms, window: Window, *, hole: bool) -> tuple[Action, list[tuple[Site, Site]]]:
    """The action of the terms on one doublon, and the two ends of each hop.

    With `hole` it is that of their particle-hole conjugates, whose doublon is the original's hole.
    """
    groups = sorted(_groups(terms, hole), key=lambda group: group.move or ())
    moves = {move: hop for hop, move in enumerate(dict.fromkeys(group.move for group in groups))}
    ends = [((0, 0, move[0]), move[1]) if move else ((0, 0, 0), (0, 0, 0)) for move in moves]
    hop = np.array([moves[group.move] for group in groups])
    sites = np.array([(group.sites + group.sites[:1] * codes.MAX_SITES)[: codes.MAX_SITES] for group in groups])
    shifts = window.number(np.array([(*end[:2], 0) for _, end in ends])) - window.number(np.zeros(3))
    padded = [np.pad(group.ops, ((0, 0), (0, codes.MAX_SITES - len(group.sites)))) for group in groups]
    action = Action(
        window.number(sites),
        np.array([len(group.sites) for group in groups]),
        window.number(np.array([group.anchor for group in groups])),
        np.array([group.spin for group in groups], np.int64),
        shifts[hop],
        hop,
        np.cumsum([0, *map(len, padded)]),
        np.ascontiguousarray(np.concatenate(padded)),
        np.concatenate([group.orbit for group in groups]),
        np.concatenate([group.sign for group in groups]).astype(float),
        np.zeros((terms.count, 1)),
        *_local_products(),
    )
    return action, ends
