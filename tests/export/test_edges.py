"""Exact open edges, winding and finite models, against the Hubbard model on the same sites."""

import json
import logging

import numpy as np
import pytest

from cutflow import InputError, Model
from cutflow.export import stitching
from cutflow.pipeline import patch_flows
from tests.export.hubbard import Hubbard, ground_state, mean, square
from tests.helpers import code_blocks, run_blocks, table_row

MINUS = {"hopping": 1, "hopping_sign": "minus"}
CHAIN, SQUARE = Model("chain", **MINUS), Model("square", **MINUS)
full = pytest.mark.full


def terms(finite):
    document = finite.to_json()
    found = {tuple(map(tuple, term["factors"])): term["coefficient"] for term in document["terms"]}
    found[()] = document["constant"]
    return {key: complex(*value) if isinstance(value, list) else value for key, value in found.items()}


def difference(first, second):
    first, second = terms(first), terms(second)
    return max(abs(first.get(key, 0) - second.get(key, 0)) for key in first.keys() | second.keys())


def power(errors):
    """The n of errors that fall as (t/U)ⁿ when U doubles."""
    return np.log2(abs(errors[0] / errors[1]))


@pytest.mark.parametrize(
    ("ring", "electrons", "exact", "error"),
    [
        (False, 12, -3.454650, 1.7e-3),
        pytest.param(False, 11, -5.260889, 2.6e-4, marks=full),
        pytest.param(True, 12, -3.917338, 6.7e-3, marks=full),
        pytest.param(True, 11, -5.788578, 5.9e-3, marks=full),
    ],
)
def test_the_ground_state_of_three_by_four_sites(derive, ring, electrons, exact, error):
    sector = "spin" if electrons == 12 else "t-J"
    finite = derive(SQUARE, "target-6", ut=12).on_lattice(
        "3x4", sector=sector, periodic=(False, ring), winding=True, units="t"
    )
    assert abs(ground_state(finite, particles=electrons, sz=electrons % 2 / 2)[0] - exact) < 1.5 * error


@full
@pytest.mark.parametrize(("ring", "down", "energy"), [(False, 6, -3.454650), (True, 5, -5.788578)])
def test_the_reference_energies_are_the_hubbard_models(ring, down, energy):
    assert Hubbard(square(3, 4, (False, ring)), 12, 6, down).levels[0] == pytest.approx(energy, abs=1e-6)


@full
def test_the_double_occupancy_and_the_holes_gap_on_three_by_three_sites(derive):
    sites = {"size": "3x3", "periodic": False}
    effective, exact = derive(SQUARE, "target-6", ut=12), Hubbard(square(3, 3), 12, 5, 4)
    state = ground_state(effective.on_lattice(**sites, sector="spin"), sz=0.5)[1]
    double = effective.observable("double(0,0)", order=6).on_lattice(**sites, sector="spin", momentum=(0, 0))
    assert mean(double, state, sz=0.5) == pytest.approx(sum(map(exact.double, range(9))), rel=0.01)
    holes = derive(SQUARE, "target-6-charge-5", ut=12).on_lattice(**sites, sector="t-J", units="t")
    levels = np.linalg.eigvalsh(holes.to_sparse(particles=8, sz=0).toarray())
    assert levels[1] - levels[0] == pytest.approx(np.diff(Hubbard(square(3, 3), 12, 4, 4, 2).levels)[0], rel=0.02)


