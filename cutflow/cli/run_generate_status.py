"""The commands that show sizes: generate and status."""

import logging

from cutflow.api.pipeline import job_of
from cutflow.cli.output import Table, print_tables
from cutflow.cli.request import Request
from cutflow.pipeline.cache_contents import status_rows
from cutflow.pipeline.resources import format_size
from cutflow.tables import Row

log = logging.getLogger("cutflow")


def _with_sizes(rows: list[Row], request: Request, heading: str) -> Table:
    if request.format == "table":
        rows = [{k: format_size(v) if k in ("disk", "memory", "bytes") else v for k, v in row.items()} for row in rows]
    return Table(rows, heading)


def generate(request: Request) -> int:
    rows, dry = [], request.values["dry_run"]
    for pipeline in request.pipelines:
        sizes = (pipeline.estimate() if dry else pipeline.generate())._asdict()
        if dry:
            sizes["fits"] = not (refusal := sizes.pop("refusal"))
            if refusal:
                log.warning("%s", refusal)
        rows.append({"scheme": pipeline.truncation.name, **sizes, "hopping_sign": request.model.hopping_sign})
    heading = request.heading(units=False) + "; estimates, good to a factor of about two" * dry
    request.show(_with_sizes(rows, request, heading))
    return 0


def status(request: Request) -> int:
    rows = status_rows(job_of(request.pipeline("nn")).cache)
    total = format_size(sum(row["bytes"] for row in rows))
    print_tables(
        [_with_sizes(rows, request, f"{total} in the cache" if rows else "the cache is empty")], request.format
    )
    return 0
