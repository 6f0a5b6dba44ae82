import subprocess
import sys
from pathlib import Path

import pytest

from cutflow.effective.couplings.names import PAPER_NAMES


def test_the_columns_of_the_contract(cli):
    assert {"operators": 8, "bilinear_terms": 11}.items() <= cli(
        "generate --scheme nn --symmetry paper --format json"
    ).json()[0].items()
    (row,) = cli("couplings --scheme plaquette --ut 16 --format csv").csv()
    assert list(row)[:23] == ["scheme", "wu", "ut", "converged", *PAPER_NAMES]
    assert (row["wu"], row["ut"], row["converged"], row["hopping_sign"]) == ("0.5", "16.0", "True", "plus")
    assert float(row["J1"]) == cli("couplings --scheme plaquette --format json").json()[0]["J1"]
    (row,) = cli("gap --scheme plaquette --depth 3 --format json").json()
    assert list(row)[:5] == ["scheme", "wu", "depth", "gap", "gap_extrapolated"]
    rows = cli("gap --scheme plaquette --depth 2 --k 1,1 --k 0.5,0.5 --format json").json()
    assert [(r["depth"], r["kx"], r["ky"]) for r in rows] == [
        (1, 1, 1),
        (1, 0.5, 0.5),
        (2, 1, 1),
        (2, 0.5, 0.5),
    ]
    assert rows[2]["gap"] == pytest.approx(0.65709426, abs=1e-6)
    assert len(cli("gap --scheme plaquette --depth 2 --dispersion --format json").json()) == 2 * 13
    rows = cli("series --scheme plaquette --order 6 --format json").json()
    assert [(round(r["coefficient"]), r["exact"]) for r in rows if r["coupling"] == "J1"][1::2] == [
        (4, True),
        (-24, True),
        (262, False),
    ]


def test_defaults_for_scheme_and_grid(cli, monkeypatch):
    def points(line):
        return [(row["scheme"], row["wu"]) for row in cli(line + " --format json").json()]

    assert points("solve --wu 0.5") == [("plaquette", 0.5)]
    cli("generate --scheme minimal")
    assert points("couplings") == [("minimal", 0.5), ("plaquette", 0.5)]
    Path("c.toml").write_text('[model]\nlattice = "chain"')
    assert points("solve --config c.toml --wu 0.5") == [("order-4", 0.5)]
    monkeypatch.setenv("CUTFLOW_DATA", "elsewhere")
    assert len(points("solve")) == 16 and Path("elsewhere/results").is_dir()


def test_units_and_the_precedence_of_flags(cli):
    def row(line):
        return cli(f"couplings {line} --format json").json()[0]

    plain = row("--ut 10")
    assert [row(f"--ut 10 --units {unit}")["J1"] for unit in ("t", "j0")] == pytest.approx(
        [10 * plain["J1"], 25 * plain["J1"]]
    )
    for line in ("--t 330 --u 3300", "--t 330 --ut 10", "--u 3300 --wu 0.8"):
        assert (row(line)["J1"], row(line)["ut"], row(line)["units"]) == (
            pytest.approx(3300 * plain["J1"]),
            10,
            "input",
        )
    assert row("--t 330e-6 --u 3300e-6")["J_cross"] == pytest.approx(3300e-6 * plain["J_cross"], rel=1e-12)
    Path("c.toml").write_text("[run]\nt = 2\nu = 20\nsymmetry = 'paper'")
    assert [row(f"--config c.toml {more}")["ut"] for more in ("", "--u 16", "--t 4", "--ut 7")] == [
        10,
        8,
        5,
        7,
    ]
    assert row("--config c.toml --units U")["J1"] == pytest.approx(plain["J1"])
    wannier = row("--config wannier --scheme plaquette")
    assert (wannier["ut"], wannier["t0"]) == (12, pytest.approx(-0.4, abs=0.04))


def test_the_atomic_limit(cli):
    (row,) = cli("solve --wu 0 --format json").json()
    assert row["converged"] and row["ut"] is None
    assert {name: row[name] for name in PAPER_NAMES if row[name]} == {"U_eff": 1}
    assert cli("couplings --units J0 --format json").json()[0]["J1"] is None


