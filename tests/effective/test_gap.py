from functools import reduce

import numpy as np
import pytest

from cutflow import InputError, Lattice, Model, Truncation
from cutflow.algebra import local
from cutflow.effective.gap.action import DoublonTerms
from cutflow.effective.gap.basis import basis, checked_depth
from cutflow.effective.gap.liouvillian import Liouvillian
from cutflow.effective.gap.summary import Gap, closing_point
from cutflow.effective.verdict import judge
from tests.helpers import Fock, read_csv

full = pytest.mark.full
REFERENCE = read_csv("tests/reference/gap.csv")


def test_basis_sizes():
    assert [len(basis(Model(), depth)) for depth in range(1, 8)] == [1, 9, 73, 563, 4375, 32_919, 248_423]
    with pytest.raises(InputError, match="depth 7 at most"):
        checked_depth(Model(), 8)


@pytest.mark.parametrize(
    ("scheme", "deepest"),
    [
        *[("nn", 6), ("plaquette", 6), ("four-site", 5)],
        *(pytest.param(scheme, 7, marks=full) for scheme in ("nn", "plaquette", "double-plaquette")),
    ],
)
@pytest.mark.parametrize("wu", ["0.5", "0.9"])
def test_reference(derive, scheme, deepest, wu):
    rows = [row for row in REFERENCE if (row["scheme"], row["wu"]) == (scheme, wu) and int(row["depth"]) <= deepest]
    expected = {(int(row["depth"]), float(row["kx"]), float(row["ky"])): float(row["gap"]) for row in rows}
    found = derive(None, scheme, wu=wu).dispersion(max(expected)[0], {key[1:] for key in expected})
    assert {row[:3]: row.gap for row in found} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "order", "depth"),
    [(Model("chain"), 4, 3), (Model("chain", hopping=[1, -0.3], hopping_sign="minus"), 2, 3)],
    ids=["symmetric", "frustrated"],
)
def test_against_explicit_matrices(derive, model, order, depth):
    """Tr(A†[H, B]ρ₀) from Jordan-Wigner matrices, on an open chain that holds all that can contribute."""
    effective, fock, k = derive(model, Truncation(order=order), ut=5), Fock(9), 0.3
    cell = [(np.array(b.sites).reshape(-1, 3)[:, 0], b) for b in effective._read().blocks() if b.sites]
    states = fock.occupations()
    spins, single = (
        np.flatnonzero((states % 3 != 0).all(axis=1)),
        np.flatnonzero((states % 3 == 0).sum(axis=1) <= 1),
    )
    small = [[op[single][:, single] for op in site] for site in fock.local]

    def hamiltonian():
        # Within a term, the operators that remove a charge act first, so that no step leaves the kept states.
        total = 0
        for xs, block in cell:
            for ops, value in zip(block.ops, block.values, strict=True):
                odd = [op for op in ops if local.ODD[op]]
                changes = local.D_CHANGE[ops]
                if len(odd) > 2:
                    continue
                sign = -1 if odd and local.D_CHANGE[odd[0]] < 0 else 1
                for shift in range(9 - xs[-1]):
                    factors = [small[xs[n] + shift][ops[n]] for n in np.argsort(-changes, kind="stable")]
                    total = total + sign * value * reduce(lambda a, b: a @ b, factors)
        return total

    h, inner = hamiltonian(), np.searchsorted(single, spins)
    conjugate = dict(enumerate(local.PARTICLE_HOLE.image))
    for particle, rename, chemical in (("doublon", lambda op: op, 0.5), ("hole", conjugate.get, -0.5)):
        strings = [[(x, rename(op)) for x, _, _, op in element if op] for element in basis(model, depth).tolist()]

        def states_of(centre, strings=strings):
            placed = [reduce(lambda a, b: a @ b, [small[centre + x][op] for x, op in string]) for string in strings]
            return placed, np.array([np.sqrt((each[:, inner] ** 2).sum()) for each in placed])

        kets, norms = states_of(4)
        images = [(h @ ket - ket @ h)[:, inner] for ket in kets]
        matrix = sum(
            np.exp(1j * np.pi * k * hop)
            * np.array([[(bra[:, inner] * image).sum() for image in images] for bra in states_of(4 + hop)[0]])
            for hop in range(-2, 3)
        ) / np.outer(norms, norms)
        assert np.allclose(matrix, matrix.conj().T)
        found = effective.dispersion(depth, [[k], [k + 1]])
        value = found[-1].doublon if particle == "hole" and model.particle_hole else getattr(found[-2], particle)
        assert value == pytest.approx(np.linalg.eigvalsh(matrix)[0] - chemical, abs=1e-10)


