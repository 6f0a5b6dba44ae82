"""The check command."""

import logging
import math

from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.effective.exact.comparison import has_exact_ferromagnet
from cutflow.pipeline import workers
from cutflow.report.rows.results import check_row
from cutflow.tables import Row

log = logging.getLogger("cutflow")


def check(request: Request) -> int:
    points = [point for pipeline in request.pipelines for point in pipeline.solve(wu=request.grid_for(pipeline))]
    checks = {}
    with workers.progress("check", len(points)) as bar:
        for point in points:
            checks[point] = point.unchecked().check(units=request.units(point))
            bar.update()
    verdicts = warn(points)
    rows: list[Row] = [
        check_row(point, checks[point]) | {"verdict": verdicts[point]} | request.labels for point in points
    ]
    if has_exact_ferromagnet(request.model):
        states = "on the ferromagnet and on one hole, doublon or magnon in it"
        caveat = "These states probe few terms: their errors are"
        if unbound := {row["wu"] for row in rows if row["converged"] and row["wu"] and math.isnan(row["magnon_band"])}:
            log.warning("from W/U = %.6g the exact magnon is not bound, or too weakly to be calculated", min(unbound))
    else:
        states = "of all levels of a small cluster of the model: at half filling, with a hole and with a doublon"
        caveat = "The cluster has no long loops: its errors are"
    heading = f"{request.heading()}; largest errors {states}"
    note = f"{caveat} a floor under the truncation error, not a bound."
    request.show(Table(rows, heading, keys=("scheme", "wu"), note=note))
    return exit_status(points)
