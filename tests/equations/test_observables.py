"""Transformed operators against the Hubbard model itself, and against what no unitary transformation changes."""

import logging
from collections import defaultdict
from functools import partial
from itertools import islice, product
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

from cutflow import CutflowError, InputError, Lattice, Model, Pipeline, Truncation
from cutflow.algebra import local
from cutflow.algebra.ordering import normal_order
from cutflow.effective.exact.bound_state import exact_magnons
from cutflow.flow.integrate import advance
from cutflow.inputs.operator_text import read_observable
from cutflow.lattice.lattice import shape_of
from tests.helpers import Fock, same

SQUARE = Model(hopping=1, hopping_sign="minus")
CHAIN = Model("chain", hopping=1, hopping_sign="minus")
DIMER = [(0, 1, 1.0)]
PLAQUETTE = [(0, 1, 1.0), (1, 2, 1.0), (2, 3, 1.0), (0, 3, 1.0)]
full = partial(pytest.param, marks=pytest.mark.full)
CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]]


def terms_of(blocks):
    return {
        tuple(zip(sites, row, strict=True)): value
        for sites, ops, values in blocks
        for row, value in zip(ops.tolist(), values.tolist(), strict=True)
    }


def dense(fock, blocks):
    """The operator on a cell that is alone, from products of dense matrices of the two halves of each string."""
    total = np.zeros(fock.one.shape, complex)
    for sites, ops, values in blocks:
        last = sparse.vstack([op.reshape(1, -1) for op in fock.local[sites[-1][-1]]], "csr") if sites else None
        for head in np.unique(ops[:, :-1], axis=0) if sites else ():
            rows = (ops[:, :-1] == head).all(axis=1)
            tail = sparse.csr_array(values[rows][None] @ last[ops[rows, -1]]).reshape(fock.one.shape)
            total += (fock.product((site[-1], op) for site, op in zip(sites, head, strict=False)) @ tail).toarray()
        total += 0 if sites else values[0] * np.eye(len(total))
    return total


