"""Matrix product operators: exact ones of the least size, and compressed ones that TeNPy's algorithms can use."""

import json

import numpy as np
import pytest

from cutflow import InputError, Model
from tests.export.matrices import from_tenpy
from tests.export.test_cylinders import dimers
from tests.export.test_spin_flips import CHAIN as SPIN_FLIPS
from tests.helpers import same

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CHAIN = Model("chain", hopping=1, hopping_sign="minus")
LADDER = Model("ladder", hopping=1, hopping_sign="minus")
#: The Bethe ansatz's energy per site of the Hubbard chain at U = 12t.
BETHE = -0.2250828


def ring(derive, sector, sites=8, model=CHAIN):
    scheme = "target-6" if sector == "spin" else "order-4" if model is CHAIN else "target-2-charge-2"
    return derive(model, scheme, ut=8).on_lattice(sites, sector=sector, units="t")


def least_dimension(matrix, sites, cut):
    """The two identity channels, and the rank of the part of an operator that acts on both sides of a cut."""
    left = round(len(matrix) ** (cut / sites))
    right = len(matrix) // left
    linking = matrix.reshape(left, right, left, right).transpose(0, 2, 1, 3).reshape(left**2, right**2)
    one_left, one_right = np.eye(left).ravel(), np.eye(right).ravel()
    linking = linking - np.outer(one_left, one_left @ linking) / left
    linking = linking - np.outer(linking @ one_right, one_right) / right
    return 2 + np.count_nonzero(np.linalg.svd(linking, compute_uv=False) > 1e-10)


def test_the_exact_mpo_is_as_small_as_can_be(derive):
    finite = ring(derive, "spin")
    model, matrix = finite.to_tenpy(), finite.to_sparse().toarray()
    assert same(from_tenpy(model, finite.states()), matrix, 1e-13)
    assert model.H_MPO.chi[1:-1] == [least_dimension(matrix, 8, cut) for cut in range(1, 8)]
    assert finite.about["mpo_dropped_weight"] == 0 and finite.about["bond_dimension"] == max(model.H_MPO.chi)


