"""The commands magnons and fit, as a user types them."""

import re
from pathlib import Path

import numpy as np
import pytest

import cutflow
from tests.helpers import ROOT, page
from tests.spinwaves.spin_models import coldea

POINTS = ROOT / "configs/examples/la2cuo4_calculated.csv"
PLAQUETTE = "--scheme plaquette --wu 0.7"
FRUSTRATED = '[model]\nlattice = "chain"\nhopping = [1, 0.9]\nhopping_sign = "minus"\n'


def column(rows, name):
    return np.array([row[name] for row in rows], float)


def test_magnons_at_momenta_and_along_a_path(cli, shared, derive):
    def rows(options, *more):
        outcome = cli(f"magnons {PLAQUETTE} --units t --format json {options} --data-dir", shared, *more)
        assert outcome.status == 0
        return outcome.json()

    point = derive(truncation="plaquette", wu=0.7)
    linear = point.magnons(units="t").energies([[1, 0], [2 / 3, 0.5]]).ravel()
    given = rows("--k 1,0 --k 2/3,0.5")
    assert [(row["kx"], row["ky"], row["h"], row["branch"]) for row in given[:2]] == [(1, 0, 0.5, 0), (1, 0, 0.5, 1)]
    assert column(given, "energy") == pytest.approx(linear)
    assert column(rows("--rlu --k 0.5,0,7 --k 1/3,1/4 --factor 1.18"), "energy") == pytest.approx(1.18 * linear)
    corrected = point.magnons(state="neel", correction=True, units="t").energies([[1, 0]])[0]
    assert column(rows("--k 1,0 --correction"), "energy") == pytest.approx(corrected)
    path = rows("--steps 2", "--path", "(0, 0) (1, 1); 1,0")
    assert column(path, "ky")[::2].tolist() == [0, 0.5, 1, 0.5, 0]
    assert len(rows("")) == 2 * (3 * 12 + 1)


def test_magnons_with_intensity_and_figure(cli, shared):
    line = f"magnons {PLAQUETTE} --k 1,0 --intensity --observable-order 2 --figure m.svg --format json --data-dir"
    rows = cli(line, shared).json()
    assert column(rows, "intensity_bare") == pytest.approx(0.25)
    assert column(rows, "intensity") == pytest.approx(0.25 * (1 - 8 * (0.7 / 8) ** 2), rel=0.01)
    assert rows[0]["observable_exact_order"] >= 2
    assert Path("m.svg").stat().st_size > 5000


def test_magnons_over_a_scan(cli, shared):
    rows = cli("magnons --scheme target-2 --ut 100 --scan tp=0,0.3 --k 1,0 --units J0 --format json --data-dir", shared)
    assert column(rows.json(), "energy")[::2] == pytest.approx([2, 2 - 4 * 0.3**2], rel=0.002)


def test_an_unstable_state_is_said_to_be_so(cli, shared):
    Path("c.toml").write_text(FRUSTRATED)
    line = "magnons --config c.toml --scheme target-2 --ut 40 --k 0.75 --format json --state {} --data-dir"
    outcome = cli(line.format("neel"), shared)
    assert (outcome.status, "only formal" in outcome.err) == (1, True)
    assert re.search(r"Néel state is not stable: at k = \(0\.\d+, 0\) π", outcome.err)
    assert all(row["stable"] is False and not (row["energy"] or 0) > 0 for row in outcome.json())
    ferro = cli(line.format("ferro"), shared)
    assert (ferro.status, ferro.json()[0]["energy"] < 0, "exact" in ferro.err) == (0, True, True)
    Path("s.toml").write_text("cell = [[2]]\nspins = [[0, [0, 0, 1]], [1, [0, 1, 0]]]")
    canted = cli(line.format("s.toml"), shared)
    assert (canted.status, canted.out, "not stationary" in canted.err) == (1, "", True)


def test_the_two_spin_model_as_a_table_and_as_scripts(cli, shared, derive):
    line = f"magnons {PLAQUETTE} --factor 1.18 --to {{}} --format csv --data-dir"
    bonds = cli(line.format("bonds"), shared).csv()
    couplings = {row["second"]: float(row["J"]) for row in bonds}
    k = np.array([[0.3, 0.9]])
    expected = derive(truncation="plaquette", wu=0.7).magnons(factor=1.18).energies(k)[0, 0]
    assert coldea(k, couplings["(1,0)"], couplings["(1,1)"], couplings["(2,0)"], 0) == pytest.approx(expected)
    for target, word in (("spinw", "addcoupling"), ("sunny", "set_exchange!"), ("pyspinw", "Exchange(")):
        assert cli(line.format(target), shared, "-o", target).out == ""
        text = Path(target).read_text(encoding="utf-8")
        assert word in text
        assert text.count(f"{couplings['(1,0)']:.15g}"[:12]) == 3 * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--k 1", "needs 2 components"),
        ("--k 1,x", "cannot read"),
        ("--k 1,0 --steps 3", "one or the other"),
        ("--path 1,0", "two corners"),
        ("--factor 0", "positive"),
        ("--factor 1.18 --correction", "not both"),
        ("--state 1/3,0 --correction", "collinear"),
        ("--config triangular", "--state 120"),
        ("--to sunni", "did you mean 'sunny'"),
        ("--to bonds --correction", "linear theory"),
        ("--to bonds --ut 10,12", "one point"),
        ("--to bonds --ut 10 -o .", "directory"),
        ("--output x", "--to"),
        ("--figure m.gif", "must end in"),
        ("--scan tp=0,0.1 --figure m.png", "one model"),
    ],
)
def test_bad_requests_for_magnons_cost_no_work(cli, options, message):
    outcome = cli(f"magnons {options}")
    assert (outcome.status, message in outcome.err, Path("data").exists()) == (2, True, False)


