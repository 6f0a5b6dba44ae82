"""The truncation that is taken if none is named."""

from pathlib import Path

import numpy as np
import pytest

from cutflow import Lattice, Model, Truncation
from cutflow.truncation.default import default_truncation, runs_away
from tests.flow.test_runaway import exact_exchange, ionic_chain

TWO_SITES = Lattice([[2, 0]], [[0, 0], [1, 0]])
IONIC_CHAIN = """
[model]
hopping = [1.0]
hopping_sign = "minus"
energies = [5.0, -5.0]
lattice = {vectors = [[2, 0]], sites = [[0, 0], [1, 0]]}
"""


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (Model("triangular"), "order-4"),
        (Model("cubic"), "target-6"),
        (Model(Lattice([[0, 1, 1], [1, 0, 1], [1, 1, 0]])), "target-6-charge-3"),
        (Model(TWO_SITES, bonds=[[(0, 0), (0, 1), 1]], hopping_sign="plus", energies=[1, 0]), "order-6"),
        (Model(size="3x4"), "target-6"),
        (Model(size="12x12", energies="uniform"), "target-4-charge-2"),
    ],
)
def test_the_default_of_a_model(pipeline, model, name):
    assert pipeline(model).truncation.name == name


@pytest.mark.parametrize(
    ("ut", "name"),
    [(300, "target-2"), (100, "target-4-charge-3"), (30, "target-6-charge-3")],
)
def test_a_flat_band_takes_no_more_than_its_point_needs(ut, name):
    model = Model("triangular", hopping=[1, 0.5, 0.4], hopping_sign="minus", hopping_orders=[1, 1, 1])
    assert default_truncation(model, [model.bandwidth / ut]).name == name


def test_a_model_that_is_quick_anyway_keeps_its_default():
    assert default_truncation(Model("cubic"), [0.01]).name == "target-6"


@pytest.mark.parametrize(("ut", "name"), [(16, "target-4-charge-2"), (26, "target-4-charge-3"), (40, "target-6")])
def test_site_energies_get_a_scheme_that_works(derive, pipeline, ut, name):
    for point in (derive(ionic_chain(10), ut=ut), *pipeline(ionic_chain(10)).solve(ut=ut)):
        assert (point.scheme, point.converged) == (name, True)
        assert point.couplings(units="t")["J1"] == pytest.approx(exact_exchange(10, 0, ut), rel=0.05)


def test_a_scan_takes_one_scheme_that_works_for_all_its_models(pipeline):
    found = pipeline(ionic_chain(1)).scan("e0", [0.5, 9], ut=16)
    assert [(point.scheme, point.converged) for (point,) in found.values()] == [("target-4-charge-2", True)] * 2


def test_the_command_line_chooses_by_the_point_whatever_is_cached(cli):
    Path("c.toml").write_text(IONIC_CHAIN)
    for ut, name in [(40, "target-6"), (16, "target-4-charge-2"), (45, "target-6"), (17, "target-4-charge-2")]:
        (row,) = cli(f"solve --config c.toml --ut {ut} --format json").json()
        assert (row["scheme"], row["converged"]) == (name, True)
    rows = cli("solve --config c.toml --scan e0=-4,5 --ut 18 --data-dir other --format json").json()
    assert [(row["scheme"], row["converged"]) for row in rows] == [("target-4-charge-2", True)] * 2


RANDOM_MODELS = {
    "energies and V": lambda u, x, y: ionic_chain(0.6 * u * x, 0.15 * u * y),
    "unequal U": lambda u, x, y: Model(TWO_SITES, u_factors=[1, 1 + 2.5 * x], energies=[0, 0.4 * u * (y - 0.5)]),
    "staggered field": lambda u, x, y: Model(TWO_SITES, field=[[0, 0, 0.6 * u * x], [0, 0, -0.5 * u * x]]),
    "tilt": lambda u, x, y: Model("chain", size=6, energies=f"{0.7 * u * x} * x"),
}


@pytest.mark.full
@pytest.mark.parametrize("kind", RANDOM_MODELS)
def test_every_flow_that_runs_away_was_expected_to(pipeline, kind):
    random, best, failures = np.random.default_rng(0), Truncation(target_order=6), 0
    for u in random.uniform(12, 40, 16):
        model = RANDOM_MODELS[kind](u, *random.uniform(0.05, 1, 2))
        (point,) = pipeline(model, best).solve(ut=u)
        assert point.converged or runs_away(model, best, [point.wu])
        assert pipeline(model).solve(ut=u)[0].converged
        failures += not point.converged
    assert failures > 2
