"""TeNPy's finite and infinite cylinders."""

import json

import numpy as np
import pytest

from cutflow import InputError, Model
from tests.export.matrices import from_tenpy
from tests.helpers import same

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def fermion_signs(states, order):
    """The signs that basis states take when their sites come in another order."""
    odd = np.bitwise_count(states[:, order]).astype(int) % 2
    return (-1) ** np.einsum("si,ij,sj->s", odd, np.triu(order[:, None] > order), odd)


@pytest.mark.parametrize(
    ("lattice", "size", "ends", "shape"),
    [
        ("square", "2x3", "open,periodic", (2, 3, 1)),
        ("square", "3x2", "periodic,open", (2, 3, 1)),
        ("honeycomb", "2x2", "open,periodic", (2, 2, 2)),
        ("triangular", "2,0x-1,3", "open,periodic", (2, 3)),
        ("cubic", "2x2x2", "periodic,open,periodic", (2, 2, 2, 1)),
    ],
)
def test_a_cylinder_is_the_same_operator_on_tenpys_lattice(derive, lattice, size, ends, shape):
    finite = derive(Model(lattice), "nn", ut=20).on_lattice(size, sector="t-J", periodic=ends)
    model, numbers = finite.to_tenpy(cylinder=True), {"particles": 3, "sz": 0.5}
    positions = model.lat.position(model.lat.order)
    order = np.array([np.flatnonzero(np.isclose(finite.positions, each).all(axis=1)).item() for each in positions])
    states = finite.states(**numbers)
    signs = fermion_signs(states, order)
    assert same(from_tenpy(model, states[:, order]), signs[:, None] * finite.to_sparse(**numbers).toarray() * signs)
    assert model.lat.shape == shape and model.lat.boundary_conditions[0] == "open"
    legs = [model.H_MPO.get_W(site).get_leg("wL") for site in range(finite.sites)]
    assert all(leg.is_sorted() and leg.is_bunched() for leg in legs)


def test_the_bond_dimension_round_the_circumference(cli, shared):
    from tenpy.tools import hdf5_io

    line = "export --scheme plaquette --wu 0.5 --boundary open,periodic --to tenpy -o h.h5"
    along = cli(line, "--size", "8x3", "--data-dir", shared)
    around = cli(line, "--size", "16x4", "--cylinder", "--data-dir", shared)
    content = hdf5_io.load("h.h5")
    dimension = max(content["model"].H_MPO.chi)
    assert dimension <= 62 and f"bond dimension {dimension}\n" in around.err and "slow" not in around.err
    assert json.loads(content["about"])["bond_dimension"] == dimension and content["model"].lat.Ls == (16, 4)
    assert along.status == 0 and "makes DMRG slow; with --cylinder" in along.err


@pytest.mark.full
def test_an_mpo_that_cannot_fit_is_refused(cli, shared):
    line = "export --scheme plaquette --wu 0.5 --size 16x4 --boundary open,periodic --to tenpy -o h.h5"
    refused = cli(line, "--sector", "t-J", "--memory", "400M", "--data-dir", shared)
    assert refused.status == 2 and "the MPO of bond dimension" in refused.err


def dimers(model, cells):
    """A state with entanglement, holes and no symmetry: a few gates on a product state, alike in each cell."""
    from tenpy import MPS
    from tenpy.linalg import np_conserved

    sites = model.lat.mps_sites()
    width = {"unit_cell_width": model.lat.Ls[0]} if hasattr(model.lat, "mps_unit_cell_width") else {}
    state = MPS.from_product_state(
        sites, ["up", "empty", "down", "up", "down", "empty"] * cells, model.lat.bc_MPS, **width
    )
    legs = [sites[0].leg, sites[0].leg, sites[0].leg.conj(), sites[0].leg.conj()]
    for first in (0, 2, 4, 1, 3):
        random = np.random.default_rng(first).normal
        gate = np_conserved.Array.from_func(random, legs, shape_kw="size", labels=["p0", "p1", "p0*", "p1*"])
        for cell in range(cells):
            state.apply_local_op(6 * cell + first, gate, unitary=False, renormalize=True, understood_infinite=True)
    return state


def test_an_infinite_cylinder_has_the_energy_that_a_finite_one_gains(derive):
    effective = derive(Model("triangular", hopping=1, hopping_sign="minus"), "order-3", ut=12)
    energies = []
    for cells in (1, 2):
        finite = effective.on_lattice((2 * cells, 3), sector="t-J", periodic=(False, True), edges="bulk")
        model = finite.to_tenpy(cylinder=True)
        energies.append(model.H_MPO.expectation_value(dimers(model, cells)))
    model = effective.on_lattice("2x3", sector="t-J", periodic=("infinite", True)).to_tenpy()
    assert model.lat.bc_MPS == "infinite" and model.lat.boundary_conditions == ["periodic", "periodic"]
    assert 6 * model.H_MPO.expectation_value(dimers(model, 1)) == pytest.approx(energies[1] - energies[0], abs=1e-10)


@pytest.mark.full
def test_idmrg_finds_the_bethe_ansatz(derive):
    """The terms reach further than the two sites that repeat."""
    from tenpy import MPS
    from tenpy.algorithms import dmrg

    model = (
        derive(Model("chain"), "order-8", ut=12).on_lattice(2, sector="spin", periodic="infinite", units="t").to_tenpy()
    )
    options = {"trunc_params": {"chi_max": 48, "svd_min": 1e-8}, "max_E_err": 1e-8, "max_S_err": 1e-2, "mixer": True}
    energy = dmrg.run(MPS.from_lat_product_state(model.lat, [["up"], ["down"]]), model, options)["E"]
    assert energy == pytest.approx(-0.2250828, abs=1e-5)


@pytest.mark.parametrize("more", ["--boundary infinite,periodic", "--cylinder"])
def test_other_targets_refuse_what_is_tenpys(cli, more):
    done = cli(f"export --scheme nn --wu 0.5 --size 4x4 {more}")
    assert done.status == 2 and "for the target 'tenpy' only" in done.err


def test_an_infinite_lattice_has_no_matrix(derive):
    with pytest.raises(InputError, match="'tenpy' only"):
        derive(wu=0.5).on_lattice("1x4", sector="spin", periodic="infinite,periodic").to_sparse()
