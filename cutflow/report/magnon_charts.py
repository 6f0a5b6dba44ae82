"""The figures of the spin waves: a dispersion with its intensity, and a fit with its residuals."""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cutflow.api.fit import Fit, details_of
from cutflow.api.magnons import Magnons, default_corners, point_of
from cutflow.errors import CutflowError
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.reciprocal import along, to_rlu, written
from cutflow.report.charts import COLOURS, STYLE, Chart, Curve, Panel, draw, look
from cutflow.report.study import Study
from cutflow.store.atomic import replacing

log = logging.getLogger("cutflow")

_STEPS = 48
#: Points whose path turns more often than this lie on no path, and are drawn against their number.
_MOST_TURNS = 12


def _distances(k: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.linalg.norm(np.diff(k, axis=0), axis=1).cumsum()])


def _ticks(lattice: Lattice, corners: np.ndarray, *, rlu: bool, cell: np.ndarray | None) -> dict[str, Any]:
    shown = to_rlu(lattice, corners, cell) if rlu else corners
    labels = [written(corner.round(2)).replace(" ", "") for corner in shown]
    places, last = _distances(corners), 0
    for at in range(1, len(labels)):
        if places[at] - places[last] < 0.08 * places[-1]:
            labels[at] = ""  # It would run into the one before.
        else:
            last = at
    return {"xticks": places, "xticklabels": labels, "xlim": (0, places[-1] or 1.0)}


def _branches(label: str, x: np.ndarray, values: np.ndarray, style: dict[str, Any]) -> list[Curve]:
    """A curve for each branch that differs from the one below."""
    distinct = [n for n in range(values.shape[1]) if not n or not np.allclose(values[:, n], values[:, n - 1], 1e-7, 0)]
    return [Curve(label, x.tolist(), values[:, n].tolist(), style) for n in distinct]


def dispersion_chart(
    found: Sequence[Magnons], corners: np.ndarray, unit: str, *, order: int, rlu: bool, cell: np.ndarray | None = None
) -> Chart:
    """The energies along a path; with an `order`, also the intensity of all branches together."""
    lattice, k = point_of(found[0]).model.lattice, along(corners, _STEPS)
    x, ticks = _distances(k), _ticks(lattice, corners, rlu=rlu, cell=cell)
    energies, weights = [], []
    for index, magnons in enumerate(found):
        label = f"{point_of(magnons).scheme}, U/t = {point_of(magnons).ut:.4g}"
        if magnons.instability is not None:
            label += ", unstable"
        energies += _branches(label, x, magnons.energies(k), look(index))
        if order:
            weights += _branches(label, x, magnons.intensities(k, order=order).sum(axis=1)[:, None], look(index))
    panels = [Panel(f"energy / {unit}", energies, ticks)]
    if order:
        bare = found[0].intensities(k, order=0).sum(axis=1)
        weights.append(Curve("bare spin", x.tolist(), bare.tolist(), {"color": "0.55", "linewidth": 0.8}))
        top = 4 * float(np.nanmedian(bare)) if np.isfinite(bare).any() else 1.0
        panels.append(Panel("one-magnon intensity", weights, ticks | {"ylim": (0, top)}))
    caption = (
        "Every term of the spin model enters. Spin-wave theory has an error of its own, which can exceed the "
        "mapping's. A curve is broken where an energy is not real."
    )
    title = str(found[0])
    return Chart("magnons", title[0].upper() + title[1:], caption, panels, "k in r.l.u." if rlu else "k / π")


def _for_report(study: Study, wu: float) -> Magnons | None:
    """The spin waves about the Néel state, or else the 120° state, if one of them is stable."""
    level = log.level
    log.setLevel(logging.ERROR)  # No one has asked for these states, so their failing is nothing to warn of.
    try:
        for point in (point for point in study.converged if point.wu == wu):
            for state in ("neel", "120"):
                try:
                    if (magnons := point.magnons(state, units="J0")).instability is None:
                        return magnons
                except CutflowError:
                    continue
        return None
    finally:
        log.setLevel(level)


def magnon_charts(studies: list[Study]) -> Iterator[Chart]:
    """The report's figure: each truncation at the point nearest to the cuprates', the largest in black."""
    if (shown := studies[-1].shown) is None or shown.model.doping or not shown.model.lattice.dimension:
        return
    wu = shown.wu
    found = [magnons for study in studies[::-1] if (magnons := _for_report(study, wu))]
    if found := [magnons for magnons in found if str(magnons) == str(found[0])]:
        chart = dispersion_chart(found, default_corners(studies[-1].model), "(4t²/U)", order=0, rlu=False)
        yield replace(chart, title=f"{chart.title} at W/U = {wu:.3g}")


