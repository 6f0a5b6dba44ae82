"""The tutorial's code, run as it stands, and the figures that its text gives."""

import re
from pathlib import Path

import numpy as np
import pytest
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian
from scipy import integrate, special
from scipy.sparse.linalg import eigsh

import cutflow
from benchmarks.level_errors import SYSTEMS, draw, level_errors
from tests.helpers import code_blocks, page, run_blocks, table_row

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

PAGE = "docs/tutorial.md"
FULL = pytest.mark.full
CLUSTER, CHAIN, SPECTRA, HUBBARD_SPECTRA, DMRG, HUBBARD_DMRG = code_blocks(PAGE)
START = CLUSTER[: CLUSTER.index("square =")] + CHAIN


@pytest.fixture(autouse=True)
def _shared_cache(_own_folder, monkeypatch, shared):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))


@FULL
def test_the_commands_of_the_first_part(cli):
    couplings, check, gap = "".join(code_blocks(PAGE, "sh")).replace("cutflow ", "").splitlines()
    (row,) = cli(couplings, "--format", "json").json()
    for name in ("J1", "J2", "J_ring"):
        value, change = re.search(rf"\| `{name}` \| (\S+) \| (\S+)", page(PAGE)).groups()
        assert row[name] == pytest.approx(float(value), rel=3e-4)
        assert row[f"change_{name}"] == pytest.approx(float(change), abs=1e-5)
    assert cli(check, "--format", "json").json()[0]["magnon_error_percent"] == pytest.approx(0.07, abs=0.005)
    assert " valid" in cli(gap).out
    Path("mine.toml").write_text(code_blocks(PAGE, "toml")[0], encoding="utf-8")
    assert cutflow.load_config("mine.toml").model.parameters["tp"] == -0.3


@FULL
def test_the_open_cluster_against_the_hubbard_model():
    found = run_blocks([CLUSTER])
    ours = [len(found["energies"]), found["energies"][0], found["occupancy"]]
    assert table_row(PAGE, "spin model") == pytest.approx(ours, rel=3e-4)
    basis = spinful_fermion_basis_general(9, Nf=(5, 4))
    hops = [[-1.0, i, j] for i in range(9) for j in range(9) if abs(i // 3 - j // 3) + abs(i % 3 - j % 3) == 1]
    hopping, doublons = (
        hamiltonian(terms, [], basis=basis, dtype=np.float64, check_symm=False, check_pcon=False).tocsr()
        for terms in ([["+-|", hops], ["|+-", hops]], [["n|n", [[1.0, i, i] for i in range(9)]]])
    )
    (energy,), state = eigsh(hopping + 12 * doublons, 1, which="SA")
    exact = [basis.Ns, energy, (state.T @ doublons @ state).item() / 9]
    assert table_row(PAGE, "Hubbard model") == pytest.approx(exact, rel=3e-4)


@pytest.mark.parametrize("title", ["ring", *(pytest.param(t, marks=FULL) for t in ("ring with a hole", "ladder"))])
def test_the_levels_at_one_point(title):
    errors = level_errors(title, [12])
    assert np.concatenate(list(errors.values())) == pytest.approx(table_row(PAGE, title), rel=0.05)
    assert errors["target-4"] < errors["series"]


@FULL
def test_the_errors_of_the_levels_fall_with_the_claimed_powers():
    grid = [16, 24]
    errors = {title: level_errors(title, grid) for title in SYSTEMS}
    draw(errors, grid)
    assert Path("level_errors.png").exists()

    def powers(title, names):
        """The n of errors that fall as tⁿ/Uⁿ⁻¹."""
        ratios = [errors[title][name][0] / errors[title][name][1] for name in names]
        return 1 + np.log(ratios) / np.log(1.5)

    for title in ("ring", "ladder"):
        assert powers(title, ["plain", "series", "target-4"]) == pytest.approx([4, 6, 6], abs=0.7)
    assert powers("ladder", ["target-6", "target-8"]) == pytest.approx([8, 10], abs=1)
    assert min(powers("ring", ["target-6", "target-8"])) > 8  # What is left is the hop round the ring.
    assert min(powers("ring with a hole", ["target-4", "target-6", "target-8"])) > 4.5
    assert powers("ring with a hole", ["target-8-charge-6"]) > 6.3


@pytest.mark.parametrize("count", [1, pytest.param(3, marks=FULL)])
def test_the_spectral_weight_of_a_hole(count):
    found = run_blocks([START, SPECTRA.replace("(0.2, 0.4, 0.6)", f"(0.2, 0.4, 0.6)[:{count}]"), HUBBARD_SPECTRA])
    weights = {
        name: np.array([found["spectra"][name, k][1][0] for k in found["MOMENTA"]])
        for name in ("bare", "transformed", "Hubbard")
    }
    for name, values in weights.items():
        assert table_row(PAGE, f"weight, {name}")[:count] == pytest.approx(values, rel=2e-3)
    assert all(abs(weights["transformed"] - weights["Hubbard"]) < abs(weights["bare"] - weights["Hubbard"]) / 10)
    assert Path("hole_spectrum.png").exists()


@FULL
def test_dmrg_against_the_bethe_ansatz_and_the_hubbard_chain():
    def integrand(w):
        """∂/∂U of the energy a site, −4 ∫ J0 J1 / (w (1 + exp(wU/2))) dw, at U = 12."""
        return 2 * special.j0(w) * special.j1(w) * special.expit(6 * w) * special.expit(-6 * w)

    bethe = integrate.quad(integrand, 0, 20)[0]
    assert bethe == pytest.approx(0.0178088, abs=1e-7)
    assert table_row(PAGE, "infinite chain, Bethe ansatz") == pytest.approx([bethe], abs=1e-6)
    measured = {name: np.array(row) for name, row in run_blocks([START, DMRG, HUBBARD_DMRG])["measured"].items()}
    assert measured["transformed"][0] == pytest.approx(bethe, rel=3e-3)
    assert all(abs(measured["transformed"] - measured["Hubbard"]) < abs(measured["bare"] - measured["Hubbard"]) / 20)
    for name, row in measured.items():
        assert table_row(PAGE, name) == pytest.approx(row, rel=1e-3)
