"""Solved flows against closed forms, exact spectra and a separate implementation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cutflow import CutflowError, Lattice, Model, Truncation
from cutflow.effective.couplings.names import PAPER_NAMES
from cutflow.flow.integrate import Flow, advance, starts
from cutflow.flow.state import Precision
from cutflow.pipeline import generate_stage
from cutflow.pipeline.loading import load
from tests.helpers import Fock, read_csv

full = pytest.mark.full
REFERENCE = read_csv("tests/reference/couplings.csv")


def j0(wu):
    return wu**2 / 16


@pytest.mark.parametrize(
    ("scheme", "operators", "terms", "independent"),
    [
        ("nn", 8, 11, 6),
        ("plaquette", 172, 10_364, 88),
        ("four-site", 2217, 1_341_736, 968),
        pytest.param("range-four", 12_167, 19_770_786, None, marks=full),
        pytest.param("double-plaquette", 26_251, 304_514_711, 7168, marks=full),
    ],
)
def test_counts(pipeline, scheme, operators, terms, independent):
    paper, reduced = (pipeline(None, scheme, symmetry=mode) for mode in ("paper", "full"))
    assert paper.generate()[:3] == (operators, operators, terms)
    assert reduced.generate().operators == operators
    assert independent in (None, reduced.generate().equations)
    for each in (paper, reduced) if operators > 1000 else ():
        assert 0.5 < each.estimate().bilinear_terms / each.generate().bilinear_terms < 2
        assert 0.5 < each.estimate().operators / operators < 2


def test_doped_count(pipeline):
    assert pipeline(Model(doping=0.125)).generate().operators == 292


@pytest.mark.parametrize(
    ("scheme", "doping"),
    [
        *[("nn", 0), ("plaquette", 0), ("plaquette", 0.125), ("four-site", 0), ("range-four", 0)],
        pytest.param("double-plaquette", 0, marks=full),
    ],
)
def test_reference_couplings(pipeline, scheme, doping):
    rows = [row for row in REFERENCE if row["scheme"] == scheme and float(row["doping"]) == doping]
    points = pipeline(Model(doping=doping), scheme).solve(wu=[row["wu"] for row in rows])
    for row, point in zip(rows, points, strict=True):
        expected = {name: float(row[name]) for name in PAPER_NAMES}
        assert {name: point.couplings()[name] for name in expected} == pytest.approx(expected, abs=1e-6 * j0(point.wu))


@pytest.mark.parametrize(
    "scheme", ["minimal", "nn", "plaquette", "four-site", pytest.param("double-plaquette", marks=full)]
)
def test_symmetry_modes_agree_on_every_coefficient(derive, scheme):
    paper, reduced = (
        {t.term: t.coefficient for t in derive(None, scheme, wu=0.8, symmetry=mode).terms()}
        for mode in ("paper", "full")
    )
    assert max(abs(value - reduced.get(term, 0.0)) for term, value in paper.items()) < 1e-9 * j0(0.8)


@settings(max_examples=15)
@given(st.sampled_from([("minimal", 16), ("nn", 28)]), st.floats(0.01, 4), st.sampled_from([0.1, 0.7, 200.0]))
def test_closed_forms_along_the_flow(pipeline, case, wu, ell_max):
    (scheme, c), (point,) = case, pipeline(None, case[0], ell_max=ell_max).solve(wu=wu)
    t = point.wu / 8
    r = np.sqrt(1 + c * t * t)
    phase = 2 * r * point.ell + np.arctanh(1 / r)
    j1 = 8 / c * (r * (1 if point.converged else np.tanh(phase[-1])) - 1)
    found = point.unchecked().couplings()
    assert point.converged == (ell_max == 200)
    assert [found["J1"], found["U_eff"], found["t0"]] == pytest.approx([j1, 1 + 2 * j1, t], abs=1e-6 * j0(wu))
    assert [found["V"], found["V_pair"]] == pytest.approx(
        [-j1 / 4, j1 / 2] if scheme == "nn" else [0, 0], abs=1e-6 * j0(wu)
    )
    assert point.off_diagonality == pytest.approx(16 * r * r / c / np.cosh(phase) ** 2, rel=1e-4)


def test_accuracy_is_met_when_tightened(derive):
    exact = 2 / 7 * (np.sqrt(1 + 28 / 64) - 1)
    assert derive(None, "nn", wu=1, accuracy=1e-11).couplings()["J1"] == pytest.approx(exact, abs=1e-11 * j0(1))


def test_every_coefficient_against_scipys_integrator(pipeline):
    each = pipeline(Model("triangular"))
    plan, shards = generate_stage.generate(each._job)
    rhs, start = load(each._job, plan, shards, map), plan.hubbard[0] + plan.hubbard[1] / 9
    end = solve_ivp(lambda _, y: rhs(y[None])[0], (0, 30), start, rtol=1e-11, atol=1e-13).y[:, -1]
    error = (each.solve(ut=9)[0]._end.state - plan.reduction.coefficients(end))[~plan.terms.off_diagonal]
    assert np.abs(error).max() < 1e-6 * 4 / 81


def test_a_diverging_point_leaves_its_neighbours_alone(pipeline):
    job = pipeline()._job
    plan, shards = generate_stage.generate(job)
    rhs, start_at = load(job, plan, shards, map), starts(plan, plan.model)
    overflowing = start_at(0.5)._replace(state=1e300 * start_at(0.5).state)
    begins = start_at(0.1), overflowing, start_at(0.05), start_at(0.1)
    *flows, alone = (Flow(plan, start, Precision()) for start in begins)
    list(advance(flows, rhs))
    list(advance([alone], rhs))
    assert [flow.now.status for flow in flows] == ["converged", "diverged", "converged"]
    assert np.array_equal(flows[0].now.state, alone.now.state)


def test_an_unconverged_flow_is_no_result(pipeline, derive):
    (point,) = pipeline(ell_max=1).solve(wu=0.5)
    assert (point.status, point.verdict().level) == ("not converged", "invalid")
    for read in (point.couplings, point.gap, lambda: point.unchecked().on_lattice((4, 4), sector="spin")):
        with pytest.raises(CutflowError, match="not converged"):
            read()
    with pytest.raises(CutflowError, match="not converged"):
        derive(wu=0.5, ell_max=1)


DIMERS = Model(Lattice([[3]], [[0], [1]]))
PLAQUETTES = Lattice([[3, 0], [0, 3]], [[0, 0], [1, 0], [1, 1], [0, 1]])
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]


@pytest.mark.parametrize(
    ("model", "size", "bonds"),
    [
        (DIMERS, 1, [(0, 1, 1)]),
        (Model(DIMERS.lattice, doping=-0.3), 1, [(0, 1, 1)]),
        (Model(PLAQUETTES), (1, 1), [(*bond, 1) for bond in RING]),
        (
            Model(PLAQUETTES, hopping=[1, -0.4], hopping_sign="minus", doping=0.2),
            (1, 1),
            [*((*bond, -1) for bond in RING), (0, 2, 0.4), (1, 3, 0.4)],
        ),
    ],
)
def test_isolated_clusters_keep_their_spectrum(derive, model, size, bonds):
    effective = derive(model, Truncation(order=4), ut=7).on_lattice(size, sector="full")
    exact = Fock(effective.sites).hubbard([(i, j, t / 7) for i, j, t in bonds])
    assert np.linalg.eigvalsh(effective.to_sparse().toarray()) == pytest.approx(
        np.linalg.eigvalsh(exact.toarray()), abs=1e-6
    )


def test_doping(derive):
    undoped = derive(wu=0.8).couplings()
    barely = derive(Model(doping=1e-9), wu=0.8).couplings()
    assert {name: barely[name] for name in undoped} == pytest.approx(undoped, abs=1e-6 * j0(0.8))
    j1 = [derive(Model(doping=doping), "nn", wu=0.8).couplings()["J1"] for doping in (0, 0.3)]
    assert j1[0] == pytest.approx(j1[1], abs=1e-6 * j0(0.8))
    holes, electrons = (derive(Model(doping=doping), wu=0.8).couplings() for doping in (0.2, -0.2))
    assert [electrons[name] for name in ("J1", "J_ring", "t0_doublon")] == pytest.approx(
        [holes[name] for name in ("J1", "J_ring", "t0")]
    )
    assert electrons["tp_doublon"] == pytest.approx(-holes["tp"])


def test_sign_conventions_and_scale(derive):
    plus, minus = (derive(Model(hopping=1, hopping_sign=sign), wu=0.7).couplings() for sign in ("plus", "minus"))
    # The sublattice sign turns t into −t, and leaves all terms alone that hop within a sublattice.
    assert minus == pytest.approx(
        {name: -x if name in ("tp", "tpp", "tp_s", "tpp_s") else x for name, x in plus.items()}
    )
    usual = derive(Model("chain", hopping=[1, -0.3], hopping_sign="minus"), ut=10)
    papers = derive(Model("chain", hopping=[-1e-6, 0.3e-6], hopping_sign="plus"), ut=10)
    assert papers.terms() == usual.terms()
    assert papers.couplings(units=1e-5) == pytest.approx(
        {name: x * (-1e-6 if name[0] == "t" else 1e-6) for name, x in usual.couplings(units=10).items()},
        rel=1e-12,
        abs=0,
    )
    assert usual.couplings(units="t")["t0"] == pytest.approx(1, abs=0.05)
    assert usual.coefficient("adag_up(0) a_up(1)", units="t") == pytest.approx(-1, abs=0.05)
