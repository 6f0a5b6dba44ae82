"""The series command."""

import logging

import numpy as np

from cutflow.api.pipeline import Pipeline
from cutflow.cli import run_observable
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.errors import InputError
from cutflow.inputs.grid import points
from cutflow.report.rows.results import series_rows
from cutflow.tables import Row

log = logging.getLogger("cutflow")


def _approximants(request: Request, pipeline: Pipeline) -> list[Row]:
    from cutflow.effective.couplings.pade import approximants

    if not request.model.lattice.dimension:
        raise InputError("--pade is for J1, which a finite system does not have; leave it out for each bond's series")
    grid = request.grid or points(request.model, None, None)
    coefficients = pipeline.series(request.values.get("order"))["J1"].coefficients
    curves = approximants(coefficients, np.array(grid) / request.model.bandwidth)
    return [
        {
            "scheme": pipeline.truncation.name,
            "wu": wu,
            **{name: float(curve[n]) / 4 for name, curve in curves.items()},
        }
        for n, wu in enumerate(grid)
    ]


def series(request: Request) -> int:
    if run_observable.wanted(request, series=True):
        return run_observable.as_series(request)
    rows, heading = [], request.heading(units=False)
    for pipeline in request.pipelines:
        name = pipeline.truncation.name
        if request.values["pade"]:
            rows += _approximants(request, pipeline)
        else:
            rows += series_rows(name, pipeline.series(request.values.get("order")))
        log.info("%s: the spin model is exact through order %d in t/U", name, pipeline.exact_order)
    if request.values["pade"]:
        heading += "; J1 in 4t²/U" if request.model.spin_symmetric else "; J1, the exchange along z, in 4t²/U"
    else:
        heading += "; coefficients of tⁿ/Uⁿ⁻¹, zeros left out; 'exact' is NO where the truncation may alter one"
        rows = [row for row in rows if row["coefficient"] or request.format != "table"]
    request.show(Table([row | {"hopping_sign": request.model.hopping_sign} for row in rows], heading))
    return 0
