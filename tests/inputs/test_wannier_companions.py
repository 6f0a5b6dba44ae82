"""Whatever lies beside a Wannier file and bears on the model is used, or named as ignored."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutflow import InputError, read_model
from cutflow.model.bond_table import bond_classes
from tests.inputs.wannier_files import (
    DIMERS,
    HEXAGONAL,
    HONEYCOMB,
    SQUARE,
    config,
    hr_text,
    row,
    table,
    win_text,
    write,
    xyz_text,
)

CELL = np.array([[5, 0, 0], [2.5, 2.5 * np.sqrt(3), 0], [0, 0, 12]])
CENTRES = np.array([[0, 0, 0], [1 / 3, 1 / 3, 0]]) @ CELL
BILAYER = {(*vector, m, m): 0.02 for vector in [(1, 0, 0), (0, 1, 0), (1, -1, 0)] for m in (1, 2)} | {
    (0, 0, 0, 1, 2): -0.14
}
CHAIN, NEIGHBOURS = {(1, 0, 0): -0.05}, dict.fromkeys(SQUARE, 1.0)


def lengths(model):
    return [(each.neighbours, round(each.length, 3)) for each in bond_classes(model)]


def scaled(values, factor):
    return hr_text({key: factor * value for key, value in values.items()})


def wout_text(cell, centres, unit="Ang"):
    """With an initial state and the final state of an earlier run, neither of which counts."""

    def state(title, points):
        rows = (f"  WF centre and spread{m + 1:5}  ({x:10.6f},{y:10.6f},{z:10.6f} )  5.0" for m, (x, y, z) in points)
        return f" {title} State\n" + "\n".join(rows) + "\n  Sum of centres and spreads (  1.0,  1.0,  1.0 )  9.0\n"

    vectors = "".join(f"   a_{n + 1}  {row(vector)}\n" for n, vector in enumerate(cell))
    start, end = list(enumerate(0 * centres)), list(enumerate(centres))
    return f"Lattice Vectors ({unit})\n{vectors}{state('Final', start)}{state('Initial', start)}{state('Final', end)}"


@settings(max_examples=8)
@given(st.lists(st.integers(-2, 2), min_size=6, max_size=6))
def test_centres_that_were_translated_to_the_home_cell(shifts):
    moved = CENTRES + np.reshape(shifts, (2, 3)) @ CELL
    files = {"win": win_text(CELL, more="translate_home_cell = T"), "centres_xyz": xyz_text(moved)}
    assert lengths(read_model(write(HONEYCOMB, **files)).model) == [(3, 2.887)]


def test_centres_in_other_cells_are_moved_only_if_they_can_have_been_translated(caplog):
    moved = CENTRES + np.array([[0, 0, 0], [1, 1, 0]]) @ CELL
    geom = "\n".join([*map(row, CELL), "2", *map(row, moved @ np.linalg.inv(CELL))])
    assert lengths(read_model(write(HONEYCOMB, geom_dat=geom)).model) == [(3, 2.887)]
    assert "seem to have been translated" in caplog.text
    assert lengths(read_model(write(HONEYCOMB, win=win_text(CELL), centres_xyz=xyz_text(moved))).model)[0][1] > 5
    assert "lengths and names of the bonds are wrong" in caplog.text
    # Here the strong bond is truly the longer one, which only the .wout can tell.
    dimers, box = np.array([[0, 0, 0], [3.0, 0, 0]]), np.diag([5.0, 9, 9])
    files = {"win": win_text(box, more="translate_home_cell true"), "centres_xyz": xyz_text(dimers)}
    model = read_model(write(DIMERS | {(1, 0, 0, 2, 1): -0.02}, wout=wout_text(box, dimers), **files)).model
    assert [(each.length, each.up) for each in bond_classes(model)] == [(2, -0.02), (3, -0.3)]


@pytest.mark.parametrize(("unit", "scale"), [("Ang", 1), ("Bohr", 1 / 0.529177210903)])
def test_the_centres_of_a_bilayer_come_from_the_wout(unit, scale):
    wout = wout_text(scale * CELL, scale * np.array([[0, 0, -2.0], [0, 0, 2]]), unit)
    assert lengths(read_model(write(BILAYER, wout=wout)).model) == [(1, 4), (6, 5)]


@pytest.mark.parametrize("wout", ["cut off", wout_text(CELL, np.eye(3))], ids=["cut off", "of another run"])
def test_a_wout_of_no_use_is_named(wout, caplog):
    assert table(read_model(write(DIMERS, wout=wout)).model) == [(1, -0.3, 1), (1, -0.2, 1)]
    assert "ignored x.wout" in caplog.text
    with pytest.raises(InputError, match=r"no file gives their centres \(ignored x.wout"):
        read_model(write(BILAYER, wout=wout))


def test_orbitals_of_one_atom_do_not_pass_for_sites():
    """Three d orbitals on a triangular lattice without inversion, whose hoppings balance at three points."""
    hopping, half = np.array([[-0.2, 0.4, 0.5], [-0.4, 0.2, 0.35], [0.5, -0.35, 0.05]]), {}
    for n, vector in enumerate([(1, 0, 0), (0, 1, 0), (-1, -1, 0)]):
        cos, sin = np.cos(4 * np.pi * n / 3), np.sin(4 * np.pi * n / 3)
        turn = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
        half |= {(*vector, a + 1, b + 1): value for (a, b), value in np.ndenumerate(turn @ hopping @ turn.T)}
    with pytest.raises(InputError, match="several orbitals on one atom"):
        read_model(write(half))
    third = dict.fromkeys([(-1, -1, 0, 1, 2), (1, -1, 0, 1, 2), (-1, 1, 0, 1, 2)], -0.15)
    assert table(read_model(write(HONEYCOMB | third)).model) == [(3, -0.3, 1), (3, -0.15, 1)]


def test_the_projections_tell_hybrids_of_one_atom():
    def win(projections):
        atoms = "begin atoms_frac\nNb 0 0 0\nS .3 .3 .1\nS .3 .3 .9\nend atoms_frac"
        return win_text(CELL, more=f"{atoms}\nbegin projections\n{projections}\nend projections")

    for beside in ({}, {"centres_xyz": xyz_text([[0, 0, 0], [1.2, 0, 0]])}):
        with pytest.raises(InputError, match="several orbitals on one atom"):
            read_model(write(DIMERS, win=win("Nb: dz2; dxy"), **beside))
        for projections in ("S:pz", "Nb:dz2\nf=0.2,0,0:s"):
            assert len(read_model(write(DIMERS, win=win(projections), **beside)).model.lattice.sites) == 2


def test_a_faint_hopping_that_splits_equal_bonds_is_named(derive, caplog):
    model = read_model(write(HEXAGONAL | {(3, 1, 0): 0.00065})).model
    assert "hopping of 0.00065 at R = (3, 1, 0) lowers the symmetry from 12" in caplog.text
    assert {"J1", "J1b", "J1c"} <= derive(model, "target-2", ut=50).couplings().keys()
    assert table(read_model("x_hr.dat", cutoff=float(caplog.text.split("cutoff ")[1].split()[0])).model) == [
        (6, -0.05, 1)
    ]


def test_u_by_site(derive, caplog):
    """J = 2t² (1/U₁ + 1/U₂) on isolated dimers, whose energies make the two ways of hopping cost U₁ and U₂."""
    dimer, interaction = {(0, 0, 0, 1, 2): -0.02}, hr_text({(0, 0, 0, 1, 1): 3, (0, 0, 0, 2, 2): 6})
    model, u = read_model(write(dimer, ur_dat=interaction), cell=[[5]], centres=[[0], [1]])
    assert u == 4.5 and "U = 3, 6" in caplog.text and "differs by 1.5 between the sites" in caplog.text
    exchange = derive(model, "target-4", ut=u / model.t).couplings(units=u)["J1"]
    assert exchange == pytest.approx(2 * 0.02**2 * (1 / 3 + 1 / 6), rel=1e-3)
    assert not read_model("x_hr.dat", sites=True, u_factors=1).model.kinds
    nearly_equal = hr_text({(0, 0, 0, 1, 1): 4, (0, 0, 0, 2, 2): 4.02})
    model, u = read_model(write(DIMERS, ur_dat=nearly_equal))
    assert (model.kinds, u) == (set(), 4.01)


def test_direct_exchange_and_the_ways_to_leave_it_out(cli, shared):
    """The diagonal of RESPACK's exchange integrals is U, and is no exchange."""
    write(CHAIN, ur_dat=hr_text({(0, 0, 0): 0.8, (1, 0, 0): 0.2}), jr_dat=hr_text({(0, 0, 0): 0.8, (1, 0, 0): 0.003}))
    line = "couplings --wannier x_hr.dat --scheme target-4 --format json --data-dir"
    with_it, without = cli(line, shared), cli(line, shared, "--wannier-no-exchange")
    assert "direct exchange K of up to 0.003" in with_it.err and "left out" in without.err
    assert without.json()[0]["J1"] == pytest.approx(4 * 0.05**2 / 0.6, rel=0.04)
    assert with_it.json()[0]["J1"] - without.json()[0]["J1"] == pytest.approx(-0.006, rel=0.03)
    assert config("exchange = []").model == config("exchange = false").model == read_model("x_hr.dat", exchange=[])[0]
    assert config("exchange = []").model.kinds == {"V"}


