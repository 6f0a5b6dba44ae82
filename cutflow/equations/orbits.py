"""Sorting terms into orbits of the discrete symmetries.

These are translations, Hermitian conjugation and the model's `group`: the combinations of a space operation, spin
flip, turn of the spins, complex conjugation and particle-hole conjugation that keep the starting terms.

Shapes that symmetry relates form a *class*. Only the first shape of a class is filled with strings, and of those
only the lowest code of each orbit is kept.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cutflow.algebra import actions, codes, local
from cutflow.algebra.terms import Images, StringTable, Terms
from cutflow.compiled.jit import kernel
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.lookup import moved
from cutflow.lattice.lattice import Shape, SpaceOp
from cutflow.model.hubbard import Model
from cutflow.model.moves import Move, moves_of, sublattice_bits
from cutflow.truncation.supports import Supports

_MOST_TASKS = 256


class ShapeClass(NamedTuple):
    """Shapes that symmetry relates, sorted, and for each the actions that lead to it from the first."""

    shapes: list[Shape]
    actions: list[list[int]]


def _shape_classes(model: Model, shapes: Iterable[Shape], moves: Sequence[Move], pinned: bool) -> Iterator[ShapeClass]:
    """The classes, small shapes first."""
    kinds_of: dict[SpaceOp, list[tuple[int, bool]]] = defaultdict(list)
    for move in moves:
        kinds_of[move.space].append((move.kind_bits, move.particle_hole))
    staggered = any(move.particle_hole for move in moves)
    seen: set[Shape] = set()
    for first in sorted(shapes, key=lambda shape: (len(shape), shape)):
        if first in seen:
            continue
        gauge = sublattice_bits(model, first) if staggered else 0
        leading_to: dict[Shape, set[int]] = defaultdict(set)
        for op, kinds in kinds_of.items():
            image = tuple(sorted(op(site) for site in first)) if pinned else op.shape(first)
            order = actions.reordering(op.order(first))
            leading_to[image].update(order | kind | (gauge if particle_hole else 0) for kind, particle_hole in kinds)
        seen.update(leading_to)
        images = sorted(leading_to)
        yield ShapeClass(images, [sorted(leading_to[image]) for image in images])


@kernel
def _count_fixing(group: np.ndarray, code: np.ndarray, sites: int, fixing: np.ndarray) -> None:
    """Write to `fixing[i]` how many actions of the group map string `code[i]` to itself.

    The count is 0 if the string has an image of lower code, and negative if an action turns its sign.
    """
    for i in range(len(code)):
        count, allowed = 0, 1
        for index in range(len(group)):
            image, sign = moved(group[index], code[i], sites)
            if image < code[i]:
                count = 0
                break
            if image == code[i]:
                count += 1
                allowed = min(allowed, sign)
        fixing[i] = allowed * count


def _representatives(
    strings: Callable[[Shape], np.ndarray], real: bool, classes: Sequence[ShapeClass]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each class the sorted codes of the orbits that symmetry does not forbid, and their multiplicities."""
    found = []
    for shapes, (group, *_) in classes:
        code = strings(shapes[0])
        if not real:
            code = np.concatenate([code, code | codes.IMAGINARY])
        fixing = np.empty(len(code), np.int32)
        _count_fixing(np.array(group), code, len(shapes[0]), fixing)
        kept = np.flatnonzero(fixing > 0)
        kept = kept[np.argsort(code[kept])]
        found.append((code[kept], len(shapes) * len(group) // fixing[kept]))
    return found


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
    """The orbits of the `strings` on each of the shapes. The moves must form a group that keeps the set of all."""
    classes = list(_shape_classes(model, shapes, moves, pinned))
    step = 1 + len(classes) // _MOST_TASKS
    tasks = [classes[first : first + step] for first in range(0, len(classes), step)]
    found = [each for some in parallel_map(partial(_representatives, strings, real), tasks) for each in some]
    code, multiplicity = map(np.concatenate, zip(*found, strict=True))

    class_sizes = np.array([len(each.shapes) for each in classes])
    first_shapes = np.cumsum(class_sizes) - class_sizes
    orbits_on_shape = np.zeros(class_sizes.sum() + 1, np.int64)
    orbits_on_shape[first_shapes + 1] = [len(some) for some, _ in found]
    stored = StringTable.of_representatives(np.cumsum(orbits_on_shape), code)
    by_shape = [some for each in classes for some in each.actions]
    images = Images(
        np.repeat(first_shapes, class_sizes),
        np.cumsum([0, *map(len, by_shape)]),
        np.array([action for some in by_shape for action in some]),
    )
    return Terms(tuple(shape for each in classes for shape in each.shapes), stored, images, multiplicity, pinned)


@cache
def _cluster_strings(sites: int, conserves_sz: bool) -> np.ndarray:
    """All strings that keep the conserved charges. The flow creates no term that changes D by more than 2."""
    code = codes.ranking(sites, conserves_sz).codes
    return code[np.abs(local.D_CHANGE.astype(np.int8)[codes.unpack(code, sites)].sum(axis=1)) <= 2]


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
