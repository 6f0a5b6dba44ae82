"""Rows of models with and without an anisotropic exchange in one table, as a scan has them."""

import re

import numpy as np

from cutflow.effective.couplings.exchange_tensor import components_of
from cutflow.tables import Row, columns_of

#: A component of an exchange: its letter, its bond as in J2b, the component, and its sites in a finite system.
_COMPONENT = re.compile(r"(J|D|Gamma)(\d+[a-z]?\d*|)_(dm|iso|[xyz]{1,2})((?:_\d+)*)")


def _implied(row: Row, letter: str, bond: str, component: str, sites: str) -> float | None:
    """A component that a row does not list, from those that it does; None if the row has no such bond."""
    if f"J{bond}_iso{sites}" in row and letter != "J":
        return 0.0  # The row has the whole tensor, less what symmetry forbids.
    if (along_z := row.get(f"J{bond}{sites}")) is None:
        return None
    in_plane, twist = row.get(f"J{bond}_xy{sites}", along_z), row.get(f"J{bond}_dm{sites}", 0.0)
    if letter == "J" and component != "iso":
        return in_plane if component == "xy" else twist
    tensor = np.array([[in_plane, twist, 0], [-twist, in_plane, 0], [0, 0, along_z]])
    return components_of(tensor)[letter, component]


def with_all_components(rows: list[Row]) -> list[Row]:
    """Where some rows have components of the exchange, the others state theirs too: J_xy is J, D is 0, and so on."""
    names = columns_of(rows)
    components = {name: match.groups() for name in names if (match := _COMPONENT.fullmatch(name))}
    completed = []
    for row in rows:
        implied = {name: _implied(row, *parts) for name, parts in components.items() if name not in row}
        full = row | {name: value for name, value in implied.items() if value is not None}
        completed.append({name: full[name] for name in names if name in full})
    return completed