def test_from_magnons_to_fit_and_back(cli, shared):
    made = cli("magnons --scheme plaquette --t 300 --u 3600 --steps 3 --correction --format csv --data-dir", shared)
    Path("made.csv").write_text(made.out)
    line = "fit made.csv --scheme plaquette --t 0.4 --u 4 --vary t --vary U --state neel --correction --depth 2"
    outcome = cli(f"{line} --no-shifts --format json --data-dir own --read-from", shared)
    assert {row["parameter"]: row["value"] for row in outcome.json()} == pytest.approx({"t": 300, "u": 3600}, rel=1e-4)
    assert (outcome.status, "no column named error" in outcome.err, "data's unit" in outcome.err) == (0, True, True)
    assert len(list(Path("own").rglob("point-*"))) == 1
    assert list(Path("own").rglob("gap-*"))


def test_a_hexagonal_experiment(cli, shared, derive):
    line = "--config triangular --scheme target-2 --u 1000 --state 1/3,1/3 --format json"
    made = cli(f"magnons {line} --t 50 --cell 120 --rlu --path 0.05,0.05;0.5,0.5 --steps 4 --data-dir", shared).json()
    k = np.c_[column(made, "kx"), column(made, "ky")][::3]
    expected = derive(cutflow.Model("triangular"), "target-2", ut=20).magnons("120", units=1000, cell=120)
    assert column(made, "energy") == pytest.approx(expected.energies(k).ravel())
    assert (column(made, "h") == column(made, "k")).all()
    Path("points.txt").write_text("".join(f"{row['energy']} 0.3 x {row['h']} {row['k']}\n" for row in made[2::3]))
    fit = f"fit points.txt {line} --t 45 --vary t --columns energy,error,-,h,k --no-shifts"
    (row,) = cli(f"{fit} --cell 120 --data-dir", shared).json()
    assert row["value"] == pytest.approx(50, rel=1e-4)
    assert row["lower_95"] < row["lower"] < 50 < row["upper"] == pytest.approx(50 + row["error"], rel=1e-3)
    warnings = cli(f"{fit} --data-dir", shared).err
    assert "not the corner K" in warnings and "cell of 120°" in warnings


def test_a_name_means_one_bond_in_a_file_whose_largest_hopping_is_not_the_shortest(cli, shared):
    """A chain in its own cell, with −0.3 to the nearest neighbour and −0.4 to the third."""
    hops = [(-3, -0.4), (-1, -0.3), (0, 0), (1, -0.3), (3, -0.4)]
    Path("c_hr.dat").write_text("made up\n1\n5\n1 1 1 1 1\n" + "".join(f"{r} 0 0 1 1 {t} 0\n" for r, t in hops))
    Path("c.win").write_text("begin unit_cell_cart\n3 0 0\n0 20 0\n0 0 20\nend unit_cell_cart\n")
    model = "--wannier c_hr.dat --scheme target-2 --u 9"
    Path("made.csv").write_text(cli(f"magnons {model} --steps 7 --format csv --data-dir", shared).out)
    outcome = cli(f"fit made.csv {model} --t 0.3 --vary t --fix tpp=-0.4 --no-shifts --format json --data-dir", shared)
    assert outcome.json()[0]["value"] == pytest.approx(-0.3, rel=1e-4)
    assert "|tpp| = 0.4" in outcome.err


def test_a_fit_leaves_no_scheme_behind_that_was_not_asked_for(cli):
    Path("points.csv").write_text("h,k,energy,error\n0.5,0,80,1\n0.25,0.25,80,1\n")
    fit = cli("fit points.csv --scheme target-2 --t 200 --u 4000 --vary u")
    assert "target-4-charge-2 (for the fit with the series)" in fit.err
    assert "target-4 (for the shift by the mapping)" in fit.err
    assert [row["scheme"] for row in cli("solve --ut 20 --format json").json()] == ["target-2"]


