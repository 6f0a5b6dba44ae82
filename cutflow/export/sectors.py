"""A Hamiltonian or an observable of the infinite lattice within a sector, with or without its small terms."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.blocks import Block, added, charges, chosen, merged, moved, substituted, without_identities
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.errors import InputError, choice, real
from cutflow.lattice.lattice import Site, shape_of
from cutflow.model.hubbard import Model

log = logging.getLogger("cutflow")

#: The local states that each sector allows, of 0, ↑, ↓, ↑↓.
STATES = {"spin": (1, 2), "t-J": (0, 1, 2), "full": (0, 1, 2, 3)}
#: For each local operator, the first one of its spin multiplet.
MULTIPLET = np.array([0, 1, 1, 1, 4, 5, 6, 7, 8, 8, 10, 10, 12, 12, 14, 14], np.uint8)
#: A cutoff is lowered by this fraction, which keeps symmetry images together whose coefficients differ by rounding.
_CUTOFF_MARGIN = 3e-12


@dataclass(frozen=True)
class SectorOperator:
    """Terms in the local operators of half filling, whatever the reference ensemble was.

    Those of a Hamiltonian belong to one cell, and stand for all their translates. Those of an observable sit
    where they are.
    """

    model: Model
    sector: str
    blocks: list[Block]
    #: What every export states about itself.
    about: dict[str, Any]
    #: Whether coefficients are complex numbers, as all of a complex model are.
    is_complex: bool = False
    #: The sites of an observable as it was written; None for a Hamiltonian.
    written: tuple[Site, ...] | None = None

    @property
    def conserves_sz(self) -> bool:
        return self.model.conserves_sz


def sector_name(name: str) -> str:
    """The sector that a user's spelling stands for."""
    return choice("sector", "t-J" if str(name).lower() == "tj" else name, STATES)


def _projection(sector: str, doping: float) -> np.ndarray:
    """Each operator of the reference ensemble by operators of half filling that act alike within the sector."""
    table = np.eye(local.COUNT)
    table[local.N, local.ONE], table[local.D, local.ONE] = doping, -abs(doping)
    if sector == "t-J":
        table[local.D, local.N] = -1.0  # Both count holes.
        table[:, [local.D, local.PAIR_PLUS, local.PAIR_MINUS, *range(local.B_UP, local.COUNT)]] = 0.0
    elif sector == "spin":
        table[:, local.N :] = 0.0
    return table


def _projected(blocks: Iterable[Block], sector: str, doping: float) -> Iterable[Block]:
    table = _projection(sector, doping)
    return (part for block in blocks for part in without_identities(substituted(block, table)))


def _large(block: Block, cutoff: float) -> np.ndarray:
    """The terms whose multiplet, taken together with its adjoint, has a coefficient of at least `cutoff`."""
    if not block.sites:  # The constant always stays.
        return np.ones(len(block.values), bool)
    patterns = [codes.pack(MULTIPLET[ops]) for ops in (block.ops, local.ADJOINT.image[block.ops])]
    labels = np.minimum(*patterns)
    return np.isin(labels, labels[np.abs(block.values) >= cutoff * (1 - _CUTOFF_MARGIN)])


def _split(blocks: list[Block], cutoff: float) -> tuple[list[Block], np.ndarray]:
    """The terms that a cutoff keeps, and the sizes of those that it drops."""
    if not cutoff:
        return blocks, np.zeros(0)
    masks = [_large(block, cutoff) for block in blocks]
    sizes = (np.abs(block.values[~mask]) for block, mask in zip(blocks, masks, strict=True))
    kept = [chosen(block, mask) for block, mask in zip(blocks, masks, strict=True) if mask.any()]
    return kept, np.concatenate([np.zeros(0), *sizes])


def in_sector(
    blocks: Iterable[Block], sector: str, doping: float, cutoff: float, is_repeated: bool
) -> tuple[list[Block], np.ndarray]:
    """The terms within a sector that a cutoff keeps, and the sizes of those that it drops.

    If the sum `is_repeated` in every cell, as a Hamiltonian is, translates of a support count as one.
    """
    parts = _projected(blocks, sector, doping)
    if is_repeated:
        parts = (part._replace(sites=shape_of(part.sites)) for part in parts)
    return _split(merged(parts), cutoff)


def _cut(blocks: list[Block], cutoff: float, sites: int | None) -> tuple[list[Block], dict[str, Any]]:
    """The terms that a cutoff keeps, and its account. With the `sites` of a cell, the weight is per site."""
    if real("the cutoff", cutoff) < 0:
        raise InputError(f"the cutoff must not be negative, but is {cutoff}")
    if not cutoff:
        return blocks, {"cutoff": 0.0, "dropped_weight": 0.0}
    kept, dropped = _split(blocks, cutoff)
    weight, largest = float(dropped @ dropped) / (sites or 1), float(dropped.max(initial=0.0))
    total = sum(len(block.values) for block in blocks)
    per_cell, per_site = (" per cell", " per site") if sites else ("", "")
    log.info(
        "the cutoff %g drops %s of %s terms%s, the largest %.3g; the dropped weight (sum of squares%s) is %.3g",
        *(cutoff, f"{len(dropped):,}", f"{total:,}", per_cell, largest, per_site, weight),
    )
    account = {"dropped_weight": weight, "dropped_terms": len(dropped), "largest_dropped": largest}
    return kept, {"cutoff": float(cutoff)} | account


def _conventions(model: Model, sector: str) -> dict[str, Any]:
    return {
        **{"lattice": model.lattice.name, "doping": model.doping, "sector": sector},
        **{"hopping_sign": model.hopping_sign, "derived_from": model.convention},
    }


def make_bulk(
    hamiltonian: Hamiltonian, sector: str, cutoff: float, scale: float, origin: dict[str, Any]
) -> SectorOperator:
    """Project on a sector, scale to the output's unit, and drop the multiplets below `cutoff` in that unit."""
    model, sector = hamiltonian.model, sector_name(sector)
    parts = _projected(hamiltonian.blocks(), sector, model.doping)
    blocks = merged(Block(shape_of(part.sites), part.ops, scale * part.values) for part in parts)
    kept, account = _cut(blocks, cutoff, len(model.lattice.sites))
    return SectorOperator(model, sector, kept, origin | _conventions(model, sector) | account, not model.real)


def observable_bulk(
    model: Model,
    blocks: Iterable[Block],
    origin: dict[str, Any],
    *,
    written: Sequence[Site],
    sector: str,
    cutoff: float = 0.0,
) -> SectorOperator:
    """P O P, with P the projector on a sector and O the sum of the blocks, in the operators of `model.doping`.

    `written` are the sites of the operator before it was transformed.
    """
    sector = sector_name(sector)
    whole = [added(moved(block, block.sites)) for block in blocks]
    kept, account = _cut(merged(_projected(whole, sector, model.doping)), cutoff, None)
    if not kept:
        cause = "the cutoff leaves nothing of the observable" if account.get("dropped_terms") else "the observable is 0"
        if charges(whole) - {(0, 0)}:
            if sector == "spin":
                cause += "; one that changes the particle number needs the sector 't-J' or 'full'"
            raise InputError(f"in the sector '{sector}' {cause}")
        log.warning("in the sector '%s' %s", sector, cause)
    is_complex = not model.real or any(np.iscomplexobj(block.values) for block in whole)
    return SectorOperator(
        model, sector, kept, origin | _conventions(model, sector) | account, is_complex, tuple(written)
    )
