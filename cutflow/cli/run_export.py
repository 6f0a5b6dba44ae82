"""The export command."""

import contextlib
import logging
import sys
from pathlib import Path
from typing import BinaryIO

from cutflow.cli.request import Request
from cutflow.cli.verdicts import warn
from cutflow.errors import InputError, choice
from cutflow.export.finite import TARGETS
from cutflow.export.placing import Box
from cutflow.export.sectors import sector_name
from cutflow.pipeline.point import EffectiveHamiltonian
from cutflow.store.atomic import replacing

log = logging.getLogger("cutflow")

_READABLE = ("text", "latex")


def _one_point(request: Request) -> EffectiveHamiltonian:
    if len(request.pipelines) > 1:
        names = ", ".join(pipeline.truncation.name for pipeline in request.pipelines)
        raise InputError(f"export takes one scheme; choose with --scheme among {names}")
    (pipeline,) = request.pipelines
    if len(grid := request.grid or pipeline.solved()) != 1:
        raise InputError("export takes one point; give one value with --wu or --ut, or --t and --u")
    (point,) = pipeline.solve(wu=grid)
    if point.converged:  # Otherwise the export itself refuses, and says why.
        warn([point])
    return point


def _destination(path: str | None, target: str) -> contextlib.AbstractContextManager[BinaryIO]:
    if path not in (None, "-"):
        file = Path(str(path)).expanduser()
        if file.is_dir():
            raise InputError(f"cannot write {file}: it is a directory")
        # A device or a pipe must be written to, not replaced; and a link is followed.
        return open(file, "wb") if file.exists() and not file.is_file() else replacing(file.resolve())
    if target in ("sparse", "tenpy"):
        raise InputError(f"the target '{target}' is binary; name a file with -o")
    return contextlib.nullcontext(sys.stdout.buffer)


def export(request: Request) -> int:
    given = request.values
    target, sector = choice("target", given["to"], (*TARGETS, *_READABLE)), sector_name(given["sector"])
    ends = [choice("boundary", word, ("periodic", "open")) == "periodic" for word in given["boundary"].split(",")]
    periodic = ends if len(ends) > 1 else ends[0]
    if target in _READABLE:
        if given.keys() & {"size", "particles", "sz"}:
            log.info(
                "the target '%s' shows the infinite lattice, whatever the size and the quantum numbers",
                target,
            )
    elif "size" not in given:
        raise InputError(f"the target '{target}' needs a finite lattice; give --size, like 4x4 or 10")
    else:
        Box.of(request.model.lattice, given["size"], periodic)
    with _destination(given.get("output"), target) as file:
        point = _one_point(request)
        choices = {"sector": sector, "cutoff": given["cutoff"], "units": request.units(point)}
        if target in _READABLE:
            file.write(point.to_text(latex=target == "latex", **choices).encode())
        else:
            finite = point.on_lattice(given["size"], periodic=periodic, **choices)
            finite.dump(file, target, particles=given.get("particles"), sz=given.get("sz"))
    log.info("exported %s at W/U = %g, sector %s; %s", point.scheme, point.wu, sector, request.heading())
    return 0
