"""Sorting terms into orbits of the discrete symmetries.

These are translations, Hermitian conjugation and the model's `group`: the combinations of a space operation, spin
flip, turn of the spins, complex conjugation and particle-hole conjugation that keep the starting terms.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.lattice.lattice import Shape, SpaceOp
from cutflow.model.hubbard import Model
from cutflow.model.moves import Move, moved_strings, moves_of
from cutflow.truncation.supports import Supports

#: What a move does on a shape that it keeps: the order of the sites, its flags and sign as bits, and its turn.
_Action = tuple[tuple[int, ...], int, int]


def _product(second: _Action, first: _Action) -> _Action:
    """Flip, complex conjugation and particle-hole conjugation each reverse the sense of a turn that they follow."""
    order, flags, turn = second
    reverses = (flags & 0b111).bit_count() % 2
    return tuple(order[i] for i in first[0]), flags ^ first[1], (turn + (-first[2] if reverses else first[2])) % 4


def _generators(shape: Shape, moves: Iterable[Move]) -> list[Move]:
    """A few of the moves that keep a shape, of which the others are products."""
    chosen, orders = [], {}
    reached = {(tuple(range(len(shape))), 0, 0)}
    steps = []
    for move in moves:
        if move.space not in orders:
            orders[move.space] = move.space.order(shape)
        flags = sum(flag << n for n, flag in enumerate((*move[1:5], move.sign < 0)))
        if (orders[move.space], flags, move.spin_turn) not in reached:
            chosen.append(move)
            steps.append((orders[move.space], flags, move.spin_turn))
            front = set(reached)
            while front:
                front = {_product(step, known) for step in steps for known in front} - reached
                reached |= front
    return chosen


def _orbits(
    model: Model, shape: Shape, code: np.ndarray, moves: Iterable[Move]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Codes, orbit numbers and signs of those sorted strings on a shape that its `moves` do not forbid."""
    images = [moved_strings(model, move, shape, code) for move in _generators(shape, moves)]
    steps = [(np.searchsorted(code, image), flip) for image, flip in images]
    root, sign = np.arange(len(code)), np.ones(len(code), np.int8)
    settled = False
    while not settled:
        settled = True
        for image, flip in steps:
            lower = np.flatnonzero(root[image] < root)
            root[lower], sign[lower] = root[image[lower]], sign[image[lower]] * flip[lower]
            settled &= len(lower) == 0
    allowed = np.ones(len(code), bool)
    for image, flip in steps:
        allowed[root[sign[image] * flip != sign]] = False
    kept = allowed[root]
    number = np.cumsum(kept & (root == np.arange(len(code)))) - 1
    return code[kept], number[root[kept]].astype(np.int32), sign[kept]


def sorted_terms(
    model: Model,
    shapes: Iterable[Shape],
    strings: Callable[[Shape], np.ndarray],
    moves: Sequence[Move],
    *,
    real: bool,
    pinned: bool = False,
    parallel_map: ParallelMap = map,
) -> Terms:
    """The orbits of the `strings` on each of the shapes. The moves must keep the set of all of them."""
    by_space: dict[SpaceOp, list[Move]] = {}
    for move in moves:
        by_space.setdefault(move.space, []).append(move)
    classes, seen = [], set()
    for shape in sorted(shapes, key=lambda shape: (len(shape), shape)):
        if shape not in seen:
            images = {op: tuple(sorted(op(site) for site in shape)) if pinned else op.shape(shape) for op in by_space}
            classes.append((shape, images))
            seen |= set(images.values())
    wide = not real or len(classes[-1][0]) * codes.BITS > 32

    def blocks(task: tuple[Shape, dict[SpaceOp, Shape]]) -> list[tuple[Shape, np.ndarray, np.ndarray, np.ndarray]]:
        first, images = task
        code = np.sort(strings(first))
        keeping = [move for op, image in images.items() if image == first for move in by_space[op]]
        code, orbit, sign = _orbits(model, first, code if real else np.append(code, code | codes.IMAGINARY), keeping)
        found = []
        for shape, op in sorted({image: op for op, image in images.items()}.items()):
            moved, flips = (code, 1) if shape == first else moved_strings(model, by_space[op][0], first, code)
            order = np.argsort(moved)
            found.append(
                (shape, moved[order].astype(np.int64 if wide else np.uint32), orbit[order], (sign * flips)[order])
            )
        return found

    parts, count = [], 0
    for found in parallel_map(blocks, classes):
        size = int(found[0][2].max(initial=-1)) + 1
        for _, _, orbit, _ in found:
            orbit += count
        parts += found
        count += size
    listed, *arrays = zip(*parts, strict=True)
    start = np.cumsum([0, *map(len, arrays[0])])
    code, orbit, sign = map(np.concatenate, arrays)
    return Terms(listed, start, code, orbit, sign, pinned)


@cache
def _cluster_strings(sites: int, conserves_sz: bool) -> np.ndarray:
    """All strings that keep the conserved charges. The flow creates no term that changes D by more than 2."""
    code = codes.ranking(sites, conserves_sz).codes
    return code[np.abs(local.D_CHANGE.astype(np.int8)[codes.unpack(code, sites)].sum(axis=1)) <= 2]


def orbits_on(model: Model, shape: Shape, *, particle_hole: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strings, orbit numbers and signs of the real terms on one support that symmetry does not forbid."""
    moves = [m for m in moves_of(model) if m.space.shape(shape) == shape and (particle_hole or not m.particle_hole)]
    code, orbit, sign = _orbits(model, shape, _cluster_strings(len(shape), model.conserves_sz), moves)
    return codes.unpack(code, len(shape)), orbit, sign


def admitted_terms(supports: Supports, parallel_map: ParallelMap = map) -> Terms:
    """Every term that fits the clusters, keeps the conserved charges, and is not odd under a symmetry."""
    model = supports.model
    return sorted_terms(
        model,
        supports.shapes,
        lambda shape: _cluster_strings(len(shape), model.conserves_sz),
        moves_of(model),
        real=model.real,
        parallel_map=parallel_map,
    )
