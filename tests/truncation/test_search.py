"""The search for patterns on large cells and with large groups."""

import numpy as np
import pytest

from cutflow import Model, Truncation
from cutflow.truncation.by_order import matching, pattern_rows
from cutflow.truncation.by_order.images import PatternGroup
from cutflow.truncation.kinds import supports_of


def kept(model, spin_order, charge_order):
    return supports_of(model, Truncation(target_order=spin_order, charge_order=charge_order)).kept_patterns()


def test_a_torus_with_hundreds_of_symmetries_has_the_couplings_of_the_plane(derive):
    torus = Model(size="6x6", boundary="periodic")
    assert len(torus.point_group) == 288
    found, expected = (derive(model, "target-4-charge-2", ut=10, accuracy=1e-9) for model in (torus, Model()))
    for term in ("sz(0,0) sz(1,0)", "sz(2,2) sz(3,3)", "sz(0,0) sz(1,0) sz(1,1) sz(0,1)", "adag_up(0,0) a_up(2,0)"):
        assert found.coefficient(term, units="t") == pytest.approx(expected.coefficient(term, units="t"), abs=1e-8)


def test_the_work_on_a_large_cell_follows_its_sites(monkeypatch):
    """Counts the overlays that reach the kernel. The cell has more sites than eight bits can number."""
    tried, commute = [], matching.commute

    def counting(tables, fixed, anchors, *rest):
        tried.append((anchors[:, 3] - anchors[:, 2]).sum())
        return commute(tables, fixed, anchors, *rest)

    monkeypatch.setattr(matching, "commute", counting)
    per_site = []
    for sites in (100, 400):
        tried.clear()
        layers = kept(Model("chain", size=sites, energies="0.001 * x^2"), 4, 2).layers
        per_site.append(sum(tried) / sites)
        assert (np.concatenate(layers) >> pattern_rows.SITE_SHIFT & pattern_rows.PLACE).max() == sites - 1
    assert per_site[1] == pytest.approx(per_site[0], rel=0.05)


@pytest.mark.parametrize("lattice", ["kagome", "cubic"])
def test_each_operation_is_undone(lattice):
    model = Model(lattice)
    group, rows = PatternGroup(model.point_group, pinned=False), kept(model, 4, 2).layers[2]
    operations = np.tile(np.arange(group.size), len(rows))
    assert np.array_equal(group.undo(group.images(rows), operations), np.repeat(rows, group.size, axis=0))


def test_an_odd_order_adds_nothing_on_a_bipartite_lattice():
    even, odd = (kept(Model("honeycomb"), order, 3) for order in (6, 7))
    assert list(map(len, odd.layers)) == [*map(len, even.layers), 0]
    assert sum(map(len, odd.products)) == sum(map(len, even.products))


def test_clusters_keep_their_parts_on_a_patch():
    plaquette = Truncation(clusters=[[(0, 0), (1, 0), (0, 1), (1, 1)], [(0, 0), (1, 0), (2, 0)]], lattice="square")
    strip, ring = Model(size="5x1"), Model(size="3x3", vacancies=[[1, 1]])
    assert set(supports_of(strip, plaquette).shapes) == set(supports_of(strip, Truncation(order=4)).shapes)
    assert supports_of(ring, plaquette).exact_order == 4
