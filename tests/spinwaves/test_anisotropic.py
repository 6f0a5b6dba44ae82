"""Spin waves with spin-orbit coupling and fields: against closed forms, exact results, and other programs' formulas."""

import ast
import re

import numpy as np
import pytest

import cutflow
from cutflow.inputs.config import load_config
from tests.model.explicit import PAULI, spin_rotation

K = np.random.default_rng(3).uniform(-1, 1, (5, 2))
BUCKLED = load_config("weak-ferromagnet").model
FIELD = np.array([2, -1, 2]) / 3
STEPS = [[0, 0], [-1, 0], [0, -1]]


def honeycomb(matrices, **more):
    bonds = [[[0, 0, 0], [*step, 1], matrix] for step, matrix in zip(STEPS, matrices, strict=True)]
    return cutflow.Model("honeycomb", bonds=bonds, hopping_sign="minus", **more)


def askew(seed, **more):
    """A honeycomb lattice without any symmetry, whose magnons differ at k and −k."""
    rng = np.random.default_rng(seed)
    matrices = [np.diag([1, 0.8]) @ spin_rotation(rng.normal(0, 0.1, 3)) for _ in STEPS]
    return honeycomb(matrices, field=rng.normal(0, 0.03, (2, 3)), **more)


def test_a_field_cants_the_neel_state_and_gives_larmors_mode(derive):
    point = derive(cutflow.Model("chain", field=0.2 * FIELD), "target-2", ut=20)
    exchange, magnons = (
        derive(cutflow.Model("chain"), "target-2", ut=20).couplings(units="t")["J1"],
        point.magnons(units="t"),
    )
    sine = 0.2 / (2 * exchange)
    assert magnons.instability is None
    assert np.sin(np.radians(magnons.canting)) == pytest.approx(sine, rel=1e-5)
    assert np.mean(list(magnons.spins.values()), axis=0) == pytest.approx(sine * FIELD, rel=1e-5)
    gamma = np.outer(np.cos(np.pi * K[:, 0]), [1, -1])
    closed_form = exchange * np.sqrt((1 + gamma) * (1 - (1 - 2 * sine**2) * gamma))
    assert magnons.energies(K) == pytest.approx(np.sort(closed_form), rel=1e-5)
    assert magnons.energies(["0"])[0] == pytest.approx([0, 0.2], abs=1e-7)
    assert np.array(list(magnons.fields().values())) == pytest.approx(np.array([0.2 * FIELD] * 2), rel=1e-5)
    with pytest.raises(cutflow.InputError, match="canted by"):
        point.magnons(correction=True)


@pytest.mark.parametrize("direction", [FIELD, np.array([0, 0, -1])])
def test_a_strong_field_adds_itself_to_the_exact_magnons(derive, direction):
    plain = derive(cutflow.Model("chain"), "target-2", ut=20).magnons("ferro", units="t").energies(K)
    point = derive(cutflow.Model("chain", field=0.5 * direction), "target-2", ut=20)
    magnons = point.magnons("ferro", correction=True, units="t")
    assert magnons.spins[0,] == pytest.approx(direction)
    assert magnons.energies(K) == pytest.approx(plain + 0.5, rel=1e-5)
    assert point.magnons("neel").canting == pytest.approx(90)


def test_weak_ferromagnetism_at_second_order(derive):
    """Turning the sublattices by ±la/t about x removes the mean of D. What is left makes y an easy axis."""
    point = derive(BUCKLED.replaced(la=3.3, lb=6.6), "target-2", ut=200)
    magnons = point.magnons(units="J0")
    assert np.radians(magnons.canting) == pytest.approx(0.01, rel=1e-3)
    assert np.abs(magnons.spins[0, 0, 0]) == pytest.approx([0, 1, 0.01], abs=1e-4)
    assert magnons.energies(["0,0"])[0] == pytest.approx([4 * 0.02] * 2, rel=2e-3)
    # A model of two-spin terms is its own two-spin model.
    bonds, cell = magnons.bonds()
    own = {(each.first, each.second): each.tensor for each in point.exchanges(units="J0")}
    assert (cell, len(bonds)) == (((1, 0), (0, 1)), 4)
    for bond in bonds:
        assert bond.exchange == pytest.approx(own[bond.first, bond.second], abs=1e-10)
    typed = point.magnons({"spins": [[[0, 0, 0], [0, 1, 0]], [[0, 0, 1], [0, -1, 0]]]}, units="J0")
    assert typed.energies(K) == pytest.approx(magnons.energies(K))


