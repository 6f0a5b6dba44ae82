"""The list of starting terms, and the symmetries that follow from it, against explicit matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutflow import InputError, Model, Pipeline
from cutflow.model.kinds import Kind
from cutflow.model.starting_terms import check_kind
from tests.helpers import Fock, same
from tests.model.explicit import PAULI, Cluster, spin_rotation

TRIANGLE = [(0, 1), (1, 2), (0, 2)]
KINDS = ["spinors", "field", "energies", "u_factors", "repulsion", "exchange"]


def matrix_of_terms(model, u):
    fock = Fock(len(model.lattice.sites), model.doping)
    chemical = u * model.start.chemical_u + model.t * model.start.chemical_t
    total = sum(chemical * local[4] for local in fock.local)
    for term in model.terms:
        total += (u if term.in_u else model.t) * term.value * fock.product([(s[-1], op) for s, op in term.factors])
    return total


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sets(st.sampled_from(KINDS)), st.sampled_from([0, 0.2, -0.3]))
def test_the_terms_add_up_to_the_hubbard_model(seed, leave_out, doping):
    cluster = Cluster(TRIANGLE, seed, leave_out)
    model = cluster.model(doping=doping)
    exact, fock = cluster.matrix(7.0)
    assert same(matrix_of_terms(model, 7.0), exact, 1e-10)
    for flag, operator in ((model.conserves_sz, 1), (model.spin_symmetric, 2)):
        total = sum(local[operator] for local in fock.local)
        assert flag == same(total @ exact, exact @ total, 1e-10)


def rashba(strength=0.2, **more):
    along_x, along_y = np.eye(2) + 1j * strength * PAULI[1], np.eye(2) - 1j * strength * PAULI[0]
    return Model(bonds=[[[0, 0], [1, 0], along_x], [[0, 0], [0, 1], along_y]], hopping_sign="minus", **more)


def test_every_symmetry_of_a_rashba_patch_keeps_its_matrix():
    model = rashba(size="2x2")
    assert len(model.point_group) == 8 and len(model.group) == 8 * 4  # With time reversal and particle-hole.
    h = np.zeros((8, 8), complex)
    for (i, j), block in model.hopping_matrices.items():
        h[2 * i[-1] : 2 * i[-1] + 2, 2 * j[-1] : 2 * j[-1] + 2] = block
    h += h.conj().T
    signs = np.repeat([model.sublattice_sign((0, 0, b)) for b in range(4)], 2)
    for space, flip, conjugate, particle_hole, turn in model.group:
        image = h.conj() if conjugate else h
        if particle_hole:
            image = -np.outer(signs, signs) * image.T
        in_spin = (PAULI[0] if flip else np.eye(2)) @ np.diag([1, 1j**turn])
        substitution = np.kron(np.eye(4)[[site[-1] for site in space.images]], in_spin)
        assert same(substitution.conj().T @ image @ substitution, h)


@pytest.mark.parametrize(
    ("model", "flags", "hidden"),
    [
        (rashba(), "pseudo_spin", (False, True, True)),
        (rashba(field=[0, 0, 0.1]), "pseudo_spin", (False, False, True)),
        (Model(field=[0, 0, 0.1]), "real conserves_sz pseudo_spin", (False, False, True)),
        (Model(field=[0.1, 0, 0]), "real pseudo_spin", (False, False, True)),
        (Model(exchange=0.1), "real conserves_sz spin_symmetric pseudo_spin particle_hole", (True, True, True)),
        (Model("honeycomb", u_factors=[1, 1.2]), "real conserves_sz spin_symmetric", (True, True, False)),
    ],
)
def test_conserved_charges_follow_from_the_terms(model, flags, hidden):
    names = ("real", "conserves_sz", "spin_symmetric", "pseudo_spin", "particle_hole")
    assert [name for name in names if getattr(model, name)] == flags.split()
    assert model.hidden == hidden


def test_a_pure_gauge_is_recognised():
    turn = spin_rotation([0.3, -0.5, 0.2])
    spiral = Model(bonds=[[[0, 0], [1, 0], turn], [[0, 0], [0, 1], turn @ turn]], hopping_sign="plus")
    assert not spiral.spin_symmetric and spiral.hidden == Model().hidden
    assert (spiral.t, spiral.bandwidth) == pytest.approx((1, 8))
    ring = [[0, 1, turn], [0, 2, turn]]
    assert not Model("chain", bonds=ring, hopping_sign="plus").hidden.spin_symmetric


@pytest.mark.parametrize("cells", [1, 2, 3])
def test_bonds_add_up_round_a_narrow_ring(cells):
    block = 0.8 * spin_rotation([0.3, 0.1, -0.4])
    bonds = [[[0, 0], [1, 0], block], [[0, 0], [0, 1], 1.0]]
    ring = {"size": cells, "boundary": "periodic", "repulsion": [[[0, 0], [1, 0], 0.3]]}
    model = Model("ladder", bonds=bonds, hopping_sign="minus", exchange=[[[0, 1], [1, 1], 0.2]], **ring)
    cluster = Cluster([(0, 2 * cells - 1)], 0, KINDS)
    number = {(x, leg): model.lattice.read_site([x, leg])[-1] for x in range(cells + 1) for leg in (0, 1)}
    hops = np.zeros((2 * cells, 2, 2 * cells, 2), complex)
    for x in range(cells):
        hops[number[x, 0], :, number[x + 1, 0]] -= block
        hops[number[x, 0], :, number[x, 1]] -= np.eye(2)
        cluster.repulsion.append((number[x, 0], number[x + 1, 0], 0.3))
        cluster.exchange.append((number[x, 1], number[x + 1, 1], 0.2))
    cluster.h = hops.reshape(4 * cells, -1) + hops.reshape(4 * cells, -1).conj().T
    assert same(matrix_of_terms(model, 5.0), cluster.matrix(5.0)[0], 1e-10)


def test_the_new_terms_are_parameters():
    model = Model("honeycomb", exchange=[0.02], field=[0.3, 0, 0.4], u_factors=[1, 1.1])
    expected = {"t": 1, "K": 0.02, "h": 0.5, "u0": 1, "u1": 1.1, "hx": 0.3, "hy": 0, "hz": 0.4}
    assert model.parameters.items() >= expected.items()
    changed = Model("honeycomb", exchange=[0.02, 0.01], field=[0.6, 0, 0.8], u_factors=[1, 0.9])
    assert model.replaced(h=1, u1=0.9, k2=0.01) == changed
    assert Model().replaced(Hz=0.1, K=0.05) == Model(field=[0, 0, 0.1], exchange=0.05)
    assert rashba().replaced(t=2).t == pytest.approx(2) and rashba().replaced(t=2) == rashba()
    again = model.describe() | {"lattice": "honeycomb"}
    assert Model(**again) == model and Model(**rashba().describe() | {"lattice": "square"}).t == pytest.approx(1)


def test_keys_tell_the_new_terms_apart():
    def keys(**arguments):
        job = Pipeline(Model("chain", **arguments), "target-4")._job
        return job.system.key, job.results.key

    kinds = [{}, {"field": [0, 0, 0.1]}, {"field": [0.1, 0, 0]}, {"exchange": 0.5}, {"repulsion": 0.5}]
    assert len({keys(**kind)[0] for kind in kinds}) == len(kinds)
    weak, strong = keys(field=[0, 0, 0.1]), keys(field=[0, 0, 0.2])
    assert weak[0] == strong[0] and weak[1] != strong[1]
    assert keys(u_factors=1.1)[1] != keys()[1] == keys(u_factors=1, field=[0, 0, 0], exchange=0)[1]


def test_values_on_the_sites_of_a_patch():
    model = Model(size="3x3", vacancies=[[1, 1]], energies="0.5 * x + y^2", field=[0, 0, "0.1 * x"])
    x, y = np.array(model.lattice.sites).T
    assert len(x) == 8 and model.energies == pytest.approx(0.5 * x + y**2)
    assert model.site_values("hz") == pytest.approx(0.1 * x)
    assert Model("honeycomb", size="2x2", energies=[1, -1]).energies == (1, -1) * 4
    disordered = Model(size="20x20", energies="w * uniform", field=[0, 0, "normal"], parameters={"w": 2})
    assert np.std(disordered.energies) == pytest.approx(2 / 3**0.5, rel=0.1) and max(disordered.energies) < 2
    assert abs(np.corrcoef(disordered.energies, disordered.site_values("hz"))[0, 1]) < 0.15
    assert disordered.replaced(seed=1) != disordered.replaced(seed=0) == disordered


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model(field=[0.1]), r"vector \[hx, hy, hz\]"),
        (lambda: Model(field=0.1), r"vector \[hx, hy, hz\]"),
        (lambda: Model(u_factors=[-1]), "ratios U_i / U"),
        (lambda: Model(energies="x"), "needs a finite system"),
        (lambda: Model(vacancies=[[0, 0]]), "give its size"),
        (lambda: Model(size="3x3", vacancies=[[3, 0]]), "outside the patch"),
        (lambda: Model(size="3x3", energies=[1, 2]), "each of the 9 sites"),
        (lambda: Model(size="100x100"), "the limit is 4,096"),
        (lambda: Model(size="1x1"), "no hopping fits"),
        (lambda: Model(bonds=[[[0, 0], [1, 0], [[1, 0, 0], [0, 1]]]], hopping_sign="plus"), "matrix in spin"),
        (lambda: Model(hopping=[[[1, 0.2], [-0.2, 1]]], hopping_sign="plus"), "needs a direction"),
        (lambda: Model.from_matrix([[0, 1], [0, 0]]), "not Hermitian.*both triangles"),
        (lambda: Model.from_matrix([[0, 1, 2], [1, 0, 3]]), "must be square"),
        (lambda: Model.from_matrix(np.ones((3, 3)), spinors=True), "is odd"),
        (lambda: Model.from_matrix([[0, np.nan], [1, 0]]), "not finite"),
        (lambda: Model.from_matrix(np.eye(3)), "no non-zero hopping"),
        (lambda: Model.from_matrix(np.ones((2, 2)), energies=[1, 2]), "sets the model's energies"),
        (lambda: Model.from_matrix(np.ones((2, 2)), positions=[[0, 0]]), "each of the 2 sites"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (((1, ("pair+",)), (1, ("pair-",))), "number of electrons"),
        (((1, ("adag_up", "a_up")),), "no single one"),
        (((1, ("s+",)),), "not Hermitian"),
        (((1j, ("s+", "s-")),), "not Hermitian"),
        (((1, ("sz", "sz", "sz")),), "one site, or all on two"),
    ],
)
def test_a_kind_of_term_that_the_engine_cannot_carry_is_refused(operator, message):
    with pytest.raises(ValueError, match=message):
        check_kind(Kind("X", "toy", "+ X", operator))
