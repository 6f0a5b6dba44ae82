"""The figures of the couplings against W/U, in the paper's units."""

import re
from collections.abc import Iterator

import numpy as np

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.effective.couplings.pade import approximants
from cutflow.model.hubbard import Model
from cutflow.report.charts import COLOURS, Chart, Curve, Panel, look
from cutflow.report.study import Study

_UNIT_LABELS = {"J0": "(4t²/U)", "t": "t", "U": "U"}
#: File name, title, and a pattern of the couplings' names.
_GROUPS = (
    ("two_spin", "Two-spin couplings", r"J\d+[b-z]?"),
    ("anisotropy", "Anisotropic exchange, chirality and field", r"J[1-3][b-z]?_(xy|dm)|J_chi\d?|h_z(_[b-z])?"),
    ("four_spin", "Four-spin couplings", r"J_(ring|cross|skew)"),
    ("hoppings", "Hoppings", r"t(0|pp?)(_s)?(_doublon)?(_[b-z])?(_dn)?(_im)?"),
    ("interactions", "Repulsion, density interactions and site energies", r"[Ue]_eff(_[b-z])?|Vp?(_[b-m])?"),
    ("pair_terms", "Pair terms and correlated hoppings", r"Vp*_(pair|n)(_[b-z])?(_im)?"),
)
#: The most panels in a figure. Beyond that the largest couplings are drawn.
_MAX_PANELS, _MAX_CHANGES = 12, 6
#: Exchanges beyond the third shell are drawn only on bonds with a hopping.
_FAR_EXCHANGE = r"J([4-9]|\d\d+)[b-z]?"


def _unit(model: Model, name: str) -> str:
    if name.startswith("U_eff"):
        return "U"
    first_order = name.startswith(("t", "e_eff")) or (model.repulsion and re.fullmatch(r"Vp?(_[b-m])?", name))
    return "t" if first_order else "J0"


#: For each truncation, the couplings in U of each of its converged points but W/U = 0.
Values = list[tuple[Study, dict[EffectiveHamiltonian, dict[str, float]]]]


def _values(studies: list[Study]) -> Values:
    return [(study, {point: point.couplings() for point in study.converged if point.wu}) for study in studies]


def _curves(values: Values, name: str) -> list[Curve]:
    """One curve for each truncation that has this coupling, the largest truncation in black and on top."""
    curves = []
    for index, (study, found) in enumerate(values):
        unit = _unit(study.model, name)
        y = [point.scale(unit) * couplings.get(name, 0.0) for point, couplings in found.items()]
        if any(abs(value) > 1e-13 for value in y):
            curves.append(Curve(study.name, [point.wu for point in found], y, look(len(values) - 1 - index)))
    return curves


def _size(panel: Panel) -> float:
    return max(abs(y) for curve in panel.curves for y in curve.y)


def coupling_charts(studies: list[Study]) -> Iterator[Chart]:
    model, values = studies[0].model, _values(studies)
    hopped = {name for study in studies for name, bonds in study.exchanges.items() if bonds[0] in model.hoppings}
    names = dict.fromkeys(name for _, found in values[::-1] for couplings in found.values() for name in couplings)
    for file, title, pattern in _GROUPS:
        panels = [
            Panel(f"{name} / {_UNIT_LABELS[_unit(model, name)]}", curves)
            for name in names
            if re.fullmatch(pattern, name) and (name in hopped or not re.fullmatch(_FAR_EXCHANGE, name))
            if (curves := _curves(values, name))
        ]
        largest = sorted(panels, key=_size, reverse=True)[:_MAX_PANELS]
        caption = "A truncation that drops a coupling has no curve in its panel."
        caption += f" These are the {_MAX_PANELS} largest; the table has all." * (len(panels) > _MAX_PANELS)
        if panels:
            yield Chart(file, title, caption, [panel for panel in panels if panel in largest])


def change_chart(studies: list[Study]) -> Iterator[Chart]:
    """For the largest spin couplings of the largest target order, at its last point."""
    if not (changing := [study for study in studies if any(study.changes)]):
        return
    last = changing[-1].converged[-1].couplings()
    names = sorted((name for name in last if name[0] == "J"), key=lambda name: -abs(last[name]))[:_MAX_CHANGES]
    panels = []
    for name in names:
        curves = []
        for index, study in enumerate(reversed(changing)):
            sizes = {wu: abs(row[name]) for wu, row in study.changes.items() if wu and row.get(name)}
            scaled = [size * (study.model.bandwidth / wu) ** 2 / 4 for wu, size in sizes.items()]
            curves += [Curve(study.name, list(sizes), scaled, look(index))] * bool(sizes)
        panels += [Panel(f"|change of {name}| / (4t²/U)", curves, {"yscale": "log"})] * bool(curves)
    if panels:
        caption = "It hints at the truncation error, and is no bound on it."
        yield Chart("order_changes", "Change from the target order below", caption, panels)


def perturbation_chart(studies: list[Study]) -> Iterator[Chart]:
    flows = _curves(_values(studies), "J1")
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
    yield Chart("j1_perturbation", "J1 against perturbation theory", caption, [panel])


def _thin(marker: str, colour: str) -> dict:
    return {"color": colour, "linewidth": 0.8, "marker": marker, "markersize": 4, "markevery": 8}
