"""A whole model from a Wannier file, in the file's own cell."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cutflow.errors import InputError, choice, listed, real, whole
from cutflow.inputs.wannier.content import read_content
from cutflow.inputs.wannier.cutting import DEFAULT_CUTOFF, dropped_note, kept_terms
from cutflow.inputs.wannier.embedding import Embedding, periodic_part
from cutflow.inputs.wannier.spinors import SPIN_ORDERS
from cutflow.inputs.wannier.symmetrising import symmetrised
from cutflow.inputs.wannier.terms import HOPPINGS, FileTerms, as_hopping, largest
from cutflow.lattice.file_lattice import FileLattice
from cutflow.lattice.lattice import Shape, shape_of
from cutflow.model.bond_table import bond_classes
from cutflow.model.entries import MAX_SHELLS
from cutflow.model.hopping import as_matrix, flips_spin
from cutflow.model.hubbard import SIGNS, Model
from cutflow.model.recipe import Source

log = logging.getLogger("cutflow")

#: Numbers that differ by this fraction of the largest hopping may be equal but for the noise of the Wannier fit.
DEFAULT_NOISE = 5e-3


class WannierModel(NamedTuple):
    """A file's model, and its U if a file beside it gives one. That is the mean over the sites."""

    model: Model
    u: float | None


def _dropped(everything: FileTerms, lattice: FileLattice, terms: FileTerms) -> Iterator[str]:
    """Sentences on the bonds of `everything` that are not among the `terms` on the lattice."""
    for kind, what in ((HOPPINGS, "hoppings"), ("repulsion", "repulsions"), ("exchange", "direct exchanges")):
        on_lattice = {bond: ends for bond in everything[kind] if (ends := lattice.bond_of(bond))}
        kept = {bond for bond, ends in on_lattice.items() if shape_of(ends) in terms[kind]}
        yield from dropped_note(what, everything[kind], kept)


def _site_values(terms: FileTerms, kind: str) -> list[float]:
    return [parts[0].real for parts in terms[kind].values()]


def _mean(values: list[float]) -> float:
    return values[0] if len(set(values)) == 1 else float(np.mean(values))


def _hartree_shift(terms: FileTerms, noise: float) -> Iterator[str]:
    """A sentence if the mean field of U and V differs between the sites, so that double counting matters."""
    shifts = np.array(_site_values(terms, "u_factors") or [0.0] * len(terms["energies"])) / 2
    for bond, (repulsion,) in terms["repulsion"].items():
        np.add.at(shifts, [site[-1] for site in bond], repulsion.real)
    if np.ptp(shifts) > max(noise, 1e-9) * largest(terms[HOPPINGS]):
        yield (
            f"the mean field of U and V differs by {np.ptp(shifts):.3g} between the sites. Site energies from "
            "density-functional theory already hold it, so that it counts twice; give corrected energies in a config"
        )


def _arguments(lattice: FileLattice, terms: FileTerms, sign: int) -> dict[str, Any]:
    """The terms as `Model` takes them. The mean energy only shifts the chemical potential, and is taken off."""

    def ends(bond: Shape) -> list[tuple[int, ...]]:
        return [lattice.write_site(site) for site in bond]

    found: dict[str, Any] = {"bonds": []}
    for bond, parts in terms[HOPPINGS].items():
        hopping = as_hopping(parts, sign)
        found["bonds"].append([*ends(bond), as_matrix(hopping)] if flips_spin(hopping) else [*ends(bond), *hopping])
    for kind in ("repulsion", "exchange"):
        found[kind] = [[*ends(bond), value.real] for bond, (value,) in terms[kind].items()]
    energies = _site_values(terms, "energies")
    found["energies"] = [energy - _mean(energies) for energy in energies]
    if len(set(repulsions := _site_values(terms, "u_factors"))) > 1:
        found["u_factors"] = [u / _mean(repulsions) for u in repulsions]
    if largest(terms.get("field", {})):
        found["field"] = [[part.real for part in parts[1:]] for parts in terms["field"].values()]
    return found


