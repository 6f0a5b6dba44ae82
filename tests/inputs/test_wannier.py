"""Wannier files as they come: formats, cells, noise, and what the functions are."""

import cmath
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutflow import InputError, Model, read_model
from cutflow.lattice.sites import is_group
from cutflow.model.bond_table import bond_classes
from tests.inputs.wannier_files import (
    BODY_CENTRED,
    CUPRATE,
    DIMERS,
    HEXAGONAL,
    HONEYCOMB,
    SQUARE,
    config,
    hr_text,
    rebased,
    table,
    win_text,
    write,
    xyz_text,
)

BOX = np.diag([4.0, 5.0, 6.0])
TWO_ORBITALS = {(1, 0, 0, 1, 1): -0.3, (1, 0, 0, 2, 2): -0.1, (1, 0, 0, 1, 2): 0.2, (1, 0, 0, 2, 1): -0.2}
SPINS = {(1, 0, 0, 1, 1): 0.3 + 0.1j, (1, 0, 0, 2, 2): 0.3 - 0.1j}


@pytest.mark.parametrize("beside", [{}, {"win": win_text(BODY_CENTRED)}], ids=["alone", "with its cell"])
def test_a_body_centred_cuprate(beside, caplog):
    model, u = read_model(write(hr_text(CUPRATE, degeneracy=lambda vector: 1 + abs(vector[2])), **beside))
    assert table(model) == [(4, -0.42, 1), (4, 0.06, 2), (8, -0.01, 4)]
    assert (len(model.symmetries), model.t, u, model.novel) == (16, 0.42, None, True)
    assert bond_classes(model)[0].length == (pytest.approx(3.8) if beside else None)
    assert "dropped 2 of 10 hoppings; the largest dropped is 0.002" in caplog.text
    assert pickle.loads(pickle.dumps(model)) == model


def test_every_source_of_the_cell_gives_one_model():
    centres = np.array([[0.5, 1, 1], [2.1, 1, 1]])
    geom = "4 0 0\n0 5 0\n0 0 6\n2\n" + "".join(f"{x / 4} {y / 5} {z / 6}\n" for x, y, z in centres)
    models = [
        read_model(write(DIMERS, win=win_text(BOX), centres_xyz=xyz_text(centres))).model,
        read_model(write(DIMERS, win=win_text(BOX / 0.529177210903, "Bohr"), centres_xyz=xyz_text(centres))).model,
        read_model(write(DIMERS, geom_dat=geom)).model,
        read_model(write(hr_text(DIMERS, cell=BOX, centres=centres), "x_tb.dat")).model,
        read_model(write(DIMERS), cell=BOX, centres=centres).model,
        config("lattice = {vectors = [[4]], sites = [[0.5], [2.1]]}").model,
    ]
    Path("geom.dat").write_text(geom)
    models.append(read_model(write(DIMERS, "transfer.dat")).model)
    for model in models:
        assert table(model) == [(1, -0.3, 1), (1, -0.2, 1)]
        assert [each.length for each in bond_classes(model)] == pytest.approx([1.6, 2.4])


def test_the_direction_of_a_complex_element_and_the_sign():
    """H_mn(R) = ⟨m0|H|nR⟩ is the coefficient of c†_m0 c_nR, whatever the convention of the results."""
    for sign in ("plus", "minus"):
        model = read_model(write({(-1, 0, 0): 0.6 + 0.8j}), hopping_sign=sign).model
        assert model.hoppings == {((0, 0, 0), (1, 0, 0)): (0.6 - 0.8j, 0.6 - 0.8j)}
        assert (model.t, model.has_unit) == (1, True)


def test_wigner_seitz_shifts_move_and_share_the_elements():
    shifts = "## made up\n1 0 0 1 1\n1\n0 0 0\n-1 0 0 1 1\n1\n0 0 0\n"
    shifts += "2 0 0 1 1\n2\n0 0 0\n-2 2 0\n-2 0 0 1 1\n2\n0 0 0\n2 -2 0\n"
    model = read_model(write({(1, 0, 0): -0.4, (2, 0, 0): 0.1}, wsvec_dat=shifts)).model
    assert {each.second: each.up for each in bond_classes(model)} == {(1, 0, 0): -0.4, (2, 0, 0): 0.05, (0, 2, 0): 0.05}
    with pytest.raises(InputError, match="from another run"):
        read_model(write(SQUARE, wsvec_dat=shifts))


def test_u_and_v_come_from_the_file_of_interactions(caplog):
    interaction = hr_text({(0, 0, 0): 4.5, (1, 0, 0): 0.8, (0, 1, 0): 0.8, (1, 1, 0): 0.5, (1, -1, 0): 0.5})
    model, u = read_model(write(SQUARE, ur_dat=interaction))
    assert (u, list(model.repulsion.values())) == (4.5, [2, 2])
    assert "dropped 2 of 4 repulsions" in caplog.text
    assert config("").file_u == 4.5
    assert config("repulsion = []").model.repulsion == {}
    assert list(config("repulsion = [0.2]\ndoping = 0.1").model.repulsion.values()) == [0.5, 0.5]


