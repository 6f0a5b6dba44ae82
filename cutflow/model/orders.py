"""The order in t/U that a weak hopping or repulsion counts as."""

import math
from collections.abc import Mapping

from cutflow.lattice.lattice import Shape

#: A term that is this many times weaker than the strongest counts as one order higher.
ORDER_RATIO = 3
MAX_TERM_ORDER = 20


def order_by_size(size: float, largest: float) -> int:
    """1 + floor(log(largest / size) / log(ORDER_RATIO)), with 0.3334 as good as a third."""
    steps = (math.log(largest) - math.log(size)) / math.log(ORDER_RATIO)
    return min(1 + math.floor(steps + 1e-3), MAX_TERM_ORDER)


def orders_of(sizes: Mapping[Shape, float], largest: float, given: Mapping[Shape, int]) -> dict[Shape, int]:
    """The order of each bond: as given, or else by its size."""
    return {bond: given.get(bond) or order_by_size(size, largest) for bond, size in sizes.items()}
