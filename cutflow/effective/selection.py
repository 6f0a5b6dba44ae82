"""Picking the terms that can act on a single particle, out of millions."""

from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes
from cutflow.algebra.terms import Terms


class Selection(NamedTuple):
    """Some terms, one a row, with their operators padded by identities."""

    ops: np.ndarray
    orbit: np.ndarray
    sign: np.ndarray
    shape: np.ndarray
    #: The sites of all shapes in a row, and where in it each shape begins.
    all_sites: np.ndarray
    shape_start: np.ndarray

    @classmethod
    def of(cls, terms: Terms, counted: np.ndarray) -> "Selection":
        """The terms that conserve D, and hold at most two of the local operators in the mask `counted`.

        No symmetry may lead out of that mask.
        """
        wanted = ~terms.off_diagonal & (counted[terms.orbit_ops].sum(axis=1) <= 2)
        chosen = np.flatnonzero(wanted[terms.orbit])
        return cls(
            codes.unpack(terms.code[chosen].astype(np.int64), codes.MAX_SITES),
            terms.orbit[chosen],
            terms.sign[chosen],
            np.searchsorted(terms.start, chosen, side="right") - 1,
            np.array([site for shape in terms.shapes for site in shape]),
            np.cumsum([0, *map(len, terms.shapes)]),
        )

    def sites(self, term: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The sites at these places of these terms."""
        return self.all_sites[self.shape_start[self.shape[term]] + place]
