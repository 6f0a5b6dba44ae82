"""The check command."""

import logging
import math

from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.pipeline import workers
from cutflow.report.rows.results import check_row
from cutflow.tables import Row

log = logging.getLogger("cutflow")


def check(request: Request) -> int:
    points = [point for pipeline in request.pipelines for point in pipeline.solve(wu=request.grid_for(pipeline))]
    verdicts, rows = warn(points), list[Row]()
    with workers.progress("check", len(points)) as bar:
        for point in points:
            found = point.unchecked().check(units=request.units(point))
            rows.append(check_row(point, found) | {"verdict": verdicts[point]} | request.labels)
            bar.update()
    if unbound := {row["wu"] for row in rows if row["converged"] and row["wu"] and math.isnan(row["magnon_band"])}:
        log.warning("from W/U = %.6g the exact magnon is not bound, or too weakly to be calculated", min(unbound))
    heading = request.heading() + "; largest errors on the ferromagnet and on one hole, doublon or magnon in it"
    note = "These states probe few terms: their errors are a floor under the truncation error, not a bound."
    request.show(Table(rows, heading, keys=("scheme", "wu"), note=note))
    return exit_status(points)
