"""The real QuSpin, TeNPy and OpenFermion against our own sparse matrix, element by element."""

import sys

import numpy as np
import pytest

from cutflow import CutflowError, Model
from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.export.placing import Operator
from tests.export.matrices import from_openfermion, from_quspin, from_tenpy
from tests.helpers import Fock, code_blocks, run_blocks, same

# The libraries' own deprecation warnings are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

MODEL = Model("chain", hopping=[1, -0.3], hopping_sign="minus")
SITES = 5
#: Non-Hermitian and not symmetric under spin flip, with gaps between the sites and a tiny coefficient.
LOPSIDED = {
    "spin": [((0, 1, 3), [local.SPLUS, local.SZ, local.SMINUS])],
    "t-J": [
        ((0, 2, 3), [local.A_DN, local.SMINUS, local.ADAG_UP]),
        ((1, 3, 4), [local.ADAG_DN, local.N, local.A_DN]),
    ],
    "full": [
        ((0, 1, 3), [local.B_DN, local.PAIR_PLUS, local.A_UP]),
        ((0, 1, 2, 4), [local.ADAG_DN, local.B_UP, local.A_DN, local.BDAG_UP]),
    ],
}


def assert_all_agree(finite, tolerance, **numbers):
    states, ours = finite.states(**numbers), finite.to_sparse(**numbers).toarray()
    assert np.abs(ours).max() > 1e3 * tolerance
    assert same(from_openfermion(finite.to_openfermion(), states), ours, tolerance)
    assert same(from_quspin(finite.to_quspin(**numbers), states), ours, tolerance)
    assert same(from_tenpy(finite.to_tenpy(), states), ours, tolerance)


@pytest.mark.parametrize(
    ("sector", "numbers"),
    [
        ("spin", {}),
        ("spin", {"sz": -1.5}),
        ("t-J", {"particles": 4}),
        ("t-J", {"particles": 3, "sz": 0.5}),
        ("full", {"particles": 5, "sz": 0.5}),
        ("full", {"particles": 6, "sz": -1}),
    ],
)
def test_the_effective_hamiltonian(derive, sector, numbers):
    assert_all_agree(derive(MODEL, "order-3", ut=8).on_lattice(SITES, sector=sector), 1e-12, **numbers)


@pytest.mark.parametrize(
    ("sector", "sites", "ops"), [(key, *term) for key, terms in LOPSIDED.items() for term in terms]
)
def test_a_single_lopsided_term(derive, sector, sites, ops):
    finite = derive(MODEL, "order-3", ut=8).on_lattice(SITES, sector=sector)
    finite._operator = Operator(SITES, sector, 0.0, [Block(sites, np.array([ops], np.uint8), np.array([3e-10]))])
    numbers, fock = (
        {"spin": {}, "t-J": {"particles": 3}, "full": {"particles": 5, "sz": -0.5}}[sector],
        Fock(SITES),
    )
    explicit = 3e-10 * fock.block(fock.product(zip(sites, ops, strict=True)), finite.states(**numbers))
    assert same(finite.to_sparse(**numbers).toarray(), explicit, 1e-22) and not same(explicit, explicit.T)
    assert_all_agree(finite, 1e-20, **numbers)


def test_our_operators_on_tenpys_sites_are_its_own(derive):
    site = derive(MODEL, "order-3", ut=8).on_lattice(SITES, sector="full").to_tenpy().lat.mps_sites()[0]
    for ours, theirs in (("up", "Cu"), ("dn", "Cd")):
        assert same(
            (site.get_op(f"cf_a_{ours}") + site.get_op(f"cf_b_{ours}")).to_ndarray(),
            site.get_op(theirs).to_ndarray(),
        )


@pytest.mark.parametrize("sector", ["spin", "t-J"])
def test_the_files_load_as_the_manual_says(cli, shared, sector):
    numbers = ("--particles", 5 if sector == "spin" else 3, "--sz", 0.5)
    for target, name, more in (
        ("sparse", "h.npz", numbers),
        ("quspin", "h.json", numbers),
        ("tenpy", "h.h5", ()),
        ("openfermion", "h.data", ()),
    ):
        line = f"export --config chain --scheme order-4 --size {SITES} --sector {sector} --to {target} -o {name}"
        assert cli(line, "--data-dir", shared, *more).status == 0
    found = run_blocks(block for block in code_blocks("docs/export.md") if "load_npz" in block)
    for read, name in ((from_quspin, "hamiltonian"), (from_tenpy, "model"), (from_openfermion, "operator")):
        assert same(read(found[name], found["states"]), found["matrix"].toarray())


def test_the_other_examples_of_the_manual_run(shared, monkeypatch):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))
    found = run_blocks(block for block in code_blocks("docs/export.md") if "load_npz" not in block)
    assert np.linalg.eigvalsh(found["block"].toarray())[0] == pytest.approx(
        np.linalg.eigvalsh(found["cluster"].to_sparse(sz=0).toarray())[0]
    )
    assert found["infinite"].lat.shape == (2, 4, 1) and max(found["infinite"].H_MPO.chi) <= 40


@pytest.mark.parametrize(
    ("method", "module"),
    [("to_quspin", "quspin.basis"), ("to_tenpy", "tenpy"), ("to_openfermion", "openfermion"), ("to_netket", "netket")],
)
def test_a_missing_library(derive, monkeypatch, method, module):
    finite = derive(MODEL, "order-3", ut=8).on_lattice(SITES, sector="spin")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(CutflowError, match=f"extra '{method[3:]}'"):
        getattr(finite, method)()