def test_terms(cli):
    def rows(*more):
        return cli("couplings --wu 0.5 --format json", *more).json()

    (named,) = rows()
    largest = rows("--largest", 3)
    assert [row["term"] for row in largest] == ["D(0,0)", "n(0,0)", "adag_up(0,0) a_up(0,1)"]
    asked = ["adag_up(3,3) a_up(2,2)", "a_up(2,2)*adag_up(3,3)", "SZ(0,0) sz(0, 1)", "sz(0,0) sz(5,0)", "1"]
    found = [row["coefficient"] for row in rows(*(word for term in asked for word in ("--term", term)))]
    assert found == [named["tp"], -named["tp"], named["J1"] / 4, 0, named["E0"]]
    assert rows("--flow")[0]["off_diagonality"] == 16 / 16**2
    assert [row["extension"] for row in rows("--weights")] == [0, 1, 2]
    assert {row["coupling"]: row["definition"] for row in rows("--definitions")}["J1"] == "(4) [sz(0,0) sz(1,0)]"


def test_an_unconverged_point_is_marked_everywhere(cli):
    for command in ("solve", "couplings", "couplings --largest 1", "gap --depth 1"):
        outcome = cli(command, "--wu", "0,0.5", "--ell-max", 1, "--format", "json")
        assert (outcome.status, [row["converged"] for row in outcome.json()]) == (1, [True, False])
        assert "not converged" in outcome.err
    assert " NO " in cli("solve --wu 0.5 --ell-max 1").out
    assert cli("export --wu 0.5 --ell-max 1 --size 4x4 -o h.json").status == 1 and not Path("h.json").exists()


def test_verdicts_use_the_gap_once_it_is_known(cli):
    before = cli("solve --wu 0.5,0.82,1.3 --format json")
    assert [row["verdict"] for row in before.json()] == ["unchecked", "doubtful", "doubtful"]
    assert "cutflow gap" in before.err
    assert "closing: the gap at W/U = 1.0" in cli("gap").err
    after = cli("couplings --format json")
    assert [row["verdict"] for row in after.json()] == ["valid", "valid", "invalid"]
    assert "invalid at W/U = 1.3: the apparent gap has closed at depth 5" in after.err


def test_the_spread_is_between_the_two_largest(cli):
    line = "couplings --scheme plaquette --scheme minimal --scheme nn --wu 0.5"
    plaquette, _, nn = cli(line, "--format", "json").json()
    assert (plaquette["spread_J1"], plaquette["spread_between"]) == (
        abs(plaquette["J1"] - nn["J1"]),
        "plaquette and nn",
    )
    assert "not an error bound" in cli(line).out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve --scheme plaquete", "did you mean 'plaquette'"),
        ("solve --scheme order-99", "order must be"),
        ("solve --wu 0.1:x", "cannot read 'x'"),
        ("solve --wu -1", "negative"),
        ("solve --wu 1 --ut 8", "not both"),
        ("solve --ut 0", "positive"),
        ("solve --u 3", "add --t"),
        ("solve --t 1 --u 8 --wu 1", "already set"),
        ("solve --t nan", "finite"),
        ("solve --accuracy 0", "accuracy must lie"),
        ("solve --threads 0", "threads must be"),
        ("solve --memory lots", "such as 500M"),
        ("solve --format xml", "unknown format"),
        ("solve --symmetry none", "unknown symmetry"),
        ("solve --schem nn", "--scheme"),
        ("solve --config nothing", "built-in examples"),
        ("solve --config triangular --scheme plaquette", "order-4"),
        ("solve --data-dir file", "is a file"),
        ("solve --data-dir file/below", "cannot write"),
        ("couplings --term sz(0)", "[x, y]"),
        ("couplings --term Sq(0,0)", "unknown operator"),
        ("gap --config doped-square", "half filling only"),
        ("gap --depth 0", "depth must be"),
        ("gap --depth 8", "depth 7 at most"),
        ("gap --k 1", "KX,KY"),
        ("series --order 0", "order must be"),
        ("export --size 4x4", "one point"),
        ("export --wu 0.5", "--size"),
        ("export --wu 0.5 --size 4x4 --to quspn", "did you mean 'quspin'"),
        ("export --wu 0.5 --size 4x4 --to sparse", "name a file"),
        ("export --wu 0.5 --size 4x4 -o no/where.json", "cannot write"),
        ("report -o file", "cannot write"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(cli, line, words):
    Path("file").write_text("mine")
    outcome = cli(line)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1), outcome.err
    assert words in outcome.err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("file", "mine")]


@pytest.mark.parametrize(
    ("line", "unwanted"), [("--help", "numpy"), ("couplings", "numba"), ("gap --depth 2", "numba")]
)
def test_quick_commands_load_no_compiler(cli, line, unwanted):
    cli("gap --wu 0.5 --depth 2")
    loaded = f"bool(sys.modules.keys() & {{{unwanted!r}, 'scipy'}})"
    code = f"import sys; from cutflow.cli.main import run; sys.exit(run({line.split()}) or {loaded})"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode == 0
