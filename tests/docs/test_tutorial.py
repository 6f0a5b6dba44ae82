"""The tutorial's code, run as it stands, and the figures that its text gives."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special

from tests.helpers import code_blocks, run_blocks, table_row

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

PAGE = "docs/tutorial.md"
START, HUBBARD, REFERENCES, LEVELS, SPECTRA, DMRG, HUBBARD_DMRG = code_blocks(PAGE)


@pytest.fixture(autouse=True)
def _shared_cache(_own_folder, monkeypatch, shared):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))


def test_the_levels_at_one_point():
    errors = run_blocks([START, HUBBARD, REFERENCES, re.sub(r"(?m)^GRID = .*", "GRID = [12]", LEVELS)])["errors"]
    for title, curves in errors.items():
        assert np.concatenate(list(curves.values())) == pytest.approx(table_row(PAGE, title), rel=0.05)
        assert curves["target-4"] < curves["series"]
    assert errors["ring with a hole"]["target-6"] <= 1e-3
    assert errors["ring"]["target-6"] < errors["ring"]["plain"] / 10
    assert Path("level_errors.png").exists()


@pytest.mark.full
def test_the_errors_of_the_levels_fall_with_the_claimed_powers():
    found = run_blocks([START, HUBBARD, REFERENCES, LEVELS])
    errors, grid = found["errors"], found["GRID"].tolist()

    def powers(title, names):
        """The n of errors that fall as tⁿ/Uⁿ⁻¹."""
        ratios = [errors[title][name][grid.index(16)] / errors[title][name][grid.index(24)] for name in names]
        return 1 + np.log(ratios) / np.log(1.5)

    for title in ("ring", "ladder"):
        assert powers(title, ["plain", "series", "target-4"]) == pytest.approx([4, 6, 6], abs=0.7)
    assert powers("ladder", ["target-6", "target-8"]) == pytest.approx([8, 10], abs=1)
    assert min(powers("ring", ["target-6", "target-8"])) > 8  # What is left is the hop round the ring.
    assert min(powers("ring with a hole", ["target-4", "target-6", "target-8"])) > 4.5
    assert powers("ring with a hole", ["target-8-charge-6"]) > 6.3


@pytest.mark.parametrize("count", [1, pytest.param(3, marks=pytest.mark.full)])
def test_the_spectral_weight_of_a_hole(count):
    found = run_blocks([START, HUBBARD, SPECTRA.replace("(0.2, 0.4, 0.6)", f"(0.2, 0.4, 0.6)[:{count}]")])
    weights = {
        name: np.array([found["spectra"][name, k][1][0] for k in found["MOMENTA"]])
        for name in ("bare", "transformed", "Hubbard")
    }
    for name, values in weights.items():
        assert table_row(PAGE, f"weight, {name}")[:count] == pytest.approx(values, rel=2e-3)
    assert all(abs(weights["transformed"] - weights["Hubbard"]) < abs(weights["bare"] - weights["Hubbard"]) / 10)
    assert Path("hole_spectrum.png").exists()


@pytest.mark.full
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
