"""Spin waves of derived Hamiltonians, against their exported matrices and against exact states."""

from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import cutflow
from cutflow.effective.exact.bound_state import exact_magnons
from tests.spinwaves.spin_models import coldea

K = np.random.default_rng(2).uniform(-2, 2, (6, 2))
#: A chain whose triangles hold a flux, and a different one for each spin.
SKEW = cutflow.Model(
    "chain",
    bonds=[[0, 1, "0.9+0.4j", "0.7-0.2j"], [0, 2, "0.4j", "0.3+0.2j"]],
    hopping_sign="minus",
    hopping_orders=[1, 1],
)
ZIGZAG = cutflow.Model("chain", hopping=[1, 1], hopping_sign="minus")


def test_the_plaquettes_magnons_are_those_of_its_named_couplings(derive):
    point = derive(truncation="plaquette", wu=0.7)
    J = point.couplings(units="t")
    expected = coldea(K, J["J1"], J["J2"] + J["J_cross"] / 4, J["J3"], J["J_ring"])
    magnons = point.magnons(units="t")
    assert magnons.energies(K) == pytest.approx(np.c_[expected, expected], rel=1e-12)
    assert magnons.energies(K / 2, rlu=True) == pytest.approx(magnons.energies(K))
    bonds, cell = magnons.bonds()
    folded = [J["J1"] - J["J_ring"] / 2, J["J2"] - J["J_ring"] / 4 + J["J_cross"] / 4, J["J3"]]
    assert np.array([bond.exchange for bond in bonds]) == pytest.approx(
        np.multiply.outer(np.repeat(folded, 2), np.eye(3))
    )
    assert cell == ((1, 0), (0, 1))


@pytest.mark.parametrize("scheme", ["target-6", pytest.param("target-8", marks=pytest.mark.full)])
def test_goldstone_modes_with_every_term_in(derive, scheme):
    point = derive(truncation=scheme, wu=0.8)
    for correction in (False, True):
        magnons = point.magnons(correction=correction, units="J0")
        assert abs(magnons.energies(["0,0", "1,1"])).max() < 1e-14
        # They are not merely rounded to zero: the cone goes straight down to them.
        slopes = magnons.energies([[1e-4, 0], [1, 1 + 1e-3]])[:, 0] / [1e-4, 1e-3]
        assert slopes[0] == pytest.approx(slopes[1], rel=1e-5)
    tilted = {"cell": [[1, 1], [1, -1]], "spins": [[[0, 0], [1, 2, 3]], [[1, 0], [-1, -2, -3]]]}
    assert point.magnons(tilted, correction=True, units="J0").energies(K) == pytest.approx(magnons.energies(K))


@pytest.mark.parametrize(
    ("model", "scheme"),
    [(SKEW, "target-3"), (cutflow.Model("chain", doping=0.2), "target-4"), (cutflow.Model("chain"), "target-8")],
)
def test_the_ferromagnets_magnons_are_the_exported_matrixs_levels(derive, model, scheme):
    point, size = derive(model, scheme, ut=14), 12
    ring = point.on_lattice(size, sector="spin")
    ground = ring.to_sparse(sz=size / 2).toarray()[0, 0]
    matrix, flipped = ring.to_sparse(sz=size / 2 - 1).toarray(), (ring.states(sz=size / 2 - 1) == 2).argmax(axis=1)
    k = 2 * np.arange(size) / size
    waves = np.exp(1j * np.pi * np.outer(flipped, k))
    magnons = point.magnons("ferro")
    assert matrix @ waves == pytest.approx(waves * (ground + magnons.energies(k)[:, 0]), abs=1e-12)
    assert magnons.instability is not None
    assert magnons.intensities(k, order=0) == pytest.approx(0.5)