@pytest.mark.parametrize(
    ("bonds", "text", "bare"),
    [
        (DIMER, "double(0,0)", lambda f: f.n[0][0] @ f.n[0][1]),
        (DIMER, "cdag_dn(0,1)", lambda f: f.c[1][1].T),
        ([(0, 1, 0.6 + 0.8j)], "c_up(0,0) + 0.5j c_dn(0,1)", lambda f: f.c[0][0] + 0.5j * f.c[1][1]),
        (DIMER, "current(0,0; 0,1)", lambda f: sum(1j * (a.T @ b - b.T @ a) for a, b in zip(*f.c, strict=True))),
        full(PLAQUETTE, "c_up(0,0)", lambda f: f.c[0][0]),
        full(PLAQUETTE, "sz(0,0) sz(0,2)", lambda f: f.local[0][1] @ f.local[2][1]),
    ],
)
def test_isolated_clusters_follow_the_flow_of_their_matrices(derive, bonds, text, bare):
    count, t = 1 + max(j for _, j, _ in bonds), 1 / 8
    lattice = Lattice([[5, 0]], CORNERS[:count])
    model = Model(lattice, bonds=[[(0, i), (0, j), x] for i, j, x in bonds], hopping_sign="plus")
    found = derive(model, Truncation(order=4), ut=1 / t).observable(text)
    fock = Fock(count)
    hops = sum(t * x * fock.c[i][s].T @ fock.c[j][s] for i, j, x in bonds for s in (0, 1))
    hubbard = (hops + hops.conj().T + sum(up @ dn for up, dn in fock.n)).toarray()
    states = fock.occupations()
    charges = np.isin(states, (0, 3)).sum(axis=1)
    unitary = np.zeros(hubbard.shape, complex)
    fillings = (states & 1).sum(axis=1) + 9 * (states >> 1).sum(axis=1)
    for chosen in (np.flatnonzero(fillings == each) for each in set(fillings)):
        block, q = hubbard[np.ix_(chosen, chosen)], charges[chosen][:, None] - charges[chosen]

        def slope(_, u, block=block, q=q):
            u = u.reshape(q.shape)
            return (q * (u @ block @ u.conj().T) @ u).ravel()

        start = np.eye(len(chosen), dtype=complex).ravel()
        end = solve_ivp(slope, (0, 30), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        unitary[np.ix_(chosen, chosen)] = end.reshape(q.shape)
    assert same(dense(fock, found.blocks()), unitary @ bare(fock) @ unitary.conj().T, 1e-6)
    assert "nothing is truncated" in found.accuracy()


@pytest.mark.parametrize("count", [2, full(4)])
def test_a_high_target_order_truncates_nothing_on_isolated_clusters(derive, count):
    model = Model(Lattice([[5, 0]], CORNERS[:count]))
    whole, found = (
        terms_of(derive(model, scheme, ut=8).observable("c_up(0,0)").blocks())
        for scheme in ("order-4", "target-14-charge-14")
    )
    assert largest_difference(whole, found) < 1e-7


def test_leading_orders(pipeline):
    def series(text, order=2, model=SQUARE):
        return pipeline(model, "target-4").observable_series(text, order=order).coefficient

    spin, double, hop = series("sz(0,0)"), series("double(0,0)"), series("hopping(0,0; 1,0)", 1)
    assert np.allclose([spin("sz(0,0)"), spin("sz(0,1)")], [(1, 0, -4), (0, 0, 1)])
    assert np.allclose([double("1"), double("sz(0,0) sz(1,0)")], [(0, 0, 2), (0, 0, -0.5)])
    # 4t/U (1/4 − S·S) for each of the two directions.
    assert np.allclose([hop("1"), hop("sz(0,0) sz(1,0)")], [(0, 2), (0, -2)])
    triangle = Model(Lattice([[5, 0]], [[0, 0], [1, 0], [0.5, 0.866]]), hopping=1, hopping_sign="minus")
    density = series("density(0,0)", 3, triangle)
    assert np.allclose([density(f"sz(0,{i}) sz(0,2)") for i in (0, 1)], [(0, 0, 0, 2), (0, 0, 0, -4)])


def summed(terms):
    """The terms of a cell, if the operator is summed over all cells."""
    total = defaultdict(float)
    for factors, value in terms.items():
        total[tuple(zip(shape_of(site for site, _ in factors), (op for _, op in factors), strict=True))] += value
    return total


def by_order(series, order):
    return terms_of(series._terms.weighted(series._coefficients[order]))


def within(sector, terms):
    return {factors: x for factors, x in terms.items() if sector == "full" or all(op < local.N for _, op in factors)}


def largest_difference(first, second):
    return max((abs(first.get(key, 0) - second.get(key, 0)) for key in first.keys() | second.keys()), default=0)


@pytest.mark.parametrize(
    ("model", "scheme", "order"), [(CHAIN, "target-6", 6), full(CHAIN, "order-6", 6), full(SQUARE, "target-4", 3)]
)
def test_what_the_transformation_keeps(pipeline, model, scheme, order):
    each, site = pipeline(model, scheme), ",".join("0" * model.lattice.dimension)
    for text in (f"sz({site})", f"n({site})"):
        series = each.observable_series(text, order=order)
        for sector, n in product(("spin", "full"), range(1, order + 1)):
            if n <= series.exact_orders[sector]:
                assert largest_difference(summed(within(sector, by_order(series, n))), {}) < 1e-7

    # Order n of H is proportional to U^(1 − n), and the part of ∂H/∂U that keeps D is the double occupancy.
    double = each.observable_series(f"double({site})", order=order)
    assert double.exact_orders == {"spin": order, "t-J": min(order, 4), "full": 3}
    couplings = each.series(order)
    for n in range(1, order + 1):
        found = summed(within("spin", by_order(double, n)))
        bond = tuple((site, local.SZ) for site in model.graph.bonds[0])
        assert found[()] == pytest.approx((1 - n) * couplings["E0"].coefficients[n], abs=1e-7)
        assert n > 4 or 4 * found[bond] == pytest.approx((1 - n) * couplings["J1"].coefficients[n], abs=1e-7)


@pytest.mark.parametrize("order", [2, full(3)])
def test_the_electron_keeps_its_anticommutators(pipeline, order):
    series = pipeline(CHAIN, "target-4").observable_series("c_up(0)", order=order)
    assert series.exact_orders == {"t-J": order, "full": order}
    orders = [{k: v for k, v in by_order(series, n).items() if abs(v) > 1e-9} for n in range(order + 1)]

    def adjoint(factors, shift):
        return tuple(((x + shift, y, b), int(local.ADJOINT.image[op])) for (x, y, b), op in reversed(factors))

    for n, shift in product(range(order + 1), (0, 1)):
        total = defaultdict(float)
        for a in range(n + 1):
            for (first, x), (second, y) in product(orders[a].items(), orders[n - a].items()):
                other = adjoint(second, shift)
                for both in (first + other, other + first) if dict(first).keys() & dict(other).keys() else ():
                    for factors, weight in normal_order(both).items():
                        total[factors] += x * y * weight
        assert largest_difference(total, {(): 1} if n == shift == 0 else {}) < 1e-8


@pytest.mark.parametrize(
    ("model", "text", "small", "large"),
    [
        (CHAIN, "hopping(0; 1)", "order-2", "target-4"),
        full(CHAIN, "c_up(0)", "target-4-charge-3", "target-6-charge-5"),
        full(CHAIN, "hopping(0; 2)", "order-4", "target-8-charge-5"),
        full(CHAIN, "pair+(0) pair-(1)", "target-4-charge-2", "target-8-charge-5"),
        (Model("chain", doping=0.2), "sz(0)", "target-4-charge-2", "target-6-charge-5"),
        full(
            Model("chain", hopping=[1, 0.2], hopping_sign="minus"),
            "singlet_pair(0; 1)",
            "target-4-charge-2",
            "target-4",
        ),
    ],
)
def test_what_is_called_exact_does_not_change_with_more(pipeline, model, text, small, large):
    found, better = (pipeline(model, scheme).observable_series(text, order=6) for scheme in (small, large))
    assert found.exact_orders["full"] < better.exact_orders["full"]
    for sector in found.exact_orders.keys() - {"t-J"}:
        for n in range(found.exact_orders[sector] + 1):
            assert largest_difference(*(within(sector, by_order(each, n)) for each in (found, better))) < 1e-7


@pytest.mark.parametrize(("order", "scheme"), [(2, "target-4"), full(4, "target-4"), full(4, "plaquette")])
def test_the_magnons_weight_on_the_square_lattice(pipeline, order, scheme):
    errors, q = [], np.array([0.7, 0.4])
    for found in pipeline(SQUARE, scheme, accuracy=1e-8).observables("s-(0,0)", ut=[24, 48], order=order).values():
        amplitude = sum(
            values[(ops[:, i] == local.SMINUS) & ((ops != local.SZ).sum(axis=1) == 1)].sum()
            * np.exp(1j * np.pi * q @ site[:2])
            for sites, ops, values in found.blocks()
            for i, site in enumerate(sites)
        )
        errors.append(abs(amplitude) ** 2 - exact_magnons(SQUARE, 1 / found.ut, [q]).weight[0, 0])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 2, abs=0.3)


