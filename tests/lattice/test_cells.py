"""Cells as people type them, in up to three dimensions."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cutflow import Lattice, Model, Truncation
from cutflow.lattice import brillouin
from cutflow.lattice.lattice import shape_of
from cutflow.lattice.sites import generated
from cutflow.store.keys import system_key

ROOT3 = math.sqrt(3)
#: Vectors, sites, and the size of the space group up to translations.
CELLS = {
    "triangular": ([[1, 0], [-0.5, ROOT3 / 2]], [[0, 0]], 12),
    "square": ([[1, 0], [0, 1]], [[0, 0]], 8),
    "honeycomb": ([[ROOT3, 0], [ROOT3 / 2, 1.5]], [[0, 0], [ROOT3 / 2, 0.5]], 12),
    "fcc": ([[0, 1, 1], [1, 0, 1], [1, 1, 0]], [[0, 0, 0]], 48),
    "stacked": ([[1, 0, 0], [-0.5, ROOT3 / 2, 0], [0, 0, 1.4]], [[0, 0, 0]], 24),
}


def typed(name, scale, angle, shear, digits):
    vectors, sites, _ = (np.array(each, float) for each in CELLS[name])
    turn = np.eye(len(vectors))
    turn[:2, :2] = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
    vectors[1] += shear * vectors[0]
    return Lattice(*((scale * each @ turn).round(digits) for each in (vectors, sites)))


@given(
    st.sampled_from(sorted(CELLS)),
    st.integers(250, 900).map(lambda n: n / 100),
    st.sampled_from([0, 0, 0.3, 1, 2]),
    st.integers(-2, 2),
    st.sampled_from([2, 2, 3, 8]),
)
@example("triangular", 3.3, 0, 0, 2)
def test_the_symmetries_of_any_typed_cell_are_a_group(name, scale, angle, shear, digits):
    lattice = typed(name, scale, angle, shear, digits)
    probes = [(*cell, b) for cell in product((0, 1), repeat=lattice.coordinates) for b in range(len(lattice.sites))]

    def action(*operations):
        images = probes
        for op in operations:
            images = [op(site) for site in images]
        return tuple((*np.subtract(site[:-1], images[0][:-1]).tolist(), site[-1]) for site in images)

    actions = {action(op) for op in lattice.symmetries}
    assert len(actions) == len(lattice.symmetries) and CELLS[name][2] % len(actions) == 0
    assert {action(first, second) for first in lattice.symmetries[::5] for second in lattice.symmetries} == actions
    assert digits < 8 or len(actions) == CELLS[name][2]


def test_operations_that_generate_no_finite_group_are_noticed():
    identity = Model().symmetries[0]
    assert generated([identity._replace(axes=((1, 1), (0, 1)))], 48) is None


def test_a_rounded_hexagonal_cell_has_the_triangular_lattices_series(pipeline):
    rounded = pipeline(Model(Lattice([[3.3, 0], [-1.65, 2.86]])), Truncation(order=4))
    series = rounded.series(4)
    assert [series[name].coefficients[4] for name in ("J1", "J2", "J3", "J_ring")] == pytest.approx([-28, 4, 4, 80])
    # What eight of the twelve operations gave was stored under this key.
    assert system_key(rounded._job.supports, "full") != "60efbf435807808e52f2"


@pytest.mark.parametrize(
    ("vectors", "words"),
    [
        ([[1, 0], [0.5, 0.87]], "the 4 of shell 2 lie 0.34% further"),
        ([[3.78, 0], [0, 3.8]], "the 2 of shell 2 lie 0.53%"),
    ],
)
def test_a_split_shell_is_pointed_out(vectors, words, caplog):
    model = Model(Lattice(vectors))
    assert "with 2 neighbours" in str(model)
    assert words in caplog.text and "do not connect the lattice" in caplog.text
    caplog.clear()
    Model(Lattice(vectors), hopping=[1, 1], hopping_sign="plus")
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("lattice", "hopping", "apart"),
    [("square", [0, 1], True), ("honeycomb", [0, 1], True), ("chain", [0, 1], True), ("chain", [0, 1, 1], False)],
)
def test_hoppings_that_do_not_connect_the_lattice(lattice, hopping, apart, caplog):
    Model(lattice, hopping=hopping, hopping_sign="plus")
    assert ("do not connect" in caplog.text) == apart


@pytest.mark.parametrize(
    ("lattice", "operations", "bandwidth", "neighbours"),
    [
        ("cubic", 48, 12, [6, 12, 8]),
        ("kagome", 12, 6, [4, 4, 6]),
        (Lattice(CELLS["fcc"][0]), 48, 16, [12, 6, 24]),
        (Lattice([[0, 1, 1], [1, 0, 1], [4, 7, 9]], [[0, 0, 0], [0.5, 0.5, 0.5]]), 48, 8, [4, 12, 12]),
        (Lattice([[1, 0, 1], [0, math.sqrt(2), 0]]), 8, 8, [4, 4, 4]),
        (Lattice([[1, 0], [0, 1]], [[0, 0, 0], [0, 0, 1]]), 16, 10, [5, 8, 4]),
        (Lattice([[0, 0, ROOT3]], [[1, 0], [-0.5, 0.866], [-0.5, -0.866]]), 12, 7, [4, 4, 2]),
    ],
    ids=["cubic", "kagome", "fcc", "diamond in a skew cell", "tilted plane", "bilayer", "tube"],
)
def test_lattices_in_space(lattice, operations, bandwidth, neighbours):
    model = Model(lattice)
    assert (len(model.symmetries), model.bandwidth) == (operations, pytest.approx(bandwidth, abs=1e-9))
    assert [2 * len(shell) / len(model.lattice.sites) for shell in model.lattice.shells(3)] == neighbours


def test_paths_in_space_and_without_inversion():
    def corners(lattice, **options):
        return brillouin.corners(Model(lattice).lattice, Model(lattice).symmetries, **options)

    assert corners("cubic") == [(0, 0, 0), (1, 1, 1), (1, 1, 0), (1, 0, 0), (0, 0, 0)]
    # Γ, L, X, K or U, and W of the face-centred zone.
    lengths = {round(float(np.linalg.norm(k)) ** 2, 9) for k in corners(Lattice(CELLS["fcc"][0]))}
    assert lengths == {0, 0.75, 1, 1.125, 1.25}
    assert (0.5, 0, 0.5) in corners(Lattice([[1, 0, 1], [0, math.sqrt(2), 0]]))
    chain = Model("chain", hopping=[1j, 0.5], hopping_sign="plus")
    assert brillouin.corners(chain.lattice, chain.symmetries, reversible=False) == [(-1, 0), (0, 0), (1, 0)]


@settings(max_examples=12)
@given(st.sampled_from(["ladder", "square", "triangular", "kagome", "cubic"]), st.integers(2, 6), st.integers(2, 4))
def test_tours_are_the_parts_of_closed_walks(lattice, length, most):
    graph = Model(lattice).graph
    walks = [shape for _, shape in graph.closed_walks(length)]
    parts = {shape_of(part) for shape in walks for count in range(2, most + 1) for part in combinations(shape, count)}
    assert sorted(graph.tours(length, most)) == sorted(parts)
