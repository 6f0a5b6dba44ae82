"""The tables at the end of the report."""

from collections.abc import Iterator
from typing import NamedTuple

from cutflow.report.rows.bonds import bond_rows, site_rows
from cutflow.report.rows.results import check_row, closing_points, coupling_row, gap_row
from cutflow.report.study import Study
from cutflow.tables import Row


class ReportTable(NamedTuple):
    """`name` is that of its CSV file."""

    name: str
    title: str
    rows: list[Row]


def _gap_tables(studies: list[Study]) -> Iterator[ReportTable]:
    gaps, closings = [], []
    for study in studies:
        for found in (study.gaps, study.deeper):
            for depth in sorted({gap.depth for gap in found.values()}):
                points = [point for point in study.points if point.wu in found and found[point.wu].depth == depth]
                rows = [gap_row(point, found[point.wu], depth, "U") for point in points]
                gaps += rows
                closings.append({"scheme": study.name, "depth": depth} | closing_points(rows))
    yield ReportTable("gaps", "Apparent gap in U", gaps)
    yield ReportTable("closing", "The W/U at which the gap and its extrapolations close", closings)


def report_tables(studies: list[Study]) -> Iterator[ReportTable]:
    """Some may have no rows."""
    if shown := studies[-1].shown:
        where = f"in t, for {shown.scheme} at W/U = {shown.wu:.4g}"
        yield ReportTable("bonds", f"Bonds and their exchange {where}", bond_rows(shown, "t"))
        if shown.model.kinds or not shown.model.lattice.dimension:
            yield ReportTable("sites", f"Sites, with their effective energy and field {where}", site_rows(shown, "t"))
    points = [point for study in studies for point in study.points]
    couplings = [coupling_row(point, "U") | {"verdict": point.verdict().level} for point in points]
    yield ReportTable("couplings", "Couplings in U", couplings)
    changes = [{"scheme": study.name, "wu": wu} | row for study in studies for wu, row in study.changes.items()]
    yield ReportTable("changes", "Each coupling less its value at the target order below, in U", changes)
    checks = [
        check_row(point, study.checks[point.wu]) | {"verdict": point.verdict().level}
        for study in studies
        for point in study.points
        if point.wu in study.checks
    ]
    yield ReportTable("check", "Errors on the exactly known states, in U", checks)
    yield from _gap_tables(studies)
    sizes = [
        {"scheme": study.name, "operators": study.operators, "exact_order": study.supports.exact_order}
        | {f"bilinear_terms_{mode}": count for mode, count in study.bilinear_terms.items()}
        for study in studies
    ]
    yield ReportTable("truncations", "Truncations, with the terms of those flow equations that are cached", sizes)
