"""The generator without conservation of S^z, against exact diagonalisation and against itself without symmetry."""

from collections import defaultdict

import numpy as np
import pytest

from cutflow import Model, Pipeline
from cutflow.api.point import hamiltonian_of
from cutflow.model.symmetry import Symmetry
from tests.helpers import Fock
from tests.model.explicit import PAULI, Cluster, spin_rotation

FULL = pytest.mark.full
TRIANGLE = [(0, 1), (1, 2), (0, 2)]
#: The sixteen operators of one site, and the electrons in its four states.
LOCAL = np.array([matrix.toarray() for matrix in Fock(1).local[0]])
ELECTRONS = np.array([0, 1, 1, 2])


def levels(point, sites, holes):
    """The spectrum of a finite effective model without doublons, in U."""
    parity = np.diag((-1.0) ** ELECTRONS)
    kept = slice(0, 3)  # The last local state is the doublon.
    total = np.zeros((3**sites,) * 2, complex)
    for places, ops, values in hamiltonian_of(point).blocks():
        everywhere = np.zeros((len(ops), sites), int)
        everywhere[:, [site[-1] for site in places]] = ops
        odd_later = np.cumsum(everywhere[:, ::-1] >= 8, axis=1)[:, ::-1] - (everywhere >= 8)
        product = values[:, None, None]
        for site in range(sites):
            factor = LOCAL[everywhere[:, site]] @ np.where(odd_later[:, site, None, None] % 2, parity, np.eye(4))
            product = np.einsum("nab,ncd->nacbd", product, factor[:, kept, kept])
            product = product.reshape(len(ops), *(3 ** (site + 1),) * 2)
        total += product.sum(axis=0)
    sector = np.flatnonzero(ELECTRONS[np.indices((3,) * sites)].sum(axis=0).ravel() == sites - holes)
    return np.linalg.eigvalsh(total[np.ix_(sector, sector)])


def error(cluster, scheme, u, holes):
    model = cluster.model()
    (point,) = Pipeline(model, scheme, accuracy=1e-10).solve(ut=u / model.t)
    return np.abs(u * levels(point, cluster.sites, holes) - cluster.lowest_levels(u, holes)).max()


@pytest.mark.parametrize("real", [False, True])
def test_a_cluster_without_truncation_is_exact(real):
    cluster = Cluster(TRIANGLE, seed=3)
    if real:  # Real terms are found by their ranks, and complex ones by a search.
        cluster.h = cluster.h.real
    assert cluster.model().real == real and not cluster.model().conserves_sz
    assert max(error(cluster, "order-4", 25, holes) for holes in (0, 1)) < 1e-8


@pytest.mark.parametrize(
    ("bonds", "leave_out"),
    [
        (TRIANGLE, ["repulsion", "exchange"]),
        pytest.param([(0, 1), (1, 2), (2, 3), (0, 3), (0, 2)], ["u_factors"], marks=FULL),
    ],
)
def test_errors_fall_with_the_promised_power(bonds, leave_out):
    cluster = Cluster(bonds, seed=5, leave_out=leave_out)
    scheme = "target-4-charge-4" if cluster.sites == 3 else "target-4-charge-2"
    if cluster.sites == 4:
        cluster.model = lambda: Cluster.model(cluster, repulsion_orders=[1] * 5, exchange_orders=[1] * 5)
    for holes, order in ((0, 4), (1, int(scheme[-1]))):
        coarse, fine = (error(cluster, scheme, u, holes) for u in (50, 100))
        assert coarse / fine > 0.85 * 2**order and fine > 1e-11


@pytest.mark.parametrize("symmetry", ["full", pytest.param("paper", marks=FULL)])
def test_a_pure_gauge_has_the_levels_of_the_plain_model(symmetry):
    rng, ring = np.random.default_rng(2), [(0, 1), (1, 2), (2, 3), (3, 0)]

    def spectrum(turns):
        h = np.zeros((4, 2, 4, 2), complex)
        for i, j in ring:
            h[i, :, j], h[j, :, i] = turns[i] @ turns[j].conj().T, turns[j] @ turns[i].conj().T
        model = Model.from_matrix(h.reshape(8, 8), spinors=True)
        assert model.pseudo_spin
        (point,) = Pipeline(model, "target-4-charge-3", accuracy=1e-10, symmetry=symmetry).solve(ut=10)
        return np.concatenate([levels(point, 4, holes) for holes in (0, 1)])

    turned = spectrum([spin_rotation(angles) for angles in rng.normal(size=(4, 3))])
    assert turned == pytest.approx(spectrum([np.eye(2)] * 4), abs=1e-10)


def rashba(**more):
    along_x, along_y = np.eye(2) + 0.3j * PAULI[1], np.eye(2) - 0.3j * PAULI[0]
    return Model(bonds=[[[0, 0], [1, 0], along_x], [[0, 0], [0, 1], along_y]], hopping_sign="minus", **more)


def without_symmetry(model):
    (identity,) = (each.space for each in model.group if is_identity(each))
    vars(model).update(group=(Symmetry(identity, False, False, False),), point_group=(identity,))
    return model


def is_identity(symmetry):
    sites = [(x, y, b) for x, y in ((0, 0), (1, 0), (0, 1)) for b in range(len(symmetry.space.images))]
    return not any(symmetry[1:]) and all(symmetry.space(site) == site for site in sites)


def assert_same_terms(first, second):
    difference = defaultdict(complex)
    for sign, blocks in ((1, first), (-1, second)):
        for sites, ops, values in blocks:
            for row, value in zip(ops.tolist(), values.tolist(), strict=True):
                difference[sites, *row] += sign * value
    assert len(difference) > 30 and max(map(abs, difference.values())) < 1e-9


@pytest.mark.parametrize(
    ("scheme", "more"), [("target-4-charge-2", {}), ("target-2", {"field": [0, 0, 0.3]}), ("order-2", {})]
)
def test_quarter_turns_of_the_spins_change_no_term(scheme, more):
    """The turns tie real to imaginary parts. A flow that knows no symmetry must give the same terms."""
    (few,) = Pipeline(rashba(**more), scheme, accuracy=1e-10).solve(ut=12)
    plain = Pipeline(without_symmetry(rashba(**more)), scheme, accuracy=1e-10, symmetry="paper", data_dir="plain")
    (every,) = plain.solve(ut=12)
    assert 3 * hamiltonian_of(few).terms.count < hamiltonian_of(every).terms.count
    assert_same_terms(hamiltonian_of(few).blocks(), hamiltonian_of(every).blocks())


@pytest.mark.parametrize(
    "operator",
    [
        "sz(0,0)",
        "c_up(0,0)",
        pytest.param("s+(0,0)", marks=FULL),
        pytest.param("c_up(0,0) + 1j * c_dn(0,0)", marks=FULL),
    ],
)
def test_quarter_turns_change_no_term_of_an_observable(operator):
    def terms(model, folder):
        (point,) = Pipeline(model, "target-2", accuracy=1e-10, data_dir=folder).solve(ut=12)
        observable = point.observable(operator, order=1)
        return observable._terms.weighted(observable._coefficients)

    assert_same_terms(terms(rashba(), "data"), terms(without_symmetry(rashba()), "plain"))
