import re
from itertools import product

import numpy as np
import pytest

from cutflow import Lattice, Model, Truncation
from cutflow.algebra import local
from cutflow.api.pipeline import solved_of
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.store import results
from tests.effective.general_models import MODELS, PHASE, cross, hubbard, minus, sector, spin, within
from tests.helpers import Fock

WITH_DOUBLONS = (local.PAIR_PLUS, local.PAIR_MINUS, local.B_UP, local.B_DN, local.BDAG_UP, local.BDAG_DN)
DIMER = Lattice([[9, 0]], [[0, 0], [1, 0]])
#: Its sites are numbered clockwise.
TRIANGLE = Lattice([[9, 0]], [[0, 0], [0.5, 0.75**0.5], [1, 0]])
ISOLATED = {
    "flux": (TRIANGLE, [(0, 1, PHASE, PHASE), (1, 2, PHASE, PHASE), (2, 0, PHASE, PHASE)], [], [0, 0, 0]),
    "ionic": (DIMER, [(0, 1, 1, 1)], [(0, 1, 2.0)], [1.5, -0.5]),
    "twisted": (DIMER, [(0, 1, PHASE, PHASE.conjugate())], [], [0, 0]),
    "all": (TRIANGLE, [(0, 1, 1, 0.7j), (1, 2, PHASE, 0.8), (2, 0, 0.9, PHASE)], [(0, 2, 1.0)], [0.5, 0, -1]),
}


def definitions(pipeline):
    return {each.name: each.definition(pipeline.model) for each in solved_of(pipeline).names}


def isolated(pipeline, name, ut):
    """The pipeline with nothing truncated, its point, the cluster's Fock space and its Hubbard model."""
    lattice, hoppings, repulsions, energies = ISOLATED[name]
    bonds, repulsion = ([[[0, i], [0, j], *values] for i, j, *values in each] for each in (hoppings, repulsions))
    model = minus(lattice, bonds=bonds, repulsion=repulsion, energies=energies)
    found, fock = pipeline(model, Truncation(clusters=[[[0, b] for b in range(len(energies))]])), Fock(len(energies))
    return found, found.solve(ut=ut)[0], fock, hubbard(fock, ut, hoppings, repulsions, energies)


def oriented(pipeline, name):
    """The lists of sites that the definition of a coupling states."""
    listed = re.search(r" = (.*) in each cell", definitions(pipeline)[name])[1]
    return [each.split() for each in listed.split(", ")]


def ground_state_mean(fock, h, observable, up, dn):
    states = sector(fock, up, dn)
    energies, vectors = np.linalg.eigh(within(h, states))
    return (vectors[:, 0].conj() @ within(observable, states) @ vectors[:, 0]).real, energies


@pytest.mark.parametrize("name", ISOLATED)
def test_isolated_clusters_keep_their_spectrum(pipeline, name):
    _, point, fock, h = isolated(pipeline, name, 12)
    effective = sum(
        12 * value * fock.product([(site[-1], op) for site, op in zip(block.sites, ops, strict=True)])
        for block in point._read().blocks()
        for ops, value in zip(block.ops, block.values, strict=True)
    )
    for up, dn in product(range(fock.sites + 1), repeat=2):
        levels = [np.linalg.eigvalsh(within(each, sector(fock, up, dn))) for each in (effective, h)]
        assert levels[0] == pytest.approx(levels[1], abs=1e-6)


def test_the_sign_of_the_chirality(pipeline):
    """S·(S × S) is ±√3/4 in the two doublets, and the lower one has it opposite to its coupling."""
    found, point, fock, h = isolated(pipeline, "flux", 200)
    (sites,) = oriented(found, "J_chi")
    assert sites == ["(0,0)", "(0,2)", "(0,1)"]
    first, second, third = (spin(fock, int(site[-2])) for site in sites)
    chirality = sum(a @ b for a, b in zip(first, cross(second, third), strict=True))
    mean, energies = ground_state_mean(fock, h, chirality, 2, 1)
    coupling = point.couplings(units="t")["J_chi"]
    assert coupling * mean == pytest.approx((energies[0] - energies[1]) / 2, rel=1e-3)
    # 24 Im(t_ij t_jk t_ki)/U², and the phases were given clockwise.
    assert coupling == pytest.approx(-24 * np.sin(0.9) / 200**2, rel=2e-3)


def test_the_sign_of_the_dzyaloshinskii_moriya_term(pipeline):
    found, point, fock, h = isolated(pipeline, "twisted", 200)
    ((i, j),) = oriented(found, "J1_dm")
    mean, _ = ground_state_mean(fock, h, cross(spin(fock, int(i[-2])), spin(fock, int(j[-2])))[2], 1, 1)
    c = point.couplings(units="J0")
    assert mean == pytest.approx(-c["J1_dm"] / np.hypot(c["J1_dm"], c["J1_xy"]) / 2, rel=1e-3)
    assert [c["J1"], c["J1_xy"], c["J1_dm"]] == pytest.approx([1, np.cos(0.6), np.sin(0.6)], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "name", "count", "factor", "term"),
    [("moire", "J1_dm", 3, 2, "s+{} s-{}"), ("flux", "J_chi", 2, 4, "sz{} s+{} s-{}")],
)
def test_every_stated_orientation_holds(pipeline, model, name, count, factor, term):
    found = pipeline(MODELS[model], "target-4")
    (point,) = found.solve(ut=40)
    values = [factor * point.coefficient(term.format(*sites)).imag for sites in oriented(found, name)]
    assert values == pytest.approx([point.couplings()[name]] * count, rel=1e-9)