def test_a_pure_gauge_has_the_plain_magnons(derive, caplog):
    gauge = derive(honeycomb([spin_rotation([0.1, -0.2, 0.15])] * 3), "target-2", ut=15).magnons()
    plain = derive(cutflow.Model("honeycomb"), "target-2", ut=15).magnons()
    assert gauge.energies(K) == pytest.approx(plain.energies(K), rel=1e-5)
    assert "does not fix the orientation" in caplog.text


def test_kitaevs_polarised_state_has_no_correction(derive):
    matrices = [(np.eye(2) + 1.2 * pauli) / 2 for pauli in PAULI]
    point = derive(honeycomb(matrices, field=[0.1] * 3), "target-2", ut=30)
    with pytest.raises(cutflow.CutflowError, match="three magnons"):
        point.magnons("ferro", correction=True).energies(K)


@pytest.mark.parametrize("seed", range(4))
def test_the_relaxed_state_is_the_lowest_of_its_cell(derive, seed):
    """The classical energy of the exchange tensors and fields, minimised from random directions by iteration."""
    point = derive(askew(seed), "target-2", ut=20)
    coupling = sum(each.tensor if each.first[-1] == 0 else each.tensor.T for each in point.exchanges()) / 4
    fields = np.array(list(point.fields().values())) / 2

    def energy(a, b):
        return ((a @ coupling) * b).sum(axis=-1) - a @ fields[0] - b @ fields[1]

    b = np.random.default_rng(0).normal(size=(20, 3))
    for _ in range(2000):
        a = fields[0] - b @ coupling.T
        a /= np.linalg.norm(a, axis=1, keepdims=True)
        b = fields[1] - a @ coupling
        b /= np.linalg.norm(b, axis=1, keepdims=True)
    found = np.array(list(point.magnons().spins.values()))
    assert energy(*found) == pytest.approx(energy(a, b).min(), rel=1e-9)


def numbers(text):
    """A vector or matrix as MATLAB or Julia writes it."""
    return np.array([ast.literal_eval(f"[{','.join(re.split('[ ,]+', row.strip()))}]") for row in text.split(";")])


def read_spinw(text):
    """The bonds, spins, Zeeman term +b·S and conversion of a script; and the sign of q in its boson matrix."""
    rows = numbers(";".join(re.search(r"bonds = \[\n(.*?)\n\];", text, re.DOTALL)[1].splitlines()))
    bonds = [(int(row[0]) - 1, int(row[1]) - 1, row[2:5], row[5:].reshape(3, 3)) for row in rows]
    applied = numbers(re.search(r"model\.field\(\[(.*)\]", text)[1])[0]
    zeeman = [-0.057883818066 * applied @ numbers(g) for g in re.findall(r"'g\d+', 'value', \[(.*)\]", text)]
    sign, matrix = re.search(r"conversion = (-?)\[(.*)\]", text).groups()
    return bonds, numbers(re.search(r"'S', \[(.*)\]\)", text)[1]).T, zeeman, float(f"{sign}1") * numbers(matrix), -1


def read_sunny(text):
    found = re.findall(r"Float64\[(.*)\], Bond\((\d+), (\d+), \[(.*)\]", text)
    bonds = [(int(i) - 1, int(j) - 1, numbers(cell)[0], numbers(matrix)) for matrix, i, j, cell in found]
    spins, fields = (
        [numbers(x)[0] for x in re.findall(rf"{f}!\(sys, \[(.*?)\]", text)] for f in ("dipole", "field_at")
    )
    return bonds, np.array(spins), 2 * np.array(fields), numbers(re.search(r"conversion = \[(.*)\]", text)[1]), 1


