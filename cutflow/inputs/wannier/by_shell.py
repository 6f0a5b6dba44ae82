"""The first release's reader: the hoppings of a one-band file in the first shells of a lattice that the user names.

It is kept so that the configs of that release give the same models under the same cache keys. It reads no file beside
the hoppings, and says so. New features belong in `own_cell`.
"""

import logging
import math
from pathlib import Path
from typing import Any

from cutflow.errors import InputError, choice, whole
from cutflow.inputs.wannier.companions import Companions
from cutflow.inputs.wannier.cutting import AS_LARGE
from cutflow.inputs.wannier.matrix_file import PRINTED, hermitian, read_matrix
from cutflow.inputs.wannier.own_cell import WannierModel, read_model
from cutflow.inputs.wannier.terms import on_bonds
from cutflow.lattice.lattice import Lattice, Shape, built_in_lattice
from cutflow.model.entries import MAX_SHELLS
from cutflow.model.hubbard import SIGNS, Model
from cutflow.model.recipe import Source

log = logging.getLogger("cutflow")

#: Imaginary parts above this fraction of the largest hopping are no noise of the Wannier fit.
_IMAGINARY = 1e-3


def _evened(lattice: Lattice, bonds: dict[Shape, float]) -> dict[Shape, float]:
    """The hoppings with differences of rounding between equivalent bonds averaged out."""
    rounding = min(PRINTED, 1e-3 * max(map(abs, bonds.values())))
    evened = {}
    for bond, value in bonds.items():
        images = sorted(bonds.get(image, 0.0) for image in {op.shape(bond) for op in lattice.symmetries})
        evened[bond] = math.fsum(images) / len(images) if images[-1] - images[0] <= rounding else value
    return evened


def _misfit(kept: list[complex], dropped: dict[tuple[int, ...], complex], symmetric: bool) -> tuple[int, ...] | None:
    """A dropped hopping which shows that the file's cell is not the lattice's: a large one, or a twin of a kept one."""
    largest = max(map(abs, kept))
    for vector, value in sorted(dropped.items(), key=lambda item: -abs(item[1])):
        twin = abs(value) > 0.02 * largest and any(abs(value - other) < 1e-3 * abs(value) for other in kept)
        if abs(value) >= AS_LARGE * largest or (twin and not symmetric):
            return vector
    return None


def _signed_size(value: complex) -> float:
    return math.copysign(abs(value), value.real)


def _ignored_files(path: Path) -> list[str]:
    run = Companions(path)
    if not run.files:
        return run.notes_on_others()
    names = ", ".join(file.name for file in run.files.values())
    ignored = (
        f"ignored {names}: with lattice and wannier_shells alone, only the hoppings are read. To use the files beside "
        "them, leave out lattice, or add any other wannier key"
    )
    return [ignored, *run.notes_on_others()]


def read_by_shell(
    path: Path, *, lattice: str | Lattice, shells: int, hopping_sign: str = "plus", **further: Any
) -> WannierModel:
    """The model with the file's hoppings in the first `shells` neighbour shells. What is dropped is logged.

    The lattice's vectors should be the first of the file's cell; if the hoppings show that they are not, the file is
    read in its own cell. `hopping_sign` chooses the convention of the results; the file is always read as "plus".
    """
    lattice = lattice if isinstance(lattice, Lattice) else built_in_lattice(lattice)
    sign = SIGNS[choice("hopping_sign", hopping_sign, SIGNS)]
    shells, matrix = whole("wannier_shells", shells, 1, MAX_SHELLS), read_matrix(path)
    if matrix.functions == 1 < len(lattice.sites):
        raise InputError(f"a one-band Wannier90 file has one site a cell, but the {lattice.name} lattice has more")
    if matrix.functions > 1:
        centres = lattice.sites if len(lattice.sites) > 1 else None
        return read_model(
            path, shells=shells, cell=lattice.vectors, centres=centres, hopping_sign=hopping_sign, **further
        )

    in_file = on_bonds(hermitian(path, matrix.elements), [0], [0])
    dropped = {second[:-1]: value for (_, second), value in in_file.items()}
    by_shell = lattice.shells(shells)
    bonds = {bond: dropped.pop((*bond[1][:-1], 0)[:3], 0j) for shell in by_shell for bond in shell}
    evened = _evened(lattice, {bond: value.real for bond, value in bonds.items()})
    symmetric = all(evened.get(op.shape(bond)) == evened[bond] for bond in bonds for op in lattice.symmetries)
    if vector := _misfit(list(bonds.values()), dropped, symmetric):
        log.warning(
            "%s does not fit the %s lattice, whose shells miss its hopping of %.6g at R = %s. It is read in its own "
            "cell instead, with its %d largest size(s) of hopping; leave out lattice and wannier_shells to keep more",
            *(path.name, lattice.name, abs(dropped[vector]), vector, shells),
        )
        return read_model(path, shells=shells, hopping_sign=hopping_sign, **further)

    notes, values = _ignored_files(path), dict[Shape, complex](evened)
    largest, imaginary = max(bonds.values(), key=abs), max(abs(value.imag) for value in bonds.values())
    if imaginary > _IMAGINARY * abs(largest):
        values = bonds
    elif imaginary:
        notes.append(f"dropped imaginary parts of up to {imaginary:.2g} as noise")
    if dropped:
        vector = max(dropped, key=lambda vector: abs(dropped[vector]))
        notes.append(
            f"dropped {len(dropped)} hoppings beyond shell {shells} or off the lattice; the largest is "
            f"{_signed_size(dropped[vector]):.6g} at R = {vector}, against {_signed_size(largest):.6g} for the "
            "largest kept"
        )
    if not symmetric:
        notes.append(
            f"the hoppings are less symmetric than the {lattice.name} lattice, and are kept so. If that is "
            f"unexpected, check that the file's cell has the vectors {[list(vector) for vector in lattice.vectors]}"
        )
    for note in notes:
        log.warning("%s: %s", path.name, note)

    if (orders := further.get("hopping_orders")) is not None:
        if not isinstance(orders, list | tuple) or len(orders) != shells:
            raise InputError(f"hopping_orders takes one order for each of the {shells} wannier_shells")
        further["hopping_orders"] = [order for order, shell in zip(orders, by_shell, strict=True) for _ in shell]
    entries = [(*map(lattice.write_site, bond), sign * value) for bond, value in values.items()]
    source = Source(path.name, tuple(notes), by_shell=True)
    return WannierModel(Model(lattice, bonds=entries, hopping_sign=hopping_sign, source=source, **further), None)
