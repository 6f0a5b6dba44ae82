"""Spin waves and fits as rows, in the columns of the command line's contract."""

import numpy as np

from cutflow.api.fit import Fit, details_of
from cutflow.api.magnons import Magnons
from cutflow.fitting.parameters import is_hopping
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.reciprocal import to_rlu
from cutflow.pipeline.fit_stage import Shifts
from cutflow.tables import Row


def momentum_rows(lattice: Lattice, k: np.ndarray, cell: np.ndarray | None) -> list[Row]:
    """Each momentum in units of π, and in the reciprocal lattice units of `cell`."""
    both = zip((np.round(k, 12) + 0.0).tolist(), to_rlu(lattice, k, cell).tolist(), strict=True)
    return [dict(zip(("kx", "ky", "kz"), xyz, strict=False)) | dict(zip("hkl", hkl, strict=False)) for xyz, hkl in both]


def branch_rows(lattice: Lattice, k: np.ndarray, cell: np.ndarray | None, columns: dict[str, np.ndarray]) -> list[Row]:
    """A row for each momentum and branch, from arrays (momenta, branches)."""
    return [
        place | {"branch": branch} | {name: float(values[at, branch]) for name, values in columns.items()}
        for at, place in enumerate(momentum_rows(lattice, k, cell))
        for branch in range(columns["energy"].shape[1])
    ]


def _site(site: tuple[int, ...]) -> str:
    return f"({','.join(map(str, site))})"


def _vector(prefix: str, vector: np.ndarray) -> Row:
    return {f"{prefix}{axis}": float(component) + 0.0 for axis, component in zip("xyz", vector, strict=True)}


def spin_rows(magnons: Magnons) -> list[Row]:
    """The direction of each spin of the magnetic cell, and their mean."""
    directions = np.array(list(magnons.spins.values()))
    names = [*map(_site, magnons.spins), "mean"]
    vectors = np.round([*directions, directions.mean(axis=0)], 10)
    return [{"site": name} | _vector("", vector) for name, vector in zip(names, vectors, strict=True)]


def bond_rows(magnons: Magnons) -> list[Row]:
    """One column J if every exchange is isotropic, and else the nine of the matrix. Fields follow, a row per site."""
    bonds, cell = magnons.bonds()
    isotropic = all(np.array_equal(bond.exchange, bond.exchange[0, 0] * np.eye(3)) for bond in bonds)
    names = ["J"] if isotropic else [f"J{a}{b}" for a in "xyz" for b in "xyz"]
    rows: list[Row] = [
        {"first": _site(bond.first), "second": _site(bond.second), "distance": bond.distance}
        | dict(zip(names, (bond.exchange + 0.0).ravel().tolist(), strict=False))
        | {"repeats_with": " ".join(map(_site, cell))}
        for bond in bonds
    ]
    magnetic_cell = " ".join(map(_site, magnons.cell))
    return rows + [
        {"first": _site(site), "repeats_with": magnetic_cell} | _vector("h", field)
        for site, field in magnons.fields().items()
        if field.any()
    ]


def shift_columns(shifts: dict[str, Shifts], name: str) -> Row:
    """The shifts of one parameter, each under the name that it has in `shifts`."""
    return {column: None if found.shifts is None else found.shifts[name] for column, found in shifts.items()}


def parameter_rows(fit: Fit, shifts: dict[str, Shifts]) -> list[Row]:
    found, rows = details_of(fit).found, []
    t = found.coordinates.named_values(found.optimum.x)["t"]
    for (name, value), correlations in zip(fit.values.items(), fit.correlations.tolist(), strict=True):
        row: Row = {"parameter": name, "value": value, "error": fit.errors[name]}
        row["determined"] = name not in found.unfixed
        row["over_t"] = None
        if t and name in found.coordinates.energies:  # Only a hopping shares the sign convention of t.
            row["over_t"] = value / (t if is_hopping(name) else abs(t))
        row["series_value"] = fit.series_values and fit.series_values[name]
        row["series_error"] = fit.series_errors and fit.series_errors[name]
        row |= {f"correlation_{other}": each for other, each in zip(fit.values, correlations, strict=True)}
        row["lower"], row["upper"] = fit.intervals[name]
        row["lower_95"], row["upper_95"] = fit.intervals_95[name]
        rows.append(row | shift_columns(shifts, name))
    return rows


def residual_rows(fit: Fit) -> list[Row]:
    """Each point with its fitted energy. A residual is the measured energy less that, over the error if known."""
    data, found, series = details_of(fit)
    columns = {
        "energy": data.energies,
        "error": data.errors,
        "calculated": fit.calculated,
        "residual": found.optimum.residuals,
        "series_calculated": series.calculated if series else None,
    }
    return [
        place | {name: None if values is None else float(values[at]) for name, values in columns.items()}
        for at, place in enumerate(momentum_rows(fit.hamiltonian.model.lattice, data.k, data.cell))
    ]
