"""The terms of a Hamiltonian, and which coefficient each of them carries."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import actions, codes, local
from cutflow.algebra.indices import ranges
from cutflow.algebra.ordering import Factors, by_site
from cutflow.lattice.lattice import Shape, Site, shape_of

#: Images are made this many at a time, so that the arrays stay in the processor's cache.
_IMAGES_AT_ONCE = 1 << 15
_WITHOUT_I = codes.IMAGINARY - 1


class StringTable(NamedTuple):
    """Operator strings, shape by shape: those from `start[s]` to `start[s + 1]` lie on shape s, by rising code.

    String i has the coefficient `sign[i]` × that of `orbit[i]`.
    """

    start: np.ndarray
    code: np.ndarray
    orbit: np.ndarray
    sign: np.ndarray

    @classmethod
    def of_representatives(cls, start: np.ndarray, code: np.ndarray) -> "StringTable":
        """Strings of which each is an orbit of its own."""
        return cls(start, code, np.arange(len(code), dtype=np.int32), np.ones(len(code), np.int8))


class Images(NamedTuple):
    """Shape s holds the images of the stored strings of shape `source[s]` under `action[start[s]:start[s + 1]]`."""

    source: np.ndarray
    start: np.ndarray
    action: np.ndarray


@dataclass(frozen=True, eq=False)
class Terms:
    """H = Σ_cells Σ_i sign[i] · h[orbit[i]] · (operator string code[i] on its shape, moved to the cell).

    An *orbit* is a set of terms that symmetry gives one coefficient h. Its first term has the sign +1 and represents
    it, and `multiplicity` counts its terms per cell. Only the representatives need be `stored`; all other terms are
    their `images`, and are made when they are asked for.

    Every h is real: a string with a complex coefficient comes twice, once with `codes.IMAGINARY` in its code.
    A quarter turn of the spins can put real and imaginary parts into one orbit.
    The terms of an observable are `pinned`: they lie where their shapes say, and are not summed over cells.
    """

    shapes: tuple[Shape, ...]
    stored: StringTable
    images: Images
    multiplicity: np.ndarray
    pinned: bool = False

    @classmethod
    def from_list(cls, shapes: tuple[Shape, ...], strings: StringTable, *, pinned: bool = False) -> "Terms":
        """The terms of a list that holds every one of them."""
        numbers = np.arange(len(shapes) + 1)
        themselves = Images(numbers[:-1], numbers, np.full(len(shapes), actions.IDENTITY))
        strings = strings._replace(code=strings.code.astype(np.int64, copy=False))
        return cls(shapes, strings, themselves, np.bincount(strings.orbit), pinned)

    # The orbits.

    @property
    def count(self) -> int:
        """The number of orbits."""
        return len(self.multiplicity)

    @property
    def total(self) -> int:
        """The number of terms per cell."""
        return int(self.multiplicity.sum())

    @cached_property
    def _representative(self) -> np.ndarray | slice:
        """Where the representatives are stored. Orbits are numbered in the order of these."""
        if len(self.stored.code) == self.count:
            return slice(None)
        return np.searchsorted(np.maximum.accumulate(self.stored.orbit), np.arange(self.count))

    @cached_property
    def orbit_shape(self) -> np.ndarray:
        """The shape of each orbit's representative."""
        return np.repeat(np.arange(len(self.shapes)), np.diff(self.stored.start))[self._representative]

    @cached_property
    def orbit_code(self) -> np.ndarray:
        """The representatives' codes."""
        return self.stored.code[self._representative]

    @cached_property
    def orbit_ops(self) -> np.ndarray:
        """The representatives' operators, one string per row, padded with identities."""
        return codes.unpack(self.orbit_code, codes.MAX_SITES)

    @cached_property
    def off_diagonal(self) -> np.ndarray:
        """Which orbits change the number of empty and doubly occupied sites."""
        return local.D_CHANGE.astype(np.int8)[self.orbit_ops].sum(axis=1, dtype=np.int8) != 0

    @cached_property
    def imaginary(self) -> np.ndarray:
        """Which orbits have a representative that is multiplied by i."""
        return self.orbit_code >= codes.IMAGINARY

    @cached_property
    def is_complex(self) -> bool:
        """Whether terms may be multiplied by i."""
        quarter_turns = self.images.action >> actions.KIND_SHIFT & actions.TURN
        return bool(self.stored.code.max(initial=0) >= codes.IMAGINARY or quarter_turns.any())

    @cached_property
    def phase(self) -> np.ndarray:
        """1 or i for each orbit's representative. The array is real unless the terms are complex."""
        return np.where(self.imaginary, 1j, 1) if self.is_complex else np.ones(self.count)

    def factors(self, orbit: int) -> Factors:
        """The representative of an orbit."""
        return tuple(zip(self.shapes[self.orbit_shape[orbit]], self.orbit_ops[orbit].tolist(), strict=False))

    def subset(self, orbits: np.ndarray) -> "Terms":
        """The terms of the orbits in a mask, renumbered."""
        start, code, orbit, sign = self.stored
        kept = np.flatnonzero(orbits[orbit])
        number = np.cumsum(orbits, dtype=np.int32) - 1
        stored = StringTable(np.searchsorted(kept, start), code[kept], number[orbit[kept]], sign[kept])
        return replace(self, stored=stored, multiplicity=self.multiplicity[orbits])

    def largest(self, coefficients: np.ndarray, count: int | None) -> np.ndarray:
        """The orbits of the `count` largest non-zero terms. A real and an imaginary part count as one term."""
        sizes = coefficients**2
        if self.is_complex:
            # The two parts of a string lie in one orbit or in two. Those two have the same lowest string.
            lowest, parts = self.orbit_code & _WITHOUT_I, np.zeros(self.count)
            for _, (_, code, orbit, _) in self._made(np.unique(self.orbit_shape)):
                np.minimum.at(lowest, orbit, code & _WITHOUT_I)
                np.add.at(parts, orbit[code & _WITHOUT_I == lowest[orbit]], 1.0)
            keys = self.orbit_shape * codes.IMAGINARY + lowest
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            sizes = np.zeros(self.count)
            sizes[first] = np.bincount(which, parts * coefficients**2)
        order = np.argsort(-sizes, kind="stable")
        return order[sizes[order] != 0][:count]

    def string_count(self, orbit: int) -> int:
        """The strings per cell in an orbit. That is its `multiplicity`, unless it holds both parts of each."""
        if self.is_complex:
            other, sign = self.find(self.factors(orbit), imaginary=not self.imaginary[orbit])
            if sign and other == orbit:
                return int(self.multiplicity[orbit]) // 2
        return int(self.multiplicity[orbit])

    # The shapes.

    @cached_property
    def shape_index(self) -> dict[Shape, int]:
        return {shape: index for index, shape in enumerate(self.shapes)}

    @cached_property
    def classes(self) -> np.ndarray:
        """For each shape, the first shape of its symmetry class; −1 if it has no terms."""
        start, source = self.stored.start, self.images.source
        filled = np.flatnonzero(start[source + 1] > start[source])
        found = np.full(len(self.shapes), -1)
        found[filled] = self.orbit_shape[self.stored.orbit[start[source[filled]]]]
        return found

    # Single terms.

    def find(self, factors: Iterable[tuple[Site, int]], imaginary: bool = False) -> tuple[int, int]:
        """Orbit and sign of a product on distinct sites, in the order written; sign 0 if it is not a term."""
        ordered, sign = by_site(factors)
        sites = tuple(site for site, _ in ordered)
        shape = self.shape_index.get(sites if self.pinned else shape_of(sites))
        if shape is None or any(op == local.ONE for _, op in ordered):
            return 0, 0
        code = sum(int(op) << (codes.BITS * i) for i, (_, op) in enumerate(ordered))
        if imaginary:
            code |= codes.IMAGINARY
        images, stored = self.images, self.stored
        lowest, action, _ = actions.lowest_preimage(images.action, images.start[shape], images.start[shape + 1], code)
        first, last = stored.start[images.source[shape] : images.source[shape] + 2]
        at = first + np.searchsorted(stored.code[first:last], lowest)
        if at == last or stored.code[at] != lowest:
            return 0, 0
        _, sign_of_image = actions.moved(action, lowest, len(sites))
        return int(stored.orbit[at]), int(sign * sign_of_image * stored.sign[at])

    def value(self, coefficients: np.ndarray, factors: Iterable[tuple[Site, int]]) -> Any:
        """The coefficient of a product on distinct sites: a float, or complex if the terms are."""
        factors = tuple(factors)

        def part(imaginary: bool) -> float:
            orbit, sign = self.find(factors, imaginary)
            return sign * float(coefficients[orbit]) if sign else 0.0

        return complex(part(False), part(True)) if self.is_complex else part(False)

    def orbit_value(self, coefficients: np.ndarray, orbit: int) -> Any:
        """The `value` of an orbit's representative."""
        if self.is_complex:
            return self.value(coefficients, self.factors(orbit))
        return float(coefficients[orbit])

    # All terms, a few shapes at a time.

    def _images_on(self, shapes: np.ndarray) -> StringTable:
        """All strings on some shapes."""
        images, stored = self.images, self.stored
        action, which = ranges(images.start[shapes], images.start[shapes + 1])
        source = images.source[shapes[which]]
        string, pair = ranges(stored.start[source], stored.start[source + 1])
        sites = max(len(self.shapes[shape]) for shape in shapes.tolist())
        code, sign = actions.moved(images.action[action][pair], stored.code[string], sites)
        # A symmetric string is its own image several times.
        keys, first = np.unique(which[pair] * (2 * codes.IMAGINARY) + code, return_index=True)
        start = np.searchsorted(keys, np.arange(len(shapes) + 1) * (2 * codes.IMAGINARY))
        sign = (sign[first] * stored.sign[string[first]]).astype(np.int8)
        return StringTable(start, code[first], stored.orbit[string[first]], sign)

    def _made(self, shapes: np.ndarray) -> Iterator[tuple[np.ndarray, StringTable]]:
        """The shapes in runs, each with all its strings."""
        if self.is_listed and len(shapes) == len(self.shapes):
            yield shapes, self.stored
            return
        sizes = np.diff(self.images.start)[shapes] * np.diff(self.stored.start)[self.images.source[shapes]]
        cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _IMAGES_AT_ONCE)) + 1
        for run in np.split(shapes, cuts):
            yield run, self._images_on(run)

    def by_shape(self) -> Iterator[tuple[Shape, np.ndarray, np.ndarray, np.ndarray]]:
        """For each shape that has terms: its sites, and their codes, orbits and signs."""
        for shapes, (start, code, orbit, sign) in self._made(np.arange(len(self.shapes))):
            for index in np.flatnonzero(np.diff(start)).tolist():
                span = slice(start[index], start[index + 1])
                yield self.shapes[shapes[index]], code[span], orbit[span], sign[span]

    def blocks(self) -> Iterator[tuple[Shape, np.ndarray, np.ndarray, np.ndarray]]:
        """For each shape that has terms: its sites, their operators (one term per row), orbits and signs.

        A term's coefficient is sign × (phase × h)[orbit]. If the terms are complex, a sign can also be ±i.
        """
        for shape, code, orbit, sign in self.by_shape():
            relative = _with_i(sign, code) / self.phase[orbit] if self.is_complex else sign
            yield shape, codes.unpack(code, len(shape)), orbit, relative

    def weighted(self, coefficients: np.ndarray) -> Iterator[tuple[Shape, np.ndarray, np.ndarray]]:
        """For each shape: its sites, and the operators and coefficients of its non-zero terms, each string once."""
        nonzero = coefficients[coefficients != 0]
        for shape, code, orbit, sign in self.subset(coefficients != 0).by_shape():
            values, distinct = sign * nonzero[orbit], code
            if self.is_complex:
                values = _with_i(values, code)
                distinct, which = np.unique(code & _WITHOUT_I, return_inverse=True)
                values = np.bincount(which, values.real) + 1j * np.bincount(which, values.imag)
            yield shape, codes.unpack(distinct, len(shape)), values

    # All terms at once. At high orders these take gigabytes, so take a `subset` first.

    @cached_property
    def is_listed(self) -> bool:
        """Whether every term is stored."""
        return len(self.stored.code) == self.total

    @cached_property
    def listed(self) -> StringTable:
        """Every term."""
        runs = [strings for _, strings in self._made(np.arange(len(self.shapes)))]
        if len(runs) == 1:
            return runs[0]
        starts, *arrays = zip(*runs, strict=True)
        return StringTable(np.cumsum(np.concatenate([[0], *map(np.diff, starts)])), *map(np.concatenate, arrays))

    @property
    def orbit(self) -> np.ndarray:
        """The orbit of each `listed` term."""
        return self.listed.orbit

    def term(self, index: int) -> Factors:
        """One of the `listed` terms."""
        start, code, _, _ = self.listed
        shape = self.shapes[int(np.searchsorted(start, index, side="right")) - 1]
        return tuple(zip(shape, codes.unpack(code[index : index + 1], len(shape))[0].tolist(), strict=True))

    def term_value(self, coefficients: np.ndarray, index: int) -> Any:
        """The `value` of one of the `listed` terms. A real one needs no search."""
        if self.is_complex:
            return self.value(coefficients, self.term(index))
        return int(self.listed.sign[index]) * float(coefficients[self.listed.orbit[index]])


def _with_i(values: np.ndarray, code: np.ndarray) -> np.ndarray:
    return values * np.where(code >= codes.IMAGINARY, 1j, 1)
