"""The terms of a Hamiltonian, and which coefficient each of them carries."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.ordering import Factors, by_site
from cutflow.lattice.lattice import Shape, Site, shape_of


@dataclass(frozen=True, eq=False)
class Terms:
    """H = Σ_cells Σ_i weight[i] · h[orbit[i]] · (operator string code[i] on its shape, moved to the cell).

    The terms of `shapes[s]` are those from `start[s]` to `start[s + 1]`, in the order of their codes. An orbit
    is a set of terms that symmetry gives one coefficient h. Its first term has the sign +1 and represents it.
    Every h is real: a string with a complex coefficient comes twice, once with `codes.IMAGINARY` in its code.
    A quarter turn of the spins can put real and imaginary parts into one orbit.
    The terms of an observable are `pinned`: they lie where their shapes say, and are not summed over cells.
    """

    shapes: tuple[Shape, ...]
    start: np.ndarray
    code: np.ndarray
    orbit: np.ndarray
    sign: np.ndarray
    pinned: bool = False

    @cached_property
    def multiplicity(self) -> np.ndarray:
        """The terms a cell in each orbit."""
        return np.bincount(self.orbit)

    @property
    def count(self) -> int:
        """The number of orbits."""
        return len(self.multiplicity)

    @cached_property
    def representative(self) -> np.ndarray:
        """The first term of each orbit. Orbits are numbered in the order of these."""
        return np.searchsorted(np.maximum.accumulate(self.orbit), np.arange(self.count))

    @cached_property
    def orbit_shape(self) -> np.ndarray:
        """The shape of each orbit's representative."""
        return np.searchsorted(self.start, self.representative, side="right") - 1

    @cached_property
    def classes(self) -> np.ndarray:
        """For each shape, the first shape of its symmetry class; −1 if it has no terms."""
        first = np.minimum(self.start[:-1], len(self.orbit) - 1)
        return np.where(np.diff(self.start) > 0, self.orbit_shape[self.orbit[first]], -1)

    @cached_property
    def orbit_code(self) -> np.ndarray:
        """The representatives' codes."""
        return self.code[self.representative].astype(np.int64)

    @cached_property
    def imaginary(self) -> np.ndarray:
        """Which orbits have a representative that is multiplied by i."""
        return self.orbit_code >= codes.IMAGINARY

    @cached_property
    def is_complex(self) -> bool:
        """Whether any term is multiplied by i."""
        return int(self.code.max(initial=0)) >= codes.IMAGINARY

    def weight(self, which: slice | np.ndarray) -> np.ndarray:
        """What multiplies the coefficient of its orbit in each of these terms: ±1, or ±i in an imaginary part."""
        if self.is_complex:
            return self.sign[which] * np.where(self.code[which] >= codes.IMAGINARY, 1j, 1)
        return self.sign[which]

    @cached_property
    def phase(self) -> np.ndarray:
        """1 or i for each orbit's representative. The array is real if no term is imaginary."""
        return np.where(self.imaginary, 1j, 1) if self.is_complex else np.ones(self.count)

    @cached_property
    def orbit_ops(self) -> np.ndarray:
        """The representatives' operators, one string a row, padded with identities."""
        return codes.unpack(self.orbit_code, codes.MAX_SITES)

    @cached_property
    def off_diagonal(self) -> np.ndarray:
        """Which orbits change the number of empty and doubly occupied sites."""
        return local.D_CHANGE[self.orbit_ops].sum(axis=1) != 0

    @cached_property
    def shape_index(self) -> dict[Shape, int]:
        return {shape: index for index, shape in enumerate(self.shapes)}

    def span(self, shape: int) -> slice:
        return slice(int(self.start[shape]), int(self.start[shape + 1]))

    def blocks(self) -> Iterator[tuple[Shape, np.ndarray, np.ndarray, np.ndarray]]:
        """For each shape that has terms: its sites, their operators (one term a row), orbits and signs.

        A term's coefficient is sign × (phase × h)[orbit]. If there are imaginary terms, a sign can also be ±i.
        """
        for index, shape in enumerate(self.shapes):
            span = self.span(index)
            if span.stop > span.start:
                sign = self.weight(span) / self.phase[self.orbit[span]] if self.is_complex else self.sign[span]
                yield shape, codes.unpack(self.code[span], len(shape)), self.orbit[span], sign

    def factors(self, orbit: int) -> Factors:
        """The representative of an orbit."""
        return tuple(zip(self.shapes[self.orbit_shape[orbit]], self.orbit_ops[orbit].tolist(), strict=False))

    def term(self, index: int) -> Factors:
        shape = self.shapes[int(np.searchsorted(self.start, index, side="right")) - 1]
        return tuple(zip(shape, codes.unpack(self.code[index : index + 1], len(shape))[0].tolist(), strict=True))

    def find(self, factors: Iterable[tuple[Site, int]], imaginary: bool = False) -> tuple[int, int]:
        """Orbit and sign of a product on distinct sites, in the order written; sign 0 if it is not a term."""
        ordered, sign = by_site(factors)
        sites = tuple(site for site, _ in ordered)
        index = self.shape_index.get(sites if self.pinned else shape_of(sites))
        code = sum(op << (codes.BITS * i) for i, (_, op) in enumerate(ordered)) + codes.IMAGINARY * imaginary
        if index is not None and code <= np.iinfo(self.code.dtype).max:
            span = self.span(index)
            term = span.start + int(np.searchsorted(self.code[span], self.code.dtype.type(code)))
            if term < span.stop and self.code[term] == code:
                return int(self.orbit[term]), sign * int(self.sign[term])
        return 0, 0

    def value(self, coefficients: np.ndarray, factors: Iterable[tuple[Site, int]]) -> Any:
        """The coefficient of a product on distinct sites: a float, or complex if any orbit is imaginary."""
        factors = tuple(factors)
        found = [self.find(factors, imaginary) for imaginary in (False, True)]
        real, imaginary = (sign * float(coefficients[orbit]) if sign else 0.0 for orbit, sign in found)
        return complex(real, imaginary) if np.iscomplexobj(self.phase) else real

    def orbit_value(self, coefficients: np.ndarray, orbit: int) -> Any:
        """The `value` of an orbit's representative."""
        if np.iscomplexobj(self.phase):
            return self.value(coefficients, self.factors(orbit))
        return float(coefficients[orbit])

    def largest(self, coefficients: np.ndarray, count: int | None) -> np.ndarray:
        """The orbits of the `count` largest non-zero terms. A real and an imaginary part count as one term."""
        lowest = self.orbit_code & (codes.IMAGINARY - 1)
        if self.is_complex:  # The two parts of a string may lie in orbits with different representatives.
            shape = np.repeat(np.arange(len(self.shapes)), np.diff(self.start))
            on_first = shape == self.orbit_shape[self.orbit]
            np.minimum.at(lowest, self.orbit[on_first], self.code[on_first] & (codes.IMAGINARY - 1))
        strings = self.orbit_shape << (codes.BITS * codes.MAX_SITES) | lowest
        _, first, which = np.unique(strings, return_index=True, return_inverse=True)
        sizes = np.zeros(self.count)
        sizes[first] = np.bincount(which, coefficients**2)
        order = np.argsort(-sizes, kind="stable")
        return order[sizes[order] != 0][:count]

    def weighted(self, coefficients: np.ndarray) -> Iterator[tuple[Shape, np.ndarray, np.ndarray]]:
        """For each shape: its sites, and the operators and coefficients of its non-zero terms, each string once."""
        for index, shape in enumerate(self.shapes):
            span = self.span(index)
            values = self.weight(span) * coefficients[self.orbit[span]]
            code, values = self.code[span][values != 0], values[values != 0]
            if len(code) and int(code[-1]) >= codes.IMAGINARY:
                code, which = np.unique(code & (codes.IMAGINARY - 1), return_inverse=True)
                values = np.bincount(which, values.real) + 1j * np.bincount(which, values.imag)
            if len(code):
                yield shape, codes.unpack(code, len(shape)), values

    def subset(self, orbits: np.ndarray) -> "Terms":
        """The terms of the orbits in a mask, renumbered."""
        kept = orbits[self.orbit]
        start = np.cumsum([0, *(np.count_nonzero(kept[self.span(s)]) for s in range(len(self.shapes)))])
        number = (np.cumsum(orbits) - 1).astype(np.int32)
        return Terms(self.shapes, start, self.code[kept], number[self.orbit[kept]], self.sign[kept], self.pinned)
