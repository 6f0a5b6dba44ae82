"""The magnons command."""

import contextlib
import io
import sys
from pathlib import Path
from typing import Any

import numpy as np

from cutflow.api.magnons import Magnons, default_corners, point_of, spectrum_of, transformed_spin
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.cli.waiting import LINE
from cutflow.effective.verdict import NoResult
from cutflow.errors import InputError, choice, optional, whole
from cutflow.export.text.spin_wave_scripts import TARGETS
from cutflow.inputs.magnetic import MAX_MOMENTA, read_cell, read_momenta, read_state, split_path
from cutflow.lattice.reciprocal import along
from cutflow.report.rows.magnons import bond_rows, branch_rows, spin_rows
from cutflow.report.rows.results import point_row
from cutflow.spinwaves.spectrum import Theory
from cutflow.store.atomic import replacing
from cutflow.tables import Row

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


def _momenta(request: Request, cell: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The momenta to list, and the corners of the path that the figure follows."""
    given, lattice, rlu = request.values, request.model.lattice, request.values["rlu"]
    if "k" in given and given.keys() & {"path", "steps"}:
        raise InputError("--k lists momenta, and --path and --steps lay out a path; give one or the other")
    corners = default_corners(request.model)
    if "path" in given:
        corners = read_momenta(lattice, split_path(given["path"]), rlu=rlu, cell=cell)
    if "k" in given:
        return read_momenta(lattice, given["k"], rlu=rlu, cell=cell), corners
    if len(corners) * given.get("steps", _STEPS) > MAX_MOMENTA:
        raise InputError(f"the path has more than {MAX_MOMENTA:,} momenta, which is the limit")
    return along(corners, given.get("steps", _STEPS)), corners


def state_tables(magnons: Magnons) -> list[Table]:
    """In an anisotropic model, where the spins have come to rest."""
    point = point_of(magnons)
    if point.model.spin_symmetric:
        return []
    heading = f"The spins' directions at U/t = {point.ut:.6g}, canted by {magnons.canting:.4g}°"
    return [Table(spin_rows(magnons), heading)]


def _write_model(request: Request, magnons: Magnons, target: str) -> None:
    if target == "bonds":
        zeeman = " − Σ h·S_first" if any(field.any() for field in magnons.fields().values()) else ""
        heading = f"{request.heading()}; H = Σ S_first·J S_second{zeeman} has the {magnons}"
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


def _energy_rows(waves: Magnons, k: np.ndarray, cell: np.ndarray | None, order: int | None, after: Row) -> list[Row]:
    """The rows of one point. With an `order` for the transformed spin they include the intensities."""
    point = point_of(waves)
    columns = {"energy": waves.energies(k)}
    after = {"stable": waves.instability is None} | after
    if order is not None:
        columns |= {"intensity": waves.intensities(k, order=order), "intensity_bare": waves.intensities(k, order=0)}
        after["observable_exact_order"] = transformed_spin(point, order).exact_orders["spin"] if order else 0
    if not point.model.spin_symmetric:
        after["canting"] = waves.canting
    return [point_row(point) | row | after for row in branch_rows(point.model.lattice, k, cell, columns)]


def _check_count(grids: list[list[float] | None], *, one_only: bool, drawn: bool) -> None:
    """A grid of None is the default one, which is long."""
    count = sum(len(grid) if grid else _MOST_CURVES + 1 for grid in grids)
    if one_only and count > 1:
        raise InputError("--to takes one scheme and one point; give --scheme, and --ut or --t and --u")
    if drawn and count > _MOST_CURVES:
        raise InputError(f"a figure takes up to {_MOST_CURVES} points; choose them with --scheme, and --wu or --ut")


def magnons(request: Request) -> int:
    given, cell = request.values, read_cell(request.model.lattice, request.values.get("cell"))
    theory, states = Theory(given["factor"], given["correction"]), read_state(request.model, given["state"], cell)
    theory.check(states[0])
    (k, corners), target, figure = _momenta(request, cell), _target(given), figure_file(given)
    order = None
    if given["intensity"] or "observable_order" in given:
        order = whole("the observable's order", given.get("observable_order", _ORDER), 0, 10)
    grids = {pipeline: request.grid_for(pipeline) for pipeline in request.pipelines}
    _check_count(list(grids.values()), one_only=bool(target), drawn=bool(figure))
    points = [point for pipeline, grid in grids.items() for point in pipeline.solve(wu=grid)]
    verdicts = warn(points)
    results = [point for point in points if not isinstance(point.verdict(), NoResult)]
    found = {point: Magnons(point, states, theory, request.units(point), cell) for point in results}
    if target:
        for waves in found.values():
            _write_model(request, waves, target)
    else:
        rows = []
        for point, waves in found.items():
            rows += _energy_rows(waves, k, cell, order, {"verdict": verdicts[point]} | request.labels)
        heading = f"{request.heading()}; {theory} about the {states[0].name}"
        heading += "\nThe momentum is kx, ky, … in units of π, or the Miller indices h, k, … in r.l.u."
        if order and found:
            heading += f"\nThe intensity's spin: {transformed_spin(next(iter(found)), order).accuracy('spin')}"
        one_point = len(found) == 1 and not request.in_scan
        asides = state_tables(*found.values()) if one_point else []
        request.show(Table(rows, heading, hide=("ut", "converged", "observable_exact_order")), *asides)
    if figure and found:
        from cutflow.report.magnon_charts import dispersion_chart, save

        unit = {"J0": "(4t²/U)", "input": "unit of t and U"}.get(request.unit_name, request.unit_name)
        chart = dispersion_chart(list(found.values()), corners, unit, order=order or 0, rlu=given["rlu"], cell=cell)
        save(chart, str(request.model), figure)
    return exit_status(points) or int(any(spectrum_of(waves).failed for waves in found.values()))
