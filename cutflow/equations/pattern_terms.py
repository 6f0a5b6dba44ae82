"""Filling patterns with their strings."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cutflow.algebra import multiplets
from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.orbits import sorted_terms
from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model
from cutflow.model.moves import Move
from cutflow.truncation.by_order import pattern_rows


def pattern_terms(
    model: Model,
    layers: Sequence[np.ndarray],
    moves: Sequence[Move],
    *,
    real: bool,
    charges: Sequence[int] = (0,),
    pinned: bool = False,
    parallel_map: ParallelMap = map,
) -> Terms:
    """The constant and the strings of the patterns, with one of the given `codes.conserved_charge`."""
    rows = pattern_rows.distinct(np.concatenate([pattern_rows.from_lists([[]], layers[0].shape[1]), *layers]))
    supports = pattern_rows.supports(rows)
    _, first, which = np.unique(pattern_rows.digests(supports), return_index=True, return_inverse=True)
    shapes = pattern_rows.to_shapes(supports[first], model.lattice.coordinates)
    kinds_by_support = pattern_rows.kinds(rows[np.argsort(which)]).astype(np.uint8)
    patterns = dict(zip(shapes, np.split(kinds_by_support, np.cumsum(np.bincount(which))[:-1]), strict=True))
    strings_of_pattern = lru_cache(maxsize=20_000)(multiplets.strings)

    def strings(shape: Shape) -> np.ndarray:
        lists = patterns[shape][:, : len(shape)].tolist()
        found = [strings_of_pattern(tuple(kinds), charge, model.conserves_sz) for kinds in lists for charge in charges]
        return np.concatenate(found)

    return sorted_terms(model, shapes, strings, moves, real=real, pinned=pinned, parallel_map=parallel_map)
