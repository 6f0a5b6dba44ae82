"""The packed symmetries against Jordan-Wigner matrices, and terms that store one string of each orbit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutflow import Model, Pipeline, Truncation
from cutflow.algebra import actions, codes
from cutflow.equations.system import make_tables
from cutflow.store.terms_format import pack_terms, unpack_terms
from cutflow.truncation.kinds import supports_of
from tests.equations.test_spin_flips import rashba
from tests.helpers import ROOT, Fock, same

FOCK = Fock(3)


@given(
    ops=st.lists(st.integers(1, 15), min_size=3, max_size=3),
    imaginary=st.booleans(),
    order=st.permutations(range(3)),
    gauge=st.lists(st.sampled_from([1, -1]), min_size=3, max_size=3),
    kind=st.integers(0, 4 * actions.TURN - 1),
)
def test_an_action_is_a_substitution_of_the_electrons(ops, imaginary, order, gauge, kind):
    factor = 1j if imaginary else 1
    expected = FOCK.one * (np.conj(factor) if kind & actions.CONJUGATE else factor)
    for op, place, sign in zip(ops, order, gauge, strict=True):
        up, dn = FOCK.c[place]
        if kind & actions.FLIP:
            up, dn = dn, up
        if kind & actions.PARTICLE_HOLE:
            up, dn = up.T, dn.T
        expected = expected @ FOCK.table(sign * up, sign * dn)[op]
    if kind & actions.ADJOINT:
        expected = expected.conj().T
    # With W = i^(n N↓), W† c↓ W = iⁿ c↓.
    turn = 1j ** (kind // actions.TURN * np.rint(sum(dn for _, dn in FOCK.n).diagonal()).astype(int))
    expected = turn.conj()[:, None] * expected.toarray() * turn * (-1 if kind & actions.NEGATIVE else 1)

    action = actions.reordering(order) | actions.gauge(gauge) | kind << actions.KIND_SHIFT
    code = int(codes.pack(np.array([ops]))[0]) + imaginary * codes.IMAGINARY
    image, sign = actions.moved(action, code, 3)
    found = FOCK.product(enumerate(codes.unpack(np.array([image]), 3)[0])) * (1j if image >= codes.IMAGINARY else 1)
    assert same(int(sign) * found.toarray(), expected)
    assert actions.lowest_preimage(np.array([action]), 0, 1, image) == (code, action, 3)


@pytest.mark.parametrize("model", [Model("honeycomb"), rashba()], ids=["honeycomb", "rashba"])
def test_both_layouts_of_a_file_hold_the_same_terms(model):
    terms = make_tables(supports_of(model, Truncation(target_order=4, charge_order=3))).terms
    compact, listed = (unpack_terms(pack_terms(terms, most_listed)) for most_listed in (0, terms.total))
    assert len(compact.stored.code) == terms.count < len(listed.stored.code) == terms.total
    assert np.array_equal(compact.multiplicity, listed.multiplicity)
    assert np.array_equal(compact.classes, listed.classes)
    for index in np.random.default_rng(0).integers(0, terms.total, 200):
        factors, imaginary = listed.term(index), listed.stored.code[index] >= codes.IMAGINARY
        assert compact.find(factors, imaginary) == (listed.orbit[index], listed.stored.sign[index])
        assert compact.find(factors, not imaginary) == listed.find(factors, not imaginary)
    coefficients = np.random.default_rng(1).normal(size=terms.count)
    assert np.array_equal(compact.largest(coefficients, 50), listed.largest(coefficients, 50))


def test_the_largest_terms_of_a_complex_model_count_every_string_once():
    terms = make_tables(supports_of(rashba(), Truncation(target_order=4, charge_order=3))).terms
    coefficients = np.random.default_rng(1).normal(size=terms.count)
    largest = terms.largest(coefficients, None)
    counts = [terms.string_count(orbit) for orbit in largest]
    assert counts != terms.multiplicity[largest].tolist()  # Some orbits hold both parts of their strings.
    sizes = np.repeat([abs(terms.orbit_value(coefficients, orbit)) for orbit in largest], counts)
    every = np.concatenate([np.abs(values) for _, _, values in terms.weighted(coefficients)])
    assert sizes == pytest.approx(np.sort(every)[::-1])


def test_a_new_observable_on_released_equations_that_list_every_term():
    stored, fresh = (
        Pipeline(Model("chain"), "target-4", **where).solve(ut=9)[0].observable("sz(0)", order=2).coefficient("sz(1)")
        for where in ({"read_from": ROOT / "tests/store/format-2"}, {"data_dir": "fresh"})
    )
    assert stored == pytest.approx(fresh, abs=1e-7) and stored > 1e-3
