"""The commands that show sizes: generate and status."""

import logging

from cutflow.api.pipeline import Pipeline, job_of
from cutflow.cli.output import Table, print_tables
from cutflow.cli.request import Request
from cutflow.pipeline.cache_contents import status_rows
from cutflow.pipeline.resources import format_size
from cutflow.tables import Row

log = logging.getLogger("cutflow")

_IN_BYTES = ("disk", "memory", "bytes")


def _with_sizes(rows: list[Row], request: Request, heading: str) -> Table:
    """A reader gets sizes such as 1.2 GB, and a program bytes."""
    if request.format == "table":
        rows = [row | {name: format_size(row[name]) for name in _IN_BYTES if name in row} for row in rows]
    return Table(rows, heading)


def _estimate(pipeline: Pipeline) -> Row:
    sizes = pipeline.estimate()._asdict()
    if refusal := sizes.pop("refusal"):
        log.warning("%s", refusal)
    return sizes | {"fits": not refusal}


def generate(request: Request) -> int:
    rows, is_dry_run, heading = [], request.values["dry_run"], request.heading(units=False)
    for pipeline in request.pipelines:
        sizes = _estimate(pipeline) if is_dry_run else pipeline.generate()._asdict()
        rows.append({"scheme": pipeline.truncation.name, **sizes, "hopping_sign": request.model.hopping_sign})
    if is_dry_run:
        heading += "; estimates, good to a factor of about two"
    request.show(_with_sizes(rows, request, heading))
    return 0


def status(request: Request) -> int:
    rows = status_rows(job_of(request.pipeline("nn")).cache)
    heading = f"{format_size(sum(row['bytes'] for row in rows))} in the cache" if rows else "the cache is empty"
    print_tables([_with_sizes(rows, request, heading)], request.format)
    return 0
