"""Tilted and three-dimensional clusters, terms that wrap, and the order from which hopping round them matters."""

import logging
import re

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from cutflow import InputError, Model
from cutflow.export.sectors import SectorOperator
from cutflow.export.winding import Orders, winding_order
from cutflow.lattice.box import Box
from tests.helpers import Fock

SQUARE, CUBIC = Model().lattice, Model("cubic").lattice


@pytest.mark.parametrize(
    "size",
    ["3,3x-3,3", "3,3;-3,3", "(3,3),(-3,3)", "[[3, 3], [-3, 3]]", "(3, 3) × (−3, 3)", "3,3 -3,3", [(3, 3), (-3, 3)]],
)
def test_spanning_vectors_as_people_type_them(size):
    assert Box.of(SQUARE, size, True).vectors == ((3, 3), (-3, 3))


@pytest.mark.parametrize("size", ["4x3", " 4 X 3 ", "4×3", "4x3x1", (4, 3), np.array([4, 3]), "4,0x0,3", (4.0, 3.0)])
def test_a_straight_box_keeps_its_numbers(size):
    assert Box.of(SQUARE, size, True).sites == [(x, y, 0) for y in range(3) for x in range(4)]


@pytest.mark.parametrize(
    ("size", "periodic", "words"),
    [
        *[(size, True, "like 4x4, or spanning vectors") for size in ("18", "4,4", "3,3x3", "4x4x2", "1,1,1x0,1,0", [])],
        *[(size, True, "whole number") for size in ("", "4x", "a,1x1,1", "-4x4", "1.5,0x0,2")],
        ("2,2x1,1", True, "not independent"),
        ("4x4", "open,open,open", "one for each"),
        ("4x4", "infinite", "only one direction"),
        ("4x4", "opne", "did you mean 'open'"),
    ],
)
def test_bad_sizes(size, periodic, words):
    with pytest.raises(InputError, match=words):
        Box.of(SQUARE, size, periodic)


@given(st.lists(st.integers(-4, 4), min_size=9, max_size=9))
def test_every_cell_of_the_lattice_has_one_number(entries):
    vectors = np.reshape(entries, (3, 3))
    assume(count := abs(round(np.linalg.det(vectors))))
    box = Box.of(CUBIC, vectors, True)
    fractions = np.round(box.cells @ np.linalg.inv(vectors), 9)
    assert len(np.unique(box.cells, axis=0)) == count and fractions.min() >= 0 and fractions.max() < 1
    for shift in (vectors[0], vectors[1] - 2 * vectors[2]):
        assert box.numbers(box.sites, shift[None])[0].tolist() == [list(range(count))]


@pytest.mark.parametrize(
    ("lattice", "size", "sites", "neighbours", "order"),
    [
        ("square", "3,3x-3,3", 18, 4, 6),
        ("square", "4,2x-2,4", 20, 4, 6),
        ("square", "5,1x-1,5", 26, 4, 6),
        ("square", "4,4x-4,4", 32, 4, 8),
        ("triangular", "2,2x-2,4", 12, 6, 4),
        ("triangular", "4,1x-1,5", 21, 6, 6),
        ("honeycomb", "1,1x-1,2", 6, 3, 4),
        ("cubic", "2,2,0x0,2,2x2,0,2", 16, 6, 4),
        ("cubic", "4x3x3", 36, 6, 4),
    ],
)
def test_the_heisenberg_model_on_a_cluster(derive, lattice, size, sites, neighbours, order):
    effective = derive(Model(lattice), "nn", ut=20)
    finite = effective.on_lattice(size, sector="spin")
    matrix = finite.to_sparse(sz=sites / 2 - 1).toarray()[::-1, ::-1]
    # The bonds follow from the positions alone: a unit length apart, up to a spanning vector.
    spans = np.array(finite._box.vectors) @ effective.model.lattice.frame
    images = (np.indices([5] * len(spans)).reshape(len(spans), -1).T - 2) @ spans
    apart = np.linalg.norm(finite.positions[:, None, None] - finite.positions[:, None] + images, axis=3)
    bonds = np.isclose(apart, 1).sum(axis=2)
    assert finite.sites == sites and (bonds.sum(axis=1) == neighbours).all()
    assert matrix - np.diag(np.diag(matrix)) == pytest.approx(effective.couplings()["J1"] / 2 * bonds)
    assert finite.about["winding_order"] == order


