"""What the report opens with: the main couplings of the largest truncation, and where they hold."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cutflow.algebra.notation import write_sites
from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.point import Units
from cutflow.effective.couplings.importance import main_names
from cutflow.effective.verdict import INVALID
from cutflow.report.rows.finite_summary import summary_rows
from cutflow.report.study import Study
from cutflow.tables import Row

_MOST_POINTS = 6


class EnergyUnit(NamedTuple):
    """The unit of the summary: its name in a sentence, and the `units` of each point."""

    name: str
    at: Callable[[EffectiveHamiltonian], Units]


IN_T = EnergyUnit("t", lambda point: "t")


def _range_of(points: list[EffectiveHamiltonian]) -> str:
    first, last = points[0], points[-1]
    if len(points) == 1:
        return f"at U/t = {first.ut:.4g} (W/U = {first.wu:.4g})"
    return f"from U/t = {first.ut:.4g} down to {last.ut:.4g} (W/U = {first.wu:.4g} to {last.wu:.4g})"


def where_they_hold(study: Study) -> list[tuple[str, str]]:
    """For each stretch of the grid with one verdict, that verdict and a sentence on it."""
    sentences = []
    for level, stretch in groupby(study.points, key=lambda point: point.verdict().level):
        points = list(stretch)
        sentences.append((level, f"The mapping is {level} {_range_of(points)}: {points[0].verdict().reason}."))
    return sentences


def _chosen_points(study: Study) -> list[EffectiveHamiltonian]:
    """A few points spread over the grid, without the invalid ones unless there are no others."""
    points = [point for point in study.converged if point.wu]
    points = [point for point in points if point.verdict().level != INVALID] or points
    places = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS))
    return [points[round(place)] for place in places]


def _four_digits(value: float) -> float:
    return float(f"{value:.4g}")


def main_coupling_rows(study: Study, unit: EnergyUnit) -> list[Row]:
    """A row for each main coupling, with a column for each of a few points; in a finite system, their ranges."""
    points = _chosen_points(study)
    if not points:
        return []
    if not study.model.lattice.dimension:
        return _finite_rows(study, study.shown or points[-1], unit)
    values = {f"U/t = {point.ut:.4g}": point.couplings(units=unit.at(point)) for point in points}
    named = {coupling.name: coupling for coupling in study.couplings}
    interaction, *others = main_names(study.couplings, [point.couplings() for point in points])
    rows = []
    for name in (*others, interaction):
        row: Row = {"coupling": name} | {label: _four_digits(found[name]) for label, found in values.items()}
        if len(points) == 1 and name in (changes := study.changes.get(points[0].wu, {})):
            row["change from the order below"] = float(f"{points[0].scale(unit.at(points[0])) * changes[name]:.2g}")
        sites = write_sites(study.model.lattice, named[name].sites)
        rows.append(row | {"multiplies": named[name].multiplies, "sites i j k l": sites})
    verdicts = {label: point.verdict().level for label, point in zip(values, points, strict=False)}
    return [*rows, {"coupling": "verdict"} | verdicts]


def _finite_rows(study: Study, point: EffectiveHamiltonian, unit: EnergyUnit) -> list[Row]:
    rows = summary_rows(study.model, study.couplings, point.couplings(units=unit.at(point)))
    return [
        {"U/t": _four_digits(point.ut)} | row | {key: _four_digits(row[key]) for key in ("least", "mean", "largest")}
        for row in rows
    ]
