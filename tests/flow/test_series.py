"""The series against perturbation theory that involves no flow."""

import re
from collections import defaultdict
from itertools import combinations, permutations

import numpy as np
import pytest

from cutflow import Model, Truncation
from cutflow.effective.couplings.pade import approximants
from cutflow.lattice.lattice import shape_of, translate

#: Schrieffer-Wolff on linked clusters of the square lattice: orders 2, 4 and 6.
SQUARE = {
    **{
        "E0": (-2, 3, -62.5),
        "J1": (4, -24, 331),
        "J2": (0, 4, 24),
        "J3": (0, 4, 4),
        "J4": (0, 0, 7),
        "J5": (0, 0, 4),
    },
    **{"J_ring": (0, 80, -1584), "J_cross": (0, 0, -512)},
}
T1, T2 = np.random.default_rng(5).uniform(-0.6, 0.6, 2)


@pytest.mark.parametrize(
    ("scheme", "order"), [("plaquette", 4), pytest.param("double-plaquette", 6, marks=pytest.mark.full)]
)
def test_the_square_lattice(pipeline, scheme, order):
    series = pipeline(None, scheme).series()
    for name in SQUARE if order == 6 else SQUARE.keys() - {"J4", "J5"}:
        assert series[name].coefficients[2::2] == pytest.approx(SQUARE[name][: order // 2], abs=1e-6)
        assert not any(series[name].coefficients[1::2])
        assert series[name].exact_order == order


def test_what_is_called_exact_does_not_change_with_larger_clusters(pipeline):
    for model, orders in [
        (Model("chain"), (2, 4, 6, 8)),
        (Model("chain", hopping=[1, 0.4], hopping_sign="plus"), (2, 3, 4, 5)),
    ]:
        *smaller, largest = (pipeline(model, Truncation(order=order)).series(orders[-1]) for order in orders)
        for name, (coefficients, exact) in (item for series in smaller for item in series.items()):
            assert coefficients[: exact + 1] == pytest.approx(largest[name].coefficients[: exact + 1], abs=1e-6), name


def test_high_orders_against_the_closed_form(pipeline):
    # (2/7)(√(1 + 28x) − 1) has the Catalan numbers for coefficients.
    catalan = np.array([1, 1, 2, 5, 14, 42, 132])
    assert pipeline(None, "nn").series(14)["J1"].coefficients[2::2] == pytest.approx(
        4 * catalan * (-7.0) ** np.arange(7), rel=1e-8
    )


def fourth_order(model):
    """The general formula, as {pairs of sites: coefficient of the product of their S·S}, for one cell."""
    found = defaultdict(float)

    def t(i, j):
        return model.amplitudes.get(shape_of([i, j]), 0.0)

    def add(value, *pairs):
        found[pairs_key(pairs)] += value

    for i in [(0, 0, b) for b in range(len(model.lattice.sites))]:
        near = model.graph.neighbours(i)
        for pair, value in [((i, j), -8 * t(i, j) ** 4) for j in near] + [
            ((j, k), 4 * t(i, j) ** 2 * t(i, k) ** 2) for j, k in combinations(near, 2)
        ]:
            add(value, pair)
            add(-value / 4)
        for j, m in permutations(near, 2):
            for k in set(model.graph.neighbours(j)) - {i, m}:
                loop = t(i, j) * t(j, k) * t(k, m) * t(m, i) / 8  # Four starts and two directions.
                add(loop)
                for pair in combinations((i, j, k, m), 2):
                    add(-4 * loop, pair)
                add(80 * loop, (i, j), (k, m))
                add(80 * loop, (i, m), (j, k))
                add(-80 * loop, (i, k), (j, m))
    return found


def pairs_key(pairs):
    x, y, _ = min((site for pair in pairs for site in pair), default=(0, 0, 0))
    return tuple(sorted(tuple(sorted(translate(pair, (-x, -y)))) for pair in pairs))


@pytest.mark.parametrize(
    "model",
    [
        *map(Model, ("chain", "ladder", "square", "triangular", "honeycomb")),
        Model(hopping=[1, T1, T2], hopping_sign="minus"),
        Model(
            "triangular",
            bonds=[((0, 0), (1, 0), 1), ((0, 0), (0, 1), T1), ((1, 0), (0, 1), T2)],
            hopping_sign="plus",
        ),
        Model("ladder", hopping=[1, T1], hopping_sign="minus"),
    ],
    ids=str,
)
def test_the_general_fourth_order_formula(pipeline, model):
    each = pipeline(model, Truncation(order=4))
    series, expected, covered = each.series(), fourth_order(model), set()
    for coupling in each._solved.names:
        if re.fullmatch(r"E0|J.*", coupling.name):
            total = 0.0
            for weight, factors in coupling.parts:
                sites = [site for site, _ in factors]
                pairs = list(zip(sites[::2], sites[1::2], strict=True))
                # σᶻσᶻ has a quarter of its S·S, and σ⁺σ⁻σᶻσᶻ an eighth of its (S·S)(S·S).
                total += weight * expected[pairs_key(pairs)] / (1, 4, 8)[len(pairs)]
                covered |= {op.shape(sites) for op in model.symmetries}
            assert series[coupling.name].coefficients[4] == pytest.approx(total, abs=1e-7), coupling.name
            assert series[coupling.name].coefficients[3] == 0
    assert {shape_of(site for pair in key for site in pair) for key, x in expected.items() if abs(x) > 1e-12} <= covered
    assert series["J1"].coefficients[2] == pytest.approx(
        4 * model.amplitudes[shape_of(s for s, _ in each._solved.names[2].parts[0][1])] ** 2
    )


def test_the_chain_at_eighth_order_errs_in_tenth(pipeline):
    # One flipped spin in a ferromagnet is a two-body problem. Its lowest energy is U − √(U² + 16t²).
    each = pipeline(Model("chain"), Truncation(order=8))
    errors = []
    for ut in (20, 40):
        effective = pipeline(Model("chain"), Truncation(order=8), accuracy=1e-12).solve(ut=ut)[0]
        levels = np.linalg.eigvalsh(effective.on_lattice(12, sector="spin").to_sparse(sz=5).toarray())
        errors.append(abs(levels[0] - (1 - np.sqrt(1 + 16 / ut**2))))
    assert each.exact_order == 8
    assert np.log2(errors[0] / errors[1]) == pytest.approx(10, abs=0.3)


def test_approximants_are_exact_where_they_can_be():
    t = np.array([0.1, 0.3])
    rational = approximants([0, 0, 4, 0, -8, 0, 24], t)  # 4(1 + x)/(1 + 3x)
    assert rational["[1/1] Pade"] == pytest.approx(4 * (1 + t**2) / (1 + 3 * t**2))
    assert rational["order 4"] == pytest.approx(4 - 8 * t**2)
    assert approximants([0, 0, 4, 0, -4, 0, 6], t)["[0/1] Dlog-Pade"] == pytest.approx(4 / np.sqrt(1 + 2 * t**2))
    assert approximants([0, 0, 1, 5], t)["[0/1] Pade"] == pytest.approx([2, np.nan], nan_ok=True)