def _fraction(what: str, value: object, default: float, most: float) -> float:
    fraction = default if value is None else real(what, value)
    if not 0 <= fraction <= most:
        raise InputError(f"{what} is a fraction of the largest hopping, from 0 to {most:g}, not {fraction:g}")
    return fraction


def _orders(model: Model, given: Iterable[int]) -> list[int]:
    """An order for each bond, from one for each class of bonds that has a hopping."""
    classes, orders = [each for each in bond_classes(model) if any(each.hopping)], listed("hopping_orders", given)
    if len(orders) != len(classes):
        names = ", ".join(str(each.second) for each in classes)
        raise InputError(f"hopping_orders takes one order for each class of bonds: {names}")
    order_of = {bond: order for each, order in zip(classes, orders, strict=True) for bond in each.bonds}
    return [order_of[bond] for bond in model.orders]


def read_model(
    path: str | os.PathLike,
    *,
    cutoff: float | None = None,
    shells: int | None = None,
    noise: float | None = None,
    sites: bool | None = None,
    spins: bool | str | None = None,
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
        spins: True says that the functions are the two spins of each site; "alternating" or "halves" also says
            in which order.
        cell: the file's lattice vectors, in place of those that the files give.
        centres: the functions' Cartesian centres, likewise.
        hopping_sign: the convention of the results. The file is always read as "plus".
        hopping_orders: an order for each class of bonds, in place of those by size.
        further: arguments of `Model`, in place of the files' own. `exchange=[]` leaves out the direct exchange.

    >>> from cutflow.inputs.schemes import CONFIGS
    >>> model, u = read_model(CONFIGS / "examples" / "cuprate_hr.dat", cutoff=0.05)
    >>> round(model.t, 3), model.lattice.dimension, u
    (0.43, 2, None)
    """
    path, notes = Path(path).expanduser(), list[str]()
    sign = SIGNS[choice("hopping_sign", hopping_sign, SIGNS)]
    shells = None if shells is None else whole("wannier_shells", shells, 1, MAX_SHELLS)
    cutoff = _fraction("the Wannier cutoff", cutoff, 0.0 if shells else DEFAULT_CUTOFF, 1)
    noise = _fraction("wannier_noise", noise, DEFAULT_NOISE, 0.1)
    spins = choice("order of the spins", spins, SPIN_ORDERS) if isinstance(spins, str) else bool(spins)
    # False is a natural way to leave a kind of term out.
    further = {name: [] if value is False else value for name, value in further.items() if value is not None}
    everything, crystal, files = read_content(
        path, cell=cell, centres=centres, sites=bool(sites), spins=spins, noise=noise, given=further, notes=notes
    )

    kept = kept_terms(path, everything, crystal, cutoff, shells)
    periodic = periodic_part(len(kept["energies"]), kept[HOPPINGS])
    embedding = Embedding(path.name, periodic, crystal.cell, crystal.centres)
    lattice, terms, on_averaging = symmetrised(embedding, everything, kept, noise)
    notes += [*_dropped(everything, lattice, terms), *on_averaging]
    if "energies" not in further:
        notes += _hartree_shift(terms, noise)
    if cell is not None:
        free = symmetrised(Embedding(path.name, periodic, None, None), everything, kept, noise).lattice
        if len({op.axes for op in free.symmetries}) > len({op.axes for op in lattice.symmetries}):
            notes.append("the hoppings are more symmetric than the lattice given; check that it is the file's cell")

    read = f"read with {', '.join(files)}" if files else "read alone"
    if not embedding.measured:
        read += "; it has no cell, so momenta are in its lattice coordinates"
    log.info("%s: %s", path.name, read)
    for note in notes:
        log.warning("%s: %s", path.name, note)
    from_files = _arguments(lattice, terms, sign)
    from_files |= {"hopping_sign": hopping_sign, "source": Source(path.name, (read, *notes))}
    arguments = from_files | further
    if hopping_orders is not None:
        infinite = Model(lattice, **(from_files if "size" in further else arguments))
        arguments["hopping_orders"] = _orders(infinite, hopping_orders)
    repulsions = _site_values(terms, "u_factors")
    return WannierModel(Model(lattice, **arguments), float(f"{_mean(repulsions):.12g}") if repulsions else None)
