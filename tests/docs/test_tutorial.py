"""The tutorial's code, run as it stands, and the figures that its text gives."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special

from tests.helpers import code_blocks, run_blocks, table_row

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

PAGE = "docs/tutorial.md"
START, *LEVELS, DMRG = code_blocks(PAGE)


def test_the_levels_against_the_hubbard_model():
    found = run_blocks([START, *LEVELS])
    errors, grid = found["errors"], found["GRID"].tolist()
    at_twelve = {title: {name: e[grid.index(12)] for name, e in curves.items()} for title, curves in errors.items()}
    assert at_twelve["ring"]["order 6"] < at_twelve["ring"]["plain"] / 10
    for title, measured in at_twelve.items():
        assert list(measured.values()) == pytest.approx(table_row(PAGE, title), rel=0.05)

    def power(title, name):
        """The n of an error that falls as tⁿ/Uⁿ⁻¹."""
        return 1 + np.log(errors[title][name][grid.index(16)] / errors[title][name][grid.index(24)]) / np.log(1.5)

    for title in ("ring", "ladder"):
        powers = [power(title, name) for name in ("plain", "series", "order 2", "order 4", "order 6")]
        assert powers == pytest.approx([4, 6, 4, 6, 8], abs=0.7)
    assert [power("ring with a hole", f"order {n}") for n in (2, 4, 6, 8)] == pytest.approx([2, 3, 4, 5], abs=0.3)
    assert Path("level_errors.png").exists()


def test_dmrg_against_the_bethe_ansatz():
    def integrand(w, ut):
        return -4 * special.j0(w) * special.j1(w) / w * special.expit(-w * ut / 2)

    found = run_blocks([START, DMRG])["energy_a_site"]
    for ut in (8, 12):
        bethe, heisenberg = integrate.quad(integrand, 0, 20, (ut,))[0], -4 / ut * np.log(2)
        assert abs(found[ut] - bethe) < abs(heisenberg - bethe) / 500
        assert table_row(PAGE, str(ut)) == pytest.approx([found[ut], bethe, heisenberg], abs=1e-6)
