"""Exports against explicit Jordan-Wigner matrices and the Hubbard model itself."""

import json
import re

import numpy as np
import pytest
from scipy import sparse

from cutflow import InputError, Model
from tests.export.matrices import from_json
from tests.helpers import Fock, same

FRUSTRATED = Model("chain", hopping=[1, -0.3], hopping_sign="minus", doping=0.15)
SECTORS = ("spin", "t-J", "full")


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("periodic", [True, False])
def test_the_matrix_is_the_sum_of_all_translates(derive, sector, periodic):
    effective, fock = derive(FRUSTRATED, "order-3", ut=8), Fock(5, FRUSTRATED.doping)
    finite = effective.on_lattice(5, sector=sector, periodic=periodic)
    states, matrix = finite.states(), finite.to_sparse().toarray()
    total = sum(
        value * fock.product(((x + shift) % 5, op) for (x, _, _), op in zip(sites, row, strict=True))
        for sites, ops, values in effective._read().blocks()
        for row, value in zip(ops, values, strict=True)
        for shift in range(5)
        if periodic or not sites or sites[-1][0] + shift < 5
    )
    assert len(states) == {"spin": 2, "t-J": 3, "full": 4}[sector] ** 5
    if periodic:  # At an open edge it matters that a term is cut after, not before, its doping shift is undone.
        assert same(matrix, fock.block(total, states))
    index = states @ 4 ** np.arange(5)[::-1]
    assert same(matrix, from_json(json.loads(json.dumps(finite.to_json())), fock)[index][:, index].toarray())