def neel(model):
    from tenpy import MPS

    sites = model.lat.mps_sites()
    width = {"unit_cell_width": model.lat.Ls[0]} if hasattr(model.lat, "mps_unit_cell_width") else {}
    return MPS.from_product_state(sites, ["up", "down"] * (len(sites) // 2), model.lat.bc_MPS, **width)


def ground_state(model, states, **options):
    from tenpy.algorithms import dmrg

    state = neel(model)
    options |= {"trunc_params": {"chi_max": states, "svd_min": 1e-12}, "mixer": True, "max_trunc_err": 1}
    return dmrg.run(state, model, {"max_E_err": 1e-8, "max_S_err": 1e-2} | options)["E"], state


@pytest.mark.parametrize(("model", "units"), [(CHAIN, "t"), (CHAIN, "U"), (LADDER, "t")])
def test_no_channel_of_an_infinite_mpo_is_dead(derive, model, units):
    """TeNPy takes entries below 10⁻¹² for zero, and needs a way into and out of each channel."""
    infinite = derive(model, "target-6", ut=12).on_lattice(2, sector="spin", periodic="infinite", units=units)
    mpo = infinite.to_tenpy().H_MPO
    for site in range(mpo.L):
        sizes = np.abs(mpo.get_W(site).transpose(["wL", "wR", "p", "p*"]).to_ndarray())
        assert min(sizes.max(axis=(1, 2, 3)).min(), sizes.max(axis=(0, 2, 3)).min()) > 1e-9


@pytest.mark.parametrize(("model", "max_bond"), [(CHAIN, None), (CHAIN, 11), (LADDER, 20)])
def test_idmrg_can_start(derive, model, max_bond):
    """It builds its environments channel by channel, which fails on a dead channel and on a loop."""
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine

    infinite = derive(model, "target-6", ut=12).on_lattice(2, sector="spin", periodic="infinite", units="t")
    effective = infinite.to_tenpy(max_bond=max_bond)
    assert TwoSiteDMRGEngine(neel(effective), effective, {}).env.get_LP(0).get_leg("wR").ind_len > 2
    assert effective.H_MPO.is_hermitian(1e-13)


@pytest.mark.full
@pytest.mark.parametrize("max_bond", [None, 11])
def test_idmrg_finds_the_bethe_ansatz(derive, max_bond):
    infinite = derive(CHAIN, "target-6", ut=12).on_lattice(2, sector="spin", periodic="infinite", units="t")
    assert ground_state(infinite.to_tenpy(max_bond=max_bond), 48)[0] == pytest.approx(BETHE, abs=2e-5)


@pytest.mark.full
def test_idmrg_on_a_ladder_agrees_with_its_compression(derive):
    infinite = derive(LADDER, "target-6", ut=12).on_lattice(2, sector="spin", periodic="infinite", units="t")
    exact, compressed = (ground_state(infinite.to_tenpy(max_bond=most), 24, max_sweeps=20)[0] for most in (None, 30))
    assert compressed == pytest.approx(exact, abs=5e-5)


def spin_lowering(states):
    differences = states[:, None].astype(int) - states
    return (np.abs(differences).sum(axis=2) == 1) & (((states[:, None] == 2) & (states == 1)).sum(axis=2) == 1)


@pytest.mark.parametrize(("sector", "sites", "max_bond"), [("spin", 7, 12), ("t-J", 5, 25)])
def test_compression_keeps_the_symmetries_and_states_its_error(derive, sector, sites, max_bond):
    finite = ring(derive, sector, sites)
    states, exact = finite.states(), finite.to_sparse().toarray()
    model = finite.to_tenpy(max_bond=max_bond, particles=sites - (sector == "t-J"))
    found, lowering = from_tenpy(model, states), spin_lowering(states)
    assert max(model.H_MPO.chi) <= max_bond < finite.about["exact_bond_dimension"]
    assert same(found, found.T) and same(found @ lowering, lowering @ found)
    holes = 1 / sites if sector == "t-J" else 0
    weights = np.array([holes, (1 - holes) / 2, (1 - holes) / 2])[states].prod(axis=1)
    variance = weights @ ((found - exact) ** 2).sum(axis=1) / sites
    assert finite.about["mpo_dropped_weight"] / sites < variance <= finite.about["mpo_dropped_weight"] * 1.000001
    assert weights @ (found - exact).diagonal() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("model", "sector"), [(CHAIN, "spin"), (SPIN_FLIPS, "t-J"), (SPIN_FLIPS, "full")])
def test_the_error_falls_with_the_tolerance(derive, model, sector):
    finite = ring(derive, sector, 7 if sector == "spin" else 4, model)
    particles = None if sector == "spin" else 3
    states, exact = finite.states(particles=particles), finite.to_sparse(particles=particles).toarray()
    rough, fine = (from_tenpy(finite.to_tenpy(tolerance=tolerance), states) for tolerance in (0.03, 1e-13))
    assert same(fine, exact, 1e-11) and 1e-5 < np.abs(rough - exact).max() < 0.5 and same(rough, rough.T.conj())


def test_a_compressed_electron_keeps_its_charge_and_its_string(derive):
    electron = derive(CHAIN, "order-4", ut=8).observable("c_up(0)", order=3).on_lattice(6, sector="t-J", momentum=1 / 3)
    numbers = {"particles": 5, "sz": 0.5}
    states, final, exact = electron.states(**numbers), electron.final_states(**numbers), electron.to_sparse(**numbers)
    assert same(from_tenpy(electron.to_tenpy(tolerance=1e-13), states, final), exact.toarray(), 1e-11)
    mpo = electron.to_tenpy(cylinder=True, max_bond=24, particles=5)
    error = np.linalg.norm(from_tenpy(mpo, states, final) - exact.toarray()) / np.linalg.norm(exact.toarray())
    assert max(mpo.chi) <= 24 < electron.about["exact_bond_dimension"] and 0 < error < 0.02


def test_a_compressed_infinite_mpo_has_nearly_the_same_energy(derive):
    infinite = derive(CHAIN, "order-4", ut=8).on_lattice(6, sector="t-J", periodic="infinite", units="t")
    exact, nearly, rough = (infinite.to_tenpy(**how) for how in ({}, {"tolerance": 1e-13}, {"max_bond": 16}))
    state = dimers(exact, 1)
    energies = [model.H_MPO.expectation_value(state) for model in (exact, nearly, rough)]
    assert energies[1] == pytest.approx(energies[0], abs=1e-9) and 1e-9 < abs(energies[2] - energies[0]) < 5e-3
    assert max(rough.H_MPO.chi) <= 16 < max(exact.H_MPO.chi)


@pytest.mark.full
def test_dmrg_and_time_evolution_run(derive):
    from scipy.linalg import expm
    from tenpy.algorithms.mpo_evolution import ExpMPOEvolution
    from tenpy.algorithms.tdvp import TwoSiteTDVPEngine

    finite = ring(derive, "spin", 8)
    model, states = finite.to_tenpy(max_bond=14), finite.states(sz=0)
    matrix = from_tenpy(model, states)
    assert ground_state(model, 16)[0] == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-8)
    later = expm(-0.5j * matrix)[:, states.tolist().index([1, 2] * 4)]
    # TDVP alone cannot leave a product state along a long bond, so it takes over from the other.
    state, steps = neel(model), {"dt": 0.05, "N_steps": 5, "trunc_params": {"chi_max": 16, "svd_min": 1e-12}}
    ExpMPOEvolution(state, model, steps | {"compression_method": "SVD"}).run()
    TwoSiteTDVPEngine(state, model, steps).run()
    assert state.expectation_value("Sz") == pytest.approx(np.abs(later) ** 2 @ (1.5 - states), abs=3e-4)