def _write(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name may use a script that the font lacks.
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    with replacing(path) as file:
        file.write(image.getvalue())


def save(chart: Chart, footnote: str, path: Path) -> None:
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        _write(draw(chart, footnote), path)


def _meeting(before: np.ndarray, after: np.ndarray) -> np.ndarray | None:
    """Where two legs, each given by two points, would meet if they went on a little further."""
    forward, backward, gap = before[1] - before[0], after[0] - after[1], after[0] - before[1]
    lengths = np.linalg.lstsq(np.array([forward, -backward]).T, gap, rcond=None)[0]
    corner = before[1] + lengths[0] * forward
    meets = np.linalg.norm(corner - after[0] - lengths[1] * backward) < 1e-6
    return corner if meets and lengths.min() > 0.01 and lengths.max() < 5 else None


def _route(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the path that some momenta follow, and how far along it each lies.

    A corner that the data leave out, as they do a Bragg point, is put back.
    """
    new = np.concatenate([[True], np.diff(_distances(k)) > 1e-9])
    stops = k[new]
    legs = np.diff(stops, axis=0)
    legs /= np.linalg.norm(legs, axis=1, keepdims=True)
    turns = set((np.flatnonzero((legs[1:] * legs[:-1]).sum(axis=1) < 0.98) + 1).tolist())
    corners, walked, places = [stops[0]], 0.0, [0.0]
    for at in range(1, len(stops)):
        corner = _meeting(stops[at - 2 : at], stops[at : at + 2]) if {at - 1, at} <= turns else None
        if corner is not None:
            corners[-1] = corner
            turns.remove(at)
        walked += _distances(np.array([stops[at - 1], stops[at] if corner is None else corner, stops[at]]))[-1]
        places.append(walked)
        if at in turns or at == len(stops) - 1:
            corners.append(stops[at])
    return np.array(corners), np.array(places)[np.cumsum(new) - 1]


def _with_error(value: float, error: float) -> str:
    if not 0 < error < np.inf:
        return f"{value:.4g} ± {error:g}"
    digits = 1 - int(np.floor(np.log10(error)))
    return f"{round(value, digits):.8g} ± {round(error, digits):g}"


def _fit_figure(fit: Fit) -> Figure:
    (data, by_flow, series), lattice = details_of(fit), fit.hamiltonian.model.lattice
    figure = Figure((8.5, 6), layout="constrained")
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    corners, x = _route(data.k)
    on_path = 1 < len(corners) <= min(_MOST_TURNS + 2, len(data.k) // 2)
    if not on_path:
        x = np.arange(1.0, len(data.k) + 1)
    upper.errorbar(x, data.energies, data.errors, fmt="o", color=COLOURS[0], markersize=3, linewidth=0.8, label="data")
    fits = [(fit.hamiltonian.scheme, by_flow, look(1) | {"linestyle": "-"}, "o")]
    if series:
        fits.append(("fourth-order series", series, look(2), "+"))
    for label, found, style, marker in fits:
        dots = {"color": style["color"], "marker": marker, "linestyle": "", "markersize": 4}
        if on_path:
            k = along(corners, _STEPS)
            places = _distances(k) * x[-1] / _distances(k)[-1]
            lines = upper.plot(places, found.u * found.spectrum.energies(k), **style)
        else:
            lines = upper.plot(x, found.calculated, **dots)
        lines[0].set_label(f"{label}, χ² = {found.optimum.chi2:.3g}")
        lower.plot(x, found.optimum.residuals, **dots)
    lower.axhline(0, color="0.4", linewidth=0.6)
    unit = f" / {data.unit}" if data.unit else ""
    upper.set_ylabel(f"energy{unit}")
    lower.set(ylabel=f"residual{unit}" if data.errors is None else "residual / error", xlabel="point")
    if on_path:
        ticks = _ticks(lattice, corners, rlu=True, cell=data.cell)
        lower.set(xlabel="k in r.l.u.", **ticks | {"xlim": (-0.02 * x[-1], 1.02 * x[-1])})
    for axes in (upper, lower):
        axes.grid(color="0.85", linewidth=0.4)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    values = ", ".join(f"{name} = {_with_error(value, fit.errors[name])}" for name, value in fit.values.items())
    figure.suptitle(f"{values}; the mapping is {fit.hamiltonian.verdict().level}\n{fit.magnons}", fontsize=10)
    return figure


def save_fit(fit: Fit, path: Path) -> None:
    """The data, both fits and their residuals: along the data's own path, or point by point if they follow none."""
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        _write(_fit_figure(fit), path)
