"""The exchange tensor and the effective field against closed forms and exact diagonalisation."""

import re
from pathlib import Path

import numpy as np
import pytest

from cutflow import Lattice, Model
from cutflow.algebra import local
from cutflow.api.point import hamiltonian_of, solved_with
from tests.helpers import Fock
from tests.model.explicit import PAULI, Cluster, spin_rotation

SPIN = PAULI / 2
RASHBA = [[[0, 0], [1, 0], [[1, 0.2], [-0.2, 1]]], [[0, 0], [0, 1], [[1, "-0.2j"], ["-0.2j", 1]]]]


def minus(*lattice, **arguments):
    return Model(*lattice, hopping_sign="minus", **arguments)


def at(derive, model, scheme, u):
    """The effective Hamiltonian for U in the unit of the model's hoppings."""
    return derive(model, scheme, ut=u / model.t)


def named_tensor(couplings, bond):
    """J, D and Γ from the named couplings of a bond such as "1b"."""
    vector = [couplings.get(f"D{bond}_{a}", 0) for a in "xyz"]
    gamma = [[couplings.get(f"Gamma{bond}_{min(a, b)}{max(a, b)}", 0) for b in "xyz"] for a in "xyz"]
    return couplings[f"J{bond}_iso"], np.array(vector), np.array(gamma)


@pytest.mark.parametrize("sign", ["minus", "plus"])
def test_a_hopping_that_turns_the_spin(derive, sign):
    """t exp(iθ n·σ) gives (4t²/U)[S∥S∥ + cos 2θ S⊥·S⊥ + sin 2θ n·(S_i × S_j)]."""
    theta, n = 0.35, np.array([1, -2, 2]) / 3
    model = Model("chain", bonds=[[0, 1, spin_rotation(theta * n).tolist()]], hopping_sign=sign)
    point = derive(model, "target-2", ut=300)
    along, cosine = np.outer(n, n), np.cos(2 * theta)
    expected = (1 + 2 * cosine) / 3, np.sin(2 * theta) * n, (1 - cosine) * (along - np.eye(3) / 3)
    (bond,) = (each for each in point.exchanges(units="J0") if each.name == "J1")
    assert (bond.first, bond.second) == ((0,), (1,))
    for found in (named_tensor(point.couplings(units="J0"), "1"), (bond.J, bond.D, bond.Gamma)):
        assert np.hstack([np.ravel(x) for x in found]) == pytest.approx(
            np.hstack([np.ravel(x) for x in expected]), abs=1e-4
        )


@pytest.mark.parametrize("seed", [1, 2])
def test_j_d_gamma_and_the_fields_give_the_exact_states_of_two_sites(derive, seed):
    """The states, and not only the levels, since those do not tell the sign of D."""
    cluster, u = Cluster([(0, 1)], seed, leave_out=("exchange",)), 30
    point = at(derive, cluster.model(), "order-2", u)
    (bond,), fields, one = point.exchanges(units=u), point.fields(units=u), np.eye(2)
    first, second = [np.kron(s, one) for s in SPIN], [np.kron(one, s) for s in SPIN]
    cross = [first[a - 2] @ second[a - 1] - first[a - 1] @ second[a - 2] for a in range(3)]
    spin_model = np.einsum("ab,aij,bjk->ik", bond.J * np.eye(3) + bond.Gamma, first, second)
    spin_model += np.tensordot(bond.D, cross, 1)
    assert spin_model == pytest.approx(np.einsum("ab,aij,bjk->ik", bond.tensor, first, second))
    spin_model -= np.tensordot(fields[0,], first, 1) + np.tensordot(fields[1,], second, 1)

    matrix, fock = cluster.matrix(u)
    states = fock.occupations()
    two = np.flatnonzero(np.array([0, 1, 1, 2])[states].sum(axis=1) == 2)
    levels, vectors = np.linalg.eigh(matrix[two][:, two].toarray())
    spin_states = [states[two].tolist().index([a, b]) for a in (1, 2) for b in (1, 2)]
    left, _, right = np.linalg.svd(vectors[spin_states, :4])
    exact = (left @ right) @ np.diag(levels[:4]) @ (left @ right).conj().T
    assert np.linalg.norm(bond.D) > 0.01
    assert spin_model == pytest.approx(exact - np.trace(exact) / 4 * np.eye(4), abs=2e-6)
    couplings = point.couplings(units=u)
    assert [couplings[f"h_eff_{a}_1"] for a in "xyz"] == pytest.approx(fields[1,])
    assert [couplings[f"D_{a}_0_1"] for a in "xyz"] == pytest.approx(bond.D)


