"""Laying terms out on a finite lattice."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra.blocks import Block, charges, merged, moved
from cutflow.algebra.notation import write_sites
from cutflow.errors import InputError
from cutflow.export.sectors import SectorOperator
from cutflow.lattice.box import OPEN, PERIODIC, Box, in_space
from cutflow.lattice.lattice import Site

MAX_TERMS = 50_000_000
#: A momentum may miss one of the lattice's own by this much, in units of π, as one typed to two decimals does.
_MOMENTUM_TOLERANCE = 0.011


@dataclass(frozen=True)
class Operator:
    """constant + Σ blocks on the sites 0 … sites − 1, within a sector. A block's sites rise.

    The constant's type, float or complex, is that of the operator. On an infinite lattice the first site of a
    block is among those sites, the others may lie beyond, and the whole repeats.
    """

    sites: int
    sector: str
    constant: Any
    blocks: list[Block]
    #: Whether the model conserves S^z, so that states can have one. An observable may still change it.
    conserves_sz: bool = True

    @classmethod
    def of(
        cls, sites: int, sector: str, blocks: list[Block], constant: Any = 0.0, conserves_sz: bool = True
    ) -> "Operator":
        """From merged blocks, among which the one without sites is a constant."""
        constant += sum(block.values.sum().item() for block in blocks if not block.sites)
        return cls(sites, sector, constant, [block for block in blocks if block.sites], conserves_sz)

    @property
    def is_complex(self) -> bool:
        return isinstance(self.constant, complex)

    @property
    def dtype(self) -> type:
        return np.complex128 if self.is_complex else np.float64

    @cached_property
    def charges(self) -> set[tuple[int, int]]:
        """The changes of (N↑, N↓) that its terms make."""
        found = charges({id(block.ops): block for block in self.blocks}.values())
        return found | {(0, 0)} if self.constant or not found else found

    def terms(self) -> Iterator[tuple[Any, tuple[int, ...], list[int]]]:
        """Coefficient, sites and operators of each term."""
        for sites, ops, values in self.blocks:
            for value, row in zip(values.astype(self.dtype).tolist(), ops.tolist(), strict=True):
                yield value, sites, row


class Copies(NamedTuple):
    """The translations by which terms are repeated, and the factor of each."""

    shifts: np.ndarray
    factors: np.ndarray


class Repeated(NamedTuple):
    """Terms on sites of the box's lattice, and their copies."""

    block: Block
    copies: Copies


class BoxLayout(NamedTuple):
    """An operator on a box, before its sites are numbered."""

    #: The operator on the model's own lattice, for its sector, its model and its `about`.
    bulk: SectorOperator
    box: Box
    terms: list[Repeated]
    #: What `about` says in addition.
    about: dict[str, Any]
    #: Whether a term that wraps onto itself is left out, since a flow on the ring stands in for it. Else it is refused.
    may_wrap: bool = False

    @classmethod
    def cut_from(cls, bulk: SectorOperator, box: Box, copies: Copies) -> "BoxLayout":
        """The terms of the infinite lattice, as they are."""
        return cls(bulk, box, [Repeated(block, copies) for block in bulk.blocks], {})


def in_place() -> Copies:
    return Copies(np.zeros((1, 3), np.int64), np.ones(1))


def everywhere(box: Box) -> Copies:
    return Copies(box.cells, np.ones(box.count))


def _at_cell(written: Sequence[Site], box: Box, at: Any) -> Copies:
    """The one copy of an observable that is moved by `at` cells."""
    shifts = np.zeros((1, 3), np.int64) if at is None else box.shift("the observable's shift", at)[None]
    if not box.numbers(written, shifts)[1].all():
        raise InputError("the observable has a site beyond an open edge; move it, or take a larger lattice")
    return Copies(shifts, np.ones(1))


def plane_wave(turns: np.ndarray) -> np.ndarray:
    """exp(−2πi turns), real if it can be. The values ±1 and ±i are exact, so that what should cancel does."""
    phases = np.exp(-2j * np.pi * (turns % 1))
    real, imaginary = (np.where(np.abs(part) < 1e-12, 0.0, part) for part in (phases.real, phases.imag))
    return real + 1j * imaginary if imaginary.any() else real


def about_momentum(momentum: Sequence[float]) -> dict[str, Any]:
    return {"momentum": list(momentum), "summed": "over translations R with exp(-i pi momentum.R), not normalised"}


