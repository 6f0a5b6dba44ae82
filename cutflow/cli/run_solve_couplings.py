"""The commands that show solved points: solve and couplings."""

from collections.abc import Callable

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import solved_of
from cutflow.cli import run_observable
from cutflow.cli.coupling_tables import BOND_KEYS, show_couplings
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.errors import InputError
from cutflow.inputs.operator_text import read_term
from cutflow.report.rows.bonds import SITE_LEGEND, bond_legend, bond_rows, site_rows
from cutflow.report.rows.results import point_row, weight_rows
from cutflow.tables import Row


def solve(request: Request) -> int:
    if run_observable.wanted(request):
        return run_observable.at_points(request, solved_by_default=False)
    solved = {pipeline: pipeline.solve(wu=request.grid) for pipeline in request.pipelines}
    return show_couplings(request, solved, brief=True)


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
        "bonds": lambda point: [point_row(point) | row for row in bond_rows(point, units(point))],
        "sites": lambda point: [point_row(point) | row for row in site_rows(point, units(point))],
        "weights": lambda point: weight_rows(point, units(point)),
        "flow": lambda point: [
            point_row(point) | {"ell_U": ell, "off_diagonality": point.scale(units(point)) ** 2 * value}
            for ell, value in zip(point.ell.tolist(), point.off_diagonality.tolist(), strict=True)
        ],
    }


def couplings(request: Request) -> int:
    if run_observable.wanted(request):
        return run_observable.at_points(request, solved_by_default=True)
    listings = _listings(request)
    chosen = [name for name in (*listings, "definitions") if request.values.get(name)]
    if chosen and request.values["all"]:
        raise InputError(f"--all is about the named couplings, and cannot go with --{chosen[0]}")
    if len(chosen) > 1:
        raise InputError(f"--{chosen[0]} and --{chosen[1]} list different things; give one of them")
    for term in request.values.get("term", ()):
        read_term(request.model, term)
    if chosen == ["definitions"]:
        rows = [
            {"scheme": pipeline.truncation.name, "coupling": each.name, "definition": each.definition(request.model)}
            for pipeline in request.pipelines
            for each in solved_of(pipeline).names
        ]
        request.show(Table(rows, request.heading(units=False) + "; [term] is that term's coefficient"))
        return 0
    solved = {pipeline: pipeline.solve(wu=request.grid_for(pipeline)) for pipeline in request.pipelines}
    if not chosen:
        return show_couplings(request, solved, brief=False)
    points = [point for each in solved.values() for point in each]
    warn(points)
    rows = [row | request.labels for point in points for row in listings[chosen[0]](point)]
    if chosen == ["bonds"]:
        # The exchange tensor has too many columns for one line.
        keys = () if request.model.conserves_sz else ("scheme", "wu", *BOND_KEYS)
        request.show(Table(rows, f"{request.heading()}; {bond_legend(request.model)}", keys))
    elif chosen == ["sites"]:
        request.show(Table(rows, f"{request.heading()}; {SITE_LEGEND}"))
    else:
        request.show(Table(rows, request.heading()))
    return exit_status(points)
