"""Options as people type them, and tables as people read them."""

import json
import subprocess
import sys
from pathlib import Path

import click
import pytest

from cutflow.cli.commands import cli as commands

ONE_DIAGONAL = """[model]
bonds = [[[0, 0], [1, 0], 1.0], [[0, 0], [0, 1], 1.0], [[0, 0], [1, -1], 0.8]]
hopping_sign = "minus"
"""
SPIRAL = """[model]
lattice = "chain"
bonds = [[[0], [1], "exp(0.3j)", "exp(-0.3j)"]]
hopping_sign = "minus"
"""


def test_no_option_of_any_command_drops_a_value(cli):
    for name, command in commands.commands.items():
        for option in command.params:
            if isinstance(option, click.Option) and not option.is_flag and not option.multiple:
                outcome = cli(name, option.opts[0], "1", f"{max(option.opts, key=len)}=2")
                assert (outcome.status, "takes one value" in outcome.err) == (2, True), (name, option.name)


def test_grids_add_up(cli, shared):
    def column(line, name):
        return [row[name] for row in cli(f"{line} --scheme nn --format json --format json --data-dir", shared).json()]

    assert column("solve --ut 10 --ut 12:13 --ut 10", "ut") == [10, 12, 13]
    assert column("solve --wu 0.5 --wu 0.2", "wu") == [0.5, 0.2]
    assert column("solve --t 2 --u 20 --u 24", "ut") == [10, 12]
    assert column("series --pade --ut 16 --ut 20", "wu") == [0.5, 0.4]
    assert column("series --pade --wu 0.1 --wu 0.2", "wu") == [0.1, 0.2]


def test_a_grid_that_would_take_minutes_is_refused(cli):
    assert "more than 2,000 values" in cli("solve --scheme nn --wu 0.0001:1:0.0001").err


def test_sz_as_a_fraction(cli, shared):
    line = "export --config chain --scheme order-2 --ut 10 --size 5 --to sparse --data-dir"
    for number, sz in enumerate(("0.5", "1/2", "−3/2", "-1.5")):
        assert cli(line, shared, "--sz", sz, "-o", f"{number}.npz").status == 0
    from scipy.sparse import load_npz

    assert [load_npz(f"{number}.npz").shape[0] for number in range(4)] == [10, 10, 5, 5]
    assert "0.5 or 1/2" in cli(line, shared, "--sz", "1/0").err


def test_the_short_table_has_the_largest_couplings(cli):
    Path("c.toml").write_text(ONE_DIAGONAL)
    out = cli("solve --config c.toml --scheme order-2 --ut 20 --units t").out
    names, values = (line.split() for line in out.splitlines() if not line.startswith("#"))
    shown = dict(zip(names, values, strict=True))
    assert [name for name in names if name.startswith("J")] == ["J1", "J2b"]
    assert float(shown["J2b"]) == pytest.approx(4 * 0.8**2 / 20, rel=0.03)


def test_one_point_is_a_column(cli, shared):
    line = "couplings --scheme plaquette --scheme nn --wu 0.5 --data-dir"
    plaquette, nn = cli(line, shared, "--format", "json").json()
    lines = {name: rest for name, *rest in map(str.split, filter(None, cli(line, shared).out.splitlines()))}
    assert lines["Spins"][:3] == ["plaquette", "nn", "spread"]
    expected = [plaquette["J1"], nn["J1"], plaquette["spread_J1"]]
    assert list(map(float, lines["J1"][:3])) == pytest.approx(expected, rel=1e-6)
    assert cli(line, shared, "--wu", 0.6).out.splitlines()[2].split()[:5] == ["scheme", "wu", "converged", "ut", "E0"]


def test_complex_coefficients(cli):
    Path("c.toml").write_text(SPIRAL)
    line, term = "couplings --config c.toml --scheme target-2 --ut 100 --units t", "adag_up(0) a_up(1)"
    (row,) = cli(line, "--term", term, "--format", "json").json()
    value = complex(*row["coefficient"])
    assert value == pytest.approx(-(2.718281828**0.3j), abs=1e-3)
    assert complex(cli(line, "--term", term, "--format", "csv").csv()[0]["coefficient"]) == value
    assert f" {value.real:.7g}{value.imag:+.7g}j" in cli(line, "--term", term).out
    assert all(len(row["coefficient"]) == 2 for row in cli(line, "--largest", 4, "--format", "json").json())


@pytest.mark.parametrize("command", ["generate", "series", "solve --ut 20", "gap --depth 1 --ut 20", "check --ut 20"])
def test_outputs_state_the_orders(cli, shared, command):
    line = f"{command} --config chain --scheme target-4-charge-2 --data-dir"
    orders = "spin model exact through order 4, terms with holes through 2"
    assert f"# target-4-charge-2: {orders}\n" in cli(line, shared).out
    assert {row["orders"] for row in cli(line, shared, "--format", "json").json()} == {orders}


def test_a_small_solve_loads_no_more_than_it_needs(cli):
    """With compiled kernels it needs neither numba's compiler nor most of SciPy."""
    cli("solve --scheme nn --wu 0.5 --data-dir warm")
    code = (
        "import json, sys; from cutflow.cli.main import run; run('solve --scheme nn --wu 0.5'.split()); "
        "print(json.dumps(list(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    loaded = set(json.loads(output.splitlines()[-1]))
    assert "numba" in loaded
    assert not loaded & {"numba.np.arraymath", "scipy.integrate", "scipy.optimize", "scipy.special", "matplotlib"}