def levels_at_half_filling(point):
    fock = Fock(len(point.model.lattice.sites))
    states = fock.occupations()
    spins = states[np.isin(states, (1, 2)).all(axis=1)]
    matrix = sum(
        value * fock.product([(site[-1], op) for site, op in zip(block.sites, ops, strict=True)])
        for block in hamiltonian_of(point).blocks()
        for ops, value in zip(block.ops, block.values, strict=True)
        if max(ops, default=0) <= local.D
    )
    return np.linalg.eigvalsh(fock.block(matrix, spins))


def test_a_pure_gauge_turns_the_exchange_and_keeps_the_spectrum(derive):
    turns = [spin_rotation(angles) for angles in np.random.default_rng(3).normal(size=(4, 3))]
    ring = -np.roll(np.eye(4), 1, axis=1) - np.roll(np.eye(4), -1, axis=1)
    h = np.block([[ring[i, j] * turns[i] @ turns[j].conj().T for j in range(4)] for i in range(4)])
    plain, turned = (
        derive(model, "target-4", ut=12, accuracy=1e-9)
        for model in (Model.from_matrix(ring), Model.from_matrix(h, spinors=True))
    )
    assert levels_at_half_filling(turned) == pytest.approx(levels_at_half_filling(plain), abs=1e-9)
    rotations = [np.einsum("aij,jk,bkl,il->ab", PAULI, g, PAULI, g.conj()).real / 2 for g in turns]
    for bond, isotropic in zip(turned.exchanges(), plain.exchanges(), strict=True):
        expected = isotropic.J * rotations[bond.first[0]] @ rotations[bond.second[0]].T
        assert bond.tensor == pytest.approx(expected, abs=1e-9)


def test_the_kitaev_hubbard_model(pipeline):
    """(t + t′σ^γ)/2 gives the Heisenberg exchange (t² − t′²)/U and the Kitaev exchange 2t′²/U along γ."""
    t, tp = 1.0, 0.6
    lattice = Model("honeycomb").lattice
    ends = [tuple(map(lattice.write_site, bond)) for bond in lattice.shells(1)[0]]
    bonds = [[*bond, ((t * np.eye(2) + tp * pauli) / 2).tolist()] for bond, pauli in zip(ends, PAULI, strict=True)]
    found = pipeline(minus("honeycomb", bonds=bonds), "target-2")
    second = {name: series.coefficients[2] * found.model.t**2 for name, series in found.series().items()}
    exchanges = {
        (each.first, each.second): each for each in found.solve(ut=400)[0].exchanges(units=400 * found.model.t)
    }
    assert len({exchanges[bond].name for bond in ends}) == 3
    for bond, axis in zip(ends, np.eye(3), strict=True):
        expected = (t**2 - tp**2) * np.eye(3) + 2 * tp**2 * np.diag(axis)
        heisenberg, vector, gamma = named_tensor(second, exchanges[bond].name[1:])
        assert heisenberg * np.eye(3) + gamma == pytest.approx(expected) and not vector.any()
        assert 400 * found.model.t * exchanges[bond].tensor == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("field", [[0, 0, 0.3], [0.1, -0.2, 0.3]])
def test_a_uniform_field_changes_nothing_else(derive, field):
    plain, point = (derive(minus("chain", hopping=1, field=h), "target-4", ut=10) for h in (None, field))
    old, new = plain.couplings(units="t"), point.couplings(units="t")
    assert {name: new[name] for name in old} == pytest.approx(old, abs=2e-6)
    assert [new.get(f"h_eff_{a}", 0) for a in "xyz"] == pytest.approx(field, abs=1e-6)
    assert point.fields(units="t")[0,] == pytest.approx(field, abs=1e-6) and new["h_z"] == -new["h_eff_z"]
    assert point.exchanges(units="t")[0].tensor == pytest.approx(old["J1"] * np.eye(3), abs=2e-6)


def test_unequal_u_and_direct_exchange(pipeline):
    unequal = pipeline(minus("honeycomb", hopping=1, u_factors=[1, 1.6]), "target-2")
    couplings = unequal.solve(ut=200)[0].couplings()
    assert unequal.series()["J1"].coefficients == pytest.approx([0, 0, 2 * (1 + 1 / 1.6)])
    assert 200**2 * couplings["J1"] == pytest.approx(2 * (1 + 1 / 1.6), rel=1e-3)
    assert [couplings["U_eff"], couplings["U_eff_b"]] == pytest.approx([1, 1.6], abs=1e-3)
    direct = pipeline(minus("chain", hopping=1, exchange=[0.01]), "target-4").solve(ut=100)[0]
    assert direct.couplings(units="t")["J1"] == pytest.approx(4 / 100 - 2 * 0.01, rel=2e-3)