def test_the_file_says_what_was_dropped(cli, shared):
    from tenpy.tools import hdf5_io

    line = "export --config chain --scheme order-4 --ut 8 --size 8 --sector t-J --to tenpy -o h.h5"
    done = cli(line, "--max-bond", 20, "--mpo-tolerance", 1e-6, "--particles", 6, "--data-dir", shared)
    content = hdf5_io.load("h.h5")
    about = json.loads(content["about"])
    assert max(content["model"].H_MPO.chi) == about["bond_dimension"] <= 20 < about["exact_bond_dimension"]
    assert about["mpo_dropped_weight"] > 0 and f"is {about['mpo_dropped_weight']:.3g}" in done.err


def test_a_dump_is_compressed_as_the_object_is(derive):
    from tenpy.tools import hdf5_io

    finite = ring(derive, "spin")
    with open("h.h5", "wb") as file:
        finite.dump(file, "tenpy", max_bond=12, tolerance=1e-6)
    assert hdf5_io.load("h.h5")["model"].H_MPO.chi == finite.to_tenpy(max_bond=12, tolerance=1e-6).H_MPO.chi


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--to json --max-bond 20", "for the target 'tenpy' only"),
        ("--to tenpy --max-bond 2", "a whole number from 3"),
        ("--to tenpy --mpo-tolerance -1", "must not be negative"),
        ("--to tenpy --particles 4", "only to guide a compression"),
        ("--to tenpy --max-bond 20 --particles 9", "the particle number"),
    ],
)
def test_refusals(cli, more, words):
    done = cli(f"export --config chain --scheme nn --ut 8 --size 4 -o h.h5 {more}")
    assert done.status == 2 and words in done.err


@pytest.mark.parametrize("periodic", [True, "infinite"])
def test_a_bond_dimension_that_leaves_no_coupling_is_refused(derive, periodic):
    with pytest.raises(InputError, match="at least 5"):
        derive(CHAIN, "target-6", ut=8).on_lattice(8, sector="spin", periodic=periodic).to_tenpy(max_bond=4)


@pytest.mark.parametrize(("max_bond", "is_warned"), [(5, True), (12, False)])
def test_losing_a_leading_coupling_is_warned_of(derive, caplog, max_bond, is_warned):
    """Two spins on either side of a bond are coupled across it, and need three channels each."""
    point = derive(Model("chain", hopping=[1, 0.8], hopping_sign="minus"), "target-2", ut=20)
    point.on_lattice(6, sector="spin", periodic="infinite").to_tenpy(max_bond=max_bond)
    assert ("as large as the leading couplings" in caplog.text) == is_warned
