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
    #: Which terms are multiplied by i.
    imaginary: np.ndarray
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
        start, code, orbit, sign = terms.subset(wanted).listed
        return cls(
            codes.unpack(code, codes.MAX_SITES),
            np.flatnonzero(wanted)[orbit],
            sign,
            code >= codes.IMAGINARY,
            np.repeat(np.arange(len(terms.shapes)), np.diff(start)),
            np.array([site for shape in terms.shapes for site in shape]),
            np.cumsum([0, *map(len, terms.shapes)]),
        )

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficient of each term, from those of the orbits."""
        return self.sign * np.where(self.imaginary, 1j, 1) * coefficients[self.orbit]

    def sites(self, term: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The sites at these places of these terms."""
        return self.all_sites[self.shape_start[self.shape[term]] + place]