STAGGERED = spin_rotation([0.1, -0.2, 0.15])
TWO_SITES = Lattice([[2, 0]], [[0, 0], [1, 0]])


@pytest.mark.parametrize(
    "model",
    [
        minus(bonds=RASHBA),
        minus(TWO_SITES, bonds=[[[0, 0], [0, 1], STAGGERED.tolist()], [[1, 0], [0, 1], STAGGERED.tolist()]]),
        minus(TWO_SITES, hopping=1, field=[[0, 0, 0.2], [0, 0, -0.2]]),
    ],
    ids=["Rashba", "staggered D", "staggered field"],
)
def test_a_name_holds_on_every_place_that_it_stands_for(derive, model):
    point = derive(model, "target-2", ut=20)
    couplings, names = point.couplings(), {each.name: each for each in solved_with(point).names}
    fields = [[couplings.get(f"h_eff_{a}{kind}", 0) for a in "xyz"] for kind in ("", "_b")[: len(point.fields())]]
    assert np.array(list(point.fields().values())) == pytest.approx(np.array(fields))
    for bond in () if model.conserves_sz else point.exchanges():
        heisenberg, vector, gamma = named_tensor(couplings, bond.name[1:])
        ends = tuple(model.lattice.read_site(list(end)) for end in (bond.first, bond.second))
        directed = [names[name] for name in names if re.fullmatch(f"D{bond.name[1:]}_.", name)]
        signs = {1 if ends in each.oriented else -1 for each in directed} or {1}
        assert pytest.approx(heisenberg) == bond.J and bond.Gamma == pytest.approx(gamma)
        assert len(signs) == 1 and pytest.approx(signs.pop() * vector) == bond.D


def test_a_hole_flips_its_spin_as_the_hopping_does(derive):
    matrix = np.array([[0.9, 0.3 + 0.1j], [-0.2j, 0.7]])
    couplings = at(derive, minus("chain", bonds=[[0, 1, matrix.tolist()]]), "target-2", 200).couplings(units=200)
    for hop in ("t0", "t0_doublon"):
        names = [[hop, f"{hop}_updn"], [f"{hop}_dnup", f"{hop}_dn"]]
        found = [[complex(couplings[name], couplings.get(f"{name}_im", 0)) for name in row] for row in names]
        assert np.array(found) == pytest.approx(matrix, abs=1e-3)


def test_the_command_line_on_a_rashba_model(cli):
    Path("c.toml").write_text(
        "[model]\nhopping_sign = 'minus'\nfield = [0.05, 0, 0]\n"
        "bonds = [[[0, 0], [1, 0], [[1, 'a'], ['-a', 1]]], [[0, 0], [0, 1], [[1, '-a*i'], ['-a*i', 1]]]]\n"
        "[parameters]\na = 0.2"
    )
    line = "couplings --config c.toml --scheme target-2 --t 1.0198039 --u 400"
    along_x, along_y = (row for row in cli(line, "--bonds", "--format", "json").json() if row["order"])
    assert (along_x["to"], along_y["to"], along_y["hopping_updn"]) == ("(1,0)", "(0,1)", pytest.approx([0, -0.2]))
    assert [along_x["D_y"], along_y["D_x"], along_x["D_x"]] == pytest.approx([1.6 / 400, -1.6 / 400, 0], abs=1e-6)
    (site,) = cli(line, "--sites", "--format", "json").json()
    assert [site["field_x"], site["h_eff_x"]] == pytest.approx([0.05, 0.05], rel=1e-3)
    shown = re.findall(r"(?m)^(\w+) ", cli(line).out)
    assert {"h_eff_x", "J1_iso", "D1_y", "D1b_x", "Gamma1_yy", "t0_updn"} <= set(shown) and "J1_xy" not in shown


def test_a_scan_from_an_isotropic_model_has_the_tensor_in_every_row(cli):
    Path("c.toml").write_text(
        "[model]\nlattice = 'chain'\nhopping_sign = 'minus'\n"
        "bonds = [[0, 1, [['cos(a)', 'sin(a)'], ['-sin(a)', 'cos(a)']]]]\n[parameters]\na = 0"
    )
    rows = cli("solve --config c.toml --scheme target-2 --scan a=0,pi/4 --ut 100 --units J0 --format json").json()
    found = [row[name] for row in rows for name in ("J1_iso", "D1_y", "Gamma1_yy")]
    assert found == pytest.approx([1, 0, 0, 1 / 3, 1, 2 / 3], abs=1e-3)
