"""--wannier, the table of bonds, and --observable."""

import cmath
from pathlib import Path

import pytest


def write_hr(name, elements, functions=1):
    """A `_hr.dat` from {(R1, R2, R3, m, n): value}, with each element's conjugate added."""
    elements |= {(-x, -y, -z, n, m): value.conjugate() for (x, y, z, m, n), value in elements.items()}
    cells, orbitals = sorted({key[:3] for key in elements}), range(1, functions + 1)
    lines = ["made up", str(functions), str(len(cells)), " ".join("1" * len(cells))]
    for key in ((*cell, m, n) for cell in cells for n in orbitals for m in orbitals):
        value = complex(elements.get(key, 0))
        lines.append(" ".join(map(str, key)) + f" {value.real:.9f} {value.imag:.9f}")
    Path(name).write_text("\n".join(lines) + "\n")


def test_a_wannier_file_and_u_are_enough(cli):
    write_hr("a_hr.dat", {(0, 0, 1, 1, 1): -1.0, (0, 0, 2, 1, 1): 0.2, (0, 0, 3, 1, 1): 0.02})
    line = "--wannier a_hr.dat --u 100 --scheme target-4"
    rows = cli(f"couplings {line} --bonds --format json").json()
    assert [(row["from"], row["to"], row["neighbours"], row["order"], row["name"]) for row in rows[:3]] == [
        ("(0,0,0)", "(0,0,1)", 2, 1, "J1"),
        ("(0,0,0)", "(0,0,2)", 2, 2, "J2"),
        ("(0,0,0)", "(0,0,3)", 2, 2, "J3"),
    ]
    assert [row["hopping"] for row in rows[:3]] == pytest.approx([-1, 0.2, 0.02])
    assert [row["J"] for row in rows[:3]] == pytest.approx([0.04, 0.0016, 0.000016], rel=0.01)
    assert all("# Bonds, for target-4" in cli(f"{command} {line}").out for command in ("solve", "couplings"))
    cut = cli(f"couplings {line} --wannier-cutoff 0.1 --bonds --format json").json()
    assert sum(bool(row["hopping"]) for row in cut) == 2


def test_u_from_the_file_beside_it_and_a_config_for_the_rest(cli):
    write_hr("zvo_hr.dat", {(1, 0, 0, 1, 1): -0.5})
    write_hr("zvo_ur.dat", {(0, 0, 0, 1, 1): 20.0})
    Path("c.toml").write_text('[truncation]\norder = 2\n[run]\nformat = "json"')

    def row(more=""):
        return cli(f"solve --wannier zvo_hr.dat --config c.toml {more}").json()[0]

    assert (row()["scheme"], row()["ut"], row()["J1"]) == ("order-2", 40, pytest.approx(0.05, rel=0.01))
    assert (row("--u 10")["ut"], row("--ut 15")["ut"], row("--ut 15")["units"]) == (20, 15, "U")
    Path("own.toml").write_text('[model]\nwannier = "zvo_hr.dat"\n[truncation]\norder = 2')
    assert [cli(f"solve --config own.toml --format json {more}").json() for more in ("", "--ut 15")] == [
        [row()],
        [row("--ut 15")],
    ]
    assert "both give a model" in cli("solve --wannier zvo_hr.dat --config chain").err
    assert "needs --wannier" in cli("solve --wannier-sites").err


def test_two_functions_as_sites_or_as_spins(cli):
    line = "couplings --wannier a_hr.dat --u 100 --scheme target-2 --bonds --format json"
    write_hr("a_hr.dat", {(0, 0, 0, 1, 2): -1.0, (1, 0, 0, 2, 1): -0.5}, 2)
    assert ["warning" in cli(line, *flag).err for flag in ([], ["--wannier-sites"])] == [True, False]
    assert [row["J"] for row in cli(line, "--wannier-sites").json()[:2]] == pytest.approx([0.04, 0.01], rel=0.01)
    write_hr("a_hr.dat", {(1, 0, 0, 1, 1): -cmath.exp(0.3j), (1, 0, 0, 2, 2): -cmath.exp(-0.3j)}, 2)
    row = cli(line, "--wannier-spins").json()[0]
    up, down = complex(*row["hopping"]), complex(*row["hopping_dn"])
    assert (row["to"], up) == ("(1,0,0)", pytest.approx(-cmath.exp(0.3j)))
    # ↓ hops to `to` and ↑ back to `from`: S⁺_from S⁻_to has the coefficient 2 t↑ t↓*/U.
    assert complex(row["J_xy"], row["J_dm"]) == pytest.approx(4 * up * down.conjugate() / 100, rel=0.01)


def test_the_terms_of_an_observable(cli, shared):
    def run(command, *more):
        return cli(f"{command} --config chain --scheme target-2 --observable-order 2 --data-dir", shared, *more)

    double = "--observable", "double(0)", "--format", "json"
    largest = run("solve --ut 100", *double).json()[0]
    assert (largest["term"], largest["exact_order"]) == ("1", 2)
    assert largest["coefficient"] == pytest.approx(1e-4, rel=0.01)
    (row,) = run("couplings --ut 100", *double, "--term", "sz(0) sz(1)").json()
    assert row["coefficient"] == pytest.approx(-0.5e-4, rel=0.01)
    rows = run("couplings --ut 100 --sector full --largest 2", *double, "--observable", "c_up(0)").json()
    assert [row["observable"] for row in rows] == 2 * ["double(0)"] + 2 * ["c_up(0)"]
    assert {row["term"] for row in rows[:2]} == {"n(0)", "D(0)"}
    rows = run("series --observable sz(0) --sector spin --largest 1 --format json").json()
    assert [(row["term"], row["coefficient"], row["exact"]) for row in rows] == [
        ("sz(0)", pytest.approx(value), True) for value in (1, 0, -2)
    ]
    table = run("series --observable sz(0) --term sz(1)").out
    assert "exact through order 2" in table and "needs --observable-order" in table
    assert table.splitlines()[-1].split()[:3] == ["sz(1)", "2", "1"]
    failed = run("solve --wu 0.5 --ell-max 1 --sector t-J", *double)
    assert (failed.status, [row["converged"] for row in failed.json()]) == (1, [False])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve --observable sq(0,0)", "unknown"),
        ("solve --observable sq(0,0) --scan tp=0,0.1", "unknown"),
        ("solve --observable-order 2", "needs --observable"),
        ("series --largest 2", "needs --observable"),
        ("series --observable sz(0,0) --order 2", "--observable-order"),
        ("couplings --observable sz(0,0) --weights", "cannot go with"),
        ("couplings --observable sz(0,0) --term sz(0,0) --largest 1", "one of them"),
        ("couplings --observable c_up(0,0) --sector spin", "number of electrons"),
    ],
)
def test_a_bad_observable_gets_one_line_before_any_work(cli, line, words):
    outcome = cli(line)
    assert (outcome.status, outcome.err.count("\n"), words in outcome.err) == (2, 1, True), outcome.err
    assert not Path("data").exists()
