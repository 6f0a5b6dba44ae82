"""Which of a file's hoppings, repulsions and direct exchanges are kept."""

from collections.abc import Container
from pathlib import Path

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.cell_files import Crystal
from cutflow.inputs.wannier.matrix_file import shown
from cutflow.inputs.wannier.terms import HOPPINGS, FileTerms, ValuesByShape, sizes_of
from cutflow.lattice.lattice import MAX_COORDINATE, Lattice, Shape
from cutflow.model.entries import MAX_BONDS
from cutflow.model.orders import order_by_size

#: A hundredth of the largest hopping gives 10⁻⁴ of the largest exchange, which is that between a cuprate's planes.
DEFAULT_CUTOFF = 0.01
#: To drop a hopping of this fraction of the largest kept is no truncation, but another model.
AS_LARGE = 0.9
#: On a bond without a hopping, a direct exchange needs this fraction of the largest one. Below lies the noise of cRPA.
_LONE_EXCHANGE = 0.05


def where(bond: Shape) -> str:
    """A bond of the file's own cell in words."""
    (*start, m), (*end, n) = bond
    x, y, z = (there - here for here, there in zip(start, end, strict=True))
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


def _kept_hoppings(
    path: Path, sizes: dict[Shape, float], crystal: Crystal, cutoff: float, shells: int | None
) -> dict[Shape, float]:
    """The sizes of the hoppings of at least `cutoff` times the largest, within `shells` if that is given."""
    near = sizes if shells is None else _in_shells(sizes, crystal, shells)
    least = max(cutoff, 1e-9) * max(sizes.values()) * (1 - 1e-9)
    kept = {bond: size for bond, size in sizes.items() if size >= least and bond in near}
    outside = max((bond for bond in sizes if bond not in near), key=sizes.__getitem__, default=None)
    if outside and sizes[outside] >= AS_LARGE * max(kept.values(), default=0.0):
        raise InputError(
            f"wannier_shells = {shells} would drop the hopping of {sizes[outside]:.6g} at {where(outside)} in {path}, "
            "which is as large as any that it keeps; leave wannier_shells out, and the hoppings are kept by size"
        )
    if len(kept) > MAX_BONDS or any(abs(x) > MAX_COORDINATE for _, second in kept for x in second):
        raise InputError(
            f"{path} has {len(kept)} hoppings above the cutoff {cutoff:g}; the limits are {MAX_BONDS} bonds and "
            f"{MAX_COORDINATE} cells, so raise --wannier-cutoff (wannier_cutoff in a config)"
        )
    return kept


def _kept_repulsion(sizes: dict[Shape, float], hoppings: dict[Shape, float], cutoff: float) -> list[Shape]:
    """V on the bonds that keep a hopping, and wherever it is as large as on some bond of first order.

    A screened V falls off too slowly to be cut by its size alone.
    """
    t = max(hoppings.values())
    edge = min(sizes.get(bond, 0.0) for bond, size in hoppings.items() if order_by_size(size, t) == 1)
    return [bond for bond, size in sizes.items() if size >= cutoff * t and (bond in hoppings or size >= edge)]


def _kept_exchange(sizes: dict[Shape, float], hoppings: dict[Shape, float], cutoff: float) -> list[Shape]:
    """K competes with t²/U and not with t, so it is cut against the largest K."""
    strongest = max(sizes.values(), default=0.0)
    return [
        bond for bond, size in sizes.items() if size >= strongest * (cutoff if bond in hoppings else _LONE_EXCHANGE)
    ]


def kept_terms(path: Path, terms: FileTerms, crystal: Crystal, cutoff: float, shells: int | None) -> FileTerms:
    """The terms without the weak bonds. All terms on single sites stay."""
    hoppings = _kept_hoppings(path, sizes_of(terms[HOPPINGS]), crystal, cutoff, shells)
    bonds = {
        HOPPINGS: list(hoppings),
        "repulsion": _kept_repulsion(sizes_of(terms["repulsion"]), hoppings, cutoff),
        "exchange": _kept_exchange(sizes_of(terms["exchange"]), hoppings, cutoff),
    }
    return terms | {kind: {bond: terms[kind][bond] for bond in kept} for kind, kept in bonds.items()}


def dropped_note(what: str, found: ValuesByShape, kept: Container[Shape]) -> list[str]:
    """A sentence on the values that were dropped, if any were."""
    sizes = sizes_of(found)
    if not (dropped := [bond for bond in sizes if bond not in kept and sizes[bond]]):
        return []
    largest = max(dropped, key=sizes.__getitem__)
    return [
        f"dropped {len(dropped)} of {len(sizes)} {what}; the largest dropped is "
        f"{sizes[largest]:.6g} at {where(largest)}, {100 * sizes[largest] / max(sizes.values()):.2g}% of the largest"
    ]
