"""Spin waves of models written by hand, against closed forms and against exact levels at large spin."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import eigsh

import cutflow
from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.spinwaves.spectrum import SiteSpin
from cutflow.spinwaves.spin_tensors import products_of_blocks
from tests.helpers import kron
from tests.spinwaves.spin_models import coldea, dots, ring, shells, spectrum

SQUARE, TRIANGULAR = cutflow.Model("square"), cutflow.Model("triangular")
PLAQUETTE = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0))
K = np.random.default_rng(1).uniform(-2, 2, (12, 3))


def gamma(model, k):
    """The mean of exp(ik·δ) over the nearest neighbours of site 0."""
    lattice = model.lattice
    steps = [
        lattice.position(site) - lattice.position(lattice.origin()) for site in model.graph.neighbours(lattice.origin())
    ]
    return np.exp(1j * np.pi * k @ np.array(steps).T).mean(axis=1)


def bare(lattice):
    def one(b, op):
        return products_of_blocks([Block((lattice.origin(b),), np.array([[op]], np.uint8), np.ones(1))])

    return [SiteSpin(one(b, local.SZ), one(b, local.SPLUS)) for b in range(len(lattice.sites))]


@settings(max_examples=12)
@given(st.floats(-0.2, 0.15), st.floats(-0.1, 0.08), st.floats(0, 0.5), st.floats(-0.1, 0.1))
def test_the_square_lattice_with_ring_exchange(j2, j3, j_ring, j_cross):
    i, j, k, m = PLAQUETTE
    blocks = [*shells(SQUARE.lattice, 1, j2, j3), *ring(j_ring, *PLAQUETTE), dots(j_cross, (i, k), (j, m))]
    expected = coldea(K[:, :2], 1, j2 + j_cross / 4, j3, j_ring)
    assert spectrum(SQUARE, blocks).energies(K[:, :2]) == pytest.approx(np.c_[expected, expected], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "neighbours", "factor"),
    [("chain", 2, 2 - 2 / np.pi), ("square", 4, 1.157947), ("honeycomb", 3, 1.20984), ("cubic", 6, 1.097158)],
)
def test_the_heisenberg_antiferromagnet(name, neighbours, factor):
    """`factor` is Oguchi's 1 + ⟨1 − √(1 − |γ|²)⟩."""
    model = cutflow.Model(name)
    k, blocks = K[:, : model.lattice.coordinates], shells(model.lattice, 1)
    g = gamma(model, k)
    root, linear = np.sqrt(1 - abs(g) ** 2), spectrum(model, blocks)
    assert linear.instability is None
    assert linear.energies(k) == pytest.approx(neighbours / 2 * np.c_[root, root], abs=1e-12)
    assert linear.intensities(k, bare(model.lattice)).sum(axis=1) == pytest.approx((1 - g.real) / root / 2)
    assert spectrum(model, blocks, factor=1.18).energies(k) == pytest.approx(1.18 * linear.energies(k))
    assert spectrum(model, blocks, correction=True).energies(k) == pytest.approx(factor * linear.energies(k), rel=2e-5)


@pytest.mark.parametrize("state", ["120", "1/3,2/3", (2 / 3, 1 / 3)])
def test_the_triangular_lattice(state):
    order = np.array([4 / 3, 0])
    g = np.array([gamma(TRIANGULAR, K[:, :2] + shift * order).real for shift in (0, 1, -1)]).T
    energies = 1.5 * np.sqrt((1 - g) * (1 + 2 * g))
    # The branch at k moves out of the plane, and those at k ± Q within it.
    out_of_plane = np.sqrt((1 - g) / (1 + 2 * g))
    weights = np.c_[out_of_plane[:, :1] / 4, 1 / out_of_plane[:, 1:] / 8]
    waves = spectrum(TRIANGULAR, shells(TRIANGULAR.lattice, 1), state)
    assert waves.instability is None
    assert waves.energies(K[:, :2]) == pytest.approx(np.sort(energies), abs=1e-12)
    found = waves.intensities(K[:, :2], bare(TRIANGULAR.lattice))
    assert found == pytest.approx(np.take_along_axis(weights, energies.argsort(), axis=1))
    assert not waves.energies(np.array([0 * order, order, -order])).any()


def test_the_correction_of_weakly_coupled_chains_is_oguchis():
    """Each coupling is scaled by 2 − ⟨(1 − γ cos k_i)/√(1 − γ²)⟩. The chains run along x, or along a diagonal."""
    weak = 4e-4
    x, weights = np.polynomial.legendre.leggauss(400)
    k, weights = np.pi / 2 * ((x + 1) / 2) ** 3, 1.5 * ((x + 1) / 2) ** 2 * weights
    across = np.concatenate([k, np.pi - k])[:, None]
    g = (np.cos(k) + weak * np.cos(across)) / (1 + weak)
    one_minus = 2 * (np.sin(k / 2) ** 2 + weak * np.sin(across / 2) ** 2) / (1 + weak)
    root = np.sqrt(one_minus * (1 + g)) + 1e-14
    along, between = (2 - np.tile(weights, 2) @ ((1 - g * np.cos(q)) / root) @ weights / 2 for q in (k, across))
    origin = (0, 0, 0)
    for step, state, momenta in (((1, 0, 0), "1/2,1/2", [[0, 1]]), ((1, 1, 0), "0,1/2", [[-1, 1]])):
        blocks = [dots(1, (origin, step)), dots(weak, (origin, (0, 1, 0)))]
        plain, corrected = (
            spectrum(SQUARE, blocks, state, correction=flag).energies(np.array(momenta)) for flag in (False, True)
        )
        assert corrected / plain == pytest.approx((along + between) / 2, abs=1e-4)
    assert (along + between) / 2 == pytest.approx(0.154, abs=1e-3)


