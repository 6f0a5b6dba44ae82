"""Scans of a model's parameters, and each coupling's change from the order below."""

import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutflow import InputError, Model, Pipeline, Truncation
from cutflow.pipeline import solve_stage
from cutflow.pipeline.lower_order import truncation_below
from cutflow.pipeline.scan import scan_values

CHAIN = "--config chain --scheme order-2 --format json"


def chain(tp):
    return Model("chain", hopping=[1, tp], hopping_sign="minus")


def config(text):
    Path("c.toml").write_text(f'[model]\nhopping_sign = "minus"\n{text}')


def test_a_scan_is_its_single_runs_in_one_batch(cli, derive):
    config('lattice = "chain"')
    outcome = cli(
        "solve --config c.toml --scheme order-2 --scan t'=-0.4:0.4:0.4 --scan t2=0.9 --ut 12,16 --format json"
    )
    rows = outcome.json()
    assert [(row["scan_tp"], row["ut"]) for row in rows] == [(tp, ut) for tp in (-0.4, 0, 0.4, 0.9) for ut in (12, 16)]
    for row in rows:
        alone = derive(chain(row["scan_tp"]), "order-2", ut=row["ut"])
        assert (row["wu"], row["J1"], row["J2"]) == (alone.wu, alone.couplings()["J1"], alone.couplings()["J2"])
    # Without t′ the bonds differ, and so does the system.
    assert "of 3 models, at 6 points in all" in outcome.err and len(list(Path("data/systems").iterdir())) == 2
    assert Pipeline(chain(0.4), "order-2").solved() == sorted(row["wu"] for row in rows[4:6])
    again = cli("couplings --config c.toml --scan tp=-0.4,0.9 --format json")
    assert {row["J2"] for row in again.json()} == {row["J2"] for row in rows[:2] + rows[6:]} and not again.err


def test_two_parameters_and_the_default_truncation(cli):
    config('lattice = "chain"')
    rows = cli("solve --config c.toml --scan V=0,20 --scan t=0.5,1 --u 100 --format json").json()
    assert len({row["scheme"] for row in rows}) == 1 and rows[0]["scheme"].startswith("target")
    expected = [4 * t * t / (100 - v) for v in (0, 20) for t in (0.5, 1)]
    assert [row["J1"] for row in rows] == pytest.approx(expected, rel=3e-3)


def test_u_stays_when_another_hopping_becomes_the_largest(cli):
    config("bonds = [[[0, 0], [1, 0], 1.0], [[0, 0], [0, 1], 0.5]]")
    line = "solve --config c.toml --scheme order-2 --scan t_b=0.5,2 --format json"
    outcome = cli(line, "--t", 10, "--u", 2000)
    assert [row["J1"] for row in outcome.json()] == pytest.approx([0.2, 0.2], rel=2e-3)
    assert "warning" not in outcome.err and "t changes along this scan" in cli(line, "--ut", 200).err


def test_a_phase_in_python(pipeline):
    model = Model("chain", hopping=[("exp(i*phi)", "exp(-i*phi)")], hopping_sign="minus", parameters={"phi": 0.1})
    found = pipeline(model, "target-2").scan("phi", "pi/8:3pi/8:pi/8", ut=iter([100]))
    assert list(found) == pytest.approx([math.pi / 8, math.pi / 4, 3 * math.pi / 8])
    for phi, (point,) in found.items():
        assert point.couplings(units="J0")["J1_xy"] == pytest.approx(math.cos(2 * phi), abs=1e-3)
    assert [point.wu for point in pipeline(chain(0), "order-2").scan("tp", [0.4], wu=0.3)[0.4]] == [0.3]


@pytest.mark.parametrize("command", ["gap --depth 2 --ut 12", "check --ut 12", "series", "generate"])
def test_other_commands(cli, shared, command):
    config('lattice = "chain"\nhopping = [1, 0.4]')
    line = f"{command} --config c.toml --scheme order-2 --format json --data-dir"
    rows, alone = cli(line, shared, "--scan", "tp=0,0.4").json(), cli(line, shared).json()
    assert rows[0]["scan_tp"] == 0 and rows[-len(alone) :] == [{"scan_tp": 0.4} | row for row in alone]


def test_an_interrupted_scan_continues(cli, shared, monkeypatch):
    def interrupted(flows, rhs, advance=solve_stage.advance):
        for passes, finished in enumerate(advance(flows, rhs)):
            if passes == 30:
                raise KeyboardInterrupt
            yield finished

    line = f"solve {CHAIN} --scan tp=-0.4,0.4 --wu 0.5"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(solve_stage, "advance", interrupted)
        cli(line)
    rerun = cli(line)
    assert rerun.err.count("continues from its checkpoint") == 2
    assert rerun.json() == cli(line, "--data-dir", shared).json()


