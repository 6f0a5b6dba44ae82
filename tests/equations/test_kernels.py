"""Each compiled kernel of the flow against a plain twin."""

from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from cutflow import Model, Truncation
from cutflow.algebra import local
from cutflow.algebra.ordering import normal_order
from cutflow.equations import shards
from cutflow.equations.closure import reached_terms
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.orbits import admitted_terms
from cutflow.equations.products import product_counts
from cutflow.equations.rows import PAIR_SHIFT, RowMaker
from cutflow.equations.system import make_plan
from cutflow.flow.rhs import right_hand_side
from cutflow.lattice.lattice import shape_of
from cutflow.model.start import hubbard_coefficients
from cutflow.truncation.clusters import ClusterSupports

CASES = {
    "square": (Model(), Truncation(order=2)),
    "chain": (Model("chain"), Truncation(order=4)),
    "doped ladder": (Model("ladder", doping=0.2), Truncation(order=2)),
    "triangle": (Model("triangular", doping=-0.1), Truncation(order=2)),
}


@cache
def plain_equations(case):
    """Multiply every overlapping pair of terms: {(row, j, k): factor}, and the products of each row."""
    model, truncation = CASES[case]
    terms = admitted_terms(ClusterSupports(model, truncation))
    every = [
        (tuple(zip(shape, row, strict=True)), number, sign, local.D_CHANGE[row].sum())
        for shape, ops, orbits, signs in terms.blocks()
        for row, number, sign in zip(ops.tolist(), orbits.tolist(), signs.tolist(), strict=True)
    ]
    rows = {terms.factors(orbit): orbit for orbit in range(terms.count)}
    equations = defaultdict(float)
    for a, j, sign_a, q_a in every:
        for b, k, sign_b, q_b in (term for term in every if term[3] != q_a):
            for dx, dy in {(x - u, y - v) for (x, y, s), _ in a for (u, v, r), _ in b if s == r}:
                moved = [((x + dx, y + dy, s), op) for (x, y, s), op in b]
                for term, weight in normal_order([*a, *moved], model.doping).items():
                    key = tuple(zip(shape_of(site for site, _ in term), (op for _, op in term), strict=True))
                    if key in rows:
                        equations[rows[key], min(j, k), max(j, k)] += (q_a - q_b) * sign_a * sign_b * weight
    return terms, {key: value for key, value in equations.items() if abs(value) > 1e-12}


@pytest.mark.parametrize("case", ["square", "doped ladder", "triangle", pytest.param("chain", marks=pytest.mark.full)])
def test_rows_and_closure(case):
    (model, truncation), (terms, expected) = CASES[case], plain_equations(case)
    tables, found = Tables(terms, model), {}
    maker = RowMaker(tables)
    for orbit in range(terms.count):
        ((where, targets, _),) = tables.batches(np.array([orbit]))
        (row,) = maker.rows(where, targets)
        found |= {(orbit, *divmod(int(pair), 1 << PAIR_SHIFT)): f for pair, f in zip(row.pair, row.factor, strict=True)}
    assert found == pytest.approx(expected, abs=1e-12)

    reached = set(np.flatnonzero(np.any(hubbard_coefficients(model, terms), axis=0)))
    while more := {row for row, j, k in expected if {j, k} <= reached} - reached:
        reached |= more
    closed = reached_terms(model, truncation, terms)
    assert [closed.factors(n) for n in range(closed.count)] == [terms.factors(n) for n in sorted(reached)]


def test_product_counts():
    terms = admitted_terms(ClusterSupports(Model(), Truncation(order=4)))
    tables, table = Tables(terms, Model()), local.structure()

    def plain(target, left, right, own):
        changes, ops = [np.zeros(3, int)], iter(target)
        for site in range(0, int(left | right).bit_length(), 3):
            op = next(ops) if own >> site & 1 else 0
            shared = [a for a in range(1, 16) for b in range(1, 16) if table[a, b, op]]
            picks = shared if (left & right) >> site & 1 else [op * (left >> site & 1)]
            changes = [
                x + np.array([local.UP_CHANGE[a], local.DN_CHANGE[a], local.D_CHANGE[a]])
                for x in changes
                for a in picks
            ]
        q = local.D_CHANGE[target].sum()
        return sum(up == dn == 0 and max(abs(d), abs(q - d)) <= 2 and 2 * d != q for up, dn, d in changes)

    for orbit in (0, 5, 30, 60, 150):
        ((where, targets, _),) = tables.batches(np.array([orbit]))
        expected = sum(map(lambda *masks, t=terms.orbit_ops[orbit]: plain(t, *masks), *where[2:5]))
        assert product_counts(tables.factorings, where, targets, 4) == [expected]


@given(st.integers(0, 2**32), st.sampled_from([7, 9000, 500_000]), st.integers(1, 11), st.booleans(), st.booleans())
def test_right_hand_side(seed, variables, lanes, few_factors, short_rows):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(0, 60, 700 if variables > 10_000 else 6)
    j, k = rng.integers(0, variables, (2, lengths.sum()))
    factor = rng.choice([-0.5, 1 / 3], len(j)) if few_factors else rng.normal(size=len(j))
    expansion = sparse.csr_array(
        (rng.normal(size=variables), rng.integers(0, len(lengths), variables), np.arange(variables + 1)),
        shape=(variables, len(lengths)),
    )
    cut = lengths[:2].sum()
    halves = [
        shards.lay_out([(lengths[:2], j[:cut], k[:cut], factor[:cut])], 0, variables, short_rows=short_rows),
        shards.lay_out([(lengths[2:], j[cut:], k[cut:], factor[cut:])], 2, variables, short_rows=short_rows),
    ]
    states, rows = rng.normal(size=(lanes, len(lengths))), np.repeat(np.arange(len(lengths)), lengths)
    expected = [np.bincount(rows, factor * v[j] * v[k], len(lengths)) for v in (expansion @ states.T).T]
    rhs = right_hand_side(expansion, halves)
    assert np.allclose(rhs(states), expected, rtol=0, atol=1e-10)
    assert np.array_equal(rhs(states)[0], rhs(states[:1])[0])


@pytest.mark.parametrize(
    "model", [Model(), Model(doping=0.2), Model("triangular"), Model("ladder"), Model("honeycomb")], ids=str
)
def test_the_independent_rows_give_all_the_others(model):
    truncation = Truncation(order=4)
    tables = Tables(reached_terms(model, truncation, admitted_terms(ClusterSupports(model, truncation))), model)
    few, every = (make_plan(model, truncation, tables, reduce=reduce) for reduce in (True, False))

    def slope(plan, state):
        parts = [plan.shard(tables, index) for index in range(plan.shard_count)]
        return plan.reduction.coefficients(right_hand_side(plan.reduction.expansion, parts)(state[None])[0])

    state = np.random.default_rng(1).normal(size=len(few.reduction.rows))
    assert len(state) < tables.terms.count
    assert np.allclose(slope(few, state), slope(every, few.reduction.coefficients(state)), rtol=0, atol=1e-9)
