import csv
import re
from pathlib import Path

import pytest

from cutflow.effective.gap.summary import closing_point
from cutflow.report.shading import shading

FIGURES = {
    *("clusters", "j1_perturbation", "off_diagonality", "weights", "gap", "gap_criterion", "dispersion"),
    *("bond_drawing", "exact_states", "observables", "two_spin", "four_spin", "hoppings", "interactions", "pair_terms"),
    "magnons",
}


def rows(name, folder="report"):
    with open(f"{folder}/{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stems(suffix):
    return {path.stem for path in Path("report").glob(f"*.{suffix}")}


def test_every_figure_with_its_data(cli):
    assert cli("report --scheme nn --scheme plaquette --wu 0,0.5,0.9,1.3 --depth 4").status == 0
    assert stems("png") == stems("pdf") == FIGURES < stems("csv")
    page = Path("report/index.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * len(FIGURES)
    assert "for plaquette at 1.3 the apparent gap has closed at depth 4" in page
    drawn = {
        (row["quantity"], row["curve"], row["x"]): float(row["y"])
        for name in ("two_spin", "hoppings")
        for row in rows(name)
    }
    assert drawn["J1 / (4t²/U)", "plaquette", "0.5"] == pytest.approx(1.527226077e-2 * 64, abs=1e-6)
    assert drawn["tp / t", "plaquette", "0.5"] == pytest.approx(-3.827014891e-3 * 16, abs=1e-6)
    assert {row["quantity"].split()[0] for row in rows("interactions")} == {"U_eff", "V", "Vp"}
    assert curve("observables", "spin: staggered moment")[16] == pytest.approx(1 - 8 / 16**2, abs=2e-3)
    assert curve("observables", "double occupancy: constant")[16] == pytest.approx(2 / 16**2, rel=0.05)
    assert [row["operators"] for row in rows("truncations")] == ["8", "172"]


def test_a_chosen_name_stays_plain_text(cli):
    name = r"=<script>_$\frac{x$ & 漢"
    Path("c.toml").write_text(
        "[model]\nlattice = 'ladder'\nhopping = [1, 0.2]\nhopping_sign = 'minus'\n"
        f"[truncation]\norder = 2\nname = '{name}'",
        encoding="utf-8",
    )
    assert cli("report --config c.toml --wu 0.5 --depth 2 -o runs/ladder").status == 0
    page = Path("runs/ladder/index.html").read_text(encoding="utf-8")
    assert "<script" not in page and "=&lt;script&gt;_$" in page
    assert rows("couplings", "runs/ladder")[0]["scheme"] == "'" + name and not Path("report").exists()


@pytest.mark.parametrize(
    ("options", "status"), [("--config doped-square", 0), ("--wu 0", 0), ("--wu 0.5 --ell-max 1", 1)]
)
def test_it_works_with_whatever_there_is(cli, options, status):
    assert cli(f"report {options}").status == status
    assert [row["converged"] for row in rows("couplings")] == [str(not status)]
    assert ("gap" in stems("png")) == (options == "--wu 0")


def curve(name, quantity):
    return {
        float(row["x"]): float(row["y"])
        for row in rows(name)
        if row["quantity"] == quantity and "lead" not in row["curve"]
    }


def test_shading_follows_the_verdict(pipeline):
    found = pipeline(None, "nn", accuracy=1e-5)
    points = found.solve(wu=[0.5, 0.7, 0.9, 1.3])
    assert shading([points]).starts == {"doubtful": pytest.approx(0.8, abs=1e-3)}
    gaps = found.gaps(wu=[0.5, 0.7, 0.9, 1.3], depth=4, corners=True)
    starts = shading([points]).starts
    assert [point.verdict().level for point in points] == ["valid", "doubtful", "doubtful", "invalid"]
    assert 0.5 < starts["doubtful"] < 0.7
    assert starts["invalid"] == pytest.approx(closing_point(list(gaps), [g.gap for g in gaps.values()]), abs=1e-3)


@pytest.mark.full
def test_a_target_order_in_space(cli, shared):
    Path("c.toml").write_text("[model]\nlattice = 'cubic'", encoding="utf-8")
    assert cli("report --config c.toml --scheme target-4 --ut 40,80 --depth 1 --data-dir", shared).status == 0
    assert curve("observables", "spin: staggered moment")[80] == pytest.approx(1 - 12 / 80**2, abs=2e-5)
    assert curve("observables", "double occupancy: constant")[80] == pytest.approx(3 / 80**2, rel=0.01)
    assert [row["z"] for row in rows("bond_drawing") if row["exchange"] == "J1"].count("1.0") == 1
    assert (rows("bonds")[0]["name"], float(rows("bonds")[0]["neighbours"])) == ("J1", 6)
    assert float(rows("changes")[0]["J_ring"]) == pytest.approx(80 / 80**4, rel=0.02)
    assert 0 < float(rows("check")[0]["magnon_error_percent"]) < 0.01


@pytest.mark.full
def test_complex_hoppings_with_a_repulsion(cli):
    Path("c.toml").write_text(
        "[model]\nlattice = 'chain'\nbonds = [[0, 1, '0.9+0.4j', 0.6], [0, 2, '0.6j', 0.5]]\nrepulsion = [2]\n"
        "hopping_sign = 'minus'",
        encoding="utf-8",
    )
    assert cli("report --config c.toml --scheme target-4 --ut 20,30 --depth 2").status == 0
    assert {"J1_xy", "J1_dm", "J_chi"} <= {row["quantity"].split()[0] for row in rows("anisotropy")}