def test_one_lattice_described_in_two_ways(derive):
    """A cell of two sites folds the band, and changes nothing else."""
    plain = derive(wu=0.7).dispersion(3, [(0.3, 0.1), (1.3, 1.1)])
    doubled = derive(Model(Lattice([[1, 1], [1, -1]], [[0, 0], [1, 0]])), "order-4", wu=0.7).dispersion(3, [(0.3, 0.1)])
    assert doubled[-1].gap == pytest.approx(min(plain[-2].gap, plain[-1].gap), abs=1e-6)


def test_the_route_for_lattices_without_inversion(derive):
    hamiltonian = derive(Model("honeycomb"), ut=7)._read()
    matrix = Liouvillian(hamiltonian.model, DoublonTerms(hamiltonian.terms, "doublon"), 4)
    matrix.build(hamiltonian.coefficients[None])
    real = matrix.operator(0, (0.3, 0.1)) @ np.eye(matrix.size)
    matrix._inversion = None
    doubled = matrix.operator(0, (0.3, 0.1)) @ np.eye(2 * matrix.size)
    assert np.allclose(real, real.T) and np.allclose(doubled, doubled.T)
    assert np.linalg.eigvalsh(doubled) == pytest.approx(np.repeat(np.linalg.eigvalsh(real), 2))


def test_the_gap_is_continuous_when_particle_hole_symmetry_breaks(derive):
    plain, minus = derive(wu=0.6).gap(4), derive(Model(hopping=1, hopping_sign="minus"), wu=0.6).gap(4)
    broken = derive(Model(hopping=[1, 1e-7], hopping_sign="plus"), "plaquette", wu=0.6).gap(4)
    assert (plain.k, minus.k, broken.k) == ((1, 1), (0, 0), (1, 1))
    for other in (minus, broken):
        assert (other.gap, other.extrapolated) == pytest.approx((plain.gap, plain.extrapolated), abs=1e-6)


def test_summary(derive):
    rows = [row for row in REFERENCE if (row["scheme"], row["wu"]) == ("plaquette", "0.9")]
    corner = [float(row["gap"]) for row in rows if row["ky"] == "1"][:5]
    gap, n = derive(wu=0.9).gap(), np.arange(1, 6)
    assert (gap.depth, gap.k, gap.gap) == (5, (0, 0), pytest.approx(0.19647755, abs=1e-6))
    assert gap.extrapolated == pytest.approx(np.polyfit(1 / n, corner, 1)[1], abs=1e-6)
    assert gap.extrapolated_sqrt == pytest.approx(np.polyfit(n**-0.5, corner, 1)[1], abs=1e-6)
    assert derive(wu=0).gap(4).gap == pytest.approx(1)
    assert closing_point([1.0, 0.8, 0.9], [-0.3, 0.2, 0.1]) == pytest.approx(0.925)
    assert closing_point([0.1, 0.2], [0.5, 0.4]) is None


def test_weights_of_the_minimal_truncation(derive):
    effective = derive(None, "minimal", wu=0.8)
    c = effective.couplings()
    # Sixteen hoppings and two bonds of J(σᶻσᶻ/4 + σ⁺σ⁻/2 + σ⁻σ⁺/2) a site.
    assert effective.weights() == pytest.approx({0: c["U_eff"] ** 2 / 4, 1: 16 * 0.1**2 + 2 * c["J1"] ** 2 * 9 / 16})


@pytest.mark.parametrize(
    ("wu", "gap", "level"),
    [
        (0.8, None, "unchecked"),
        (0.9, None, "doubtful"),
        (0.9, (5, 0.3, 0.2), "valid"),
        (0.5, (5, 0.3, 0.05), "doubtful"),
        (0.5, (2, -0.01, -0.1), "invalid"),
        (1.5, (2, 0.4, 0.3), "doubtful"),
    ],
)
def test_verdicts(wu, gap, level):
    known = gap and Gap(gap[0], gap[1], (0, 0), gap[2], 0.0)
    assert judge(Model(), wu, known, 0.1).level == level