def test_leading_orders(pipeline, derive):
    assert derive(MODELS["repulsion"], "target-4", ut=80).couplings(units="t")["J1"] == pytest.approx(
        4 / 78.5, rel=1e-3
    )
    strong = derive(minus("chain", hopping=1, repulsion=[20]), "order-2", ut=100).couplings(units="t")
    assert (strong["J1"], strong["V"]) == pytest.approx((4 / 80, 20), rel=2e-3)
    ionic = derive(minus("honeycomb", hopping=1, energies=[60, 10]), "order-2", ut=200).couplings(units="t")
    assert ionic["J1"] == pytest.approx(4 * 200 / (200**2 - 50**2), rel=1e-3)
    assert [ionic[name] for name in ("e_eff", "e_eff_b", "U_eff", "U_eff_b")] == pytest.approx(
        [25, -25, 200, 200], 1e-3
    )
    series = pipeline(MODELS["cubic"], "target-4").series()
    assert series["J1"] == (pytest.approx([0, 0, 4, 0, -32]), 4)
    assert series["J_ring"].coefficients[4] == pytest.approx(80)


def test_hoppings_are_named_as_they_were_given(derive):
    c = derive(MODELS["lopsided"], "target-4", ut=80).couplings(units="t")
    for name, value in {"t0": PHASE, "t0_dn": 0.6, "tp": 0.6j, "tp_doublon_dn": 0.5 * PHASE}.items():
        assert complex(c[name], c.get(f"{name}_im", 0)) == pytest.approx(value, abs=0.02)


def test_a_gauge_transformation_changes_no_exchange(derive):
    plain = derive(minus(hopping=1), "target-4-charge-2", ut=12)
    turned = derive(minus(bonds=[[[0, 0], [1, 0], PHASE], [[0, 0], [0, 1], PHASE]]), "target-4-charge-2", ut=12)
    for name in ("E0", "U_eff", "J1", "J2", "J3", "J_ring"):
        assert turned.couplings()[name] == pytest.approx(plain.couplings()[name], abs=1e-8)
    assert turned.check().magnon == pytest.approx(plain.check().magnon, abs=1e-8)
    assert turned.gap(3).gap == pytest.approx(plain.gap(3).gap, abs=1e-6)


def test_exact_orders_of_a_target(pipeline):
    series = pipeline(Model("chain"), "target-6-charge-3").series()
    assert [series[name].exact_order for name in ("E0", "J1", "U_eff", "t0", "tpp")] == [6, 6, 3, 3, 3]


@pytest.mark.full
def test_a_name_means_the_same_in_every_truncation(pipeline):
    model = minus(hopping=[1, -0.3, 0.2])
    clusters, target = (definitions(pipeline(model, name)) for name in ("order-4", "target-6-charge-2"))
    shared = clusters.keys() & target.keys()
    assert {name: target[name] for name in shared} == {name: clusters[name] for name in shared}
    assert "J_ring2" in shared and sum(name.startswith("J_ring") for name in target) <= 6


def test_fourth_order_with_a_hole(pipeline):
    """Fourth orders differ by a unitary transformation, of weight γ (Chernyshev et al., cond-mat/0407255).

    Here γ = 0 is des Cloizeaux's Hamiltonian. The generator of this flow has γ = 1/4.
    """
    found, fock = pipeline(minus("chain", hopping=1), "target-4"), Fock(6)
    found.series()
    fourth = Hamiltonian(found.model, found._solved.terms, results.read_series(found._job.series, 4)[4])
    states = sector(fock, 3, 2)
    doubles = (fock.occupations()[states] == 3).sum(axis=1)
    low = np.ix_(doubles == 0, doubles == 0)
    hopping = within(hubbard(fock, 0, [(i, (i + 1) % 6, 1, 1) for i in range(6)]), states)
    down, t0, up = (hopping * (doubles[:, None] - doubles == change) for change in (-1, 0, 1))
    x = down @ up
    ends = t0 @ t0 @ x + x @ t0 @ t0
    fixed = x @ x - down @ t0 @ t0 @ up - down @ x @ up / 2 + down @ t0 @ up @ t0 + t0 @ down @ t0 @ up - ends / 2
    effective = sum(
        value * fock.product([((site[0] + shift) % 6, op) for site, op in zip(block.sites, ops, strict=True)])
        for block in fourth.blocks()
        for ops, value in zip(block.ops, block.values, strict=True)
        if abs(value) > 1e-12 and not np.isin(ops, WITH_DOUBLONS).any()
        for shift in range(6)
    )
    without_chemical = within(effective, states)[low] + fourth.chemical * np.eye((doubles == 0).sum())
    assert without_chemical == pytest.approx((fixed + (ends - 2 * t0 @ x @ t0) / 4)[low], abs=1e-9)


def test_three_site_terms_go_through_the_strong_bonds(derive):
    """Body-centred planes: their second and fourth neighbours lie in the plane, the third in the next one."""
    lattice = Lattice([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 1.6]])
    model = Model(lattice, hopping=[1, 0, 0.02, 0.01], hopping_sign="plus")
    c = derive(model, "target-4-charge-2", ut=100).couplings(units="J0")
    assert [c["tp_s"], c["t4_s"], c["Vp_n"], c["V4_pair"]] == pytest.approx([0.25, 0.25, -0.125, 0.25], rel=0.01)
