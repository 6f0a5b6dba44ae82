from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import i0e

from cutflow import Model
from cutflow.algebra import local
from cutflow.effective.exact.bound_state import exact_magnons
from cutflow.effective.exact.comparison import Checker
from tests.effective.general_models import MODELS, PHASE, TWO_SITE_CHAIN, hubbard, minus, sector, within
from tests.helpers import Fock


@settings(max_examples=15)
@given(st.floats(0.01, 0.5), st.floats(-1, 1), st.floats(-1, 1))
def test_the_magnon_of_a_chain(t, q, twist):
    """Opposite phases for the two spins only shift the band."""
    phase = np.exp(1j * np.pi * round(twist, 3))
    found = exact_magnons(minus("chain", bonds=[[0, 1, phase, phase.conjugate()]]), t, [(q, 0)])
    root = np.hypot(1, 4 * t * np.sin(np.pi * (q / 2 - round(twist, 3))))
    assert (found.energy.item(), found.weight.item()) == pytest.approx((1 - root, 1 / root), abs=1e-9)


def test_the_magnon_in_space():
    t, q = 1 / 12, np.array([1, 0.7, 0.4])
    widths = 4 * t * np.sin(np.pi * q / 2)

    def green(energy):
        return quad(lambda s: np.exp(-s * (1 - energy - widths.sum())) * i0e(s * widths).prod(), 0, np.inf)[0]

    exact = brentq(lambda energy: green(energy) - 1, -0.5, 0, xtol=1e-14)
    assert exact_magnons(Model("cubic"), t, [q]).energy.item() == pytest.approx(exact, abs=1e-10)


def test_a_magnon_within_the_continuum_has_no_energy():
    """On the honeycomb lattice a free pair costs U − 6t at q = 0."""
    assert np.isnan(exact_magnons(Model("honeycomb"), 1 / 5, [(0, 0)]).energy).all()
    assert exact_magnons(Model("honeycomb"), 1 / 8, [(0, 0)]).energy.max() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("majority", [0, 1])
def test_magnons_against_a_hubbard_ring(majority):
    """Eight sites at U = 25t, where a path round the ring costs 10⁻⁷ t."""
    inner, outer, u, fock = (PHASE, 0.7), (0.8, 0.9 * PHASE**2), 25, Fock(8)
    bonds = [[[0, 0], [0, 1], *inner], [[0, 1], [1, 0], *outer]]
    model = minus(TWO_SITE_CHAIN, bonds=bonds, repulsion=[2], energies=[1.5, 0])
    ring = [(i, (i + 1) % 8) for i in range(8)]
    h = hubbard(fock, u, [(i, j, *(inner, outer)[i % 2]) for i, j in ring], [(*b, 2) for b in ring], [1.5, 0] * 4)
    (polarised,), states = sector(fock, *np.roll([8, 0], majority)), sector(fock, *np.roll([7, 1], majority))
    energies, vectors = np.linalg.eigh(within(h, states) - h[polarised, polarised] * np.eye(len(states)))
    flipped = np.array([(c[1 - majority].T @ c[majority])[:, [polarised]].toarray()[states, 0] for c in fock.c])
    for q in (0.25, -0.25, 0.5):
        waves = np.array([np.exp(2j * np.pi * q * np.arange(4)) @ flipped[b::2] / 2 for b in (0, 1)])
        weights = (np.abs(waves @ vectors.conj()) ** 2).sum(axis=0)
        found = exact_magnons(model, 1 / u, [(q, 0)], majority)
        assert u * found.energy[0] == pytest.approx(energies[weights > 0.5], abs=1e-6)
        assert found.weight[0] == pytest.approx(weights[weights > 0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "power"),
    [("cubic", 6), ("repulsion", 5), ("ionic", 5), ("doped", 5), ("flux", 5), ("moire", 5), ("lopsided", 5)],
)
def test_the_errors_fall_as_the_order_promises(pipeline, name, power):
    coarse, fine = (point.check() for point in pipeline(MODELS[name], "target-4").solve(ut=[40, 80]))
    for error in ("ferromagnet", "hole", "doublon", "magnon"):
        assert getattr(fine, error) < getattr(coarse, error) / 2 ** (power - 0.2) + 1e-14
    assert 0 < coarse.magnon_percent < 0.3


@pytest.mark.parametrize("doping", [0, 0.1, -0.1])
def test_clusters_are_exact_to_a_lower_order_with_a_hole(pipeline, doping):
    coarse, fine = (point.check() for point in pipeline(Model(doping=doping), "plaquette").solve(ut=[40, 80]))
    assert np.log2(np.divide(coarse[:4], fine[:4])) == pytest.approx([6, 4, 4, 6], abs=0.15)


def test_a_wrong_sign_shows(derive):
    """Complex conjugation turns the chirality round, and a hole's hopping has a sign of its own."""
    right = derive(MODELS["flux"], "target-4", ut=40)._read()
    checker, (hop, _) = (
        Checker(right.model, right.terms),
        right.terms.find([((0, 0, 0), local.ADAG_UP), ((1, 0, 0), local.A_UP)]),
    )
    pure_spin = local.SPIN[right.terms.orbit_ops].sum(axis=1) == (right.terms.orbit_ops != 0).sum(axis=1)
    for orbits, error in ((right.terms.imaginary & pure_spin, "magnon"), (np.arange(right.terms.count) == hop, "hole")):
        wrong = replace(right, coefficients=np.where(orbits, -1, 1) * right.coefficients)
        assert getattr(checker.check(wrong), error) > 50 * getattr(checker.check(right), error) + 1e-5


def test_the_command(cli, shared):
    rows = cli("check --scheme plaquette --ut 8,12 --units t --format json --data-dir", shared).json()
    assert [row["magnon_error_percent"] for row in rows] == pytest.approx([2.9, 0.78], abs=0.01)
    assert rows[0]["magnon_error"] == pytest.approx(0.029 * rows[0]["magnon_band"], rel=0.01)
    assert rows[0]["hole_error"] == pytest.approx(rows[0]["doublon_error"])
    (row,) = cli("gap --depth 1 --scheme plaquette --ut 8 --format json --data-dir", shared).json()
    assert row["magnon_error_percent"] == rows[0]["magnon_error_percent"]
    assert f"{row['magnon_error_percent']:.7g}" in cli("couplings --scheme plaquette --ut 8 --data-dir", shared).out
    table = cli("check --scheme nn --wu 0,0.5 --ell-max 1")
    assert table.status == 1 and "not a bound" in table.out
