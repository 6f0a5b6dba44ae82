"""Finding the symmetry of a file's numbers in spite of their noise, and making it exact."""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from cutflow.inputs.wannier.terms import HOPPINGS, FileTerms, ValuesByShape, flips_spins, largest
from cutflow.lattice.lattice import Shape, SpaceOp, shape_of


class SpinOperation(NamedTuple):
    """Sends part a of t₀ + t·σ to part `axes[a]`, times `signs[a]`, and conjugates it if it reverses time."""

    axes: tuple[int, ...]
    signs: tuple[int, ...]
    reverses_time: bool


class NoisySymmetry(NamedTuple):
    space: SpaceOp
    spin: SpinOperation


class _Number(NamedTuple):
    """One of the `PauliParts` of one value, times a sign, and perhaps conjugated."""

    kind: str
    shape: Shape
    axis: int
    sign: int = 1
    conjugated: bool = False


class Averaged(NamedTuple):
    """The kept terms and all their images, each with the mean over its images."""

    terms: FileTerms
    #: The most that a number changed, and the largest imaginary part that went.
    change: float
    imaginary: float


def _spin_operations(terms: FileTerms) -> list[SpinOperation]:
    """The rotations that permute the axes of spin and can change the terms, without and with time reversal."""
    rotations: list[tuple[tuple[int, ...], tuple[int, ...]]]
    rotations = [((0, 1, 2, 3), (1, 1, 1, 1)), ((0, 1, 2, 3), (1, 1, -1, -1))]
    if flips_spins(terms):
        rotations = [
            ((0, *axes), (1, *signs))
            for axes, signs in product(permutations((1, 2, 3)), product((1, -1), repeat=3))
            if math.prod(signs) * np.linalg.det(np.eye(4)[[0, *axes]]) > 0
        ]
    reversals = [SpinOperation(axes, (1, *(-sign for sign in signs[1:])), True) for axes, signs in rotations]
    return [SpinOperation(axes, signs, False) for axes, signs in rotations] + reversals


def _largest_spin_part(values: ValuesByShape) -> float:
    return max((abs(part) for parts in values.values() for part in parts[1:]), default=0.0)


def _tolerances(kept: FileTerms, noise: float) -> dict[tuple[str, bool], float]:
    """How far two numbers may differ and still be equal, by their kind and by whether they multiply a spin.

    Spin-orbit coupling and a field may be far weaker than the hopping, and must not pass for its noise.
    """
    t, u = largest(kept[HOPPINGS]), largest(kept["u_factors"])
    superexchange = 4 * t**2 / u if u else 0.0
    scales = {
        "repulsion": max(t, largest(kept["repulsion"])),
        "exchange": max(superexchange, 2 * largest(kept["exchange"])),
        "u_factors": 2 * u,
    }
    found = {(kind, False): noise * scales.get(kind, t) for kind in kept}
    return found | {(kind, True): min(noise * t, _largest_spin_part(kept[kind]) / 10) for kind in kept}


class Averaging:
    """Compares the `kept` terms with their images among `everything` in the file."""

    def __init__(self, everything: FileTerms, kept: FileTerms, noise: float) -> None:
        self._everything, self._kept, self._tolerances = everything, kept, _tolerances(kept, noise)
        self._spin_operations, self._moved = _spin_operations(kept), cache(self._move)
        self._numbers = [
            _Number(kind, shape, axis)
            for kind, values in kept.items()
            for shape, parts in values.items()
            for axis in range(len(parts))
        ]

    @staticmethod
    def _move(op: SpaceOp, shape: Shape) -> tuple[Shape, bool]:
        """The image, and whether a bond is turned round, which conjugates its hopping."""
        sites = [op(site) for site in shape]
        return shape_of(sites), sites[0] > sites[-1]

    def _image(self, symmetry: NoisySymmetry, number: _Number) -> _Number:
        (shape, turned), spin = self._moved(symmetry.space, number.shape), symmetry.spin
        conjugated = number.conjugated ^ spin.reverses_time ^ turned
        return _Number(number.kind, shape, spin.axes[number.axis], number.sign * spin.signs[number.axis], conjugated)

    def _value(self, number: _Number) -> complex:
        parts = self._everything[number.kind].get(number.shape)
        value = number.sign * complex(parts[number.axis]) if parts else 0j
        return value.conjugate() if number.conjugated else value

    def _holds(self, symmetry: NoisySymmetry) -> bool:
        for number in self._numbers:
            difference = self._value(self._image(symmetry, number)) - self._value(number)
            if abs(difference) > self._tolerances[number.kind, number.axis > 0]:
                return False
        return True

    def holding(self, candidates: Iterable[SpaceOp]) -> list[NoisySymmetry]:
        """The symmetries that hold to within the noise."""
        trials = (NoisySymmetry(op, spin) for op in sorted(candidates) for spin in self._spin_operations)
        return list(filter(self._holds, trials))

    def _orbits(self, symmetries: list[NoisySymmetry]) -> Iterator[set[_Number]]:
        """The sets of numbers that products of the symmetries make equal. Thus a whole group holds afterwards."""
        seen: set[_Number] = set()
        for number in self._numbers:
            if number not in seen:
                orbit, fresh = {number}, {number}
                while fresh := {self._image(symmetry, each) for each in fresh for symmetry in symmetries} - orbit:
                    orbit |= fresh
                seen |= {each._replace(sign=1, conjugated=False) for each in orbit}
                yield orbit

    def averaged(self, symmetries: list[NoisySymmetry]) -> Averaged:
        means: dict[str, dict[Shape, dict[int, complex]]] = {kind: {} for kind in self._kept}
        change = imaginary = 0.0
        for orbit in self._orbits(symmetries):
            values = [self._value(number) for number in orbit]
            mean = values[0]
            if len(set(values)) > 1:
                mean = complex(math.fsum(x.real for x in values), math.fsum(x.imag for x in values)) / len(values)
            for number, value in zip(orbit, values, strict=True):
                own = number.sign * (mean.conjugate() if number.conjugated else mean)
                means[number.kind].setdefault(number.shape, {})[number.axis] = own + 0.0
                if mean.imag or number.axis:
                    change = max(change, abs(mean - value))
                else:
                    change, imaginary = max(change, abs(mean.real - value.real)), max(imaginary, abs(value.imag))
        terms = {
            kind: {shape: tuple(parts[axis] for axis in sorted(parts)) for shape, parts in sorted(by_shape.items())}
            for kind, by_shape in means.items()
        }
        return Averaged(terms, change, imaginary)
