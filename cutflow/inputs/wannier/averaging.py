"""Finding the symmetry of a file's numbers in spite of their noise, and making it exact."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

from cutflow.inputs.wannier.functions import Terms
from cutflow.lattice.lattice import Shape, SpaceOp, shape_of
from cutflow.model.entries import size
from cutflow.model.symmetry import Symmetry

#: A bond, a spin, and whether the hopping's conjugate is meant.
_Slot = tuple[Shape, int, bool]


class Averaged(NamedTuple):
    """The kept terms and all their images, each with the mean over its images."""

    terms: Terms
    operations: list[SpaceOp]
    #: The most that a hopping, an energy or a repulsion changed, and the largest imaginary part that went.
    change: float
    imaginary: float


def _image(symmetry: Symmetry, slot: _Slot) -> _Slot:
    (first, second), spin, conjugate = slot
    start, end = symmetry.space(first), symmetry.space(second)
    return shape_of((start, end)), spin ^ symmetry.flip, conjugate ^ symmetry.conjugate ^ (start > end)


def _means(
    seeds: Iterable[Any], images: Callable[[Any], Iterable[Hashable]], value: Callable[[Any], complex]
) -> dict[Any, complex]:
    """The mean value on the orbit of each seed. Orbits are closed under products, so a whole group holds after."""
    found: dict[Any, complex] = {}
    for seed in seeds:
        if seed not in found:
            orbit, fresh = set(), {seed}
            while fresh:
                orbit |= fresh
                fresh = {image for each in fresh for image in images(each)} - orbit
            values = [complex(value(each)) for each in orbit]
            mean = complex(math.fsum(x.real for x in values), math.fsum(x.imag for x in values)) / len(values)
            found |= dict.fromkeys(orbit, values[0] if len(set(values)) == 1 else mean)
    return found


class Averaging:
    """Compares the `kept` terms with their images among `all` of the file's, to within `noise` of the largest."""

    def __init__(self, everything: Terms, kept: Terms, noise: float) -> None:
        self.all, self.kept = everything, kept
        largest = max(map(size, kept.hoppings.values()))
        self.allowed = noise * largest
        self.allowed_repulsion = noise * max([largest, *map(abs, kept.repulsion.values())])
        self.slots = [(bond, spin, False) for bond in kept.hoppings for spin in (0, 1)]

    def _hopping(self, slot: _Slot) -> complex:
        bond, spin, conjugate = slot
        value = self.all.hoppings.get(bond, (0j, 0j))[spin]
        return value.conjugate() if conjugate else value

    def _repulsion(self, bond: Shape) -> float:
        return self.all.repulsion.get(bond, 0.0)

    def _holding(self, op: SpaceOp) -> Iterator[Symmetry]:
        energies = self.all.energies
        if any(abs(energies[image[-1]] - energies[b]) > self.allowed for b, image in enumerate(op.images)):
            return
        if any(
            abs(self._repulsion(op.shape(bond)) - v) > self.allowed_repulsion for bond, v in self.kept.repulsion.items()
        ):
            return
        for flip, conjugate in product((False, True), repeat=2):
            symmetry = Symmetry(op, flip, conjugate, False)
            if all(
                abs(self._hopping(_image(symmetry, slot)) - self._hopping(slot)) <= self.allowed for slot in self.slots
            ):
                yield symmetry

    def holding(self, candidates: Iterable[SpaceOp]) -> list[Symmetry]:
        """The symmetries that hold to within the noise."""
        return [symmetry for op in sorted(candidates) for symmetry in self._holding(op)]

    def averaged(self, symmetries: list[Symmetry]) -> Averaged:
        operations = sorted({symmetry.space for symmetry in symmetries})
        both = [*self.slots, *((bond, spin, True) for bond, spin, _ in self.slots)]
        hoppings = _means(both, lambda slot: (_image(each, slot) for each in symmetries), self._hopping)
        repulsion = _means(self.kept.repulsion, lambda bond: (op.shape(bond) for op in operations), self._repulsion)
        sites = range(len(self.all.energies))
        energies = _means(sites, lambda b: (op.images[b][-1] for op in operations), self.all.energies.__getitem__)
        changes = [
            abs((mean - self._hopping(slot)).real if not mean.imag else mean - self._hopping(slot))
            for slot, mean in hoppings.items()
        ]
        changes += [abs(mean - self._repulsion(bond)) for bond, mean in repulsion.items()]
        changes += [abs(mean - self.all.energies[b]) for b, mean in energies.items()]
        terms = Terms(
            {bond: (hoppings[bond, 0, False], hoppings[bond, 1, False]) for bond, _, _ in sorted(hoppings)},
            [energies[b].real for b in sites],
            {bond: mean.real for bond, mean in sorted(repulsion.items())},
        )
        imaginary = max((abs(self._hopping(slot).imag) for slot, mean in hoppings.items() if not mean.imag), default=0)
        return Averaged(terms, operations, max(changes), imaginary)
