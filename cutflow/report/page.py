"""Writing the report: each figure as PNG, PDF and CSV, the tables as CSV, and one self-contained page."""

import base64
import io
import warnings
from collections.abc import Iterator
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from cutflow._version import __version__
from cutflow.report import bond_drawing, couplings, exact_states, magnon_charts, measured, validity
from cutflow.report.charts import STYLE, Chart, draw
from cutflow.report.clusters import cluster_rows, draw_clusters
from cutflow.report.rows.bonds import bond_rows
from cutflow.report.rows.results import check_row, closing_points, coupling_row, gap_row
from cutflow.report.shading import shading
from cutflow.report.study import Study
from cutflow.store.atomic import replacing
from cutflow.tables import Row, cell, columns_of, write_csv

_CSS = """body{font:15px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem;
color:#111;background:#fff}
img{max-width:100%;max-height:42rem}h2{margin-top:2.5rem}div{overflow:auto;max-height:34rem}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}th{position:sticky;top:0;background:#eee}
td,th{padding:.15rem .7rem;text-align:right;border-bottom:1px solid #ddd;white-space:nowrap}"""


def _save(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def _save_rows(path: Path, rows: list[Row], sign: str) -> None:
    text = io.StringIO()
    write_csv(text, [row | {"hopping_sign": sign} for row in rows])
    _save(path, text.getvalue().encode())


def _figure_section(folder: Path, name: str, title: str, caption: str, figure: Figure) -> str:
    images = {}
    for form in ("png", "pdf"):
        images[form] = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # A name may use a script that the font lacks.
            figure.savefig(images[form], format=form, dpi=130)
        figure.set_layout_engine("none")  # Laying it out again would take a third of the time.
        _save(folder / f"{name}.{form}", images[form].getvalue())
    data = base64.b64encode(images["png"].getvalue()).decode()
    return (
        f'<h2>{escape(title)}</h2>\n<img alt="{escape(title)}" src="data:image/png;base64,{data}">\n'
        f"<p>{escape(caption)} Files: {name}.png, {name}.pdf, {name}.csv.</p>"
    )


def _table_section(name: str, title: str, rows: list[Row]) -> str:
    columns = columns_of(rows)
    head = "".join(f"<th>{escape(column)}</th>" for column in columns)
    body = ("".join(f"<td>{escape(cell(row.get(column)))}</td>" for column in columns) for row in rows)
    lines = "\n".join(f"<tr>{line}</tr>" for line in (head, *body))
    return f"<h2>{escape(title)}</h2>\n<div><table>\n{lines}\n</table></div>\n<p>File: {name}.csv.</p>"


def _tables(studies: list[Study]) -> Iterator[tuple[str, str, list[Row]]]:
    sizes = [
        {"scheme": study.name, "operators": study.operators, "exact_order": study.exact_order}
        | {f"bilinear_terms_{mode}": count for mode, count in study.bilinear_terms.items()}
        for study in studies
    ]
    yield (
        "truncations",
        "Truncations; terms are given for the systems in the cache",
        sizes,
    )
    if shown := studies[-1].shown:
        title = f"Bonds and their exchange in t, for {shown.scheme} at W/U = {shown.wu:.4g}"
        yield "bonds", title, bond_rows(shown, "t")
    points = [point for study in studies for point in study.points]
    yield (
        "couplings",
        "Couplings in U",
        [coupling_row(p, "U") | {"verdict": p.verdict().level} for p in points],
    )
    changes = [{"scheme": study.name, "wu": wu} | row for study in studies for wu, row in study.changes.items()]
    yield "changes", "Each coupling less its value at the target order below, in U", changes
    checks = [
        check_row(p, study.checks[p.wu]) | {"verdict": p.verdict().level}
        for study in studies
        for p in study.points
        if p.wu in study.checks
    ]
    yield "check", "Errors on the exactly known states, in U", checks
    gaps, closings = [], []
    for study in studies:
        for found in (study.gaps, study.deeper):
            for depth in sorted({gap.depth for gap in found.values()}):
                rows = [
                    gap_row(p, gap, depth, "U") for p in study.points if (gap := found.get(p.wu)) and gap.depth == depth
                ]
                gaps += rows
                closings.append({"scheme": study.name, "depth": depth} | closing_points(rows))
    yield "gaps", "Apparent gap in U", gaps
    yield "closing", "The W/U at which the gap and its extrapolations close", closings


def _charts(studies: list[Study]) -> Iterator[Chart]:
    yield from couplings.perturbation_chart(studies)
    yield from exact_states.check_chart(studies)
    yield from couplings.change_chart(studies)
    yield from validity.off_diagonality_chart(studies[-1])
    yield from validity.weights_chart(studies[-1])
    yield from validity.gap_charts(studies)
    yield from couplings.coupling_charts(studies)
    yield from measured.observable_chart(studies)
    yield from magnon_charts.magnon_charts(studies)


def write_report(studies: list[Study], folder: Path) -> Path:
    """Write everything to `folder`, and return the page."""
    studies = sorted(studies, key=lambda study: study.operators)
    model, shaded = studies[0].model, shading([study.points for study in studies])
    spans = shaded.spans(model.bandwidth)
    figures, tables = [], {}
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        bonds = bond_drawing.drawn_bonds(model, studies[-1].exchanges)
        drawing = bond_drawing.draw_bonds(model, bonds)
        figures.append(_figure_section(folder, "bond_drawing", "The model's bonds", bond_drawing.CAPTION, drawing))
        _save_rows(folder / "bond_drawing.csv", bond_drawing.drawn_rows(model, bonds), model.hopping_sign)
        caption = "One of each set of clusters that symmetry relates; lines are hoppings."
        figures.append(_figure_section(folder, "clusters", "Clusters", caption, draw_clusters(studies)))
        _save_rows(folder / "clusters.csv", cluster_rows(studies), model.hopping_sign)
        for chart in _charts(studies):
            figure = draw(chart, str(model), spans)
            figures.append(_figure_section(folder, chart.name, chart.title, chart.caption, figure))
            _save_rows(folder / f"{chart.name}.csv", chart.rows(), model.hopping_sign)
    for name, title, rows in _tables(studies):
        if rows:
            tables[name] = _table_section(name, title, rows)
            _save_rows(folder / f"{name}.csv", rows, model.hopping_sign)
    failed = sum(len(study.points) - len(study.converged) for study in studies)
    notes = [
        f"{model}. W = {model.bandwidth:.6g} t.",
        *(model.source.notes if model.source else ()),
        *(f"{study.supports.summary}." for study in studies if study.supports.stated_orders),
        shaded.note,
        f"{failed} flows did not converge. They are marked in the tables, and in no curve of a coupling."
        * bool(failed),
        f"cutflow {__version__}, after Reischl, Müller-Hartmann and Uhrig, Phys. Rev. B 70, 245124 (2004).",
    ]
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>cutflow report</title>',
        f"<style>{_CSS}</style>",
        "<h1>Effective Hamiltonian of the Hubbard model</h1>",
        *(f"<p>{escape(note)}</p>" for note in notes if note),
        *(tables.pop(name, "") for name in ("truncations", "bonds")),
        *figures,
        *tables.values(),
        "</html>\n",
    ]
    _save(folder / "index.html", "\n".join(parts).encode())
    return folder / "index.html"
