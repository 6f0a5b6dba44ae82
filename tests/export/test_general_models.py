"""Exports of complex, anisotropic and ionic models against the Hubbard model itself, with signs that show."""

import json

import numpy as np
import pytest

from cutflow import Lattice, Model
from tests.export.matrices import from_json, from_openfermion, from_quspin, from_tenpy
from tests.export.test_text_forms import assert_text_is_whole
from tests.export.text_reader import fock
from tests.helpers import same

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

PHASE = np.exp(0.4j)
ZIGZAG = Model("chain", bonds=[[0, 1, PHASE], [0, 2, 0.8]], hopping_sign="minus")
TWISTED = Model("chain", bonds=[[0, 1, PHASE, PHASE.conjugate()]], hopping_sign="minus")
LOPSIDED = Model(
    Lattice([[2, 0]], [[0, 0], [1, 0]]),
    bonds=[[[0, 0], [0, 1], PHASE, 0.7], [[0, 1], [1, 0], 0.9]],
    energies=[0.6, -0.2],
    repulsion=[0.5],
    hopping_sign="minus",
)
#: Each with its bonds on a ring of six: (i, j, t↑, t↓); its site energies; and V between neighbours.
#: The first is cut open, since three of its long bonds would go round.
RINGS = {
    "flux": (ZIGZAG, [(i, i + d, t, t) for i in range(6) for d, t in ((1, PHASE), (2, 0.8)) if i + d < 6], [0] * 6, 0),
    "twisted": (TWISTED, [(i, i + 1, PHASE, PHASE.conjugate()) for i in range(6)], [0] * 6, 0),
    "lopsided": (
        LOPSIDED,
        [(i, i + 1, *((0.9, 0.9) if i % 2 else (PHASE, 0.7))) for i in range(6)],
        [0.6, -0.2] * 3,
        0.5,
    ),
}


def hubbard(name, ut):
    _, bonds, energies, repulsion = RINGS[name]
    space = fock(6)
    hops = sum(-t * space.c[i][s].T @ space.c[j % 6][s] for i, j, *ts in bonds for s, t in enumerate(ts))
    n = [up + dn for up, dn in space.n]
    rest = sum(energies[i] * n[i] + repulsion * n[i] @ n[(i + 1) % 6] for i in range(6))
    return hops + hops.T.conj() + rest + ut * sum(up @ dn for up, dn in space.n)


def low_energy_block(matrix, states, numbers):
    """The exact effective Hamiltonian among `states`, by the unitary that is closest to the identity."""
    everything = fock(6).occupations()
    up, dn = (everything & 1).sum(axis=1), (everything >> 1).sum(axis=1)
    sector = everything[(up + dn == numbers["particles"]) & (up - dn == 2 * numbers["sz"])]
    levels, vectors = np.linalg.eigh(fock(6).block(matrix, sector))
    left, _, right = np.linalg.svd(vectors[[sector.tolist().index(row) for row in states.tolist()], : len(states)])
    return (left @ right) * levels[: len(states)] @ (left @ right).T.conj()


@pytest.mark.parametrize(
    ("name", "sector", "particles"),
    [("flux", "spin", 6), ("twisted", "t-J", 5), ("lopsided", "spin", 6), ("lopsided", "t-J", 5)],
)
def test_the_matrix_is_the_hubbard_models_element_by_element(derive, name, sector, particles):
    """Through third order all such transformations agree, so the error is a small part of t³/U²."""
    model, numbers, ut = RINGS[name][0], {"particles": particles, "sz": particles / 2 - 1}, 400
    effective = derive(model, "target-3-charge-3", ut=ut, accuracy=1e-8)
    finite = effective.on_lattice(6 // len(model.lattice.sites), sector=sector, units="t", periodic=name != "flux")
    exact = low_energy_block(hubbard(name, ut), finite.states(**numbers), numbers)
    error = finite.to_sparse(**numbers).toarray() - exact
    # Open ends keep the bulk's constant; the chirality is all of the imaginary part.
    assert np.abs(error.imag if name == "flux" else error).max() < 0.05 / ut**2 < np.abs(exact.imag).max() / 100


@pytest.mark.parametrize(("model", "sector"), [pytest.param(ZIGZAG, "spin", marks=pytest.mark.full), (LOPSIDED, "t-J")])
def test_complex_coefficients_reach_every_target(derive, model, sector):
    finite = derive(model, "target-3-charge-2", ut=12).on_lattice(6 // len(model.lattice.sites), sector=sector)
    numbers = {"particles": 6 if sector == "spin" else 2, "sz": 0}
    states, ours = finite.states(**numbers), finite.to_sparse(**numbers).toarray()
    assert np.abs(ours.imag).max() > 1e-4 and same(ours, ours.T.conj())
    assert same(from_quspin(finite.to_quspin(**numbers), states), ours)
    assert same(from_tenpy(finite.to_tenpy(), states), ours)
    assert same(from_openfermion(finite.to_openfermion(), states), ours)
    document, index = json.loads(json.dumps(finite.to_json())), states @ 4 ** np.arange(6)[::-1]
    assert {len(term["coefficient"]) for term in document["terms"]} == {len(document["constant"])} == {2}
    assert same(from_json(document, fock(6))[index][:, index].toarray(), ours)


def triangular(up, dn):
    """The same hopping along three directions that lie 120° apart."""
    bonds = [[[0, 0], end, up, dn] for end in ([1, 0], [-1, 1], [0, -1])]
    return Model("triangular", bonds=bonds, hopping_sign="minus")


@pytest.mark.parametrize(
    ("model", "sector", "words"),
    [
        (triangular(PHASE, PHASE), "spin", ["scalar chirality", "with complex conjugation"]),
        (
            triangular(PHASE, PHASE.conjugate()),
            "spin",
            ["XXZ", "Dzyaloshinskii-Moriya", "spin flip with complex conjugation"],
        ),
        (LOPSIDED, "t-J", ["generate: none", "Sz(0,0)"]),
        (Model("cubic"), "spin", ["(x,y,z) ->"]),
        pytest.param(triangular(PHASE, PHASE), "full", ["[adag"], marks=pytest.mark.full),
        pytest.param(triangular(PHASE, PHASE.conjugate()), "full", ["adag_up"], marks=pytest.mark.full),
        pytest.param(Model("kagome"), "t-J", ["(x,y,2) ->"], marks=pytest.mark.full),
    ],
)
def test_the_text_and_its_rule_hold_for_the_models_own_group(derive, model, sector, words):
    text = assert_text_is_whole(derive(model, "target-3-charge-2", ut=20), sector)
    assert [word for word in words if word not in text] == []