def test_warnings_and_headings_name_the_value(cli, shared):
    outcome = cli("solve --config chain --scheme target-2 --scan V=0,1 --wu 0.5 --ell-max 1 --data-dir", shared)
    assert outcome.status == 1 and "warning: at V = 0; V = 1: the flow" in outcome.err
    assert [line.endswith("(at V = 1)") for line in outcome.out.splitlines() if "Σ V n n" in line] == [True]


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("tp", "NAME=GRID"),
        ("mass=1", "unknown parameter"),
        ("U=4:8", "needs no scan"),
        ("tp=", "is empty"),
        ("tp=0:1:0", "STEP"),
        ("tp=0:1:1e-9", "limit"),
        ("tp=0:1:0.01 --scan V=0:1:0.1", "limit"),
        ("tp=0:1:0.1 --wu 0.001:1:0.001", "limit"),
        ("tp=1j", "real number"),
        ("doping=0,2", "at doping = 2: doping must"),
        ("t12=0,0.1 --scheme range-four", "at t12 = 0.1: the bond"),
    ],
)
def test_a_bad_scan_gets_one_line_before_any_work(cli, option, words):
    outcome = cli(f"solve --scan {option}")
    assert (outcome.status, outcome.err.count("\n"), words in outcome.err) == (2, 1, True), outcome.err
    assert not Path("data").exists()


@given(st.integers(-999, 999), st.integers(1, 99), st.integers(1, 40), st.sampled_from([1, -1]))
def test_a_range_has_the_decimals_that_one_would_type(first, step, count, direction):
    values = [(first + direction * n * step) / 100 for n in range(count + 1)]
    assert scan_values("x", f"{values[0]}:{values[-1]}:{step / 100}") == values


def test_the_change_from_the_order_below(cli, derive):
    config('lattice = "chain"')
    line = "--config c.toml --scheme target-6 --ut 8 --units t"
    cli(f"solve {line}")
    assert len(list(Path("data").rglob("plan.h5"))) == 1
    (row,) = cli(f"couplings {line} --format json").json()
    lower = derive(chain(0), "target-4", ut=8).couplings(units="t")
    assert row["change_from"] == "target-4" and row["change_J1"]
    assert [row[f"change_{name}"] for name in lower] == pytest.approx([row[name] - lower[name] for name in lower])
    assert Pipeline(chain(0), "target-6").solve(ut=8)[0].changes(units="t")["J2"] == row["change_J2"]
    assert "change of target-6 is from target-4" in cli(f"couplings {line}").out
    assert "Change from the order below" in cli(f"couplings {line} --ut 9").out
    assert {row["scheme"] for row in cli("couplings --config c.toml --format json").json()} == {"target-6"}
    assert "for changes by order" in cli("status").out
    assert derive(chain(0), "order-2", ut=8).changes() == {}


def test_couplings_are_read_where_the_order_below_cannot_be_stored(cli):
    cli("solve --config chain --scheme target-4 --ut 8")
    Path("data/lower-orders").touch()
    outcome = cli("couplings --config chain --scheme target-4 --ut 8 --format json")
    assert (outcome.status, "change from target-2 is left out" in outcome.err) == (0, True)
    assert outcome.json()[0]["J1"] > 0


@pytest.mark.parametrize(
    ("arguments", "order", "lower"),
    [
        ({"hopping": [1]}, 2, None),
        ({"hopping": [1]}, 7, 4),
        ({"hopping": [1, 0.2]}, 6, 4),
        ({"hopping": [1], "lattice": "triangular"}, 6, 4),
        ({"hopping": [1, 0.2], "lattice": "triangular"}, 6, 5),
        ({"bonds": [[(0, 0), end, "exp(0.3j)"] for end in ((1, 0), (0, 1), (1, 1))]}, 4, 3),
        ({"hopping": [1], "repulsion": [1]}, 4, 3),
    ],
)
def test_the_order_below_has_another_spin_model(arguments, order, lower):
    found = truncation_below(Model(hopping_sign="minus", **arguments), Truncation(target_order=order))
    assert (found and found.target_order) == lower


def test_an_unknown_parameter_in_python(pipeline):
    with pytest.raises(InputError, match="unknown parameter"):
        pipeline().scan("mass", [1], ut=10)


def test_an_isotropic_model_in_a_scan_of_anisotropic_ones(cli, shared):
    config('lattice = "chain"\nhopping = [["exp(i*phi)", "exp(-i*phi)"]]\n[parameters]\nphi = 0')
    line = "solve --config c.toml --scheme target-2 --scan phi=0,pi/4 --ut 100 --units J0 --format json --data-dir"
    exchanges = [row[name] for row in cli(line, shared).json() for name in ("J1", "J1_xy", "J1_dm")]
    assert exchanges == pytest.approx([1, 1, 0, 1, 0, 1], abs=1e-3)