def _with_momentum(written: Sequence[Site], box: Box, momentum: Sequence[float]) -> tuple[Copies, list[float]]:
    """The copies Σ_R exp(−i q·R) O_R, and q: the box's own momentum that `momentum` stands for, in units of π.

    R runs over the translations that keep the observable's written sites within the open edges.
    """
    dimension, frame = len(box.vectors), box.lattice.frame
    spans = np.array(box.vectors) @ frame[:dimension]
    if np.abs(np.linalg.pinv(spans) @ spans @ momentum - momentum).max() > _MOMENTUM_TOLERANCE:
        raise InputError(
            "the momentum has a component across the lattice, along which nothing is translated; write the phases "
            "of a cell's sites into the observable, as in 'sz(0,0) - sz(0,1)' on a ladder"
        )
    turns = spans @ np.array(momentum) / 2
    fitted = np.where(np.array(box.ends) == OPEN, turns, np.rint(turns))
    nearest = np.array(momentum) + np.linalg.pinv(spans) @ (fitted - turns) * 2
    if np.abs(nearest - momentum).max() > _MOMENTUM_TOLERANCE:
        given, own = (",".join(f"{x:.6g}" for x in np.round(q, 9) + 0.0) for q in (momentum, nearest))
        raise InputError(f"the momentum {given} (in units of π) does not fit this periodic lattice; {own} does")
    shifts = box.cells - (in_space([written[0][:-1]]) if written else 0)
    shifts = shifts[box.numbers(written, shifts)[1]]
    if not len(shifts):
        raise InputError("the observable fits nowhere within the open edges; take a larger lattice")
    factors = plane_wave((shifts @ box.dual)[:, :dimension] @ fitted / box.count)
    return Copies(shifts, factors), (np.round(nearest, 12) + 0.0).tolist()


def observable_copies(
    written: Sequence[Site], box: Box, at: Any, momentum: Sequence[float] | None
) -> tuple[Copies, dict[str, Any]]:
    """Where an observable that was written on these sites goes, and the entry of `about` that says so."""
    if momentum is None:
        copies = _at_cell(written, box, at)
        return copies, {"at": copies.shifts[0, : len(box.vectors)].tolist()}
    if at is not None:
        raise InputError("an observable sits at one place or is summed with a momentum, not both")
    copies, fitted = _with_momentum(written, box, momentum)
    return copies, about_momentum(fitted)


def _refuse_wrapped(box: Box, wrapped: list[Block]) -> InputError:
    def width(block: Block) -> int:
        cells = np.array(block.sites)[:, : len(box.vectors)]
        return int(np.ptp(cells[:, box.directions(PERIODIC)] if box.lengths else cells, axis=0).max()) + 1

    widest, largest = max(wrapped, key=width), max(float(np.abs(block.values).max()) for block in wrapped)
    digit = 10.0 ** (math.floor(math.log10(largest)) - 1)
    cutoff = (math.floor(largest / digit * 1.000001) + 1) * digit
    larger = f"at least {width(widest)} cells in each periodic direction" if box.lengths else "a larger cluster"
    return InputError(
        f"on this lattice a term on the sites {write_sites(box.lattice, widest.sites)} wraps onto "
        f"itself; take {larger}, open edges, or a lower order or smaller scheme; or the cutoff "
        f"{cutoff:.2g}, which drops all such terms and any that are smaller. Or take --winding (winding=True in "
        "Python), for the Hubbard model on this very ring"
    )


def _translates(box: Box, block: Block, numbers: np.ndarray, factors: np.ndarray) -> Iterator[Block]:
    """The block on each row of site numbers. Copies whose sites come in one order share their arrays."""
    if box.infinite and block.sites:
        numbers = numbers - numbers.min(axis=1, keepdims=True) // box.site_count * box.site_count
    ordered: dict[tuple[int, ...], Block] = {}
    ranks = np.argsort(np.argsort(numbers, axis=1), axis=1).tolist()
    for sites, order, factor in zip(np.sort(numbers, axis=1).tolist(), map(tuple, ranks), factors, strict=True):
        if order not in ordered:
            ordered[order] = moved(block, order)
        _, ops, values = ordered[order]
        yield Block(tuple(sites), ops, values if factor == 1 else factor * values)


def _wraps(box: Box, block: Block, copies: Copies) -> bool:
    """Whether two sites of a term are one site of the box, in a copy that lies within the open edges."""
    if len(np.unique(box.numbers(block.sites, copies.shifts[:1])[0])) == len(block.sites):
        return False
    numbers, inside = box.numbers(block.sites, copies.shifts)
    return bool(inside.any()) and len(set(numbers[inside][0])) < len(block.sites)


def admit(layout: BoxLayout) -> None:
    """Refuse a layout that has too many terms, or terms that wrap onto themselves and may not."""
    if (count := sum(len(copies.shifts) * len(block.values) for block, copies in layout.terms)) > MAX_TERMS:
        raise InputError(f"this export would have {count:,} terms; the limit is {MAX_TERMS:,}, so set a cutoff")
    if layout.may_wrap or PERIODIC not in layout.box.ends:
        return
    if wrapped := [block for block, copies in layout.terms if _wraps(layout.box, block, copies)]:
        raise _refuse_wrapped(layout.box, wrapped)


def place(layout: BoxLayout) -> Operator:
    """The sum of the copies, without the terms that cross an open edge. Terms that meet on the same sites add up."""
    admit(layout)
    bulk, box = layout.bulk, layout.box
    parts: list[Block] = []
    for block, copies in layout.terms:
        numbers, inside = box.numbers(block.sites, copies.shifts)
        if inside.any() and len(set(numbers[inside][0])) == len(block.sites):
            parts += _translates(box, block, numbers[inside], copies.factors[inside])
    numbers_given = (array for block, copies in layout.terms for array in (block.values, copies.factors))
    is_complex = bulk.is_complex or any(map(np.iscomplexobj, numbers_given))
    return Operator.of(box.site_count, bulk.sector, merged(parts), 0j if is_complex else 0.0, bulk.conserves_sz)
