"""The commands that show solved points: solve and couplings."""

import logging
from collections.abc import Callable

from cutflow.cli.output import print_table, show
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.effective.notation import read_term
from cutflow.errors import InputError
from cutflow.pipeline import survey
from cutflow.pipeline.api import Pipeline
from cutflow.pipeline.point import EffectiveHamiltonian
from cutflow.pipeline.result_rows import coupling_row, point_row, weight_rows
from cutflow.tables import Row, columns_of

log = logging.getLogger("cutflow")

_KEYS = ("scheme", "wu", "converged")
_MAIN = ("U_eff", "J1", "J1b", "J1c", "J2", "J3", "J_ring", "t0")
Solved = dict[Pipeline, list[EffectiveHamiltonian]]


def _spreads(solved: Solved, values: dict[EffectiveHamiltonian, Row]) -> tuple[str, dict[float, Row]]:
    """The two largest schemes, and by W/U how far their couplings lie apart."""
    if len(solved) < 2:
        return "", {}
    second, first = sorted(solved, key=survey.operator_count)[-2:]
    others = {point.wu: values[point] for point in solved[second] if point.converged}
    spreads = {
        point.wu: {name: abs(value - others[point.wu][name]) for name, value in values[point].items()}
        for point in solved[first]
        if point.converged and point.wu in others
    }
    return f"{first.truncation.name} and {second.truncation.name}", spreads


def _show_couplings(request: Request, solved: Solved, *, brief: bool) -> int:
    points = [point for each in solved.values() for point in each]
    verdicts = warn(points)
    rows = {point: coupling_row(point, request.units(point)) for point in points}
    names = [name for name in columns_of(list(rows.values())) if name not in point_row(points[0])]
    if request.unit_name in ("t", "J0") and not all(point.wu for point in points):
        log.warning("the unit %s vanishes at W/U = 0, so that row has no numbers", request.unit_name)
    brief &= request.format == "table"
    names = [name for name in names if name in _MAIN or not brief]
    # A coupling that a smaller scheme drops is zero in it.
    values = {point: {name: row.get(name, 0.0) for name in names} for point, row in rows.items()}
    between, spreads = _spreads(solved, values)
    table = []
    for point in points:
        row = point_row(point) | values[point] | {"verdict": verdicts[point]}
        if spreads and request.format != "table":
            row |= {f"spread_{name}": spreads.get(point.wu, {}).get(name) for name in names} | {
                "spread_between": between
            }
        table.append(row | request.labels)
    show(table, request.format, request.heading(), keys=() if brief else _KEYS)
    if spreads and request.format == "table":
        print()
        heading = f"Spread between the two largest truncations, {between}. It is not an error bound."
        print_table([{"wu": wu} | row for wu, row in spreads.items()], heading, keys=["wu"])
    return exit_status(points)


def solve(request: Request) -> int:
    return _show_couplings(
        request, {pipeline: pipeline.solve(wu=request.grid) for pipeline in request.pipelines}, brief=True
    )


def _listings(request: Request) -> dict[str, Callable[[EffectiveHamiltonian], list[Row]]]:
    """For each option that lists something other than the named couplings, the rows of one point."""
    given, units = request.values, request.units
    return {
        "largest": lambda point: [
            point_row(point) | term._asdict() for term in point.unchecked().terms(given["largest"], units=units(point))
        ],
        "term": lambda point: [
            point_row(point) | {"term": term, "coefficient": point.unchecked().coefficient(term, units=units(point))}
            for term in given["term"]
        ],
        "weights": lambda point: weight_rows(point, units(point)),
        "flow": lambda point: [
            point_row(point) | {"ell_U": ell, "off_diagonality": point.scale(units(point)) ** 2 * value}
            for ell, value in zip(point.ell.tolist(), point.off_diagonality.tolist(), strict=True)
        ],
    }


def couplings(request: Request) -> int:
    listings = _listings(request)
    chosen = [name for name in (*listings, "definitions") if request.values.get(name)]
    if len(chosen) > 1:
        raise InputError(f"--{chosen[0]} and --{chosen[1]} list different things; give one of them")
    for term in request.values.get("term", ()):
        read_term(request.model.lattice, term)
    if chosen == ["definitions"]:
        rows = [
            {"scheme": pipeline.truncation.name, "coupling": name, "definition": text}
            for pipeline in request.pipelines
            for name, text in survey.definitions(pipeline).items()
        ]
        show(rows, request.format, request.heading(units=False) + "; [term] is that term's coefficient")
        return 0
    solved = {pipeline: pipeline.solve(wu=request.grid_for(pipeline)) for pipeline in request.pipelines}
    if not chosen:
        return _show_couplings(request, solved, brief=False)
    points = [point for each in solved.values() for point in each]
    warn(points)
    show(
        [row | request.labels for point in points for row in listings[chosen[0]](point)],
        request.format,
        request.heading(),
    )
    return exit_status(points)
