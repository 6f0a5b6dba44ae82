"""Results as rows, in the columns of the command line's contract."""

import math
from collections.abc import Iterable, Mapping

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Series
from cutflow.api.point import SolvedPoint, Units
from cutflow.effective.exact.comparison import Check
from cutflow.effective.exact.small_cluster import ClusterCheck
from cutflow.effective.gap.summary import Gap, closing_point
from cutflow.pipeline.job_results import DispersionPoint
from cutflow.tables import Row

ESTIMATES = ("gap", "gap_extrapolated", "gap_extrapolated_sqrt")


def point_row(point: SolvedPoint) -> Row:
    return {"scheme": point.scheme, "wu": point.wu, "ut": point.ut, "converged": point.converged}


def coupling_row(point: EffectiveHamiltonian, units: Units) -> Row:
    return point_row(point) | point.unchecked().couplings(units=units)


def check_row(point: EffectiveHamiltonian, found: Check | ClusterCheck) -> Row:
    if isinstance(found, ClusterCheck):
        errors = {f"{name}_error": getattr(found, name) for name in ("spin", "hole", "doublon")}
        band = {"spin_band": found.spin_band, "spin_error_percent": found.spin_percent}
        return point_row(point) | {"cluster_sites": found.sites} | errors | band
    errors = {f"{name}_error": getattr(found, name) for name in ("ferromagnet", "hole", "doublon", "magnon")}
    return point_row(point) | errors | {"magnon_band": found.magnon_band, "magnon_error_percent": found.magnon_percent}


def gap_row(point: EffectiveHamiltonian, gap: Gap | None, depth: int, units: Units) -> Row:
    """`gap` is None where the flow has not converged."""
    nowhere, scale = (math.nan,) * point.model.lattice.coordinates, point.scale(units)
    gap = gap or Gap(depth, math.nan, nowhere, math.nan, math.nan, math.nan)
    values = (gap.gap, gap.extrapolated, gap.extrapolated_sqrt)
    return {
        **{"scheme": point.scheme, "wu": point.wu, "depth": gap.depth},
        **{name: scale * value for name, value in zip(ESTIMATES, values, strict=True)},
        **({"pair_binding": scale * gap.binding} if point.model.repulsion else {}),
        **{f"k{axis}_min": component for axis, component in zip("xyz", gap.k, strict=False)},
        **{"ut": point.ut, "converged": point.converged},
    }


def closing_points(rows: list[Row]) -> dict[str, float | None]:
    """For rows of `gap_row` of one scheme, the W/U at which each estimate closes."""
    return {name: closing_point([row["wu"] for row in rows], [row[name] for row in rows]) for name in ESTIMATES}


def dispersion_rows(point: EffectiveHamiltonian, found: Iterable[DispersionPoint], units: Units) -> list[Row]:
    scale, rows = point.scale(units), []
    for depth, *k, gap, doublon, hole in found:
        where = {"scheme": point.scheme, "wu": point.wu, "depth": depth} | dict(
            zip(("kx", "ky", "kz"), k, strict=False)
        )
        apart = {} if hole is None else {"doublon": scale * doublon, "hole": scale * hole}
        rows.append(where | {"gap": scale * gap} | apart)
    return rows


def series_rows(scheme: str, series: Mapping[str, Series]) -> list[Row]:
    return [
        {"coupling": name, "order": order, "coefficient": value, "exact": order <= exact, "scheme": scheme}
        for name, (coefficients, exact) in series.items()
        for order, value in enumerate(coefficients)
        if order or value
    ]


def weight_rows(point: EffectiveHamiltonian, units: Units) -> list[Row]:
    """The sum of squared coefficients for each extension, and its root, which is an energy."""
    scale = point.scale(units)
    return [
        point_row(point) | {"extension": extension, "weight": scale**2 * weight, "size": scale * math.sqrt(weight)}
        for extension, weight in point.unchecked().weights().items()
    ]
