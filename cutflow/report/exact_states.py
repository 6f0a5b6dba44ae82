"""The figure of the errors on the exactly known states."""

from collections.abc import Iterator

from cutflow.effective.exact.comparison import has_exact_ferromagnet
from cutflow.report.charts import Chart, Curve, Panel, look
from cutflow.report.study import Study

#: For each field of a check its label, and whether it is an energy.
_FIELDS = {
    "magnon_percent": ("magnon, in % of its band", False),
    "spin_percent": ("levels at half filling, in % of their range", False),
    "hole": ("hole / t", True),
    "doublon": ("doublon / t", True),
    "ferromagnet": ("ferromagnet's energy a site / t", True),
}
#: Smaller errors are rounding, which a logarithmic axis cannot show.
_ROUNDING = 1e-13


def _curves(studies: list[Study], field: str, energy: bool) -> Iterator[Curve]:
    for index, study in enumerate(studies):
        errors = {wu: getattr(check, field, 0.0) for wu, check in study.checks.items() if wu}
        shown = {wu: e * (study.model.bandwidth / wu if energy else 1) for wu, e in errors.items() if e > _ROUNDING}
        if shown:
            yield Curve(study.name, list(shown), list(shown.values()), look(len(studies) - 1 - index))


def check_chart(studies: list[Study]) -> Iterator[Chart]:
    panels = [
        Panel(label, list(_curves(studies, field, energy)), {"yscale": "log"})
        for field, (label, energy) in _FIELDS.items()
        if not (field == "doublon" and studies[0].model.particle_hole)
    ]
    if panels := [panel for panel in panels if panel.curves]:
        if has_exact_ferromagnet(studies[0].model):
            states = "on the saturated ferromagnet, and on one flipped spin, hole or doublon in it"
        else:
            states = "of the levels of a small cluster of the model"
        caption = (
            f"The largest errors {states}. These states probe few terms, so their errors are a floor under the "
            "truncation error, not a bound."
        )
        yield Chart("exact_states", "Errors on the exactly known states", caption, panels)
