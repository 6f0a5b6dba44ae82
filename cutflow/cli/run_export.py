"""The export command."""

import contextlib
import logging
import sys
from pathlib import Path
from typing import Any, BinaryIO

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.observable import EffectiveObservable, observing
from cutflow.api.pipeline import Pipeline, job_of
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.cli.waiting import LINE
from cutflow.errors import InputError, choice
from cutflow.export.finite import TARGETS, check_target
from cutflow.export.sectors import sector_name
from cutflow.export.solvers.fock_basis import Filling
from cutflow.export.stitching import EXACT, Boundaries
from cutflow.inputs.grid import parse_momentum
from cutflow.lattice.box import OPEN, PERIODIC, Box
from cutflow.model.local_operator import DEFAULT_ORDER
from cutflow.pipeline.exporting import admit_matrix
from cutflow.pipeline.finite_layout import check_place
from cutflow.store.atomic import replacing

log = logging.getLogger("cutflow")

_READABLE = ("text", "latex")
_NEEDS_SITES = (
    *("size", "boundary", "edges", "winding", "particles", "sz", "at", "momentum"),
    *("cylinder", "max_bond", "mpo_tolerance"),
)


def _one_point(request: Request) -> tuple[Pipeline, list[float]]:
    if len(request.pipelines) > 1:
        names = ", ".join(pipeline.truncation.name for pipeline in request.pipelines)
        raise InputError(f"export takes one scheme; choose with --scheme among {names}")
    (pipeline,) = request.pipelines
    if len(grid := request.grid or pipeline.solved()) != 1:
        raise InputError("export takes one point; give one value with --wu or --ut, or --t and --u")
    return pipeline, grid


def _solved(pipeline: Pipeline, grid: list[float]) -> EffectiveHamiltonian:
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


def _mpo_choices(request: Request) -> dict[str, Any]:
    given = request.values
    return {"cylinder": given["cylinder"], "max_bond": given.get("max_bond"), "tolerance": given.get("mpo_tolerance")}


def _site_choices(request: Request) -> dict[str, Any]:
    """The arguments of `on_lattice` that choose the sites."""
    given = request.values
    return {
        "size": given.get("size"),
        "periodic": given.get("boundary", True),
        "edges": given.get("edges", EXACT),
        "winding": given["winding"],
    }


def _box(request: Request, target: str, filling: Filling) -> Box | None:
    """The finite lattice, if the target has one, after all checks that need no Hamiltonian."""
    given = request.values
    if target in _READABLE:
        if unused := [name.replace("_", "-") for name in _NEEDS_SITES if given.get(name, False) is not False]:
            log.info("the target '%s' shows the model's own lattice, and ignores --%s", target, ", --".join(unused))
        return None
    if "size" not in given and request.model.lattice.dimension:
        raise InputError(f"the target '{target}' needs a finite lattice; give --size, like 4x4 or 10")
    box = Boundaries.of(request.model.lattice, **_site_choices(request)).box
    for name, end in (("edges", OPEN), ("winding", PERIODIC)):
        if given.get(name) and end not in box.ends:
            log.warning("--%s has no effect, since no direction is %s", name, end)
    check_target(target, box, filling, **_mpo_choices(request))
    filling.check_conserved(request.model.conserves_sz)
    if filling != (None, None):
        filling.pairs(box.site_count, sector_name(given["sector"]))
    return box


def _observable_order(request: Request, pipeline: Pipeline, box: Box | None, sector: str) -> int | None:
    """The order asked for, once the observable and its place have been checked; None if H is exported."""
    given = request.values
    if "observable" not in given:
        for name in given.keys() & {"observable_order", "at", "momentum"}:
            raise InputError(f"--{name.replace('_', '-')} belongs to an observable; give --observable too")
        return None
    order = given.get("observable_order", DEFAULT_ORDER)
    job = observing(job_of(pipeline), given["observable"], order)
    assert job.observable is not None
    if sector == "spin" and not job.observed.has_spin_part:
        raise InputError(f"{job.observable.text} changes the number of electrons; give --sector t-J or --sector full")
    if box:
        momentum = parse_momentum(request.model, given["momentum"]) if "momentum" in given else None
        check_place(job, box, given.get("at"), momentum)
    return order


def export(request: Request) -> int:
    given = request.values
    target, sector = choice("target", given["to"], (*TARGETS, *_READABLE)), sector_name(given["sector"])
    filling = Filling(given.get("particles"), given.get("sz"))
    box = _box(request, target, filling)
    with _destination(given.get("output"), target) as file:
        pipeline, grid = _one_point(request)
        order = _observable_order(request, pipeline, box, sector)
        if box and target == "sparse":
            all_terms = order is None and not given["cutoff"] and grid[0] not in pipeline.solved()
            admit_matrix(job_of(pipeline), box, sector, filling, all_terms=all_terms)
        point = _solved(pipeline, grid)
        choices: dict[str, Any] = {"sector": sector, "cutoff": given["cutoff"]}
        source: EffectiveHamiltonian | EffectiveObservable
        if order is None:
            source, what, accuracy = point, point.scheme, f"sector {sector}"
            choices["units"] = request.units(point)
        else:
            source = point.observable(given["observable"], order=order)
            what, accuracy = f"{source.text} of {point.scheme}", source.accuracy(sector)
        if box is None:
            text = source.to_text(latex=target == "latex", **choices)
            LINE.stop()
            file.write(text.encode())
        else:
            choices |= {name: given[name] for name in ("at", "momentum") if name in given}
            finite = source.on_lattice(**_site_choices(request), **choices)
            accuracy = finite.about.get("accuracy", accuracy)
            if given.get("output") in (None, "-"):
                LINE.stop()
            finite.dump(file, target, particles=filling.particles, sz=filling.sz, **_mpo_choices(request))
    heading, verdict = request.heading(units=order is None), point.verdict().level
    log.info("exported %s at W/U = %g, %s; %s; verdict %s", what, point.wu, accuracy, heading, verdict)
    return exit_status([point])
