"""The gap command."""

import logging

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Pipeline
from cutflow.api.point import most_extended_terms
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, verdict_columns, warn
from cutflow.effective import zone
from cutflow.errors import InputError
from cutflow.inputs.grid import parse_momentum
from cutflow.pipeline.job_results import gap_depth
from cutflow.report.rows.results import closing_points, dispersion_rows, gap_row
from cutflow.tables import Row

log = logging.getLogger("cutflow")

_LEGEND = (
    "gap is the cost of a doublon and a hole among random spins. The mapping is valid while it and gap_extrapolated "
    "exceed most_extended, the size of the terms of longest range."
)
_LABELS = {
    "gap": "the gap",
    "gap_extrapolated": "its extrapolation in 1/n",
    "gap_extrapolated_sqrt": "in 1/√n",
}


def _summary(request: Request, pipeline: Pipeline, points: list[EffectiveHamiltonian], depth: int) -> list[Row]:
    gaps = pipeline.gaps(wu=[point.wu for point in points], depth=depth, corners=request.values["corners"])
    verdicts, rows = verdict_columns(points), []
    for point in points:
        units = request.units(point)
        extended = point.scale(units) * most_extended_terms(point)
        rows.append(gap_row(point, gaps.get(point.wu), depth, units) | {"most_extended": extended} | verdicts[point])
    if len(points) > 1:
        closings = closing_points([gap_row(point, gaps.get(point.wu), depth, "U") for point in points])
        parts = (
            f"{_LABELS[name]} " + (f"at W/U = {wu:.3f}" if wu else "not on this grid") for name, wu in closings.items()
        )
        log.info("%s, depth %d, closing: %s", pipeline.truncation.name, depth, "; ".join(parts))
        rows = [row | {f"{name}_closes_wu": wu for name, wu in closings.items()} for row in rows]
    return rows


def gap(request: Request) -> int:
    model, given = request.model, request.values
    depth = gap_depth(model, given.get("depth"))
    momenta = [parse_momentum(model, k) for k in given.get("k", ())]
    if given["dispersion"]:
        route = list((zone.corners if given["corners"] else zone.path)(model))
        momenta = route + [k for k in momenta if k not in route]
    elif momenta and given["corners"]:
        raise InputError("--corners and --k both choose the momenta; give one of them")
    rows, everything = [], []
    for pipeline in request.pipelines:
        points = pipeline.solve(wu=request.grid_for(pipeline))
        everything += points
        if momenta:
            found = pipeline.dispersions(wu=[point.wu for point in points], depth=depth, k=momenta)
            rows += [
                row for point in points for row in dispersion_rows(point, found.get(point.wu, []), request.units(point))
            ]
            warn(points)
        else:
            rows += _summary(request, pipeline, points, depth)
    heading = request.heading() + "; k in π; the gap keeps falling with depth"
    hidden = ["ut", *(f"{name}_closes_wu" for name in _LABELS)]
    labelled = [row | request.labels for row in rows]
    if momenta:
        request.show(Table(labelled, heading, hide=hidden))
    else:
        request.show(Table(labelled, heading, keys=("scheme", "wu"), hide=hidden, note=_LEGEND))
    return exit_status(everything)
