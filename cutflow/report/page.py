"""Writing the report: each figure as PNG, PDF and CSV, the tables as CSV, and one self-contained page."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from cutflow._version import __version__
from cutflow.report import bond_drawing, couplings, exact_states, magnon_charts, measured, site_map, summary, validity
from cutflow.report.charts import STYLE, Chart, draw
from cutflow.report.clusters import cluster_rows, draw_clusters
from cutflow.report.shading import shading
from cutflow.report.study import Study
from cutflow.report.summary import IN_T, EnergyUnit
from cutflow.report.tables import ReportTable, report_tables
from cutflow.store.atomic import replacing
from cutflow.tables import Row, cell, columns_of, write_csv

_CSS = """body{font:15px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem;
color:#111;background:#fff}
img{max-width:100%;max-height:42rem}h2{margin-top:2.5rem;border-bottom:1px solid #bbb}h3{margin-top:2rem}
div{overflow:auto;max-height:34rem}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}th{position:sticky;top:0;background:#eee}
td,th{padding:.15rem .7rem;text-align:right;border-bottom:1px solid #ddd;white-space:nowrap}.text{text-align:left}
.verdict{border-left:5px solid #999;padding-left:.7rem;margin:.4rem 0}
.valid{border-color:#009E73}.doubtful{border-color:#E69F00}.invalid{border-color:#D55E00}"""
#: A table with more cells than this is in its CSV file only.
_MOST_CELLS = 20_000
_CREDIT = f"cutflow {__version__}, after Reischl, Müller-Hartmann and Uhrig, Phys. Rev. B 70, 245124 (2004)."


def _paragraphs(texts: Iterable[str]) -> list[str]:
    return [f"<p>{escape(text)}</p>" for text in texts]


def _html_table(rows: list[Row]) -> str:
    columns = columns_of(rows)
    if len(rows) * len(columns) > _MOST_CELLS:
        return f"<p>This table has {len(rows):,} rows of {len(columns):,} columns, too many to show.</p>"
    styles = {name: ' class="text"' if isinstance(rows[0].get(name), str) else "" for name in columns}
    lines = ["".join(f"<th{styles[name]}>{escape(name)}</th>" for name in columns)]
    for row in rows:
        lines.append("".join(f"<td{styles[name]}>{escape(cell(row.get(name, '')))}</td>" for name in columns))
    return "\n".join(["<div><table>", *(f"<tr>{line}</tr>" for line in lines), "</table></div>"])


class _Report:
    """The methods write the files of one part of the report, and return its HTML."""

    def __init__(self, studies: list[Study], folder: Path, unit: EnergyUnit) -> None:
        self._studies, self._folder, self._unit = studies, folder, unit
        self._largest, self._model = studies[-1], studies[-1].model
        self._shading = shading([study.points for study in studies])

    def save(self, name: str, content: bytes) -> None:
        with replacing(self._folder / name) as file:
            file.write(content)

    def _save_rows(self, name: str, rows: list[Row]) -> None:
        text = io.StringIO()
        write_csv(text, [row | {"hopping_sign": self._model.hopping_sign} for row in rows])
        self.save(f"{name}.csv", text.getvalue().encode())

    def _table(self, table: ReportTable) -> str:
        self._save_rows(table.name, table.rows)
        return f"<h3>{escape(table.title)}</h3>\n{_html_table(table.rows)}\n<p>File: {table.name}.csv.</p>"

    def _figure(self, name: str, title: str, caption: str, figure: Figure, rows: list[Row]) -> str:
        images = {"png": io.BytesIO(), "pdf": io.BytesIO()}
        for form, image in images.items():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph")  # A name may use a script that the font lacks.
                figure.savefig(image, format=form, dpi=130)
            figure.set_layout_engine("none")  # Laying it out again would take a third of the time.
            self.save(f"{name}.{form}", image.getvalue())
        self._save_rows(name, rows)
        data = base64.b64encode(images["png"].getvalue()).decode()
        return (
            f'<h3>{escape(title)}</h3>\n<img alt="{escape(title)}" src="data:image/png;base64,{data}">\n'
            f"<p>{escape(caption)} Files: {name}.png, {name}.pdf, {name}.csv.</p>"
        )

    def _charts(self, *groups: Iterable[Chart]) -> Iterator[str]:
        spans = self._shading.spans(self._model.bandwidth)
        for charts in groups:
            for chart in charts:
                figure = draw(chart, str(self._model), spans)
                yield self._figure(chart.name, chart.title, chart.caption, figure, chart.rows())

    def answer(self) -> Iterator[str]:
        study, model = self._largest, self._model
        yield from _paragraphs([f"{model}. The bandwidth is W = {model.bandwidth:.6g} t."])
        if rows := summary.main_coupling_rows(study, self._unit):
            yield self._table(ReportTable("summary", f"The main couplings of {study.name}, in {self._unit.name}", rows))
        yield "<h3>Where they hold</h3>"
        for level, sentence in summary.where_they_hold(study):
            yield f'<p class="verdict {level}">{escape(sentence)}</p>'
        notes = [f"{each.supports.summary}." for each in self._studies if each is study or each.supports.stated_orders]
        if failed := sum(len(each.points) - len(each.converged) for each in self._studies):
            notes.append(f"{failed} flows did not converge. They are marked in the tables, and in no curve.")
        yield from _paragraphs([*notes, *(model.source.notes if model.source else ()), *study.left_out])

    def couplings(self) -> Iterator[str]:
        model, shown = self._model, self._largest.shown
        if model.lattice.dimension:
            bonds = bond_drawing.drawn_bonds(model, self._largest.exchanges)
            figure, rows = bond_drawing.draw_bonds(model, bonds), bond_drawing.drawn_rows(model, bonds)
            yield self._figure("bond_drawing", "The model's bonds", bond_drawing.CAPTION, figure, rows)
            yield from self._charts(couplings.coupling_charts(self._studies))
        elif shown and (panels := site_map.map_panels(shown, self._unit.at(shown))):
            title = f"Map of the couplings in {self._unit.name}, for {shown.scheme} at U/t = {shown.ut:.4g}"
            figure, rows = site_map.draw_map(shown, panels), site_map.map_rows(model.lattice, panels)
            yield self._figure("map", title, site_map.CAPTION, figure, rows)
            yield from self._charts(couplings.exchange_range_chart(self._studies))

    def measurable(self) -> Iterator[str]:
        if self._model.lattice.dimension:
            yield from self._charts(measured.observable_chart(self._studies))
            yield from self._charts(magnon_charts.magnon_charts(self._studies))

    def validity(self) -> Iterator[str]:
        yield from _paragraphs([self._shading.note])
        yield from self._charts(validity.gap_charts(self._studies), validity.off_diagonality_chart(self._largest))
        if self._model.lattice.dimension:
            yield from self._charts(validity.weights_chart(self._largest))

    def truncation_error(self) -> Iterator[str]:
        studies = self._studies
        yield from self._charts(exact_states.check_chart(studies))
        if self._model.lattice.dimension:
            yield from self._charts(couplings.change_chart(studies), couplings.perturbation_chart(studies))
            caption = "One of each set of clusters that symmetry relates; lines are hoppings."
            yield self._figure("clusters", "Clusters", caption, draw_clusters(studies), cluster_rows(studies))

    def tables(self) -> Iterator[str]:
        return (self._table(table) for table in report_tables(self._studies) if table.rows)


def write_report(studies: list[Study], folder: Path, unit: EnergyUnit = IN_T) -> Path:
    """Write everything to `folder`, and return the page. The main couplings are given in `unit`."""
    report = _Report(sorted(studies, key=lambda study: study.operators), folder, unit)
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>cutflow report</title>',
        f"<style>{_CSS}</style>",
        "<h1>Effective Hamiltonian of the Hubbard model</h1>",
        *report.answer(),
    ]
    chapters = {
        "The couplings": report.couplings,
        "What can be measured": report.measurable,
        "Does the mapping hold?": report.validity,
        "How large is the truncation error?": report.truncation_error,
        "Tables": report.tables,
    }
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        for title, write in chapters.items():
            if sections := list(write()):
                parts += [f"<h2>{title}</h2>", *sections]
    report.save("index.html", "\n".join([*parts, *_paragraphs([_CREDIT]), "</html>\n"]).encode())
    return folder / "index.html"