def test_the_files_of_hwave(caplog):
    write(SQUARE, "transfer.dat")
    files = {"CoulombIntra": hr_text({(0, 0, 0): 10}), "coulombinter": scaled(NEIGHBOURS, 1.5)}
    files |= dict.fromkeys(["hund", "exchange", "pairhopp", "ising"], scaled(NEIGHBOURS, 0.02))
    for name, text in (files | {"coulombinter_old": ""}).items():
        Path(f"{name}.dat").write_text(text)
    model, u = read_model("transfer.dat")
    assert (u, set(model.repulsion.values()), set(model.exchange.values())) == (10, {1.5 / 0.4}, {0.05})
    assert "ignored ising.dat" in caplog.text and ": coulombinter_old.dat" in caplog.text
    Path("exchange.dat").unlink()
    assert not read_model("transfer.dat").model.exchange
    assert "ignored hund.dat, pairhopp.dat" in caplog.text


def test_the_parameter_file_of_hwave_names_the_files(caplog):
    """With spin orbitals, the headers may count sites or functions, and the interactions always number the sites."""
    Path("model").mkdir()
    hoppings = hr_text({(*vector, m, m): value for vector, value in SQUARE.items() for m in (1, 2)})
    write(hoppings.replace("\n2\n", "\n1\n", 1), "model/t.dat")
    Path("model/u.dat").write_text("U\n2\n1\n1\n0 0 0 1 1 6 0")
    Path("model/coulombinter.dat").write_text(scaled(NEIGHBOURS, 1))
    Path("other.toml").write_text("file = 3")
    Path("input.toml").write_text(
        "[mode]\nenable_spin_orbital = true\n[mode.param]\nCellShape = [4, 4, 1]\nNcond = 14\n"
        '[file.input.interaction]\npath_to_input = "model"\nTransfer = "t.dat"\nCoulombIntra = "u.dat"\n'
    )
    model, u = read_model("model/t.dat")
    assert (table(model), model.kinds, u) == ([(4, -0.4, 1)], set(), 6)
    assert "input.toml does not list: coulombinter.dat" in caplog.text and "0.875 electrons per site" in caplog.text


