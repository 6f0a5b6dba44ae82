"""The magnons command."""

import contextlib
import io
import sys
from pathlib import Path
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.api.magnons import Magnons, default_corners
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.cli.waiting import LINE
from cutflow.errors import InputError, choice, optional, whole
from cutflow.export.text.spin_wave_scripts import TARGETS
from cutflow.inputs.magnetic import MAX_MOMENTA, read_momenta, read_state, split_path
from cutflow.lattice.reciprocal import along
from cutflow.report.rows.magnons import bond_rows, branch_rows
from cutflow.report.rows.results import point_row
from cutflow.spinwaves.spectrum import Theory
from cutflow.store.atomic import replacing

_STEPS, _ORDER = 12, 4
_FIGURES = (".png", ".pdf", ".svg")
_MOST_CURVES = 7


def figure_file(given: dict[str, Any]) -> Path | None:
    """Where the figure goes, checked before any work is done."""
    if "figure" not in given:
        return None
    optional("matplotlib", "plot")
    path = Path(given["figure"]).expanduser()
    if path.suffix.lower() not in _FIGURES:
        raise InputError(f"the figure {path} must end in one of {', '.join(_FIGURES)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    return path


def _momenta(request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The momenta to list, and the corners of the path that the figure follows."""
    given, lattice, rlu = request.values, request.model.lattice, request.values["rlu"]
    if "k" in given and given.keys() & {"path", "steps"}:
        raise InputError("--k lists momenta, and --path and --steps lay out a path; give one or the other")
    corners = default_corners(request.model)
    if "path" in given:
        corners = read_momenta(lattice, split_path(given["path"]), rlu=rlu)
    if "k" in given:
        return read_momenta(lattice, given["k"], rlu=rlu), corners
    if len(corners) * given.get("steps", _STEPS) > MAX_MOMENTA:
        raise InputError(f"the path has more than {MAX_MOMENTA:,} momenta, which is the limit")
    return along(corners, given.get("steps", _STEPS)), corners


def _failed(magnons: Magnons) -> bool:
    """An unstable state is no result, but for the ferromagnet, whose magnons are exact."""
    return magnons.instability is not None and not magnons._spectrum.state.saturated


def _write_model(request: Request, magnons: Magnons, target: str) -> None:
    if target == "bonds":
        heading = f"{request.heading()}; H = Σ S_first·J S_second has the {magnons}"
        with contextlib.redirect_stdout(io.StringIO()) as table:
            request.show(Table([row | request.labels for row in bond_rows(magnons)], heading))
        text = table.getvalue()
    else:
        text = magnons.script(target)
    LINE.stop()
    path = Path(request.values.get("output", "-")).expanduser()
    if str(path) == "-":
        sys.stdout.write(text)
    else:
        # A device or a pipe must be written to, not replaced; and a link is followed.
        with open(path, "wb") if path.exists() and not path.is_file() else replacing(path.resolve()) as file:
            file.write(text.encode())


def _target(given: dict[str, Any]) -> str | None:
    if "to" not in given:
        if "output" in given:
            raise InputError("-o is for the two-spin model of --to; redirect the table of energies, or use --figure")
        return None
    if Path(given.get("output", "-")).expanduser().is_dir():
        raise InputError(f"cannot write {given['output']}: it is a directory")
    if given["correction"]:
        raise InputError("the two-spin model is that of linear theory; leave out --correction, or use --factor")
    return choice("target", given["to"], ("bonds", *TARGETS))


def magnons(request: Request) -> int:
    given, lattice = request.values, request.model.lattice
    theory, states = Theory(given["factor"], given["correction"]), read_state(request.model, given["state"])
    theory.check(states[0])
    (k, corners), target, figure = _momenta(request), _target(given), figure_file(given)
    order = whole("the observable's order", given.get("observable_order", _ORDER), 0, 10)
    intensity = given["intensity"] or "observable_order" in given
    grids = {pipeline: request.grid_for(pipeline) for pipeline in request.pipelines}
    count = sum(len(grid) if grid else _MOST_CURVES + 1 for grid in grids.values())
    if target and count > 1:
        raise InputError("--to takes one scheme and one point; give --scheme, and --ut or --t and --u")
    if figure and count > _MOST_CURVES:
        raise InputError(f"a figure takes up to {_MOST_CURVES} points; choose them with --scheme, and --wu or --ut")
    points = [point for pipeline, grid in grids.items() for point in pipeline.solve(wu=grid)]
    verdicts = warn(points)
    found = {point: Magnons(point, states, theory, request.units(point)) for point in points if point.converged}
    rows = []
    for point, waves in found.items():
        if target:
            _write_model(request, waves, target)
            continue
        columns = {"energy": waves.energies(k)}
        if intensity:
            columns |= {"intensity": waves.intensities(k, order=order), "intensity_bare": waves.intensities(k, order=0)}
        after = {"stable": waves.instability is None, "verdict": verdicts[point]} | request.labels
        if intensity:
            after["observable_exact_order"] = waves._spin(0, local.SZ, order).exact_orders["spin"] if order else 0
        rows += [point_row(point) | row | after for row in branch_rows(lattice, k, columns)]
    if not target:
        heading = f"{request.heading()}; {theory} about the {states[0].name}; kx, … in π, and h, … in r.l.u."
        if intensity and order and found:
            heading += (
                f"\nThe intensity's spin: {next(iter(found.values()))._spin(0, local.SZ, order).accuracy('spin')}"
            )
        request.show(Table(rows, heading, hide=("ut", "converged", "observable_exact_order")))
    if figure and found:
        from cutflow.report.magnon_charts import dispersion_chart, save

        unit = {"J0": "(4t²/U)", "input": "unit of t and U"}.get(request.unit_name, request.unit_name)
        chart = dispersion_chart(list(found.values()), corners, unit, order=order * intensity, rlu=given["rlu"])
        save(chart, str(request.model), figure)
    return exit_status(points) or int(any(map(_failed, found.values())))
