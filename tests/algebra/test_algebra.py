import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutflow.algebra import codes, local
from cutflow.algebra.ordering import normal_order
from tests.helpers import Fock, same

FOCKS = {doping: Fock(4, doping) for doping in (0.0, 0.125, -0.3)}
FOCK = FOCKS[0.0]
strings = st.lists(st.integers(1, 15), min_size=4, max_size=4)


def image(ops, *arguments, **options):
    (moved,), (sign,) = codes.transform(np.array([ops], np.uint8), *arguments, **options)
    return int(sign) * FOCK.product(enumerate(moved))


@pytest.mark.parametrize("doping", FOCKS)
def test_the_operators_are_the_papers_and_have_zero_mean(doping):
    site, states = Fock(1, doping), np.arange(4)[:, None]
    assert np.array_equal(local.matrices(doping), [site.block(matrix, states) for matrix in site.local[0]])
    means = np.einsum("aii,i->a", local.matrices(doping), local.ensemble(doping))
    assert means == pytest.approx([1] + [0] * 15, abs=1e-15)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 15)), max_size=7), st.sampled_from(list(FOCKS)))
def test_products_match_jordan_wigner_matrices(factors, doping):
    fock = FOCKS[doping]
    expanded = sum((w * fock.product(term) for term, w in normal_order(factors, doping).items()), 0 * fock.one)
    assert same(expanded, fock.product(factors))


@given(strings)
def test_adjoint(ops):
    assert same(image(ops, local.ADJOINT, reverse=True), FOCK.product(enumerate(ops)).T)


@given(strings, st.permutations(range(4)))
def test_moving_sites(ops, order):
    assert same(image(ops, order=order), FOCK.product(zip(order, ops, strict=True)))


@given(strings)
def test_spin_flip_and_particle_hole(ops):
    def substituted(tables):
        return tables[0][ops[0]] @ tables[1][ops[1]] @ tables[2][ops[2]] @ tables[3][ops[3]]

    assert same(image(ops, local.SPIN_FLIP), substituted([FOCK.table(dn, up) for up, dn in FOCK.c]))
    holes = [FOCK.table(up.T, dn.T) for up, dn in FOCK.c]
    assert same(image(ops, local.PARTICLE_HOLE), substituted(holes))


@pytest.mark.parametrize("sites", range(5))
def test_the_ranking_numbers_exactly_the_conserving_strings(sites):
    ranking, ops = codes.ranking(sites), codes.unpack(np.arange(16**sites), sites)
    conserving = (local.UP_CHANGE[ops].sum(axis=1) == 0) & (local.DN_CHANGE[ops].sum(axis=1) == 0)
    assert np.array_equal(ranking.codes, np.flatnonzero(conserving & ops.all(axis=1)))
    assert np.array_equal(ranking.rank(ranking.codes), np.arange(len(ranking.codes)))
    assert sum(n for (up, dn, _), n in codes.census(sites).items() if up == dn == 0) == len(ranking.codes)
