"""Exports of models that do not conserve S^z, against the Hubbard model and element by element."""

import numpy as np
import pytest

from cutflow import InputError, Model
from tests.export.matrices import from_json, from_openfermion, from_quspin, from_tenpy
from tests.export.test_text_forms import assert_text_is_whole
from tests.export.text_reader import fock, lines_of
from tests.helpers import same
from tests.model.explicit import PAULI, Cluster, spin_rotation

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

#: A chain with a complex spin-flip hopping and a tilted field, which has no symmetry at all.
HOP, FIELD = spin_rotation([0.3, -0.2, 0.4]) * np.exp(0.2j), np.array([0.2, 0.3, -0.1])
CHAIN = Model("chain", bonds=[[0, 1, HOP.tolist()]], field=FIELD.tolist(), hopping_sign="minus")
RASHBA = Model(
    "square",
    bonds=[[[0, 0], [1, 0], [[1, 0.2], [-0.2, 1]]], [[0, 0], [0, 1], [[1, "-0.2j"], ["-0.2j", 1]]]],
    hopping_sign="minus",
)
SITES = 4


def ring(ut):
    space = fock(SITES)
    pairs = [(a, b) for a in (0, 1) for b in (0, 1)]
    c, zeeman = space.c, np.tensordot(FIELD, PAULI, 1) / 2
    hops = sum(-HOP[a, b] * c[i][a].T @ c[(i + 1) % SITES][b] for i in range(SITES) for a, b in pairs)
    on_sites = sum(-zeeman[a, b] * c[i][a].T @ c[i][b] for i in range(SITES) for a, b in pairs)
    return hops + hops.T.conj() + on_sites + ut * sum(up @ dn for up, dn in space.n)


def exact_low_energy_block(matrix, states, particles):
    """The Hubbard model's effective Hamiltonian among `states`, by the unitary that is closest to the identity."""
    everything = fock(SITES).occupations()
    sector = everything[np.bitwise_count(everything).sum(axis=1) == particles]
    levels, vectors = np.linalg.eigh(fock(SITES).block(matrix, sector))
    left, _, right = np.linalg.svd(vectors[[sector.tolist().index(row) for row in states.tolist()], : len(states)])
    return (left @ right) * levels[: len(states)] @ (left @ right).T.conj()


@pytest.mark.parametrize(("sector", "particles"), [("spin", 4), ("t-J", 3)])
def test_each_element_is_the_hubbard_models(derive, sector, particles):
    """At second order the elements are 0.01 to 0.04, and the next order is forty times smaller."""
    finite = derive(CHAIN, "target-2-charge-2", ut=100).on_lattice(SITES, sector=sector, units="t")
    exact = exact_low_energy_block(ring(100), finite.states(particles=particles), particles)
    assert same(finite.to_sparse(particles=particles).toarray(), exact, 6e-4)


def assert_all_forms_agree(finite, particles):
    states, ours = finite.states(particles=particles), finite.to_sparse(particles=particles).toarray()
    final = finite.final_states(particles=particles) if hasattr(finite, "final_states") else states
    rows, columns = (each @ 4 ** np.arange(finite.sites)[::-1] for each in (final, states))
    assert same(from_json(finite.to_json(), fock(finite.sites)).toarray()[np.ix_(rows, columns)], ours)
    assert same(from_openfermion(finite.to_openfermion(), states, final), ours)
    assert same(from_quspin(finite.to_quspin(particles=particles), states, final), ours)
    assert same(from_tenpy(finite.to_tenpy(), states, final), ours)
    twice_sz = np.array([0, 1, -1, 0])
    assert len(np.unique((twice_sz[final].sum(axis=1)[:, None] - twice_sz[states].sum(axis=1))[ours != 0])) > 2


@pytest.mark.parametrize(("sector", "particles"), [("spin", None), ("t-J", 3), ("full", 5)])
def test_every_form_is_the_same_operator(derive, sector, particles):
    assert_all_forms_agree(derive(CHAIN, "target-2-charge-2", ut=8).on_lattice(SITES, sector=sector), particles)


@pytest.mark.parametrize(("text", "sector"), [("c_up(0)", "t-J"), ("sz(0)", "spin")])
def test_every_form_of_an_observable(derive, text, sector):
    observable = derive(CHAIN, "target-2-charge-2", ut=8).observable(text, order=2)
    assert_all_forms_agree(observable.on_lattice(SITES, sector=sector, at=1), SITES)


@pytest.mark.parametrize("method", ["to_sparse", "states", "to_quspin", "to_netket"])
def test_an_sz_is_refused(derive, method):
    finite = derive(CHAIN, "target-2-charge-2", ut=8).on_lattice(SITES, sector="spin")
    with pytest.raises(InputError, match=r"does not conserve S\^z"):
        getattr(finite, method)(sz=0)


def test_the_command_refuses_an_sz_before_solving(cli, tmp_path):
    (tmp_path / "field.toml").write_text('[model]\nlattice = "chain"\nfield = [0.1, 0, 0]\n')
    done = cli("export --config field.toml --ut 10 --size 6 --sz 0 --to quspin --data-dir cache")
    assert done.status == 2 and "does not conserve S^z" in done.err and not list(tmp_path.glob("cache/results/*"))


def test_the_cutoff_keeps_the_anisotropy_of_a_bond_that_it_keeps(derive):
    point = derive(RASHBA, "target-2", ut=10)
    whole, cut = (point.on_lattice("3x3", sector="spin", units="t", cutoff=cutoff) for cutoff in (0, 0.1))
    assert min(abs(complex(*term["coefficient"])) for term in cut.to_json()["terms"]) < 0.02
    assert same(cut.to_sparse(), whole.to_sparse())


@pytest.mark.parametrize(
    ("model", "scheme", "sector", "words"),
    [
        (RASHBA, "target-2", "spin", "a spin turn by"),
        (CHAIN, "nn", "t-J", "generate: none"),
        (Cluster([(0, 1), (1, 2)], 0).model(), "target-2", "spin", "the sites' numbers"),
        pytest.param(RASHBA, "nn", "full", "a spin turn by", marks=pytest.mark.full),
        pytest.param(RASHBA, "target-4", "spin", "a spin turn by", marks=pytest.mark.full),
    ],
)
def test_the_text_and_its_images_are_the_hamiltonian(derive, model, scheme, sector, words):
    text = assert_text_is_whole(derive(model, scheme, ut=12), sector)
    assert words in text and "Sx(" in text


def test_a_field_leaves_the_exchange_a_scalar_product(derive):
    point = derive(Model("chain", field=[0, 0.1, 0]), "target-2", ut=20)
    terms = {term: value for value, term in lines_of(point.to_text(sector="spin", units="t"))}
    assert terms.keys() == {"a site", "(S(0).S(1))", "Sy(0)"} and terms["Sy(0)"] == pytest.approx(-0.1)
    assert r"- \sum \mathbf h\cdot\mathbf S" in point.to_text(sector="spin", latex=True)
