import numpy as np
import pytest

from cutflow import Lattice
from cutflow.effective.charge_costs import savings
from cutflow.effective.gap.summary import Gap
from cutflow.effective.verdict import judge
from tests.effective.general_models import MODELS, PHASE, TWO_SITE_CHAIN, minus


def test_a_bare_particle_has_its_own_spin_and_momentum(derive):
    """Among random spins a particle hops at half its rate. The lower of the two spins is reported."""
    hoppings = {1: (PHASE, 0.6), 2: (0.6j, 0.5 * PHASE)}
    point = derive(minus("chain", bonds=[[0, r, *pair] for r, pair in hoppings.items()]), "order-2", ut=1e4)
    for row in point.dispersion(1, [0.3, -0.3, 0.8]):
        bands = [
            [sum(-(pair[s] * np.exp(1j * np.pi * k * r)).real for r, pair in hoppings.items()) for s in (0, 1)]
            for k in (row.kx, -row.kx)
        ]
        found = 1e4 * (np.array([row.doublon, row.hole]) - 0.5)
        assert found == pytest.approx([min(bands[0]), -max(bands[1])], abs=2e-3)


@pytest.mark.parametrize(("down", "shift"), [(PHASE, 0), (PHASE.conjugate(), 0.1)], ids=["alike", "opposite"])
def test_phases_that_are_a_gauge_shift_the_bands(derive, down, shift):
    plain = derive(minus("chain", hopping=1), "target-4", ut=7)
    turned = derive(minus("chain", bonds=[[0, 1, PHASE, down]]), "target-4", ut=7)
    assert turned.gap(4).extrapolated == pytest.approx(plain.gap(4).extrapolated, abs=1e-6)
    if not shift:
        (*_, moved), (*_, still) = turned.dispersion(4, [0.2]), plain.dispersion(4, [0.2 + 0.3 / np.pi])
        assert moved.doublon == pytest.approx(still.doublon, abs=1e-6)


def test_a_plane_keeps_its_gap_in_space(derive):
    """Upright planes of a skew cell, which no hopping joins."""
    lattice = Lattice([[1, 0, 0], [0.5, 3, 0], [0, 0, 1]])
    planes = derive(minus(lattice, hopping=1), "order-2", wu=0.7).dispersion(3, ["0.3,0.7,0.1"])
    flat = derive(minus(hopping=1), "order-2", wu=0.7).dispersion(3, ["0.3,0.1"])
    assert [row.gap for row in planes] == pytest.approx([row.gap for row in flat], abs=1e-6)
    assert planes[0][:4] == (1, 0.3, 0.7, 0.1)


def test_three_components_on_the_command_line(cli, shared, tmp_path):
    (tmp_path / "c.toml").write_text("[model]\nlattice = 'cubic'", encoding="utf-8")
    line = f"gap --config c.toml --scheme target-4 --ut 80 --depth 2 --format json --data-dir {shared}"
    (row,) = cli(line).json()
    assert [row[f"k{axis}_min"] for axis in "xyz"] == [1, 1, 1]
    assert cli(line, "--k", "1,1,1").json()[-1].items() >= {"kz": 1, "gap": pytest.approx(row["gap"])}.items()
    assert "KX,KY,KZ" in cli(line, "--k", "1,1").err


def test_site_energies_and_the_bound_pair_lower_the_gap(derive):
    ionic = derive(minus(TWO_SITE_CHAIN, hopping=1, energies=[300, -300]), "order-2", ut=1000).gap(3)
    assert (ionic.gap, ionic.binding) == (pytest.approx(0.4, abs=1e-4), 0)
    bound = derive(minus("chain", hopping=1, repulsion=[10]), "order-2", ut=100).gap()
    # The exciton of the chain at strong coupling lies at U − V − 4t²/V.
    assert 100 * bound.gap == pytest.approx(100 - 10 - 4 / 10, abs=0.15)
    assert 100 * bound.binding > 5
    assert savings(MODELS["repulsion"]).binding(0.01, 1 - 0.04) == 0


@pytest.mark.parametrize(
    ("model", "ut", "level", "cause"),
    [
        (minus(hopping=1, repulsion=[1]), 12, "unchecked", "not known"),
        (minus(hopping=1, repulsion=[4.8]), 20, "doubtful", "near U = 19.2 t"),
        (minus(hopping=1, repulsion=[5.1]), 20, "invalid", "charge order through the repulsion V"),
        (minus("triangular", hopping=1, repulsion=[10]), 29, "invalid", "U = 30 t"),
        (minus("triangular", hopping=1, repulsion=[10]), 40, "unchecked", "not known"),
        (minus("honeycomb", hopping=1, energies=[8, -8]), 20, "doubtful", "difference of the site energies"),
        (minus("honeycomb", hopping=1, energies=[8, -8]), 15, "invalid", "difference of the site energies"),
        (minus("honeycomb", hopping=1, energies=[8, -8]), 40, "unchecked", "not known"),
    ],
)
def test_verdicts_before_any_gap(model, ut, level, cause):
    verdict = judge(model, model.bandwidth / ut, None, 0.0)
    assert verdict.level == level and cause in verdict.reason


def test_an_open_gap_does_not_excuse_charge_order():
    model = minus(hopping=1, repulsion=[4.8])
    assert judge(model, 0.4, Gap(5, 0.5, (0, 0), 0.5, 0.4), 0.01).level == "doubtful"


def test_the_advice_after_a_shallow_gap(cli):
    assert "with --depth 4 or more" in cli("gap --scheme nn --wu 0.9 --depth 2").err


@pytest.mark.parametrize(
    ("scheme", "depth"),
    [("target-4", 5), *(pytest.param(f"target-{order}", 6, marks=pytest.mark.full) for order in (4, 6, 8))],
)
def test_a_target_is_judged_as_strictly_as_the_clusters(pipeline, scheme, depth):
    found = pipeline(None, scheme)
    found.gaps(wu=[0.8, 0.9], depth=depth, corners=True)
    assert [point.verdict().level for point in found.solve(wu=[0.8, 0.9])] == ["valid", "doubtful"]