def test_the_shifts_are_those_of_the_other_fits(cli, shared, pipeline):
    """On a chain the first correction is Oguchi's factor, and the order above target-2 is target-4."""
    Path("points.csv").write_text("h,energy,error\n0.1,60,1\n0.25,100,1\n")
    line = "fit points.csv --config chain --scheme target-2 --t 200 --u 4000 --vary u"
    (row,) = cli(f"{line} --format json --data-dir", shared).json()
    chain = cutflow.Model("chain")
    for name, scheme, factor in (("theory", "target-2", 2 - 2 / np.pi), ("mapping", "target-4", 1)):
        other = pipeline(chain, scheme).fit(
            "points.csv", vary="u", t=200, u=4000, factor=factor, columns="h,energy,error", cell=[[1]]
        )
        assert row["value"] + row[f"{name}_shift"] == pytest.approx(other.u, rel=1e-4)
        assert row["ut"] + row[f"ut_{name}_shift"] == pytest.approx(other.u / 200, rel=1e-4)
    assert "with the constant factor 1.363" in cli(f"{line} --correction --data-dir", shared).out


def test_the_canted_state_is_shown(cli, shared):
    line = "magnons --config weak-ferromagnet --scheme target-2 --k 0,0"
    (first, _) = cli(f"{line} --format json --data-dir", shared).json()
    assert first["canting"] == pytest.approx(np.degrees(1 / 330), rel=1e-3)
    assert re.search(r"canted by 0\.1736°.*mean +0 +0 +-?0\.00303", cli(f"{line} --data-dir", shared).out, re.DOTALL)
    Path("c.toml").write_text('[model]\nlattice = "chain"\nfield = [0.01, 0, 0]\n')
    rows = cli(
        "magnons --config c.toml --scheme target-2 --ut 20 --units t --to bonds --format json --data-dir", shared
    )
    assert [row.get("hx") for row in rows.json()] == [None, pytest.approx(0.01), pytest.approx(0.01)]


@pytest.mark.parametrize("command", ["magnons --k 0.3,0", "fit points.csv --vary t"])
def test_a_flow_that_ran_away_gives_no_magnons(cli, shared, command):
    Path("c.toml").write_text('[model]\nlattice = "honeycomb"\nenergies = [4, -4]\n')
    Path("points.csv").write_text("h,k,energy,error\n0.1,0,0.3,0.01\n")
    outcome = cli(f"{command} --config c.toml --scheme target-4 --t 1 --u 13.3 --format csv --data-dir", shared)
    assert (outcome.status, "diverged" in outcome.err, outcome.csv()) == (1, True, [])


def page_row(label):
    row = re.search(rf"(?m)^\| {label} \|(.*)", page("docs/examples/la2cuo4.md"))[1]
    return [float(number) for number in re.findall(r"[\d.]+", row)]


@pytest.mark.full
def test_the_shifts_of_la2cuo4(pipeline):
    fit = pipeline(cutflow.Model(hopping=[1], hopping_sign="minus"), "target-6").fit(POINTS, t=330, u=2900, factor=1.18)
    for label, name in (("t", "t"), ("U", "u")):
        shifts = [fit.theory_shifts.shifts[name], fit.mapping_shifts.shifts[name]]
        assert page_row(label)[5:] == pytest.approx(shifts, rel=0.02)


def test_the_example_of_la2cuo4(cli, shared):
    name = "docs/examples/la2cuo4.md"
    line = f"fit {POINTS} --config la2cuo4 --scheme target-6 --vary t --vary u --factor 1.18 --no-shifts"
    outcome = cli(f"{line} --figure fit.png --format json --data-dir", shared)
    t, u = outcome.json()
    for label, row in (("t", t), ("U", u)):
        shown = [row[key] for key in ("value", "error", "lower", "upper", "series_value")]
        assert page_row(label)[:5] == pytest.approx(shown, rel=0.005)
    # The points come from couplings that the series gives for t = 0.33 eV and U = 2.9 eV.
    assert (t["series_value"], u["series_value"]) == pytest.approx((330, 2900), rel=0.01)
    assert (t["verdict"], "doubtful" in outcome.err, t["units"]) == ("doubtful", True, "meV")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    points = cli(f"{line} --residuals --format json --data-dir", shared).json()
    assert (column(points, "residual") ** 2).sum() == pytest.approx(t["chi2"])
    k = 2 * np.c_[column(points, "h"), column(points, "k")]
    assert column(points, "energy") == pytest.approx(1.18 * coldea(k, 138.3, 2, 2, 38), abs=0.005)
    assert "not measurements" in POINTS.read_text() and "not measurements" in page(name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary t", "give --t and --u"),
        ("--t 330 --u 2900", "--vary"),
        ("--t 330 --u 2900 --vary J", "unknown parameter"),
        ("--t 330 --u 2900 --vary t --vary T", "twice"),
        ("--t 330 --u 2900 --vary t --fix hz", "give the value"),
        ("--t 330 --u 2900 --vary tp --fix tp=3", "both varied and fixed"),
        ("--t 330 --u 2900 --vary t=-3", "positive"),
        ("--t 330 --u 2900 --vary t --scheme nn --scheme plaquette", "one scheme"),
        ("--t 0.33 --u 2.9 --vary u --scheme nn", "data's unit, meV"),
    ],
)
def test_bad_requests_for_a_fit(cli, options, message):
    outcome = cli(f"fit {POINTS} {options}")
    assert (outcome.status, message in outcome.err) == (2, True)
