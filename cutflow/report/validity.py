"""The figures on whether the mapping holds: off-diagonality, weights by extension, and the gap."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib import colormaps

from cutflow.api.point import most_extended_terms
from cutflow.effective import zone
from cutflow.lattice.brillouin import Momentum
from cutflow.model.hubbard import Model
from cutflow.report.charts import Chart, Curve, Panel, look
from cutflow.report.study import Study

_MOST_FLOWS = 8


def _ramp(index: int, total: int) -> dict[str, Any]:
    return {"color": colormaps["viridis"](0.88 * index / max(total - 1, 1)), "marker": ".", "markersize": 4}


def off_diagonality_chart(study: Study) -> Iterator[Chart]:
    points = [point for point in study.points if point.wu]
    stride = math.ceil(len(points) / _MOST_FLOWS) or 1
    points = points[(len(points) - 1) % stride :: stride]  # The last point, which is the hardest, is among them.
    curves = [
        Curve(
            f"W/U = {point.wu:.4g}" if point.converged else f"W/U = {point.wu:.4g} ({point.status})",
            point.ell.tolist(),
            point.off_diagonality.tolist(),
            _ramp(index, len(points)),
        )
        for index, point in enumerate(points)
    ]
    if curves:
        panel = Panel("residual off-diagonality / U²", curves, {"yscale": "log"})
        caption = "A dot for each step of the integration. Each curve ends at its stop threshold."
        yield Chart("off_diagonality", f"Off-diagonality along the flow: {study.name}", caption, [panel], "ℓU")


def _sizes(study: Study) -> dict[int, tuple[list[float], np.ndarray]]:
    """For each extension the W/U, and the root of the summed squares in U."""
    points = [point for point in study.converged if point.wu]
    weights = [point.weights() for point in points]
    return {
        d: ([p.wu for p in points], np.sqrt([each[d] for each in weights])) for d in (weights[0] if weights else ())
    }


def weights_chart(study: Study) -> Iterator[Chart]:
    curves = [
        Curve(f"d = {d}", wu, ((size * study.model.bandwidth**2 / (4 * np.square(wu))) ** 2).tolist(), look(d))
        for d, (wu, size) in _sizes(study).items()
        if size.all()
    ]
    if curves:
        panel = Panel("Σ C² / (4t²/U)²", curves, {"yscale": "log"})
        caption = "The sum per site of the squared coefficients C of all terms with the extension d."
        yield Chart("weights", f"Weights by extension: {study.name}", caption, [panel])


def _gap_curves(studies: list[Study], field: str) -> list[Curve]:
    curves = []
    for index, study in enumerate(studies):
        style = look(len(studies) - 1 - index)
        for gaps, dots in (
            (study.gaps, {}),
            (study.deeper, {"marker": "o", "markersize": 4, "linewidth": 0.7}),
        ):
            for depth in sorted({gap.depth for gap in gaps.values()}):
                values = {wu: getattr(gap, field) for wu, gap in gaps.items() if gap.depth == depth}
                curves.append(Curve(f"{study.name}, depth {depth}", list(values), list(values.values()), style | dots))
    return curves


def gap_charts(studies: list[Study]) -> Iterator[Chart]:
    if not (with_gap := [study for study in studies if study.gaps]):
        return
    fields = {
        "gap": "gap / U",
        "extrapolated": "extrapolated in 1/n / U",
        "extrapolated_sqrt": "extrapolated in 1/√n / U",
    }
    panels = [Panel(label, _gap_curves(studies, field)) for field, label in fields.items()]
    caption = "The minimum over k at each depth n, and the value at the bare band's edge extrapolated to n = ∞."
    if studies[0].model.repulsion:
        caption += " Where V binds doublon and hole, the gap is that to the bound pair."
    yield Chart("gap", "Apparent charge gap", caption, panels)
    yield _criterion_chart(studies, with_gap[-1])
    yield from _dispersion_chart(with_gap[-1])


def _criterion_chart(studies: list[Study], largest: Study) -> Chart:
    """The gap of the largest truncation that has one, beside the size of the most extended terms."""
    # For each extension, the largest truncation that has it; shown from the largest truncation's furthest on.
    sharp = [study for study in studies if study.supports.tail_extension is None]
    sizes = {d: (study.name, size) for study in sharp for d, size in _sizes(study).items()}
    tail_extension = largest.supports.tail_extension
    curves = _gap_curves([largest], "gap")
    curves += [
        replace(curve, label=f"{curve.label}, extrapolated", style=curve.style | {"color": "0.5"})
        for curve in _gap_curves([largest], "extrapolated")
    ]
    if tail_extension:
        extended = {point.wu: most_extended_terms(point) for point in largest.converged}
        curves.append(Curve(f"most extended terms, {largest.name}", list(extended), list(extended.values()), look(1)))
    for d, (name, (wu, size)) in sizes.items():
        if d >= max(_sizes(largest), default=0) and not tail_extension:
            curves.append(Curve(f"extension {d}, {name}", wu, size.tolist(), look(d % 6 + 1)))
    top = max(y for curve in curves for y in curve.y if math.isfinite(y))
    caption = (
        "Where the gap or its extrapolation falls below the root of the summed squares of the most extended terms, "
        "the truncation is no longer safe. "
    )
    if tail_extension:
        caption += f"With a target order those are all terms of extension {tail_extension} or more."
    else:
        caption += (
            "A truncation with a longer range shows the size of the terms that the largest one drops; with few sites "
            "a term it understates them."
        )
    panel = Panel("energy / U", curves, {"ylim": (-0.05 * abs(top), 1.05 * abs(top))})
    return Chart("gap_criterion", "The gap against the most extended terms", caption, [panel])


def _momentum(k: Momentum) -> str:
    return f"({', '.join(f'{round(x, 3) + 0.0:.2g}' for x in k)})"


def _along_the_path(model: Model) -> tuple[np.ndarray, dict[str, Any], str]:
    """Each momentum's x, the ticks, and a caption. A long path has legs of one length, and letters at its corners."""
    path, corners = zone.path(model), zone.corners(model)
    if len(corners) <= 4:
        along = np.cumsum([0, *np.linalg.norm(np.diff(path, axis=0), axis=1)])
        labels, caption = {k: _momentum(k) for k in corners}, "in the CSV, x is the length along it."
    else:
        along = np.arange(len(path))
        labels = dict(zip(dict.fromkeys(corners), chain("Γ", ascii_uppercase, map(str, count(27))), strict=False))
        caption = "its corners, in π: " + ", ".join(f"{label} = {_momentum(k)}" for k, label in labels.items()) + "."
    ticks = along[:: (len(path) - 1) // (len(corners) - 1)]
    return along, {"xticks": ticks.tolist(), "xticklabels": [labels[k] for k in corners]}, caption


def _dispersion_chart(study: Study) -> Iterator[Chart]:
    if study.dispersion is None:
        return
    (wu, rows), model = study.dispersion, study.model
    along, ticks, key = _along_the_path(model)
    depths = sorted({row.depth for row in rows})
    fields = {"gap": "2 E(k) / U"} if model.particle_hole else {"doublon": "doublon E(k) / U", "hole": "hole E(k) / U"}
    panels = [
        Panel(
            label,
            [
                Curve(
                    f"depth {n}",
                    along.tolist(),
                    [getattr(row, name) for row in rows if row.depth == n],
                    _ramp(n - 1, len(depths)),
                )
                for n in depths
            ],
            ticks,
        )
        for name, label in fields.items()
    ]
    caption = f"Along the path round the Brillouin zone; {key}"
    yield Chart("dispersion", f"Dispersion at W/U = {wu:.4g}: {study.name}", caption, panels, "k / π")