def test_a_tilted_cluster_against_the_hubbard_model(derive):
    """Five sites, each a neighbour of all others: a hole's levels are right until it can hop round, at third order."""
    finite, fock = derive(Model(), "nn", ut=1000).on_lattice("2,1x-1,2", sector="t-J"), Fock(5)
    hubbard = fock.hubbard([(i, j, 1e-3) for i in range(5) for j in range(i)])
    states = finite.states(particles=4, sz=2)
    assert finite.to_sparse(particles=4, sz=2).toarray() == pytest.approx(fock.block(hubbard, states), abs=2e-5)
    assert finite.about["winding_order"] == 3


@pytest.mark.parametrize(("sites", "order"), [(2, 2), (4, 4), (3, 6)])
def test_the_error_of_a_ring_has_the_order_that_is_stated(derive, sites, order):
    errors, fock = [], Fock(sites)
    states = fock.occupations()[np.bitwise_count(fock.occupations()).sum(axis=1) == sites]
    for ut in (20, 40):
        finite = derive(Model("chain"), "order-4" if sites > 2 else "nn", ut=ut).on_lattice(sites, sector="spin")
        hubbard = fock.block(fock.hubbard([(i, (i + 1) % sites, 1 / ut) for i in range(sites)]), states)
        errors.append(abs(np.linalg.eigvalsh(finite.to_sparse().toarray())[0] - np.linalg.eigvalsh(hubbard)[0]))
    assert finite.about["winding_order"] == order and np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_the_command_line_warns_of_a_small_lattice(cli, shared):
    for size, order in (("2x2", 2), ("4x4", 4)):
        done = cli(f"export --scheme nn --ut 12 --size {size} --data-dir", shared)
        assert re.search(f"warning: .* hop all the way round, from order {order} ", done.err)
        assert done.json()["about"]["winding_order"] == order
    for more in ("--size 6x6", "--size 3x3 --boundary open"):
        assert "warning: on this periodic" not in cli(f"export --scheme nn --ut 12 {more} --data-dir", shared).err


WEAK = Model(hopping=[1, -0.3, 0.2], hopping_sign="minus")
IONIC = Model("ladder", hopping=[1], energies=[0.5, -0.5], hopping_sign="minus")
FLUX = Model("chain", bonds=[[0, 1, "0.9+0.4j"]], hopping_sign="minus")


@pytest.mark.parametrize(
    ("model", "size", "ends", "sector", "weights", "order"),
    [
        (Model("ladder"), 5, True, "spin", (1,), 10),
        (Model("ladder"), 5, True, "t-J", (1,), 5),
        (IONIC, 5, True, "spin", (1,), 5),
        (FLUX, 5, True, "spin", (1,), 5),
        (Model(), "3x6", (False, True), "spin", (1,), 6),
        (Model(), "30x30", True, "spin", (1,), None),
        (WEAK, "8x8", True, "spin", (1, 1, 1), 4),
        (WEAK, "8x8", True, "spin", (1, 2, 3), 8),
        (WEAK, "5x5", True, "spin", (1, 2, 2), 5),
        (WEAK, "5x5", True, "spin", (1, 3, 4), 7),
        (Model("chain", hopping=[1], repulsion=[0, 0, 0, 0, 1], hopping_sign="minus"), 6, True, "spin", (1,), 3),
    ],
)
def test_the_winding_order(model, size, ends, sector, weights, order):
    shells = model.lattice.shells(len(weights))
    orders = {bond: weight for shell, weight in zip(shells, weights, strict=True) for bond in shell}
    assert (
        winding_order(
            SectorOperator(model, sector, [], {}),
            Box.of(model.lattice, size, ends),
            Orders(orders, model.repulsion_orders, 0),
        )
        == order
    )


def test_weak_bonds_count_by_their_order(derive):
    model = Model("chain", hopping=[1, 0.02], hopping_orders=[1, 2], hopping_sign="minus")
    about = derive(model, "target-4-charge-2", ut=10).on_lattice(8, sector="spin").about
    assert (about["winding_order"], about["unweighted_winding_order"]) == (8, 4)
    assert about["orders"].startswith("target-4-charge-2: spin model exact through order 4")


def test_the_cutoff_that_a_refusal_names_removes_the_terms_that_wrap(derive, caplog):
    effective = derive(wu=0.5)
    with pytest.raises(InputError, match="wraps onto itself; take a larger cluster") as refusal:
        effective.on_lattice("2,0x1,2", sector="spin", units="t")
    cutoff = float(re.search(r"the cutoff (\S+),", str(refusal.value))[1])
    caplog.set_level(logging.INFO, "cutflow")
    about = effective.on_lattice("2,0x1,2", sector="spin", units="t", cutoff=cutoff).about
    assert 0.9 * cutoff < about["largest_dropped"] < cutoff and f"drops {about['dropped_terms']} of" in caplog.text