@pytest.mark.parametrize(("program", "read"), [("spinw", read_spinw), ("sunny", read_sunny)])
def test_the_scripts_by_the_conventions_of_their_programs(derive, program, read):
    """Textbook spin waves of what the script holds. The coefficient of a†_i a_j gets exp(∓2πi q·(j's cell)).

    The sign is − in SpinW's spinwave.m and + in Sunny's HamiltonianDipole.jl, where the Zeeman terms differ too.
    """
    magnons = derive(askew(0), "target-2", ut=20).magnons(units=2000, cell=120)
    bonds, spins, zeeman, conversion, sign = read(magnons.script(program))
    across = np.cross(spins, [0.3, 0.5, 0.8])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    z, hkl = across + 1j * np.cross(spins, across), np.array([[0.13, 0.29, 0], [-0.13, -0.29, 0]])

    def blocks(q):
        normal, anomalous = np.diag(-(spins * zeeman).sum(axis=1) + 0j), np.zeros((2, 2), complex)
        for i, j, cell, matrix in [*bonds, *((j, i, -cell, matrix.T) for i, j, cell, matrix in bonds)]:
            phase = np.exp(sign * 2j * np.pi * q @ cell)
            normal[i, j] += z[i] @ matrix @ z[j].conj() * phase / 4
            normal[i, i] -= spins[i] @ matrix @ spins[j] / 2
            anomalous[i, j] += z[i] @ matrix @ z[j] * phase / 4
        return normal, anomalous

    expected = magnons.energies(hkl, rlu=True)
    assert np.abs(expected[0] - expected[1]).max() > 1e-3
    for q, energies in zip(hkl @ conversion.T, expected, strict=True):
        (a, b), (opposite, _) = blocks(q), blocks(-q)
        roots = np.linalg.eigvals(np.block([[a, b], [-b.conj().T, -opposite.conj()]]))
        assert np.sort(roots.real)[2:] == pytest.approx(energies, rel=1e-8)


def test_a_finite_system_is_refused(cli, tmp_path):
    (tmp_path / "c.toml").write_text('[model]\nlattice = "square"\nsize = "2x2"\n')
    for line in ("magnons --ut 10", "fit points.csv --t 1 --u 10 --vary t"):
        outcome = cli(f"{line} --config c.toml")
        assert (outcome.status, "need an infinite lattice" in outcome.err) == (2, True)


IN_A_FIELD = cutflow.Model("chain", field=[0.03, 0, 0], exchange=0.02)


def points_in_a_field(derive):
    """For t = 100 and U = 2000."""
    h = np.linspace(0.02, 0.25, 6)
    energies = derive(IN_A_FIELD, "target-2", ut=20).magnons(units=2000).energies(h, rlu=True)
    return {"h": np.repeat(h, 2), "energy": energies.ravel(), "error": np.full(12, 1e-4), "branch": [0, 1] * 6}


def test_a_field_can_be_held_while_t_varies(derive, pipeline):
    fit = pipeline(IN_A_FIELD, "target-2").fit(
        points_in_a_field(derive), vary="t", fix={"hx": 3, "K": 2}, t=120, u=2000
    )
    assert (fit.values, fit.notes) == (pytest.approx({"t": 100}, rel=1e-4), [])


@pytest.mark.full
def test_a_field_and_the_direct_exchange_can_be_fitted(derive, pipeline):
    fit = pipeline(cutflow.Model("chain"), "target-2").fit(points_in_a_field(derive), vary="hx,K", t=100, u=2000)
    assert {name: abs(value) for name, value in fit.values.items()} == pytest.approx({"hx": 3, "K": 2}, rel=1e-3)


@pytest.mark.full
def test_the_spin_orbit_hopping_can_be_fitted(derive, pipeline):
    hk = np.array([[0, 0], [0.01, 0], [0.2, 0.1], [0.5, 0.5], [0.5, 0]])
    energies = derive(BUCKLED.replaced(lb=3), "target-2", ut=2900 / 330).magnons(units=2900).energies(hk, rlu=True)
    data = {"h": hk[:, 0], "k": hk[:, 1], "energy": energies[:, 0], "error": [0.05] * 5}
    fit = pipeline(BUCKLED, "target-2").fit(data, vary="t,lb", t=300, u=2900)
    assert fit.values == pytest.approx({"t": 330, "lb": 3}, rel=1e-3)
