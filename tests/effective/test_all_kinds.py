"""Models with spin flips, fields, unequal U and direct exchange: their levels, checks, gaps and verdicts."""

from functools import reduce

import numpy as np
import pytest

from cutflow import InputError, Model, Pipeline
from cutflow.api.point import hamiltonian_of
from cutflow.effective.exact.small_cluster import cluster_of
from tests.flow.test_runaway import exact_exchange, ionic_chain
from tests.helpers import Fock
from tests.model.explicit import Cluster, spin_rotation
from tests.model.test_starting_terms import rashba

KITE = [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2)]


def effective_levels(point, holes):
    """By Jordan-Wigner matrices, in the model's own unit."""
    fock = Fock(len(point.model.lattice.sites))
    states = fock.occupations()
    kept = np.flatnonzero((states < 3).all(axis=1) & ((states == 0).sum(axis=1) == holes))
    # No operator here leads to a doublon or from one, so the products can be taken among the states without any.
    single = np.flatnonzero((states < 3).all(axis=1))
    local = [[matrix.tocsr()[single][:, single].toarray() for matrix in site] for site in fock.local]
    total = np.zeros((len(single),) * 2, complex)
    for sites, strings, values in hamiltonian_of(point).blocks():
        for string, value in zip(strings.tolist(), values, strict=True):
            if not set(string) & {6, 7, 12, 13, 14, 15}:
                factors = [local[site[-1]][op] for site, op in zip(sites, string, strict=True)]
                total += value * (reduce(np.matmul, factors) if factors else np.eye(len(single)))
    inside = np.searchsorted(single, kept)
    return np.linalg.eigvalsh(total[np.ix_(inside, inside)]) * point.ut * point.model.t


@pytest.mark.parametrize(
    ("scheme", "order", "seed"),
    [
        ("target-2", 2, 0),
        pytest.param("target-3", 3, 1, marks=pytest.mark.full),
        pytest.param("target-4", 4, 2, marks=pytest.mark.full),
    ],
)
def test_all_levels_err_by_the_promised_power(pipeline, scheme, order, seed):
    cluster = Cluster(KITE, seed)
    points = pipeline(cluster.model(), scheme, accuracy=1e-9).solve(ut="60,120")
    for holes in (0, 1):
        exact = [cluster.lowest_levels(point.ut * point.model.t, holes) for point in points]
        errors = [
            np.abs(effective_levels(*pair, holes) - levels).max() for *pair, levels in zip(points, exact, strict=True)
        ]
        assert np.log2(errors[0] / errors[1]) > order - 0.25
        check = points[0].check(units=points[0].ut * points[0].model.t)
        assert (check.hole if holes else check.spin) == pytest.approx(errors[0], rel=1e-3)


def test_a_pure_gauge_has_the_plain_spectrum(derive):
    plain, turned = (Cluster(KITE, 3, ["spinors", "field", "exchange"]) for _ in range(2))
    axes = np.zeros_like(plain.h)
    for site, angles in enumerate(np.random.default_rng(0).normal(size=(4, 3))):
        axes[2 * site : 2 * site + 2, 2 * site : 2 * site + 2] = spin_rotation(angles)
    turned.h = axes @ plain.h @ axes.conj().T
    first, second = (derive(each.model(), "target-3", ut=10, accuracy=1e-10) for each in (plain, turned))
    assert not second.model.conserves_sz
    for holes in (0, 1):
        assert effective_levels(second, holes) == pytest.approx(effective_levels(first, holes), abs=1e-9)


def test_a_uniform_field_leaves_the_couplings_alone(derive):
    plain, tilted = (derive(Model("chain", field=h), "target-4", ut=10, accuracy=1e-9) for h in (None, [0.1, 0.2, 0.3]))
    for term in ("sz(0) sz(1)", "s+(0) s-(2)", "adag_up(0) a_up(1)"):
        assert tilted.coefficient(term) == pytest.approx(plain.coefficient(term), abs=1e-9)
    assert tilted.coefficient("sz(0)", units="t") == pytest.approx(-0.15, abs=1e-9)
    assert tilted.coefficient("s+(0)", units="t") == pytest.approx(-0.05 + 0.1j, abs=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        Model("honeycomb", u_factors=[1, 1.2], field=[[0, 0, 0.3], [0, 0, -0.1]]),
        Model(size="3x2", energies="0.3 * x", repulsion=0.5, u_factors="1 + 0.1 * y"),
    ],
)
def test_the_ferromagnet_checks_fields_along_z_unequal_u_and_finite_systems(pipeline, model):
    far, further = (point.check(units="t") for point in pipeline(model, "target-4", accuracy=1e-9).solve(ut="30,60"))
    far, further = sorted((far, further), key=lambda check: -check.magnon)
    assert max(far.ferromagnet, far.hole, far.doublon) < 1e-8
    assert far.magnon < 1e-4 and far.magnon / further.magnon > 14


def test_the_cluster_of_a_check_is_tightly_bound():
    for model, bonds in ((rashba(), 7), (Model("honeycomb", exchange=0.1), 6), (Model("triangular", exchange=0.1), 9)):
        cluster = cluster_of(model)
        assert (len(cluster.lattice.sites), len(cluster.orders), cluster.kinds) == (6, bonds, model.kinds)