def test_solved_points_stay_and_the_observable_is_cached(caplog):
    def files():
        return {path: path.stat().st_mtime_ns for path in Path("data").rglob("*.h5")}

    (point,) = Pipeline(CHAIN, "target-4").solve(ut=10)
    before, first = files(), point.observable("2 double(0)").terms(3, sector="spin")
    after = files()
    assert before.items() < after.items()
    assert point.observable("n(0) + D(0)").terms(3, sector="spin") == first and files() == after
    for path in Path("data/observable-results").rglob("terms.h5"):
        path.unlink()
    assert point.observable("2 double(0)").terms(3, sector="spin") == first
    with pytest.raises(CutflowError, match="smaller off-diagonality"):
        Pipeline(CHAIN, "target-4", ell_max=6).solve(ut=10)[0].observable("sz(0)")


def test_an_interrupted_observable_goes_on_from_its_checkpoint(derive, monkeypatch, caplog):
    def interrupted(flows, rhs):
        yield from islice(advance(flows, rhs), 40)
        raise KeyboardInterrupt

    (point,) = Pipeline(CHAIN, "target-4").solve(ut=10)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("cutflow.pipeline.solve_stage.advance", interrupted)
        point.observable("sz(0)", order=2)
    with caplog.at_level(logging.INFO):
        found = point.observable("sz(0)", order=2).terms()
    assert "continues from its checkpoint" in caplog.text
    assert found == derive(CHAIN, "target-4", ut=10).observable("sz(0)", order=2).terms()