def test_a_file_with_no_hopping_along_a_direction_keeps_its_own_names_for_sites():
    lattice = read_model(write(CUPRATE), cutoff=0.1).model.lattice
    assert (lattice.dimension, lattice.write_site(lattice.read_site([2, -1, 1]))) == (2, (2, -1, 1))
    with pytest.raises(InputError, match=r"runs along \[1, 0, 1\] and \[0, 1, 1\]"):
        lattice.read_site([1, 0, 0])
    plane = read_model(write(SQUARE)).model.lattice
    assert plane.read_site([1, 2]) == plane.read_site([1, 2, 0])
    # A ladder whose rungs cross the cell's boundary.
    legs = {(1, 0, 0, 1, 1): -0.3, (1, 0, 0, 2, 2): -0.3, (0, 0, -1, 1, 2): -0.2}
    ladder = read_model(write(legs), sites=True).model
    assert (ladder.lattice.dimension, len(ladder.symmetries)) == (1, 4)
    assert [(each.first, each.second) for each in bond_classes(ladder)][1] == ((0, 0, 0, 0), (0, 0, -1, 1))


SHEARS = st.lists(st.tuples(st.permutations([0, 1, 2]), st.sampled_from([-1, 1])), max_size=4)


@settings(max_examples=12)
@given(st.sampled_from([(CUPRATE, 16), (HEXAGONAL, 12), (HONEYCOMB, 12), (DIMERS, 2)]), SHEARS, st.integers(0, 99))
def test_any_cell_and_noise_give_the_same_symmetric_model(case, shears, seed):
    (clean, operations), matrix, rng = case, np.eye(3, dtype=int), np.random.default_rng(seed)
    for (row, other, _), sign in shears:
        matrix[row] += sign * matrix[other]
    noise = 1e-3 * max(map(abs, clean.values()))
    noisy = {key: value + noise * complex(*rng.uniform(-1, 1, 2)) for key, value in rebased(clean, matrix).items()}
    expected, model = (read_model(write(half)).model for half in (clean, noisy))
    assert len(model.symmetries) == operations and is_group(model.symmetries) and model.real
    assert [(each.neighbours, each.up) for each in bond_classes(model)] == [
        (each.neighbours, pytest.approx(each.up, abs=noise)) for each in bond_classes(expected)
    ]
    assert model.bandwidth == pytest.approx(expected.bandwidth, rel=0.01)


def test_noise_is_reported_and_a_true_difference_is_kept(caplog):
    assert table(read_model(write(SQUARE | {(0, 1, 0): -0.401})).model) == [(4, -0.4005, 1)]
    assert "averaged over 8 symmetries, which moved numbers by up to 0.0005" in caplog.text
    assert table(config("wannier_noise = 0.001").model) == [(2, -0.401, 1), (2, -0.4, 1)]
    assert table(read_model(write(SQUARE | {(0, 1, 0): -0.39})).model) == [(2, -0.4, 1), (2, -0.39, 1)]


def test_the_cut_keeps_equivalent_bonds_together():
    write(SQUARE | {(1, 1, 0): 0.0401, (1, -1, 0): 0.0399})
    assert table(config("wannier_cutoff = 0.1").model) == [(4, -0.4, 1), (4, 0.04, 3)]
    assert table(config("hopping_orders = [1, 2]").model) == [(4, -0.4, 1), (4, 0.04, 2)]
    assert table(config("wannier_shells = 1").model) == [(4, -0.4, 1)]


def test_noisy_centres_do_not_split_a_shell():
    cell = [[2.46, 0, 0], [1.23, 2.1304, 0], [0, 0, 15]]
    files = {"win": win_text(cell), "centres_xyz": xyz_text([[0.01, 0, 7], [1.23, 0.72, 7.001]])}
    model = read_model(write(HONEYCOMB | {(0, 0, 0, 1, 1): 7.0002, (0, 0, 0, 2, 2): 7}, **files)).model
    assert (len(model.symmetries), model.energies, len(model.lattice.shells(1)[0])) == (12, (0, 0), 3)
    ionic = read_model(write(HONEYCOMB | {(0, 0, 0, 1, 1): 7.3, (0, 0, 0, 2, 2): 7}, **files)).model
    assert (len(ionic.symmetries), ionic.energies) == (6, (0.5, -0.5))
    by_shell = config('lattice = "honeycomb"\nwannier_shells = 1').model
    assert table(by_shell) == [(3, -0.3, 1)]


