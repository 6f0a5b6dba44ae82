"""The figures of the couplings against W/U, in the paper's units."""

import re
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.effective.couplings.coupling import SPINS
from cutflow.effective.couplings.coupling_geometry import main_bonds
from cutflow.effective.couplings.pade import approximants
from cutflow.model.hubbard import Model
from cutflow.report.charts import COLOURS, Chart, Curve, Panel, look
from cutflow.report.study import Study

_UNIT_LABELS = {"J0": "(4t²/U)", "t": "t", "U": "U"}
#: File name, title, and a pattern of the couplings' names.
_GROUPS = (
    ("two_spin", "Two-spin couplings", r"J\d+[b-z]?(_iso)?"),
    (
        "anisotropy",
        "Anisotropic exchange, chirality and field",
        r"J[1-3][b-z]?_(xy|dm)|(D|Gamma)[1-3][b-z]?_.*|J_chi\d?|h_z(_[b-z])?",
    ),
    ("fields", "Effective field", r"h_eff_.*"),
    ("four_spin", "Four-spin couplings", r"J_(ring|cross|skew)"),
    ("hoppings", "Hoppings", r"t(0|pp?)(_s)?(_doublon)?(_[b-z])?(_dn|_updn|_dnup)?(_im)?"),
    ("interactions", "Repulsion, density interactions and site energies", r"[Ue]_eff(_[b-z])?|Vp?(_[b-m])?"),
    ("pair_terms", "Pair terms and correlated hoppings", r"Vp*_(pair|n)(_[b-z])?(_im)?"),
)
#: The most panels in a figure. Beyond that the largest couplings are drawn.
_MAX_PANELS, _MAX_CHANGES = 12, 6
#: Exchanges beyond the third shell are drawn only on bonds with a hopping.
_FAR_EXCHANGE = r"J([4-9]|\d\d+)[b-z]?(_iso)?"


def _unit(model: Model, name: str) -> str:
    if name.startswith("U_eff"):
        return "U"
    is_given_repulsion = model.repulsion and re.fullmatch(r"Vp?(_[b-m])?", name)
    return "t" if name.startswith(("t", "e_eff", "h_eff")) or is_given_repulsion else "J0"


#: For each truncation, the couplings in U of each of its converged points but W/U = 0.
CouplingsByStudy = list[tuple[Study, dict[EffectiveHamiltonian, dict[str, float]]]]


def _values(studies: list[Study]) -> CouplingsByStudy:
    return [(study, {point: point.couplings() for point in study.converged if point.wu}) for study in studies]


def _curves(values: CouplingsByStudy, name: str) -> list[Curve]:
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


def _drawn_names(studies: list[Study]) -> list[str]:
    hopping_bonds = studies[0].model.hopping_sizes
    named = {coupling.name: coupling for study in reversed(studies) for coupling in study.couplings}
    return [
        name
        for name, coupling in named.items()
        if not coupling.redundant and (coupling.sites in hopping_bonds or not re.fullmatch(_FAR_EXCHANGE, name))
    ]


def coupling_charts(studies: list[Study]) -> Iterator[Chart]:
    model, values, names = studies[0].model, _values(studies), _drawn_names(studies)
    for file, title, pattern in _GROUPS:
        panels = [
            Panel(f"{name} / {_UNIT_LABELS[_unit(model, name)]}", curves)
            for name in names
            if re.fullmatch(pattern, name) and (curves := _curves(values, name))
        ]
        largest = sorted(panels, key=_size, reverse=True)[:_MAX_PANELS]
        caption = "A truncation that drops a coupling has no curve in its panel."
        if len(panels) > _MAX_PANELS:
            caption += f" These are the {_MAX_PANELS} largest; the table has all."
        if panels:
            yield Chart(file, title, caption, [panel for panel in panels if panel in largest])


def exchange_range_chart(studies: list[Study]) -> Iterator[Chart]:
    """For a finite system on a grid: the least, the mean and the largest exchange on its strong bonds."""
    study = studies[-1]
    points, bonds = [point for point in study.converged if point.wu], set(main_bonds(study.model).bonds)
    if len(points) < 2:
        return
    symbol = "J" if study.model.conserves_sz else "J_iso"
    names = [each.name for each in study.couplings if each.symbol == symbol and each.sites in bonds]
    exchanges = np.array([[found[name] for name in names] for found in (p.couplings(units="J0") for p in points)])
    statistics = {"mean": exchanges.mean(axis=1), "least": exchanges.min(axis=1), "largest": exchanges.max(axis=1)}
    curves = [
        Curve(label, [point.wu for point in points], values.tolist(), look(index))
        for index, (label, values) in enumerate(statistics.items())
    ]
    panel = Panel(f"{symbol} / (4t²/U)", curves)
    yield Chart("two_spin", f"Exchange: {study.name}", "Its range over the strong bonds.", [panel])


def _change_curves(studies: list[Study], name: str) -> Iterator[Curve]:
    for index, study in enumerate(reversed(studies)):
        sizes = {wu: abs(row[name]) for wu, row in study.changes.items() if wu and abs(row.get(name, 0.0)) > 0}
        if sizes:
            in_j0 = [size * (study.model.bandwidth / wu) ** 2 / 4 for wu, size in sizes.items()]
            yield Curve(study.name, list(sizes), in_j0, look(index))


def change_chart(studies: list[Study]) -> Iterator[Chart]:
    """For the largest spin couplings of the largest target order, at its last point."""
    if not (changing := [study for study in studies if any(study.changes)]):
        return
    last = changing[-1].converged[-1].couplings()
    spins = [each for each in changing[-1].couplings if each.group == SPINS and len(each.sites) > 1]
    names = sorted((each.name for each in spins if not each.redundant), key=lambda name: -abs(last[name]))
    panels = [
        Panel(f"|change of {name}| / (4t²/U)", curves, {"yscale": "log"})
        for name in names[:_MAX_CHANGES]
        if (curves := list(_change_curves(changing, name)))
    ]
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
    markers = cycle("ovs^DP*X")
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
    if not studies[0].model.spin_symmetric:
        caption += " J1 is the exchange along z."
    yield Chart("j1_perturbation", "J1 against perturbation theory", caption, [panel])


def _thin(marker: str, colour: str) -> dict:
    return {"color": colour, "linewidth": 0.8, "marker": marker, "markersize": 4, "markevery": 8}