def test_the_kagome_lattice_has_a_band_of_zero_modes():
    model = cutflow.Model("kagome")
    waves = spectrum(model, shells(model.lattice, 1), "120")
    phases = np.pi * K[:, :2] @ np.array(model.lattice.vectors).T / 2
    upper = np.sqrt((np.sin(np.c_[phases, phases[:, 0] - phases[:, 1]]) ** 2).sum(axis=1) / 2)
    assert waves.instability is None
    assert waves.energies(K[:, :2]) == pytest.approx(np.c_[0 * upper, upper, upper], abs=1e-12)


def test_frustration_makes_the_neel_state_unstable_and_the_stripes_stable():
    blocks = shells(SQUARE.lattice, 1, 0.8)
    neel, stripes = spectrum(SQUARE, blocks), spectrum(SQUARE, blocks, "1/2,0")
    assert neel.instability == pytest.approx([1, 0])
    x, y = np.cos(np.pi * K[:, :2]).T
    a, b = 1 - 0.8 * (1 - x * y), (x + y) / 2
    signed = np.where(abs(a) > abs(b), 2 * np.sign(a) * np.sqrt(abs(a * a - b * b)), np.nan)
    assert np.isnan(signed).any()
    assert (signed < 0).any()
    assert neel.energies(K[:, :2]) == pytest.approx(np.c_[signed, signed], nan_ok=True)
    assert np.isnan(spectrum(SQUARE, blocks, correction=True).energies(K[:, :2])).all()
    assert stripes.instability is None
    assert stripes.energies(K[:, :2])[:, 0] == pytest.approx(np.sqrt((1.6 + y) ** 2 - (x + 1.6 * x * y) ** 2))
    # No symmetry protects the zero mode at (π, π), and its correction diverges.
    corrected = spectrum(SQUARE, blocks, "1/2,0", correction=True).energies(np.array([[1.0, 0], [1, 1]]))
    assert corrected == pytest.approx(np.array([[0, 0], [np.nan, np.nan]]), nan_ok=True)


@pytest.mark.parametrize(("j3", "stable"), [(0.2499, True), (0.2501, False)])
def test_a_spiral_of_long_pitch_is_noticed(j3, stable):
    waves = spectrum(SQUARE, shells(SQUARE.lattice, 1, 0, j3))
    assert (waves.instability is None) == stable


def cluster_levels(spin, terms, field):
    """The two magnons of four spins of this length, with H = (2S)² E(S_i / 2S), by exact diagonalisation."""
    m = np.arange(spin, -spin - 1, -1.0)
    raising, one = (
        sparse.diags_array(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), offsets=1),
        sparse.eye_array(len(m)),
    )
    z, up = (
        [reduce(kron, [op / (2 * spin) if n == site else one for n in range(4)]) for site in range(4)]
        for op in (sparse.diags_array(m), raising)
    )

    def dot(i, j):
        return z[i] @ z[j] + (up[i] @ up[j].T + up[i].T @ up[j]) / 2

    energy = sum(value * reduce(lambda a, b: a @ b, [dot(*pair) for pair in pairs]) for value, pairs in terms)
    matrix = sparse.csr_array((2 * spin) ** 2 * (energy + sum(h * each for h, each in zip(field, z, strict=True))))
    total = np.rint(2 * spin * sum(z).diagonal())
    ground, raised = (
        np.sort(
            eigsh(matrix[total == sz][:, total == sz], count, which="SA", v0=np.cos(np.arange(np.sum(total == sz))))[0]
        )
        for sz, count in ((0, 1), (1, 2))
    )
    return raised - ground


def test_the_correction_with_four_spin_terms_is_the_next_order_of_exact_levels():
    terms = [(1.0, [(0, 1)]), (0.8, [(1, 2)]), (1.0, [(2, 3)]), (0.7, [(0, 3)]), (0.15, [(0, 2)]), (0.15, [(1, 3)])]
    terms += [(0.5, [(0, 1), (2, 3)]), (0.3, [(0, 3), (1, 2)]), (-0.6, [(0, 2), (1, 3)])]
    field = [-1.5, 1.6, -1.6, 1.5]
    sizes = np.array([2, 3, 4, 5])
    levels = np.array([cluster_levels(spin, terms, field) / (2 * spin) for spin in sizes])
    linear, correction = np.polynomial.polynomial.polyfit(1 / (2 * sizes), levels, 3)[:2]

    lattice = cutflow.Lattice([[4, 0]], [[0, 0], [1, 0], [2, 0], [3, 0]])
    model, sites = cutflow.Model(lattice), [lattice.origin(b) for b in range(4)]
    blocks = [dots(value, *((sites[i], sites[j]) for i, j in pairs)) for value, pairs in terms]
    blocks += [
        Block((site,), np.array([[local.SZ]], np.uint8), np.array([h / 2]))
        for site, h in zip(sites, field, strict=True)
    ]
    plain, corrected = (spectrum(model, blocks, correction=flag).energies(K[:1, :2])[0, ::2] for flag in (False, True))
    assert plain == pytest.approx(linear, abs=1e-5)
    assert corrected - plain == pytest.approx(correction, abs=3e-4)
    assert abs(correction).min() > 0.02
