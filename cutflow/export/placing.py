"""Laying the terms of a cell out on a finite lattice."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real

import numpy as np

from cutflow.algebra import codes
from cutflow.effective.hamiltonian import Block
from cutflow.errors import InputError, listed, whole
from cutflow.export.blocks import merged
from cutflow.export.sectors import Bulk
from cutflow.model.lattice import Lattice, Site

log = logging.getLogger("cutflow")

MAX_SITES = 100_000
MAX_TERMS = 50_000_000


@dataclass(frozen=True)
class Operator:
    """constant + Σ blocks on the sites 0 … sites − 1, within a sector. A block's sites rise."""

    sites: int
    sector: str
    constant: float
    blocks: list[Block]

    @classmethod
    def of(cls, sites: int, sector: str, blocks: list[Block], constant: float = 0.0) -> "Operator":
        """From merged blocks, among which the one without sites is a constant."""
        constant += sum(float(block.values.sum()) for block in blocks if not block.sites)
        return cls(sites, sector, constant, [block for block in blocks if block.sites])

    def terms(self) -> Iterator[tuple[float, tuple[int, ...], list[int]]]:
        """Coefficient, sites and operators of each term."""
        for sites, ops, values in self.blocks:
            for value, row in zip(values.tolist(), ops.tolist(), strict=True):
                yield value, sites, row


@dataclass(frozen=True)
class Box:
    """Cells along the two lattice vectors. Site b of cell (x, y) has the number b + B(x + size[0] y)."""

    lattice: Lattice
    size: tuple[int, int]
    periodic: tuple[bool, bool]

    @classmethod
    def of(cls, lattice: Lattice, size: int | Sequence[int] | str, periodic: bool | Sequence[bool]) -> "Box":
        if isinstance(size, str):
            words = size.lower().replace("×", "x").split("x")
            given: list[object] = [int(word) if word.strip().isdecimal() else word for word in words]
        else:
            given = [size] if isinstance(size, Real) else listed("size", size)
        lengths = [whole("a length in the size", length, 1, MAX_SITES) for length in given]
        if len(lengths) != lattice.dimension:
            example = "4x4" if lattice.dimension == 2 else "10"
            raise InputError(
                f"the size of the {lattice.name} lattice is its number of cells, like {example}, not {size}"
            )
        ends = [periodic] * lattice.dimension if isinstance(periodic, bool) else listed("periodic", periodic)
        if len(ends) != lattice.dimension or not all(isinstance(end, bool | np.bool_) for end in ends):
            raise InputError(f"give one boundary condition, or one for each of the {lattice.dimension} directions")
        if math.prod(lengths) * len(lattice.sites) > MAX_SITES:
            raise InputError(f"the size {size} has more than {MAX_SITES:,} sites, which is the limit")
        return cls(lattice, (lengths[0], (*lengths, 1)[1]), (bool(ends[0]), bool((*ends, True)[1])))

    @property
    def cells(self) -> list[tuple[int, int]]:
        return [(x, y) for y, x in product(range(self.size[1]), range(self.size[0]))]

    @property
    def sites(self) -> list[Site]:
        return [(x, y, b) for x, y in self.cells for b in range(len(self.lattice.sites))]

    def copies(self, sites: Sequence[Site]) -> np.ndarray:
        """The site numbers of each translate that does not cross an open edge."""
        shape = np.array(sites, np.int64).reshape(-1, 3)
        # Starting from the lowest corner, no copy that fits is missed.
        cells = np.array(self.cells)[:, None] + shape[:, :2] - shape[:, :2].min(axis=0, initial=0)
        inside = ((cells < self.size) | self.periodic).all(axis=(1, 2))
        return shape[:, 2] + len(self.lattice.sites) * (cells[inside] % self.size @ (1, self.size[0]))


def _placed(box: Box, block: Block) -> Iterator[Block]:
    for numbers in box.copies(block.sites):
        if len(set(numbers)) < len(numbers):
            needed = np.ptp(np.array(block.sites)[:, : box.lattice.dimension], axis=0).max() + 1
            raise InputError(
                f"on this lattice a term on the sites {[list(box.lattice.write_site(s)) for s in block.sites]} wraps "
                f"onto itself; take at least {needed} cells in each periodic direction, open edges, or a smaller scheme"
            )
        ops, signs = codes.transform(block.ops, order=np.argsort(np.argsort(numbers)).tolist())
        yield Block(tuple(sorted(numbers.tolist())), ops, signs * block.values)


def place(bulk: Bulk, box: Box) -> Operator:
    """The sum of all translates. Terms that meet on the same sites add up."""
    if (count := len(box.cells) * sum(len(block.values) for block in bulk.blocks)) > MAX_TERMS:
        raise InputError(f"this export would have {count:,} terms; the limit is {MAX_TERMS:,}, so set a cutoff")
    if not all(box.periodic):
        log.warning("the couplings are those of the bulk: terms that cross an open edge are left out, none is adjusted")
    # The widest terms go first, so that a refusal names the size that is really needed.
    widest = sorted(bulk.blocks, key=lambda block: -np.ptp(np.array([(0, 0, 0), *block.sites])[:, :2], axis=0).max())
    return Operator.of(len(box.sites), bulk.sector, merged(part for block in widest for part in _placed(box, block)))
