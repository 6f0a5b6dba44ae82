"""Lattices with fewer infinite directions than their parent, and lattices that are only numbered sites."""

import math
import pickle
from itertools import combinations, permutations

import numpy as np
import pytest

from cutflow.errors import InputError
from cutflow.lattice import bands
from cutflow.lattice.automorphisms import automorphisms, largest_group
from cutflow.lattice.box import Box
from cutflow.lattice.cycles import connected
from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import Lattice, built_in_lattice
from cutflow.lattice.patch import Patch
from cutflow.lattice.site_list import SiteList
from cutflow.lattice.sites import is_group

SQUARE = built_in_lattice("square")


@pytest.mark.parametrize(
    ("lattice", "size", "boundary", "vacancies", "operations", "bonds"),
    [
        ("square", "3x4", "open", [], 4, 17),
        ("square", "4x4", "periodic", [], 128, 32),
        ("square", "3x4", "open,periodic", [], 16, 20),
        ("square", "1x4", "infinite,periodic", [], 16, 8),
        ("square", "3x1", "open,infinite", [], 4, 5),
        ("square", "3,1x-1,3", "periodic", [], 40, 20),
        ("square", "5x5", "periodic", [[1, 2]], 8, 46),
        ("square", "4x4", "open", [[0, 1]], 1, 21),
        ("chain", 7, "periodic", [], 14, 7),
        ("triangular", "3x3", "periodic", [], 108, 27),
        ("triangular", "1x4", "infinite,periodic", [], 8, 12),
        ("honeycomb", "3x3", "periodic", [], 108, 27),
        ("kagome", "2x2", "open", [], 2, 17),
        ("cubic", "1x1x3", "infinite,infinite,open", [], 16, 8),
    ],
)
def test_the_symmetries_of_a_patch_are_a_group_that_keeps_bonds_and_distances(
    lattice, size, boundary, vacancies, operations, bonds
):
    patch = Patch(built_in_lattice(lattice), size, boundary, vacancies)
    (nearest,) = patch.shells(1)
    assert (len(patch.symmetries), len(nearest)) == (operations, bonds)
    assert is_group(patch.symmetries) and connected(len(patch.sites), patch.dimension, nearest)
    assert all({op.shape(bond) for bond in nearest} == set(nearest) for op in patch.symmetries)
    assert [patch.distance(*bond) for bond in nearest] == pytest.approx([1] * bonds)
    assert set(patch.shell_numbers(nearest).values()) == {1}
    assert {bond for _, bond in patch.bonds_within(1.01)} == set(nearest)
    assert all(patch.read_site(patch.write_site(site)) == site for bond in nearest for site in bond)
    assert pickle.loads(pickle.dumps(patch)) == patch and hash(patch) is not None


def test_a_patch_numbers_its_sites_like_an_export():
    honeycomb = built_in_lattice("honeycomb")
    patch, box = Patch(honeycomb, "2,1x-1,3", "open,periodic"), Box.of(honeycomb, "2,1x-1,3", "open,periodic")
    assert [patch.parent_site(b) for b in range(14)] == box.sites
    assert np.allclose(patch.sites, [honeycomb.position(site) for site in box.sites])


def test_copies_coincide_round_a_narrow_ring():
    along_y = ((0, 0, 0), (0, 1, 0))
    assert Patch(SQUARE, "1x2", "open,periodic").copies(along_y) == [((0, 0, 0), (0, 0, 1)), ((0, 0, 1), (0, 0, 0))]
    assert Patch(SQUARE, "1x1", "periodic").copies(along_y) == [((0, 0, 0), (0, 0, 0))]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Patch(SQUARE, "3x3", vacancies=[[3, 0]]), "vacancy .3, 0. lies outside"),
        (lambda: Patch(SQUARE, "1x1", vacancies=[[0, 0]]), "leave no site"),
        (lambda: Patch(SQUARE, "3x3", vacancies=[[1, 1]]).read_site([1, 1]), "is a vacancy"),
        (lambda: Patch(SQUARE, "3x3").read_site([-1, 1]), "outside the patch"),
        (lambda: SiteList(3, [[0, 0], [1, 0]]), "for each of the 3 sites"),
        (lambda: SiteList(3).read_site(3), "from 0 to 2"),
    ],
)
def test_bad_sites_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("size", "boundary", "width"),
    [
        ("3x4", "open", 4 * math.cos(math.pi / 4) + 4 * math.cos(math.pi / 5)),
        ("1x20", "infinite,open", 4 + 4 * math.cos(math.pi / 21)),
        ("1x3", "infinite,periodic", 7),
    ],
)
def test_the_band_width_of_a_patch(size, boundary, width):
    patch = Patch(SQUARE, size, boundary)
    assert bands.bandwidth(patch, [dict.fromkeys(patch.shells(1)[0], 1.0)]) == pytest.approx(width, abs=1e-10)


def test_a_thousand_sites():
    patch = Patch(SQUARE, "40x25", "open,periodic")
    graph = Graph(patch.shells(1)[0])
    assert len(patch.symmetries) == 100 and len(graph.loops()) == 39 * 25
    assert graph.steps(patch.read_site([38, 24]), patch.read_site([39, 1])) == 3


def test_a_typed_cell_may_have_more_than_sixteen_sites():
    assert len(Lattice([[5, 0], [0, 5]], [[x, y] for x in range(5) for y in range(5)]).symmetries) == 200


@pytest.mark.parametrize("seed", range(12))
def test_automorphisms_are_those_that_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    labels = (rng.random(6) < 0.15).tolist()
    links = {pair: rng.random() < 0.1 for pair in combinations(range(6), 2) if rng.random() < 0.4}
    expected = {
        image
        for image in permutations(range(6))
        if [labels[i] for i in image] == labels
        and {tuple(sorted((image[i], image[j]))): value for (i, j), value in links.items()} == links
    }
    assert automorphisms(labels, links) == expected


def test_a_torus_has_its_hidden_symmetries_and_a_complete_graph_a_subgroup():
    torus = Patch(SQUARE, "4x4", "periodic").shells(1)[0]
    assert len(SiteList(16, links={(i[-1], j[-1]): 1 for i, j in torus}).symmetries) == 384
    complete = SiteList(12, links=dict.fromkeys(combinations(range(12), 2), 1)).symmetries
    assert 100 < len(complete) <= largest_group(12) and is_group(complete)


def test_a_list_of_sites_measures_with_its_positions_or_along_its_links():
    links = {(0, 1): 1, (1, 2): 1, (2, 3): 1}
    placed, bare = SiteList(4, [0, 1, 3, 4], links=links), SiteList(4, links=links)
    assert [len(shell) for shell in placed.shells(9)] == [2, 1, 2, 1]
    assert [len(shell) for shell in bare.shells(2)] == [3, 2]
    assert bare.geometry.distance(bare.origin(0), bare.origin(3)) == pytest.approx(3)
