"""Sites, sets of sites, and the operations of a space group on them: integers only."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

#: The cell's two or three coordinates, then the site's number in the cell. Terms order their sites as these sort.
Site = tuple[int, ...]
#: Sorted sites, the first of them in cell 0: a set of sites up to translation.
Shape = tuple[Site, ...]
Member = TypeVar("Member", bound=Hashable)


def translate(sites: Iterable[Site], shift: Sequence[int]) -> tuple[Site, ...]:
    """The sites moved by `shift`, which has an entry for each coordinate of the cell."""
    if len(shift) == 2:  # Spelled out, since this is the inner loop of all that places shapes.
        dx, dy = shift
        return tuple([(x + dx, y + dy, b) for x, y, b in sites])
    dx, dy, dz = shift
    return tuple([(x + dx, y + dy, z + dz, b) for x, y, z, b in sites])


def offset(start: Site, end: Site) -> tuple[int, ...]:
    """The shift from the cell of `start` to that of `end`."""
    if len(start) == 3:
        return (end[0] - start[0], end[1] - start[1])
    return (end[0] - start[0], end[1] - start[1], end[2] - start[2])


def seen_from(centre: Site, sites: Iterable[Site]) -> tuple[Site, ...]:
    """The sites moved so that `centre` lies in cell 0."""
    return translate(sites, offset(centre, (0, 0, 0, 0)))


def shape_of(sites: Iterable[Site]) -> Shape:
    """The sites sorted, and moved so that the first lies in cell 0."""
    ordered = sorted(sites)
    return seen_from(ordered[0], ordered) if ordered else ()


class SpaceOp(NamedTuple):
    """A symmetry up to translation: where the vectors of the frame, and the sites of cell 0, go.

    Site 0 stays in cell 0, and an axis that is not periodic stays as it is, so each operation has one spelling.
    """

    axes: tuple[tuple[int, ...], ...]
    images: tuple[Site, ...]

    def __call__(self, site: Site) -> Site:
        if len(site) == 3:
            x, y, b = site
            (xx, xy), (yx, yy) = self.axes
            dx, dy, image = self.images[b]
            return (x * xx + y * yx + dx, x * xy + y * yy + dy, image)
        x, y, z, b = site
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = self.axes
        dx, dy, dz, image = self.images[b]
        return (x * xx + y * yx + z * zx + dx, x * xy + y * yy + z * zy + dy, x * xz + y * yz + z * zz + dz, image)

    def shape(self, sites: Iterable[Site]) -> Shape:
        return shape_of([self(site) for site in sites])

    def order(self, sites: Iterable[Site]) -> tuple[int, ...]:
        """Where each site's image stands among the sorted images."""
        images = [self(site) for site in sites]
        return tuple(map(sorted(images).index, images))

    def after(self, first: "SpaceOp") -> "SpaceOp":
        """The operation that does `first` and then this one."""
        axes = tuple(offset(self.images[0], self((*axis, 0))) for axis in first.axes)
        images = [self(site) for site in first.images]
        return SpaceOp(axes, seen_from(images[0], images))


def closure(
    elements: Iterable[Member], multiply: Callable[[Member, Member], Member], most: float = math.inf
) -> set[Member] | None:
    """All products of the elements, which form a group; None if there are more than `most`.

    >>> sorted(closure([4, 6], lambda a, b: (a + b) % 10))
    [0, 2, 4, 6, 8]
    """
    group: set[Member] = set()
    generators: list[Member] = []
    for element in elements:
        if element not in group:
            generators.append(element)
            fresh = group | {element}
            while fresh:
                group |= fresh
                if len(group) > most:
                    return None
                fresh = {multiply(generator, known) for known in fresh for generator in generators} - group
    return group


def generated(operations: Iterable[SpaceOp], most: int) -> set[SpaceOp] | None:
    """The `closure` of operations of a space group."""
    return closure(operations, SpaceOp.after, most)


def is_group(operations: Sequence[SpaceOp]) -> bool:
    """Whether every product of the operations is one of them."""
    return bool(operations) and generated(operations, len(operations)) == set(operations)