def test_a_spiral_with_four_spin_terms_against_the_exported_matrix(derive):
    """⟨i|H|j⟩ and ⟨ij|H|0⟩ between product states with turned spins are the boson Hamiltonian of a ring."""
    point, size = derive(ZIGZAG, "target-4", ut=12), 12
    ring = point.on_lattice(size, sector="spin")
    matrix, states = ring.to_sparse(), ring.states()
    phases = np.exp(2j * np.pi * np.arange(size) / 3)

    def turned(*sites):
        spinors = [np.array([1, -phase if n in sites else phase])[states[:, n] - 1] for n, phase in enumerate(phases)]
        return reduce(np.multiply, spinors) / 2 ** (size / 2)

    vacuum, singles = turned(), np.array([turned(n) for n in range(size)]).T
    pushed = matrix @ vacuum
    a = singles.conj().T @ (matrix @ singles) - np.vdot(vacuum, pushed) * np.eye(size)
    b = np.array([(i != j) * np.vdot(turned(i, j), pushed) for i, j in product(range(size), repeat=2)]).reshape(a.shape)
    roots = np.linalg.eigvals(np.block([[a, b], [-b.conj(), -a.conj()]]))
    energies = point.magnons("1/3").energies(2 * np.arange(size // 3) / size).ravel()
    squares = np.sort((roots**2).real)[::2]
    assert np.isnan(energies).sum() == (squares < -1e-12).sum()
    assert np.sort(energies[np.isfinite(energies)] ** 2) == pytest.approx(squares[squares > -1e-12], abs=1e-12)
    assert np.nanmax(energies) > 0.01


def test_the_transformed_spin_has_the_exact_magnons_weight(derive):
    model, k = cutflow.Model("chain"), np.array([[0.3, 0], [1, 0]])
    found = derive(model, "target-6", ut=16).magnons("ferro").intensities(k)
    exact = exact_magnons(model, 1 / 16, k).weight
    assert 1 - exact.min() > 0.02
    assert 2 * found == pytest.approx(exact, abs=3e-4)


def test_the_transformed_spin_scales_the_neel_states_intensity(derive):
    """S_i − (t²/U²) Σ_j (S_i − S_j) scales the amplitude by 1 − z (1 − γ) t²/U²."""
    magnons = derive(truncation="plaquette", ut=100).magnons()
    ratio = magnons.intensities(K, order=2) / magnons.intensities(K, order=0)
    assert (1 - ratio[:, 0]) * 100**2 == pytest.approx(2 * 4 * (1 - np.cos(np.pi * K).mean(axis=1)), rel=0.01)
    assert np.isnan(magnons.intensities(["1,1"], order=0)).all()


def test_rounded_directions_are_mended_and_wrong_ones_refused(derive):
    point = derive(cutflow.Model("triangular"), "target-4", ut=20)
    text = "cell = [[1, 1], [-1, 2]]\nspins = [[[0, 0], [0, 0, 1]], [[1, 0], [0.87, 0, -0.5]], [[2, 0], [{}, 0, -0.5]]]"
    Path("state.toml").write_text(text.format(-0.866))
    magnons = point.magnons("state.toml")
    assert magnons.energies(K) == pytest.approx(point.magnons("120").energies(K), rel=1e-9)
    assert not magnons.energies(["0,0"]).any()
    Path("state.toml").write_text(text.format(-0.6))
    with pytest.raises(cutflow.CutflowError, match="not stationary"):
        point.magnons("state.toml")


def test_the_sense_of_rotation_and_the_axis_follow_the_anisotropy(derive):
    def point(lattice, steps, up, down):
        bonds = [[[0] * len(step), step, up, down] for step in steps]
        return derive(cutflow.Model(lattice, bonds=bonds, hopping_sign="minus"), "target-2", ut=30)

    steps = [[1, 0], [-1, 1], [0, -1]]
    one, other = (point("triangular", steps, *pair).magnons("120") for pair in (("1+.3j", "1-.3j"), ("1-.3j", "1+.3j")))
    assert one.instability is other.instability is None
    assert np.array(list(one.spins.values())) == pytest.approx(np.array(list(other.spins.values())) * [1, -1, 1])
    assert point("chain", [[1]], 1, 0.5).magnons().spins == {(0,): (0, 0, 1), (1,): (0, 0, -1)}


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("nele", "did you mean 'neel'"),
        ("0.123,0", "not commensurate"),
        ("1/2", "needs 2 components"),
        ("missing.toml", "cannot read the state"),
        ({"spin": []}, "did you mean 'spins'"),
        ({"cell": [[1, 1], [2, 2]], "spins": []}, "independent"),
        ({"cell": [[9, 0], [0, 9]], "spins": []}, "81 spins"),
        ({"cell": [[2, 0], [0, 1]], "spins": [[[0, 0], [0, 0, 1]]]}, r"no direction for site \[1, 0\]"),
        ({"spins": [[[0, 0], [0, 0, 1]], [[1, 0], [0, 0, -1]]]}, "another direction"),
        ({"spins": [[[0, 0], [0, 0, 0]]]}, "not 0"),
    ],
)
def test_bad_states(derive, state, message):
    with pytest.raises(cutflow.InputError, match=message):
        derive(truncation="plaquette", wu=0.7).magnons(state)
