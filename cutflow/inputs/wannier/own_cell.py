"""A whole model from a Wannier file, in the file's own cell."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cutflow.errors import InputError, choice, listed, real, whole
from cutflow.inputs.wannier.averaging import Averaged, Averaging
from cutflow.inputs.wannier.content import read_content
from cutflow.inputs.wannier.cutting import DEFAULT_CUTOFF, dropped_note, kept_hoppings, kept_repulsion
from cutflow.inputs.wannier.embedding import Embedding, periodic_part
from cutflow.inputs.wannier.functions import Terms
from cutflow.lattice.file_lattice import FileLattice
from cutflow.lattice.lattice import TOLERANCE, Shape, shape_of
from cutflow.lattice.sites import generated
from cutflow.lattice.space_group import near_symmetries
from cutflow.model.bond_table import bond_classes
from cutflow.model.entries import MAX_SHELLS, size
from cutflow.model.hubbard import SIGNS, Model
from cutflow.model.recipe import Source

log = logging.getLogger("cutflow")

#: Numbers that differ by this fraction of the largest hopping may be equal but for the noise of the Wannier fit.
DEFAULT_NOISE = 5e-3


class WannierModel(NamedTuple):
    """A file's model, and its U if a `_ur.dat` gives one."""

    model: Model
    u: float | None


def _moved(values: dict[Shape, Any], move: Callable[[Shape], tuple | None]) -> dict[Shape, Any]:
    """Hoppings or repulsions on other names of their bonds. Those that `move` gives none are left out."""
    found = {}
    for bond, value in values.items():
        if ends := move(bond):
            turned = ends[0] > ends[1] and isinstance(value, tuple)
            found[shape_of(ends)] = tuple(each.conjugate() for each in value) if turned else value
    return found


def _symmetric(embedding: Embedding, everything: Terms, kept: Terms, noise: float) -> tuple[FileLattice, Averaged]:
    """The lattice, and the kept terms on it with the noise averaged out."""
    least = min(map(size, kept.hoppings.values()))
    # These weights vary smoothly with the noise, even where the cut falls among equivalent bonds.
    sizes = {bond: size(hopping) for bond, hopping in _moved(everything.hoppings, embedding.cell.periodic).items()}
    rough = embedding.lattice({bond: value - least / 2 for bond, value in sizes.items() if value > least / 2})

    def on_lattice(terms: Terms) -> Terms:
        hoppings, repulsion = (_moved(each, rough.bond_of) for each in (terms.hoppings, terms.repulsion))
        return Terms(hoppings, terms.energies, repulsion)

    averaging, true = Averaging(on_lattice(everything), on_lattice(kept), noise), rough.geometry
    lengths = 2 * TOLERANCE if embedding.measured else 0.15
    symmetries = averaging.holding(near_symmetries(true.frame, true.dimension, np.array(true.sites), lengths, 0.04))
    group = generated([each.space for each in symmetries], 48 * len(true.sites))
    if group is None:
        raise InputError("the hoppings are too weak against wannier_noise to tell their symmetry; lower it")
    averaged = averaging.averaged(symmetries)
    sizes = {embedding.cell.periodic_bond(bond): size(hopping) for bond, hopping in averaged.terms.hoppings.items()}
    weights = embedding.natural({bond: value for bond, value in sizes.items() if value})
    return embedding.lattice(weights, tuple(sorted(group, reverse=True))), averaged


def _changes(everything: Terms, lattice: FileLattice, averaged: Averaged) -> Iterator[str]:
    """Sentences on what was dropped and averaged."""

    def dropped(what: str, found: dict[Shape, Any], taken: dict[Shape, Any]) -> list[str]:
        kept = {bond for bond in found if (ends := lattice.bond_of(bond)) and shape_of(ends) in taken}
        return dropped_note(what, found, kept)

    yield from dropped("hoppings", everything.hoppings, averaged.terms.hoppings)
    yield from dropped("repulsions", everything.repulsion, averaged.terms.repulsion)
    if averaged.change:
        yield f"averaged over {len(lattice.symmetries)} symmetries, which moved numbers by up to {averaged.change:.2g}"
    if averaged.imaginary:
        yield f"dropped imaginary parts of up to {averaged.imaginary:.2g} as noise"


