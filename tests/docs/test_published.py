"""The tables in data/ are complete, and a sample of each comes out again."""

import pytest

from cutflow.effective.couplings.names import PAPER_NAMES
from cutflow.effective.gap.summary import closing_point
from tests.helpers import read_csv

LARGEST = "double-plaquette"
SAMPLES = ["nn", "plaquette", "four-site", pytest.param(LARGEST, marks=pytest.mark.full)]


def published(name, **where):
    return [row for row in read_csv(f"data/{name}.csv") if where.items() <= row.items()]


def numbers(row, names):
    return [float(row[name]) for name in names]


@pytest.mark.parametrize("scheme", SAMPLES)
def test_a_sample_comes_out_again(pipeline, scheme):
    each = pipeline(None, scheme)
    for point in each.solve(wu=[0.3, 0.8, 1.4]):
        (row,) = published("couplings", scheme=scheme, wu=str(point.wu))
        found = numbers(point.couplings(), PAPER_NAMES)
        assert numbers(row, PAPER_NAMES) == pytest.approx(found, abs=1e-6 * point.wu**2 / 16)
    (row,) = published("gaps", scheme=scheme, wu="0.8", depth="6")
    gap = each.gaps(wu=0.8, depth=6, corners=True)[0.8]
    assert numbers(row, ["gap", "gap_extrapolated"]) == pytest.approx([gap.gap, gap.extrapolated], abs=1e-6)
    (row,) = published("truncations", scheme=scheme)
    size = each.generate()
    assert numbers(row, ["operators", "bilinear_terms_full"]) == [size.operators, size.bilinear_terms]


def test_the_largest_truncation_against_the_separate_implementation():
    expected = [row for row in read_csv("tests/reference/couplings.csv") if row["scheme"] == LARGEST]
    assert expected
    for reference in expected:
        wu = float(reference["wu"])
        (row,) = published("couplings", scheme=LARGEST, wu=str(wu))
        assert numbers(row, PAPER_NAMES) == pytest.approx(numbers(reference, PAPER_NAMES), abs=1e-6 * wu**2 / 16)

    def by_place(rows):
        places = ("wu", "depth", "kx", "ky")
        return {tuple(numbers(row, places)): float(row["gap"]) for row in rows if row["scheme"] == LARGEST}

    ours, theirs = (
        by_place(published("dispersion") + published("corners")),
        by_place(read_csv("tests/reference/gap.csv")),
    )
    assert theirs and {place: ours[place] for place in theirs} == pytest.approx(theirs, abs=1e-5)


def test_the_gap_tables_are_whole_and_agree():
    for name, depth, points, momenta in (("dispersion", "6", 16, 13), ("corners", "7", 4, 3)):
        gaps = published("gaps", scheme=LARGEST, depth=depth)
        assert len(gaps) == points
        for row in gaps:
            along = [float(each["gap"]) for each in published(name, wu=row["wu"], depth=depth)]
            assert (len(along), min(along)) == (momenta, float(row["gap"]))
        (closing,) = published("closing", scheme=LARGEST, depth=depth)
        assert float(closing["gap"]) == closing_point(*zip(*(numbers(row, ["wu", "gap"]) for row in gaps), strict=True))