def test_check_on_the_command_line(cli, tmp_path):
    (tmp_path / "k.toml").write_text('[model]\nlattice = "chain"\nexchange = [0.02]\nfield = [0.01, 0, 0]')
    (row,) = cli("check --config k.toml --scheme target-2 --ut 20 --format json").json()
    assert row["cluster_sites"] == 6 and 0.1 < row["spin_error_percent"] < 5 and "magnon_error" not in row


def test_the_gap_is_the_same_in_every_spin_gauge(derive):
    spiral = Model("chain", bonds=[[0, 1, spin_rotation([0.3, -0.5, 0.2])]], hopping_sign="plus")
    # The basis without S^z holds further strings, which begin to count at depth 3.
    straight = Model("chain", field=[1e-9, 0, 0])
    gaps = [derive(model, "target-4", ut=10).gap(2).gap for model in (spiral, straight, Model("chain"))]
    assert gaps[:2] == pytest.approx([gaps[2]] * 2, abs=1e-7)


def test_the_verdict_of_a_finite_system_is_local(pipeline):
    def verdict(energies, ut):
        return pipeline(Model("chain", size=12, energies=energies), "target-2").solve(ut=ut)[0].verdict()

    assert verdict(0, 10).level == "valid" and verdict(0, 4).level == "doubtful"
    trap = verdict("1.9 * x", 20)
    assert trap.level == "doubtful" and "holds locally" in trap.reason
    step = verdict([0] * 6 + [18] * 6, 20)
    assert step.level == "invalid" and "doublon on (5) and a hole on (6)" in step.reason
    with pytest.raises(InputError, match="infinite lattice"):
        pipeline(Model("chain", size=4), "target-2").gaps(ut=10)


def test_errors_on_exact_states_enter_the_verdict(derive):
    point = derive(Model("triangular"), "target-2", wu=0.8)
    assert point.verdict().level == "unchecked"
    assert point.check().magnon_percent > 10 and "known exactly" in point.verdict().reason


def ionic_config(path, difference, repulsion):
    lattice = "[model.lattice]\nvectors = [[2]]\nsites = [[0], [1]]"
    energies = f"energies = [{difference / 2}, {-difference / 2}]\nrepulsion = [{repulsion}]\nrepulsion_orders = [1]"
    path.write_text(f'[model]\nhopping = [1]\nhopping_sign = "minus"\n{energies}\n{lattice}')
    return path


def test_a_runaway_names_its_cause_and_a_scheme_that_works(cli, tmp_path):
    config = ionic_config(tmp_path / "ionic.toml", 10, 0)
    failed = cli("couplings --scheme target-6 --ut 16 --config", config)
    assert failed.status == 1 and "site energies" in failed.err and "--scheme target-4-charge-2" in failed.err
    (row,) = cli("couplings --scheme target-4-charge-2 --ut 16 --units t --format json --config", config).json()
    assert row["J1"] == pytest.approx(exact_exchange(10, 0, 16), rel=0.06)
    assert "charge order" in Pipeline(ionic_chain(10), "target-4").solve(ut=9)[0].verdict().reason


@pytest.mark.parametrize("count", [8, pytest.param(150, marks=pytest.mark.full)])
def test_no_command_succeeds_with_a_wrong_exchange(cli, tmp_path, count):
    random, statuses = np.random.default_rng(3), set()
    for number in range(count):
        u = random.uniform(5, 30)
        difference, repulsion = u * random.uniform(0, 1.1), u * random.uniform(0, 0.55) * (number % 2)
        config = ionic_config(tmp_path / "ionic.toml", difference, repulsion)
        outcome = cli(f"solve --ut {u} --units t --format json --scheme target-4-charge-2 --config", config)
        statuses.add(outcome.status)
        if outcome.status == 0:
            # The ring's spin gap feels J2 as well, which reaches 8% of J1.
            assert outcome.json()[0]["J1"] == pytest.approx(exact_exchange(difference, repulsion, u), rel=0.25)
    assert statuses == {0, 1}


@pytest.mark.parametrize(("u", "difference", "repulsion"), [(26.5, 20.3, 2.8), (24.7, 12.2, 6.1), (5.6, 0, 2.5)])
def test_just_above_charge_order_the_exchange_is_no_result(cli, tmp_path, u, difference, repulsion):
    config = ionic_config(tmp_path / "ionic.toml", difference, repulsion)
    outcome = cli(f"solve --ut {u} --units t --format json --scheme target-4-charge-2 --config", config)
    assert outcome.json()[0]["J1"] < 0.7 * exact_exchange(difference, repulsion, u)
    assert outcome.status == 1 and "twice the exchange above" in outcome.err and "charge order" in outcome.err


def test_samples_of_disorder_share_their_equations(tmp_path):
    random, models = np.random.default_rng(0), []
    for _ in range(3):
        hoppings = np.diag(random.uniform(0.2, 1, 5), 1)
        models.append(Model.from_matrix(hoppings + hoppings.T + np.diag(random.normal(size=6))))
    assert len({tuple(model.orders.values()) for model in models}) > 1
    found = Pipeline(models[0], "target-4").solve_models(models, ut=30)
    assert len(list(tmp_path.glob("data/systems/*"))) == 1
    assert all(point.check().magnon_percent < 0.05 for (point,) in found)
    by_seed = Pipeline(Model("chain", size=6, energies="uniform"), "target-4").scan("seed", "1:3:1", ut=20)
    assert len({point.coefficient("sz(0) sz(1)") for (point,) in by_seed.values()}) == 3
    assert len(list(tmp_path.glob("data/systems/*"))) <= 2
