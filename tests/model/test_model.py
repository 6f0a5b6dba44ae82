import math

import numpy as np
import pytest

from cutflow import InputError, Lattice, Model, Truncation
from cutflow.inputs.config import scheme
from cutflow.lattice import brillouin
from cutflow.truncation.clusters import ClusterSupports

X, Y = ((0, 0), (1, 0)), ((0, 0), (0, 1))


def bonds(*entries, lattice="square"):
    return Model(lattice, bonds=entries, hopping_sign="minus")


@pytest.mark.parametrize(
    ("model", "symmetries", "particle_hole", "bandwidth"),
    [
        (Model("chain"), 2, True, 4),
        (Model("ladder"), 4, True, 6),
        (Model(), 8, True, 8),
        (Model("Triangular"), 12, False, 9),
        (Model("honeycomb"), 12, True, 6),
        (Model(doping=0.1), 8, False, 8),
        (Model(hopping=[1, -0.3, 0.2], hopping_sign="minus"), 8, False, 8),
        (Model(hopping=[1, 0, 0, 0.1], hopping_sign="minus"), 8, True, 9.6),
        (bonds((*X, 1), (*Y, 0.5)), 4, True, 6),
        (bonds((*X, 1), (*Y, -1)), 4, True, 8),
        (bonds((*X, 1), (*Y, 1 + 1e-9)), 4, True, 8),
        (bonds((*X, 1), (*Y, 0.5), ((0, 0), (1, 1), 1e-10)), 2, False, 6),
        (Model(Lattice([[1, 0], [-0.5, 0.866]])), 12, False, 9),
        (Model(Lattice([[1, 0], [3, 1]])), 8, True, 8),
        # The band's minimum lies at cos k = −1/4, on no mesh.
        (Model("chain", hopping=[1, 1], hopping_sign="plus"), 2, False, 6.25),
    ],
)
def test_symmetries_and_band_width_come_from_the_model(model, symmetries, particle_hole, bandwidth):
    assert (len(model.symmetries), model.particle_hole) == (symmetries, particle_hole)
    assert model.bandwidth == pytest.approx(bandwidth, abs=1e-8)


def test_shells_of_the_honeycomb():
    lattice = Model("honeycomb").lattice
    shells = lattice.shells(3)
    assert [len(shell) for shell in shells] == [3, 6, 3]
    assert [lattice.distance(*shell[0]) for shell in shells] == pytest.approx([1, math.sqrt(3), 2])


def test_the_path_has_a_wedge_for_each_inequivalent_edge():
    def corners(model):
        return brillouin.corners(model.lattice, model.symmetries)

    assert corners(Model()) == [(0, 0), (1, 1), (1, 0), (0, 0)]
    assert set(corners(bonds((*X, 1), (*Y, 0.5)))) == {(0, 0), (1, 1), (1, 0), (0, 1)}
    assert np.linalg.norm(corners(Model("triangular")), axis=1) == pytest.approx([0, 4 / 3, 2 / math.sqrt(3), 0])


@pytest.mark.parametrize(("order", "name"), [(2, "nn"), (4, "plaquette"), (6, "double-plaquette")])
def test_an_order_picks_the_papers_clusters(order, name):
    given, picked = ClusterSupports(Model(), scheme(name)), ClusterSupports(Model(), Truncation(order=order))
    assert (picked.shapes, picked.clusters) == (given.shapes, given.clusters)
    assert given.exact_order == order


def test_exact_orders():
    assert [ClusterSupports(Model(), scheme(name)).exact_order for name in ("minimal", "four-site", "range-four")] == [
        2,
        4,
        4,
    ]
    assert ClusterSupports(Model("triangular"), Truncation(order=5)).exact_order == 5
    assert ClusterSupports(Model("honeycomb"), Truncation(order=6, max_sites=5)).exact_order == 4


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Model("sqare"), "did you mean 'square'"),
        (lambda: Model(hopping=[1]), "sign convention"),
        (lambda: Model(hopping=[0], hopping_sign="plus"), "no non-zero hopping"),
        (lambda: Model(hopping=[1j], hopping_sign="plus"), "needs a direction"),
        (lambda: Model(hopping=[1] * 99, hopping_sign="plus"), "limit"),
        (lambda: Model(doping=1), "between -1 and 1"),
        (lambda: Model(doping=math.nan), "finite"),
        (lambda: bonds((*X, 1), ((1, 1), (0, 1), 2)), "twice"),
        (lambda: bonds(((0, 0), (0, 0), 1)), "itself"),
        (lambda: bonds((*X, 1), lattice="honeycomb"), "site from 0 to 1"),
        (lambda: Lattice([[1, 0], [2, 0]]), "parallel"),
        (lambda: Lattice([[1, 0, 0, 0]]), "one to three"),
        (lambda: Lattice([[1, 0]], [[0, 0], [1, 0]]), "coincides"),
        (lambda: Truncation(), "either an order or clusters"),
        (lambda: Truncation(order=2.5), "whole number"),
        (lambda: Truncation(order=4, name="a\nb"), "printable"),
        (lambda: Truncation(clusters=[list(range(99))]), "1 to 36 sites"),
        (lambda: ClusterSupports(Model("chain"), Truncation(clusters=[list(range(9))])), "set max_sites"),
        (lambda: ClusterSupports(Model("chain"), Truncation(clusters=[list(range(32))], max_sites=8)), "supports"),
        (lambda: ClusterSupports(Model("chain"), Truncation(clusters=[[0, 1, 1]])), "twice"),
        (lambda: ClusterSupports(Model("chain"), Truncation(clusters=[[0, 2]])), "fits on no cluster"),
        (lambda: ClusterSupports(Model("triangular"), scheme("plaquette")), "is for the square lattice"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(InputError, match=words):
        build()
