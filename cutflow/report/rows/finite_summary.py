"""The couplings of a finite system in a few rows: the range of each kind over the sites, bonds or loops."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from cutflow.effective.couplings.coupling import DOUBLONS, HOLES, SPINS, Coupling
from cutflow.effective.couplings.coupling_geometry import main_bonds
from cutflow.model.hubbard import Model
from cutflow.tables import Row

_PLACES = {0: "-", 1: "sites", 3: "triangles", 4: "loops"}
_GROUPS = (SPINS, HOLES, DOUBLONS)


def summary_rows(
    model: Model, couplings: Sequence[Coupling], values: Mapping[str, float], changes: Mapping[str, float] | None = None
) -> list[Row]:
    """A row for each kind of coupling and of place, spins first. `changes` are those from the order below."""
    bond_kinds = dict.fromkeys(model.links.bonds, "weak bonds") | dict.fromkeys(main_bonds(model).bonds, "bonds")
    kinds: dict[tuple[str, str], list[Coupling]] = defaultdict(list)
    for each in sorted(couplings, key=lambda each: _GROUPS.index(each.group)):
        if not each.redundant:
            place = _PLACES.get(len(each.sites)) or bond_kinds.get(each.sites, "other pairs")
            kinds[each.symbol, place].append(each)
    rounding = 1e-10 * max(abs(values[each.name]) for each in couplings if each.symbol == "J")
    rows = []
    for (symbol, place), members in kinds.items():
        found = np.array([values[each.name] for each in members])
        if np.abs(found).max() < rounding:
            continue
        row: Row = {"group": members[0].group, "coupling": symbol, "on": place, "count": len(members)}
        row |= {"least": float(found.min()), "mean": float(found.mean()), "largest": float(found.max())}
        if changes:
            # A coupling whose change is not known makes the largest one unknown.
            largest = np.abs([changes.get(each.name, np.nan) for each in members]).max()
            row["change"] = float(f"{largest:.2g}")
        rows.append(row | {"multiplies": members[0].multiplies})
    symbols = [symbol for symbol, _ in kinds]
    return sorted(rows, key=lambda row: symbols.index(row["coupling"]))
