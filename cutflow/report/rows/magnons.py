"""Spin waves and fits as rows, in the columns of the command line's contract."""

import numpy as np

from cutflow.api.fit_result import Fit
from cutflow.api.magnons import Magnons
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.reciprocal import to_rlu
from cutflow.tables import Row


def momentum_rows(lattice: Lattice, k: np.ndarray) -> list[Row]:
    """Each momentum in units of π, and in reciprocal lattice units."""
    both = zip((np.round(k, 12) + 0.0).tolist(), to_rlu(lattice, k).tolist(), strict=True)
    return [dict(zip(("kx", "ky", "kz"), xyz, strict=False)) | dict(zip("hkl", hkl, strict=False)) for xyz, hkl in both]


def branch_rows(lattice: Lattice, k: np.ndarray, columns: dict[str, np.ndarray]) -> list[Row]:
    """A row for each momentum and branch, from arrays (momenta, branches)."""
    return [
        place | {"branch": branch} | {name: float(values[at, branch]) for name, values in columns.items()}
        for at, place in enumerate(momentum_rows(lattice, k))
        for branch in range(columns["energy"].shape[1])
    ]


def _site(site: tuple[int, ...]) -> str:
    return f"({','.join(map(str, site))})"


def bond_rows(magnons: Magnons) -> list[Row]:
    """One column J if every exchange is isotropic, and else the nine of the matrix."""
    bonds, cell = magnons.bonds()
    isotropic = all(np.array_equal(bond.exchange, bond.exchange[0, 0] * np.eye(3)) for bond in bonds)
    names = ["J"] if isotropic else [f"J{a}{b}" for a in "xyz" for b in "xyz"]
    return [
        {"first": _site(bond.first), "second": _site(bond.second), "distance": bond.distance}
        | dict(zip(names, (bond.exchange + 0.0).ravel().tolist(), strict=False))
        | {"repeats_with": " ".join(map(_site, cell))}
        for bond in bonds
    ]


def parameter_rows(fit: Fit) -> list[Row]:
    rows, energies, unfixed = [], fit._found.coordinates.energies, fit._found.unfixed
    for (name, value), correlations in zip(fit.values.items(), fit.correlations.tolist(), strict=True):
        rows.append(
            {"parameter": name, "value": value, "error": fit.errors[name], "determined": name not in unfixed}
            | {"over_t": value / fit.t if name in energies else None}
            | {"series_value": (fit.series_values or {}).get(name), "series_error": (fit.series_errors or {}).get(name)}
            | {f"correlation_{other}": each for other, each in zip(fit.values, correlations, strict=True)}
        )
    return rows


def residual_rows(fit: Fit) -> list[Row]:
    """Each point with its fitted energy. A residual is the measured energy less that, over the error if known."""
    data, series = fit._data, fit._series
    columns = {
        **{"energy": data.energies, "error": data.errors, "calculated": fit.calculated},
        **{"residual": fit._found.optimum.residuals, "series_calculated": series.calculated if series else None},
    }
    return [
        place | {name: None if values is None else float(values[at]) for name, values in columns.items()}
        for at, place in enumerate(momentum_rows(fit.hamiltonian.model.lattice, data.k))
    ]
