"""Wannier files whose functions are spinors: spin flips, fields, the order of the functions, and their noise."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutflow import Model, read_model
from tests.inputs.wannier_files import config, elements, win_text, write, xyz_text

ONE, X, Y, Z = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spinors(blocks, sites=1, halves=False):
    """The elements of a file from 2×2 matrices on (R1, R2, R3, site, site), with sites counted from 0."""

    def function(site, spin):
        return 1 + (site + sites * spin if halves else 2 * site + spin)

    return {
        (x, y, z, function(m, a), function(n, b)): matrix[a, b]
        for (x, y, z, m, n), matrix in blocks.items()
        for a, b in product((0, 1), repeat=2)
    }


def noisy(half, size, seed=0):
    rng = np.random.default_rng(seed)
    return {key: value + size * complex(*rng.uniform(-1, 1, 2)) for key, value in half.items()}


def rashba(strength):
    return {(1, 0, 0, 0, 0): -ONE + 1j * strength * Y, (0, 1, 0, 0, 0): -ONE - 1j * strength * X}


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from(["plus", "minus"]), st.booleans())
def test_the_model_has_the_bloch_hamiltonian_of_the_file(seed, sign, halves):
    rng = np.random.default_rng(seed)
    keys = [(0, 0, 0, 0, 1), (-1, 0, 0, 0, 1), (0, 1, 0, 1, 0), (1, -1, 0, 0, 0), (0, 0, 0, 0, 0), (0, 0, 0, 1, 1)]
    blocks = {key: rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2)) for key in keys}
    blocks |= {key: blocks[key] + blocks[key].conj().T for key in keys[-2:]}
    options = {"spins": "halves" if halves else "alternating", "sites": True, "hopping_sign": sign}
    model, k = read_model(write(spinors(blocks, 2, halves)), **options).model, rng.normal(size=3)
    expected, found = np.zeros((2, 4, 4), complex)
    for (*vector, m, n), value in elements(spinors(blocks, 2)).items():
        expected[m - 1, n - 1] += value * np.exp(1j * k @ vector)
    for bond, matrix in model.hopping_matrices.items():
        (*start, m), (*end, n) = map(model.lattice.write_site, bond)
        found[2 * m : 2 * m + 2, 2 * n : 2 * n + 2] += matrix * np.exp(1j * k @ np.subtract(end, start))
    found += found.conj().T
    for name, matrix in (("e", ONE), ("hx", -X / 2), ("hy", -Y / 2), ("hz", -Z / 2)):
        found += np.kron(np.diag(model.site_values(name)), matrix)
    shift = np.trace(blocks[keys[-1]] + blocks[keys[-2]]) / 4 * np.eye(4)
    assert model.t * found == pytest.approx(expected - shift, abs=1e-10)


def test_a_field_along_x_leaves_the_exchange_alone(derive):
    hoppings = {(1, 0, 0, 0, 0): ONE, (0, 0, 0, 0, 0): -X / 2}
    model = read_model(write(spinors(hoppings)), spins=True).model
    effective, plain = (derive(each, "target-4", ut=10) for each in (model, Model("chain")))
    assert effective.coefficient("spin_x(0,0,0)", units="t") == pytest.approx(-1, abs=1e-6)
    for axis in "xyz":
        exchange = effective.coefficient(f"spin_{axis}(0,0,0) spin_{axis}(1,0,0)", units="t")
        assert exchange == pytest.approx(plain.couplings(units="t")["J1"], abs=2e-6)


@pytest.mark.parametrize(("strength", "noise"), [(0.2, 1e-3), (0.003, 2e-5)])
def test_averaging_keeps_spin_orbit_coupling_even_below_the_noise_allowed(strength, noise):
    clean, model = (read_model(write(noisy(spinors(rashba(strength)), size)), spins=True).model for size in (0, noise))
    assert len(model.group) == len(clean.group) and len(model.point_group) == 8
    for bond, matrix in clean.hopping_matrices.items():
        assert model.hopping_matrices[bond] == pytest.approx(matrix, abs=noise)
        assert abs(matrix[0, 1]) == pytest.approx(strength / np.hypot(1, strength))


def test_noise_is_no_spin_orbit_coupling_and_no_field(caplog):
    half = noisy(spinors(rashba(0)), 1e-4) | spinors({(0, 0, 0, 0, 0): 1e-4 * (X + Z)})
    model = read_model(write(half), spins=True).model
    assert model.spin_symmetric and model.real and "dropped spin-flip hoppings" in caplog.text
    weak_field = read_model(write(spinors(rashba(0) | {(0, 0, 0, 0, 0): 1e-4 * Z})), spins=True).model
    assert weak_field.site_values("hz") == (-2e-4,)
    assert config("wannier_spins = true\nfield = [0, 0, 0]").model.spin_symmetric
    assert "ignored since field is given" in caplog.text


def test_bonds_whose_spin_axes_differ_by_a_third_of_a_turn_are_one_shell():
    angles = dict(zip([(1, 0, 0), (0, 1, 0), (-1, -1, 0)], 2 * np.pi / 3 * np.arange(3), strict=True))
    blocks = {(*vector, 0, 0): -ONE + 0.3j * (np.cos(a) * Y - np.sin(a) * X) for vector, a in angles.items()}
    model = read_model(write(noisy(spinors(blocks), 1e-3)), spins=True).model
    assert set(model.lattice.shells(1)[0]) == set(model.orders)
    assert [name for name in model.parameters if name.startswith("t")] == ["t"]
    assert [abs(matrix[0, 1]) for matrix in model.hopping_matrices.values()] == pytest.approx([0.2873] * 3, abs=1e-3)


def test_the_order_of_the_spins_is_found_from_time_reversal_or_the_centres():
    blocks = {(0, 0, 0, 0, 1): -ONE + 0.3j * X, (1, 0, 0, 1, 0): -0.6 * ONE + 0.2j * Y}
    expected = read_model(write(spinors(blocks, 2)), spins=True).model
    assert read_model(write(spinors(blocks, 2, halves=True)), spins=True).model == expected
    assert config('wannier_spins = "halves"').model == expected
    # These hoppings break time reversal in either order.
    blocks = {key: matrix + 0.1 * Z for key, matrix in blocks.items()}
    win, centres = win_text(np.diag([5, 9, 9]), more="spinors = true"), np.array([[0, 0, 0], [2, 0, 0]])
    alternating = read_model(write(spinors(blocks, 2), win=win, centres_xyz=xyz_text(centres[[0, 0, 1, 1]]))).model
    halves = write(spinors(blocks, 2, halves=True), win=win, centres_xyz=xyz_text(centres[[0, 1, 0, 1]]))
    assert read_model(halves).model == alternating
