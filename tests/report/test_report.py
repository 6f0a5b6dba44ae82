import csv
import re
from pathlib import Path

import pytest

FIGURES = {
    *("clusters", "j1_perturbation", "off_diagonality", "weights", "gap", "gap_criterion", "dispersion"),
    *("bond_drawing", "exact_states", "observables", "two_spin", "four_spin", "hoppings", "interactions", "pair_terms"),
}


def rows(name):
    with open(f"report/{name}.csv", encoding="utf-8") as file:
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
    assert [row["operators"] for row in rows("truncations")] == ["8", "172"]


def test_a_chosen_name_stays_plain_text(cli):
    name = r"=<script>_$\frac{x$ & 漢"
    Path("c.toml").write_text(
        "[model]\nlattice = 'ladder'\nhopping = [1, 0.2]\nhopping_sign = 'minus'\n"
        f"[truncation]\norder = 2\nname = '{name}'",
        encoding="utf-8",
    )
    assert cli("report --config c.toml --wu 0.5 --depth 2").status == 0
    page = Path("report/index.html").read_text(encoding="utf-8")
    assert "<script" not in page and "=&lt;script&gt;_$" in page
    assert rows("couplings")[0]["scheme"] == "'" + name


@pytest.mark.parametrize(
    ("options", "status"), [("--config doped-square", 0), ("--wu 0", 0), ("--wu 0.5 --ell-max 1", 1)]
)
def test_it_works_with_whatever_there_is(cli, options, status):
    assert cli(f"report {options}").status == status
    assert [row["converged"] for row in rows("couplings")] == [str(not status)]
    assert ("gap" in stems("png")) == (options == "--wu 0")