def test_open_edges_drop_the_crossing_terms(derive, caplog):
    effective = derive(Model(), "nn", ut=10)
    finite = effective.on_lattice("3x2", sector="spin", periodic=(True, False), edges="bulk")
    bonds = {tuple(site for _, site in term["factors"]) for term in finite.to_json()["terms"]}
    assert bonds == {(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (0, 3), (1, 4), (2, 5)}
    assert "those of the bulk" in caplog.text and "bulk" in finite.about["edges"]
    slanted = derive(Model("triangular"), "nn", ut=10).on_lattice((2, 2), sector="spin", periodic=False)
    assert len(slanted.to_json()["terms"]) == 5 * 3


def test_terms_that_meet_add_up_and_terms_that_wrap_are_refused(derive):
    effective = derive(Model("chain"), "nn", ut=10)
    levels = np.linalg.eigvalsh(effective.on_lattice(2, sector="spin").to_sparse().toarray())
    assert levels[-1] - levels[0] == pytest.approx(2 * effective.couplings()["J1"])
    with pytest.raises(InputError, match=r"wraps onto itself; take at least 3 cells"):
        derive(wu=0.5).on_lattice((4, 2), sector="spin")


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize(("model", "size"), [(FRUSTRATED, 5), (Model("ladder"), 3)], ids=["chain", "ladder"])
def test_hermitian_and_spin_symmetric_with_any_cutoff(derive, model, size, sector):
    effective = derive(model, "order-4", ut=6)
    sizes = sorted(abs(term.coefficient) for term in effective.terms())
    counts, weights = [], []
    for cutoff in (0.0, *(sizes[len(sizes) * n // 5] for n in (2, 3, 4)), 0.02):
        finite = effective.on_lattice(size, sector=sector, cutoff=cutoff)
        matrix, fock = finite.to_sparse(), Fock(finite.sites)
        raising = sparse.csr_array(fock.block(sum(up.T @ dn for up, dn in fock.c), finite.states()))
        assert same(matrix, matrix.T) and same(matrix @ raising, raising @ matrix)
        counts.append(sum(len(block.values) for block in finite._operator.blocks))
        weights.append(finite.about["dropped_weight"])
    assert counts == sorted(counts, reverse=True) and counts[-1] < counts[0]
    assert weights == sorted(weights) and weights[0] == 0 < weights[-1]


def test_the_dropped_weight(derive):
    effective = derive(Model("chain"), ut=10)
    dropped = effective.on_lattice(6, sector="spin", cutoff=0.02, units="t").about["dropped_weight"]
    assert dropped == pytest.approx(effective.couplings(units="t")["J2"] ** 2 * 9 / 16)


def test_nothing_is_dropped_however_small(derive):
    terms = derive(wu=1e-4).on_lattice((3, 3), sector="spin").to_json()["terms"]
    assert min(abs(term["coefficient"]) for term in terms if len(term["factors"]) == 4) < 1e-17


@pytest.mark.parametrize("sign", ["plus", "minus"])
def test_the_hubbard_spectrum_in_every_sector_pins_the_signs(derive, sign):
    """On a frustrated ring the spectrum of a hole tells t from −t, and U n↑n↓ from its symmetric form."""
    model = Model("chain", hopping=[1, 0.4], hopping_sign=sign)
    finite, fock = derive(model, "order-4", ut=100).on_lattice(7, sector="full"), Fock(7)
    t = {"plus": 0.01, "minus": -0.01}[sign]
    hubbard = fock.hubbard([(i, (i + d) % 7, t * ratio) for i in range(7) for d, ratio in ((1, 1), (2, 0.4))])
    for particles, sz in ((6, 2), (7, 2.5), (8, 2)):
        states, matrix = (
            finite.states(particles=particles, sz=sz),
            finite.to_sparse(particles=particles, sz=sz),
        )
        assert np.linalg.eigvalsh(matrix.toarray()) == pytest.approx(
            np.linalg.eigvalsh(fock.block(hubbard, states)), abs=3e-5
        )


def test_the_text_holds_the_named_spin_couplings(derive):
    effective = derive(None, "plaquette", wu=0.7)
    named, text = effective.couplings(), effective.to_text(sector="spin")
    lines = {term: float(value) for value, term in re.findall(r"(?m)^([-+]\S+)  (.*)$", text)}
    assert lines == pytest.approx(
        {
            "a site": named["E0"],
            "(S(0,0).S(1,0))": named["J1"],
            "(S(0,0).S(1,1))": named["J2"],
            "(S(0,0).S(2,0))": named["J3"],
            "(S(0,0).S(0,1)) (S(1,0).S(1,1))": named["J_ring"],
            "(S(0,0).S(1,1)) (S(0,1).S(1,0))": named["J_cross"] - named["J_ring"],
        },
        rel=1e-8,
    )


def test_the_t_j_model_as_text_and_latex(derive):
    effective = derive(Model("chain", hopping=1, hopping_sign="minus"), "nn", ut=10)
    named, text = effective.couplings(), effective.to_text(sector="t-J")
    lines = {term: float(value) for value, term in re.findall(r"(?m)^([-+]\S+)  (.*)$", text)}
    expected = {
        "a site": named["E0"],
        "(S(0).S(1))": named["J1"],
        "n(0) n(1)": named["V"],
        "(adag(0) a(1))": -0.1,
    }
    assert lines == pytest.approx(expected | {"n(0)": (1 - named["U_eff"]) / 2}, rel=1e-8)
    latex = effective.to_text(sector="t-J", latex=True)
    assert r"& -0.1\,(a^\dagger_{(0)} a_{(1)})" in latex and r"hopping\_sign = minus" in latex
    assert latex.count("{") == latex.count("}") and latex.isascii()


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda h: h.on_lattice(4, sector="spin"), "like 4x4"),
        (lambda h: h.on_lattice("4x0", sector="spin"), "whole number"),
        (lambda h: h.on_lattice("9999x9999", sector="spin"), "limit"),
        (lambda h: h.on_lattice("4x4", sector="spins"), "did you mean 'spin'"),
        (lambda h: h.on_lattice("4x4", sector="spin", cutoff=-1), "negative"),
        (lambda h: h.on_lattice("4x4", sector="spin").to_sparse(particles=15), "particle number"),
        (lambda h: h.on_lattice("4x4", sector="spin").to_sparse(sz=0.5), "no state"),
        (lambda h: h.on_lattice("4x4", sector="full").to_sparse(), "limits"),
    ],
)
def test_refusals(derive, use, words):
    with pytest.raises(InputError, match=words):
        use(derive(None, "nn", wu=0.5))