def test_a_filling_that_is_not_one_electron_per_site(caplog):
    def density(electrons):
        return hr_text({(0, 0, 0, 1, 1): electrons, (0, 0, 0, 2, 2): electrons, (0, 0, 0, 1, 2): 0.4})

    read_model(write(DIMERS, dr_dat=density(1.001)))
    assert "electrons" not in caplog.text
    read_model(write(DIMERS, dr_dat=density(0.9)))
    assert "set doping = 0.1" in caplog.text
    with pytest.raises(InputError, match=r"1\.5 electrons per site"):
        read_model(write(DIMERS, dr_dat=density(1.5)))
    assert config("doping = -0.5").model.doping == -0.5


def test_the_reader_by_shell_names_what_it_ignores(caplog):
    write(SQUARE, ur_dat=hr_text({(0, 0, 0): 4} | NEIGHBOURS))
    keys = 'lattice = "square"\nwannier_shells = 1\n'
    assert not config(keys).model.repulsion
    assert "ignored x_ur.dat" in caplog.text
    assert (
        "x_ur.dat (U = 4 unless you give a point; V up to 1)"
        in config(keys + "wannier_noise = 0.005").model.source[1][0]
    )


def test_the_file_of_the_other_spin_is_named(caplog):
    write(SQUARE, "x_dn_hr.dat")
    Path("x_up_hr.dat").write_text(hr_text(SQUARE))
    read_model("x_up_hr.dat")
    assert "ignored x_dn_hr.dat" in caplog.text
