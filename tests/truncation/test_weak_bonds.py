"""Weak bonds count in full where that is cheap, and else their change is honest or left out."""

import re
from pathlib import Path

import pytest

from cutflow import Lattice, Model, Pipeline, Truncation
from cutflow.pipeline.lower_order import truncation_below
from cutflow.store import cache
from cutflow.truncation.kinds import supports_of


def dimers(weak, **more):
    bonds = [[(0, 0), (0, 1), 1.0], [(0, 1), (1, 0), weak]]
    return Model(Lattice([[1, 0]], [[0, 0], [0.45, 0]]), bonds=bonds, hopping_sign="minus", **more)


def test_the_link_between_dimers_counts_in_full(derive):
    point = derive(dimers(0.03), "target-8", ut=8)
    assert point.couplings(units="t")["J2"] == pytest.approx(4.516e-4, rel=2e-4)
    assert 0 < abs(point.changes(units="t")["J2"]) < 1e-5


@pytest.mark.parametrize(
    ("model", "order", "counted"),
    [
        (dimers(0.03, hopping_orders=[1, 4]), 8, {1, 4}),
        (Model("chain", hopping=[1, 0.03], hopping_sign="minus"), 8, {1, 4}),
        (Model(bonds=[[(0, 0), (1, 0), 1], [(0, 0), (0, 1), 0.02]], hopping_sign="minus"), 6, {1}),
        (Model(bonds=[[(0, 0), (1, 0), 1], [(0, 0), (0, 1), 0.02]], hopping_sign="minus"), 10, {1, 4}),
    ],
    ids=["given orders", "no link", "coupled chains", "too costly"],
)
def test_which_weak_bonds_count_in_full(model, order, counted):
    assert set(supports_of(model, Truncation(target_order=order)).orders.values()) == counted


@pytest.mark.parametrize(("model", "order"), [(dimers, 4), (dimers, 6), ("chain", 6)])
@pytest.mark.parametrize("weak", [0.03, 0.2])
def test_no_change_is_far_below_the_error_of_a_weak_bond(derive, caplog, model, order, weak):
    def counted_as(weak_order):
        if model == "chain":
            return Model("chain", hopping=[1, weak], hopping_sign="minus", hopping_orders=[1, weak_order])
        return dimers(weak, hopping_orders=[1, weak_order])

    point, better = derive(counted_as(3), f"target-{order}", ut=8), derive(counted_as(1), "target-6", ut=8)
    changes = point.changes()
    for name in ("J1", "J2"):
        if name in changes:
            assert abs(changes[name]) > abs(point.couplings()[name] - better.couplings()[name]) / 2
        else:
            assert re.search(f"no change is given for [^.]*{name}", caplog.text)
    if (model, weak) == ("chain", 0.03):  # Here the sixth order of the strong bond outweighs what is missing.
        assert "J1" in changes


def test_the_order_below_is_not_the_more_costly_one():
    """Under target-3 all of these bonds would count as first order."""
    few, many = (Model("triangular", hopping=[1] + [0.05] * n, repulsion=[1], hopping_sign="minus") for n in (1, 14))
    assert truncation_below(few, Truncation(target_order=4, charge_order=3)).name == "target-3"
    assert truncation_below(many, Truncation(target_order=4, charge_order=3)).name == "target-2"


def test_an_odd_order_is_not_compared_with_the_even_one_next_to_it():
    """Their difference would vanish with V."""
    assert truncation_below(Model("chain", repulsion=[1e-3]), Truncation(target_order=7)).name == "target-5"


def test_results_that_version_0_1_stored_stay_in_use(monkeypatch):
    with monkeypatch.context() as released:
        released.setattr(cache, "__version__", "0.1.0")
        (old,) = Pipeline(dimers(0.03, hopping_orders=[1, 4]), "target-4").solve(ut=8)
    files = set(Path("data").rglob("*"))
    assert Pipeline(dimers(0.03), "target-4").solve(ut=8)[0].couplings() == old.couplings()
    assert set(Path("data").rglob("*")) == files
    (new,) = Pipeline(dimers(0.03), "target-4", data_dir="empty").solve(ut=8)
    assert new.couplings()["J2"] > 1.01 * old.couplings()["J2"]


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ('[model]\nlattice = "chain"', "holes and doublons through order 4; the change understates"),
        ('[model]\nlattice = "chain"\ndoping = 0.1', "understates the errors; raise charge_order"),
    ],
)
def test_the_table_says_what_the_order_below_cannot_show(cli, config, words):
    Path("c.toml").write_text(config)
    outcome = cli("couplings --config c.toml --scheme target-6 --ut 10")
    assert words in " ".join(outcome.out.replace("#", " ").split())
    assert all("the order below" in line for line in outcome.err.splitlines() if line.startswith("target-4"))