def test_names_and_arithmetic_are_those_of_matrices():
    fock = Fock(2, 0.1)
    (a, b), (c, d) = fock.c
    spins = [[(u.T @ v + v.T @ u) / 2, 0.5j * (v.T @ u - u.T @ v), (u.T @ u - v.T @ v) / 2] for u, v in fock.c]
    cases = {
        "spin_x(0) - 2*SPIN_Y(1) + spin(0)/4": spins[0][0] - 2 * spins[1][1] + spins[0][2] / 4,
        "sx(0)sy(1) − 1e-1 spin_z(+1)": 4 * spins[0][0] @ spins[1][1] - spins[1][2] / 10,
        "spin_correlation(0)(1)": sum(x @ y for x, y in zip(*spins, strict=True)),
        "hopping(1; 0)": a.T @ c + c.T @ a + b.T @ d + d.T @ b,
        "current(0;1)": 1j * (a.T @ c - c.T @ a + b.T @ d - d.T @ b),
        "singlet_pair(0;1)": (a @ d - b @ c) / np.sqrt(2),
        "density(0) (1 - n_up(1)) + i n_dn(0) double(1)": (a.T @ a + b.T @ b) @ c @ c.T
        + 1j * b.T @ b @ c.T @ c @ d.T @ d,
        "-(0.5+2j) c_dn(1) cdag_up(0) electron(0) - cdag_dn(0)": -(0.5 + 2j) * d @ a.T @ a - b.T,
        "s+(0) s-(1)-pair-(0)": a.T @ b @ d.T @ c - b @ a,
    }
    for text, expected in cases.items():
        terms = read_observable(Model("chain", doping=0.1), text, 2).terms
        found = sum(value * fock.product((site[0], op) for site, op in factors) for factors, value in terms)
        assert same(found, expected), text


@pytest.mark.parametrize(
    ("text", "order", "words"),
    [
        ("", 4, "expected a number"),
        ("sz", 4, "with its site"),
        ("sz(0,0", 4, "with its site"),
        ("(sz(0,0)", 4, r"expected '\)'"),
        ("sz(0,0) +", 4, "at its end"),
        ("0,5 sz(0,0)", 4, "decimal point"),
        ("duble(0,0)", 4, "did you mean 'double'"),
        ("sz(0)", 4, r"is \[x, y\]"),
        ("hopping(0,0)", 4, "two sites"),
        ("hopping(0,0; 0,0)", 4, "site twice"),
        ("c_up(0,0) c_up(0,0)", 4, "is zero"),
        ("3", 4, "is a number"),
        ("sz(0,0)/0", 4, "divides"),
        ("1e999 sz(0,0)", 4, "not finite"),
        ("c_up(0,0) + sz(0,0)", 4, "even and an odd"),
        (" ".join(f"sz({x},0)" for x in range(7)), 4, "more than 6 sites"),
        (" ".join(f"sz({3 * x},0)" for x in range(6)), 6, "too large"),
        ("sz(0,0)", 15, "from 0 to 14"),
    ],
)
def test_refusals(derive, text, order, words):
    with pytest.raises(InputError, match=words):
        derive(SQUARE, "target-6", ut=12).observable(text, order=order)