@pytest.mark.parametrize(("length", "ring"), [(5, False), (2, True), (3, True), (4, True)])
def test_edges_and_rings_with_a_repulsion_are_exact_through_fourth_order(derive, length, ring):
    """Round a ring of two sites both bonds join the same pair."""
    model, h = Model("chain", repulsion=[0.6], **MINUS), square(length, 1, (ring, False))
    effective = derive(model, "target-4", ut=200, accuracy=1e-9)
    finite = effective.on_lattice(length, sector="t-J", periodic=ring, winding=True, units="t")
    level = np.linalg.eigvalsh(finite.to_sparse(particles=length).toarray())[0]
    exact = Hubbard(h, 200, (length + 1) // 2, length // 2, repulsion=-0.6 * h).levels[0]
    assert abs(level - exact) < 200.0**-3  # A wrong term of fourth order would be several times t⁴/U³.


@full
def test_an_electron_round_a_ring_has_the_hubbard_models_weight(derive):
    """n(k) is the weight of c_k in the ground state, nearly all of which lies in the lower band."""
    effective, sites = derive(CHAIN, "target-6", ut=16), {"size": 4, "sector": "t-J", "winding": True}
    state = ground_state(effective.on_lattice(**sites), particles=4, sz=0)[1]
    electron = effective.observable("c_up(0)", order=3).on_lattice(**sites, momentum=0)
    weight = np.linalg.norm(electron.to_sparse(particles=4, sz=0) @ state) ** 2 / 4
    exact = Hubbard(square(4, 1, (True, False)), 16, 2, 2)
    kinetic = exact.levels[0] - 16 * sum(map(exact.double, range(4)))
    assert weight == pytest.approx(0.5 - kinetic / 8, abs=3e-3)  # E_kin = −4 (n(0) − n(π)) = −8 (n(0) − ½)


@pytest.mark.parametrize(
    ("model", "scheme", "size", "periodic", "sector", "operator", "momentum", "orders"),
    [
        (CHAIN, "target-4-charge-3", 9, False, "t-J", "c_up(0)", 0.3, (3, 2)),
        *(
            pytest.param(*case, marks=full)
            for case in [
                (Model("chain", repulsion=[0.7], **MINUS), "target-4", 13, False, "t-J", "double(0)", 0, (4, 2)),
                (Model("chain", doping=0.2, **MINUS), "order-4", 12, False, "t-J", "sz(0) sz(1)", 1, (2, 2)),
                (SQUARE, "target-4-charge-2", "7x6", False, "spin", "double(0,0)", (0.3, 1), (4, 2)),
                (SQUARE, "target-4-charge-2", "7,7x-2,2", (False, True), "spin", "sz(0,0)", (1, 1), (4, 2)),
                (Model("honeycomb"), "target-4-charge-2", "8x2", (False, True), "spin", "sz(0,0,1)", (0, 0), (4, 2)),
                (Model("triangular"), "target-3-charge-2", "7x3", (False, True), "t-J", "n(0,0)", (0, 0), (2, 2)),
            ]
        ),
    ],
)
def test_a_stitched_box_is_the_whole_one_through_the_order(
    derive, monkeypatch, model, scheme, size, periodic, sector, operator, momentum, orders
):
    sites, differences = {"size": size, "sector": sector, "periodic": periodic, "winding": True}, []
    for u in (40, 80):
        both = []
        for solved_whole_up_to in (0, 100):
            monkeypatch.setattr(stitching, "_SMALL_BOX", solved_whole_up_to)
            effective = derive(model, scheme, ut=u, accuracy=1e-8)
            transformed = effective.observable(operator, order=orders[1])
            both.append([effective.on_lattice(**sites), transformed.on_lattice(**sites, momentum=momentum)])
        differences.append(list(map(difference, *both)))
    for errors, order in zip(np.transpose(differences), orders, strict=True):
        assert errors[0] < 1e-9 or power(errors) > order + 0.8


def test_a_long_chain_has_the_bulk_in_its_middle_and_keeps_its_mirror(derive):
    effective = derive(CHAIN, "target-4", ut=12)
    exact, cut = (terms(effective.on_lattice(400, sector="spin", periodic=False, edges=e)) for e in ("exact", "bulk"))

    def exchange(found, i):
        return found[("sz", i), ("sz", i + 1)]

    assert exchange(exact, 200) == exchange(cut, 200) and exchange(exact, 0) != exchange(cut, 0)
    assert [exchange(exact, i) for i in range(9)] == pytest.approx([exchange(exact, 398 - i) for i in range(9)])
    ferromagnets = [sum(v for key, v in each.items() if all(op == "sz" for op, _ in key)) for each in (exact, cut)]
    assert abs(ferromagnets[0]) < abs(ferromagnets[1]) / 3  # Its energy is 0.


def test_a_flow_that_is_too_large_leaves_a_correction_of_lower_order(derive, monkeypatch, caplog):
    monkeypatch.setattr(patch_flows, "_affordable", lambda job: job.truncation.target_order <= 4)
    sites, errors = {"size": 6, "sector": "spin", "periodic": False}, []
    for u in (21, 42):
        effective, exact = derive(CHAIN, "target-6", ut=u), Hubbard(square(6, 1), u, 3, 3)
        finite = effective.on_lattice(**sites)
        double = effective.observable("double(0)", order=6).on_lattice(**sites)
        energy, state = ground_state(finite, sz=0)
        errors.append([energy - exact.levels[0] / u, mean(double, state, sz=0) - exact.double(0)])
    assert [power(each) for each in np.transpose(errors)] == pytest.approx([6, 6], abs=0.4)
    assert finite.about["boundary_orders"] == [4, 4] and double.about["exact_order"] == 4
    assert "'target-4' corrects the boundary. That is exact through order 4" in caplog.text


@full
def test_clusters_that_cannot_go_round_a_ring_get_the_winding_of_a_target_order(derive):
    finite = derive(SQUARE, "plaquette", ut=20).on_lattice("2x4", sector="spin", winding=True, units="t")
    exact = Hubbard(square(2, 4, (True, True)), 20, 4, 4).levels[0]
    assert finite.about["boundary_scheme"] == "target-4"
    assert ground_state(finite, sz=0)[0] == pytest.approx(exact, rel=0.01)


def test_the_warning_on_edges_comes_once(derive, caplog):
    caplog.set_level(logging.INFO, "cutflow")
    effective, sites = derive(CHAIN, "target-4", ut=12), {"size": 6, "sector": "spin", "periodic": False}
    for at in range(3):
        effective.observable("sz(0)", order=0).on_lattice(**sites, edges="bulk", at=at)
    assert caplog.text.count("those of the bulk") == 1


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("cell", [2, 4])
def test_an_observable_on_an_infinite_lattice_is_not_divided_by_the_cell(derive, cell):
    """In the Néel state n↑n↓ is 2 (t/U)² at second order."""
    from tenpy import MPS

    effective, sites = derive(CHAIN, "target-4", ut=100), {"size": cell, "sector": "spin", "periodic": "infinite"}
    state = MPS.from_lat_product_state(effective.on_lattice(**sites).to_tenpy().lat, [["up"], ["down"]])
    for where in ({}, {"momentum": 0}):
        double = effective.observable("double(0)", order=2).on_lattice(**sites, **where)
        assert double.to_tenpy().expectation_value(state) == pytest.approx(2e-4, rel=0.01)
        assert "expectation_value" in double.about["normalisation"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_an_infinite_cylinder_of_width_two_is_a_ladder_with_doubled_rungs(derive):
    from tenpy import MPS

    bonds = [[[0, 0], [1, 0], 1], [[0, 1], [1, 1], 1], [[0, 0], [0, 1], 2]]
    ladder = Model("ladder", bonds=bonds, hopping_sign="minus")
    finites = [
        derive(SQUARE, "target-4", ut=30).on_lattice("2x2", sector="spin", periodic="infinite,periodic", winding=True),
        derive(ladder, "target-4", ut=30 / ladder.t).on_lattice(2, sector="spin", periodic="infinite"),
    ]
    energies = []
    for model in (finite.to_tenpy() for finite in finites):
        neel = np.reshape(["up", "down", "down", "up"], model.lat.shape).tolist()
        energies.append(model.H_MPO.expectation_value(MPS.from_lat_product_state(model.lat, neel)))
    assert energies[0] == pytest.approx(energies[1], rel=1e-5) and energies[0] < 0


def test_a_disordered_cluster_errs_with_the_promised_power(derive):
    rng, h = np.random.default_rng(3), square(3, 2)
    h = np.triu(h) * rng.uniform(0.7, 1, h.shape)
    h += h.T + np.diag(rng.uniform(-0.5, 0.5, 6))
    model, errors = Model.from_matrix(h), []
    for u in (30, 60):
        effective, exact = derive(model, "target-4", ut=u / model.t, accuracy=1e-8), Hubbard(h, u, 3, 3)
        energy, state = ground_state(effective.on_lattice(sector="spin"), sz=0)
        double = mean(effective.observable("double(1)").on_lattice(sector="spin"), state, sz=0)
        errors.append([energy - exact.levels[0] / u, double - exact.double(1)])
    assert min(power(each) for each in np.transpose(errors)) > 4.8


def test_observables_move_over_a_patch_with_a_vacancy(derive):
    effective = derive(Model("square", size="3x2", vacancies=[[2, 1]], **MINUS), "target-4", ut=24)
    exact, finite = Hubbard(square(3, 2)[:5, :5], 24, 3, 2), effective.on_lattice(sector="spin")
    state, double = ground_state(finite, sz=0.5)[1], effective.observable("double(0,0)")
    assert finite.positions.tolist() == [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1]]
    assert mean(double.on_lattice(sector="spin", at="1,0"), state, sz=0.5) == pytest.approx(exact.double(1), rel=5e-3)
    staggered = sum(sign * exact.double(i) for i, sign in enumerate([1, -1, 1, 1, -1]))
    assert mean(double.on_lattice(sector="spin", momentum=(1, 0)), state, sz=0.5) == pytest.approx(staggered, abs=5e-5)
    with pytest.raises(InputError, match="on a vacancy"):
        double.on_lattice(sector="spin", at="2,1")
    with pytest.raises(InputError, match="takes no size"):
        effective.on_lattice("3x2", sector="spin")


def test_a_site_of_a_matrix_is_summed_with_the_phases_of_its_positions(derive):
    h = square(4, 1) + np.diag([0.3, 0, -0.2, 0.1])
    effective = derive(Model.from_matrix(h, positions=[0, 1, 2.5, 3]), "target-4", ut=30)
    state, exact = ground_state(effective.on_lattice(sector="spin"), sz=0)[1], Hubbard(h, 30, 2, 2)
    wave = effective.observable("double(1)").on_lattice(sector="spin", momentum=(0.3, 0))
    expected = np.exp(-0.3j * np.pi * np.array([-1, 0, 1.5, 2])) @ [exact.double(i) for i in range(4)]
    assert np.vdot(state, wave.to_sparse(sz=0) @ state) == pytest.approx(expected, rel=2e-3)
    with pytest.raises(InputError, match="no translations"):
        effective.observable("sz(0) sz(1)", order=0).on_lattice(sector="spin", momentum=(1, 0))


def test_the_command_line(cli, shared):
    start = f"export --config chain --scheme target-4 --ut 12 --data-dir {shared} --sector t-J --size"
    refused = cli(f"{start} 3")
    assert refused.status == 2 and "--winding" in refused.err
    assert cli(f"{start} 3 --winding").json()["about"]["winding"] is True
    assert "exact through" in cli(f"{start} 6 --boundary open").json()["about"]["edges"]
    assert "those of the bulk" in cli(f"{start} 6 --boundary open --edges bulk").err
    assert "--edges has no effect" in cli(f"{start} 8 --edges bulk").err
    assert "unknown edges" in cli(f"{start} 8 --edges blk").err
    assert "for an export" in cli("status --data-dir", shared).out


def test_a_finite_model_is_exported_without_a_size(cli, shared, tmp_path):
    (tmp_path / "ring.toml").write_text('[model]\nlattice = "chain"\nsize = 4\nboundary = "periodic"\n')
    done = cli(f"export --config ring.toml --units t --scheme target-4 --ut 12 --data-dir {shared}")
    ring = cli(f"export --config chain --size 4 --winding --scheme target-4 --ut 12 --data-dir {shared}")
    assert json.loads(done.out)["constant"] == pytest.approx(ring.json()["constant"], rel=1e-6)


@full
def test_the_atoms_in_a_trap(monkeypatch, shared):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))
    page = "docs/examples/cold-atoms.md"
    found, (y, x) = run_blocks(code_blocks(page)), np.divmod(np.arange(12), 4)
    exact = Hubbard(square(4, 3) + np.diag(0.8 * ((x - 1.5) ** 2 + (y - 1) ** 2)), 14, 6, 6)
    hubbard = [exact.double(0), exact.double(4), exact.double(5), *(3 * exact.spin_zz(i, i + 1) for i in (0, 4, 5))]
    assert table_row(page, "Hubbard") == pytest.approx(hubbard, rel=1e-3)
    assert table_row(page, "cutflow") == pytest.approx(found["measured"], rel=1e-3)
    assert found["measured"] == pytest.approx(hubbard, rel=0.01)
