"""The figures of the couplings against W/U, in the paper's units."""

import re
from collections.abc import Iterator

import numpy as np

from cutflow.effective.pade import approximants
from cutflow.report.charts import COLOURS, Chart, Curve, Panel, look
from cutflow.report.study import Study

_UNIT_LABELS = {"J0": "(4t²/U)", "t": "t", "U": "U"}
#: File name, title, and a pattern of the couplings' names.
_GROUPS = (
    ("two_spin", "Two-spin couplings", r"J[1-3][b-z]?"),
    ("four_spin", "Four-spin couplings", r"J_(ring|cross|skew)"),
    ("hoppings", "Hoppings", r"t(0|pp?)(_s)?(_doublon)?(_[b-z])?"),
    ("interactions", "Repulsion and density interactions", r"U_eff|Vp?(_[b-m])?"),
    ("pair_terms", "Pair terms and correlated hoppings", r"Vp*_(pair|n)(_[b-z])?"),
)


def _unit(name: str) -> str:
    return "U" if name == "U_eff" else "t" if name.startswith("t") else "J0"


def _curves(studies: list[Study], name: str) -> list[Curve]:
    """One curve for each truncation that has this coupling, the largest truncation in black and on top."""
    curves = []
    for index, study in enumerate(studies):
        points = [point for point in study.converged if point.wu]
        values = [point.couplings(units=_unit(name)).get(name, 0.0) for point in points]
        if any(values):
            curves.append(Curve(study.name, [point.wu for point in points], values, look(len(studies) - 1 - index)))
    return curves


def _panel(studies: list[Study], name: str) -> Panel:
    return Panel(f"{name} / {_UNIT_LABELS[_unit(name)]}", _curves(studies, name))


def coupling_charts(studies: list[Study], invalid_from: float) -> Iterator[Chart]:
    names = dict.fromkeys(
        name for study in studies[::-1] for point in study.converged[:1] for name in point.couplings()
    )
    for file, title, pattern in _GROUPS:
        panels = [_panel(studies, name) for name in names if re.fullmatch(pattern, name)]
        if panels := [panel for panel in panels if panel.curves]:
            caption = "A truncation that drops a coupling has no curve in its panel."
            yield Chart(file, title, caption, panels, invalid_from=invalid_from)


def perturbation_chart(studies: list[Study], invalid_from: float) -> Iterator[Chart]:
    flows = _curves(studies, "J1")
    series = max((study.j1.coefficients for study in studies if study.j1), key=len, default=())
    if not flows:
        return
    wu = np.linspace(0, max(max(curve.x) for curve in flows), 81)
    found = approximants(series, wu / studies[0].model.bandwidth) if series else {}
    markers = iter("ovs^DP*X" * len(found))
    curves = [
        Curve(
            label,
            wu.tolist(),
            (values / 4).tolist(),
            _thin(next(markers), "0.55" if "order" in label else COLOURS[-1]),
        )
        for label, values in found.items()
    ]
    low, high = min(min(curve.y) for curve in flows), max(max(curve.y) for curve in flows)
    margin = max(0.5 * (high - low), 0.02)
    panel = Panel("J1 / (4t²/U)", curves + flows, {"ylim": (low - margin, high + margin)})
    caption = "The partial sums and approximants come from the longest exact series among the truncations."
    yield Chart("j1_perturbation", "J1 against perturbation theory", caption, [panel], invalid_from=invalid_from)


def _thin(marker: str, colour: str) -> dict:
    return {"color": colour, "linewidth": 0.8, "marker": marker, "markersize": 4, "markevery": 8}
