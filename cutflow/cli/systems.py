"""The commands about whole truncations: generate, series and status."""

import logging

import numpy as np

from cutflow.cli.output import show
from cutflow.cli.request import Request
from cutflow.inputs.grid import points
from cutflow.pipeline import survey
from cutflow.pipeline.api import Pipeline
from cutflow.pipeline.resources import format_size
from cutflow.pipeline.rows import series_rows
from cutflow.tables import Row

log = logging.getLogger("cutflow")


def _show_sizes(rows: list[Row], request: Request, heading: str) -> None:
    if request.format == "table":
        rows = [{k: format_size(v) if k in ("disk", "memory", "bytes") else v for k, v in row.items()} for row in rows]
    show(rows, request.format, heading)


def generate(request: Request) -> int:
    rows, dry = [], request.values["dry_run"]
    for pipeline in request.pipelines:
        sizes = (pipeline.estimate() if dry else pipeline.generate())._asdict()
        if dry:
            sizes["fits"] = not (refusal := sizes.pop("refusal"))
            if refusal:
                log.warning("%s", refusal)
        rows.append({"scheme": pipeline.truncation.name, **sizes, "hopping_sign": request.model.hopping_sign})
    _show_sizes(rows, request, request.heading(units=False) + "; estimates, good to a factor of about two" * dry)
    return 0


def _approximants(request: Request, pipeline: Pipeline) -> list[Row]:
    from cutflow.effective.pade import approximants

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
    rows, heading = [], request.heading(units=False)
    for pipeline in request.pipelines:
        name = pipeline.truncation.name
        if request.values["pade"]:
            rows += _approximants(request, pipeline)
        else:
            rows += series_rows(name, pipeline.series(request.values.get("order")))
        log.info("%s: the spin model is exact through order %d", name, pipeline.exact_order)
    if request.values["pade"]:
        heading += "; J1 in 4t²/U"
    else:
        heading += "; coefficients of tⁿ/Uⁿ⁻¹, zeros left out; 'exact' is NO where the truncation may alter one"
        rows = [row for row in rows if row["coefficient"] or request.format != "table"]
    show([row | {"hopping_sign": request.model.hopping_sign} for row in rows], request.format, heading)
    return 0


def status(request: Request) -> int:
    rows = survey.status(request.pipeline("nn"))
    total = format_size(sum(row["bytes"] for row in rows))
    _show_sizes(rows, request, f"{total} in the cache" if rows else "the cache is empty")
    return 0
