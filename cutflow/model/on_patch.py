"""A model's values on a part of its lattice: each bond is copied to wherever it fits."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape, shape_of
from cutflow.lattice.patch import Patch
from cutflow.model.hopping import as_matrix, from_matrix, hopping_of, ratio_of, rounded
from cutflow.model.kinds import SITE_KINDS
from cutflow.model.scaled import BondValue, ScaledValues, without_defaults

#: Hoppings that go two ways round a narrow ring have cancelled if their sum is below this.
_CANCELLED = 1e-12


def on_site_parts(matrix: np.ndarray) -> dict[str, float]:
    """The energy e and the field h for which Σ M_σσ′ c†_σ c_σ′ = e n − h·S, by their symbols."""
    (up, flip), (_, down) = matrix.tolist()
    return {"e": (up + down).real / 2, "hx": -2 * flip.real, "hy": 2 * flip.imag, "hz": (down - up).real}


def repeated(values: ScaledValues, patch: Patch) -> ScaledValues:
    """With the values of the parent's sites on each of their copies."""
    parents = [patch.parent_site(b)[-1] for b in range(len(patch.sites))]
    on_sites = tuple((symbol, tuple(cell[b] for b in parents)) for symbol, cell in values.on_sites)
    return replace(values, on_sites=on_sites)


def placed(values: ScaledValues, patch: Patch, sign: int) -> ScaledValues:
    """With the parent's bonds on the patch, whose sites already have their values. `sign` is that of the hoppings.

    Round a narrow ring several bonds may join the same two sites, and they add up. On a ring of one cell a hopping
    may lead back to its own site, where it is an energy and a field.
    """
    on_sites = {kind.symbol: list(values.of_sites(kind.symbol, len(patch.sites))) for kind in SITE_KINDS}
    matrices: dict[Shape, list[tuple[np.ndarray, int]]] = defaultdict(list)
    for bond, ratio, order in values.hoppings:
        matrix = as_matrix(hopping_of(ratio))
        for first, second in patch.copies(bond):
            if first != second:
                matrices[shape_of((first, second))].append((matrix if first < second else matrix.conj().T, order))
                continue
            for symbol, part in on_site_parts(sign * (matrix + matrix.conj().T)).items():
                on_sites[symbol][first[-1]] = rounded(on_sites[symbol][first[-1]] + part)
    hoppings = []
    for bond, copies in sorted(matrices.items()):
        total = np.sum([matrix for matrix, _ in copies], axis=0)
        if np.abs(total).max() > _CANCELLED:
            hoppings.append((bond, ratio_of(from_matrix(total), 1.0), min(order for _, order in copies)))
    if not hoppings:
        raise InputError(f"no hopping fits on the patch {patch.name}; take a larger size")

    on_bonds: dict[tuple[str, Shape], BondValue] = {}
    for entry in values.on_bonds:
        for bond in map(shape_of, patch.copies(entry.bond)):
            _, _, earlier, order = on_bonds.get((entry.symbol, bond), entry._replace(value=0.0))
            total_value = rounded(earlier + entry.value)
            on_bonds[entry.symbol, bond] = BondValue(entry.symbol, bond, total_value, min(order, entry.order))
    kept = tuple(entry for entry in sorted(on_bonds.values()) if entry.value)
    return replace(values, hoppings=tuple(hoppings), on_bonds=kept, on_sites=without_defaults(on_sites))
