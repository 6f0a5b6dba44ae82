"""The power of t/U that a truncation calls exact, against exact diagonalisation, for every kind of term."""

from functools import reduce

import numpy as np
import pytest

from cutflow import Truncation
from cutflow.algebra import local
from cutflow.api.point import hamiltonian_of
from tests.model.explicit import Cluster

KINDS = ("spinors", "field", "energies", "u_factors", "repulsion", "exchange")
#: A triangle with a tail has odd loops, and is too long for the walks of a low order.
TADPOLE = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)]
CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4)]
SPIN_MATRICES = {local.SZ: np.diag([1, -1]), local.SPLUS: np.eye(2, k=1), local.SMINUS: np.eye(2, k=-1)}


def spin_levels(point):
    """The levels of the effective spin model, in the model's own unit. All other operators vanish there."""
    count = len(point.model.lattice.sites)
    total = np.zeros((2**count,) * 2, complex)
    for sites, strings, values in hamiltonian_of(point).blocks():
        of_spins = local.SPIN[strings].all(axis=1)
        for string, value in zip(strings[of_spins].tolist(), values[of_spins], strict=True):
            matrices = {site[-1]: SPIN_MATRICES[operator] for site, operator in zip(sites, string, strict=True)}
            total += value * reduce(np.kron, [matrices.get(b, np.eye(2)) for b in range(count)])
    return np.linalg.eigvalsh(total) * point.ut * point.model.t


def measured_order(pipeline, cluster):
    """An error of t^(n+1)/U^n falls 2^n times when U doubles. Returns n, the last order that is exact."""
    points = pipeline.solve(ut="30,60")
    errors = [abs(spin_levels(point) - cluster.lowest_levels(point.ut * point.model.t, 0)).max() for point in points]
    return np.log2(errors[0] / errors[1])


def only(*kinds):
    return [kind for kind in KINDS if kind not in kinds]


@pytest.mark.parametrize(
    ("kinds", "order"),
    [
        (["exchange", "u_factors"], 4),
        (["spinors"], 3),
        *(pytest.param([kind], order, marks=pytest.mark.full) for kind in KINDS for order in (4, 5)),
        pytest.param(KINDS, 5, marks=pytest.mark.full),
    ],
)
def test_a_target_order_for_the_spin_model_alone(pipeline, kinds, order):
    cluster = Cluster(TADPOLE, order, only(*kinds))
    each = pipeline(cluster.model(), Truncation(target_order=order, charge_order=0), accuracy=1e-10)
    assert each.exact_order == order
    assert measured_order(each, cluster) > order - 0.2


@pytest.mark.full
@pytest.mark.parametrize(("kind", "order"), [("exchange", 3), ("repulsion", 4)])
def test_clusters_of_an_order_reach_the_sites_that_an_interaction_adds(pipeline, kind, order):
    cluster = Cluster(CHAIN, 1, only(kind))
    each = pipeline(cluster.model(), f"order-{order}", accuracy=1e-10)
    assert each.exact_order == order
    assert measured_order(each, cluster) > order - 0.2


def test_bonds_alone_miss_the_third_order_of_a_direct_exchange(pipeline):
    cluster = Cluster(CHAIN, 1, only("exchange"))
    each = pipeline(cluster.model(), "nn", accuracy=1e-10)
    assert each.exact_order == 2 == round(measured_order(each, cluster))


@pytest.mark.parametrize("limit", [{"max_sites": 3}, {"exchange_orders": 2}])
def test_what_lowers_the_stated_order_leaves_it_true(pipeline, limit):
    cluster = Cluster(CHAIN, 2, only("exchange"))
    model = cluster.model(exchange_orders=limit.get("exchange_orders"))
    each = pipeline(model, Truncation(target_order=4, charge_order=0, max_sites=limit.get("max_sites")), accuracy=1e-10)
    assert each.exact_order < 4
    assert measured_order(each, cluster) > each.exact_order - 0.2