@pytest.mark.parametrize(
    ("lattice", "shells", "half", "expected"),
    [
        ("square", 1, CUPRATE, [(4, -0.42, 1)]),
        ("chain", 1, {(0, 0, 1): -0.5, (1, 0, 0): -0.01}, [(2, -0.5, 1)]),
        ("triangular", 1, HEXAGONAL, [(6, -0.05, 1)]),
        # The shells of the 60° cell hold all the strong bonds, but only one of the three weak ones.
        (
            "triangular",
            2,
            HEXAGONAL | dict.fromkeys([(1, -1, 0), (2, 1, 0), (1, 2, 0)], 0.01),
            [(6, -0.05, 1), (6, 0.01, 2)],
        ),
    ],
)
def test_a_lattice_that_is_not_the_files_drops_no_large_hopping(lattice, shells, half, expected, caplog):
    write(half)
    assert table(config(f'lattice = "{lattice}"\nwannier_shells = {shells}').model) == expected
    assert f"does not fit the {lattice} lattice" in caplog.text


def test_a_given_cell_that_is_not_the_files_draws_a_warning(caplog):
    write(HEXAGONAL)
    assert len(config('lattice = "triangular"').model.hoppings) == 3
    assert "more symmetric than the lattice given" in caplog.text


def test_by_shell_takes_sparse_files_and_ignores_the_phase_of_what_it_drops():
    keys, expected = 'lattice = "square"\nwannier_shells = 1', Model(hopping=-0.4, hopping_sign="plus")
    write("made up\n1\n9\n" + "1 " * 9 + "\n-1 0 0 1 1 -.4 0\n0 -1 0 1 1 -.4 0\n0 1 0 1 1 -.4 0\n1 0 0 1 1 -.4 0")
    assert config(keys).model == expected
    write(SQUARE | {(3, 2, 1): 1e-4 + 5e-4j})
    assert (config(keys).model, config(keys).model.novel) == (expected, False)
    write(SQUARE | {(1, 0, 0): 0.4j})
    assert config(keys + "\nhopping_orders = [1]").model.hoppings[(0, 0, 0), (1, 0, 0)] == (1j, 1j)


def test_the_two_spins_of_a_site():
    hopping = pytest.approx(cmath.exp(1j * cmath.phase(0.3 + 0.1j)))
    spinors = read_model(write(SPINS, win=win_text(BOX, more="spinors = .TRUE."))).model
    assert [(up, down.conjugate()) for up, down in spinors.hoppings.values()] == [(hopping, hopping)]
    write(SPINS)
    assert config("wannier_spins = true").model.hoppings == spinors.hoppings
    assert len(config('wannier_sites = "yes"').model.lattice.sites) == 2
    halves = {(0, 0, 0, 1, 2): -0.3, (1, 0, 0, 2, 1): -0.2, (0, 0, 0, 3, 4): -0.3, (1, 0, 0, 4, 3): -0.2}
    assert read_model(write(halves), spins=True).model == read_model(write(DIMERS)).model


@pytest.mark.parametrize(
    ("content", "beside", "options", "words"),
    [
        (TWO_ORBITALS, {}, {}, "may be several orbitals on one atom.*--wannier-sites"),
        (DIMERS, {"win": win_text(BOX), "centres_xyz": xyz_text([[0, 0, 0], [4, 0, 0.1]])}, {}, "has several orbitals"),
        (SPINS, {}, {"spins": "blocks"}, "alternating, halves"),
        (SPINS, {"geom_dat": "1 0 0\n0 1 0\n0 0 1\n1\n0 0 0"}, {}, "1 centres.*--wannier-spins"),
        (SQUARE, {}, {"spins": True}, "cannot be the two spins"),
        ({(0, 0, 0): 1}, {}, {}, "no non-zero hopping"),
        ("many\n40\n1\n1\n", {}, {}, "40 Wannier functions"),
        (hr_text(SQUARE).rsplit("\n", 2)[0], {}, {}, "cut off"),
        (hr_text(SQUARE).replace("0.4", "0,4"), {}, {}, "decimal point"),
        (hr_text(SQUARE) + "1 0 0 1 1 0.1 0", {}, {}, "comes twice"),
        ("x\n1\n3\n1 2 1\n-1 0 0 1 1 1 0\n1 0 0 1 1 1 0", {}, {}, "cannot be matched"),
        (SQUARE, {"win": win_text(BOX[:2])}, {}, "three vectors"),
        (SQUARE, {"win": win_text(BOX[[0, 0, 1]])}, {}, "independent vectors"),
        (SQUARE, {"geom_dat": "1 0 0\n0 1 0\n0 0 1\n2\n0 0 0"}, {}, "a centre for each"),
        (DIMERS, {"centres_xyz": xyz_text([[0, 0, 0]])}, {}, "1 centres"),
        (SQUARE, {"ur_dat": hr_text(DIMERS)}, {}, "the hoppings have 1"),
        (CUPRATE, {}, {"cell": [[1, 0], [0, 1]]}, "give all three"),
        (SQUARE, {"win": win_text(BOX)}, {"shells": 1}, "as large as any"),
        (SQUARE, {}, {"cutoff": 5}, "fraction"),
        (SQUARE, {}, {"hopping_orders": [1, 2]}, "one order for each class"),
        ({(40, 0, 0): 1}, {}, {}, "32 cells"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(content, beside, options, words):
    with pytest.raises(InputError, match=words):
        read_model(write(content, **beside), **options)