def _arguments(lattice: FileLattice, terms: Terms, sign: int) -> dict[str, Any]:
    """The terms as `Model` takes them. The mean energy only shifts the chemical potential, and is taken off."""

    def ends(bond: Shape) -> list[tuple[int, ...]]:
        return [lattice.write_site(site) for site in bond]

    level = terms.energies[0] if len(set(terms.energies)) == 1 else float(np.mean(terms.energies))
    return {
        "bonds": [[*ends(bond), sign * up, sign * down] for bond, (up, down) in terms.hoppings.items()],
        "repulsion": [[*ends(bond), value] for bond, value in terms.repulsion.items()],
        "energies": [energy - level for energy in terms.energies],
    }


def _fraction(what: str, value: object, default: float, most: float) -> float:
    fraction = default if value is None else real(what, value)
    if not 0 <= fraction <= most:
        raise InputError(f"{what} is a fraction of the largest hopping, from 0 to {most:g}, not {fraction:g}")
    return fraction


def _orders(model: Model, given: Iterable[int]) -> list[int]:
    """An order for each bond, from one for each class of bonds that has a hopping."""
    classes, orders = [each for each in bond_classes(model) if each.up or each.down], listed("hopping_orders", given)
    if len(orders) != len(classes):
        names = ", ".join(str(each.second) for each in classes)
        raise InputError(f"hopping_orders takes one order for each class of bonds: {names}")
    order_of = {bond: order for each, order in zip(classes, orders, strict=True) for bond in each.bonds}
    return [order_of[bond] for bond in model.hoppings]


def read_model(
    path: str | os.PathLike,
    *,
    cutoff: float | None = None,
    shells: int | None = None,
    noise: float | None = None,
    sites: bool | None = None,
    spins: bool | None = None,
    cell: Sequence[Sequence[float]] | None = None,
    centres: Sequence[Sequence[float]] | None = None,
    hopping_sign: str = "plus",
    hopping_orders: Iterable[int] | None = None,
    **further: Any,
) -> WannierModel:
    """The model of a `_hr.dat` or `_tb.dat` file and of the files beside it. What is averaged and dropped is logged.

    Args:
        cutoff: keep the hoppings of at least this fraction of the largest; by default 0.01.
        shells: keep this many neighbour shells, or without a cell this many of the largest sizes.
        noise: numbers that differ by this fraction of the largest hopping may be equal; by default 0.005.
        sites: True says that each Wannier function is a site of its own.
        spins: True says that the functions are the two spins of each site.
        cell: the file's lattice vectors, in place of those that the files give.
        centres: the functions' Cartesian centres, likewise.
        hopping_sign: the convention of the results. The file is always read as "plus".
        hopping_orders: an order for each class of bonds, in place of those by size.
        further: `doping`, `repulsion`, `energies` and the like for `Model`, in place of the files' own.
    """
    path, notes = Path(path).expanduser(), list[str]()
    sign = SIGNS[choice("hopping_sign", hopping_sign, SIGNS)]
    shells = None if shells is None else whole("wannier_shells", shells, 1, MAX_SHELLS)
    cutoff = _fraction("the Wannier cutoff", cutoff, 0.0 if shells else DEFAULT_CUTOFF, 1)
    noise = _fraction("wannier_noise", noise, DEFAULT_NOISE, 0.1)
    everything, crystal, u = read_content(path, cell, centres, bool(sites), bool(spins), noise, notes)
    if "repulsion" in further:
        everything = everything._replace(repulsion={})
    hoppings = kept_hoppings(path, everything.hoppings, crystal, cutoff, shells)
    kept = Terms(hoppings, everything.energies, kept_repulsion(everything.repulsion, hoppings, cutoff))
    embedding = Embedding(path.name, periodic_part(len(kept.energies), hoppings), crystal.cell, crystal.centres)
    lattice, averaged = _symmetric(embedding, everything, kept, noise)
    notes += _changes(everything, lattice, averaged)
    if cell is not None:
        free, _ = _symmetric(Embedding(path.name, embedding.cell, None, None), everything, kept, noise)
        if len({op.axes for op in free.symmetries}) > len({op.axes for op in lattice.symmetries}):
            notes.append("the hoppings are more symmetric than the lattice given; check that it is the file's cell")
    for note in notes:
        log.warning("%s: %s", path.name, note)
    read = f"read with {', '.join(crystal.files)}" if crystal.files else "read alone"
    read += "" if embedding.measured else "; it has no cell, so momenta are in its lattice coordinates"
    log.info("%s: %s", path.name, read)
    arguments = _arguments(lattice, averaged.terms, sign) | further
    arguments |= {"hopping_sign": hopping_sign, "source": Source(path.name, (read, *notes))}
    if hopping_orders is not None:
        arguments["hopping_orders"] = _orders(Model(lattice, **arguments), hopping_orders)
    return WannierModel(Model(lattice, **arguments), u)
