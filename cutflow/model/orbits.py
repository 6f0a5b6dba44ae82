"""Sorting all admitted terms into orbits of the discrete symmetries.

These are translations, the model's space group, Hermitian conjugation, spin flip and, where the model has it,
particle-hole conjugation with the sublattice sign.
"""

from collections.abc import Iterator

import numpy as np

from cutflow.algebra import codes, local
from cutflow.model.hubbard import Model
from cutflow.model.lattice import Shape, SpaceOp
from cutflow.model.terms import Terms
from cutflow.model.truncation import Supports


def shape_classes(supports: Supports) -> list[dict[Shape, SpaceOp]]:
    """The supports in sets of images, each with an operation that takes the first of its set to it."""
    classes, seen = [], set()
    for shape in supports.shapes:
        if shape not in seen:
            images = {op.shape(shape): op for op in supports.model.symmetries}
            classes.append(dict(sorted(images.items())))
            seen |= set(images)
    return classes


def _images(
    model: Model, shape: Shape, ops: np.ndarray, particle_hole: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The strings under each generator of the symmetries that keep this support."""
    yield codes.transform(ops, local.ADJOINT, reverse=True)
    yield codes.transform(ops, local.SPIN_FLIP)
    if particle_hole:
        yield codes.transform(ops, local.PARTICLE_HOLE, gauge=[model.sublattice_sign(site) for site in shape])
    for order in {op.order(shape) for op in model.symmetries if op.shape(shape) == shape}:
        if order != tuple(sorted(order)):
            yield codes.transform(ops, order=order)


def orbits_on(model: Model, shape: Shape, *, particle_hole: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strings, orbit numbers and signs of the terms on one support that symmetry does not forbid."""
    ranking = codes.ranking(len(shape))
    ops = codes.unpack(ranking.codes, len(shape))
    moves = [(ranking.rank(codes.pack(images)), signs) for images, signs in _images(model, shape, ops, particle_hole)]
    root, sign = np.arange(len(ops)), np.ones(len(ops), np.int8)
    settled = False
    while not settled:
        settled = True
        for image, flip in moves:
            lower = np.flatnonzero(root[image] < root)
            root[lower], sign[lower] = root[image[lower]], sign[image[lower]] * flip[lower]
            settled &= len(lower) == 0
    # The flow creates no term that changes D by more than 2.
    allowed = np.abs(local.D_CHANGE.astype(np.int8)[ops].sum(axis=1)) <= 2
    for image, flip in moves:
        allowed[root[sign[image] * flip != sign]] = False
    kept = allowed[root]
    number = np.cumsum(kept & (root == np.arange(len(ops)))) - 1
    return np.asfortranarray(ops[kept]), number[root[kept]], sign[kept]


def admitted_terms(supports: Supports) -> Terms:
    """Every term that fits the supports, conserves charge and S^z, and is not odd under a symmetry."""
    shapes, code, orbit, sign = [], [], [], []
    count = 0
    for images in shape_classes(supports):
        first = next(iter(images))
        ops, numbers, signs = orbits_on(supports.model, first, particle_hole=supports.model.particle_hole)
        for shape, op in images.items():
            moved, flips = codes.transform(ops, order=None if shape == first else op.order(first))
            packed = codes.pack(moved).astype(np.uint32)
            order = np.argsort(packed)
            shapes.append(shape)
            code.append(packed[order])
            orbit.append((numbers[order] + count).astype(np.int32))
            sign.append((signs * flips)[order])
        count += int(numbers.max(initial=-1)) + 1
    start = np.cumsum([0, *map(len, code)])
    return Terms(tuple(shapes), start, np.concatenate(code), np.concatenate(orbit), np.concatenate(sign))
