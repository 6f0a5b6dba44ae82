"""The tables in data/ of the paper's truncations are calculated again: the small ones whole, the others in part."""

import pytest

from cutflow.effective.couplings.names import PAPER_NAMES
from cutflow.effective.gap.summary import closing_point
from tests.helpers import read_csv

LARGEST = "double-plaquette"
full = pytest.mark.full


def only_in_full(*schemes):
    return [pytest.param(scheme, marks=full) for scheme in schemes]


def published(name, **where):
    return [row for row in read_csv(f"data/{name}.csv") if where.items() <= row.items()]


def numbers(row, names):
    return [float(row[name]) for name in names]


@pytest.mark.parametrize("scheme", ["minimal", "nn", "plaquette", *only_in_full("four-site", "range-four", LARGEST)])
def test_couplings_and_sizes(pipeline, scheme):
    each, rows = pipeline(None, scheme), published("couplings", scheme=scheme)
    assert len(rows) == 16
    for row, point in zip(rows, each.solve(wu=[row["wu"] for row in rows]), strict=True):
        found = numbers(point.couplings(), PAPER_NAMES)
        assert numbers(row, PAPER_NAMES) == pytest.approx(found, abs=1e-6 * point.wu**2 / 16)
    (row,) = published("truncations", scheme=scheme)
    size = each.generate()
    assert numbers(row, ["operators", "bilinear_terms_full"]) == [size.operators, size.bilinear_terms]


@pytest.mark.parametrize("scheme", ["nn", *only_in_full("minimal", "plaquette", "four-site", LARGEST)])
def test_gaps_and_where_they_close(pipeline, scheme):
    (closing,) = published("closing", scheme=scheme, depth="6")
    rows = published("gaps", scheme=scheme, depth="6")
    below = [row for row in rows if float(row["wu"]) < float(closing["gap"])][-1]
    around = [below, rows[rows.index(below) + 1]]
    gaps = pipeline(None, scheme).gaps(wu=[row["wu"] for row in around], depth=6, corners=True)
    for row, gap in zip(around, gaps.values(), strict=True):
        assert numbers(row, ["gap", "gap_extrapolated"]) == pytest.approx([gap.gap, gap.extrapolated], abs=1e-6)
    found = closing_point(list(gaps), [gap.gap for gap in gaps.values()])
    assert float(closing["gap"]) == pytest.approx(found, abs=1e-5)


@full
def test_the_series(pipeline):
    series, rows = pipeline(None, LARGEST).series(6), published("series")
    assert len(rows) > 100
    for row in rows:
        (coefficients, exact_order), order = series[row["coupling"]], int(row["order"])
        assert float(row["coefficient"]) == pytest.approx(coefficients[order], abs=1e-6), row
        assert row["exact"] == str(order <= exact_order)


def by_place(rows):
    return {tuple(numbers(row, ("depth", "kx", "ky"))): float(row["gap"]) for row in rows}


@full
@pytest.mark.parametrize(
    ("table", "wu", "depth", "k"), [("dispersion", 0.5, 6, None), ("corners", 0.9, 7, ["0,0", "1,1", "1,0"])]
)
def test_dispersions(pipeline, table, wu, depth, k):
    (points,) = pipeline(None, LARGEST).dispersions(wu=wu, depth=depth, k=k).values()
    found = by_place(point._asdict() for point in points)
    assert by_place(published(table, wu=str(wu))) == pytest.approx(found, abs=1e-6)


def test_the_tables_agree_with_those_of_a_separate_implementation():
    """Nothing is calculated here: both sides are stored tables."""
    expected = [row for row in read_csv("tests/reference/couplings.csv") if row["scheme"] == LARGEST]
    assert expected
    for reference in expected:
        wu = float(reference["wu"])
        (row,) = published("couplings", scheme=LARGEST, wu=str(wu))
        assert numbers(row, PAPER_NAMES) == pytest.approx(numbers(reference, PAPER_NAMES), abs=1e-6 * wu**2 / 16)
    gaps = [row for row in read_csv("tests/reference/gap.csv") if row["scheme"] == LARGEST]
    assert gaps
    for wu in {float(row["wu"]) for row in gaps}:
        ours = by_place(published("dispersion", wu=str(wu)) + published("corners", wu=str(wu)))
        theirs = by_place(row for row in gaps if float(row["wu"]) == wu)
        assert {place: ours[place] for place in theirs} == pytest.approx(theirs, abs=1e-5)


def test_the_gap_tables_are_whole_and_agree_with_each_other():
    for name, depth, points, momenta in (("dispersion", "6", 16, 13), ("corners", "7", 4, 3)):
        gaps = published("gaps", scheme=LARGEST, depth=depth)
        assert len(gaps) == points
        for row in gaps:
            along = [float(each["gap"]) for each in published(name, wu=row["wu"], depth=depth)]
            assert (len(along), min(along)) == (momenta, float(row["gap"]))
        (closing,) = published("closing", scheme=LARGEST, depth=depth)
        assert float(closing["gap"]) == closing_point(*zip(*(numbers(row, ["wu", "gap"]) for row in gaps), strict=True))
