"""Operators that are odd, complex or change the filling, in every target, against Jordan-Wigner matrices."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from cutflow import InputError, Model, Pipeline
from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.api.pipeline import job_of
from cutflow.export.finite import FiniteObservable
from cutflow.export.placing import BoxLayout, observable_copies
from cutflow.export.sectors import observable_bulk
from cutflow.lattice.box import Box
from cutflow.pipeline.exporting import machine_of
from tests.export.matrices import from_json, from_openfermion, from_quspin, from_tenpy
from tests.helpers import Fock, same

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

SITES = 4
fock = cache(Fock)
#: Terms as (coefficient, factors), the first with the sites as written. The factors are not sorted by site.
ELECTRON = [
    (1.0, [(0, "a_up")]),
    (1.0, [(0, "b_up")]),
    (0.3 - 0.2j, [(1, "a_dn"), (0, "s-")]),
    (0.1, [(1, "adag_dn"), (-1, "a_up"), (0, "a_dn")]),
]
PAIR = [(1.0, [(1, "adag_up"), (0, "adag_dn")]), (0.5, [(0, "pair+"), (-1, "D")])]
LOWERING = [(1.0, [(0, "s-")]), (0.2j, [(1, "s-"), (0, "sz")]), (0.4, [(1, "adag_dn"), (-1, "a_up")])]
DENSITY = [(0.7, [(0, "D")]), (0.25, []), (-0.1, [(1, "s+"), (0, "s-")])]


def observable(terms, sector, size=SITES, periodic=True, doping=0.0, **where):
    model = Model("chain", doping=doping)
    blocks = [
        Block(
            tuple((x, 0, 0) for x, _ in factors),
            np.array([[local.NAMES.index(name) for _, name in factors]], np.uint8),
            np.array([value]),
        )
        for value, factors in terms
    ]
    bulk = observable_bulk(model, blocks, {}, written=blocks[0].sites, sector=sector)
    box = Box.of(model.lattice, size, periodic)
    copies, about = observable_copies(bulk.written, box, where.get("at"), where.get("momentum"))
    layout = BoxLayout.cut_from(bulk, box, copies)._replace(about=about)
    return FiniteObservable(layout, machine_of(job_of(Pipeline(model, "nn"))))


def explicit(terms, shift, doping=0.0):
    def factors(listed):
        return [((x + shift) % SITES, local.NAMES.index(name)) for x, name in listed]

    return sum(value * fock(SITES, doping).product(factors(listed)) for value, listed in terms)


def between(matrix, final, states):
    digits = 4 ** np.arange(SITES)[::-1]
    order = np.argsort(fock(SITES).occupations() @ digits)
    return matrix.tocsr()[order[final @ digits]][:, order[states @ digits]].toarray()


@pytest.mark.parametrize(
    ("terms", "sector", "numbers", "where"),
    [
        (ELECTRON, "t-J", {"particles": 4, "sz": 0}, {"momentum": (0.5, 0)}),
        (ELECTRON, "full", {"particles": 3, "sz": 0.5}, {"at": 3}),
        (PAIR, "full", {"particles": 2}, {"momentum": (1, 0)}),
        (LOWERING, "spin", {"sz": 1}, {"momentum": (-0.5, 0)}),
        (LOWERING, "t-J", {"particles": 3}, {}),
        (DENSITY, "t-J", {"particles": 2, "sz": 0}, {"momentum": (0, 0)}),
        (DENSITY, "spin", {}, {"at": "2"}),
    ],
)
def test_every_target(terms, sector, numbers, where):
    finite = observable(terms, sector, doping=0.1, **where)
    states, final = finite.states(**numbers), finite.final_states(**numbers)
    if "momentum" in where:
        whole = sum(np.exp(-1j * np.pi * where["momentum"][0] * x) * explicit(terms, x, 0.1) for x in range(SITES))
    else:
        whole = explicit(terms, int(where.get("at", 0)), 0.1)
    expected = between(whole, final, states)
    assert np.abs(expected).max() > 0.1 and same(finite.to_sparse(**numbers).toarray(), expected)
    assert same(from_quspin(finite.to_quspin(**numbers), states, final), expected)
    assert same(from_openfermion(finite.to_openfermion(), states, final), expected)
    assert same(from_tenpy(finite.to_tenpy(), states, final), expected)
    with open("o.json", "wb") as file:
        finite.dump(file, "json")
    with open("o.json", encoding="utf-8") as file:
        document = json.load(file)
    digits = 4 ** np.arange(SITES)[::-1]
    assert same(from_json(document, fock(SITES))[final @ digits][:, states @ digits].toarray(), expected)
    assert document == json.loads(json.dumps(finite.to_json()))
    assert isinstance(document["constant"], list) == (terms in (ELECTRON, LOWERING))


@settings(max_examples=25)
@given(
    st.permutations(range(SITES)),
    st.lists(st.sampled_from(local.NAMES[1:]), min_size=1, max_size=4),
    st.integers(-4, 4),
)
def test_any_product_at_any_site(sites, names, shift):
    terms = [(1.0, list(zip(sites, names, strict=False)))]
    finite = observable(terms, "full", at=shift)
    assert same(finite.to_sparse().toarray(), between(explicit(terms, shift), finite.states(), finite.states()))


def test_the_upper_hubbard_band_is_kept_in_the_full_sector_only():
    weights = []
    for sector in ("t-J", "full"):
        finite = observable([(1.0, [(0, "adag_up")]), (1.0, [(0, "bdag_up")])], sector)
        single = (finite.states(particles=3) < 3).all(axis=1)
        weights.append((finite.to_sparse(particles=3).toarray()[:, single] ** 2).sum() / single.sum())
    assert weights == pytest.approx([1 / 4, 1 / 4 + 3 / 8])


@pytest.mark.parametrize(
    ("terms", "sector", "particles"), [(ELECTRON, "t-J", 4), (LOWERING, "spin", 4), (DENSITY, "full", 2)]
)
def test_quspin_moves_a_state_to_the_block_of_the_right_momentum(terms, sector, particles):
    finite, numbers = observable(terms, sector, momentum=(0.5, 0)), {"particles": particles, "sz": 0}
    plain = finite.to_quspin(**numbers)
    for k in (0, 1):
        block = finite.to_quspin(**numbers, kblock=(finite.translation(1), k))
        before, after = (basis.get_proj(np.complex128, pcon=False) for basis in (block.basis, block.final_basis))
        inward, outward = (
            basis.get_proj(np.complex128) for basis in (plain.basis, getattr(plain, "final_basis", plain.basis))
        )
        expected = outward @ plain.toarray() @ (inward.T @ before).toarray()
        assert np.abs(expected).max() > 0.01 and same(after @ block.toarray(), expected)
    with pytest.raises(InputError, match="no symmetry of this observable"):
        observable(terms, sector).to_quspin(**numbers, kblock=(finite.translation(1), 0))


def test_tenpy_applies_an_odd_operator_to_a_state():
    from tenpy import MPS

    finite = observable(ELECTRON, "t-J", at=2, periodic=False)
    mpo, names = finite.to_tenpy(), ["empty", "up", "down"]
    width = {"unit_cell_width": SITES} if hasattr(mpo, "unit_cell_width") else {}
    state = MPS.from_product_state(mpo.sites, ["up", "down", "up", "down"], **width)
    mpo.apply(state, {"compression_method": "SVD", "trunc_params": {"chi_max": 16}})
    final = finite.final_states(particles=4, sz=0)
    found = [MPS.from_product_state(mpo.sites, [names[n] for n in row], **width).overlap(state) for row in final]
    assert found == pytest.approx(between(explicit(ELECTRON, 2), final, np.array([[1, 2, 1, 2]]))[:, 0])


def test_open_edges_keep_the_copies_whose_written_sites_fit():
    bond = [(1.0, [(5, "sz"), (6, "sz")]), (0.5, [(5, "sz")]), (0.1, [(4, "sz"), (5, "sz")])]
    terms = observable(bond, "spin", periodic=False, momentum=(0, 0)).to_json()["terms"]
    found = {tuple(site for _, site in term["factors"]): term["coefficient"] for term in terms}
    assert found == pytest.approx({(0,): 0.5, (1,): 0.5, (2,): 0.5, (0, 1): 1.1, (1, 2): 1.1, (2, 3): 1.0})


def test_a_rounded_momentum_is_the_lattices_own():
    finite = observable(LOWERING, "spin", size=6, momentum=(0.67, 0))
    assert finite.about["momentum"] == pytest.approx([2 / 3, 0])


def test_the_files_name_both_fillings():
    finite = observable(ELECTRON, "t-J")
    for target in ("sparse", "quspin"):
        with open(target, "wb") as file:
            finite.dump(file, target, particles=4, sz=0)
    with np.load("sparse") as arrays, open("quspin", encoding="utf-8") as file:
        assert (len(arrays["final_states"]), len(arrays["states"])) == sparse.load_npz("sparse").shape == (12, 6)
        assert json.load(file)["final_basis_arguments"]["Nf"] == [[1, 2]]


MIXED = [(1.0, [(0, "s+")]), (1.0, [(0, "s-")])]


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: observable(ELECTRON, "spin"), "needs the sector 't-J' or 'full'"),
        (lambda: observable(PAIR, "t-J").to_sparse(particles=4), "to N = 6, where the sector 't-J' has no state"),
        (lambda: observable(MIXED, "spin").to_sparse(sz=0), r"leave the S\^z free"),
        (lambda: observable(MIXED, "spin").to_tenpy(), "export its parts"),
        (lambda: observable(PAIR, "t-J", periodic=False, at=3), "beyond an open edge"),
        (lambda: observable(PAIR, "t-J", size=1, periodic=False, momentum=(0, 0)), "fits nowhere"),
        (lambda: observable(PAIR, "t-J", momentum=(0.4, 0)), "does not fit this periodic lattice; 0.5,0 does"),
        (lambda: observable(PAIR, "t-J", momentum=(0, 0), at=1), "not both"),
        (lambda: observable(PAIR, "t-J", at="1,1"), "a vector of the lattice, like 1,"),
        (lambda: observable(PAIR, "t-J", momentum=(0, 1)), "component across the lattice"),
        (lambda: observable(PAIR, "t-J", periodic="infinite").to_tenpy(), "must keep the particle number"),
        (lambda: observable(ELECTRON, "t-J", size=2), "wraps onto itself"),
    ],
)
def test_refusals(use, words):
    with pytest.raises(InputError, match=words):
        use()
