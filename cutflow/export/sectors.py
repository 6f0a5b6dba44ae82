"""The Hamiltonian of the infinite lattice within a sector, with or without its small terms."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutflow.algebra import codes, local
from cutflow.effective.hamiltonian import Block, Hamiltonian
from cutflow.errors import InputError, choice, real
from cutflow.export.blocks import merged, substituted, without_identities
from cutflow.model.hubbard import Model
from cutflow.model.lattice import shape_of

log = logging.getLogger("cutflow")

#: The local states that each sector allows, of 0, ↑, ↓, ↑↓.
STATES = {"spin": (1, 2), "t-J": (0, 1, 2), "full": (0, 1, 2, 3)}
#: For each local operator, the first one of its spin multiplet.
_MULTIPLET = np.array([0, 1, 1, 1, 4, 5, 6, 7, 8, 8, 10, 10, 12, 12, 14, 14], np.uint8)


@dataclass(frozen=True)
class Bulk:
    """The terms of one cell, in the local operators of half filling whatever the reference ensemble was."""

    model: Model
    sector: str
    blocks: list[Block]
    #: What every export states about itself.
    about: dict[str, Any]


def sector_name(name: str) -> str:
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


def _large(block: Block, cutoff: float) -> np.ndarray:
    """The terms whose multiplet, taken together with its adjoint, has a coefficient of at least `cutoff`."""
    patterns = [codes.pack(_MULTIPLET[ops]) for ops in (block.ops, local.ADJOINT.image[block.ops])]
    labels = np.minimum(*patterns)
    return np.isin(labels, labels[np.abs(block.values) >= cutoff]) | (not block.sites)


def make_bulk(hamiltonian: Hamiltonian, sector: str, cutoff: float, scale: float, origin: dict[str, Any]) -> Bulk:
    """Project on a sector, scale to the output's unit, and drop the multiplets below `cutoff` in that unit."""
    model, sector = hamiltonian.model, sector_name(sector)
    if real("the cutoff", cutoff) < 0:
        raise InputError(f"the cutoff must not be negative, but is {cutoff}")
    table = _projection(sector, model.doping)
    blocks = merged(
        Block(shape_of(part.sites), part.ops, scale * part.values)
        for block in hamiltonian.blocks()
        for part in without_identities(substituted(block, table))
    )
    masks = [_large(block, cutoff) for block in blocks]
    dropped = np.concatenate([np.zeros(0), *(b.values[~mask] for b, mask in zip(blocks, masks, strict=True))])
    weight = float(dropped @ dropped) / len(model.lattice.sites)
    if cutoff:
        log.info(
            "the cutoff %g drops %d of %d terms a cell; the dropped weight (sum of squares a site) is %.3g",
            *(cutoff, len(dropped), sum(map(len, masks)), weight),
        )
    about = origin | {
        **{"lattice": model.lattice.name, "doping": model.doping, "sector": sector},
        **{"hopping_sign": model.hopping_sign, "derived_from": model.convention},
        **{"cutoff": float(cutoff), "dropped_weight": weight},
    }
    kept = [Block(b.sites, b.ops[mask], b.values[mask]) for b, mask in zip(blocks, masks, strict=True) if mask.any()]
    return Bulk(model, sector, kept, about)
