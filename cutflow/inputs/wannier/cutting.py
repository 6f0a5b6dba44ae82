"""Which of a file's hoppings and repulsions are kept."""

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.cell_files import Crystal
from cutflow.inputs.wannier.matrix_file import shown
from cutflow.lattice.lattice import MAX_COORDINATE, Lattice, Shape
from cutflow.model.entries import MAX_BONDS, Hopping, size
from cutflow.model.orders import order_by_size

#: A hundredth of the largest hopping gives 10⁻⁴ of the largest exchange, which is that between a cuprate's planes.
DEFAULT_CUTOFF = 0.01
#: To drop a hopping of this fraction of the largest kept is no truncation, but another model.
AS_LARGE = 0.9


def _where(bond: Shape) -> str:
    (*_, m), (x, y, z, n) = bond
    return shown((x, y, z, m, n))


def _in_shells(sizes: dict[Shape, float], crystal: Crystal, shells: int) -> set[Shape]:
    """The bonds of the first shells; without a geometry, those of the largest sizes."""
    if crystal.cell is not None and crystal.centres is not None:
        lattice = Lattice(crystal.cell.tolist(), crystal.centres.tolist())
        padding = (0,) * (3 - lattice.coordinates)
        bonds = (bond for shell in lattice.shells(shells) for bond in shell)
        return {tuple((*site[:-1], *padding, site[-1]) for site in bond) for bond in bonds}
    edge = np.inf
    for _ in range(shells):
        edge = 0.98 * max((value for value in sizes.values() if value < edge), default=0.0)
    return {bond for bond, value in sizes.items() if value >= edge}


def kept_hoppings(
    path: Path, hoppings: dict[Shape, Hopping], crystal: Crystal, cutoff: float, shells: int | None
) -> dict[Shape, Hopping]:
    """The hoppings of at least `cutoff` times the largest, within `shells` if that is given."""
    sizes = {bond: size(hopping) for bond, hopping in hoppings.items()}
    strongest = max(sizes, key=sizes.__getitem__)
    near = sizes if shells is None else _in_shells(sizes, crystal, shells)
    least = max(cutoff, 1e-9) * sizes[strongest] * (1 - 1e-9)
    kept = {bond: hoppings[bond] for bond in sizes if sizes[bond] >= least and bond in near}
    outside = max((bond for bond in sizes if bond not in near), key=sizes.__getitem__, default=None)
    if outside and sizes[outside] >= AS_LARGE * max((sizes[bond] for bond in kept), default=0.0):
        raise InputError(
            f"wannier_shells = {shells} would drop the hopping of {sizes[outside]:.6g} at {_where(outside)} in {path}, "
            "which is as large as any that it keeps; leave wannier_shells out, and the hoppings are kept by size"
        )
    if len(kept) > MAX_BONDS or any(abs(x) > MAX_COORDINATE for _, second in kept for x in second):
        raise InputError(
            f"{path} has {len(kept)} hoppings above the cutoff {cutoff:g}; the limits are {MAX_BONDS} bonds and "
            f"{MAX_COORDINATE} cells, so raise --wannier-cutoff (wannier_cutoff in a config)"
        )
    return kept


def kept_repulsion(repulsion: dict[Shape, float], hoppings: dict[Shape, Hopping], cutoff: float) -> dict[Shape, float]:
    """V on the bonds that keep a hopping, and wherever it is as large as on some bond of first order.

    A screened V falls off too slowly to be cut by its size alone.
    """
    largest = max(map(size, hoppings.values()))
    leading = [bond for bond, hopping in hoppings.items() if order_by_size(size(hopping), largest) == 1]
    edge = min(abs(repulsion.get(bond, 0.0)) for bond in leading)
    return {
        bond: value
        for bond, value in repulsion.items()
        if abs(value) >= cutoff * largest and (bond in hoppings or abs(value) >= edge)
    }


def dropped_note(what: str, found: Mapping[Shape, Any], kept: Container[Shape]) -> list[str]:
    """A sentence on the hoppings or repulsions that were dropped, if any were."""
    sizes = {bond: size(value) if isinstance(value, tuple) else abs(value) for bond, value in found.items()}
    if not (dropped := [bond for bond in sizes if bond not in kept]):
        return []
    largest = max(dropped, key=sizes.__getitem__)
    return [
        f"dropped {len(dropped)} of {len(sizes)} {what}; the largest dropped is "
        f"{sizes[largest]:.6g} at {_where(largest)}, {100 * sizes[largest] / max(sizes.values()):.2g}% of the largest"
    ]
