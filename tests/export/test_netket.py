"""NetKet's form: against the real library in the full tests, and its files without it."""

import numpy as np
import pytest

from cutflow import InputError, Model
from tests.export.test_general_models import LOPSIDED, ZIGZAG
from tests.export.test_observable_forms import ELECTRON, LOWERING, observable
from tests.helpers import Fock, code_blocks, same

# The libraries' own deprecation warnings are not ours to mend, nor is NetKet's advice of an experimental class.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", r"ignore:\s*WARNING. Initializing"
)

MODEL = Model("chain", hopping=[1, -0.3], hopping_sign="minus")


def in_netket(hilbert, states):
    """Our basis states as columns, found or built with NetKet's own operators."""
    import netket

    sites = states.shape[1]
    if isinstance(hilbert, netket.hilbert.Spin):
        free = netket.hilbert.Spin(0.5, sites)
        spins = np.array([netket.operator.spin.sigmaz(free, n).to_sparse().diagonal() for n in range(sites)]).T
        columns = (spins[:, None] == 3 - 2 * states.astype(int)).all(axis=2) * 1.0
    else:
        free = netket.hilbert.SpinOrbitalFermions(sites, s=0.5)
        create = [[netket.operator.fermion.create(free, n, sz).to_sparse() for sz in (1, -1)] for n in range(sites)]
        columns = np.tile((np.asarray(free.all_states()).sum(axis=1) == 0)[:, None] * 1.0, len(states))
        for site in reversed(range(sites)):
            for spin in (1, 0):
                columns = np.where(states[:, site] >> spin & 1, create[site][spin] @ columns, columns)
    return columns[np.asarray(free.states_to_numbers(hilbert.all_states()))]


def from_netket(operator, states):
    change = in_netket(operator.hilbert, states)
    assert same(change.T @ change, np.eye(len(states)))
    return change.T @ operator.to_dense() @ change


@pytest.mark.full
@pytest.mark.parametrize(
    ("model", "size", "sector", "numbers"),
    [
        (MODEL, 5, "spin", {}),
        (ZIGZAG, 6, "spin", {"sz": 1}),
        (MODEL, 5, "t-J", {"particles": 4}),
        (LOPSIDED, 2, "t-J", {"particles": 3, "sz": 0.5}),
        (LOPSIDED, 2, "full", {"particles": 5, "sz": -0.5}),
    ],
)
def test_the_object_and_the_file(derive, model, size, sector, numbers):
    finite = derive(model, "target-3-charge-2", ut=8).on_lattice(size, sector=sector)
    states, ours, operator = (
        finite.states(**numbers),
        finite.to_sparse(**numbers).toarray(),
        finite.to_netket(**numbers),
    )
    assert operator.hilbert.n_states == len(states) and same(from_netket(operator, states), ours)
    with open("netket.json", "wb") as file:
        finite.dump(file, "netket", **numbers)
    found = {}
    manual = "\n".join(code_blocks("docs/export.md"))
    exec(manual[manual.index("def number") : manual.index('with open("h.json"')], found)
    exec("import json, scipy.sparse\n" + code_blocks("docs/export.md", "py")[0], found)
    assert same(from_netket(found["operator"], states), ours)


@pytest.mark.full
@pytest.mark.parametrize(("terms", "sector"), [(ELECTRON, "t-J"), (ELECTRON, "full"), (LOWERING, "spin")])
def test_an_observable_however_small(terms, sector):
    finite = observable([(1e-12 * value, factors) for value, factors in terms], sector, momentum=(0.5, 0))
    ours = finite.to_sparse().toarray()
    assert np.abs(ours).max() > 1e-13 and same(from_netket(finite.to_netket(), finite.states()), ours, 1e-24)


@pytest.mark.full
@pytest.mark.parametrize(("sector", "numbers"), [("spin", {"sz": 0}), ("t-J", {"particles": 4, "sz": 0})])
def test_a_variational_state_measures_the_energy(derive, sector, numbers):
    import jax
    import netket

    finite = derive(MODEL, "order-3", ut=8).on_lattice(6, sector=sector)
    operator, ansatz = finite.to_netket(**numbers), netket.models.RBM(kernel_init=jax.nn.initializers.normal(0.3))
    sampler = netket.sampler.ExactSampler(operator.hilbert)
    state = netket.vqs.MCState(sampler, ansatz, n_samples=4096, seed=1, sampler_seed=2)
    vector = in_netket(operator.hilbert, finite.states(**numbers)).T @ np.asarray(state.to_array())
    found = state.expect(operator)
    assert float(found.mean) == pytest.approx(
        vector @ finite.to_sparse(**numbers) @ vector, abs=5 * float(found.error_of_mean)
    )


@pytest.mark.full
@pytest.mark.parametrize(("particles", "sz"), [(56, 1), (56, None), (None, None)])
def test_a_sampler_can_start_on_a_large_lattice_with_holes(derive, particles, sz):
    import jax

    hilbert = derive(None, "nn", wu=0.5).on_lattice("8x8", sector="t-J").to_netket(particles=particles, sz=sz).hilbert
    states = hilbert.random_state(jax.random.key(0), 20)
    assert hilbert.constraint(states).all() and len(np.unique(states, axis=0)) == 20


def test_the_file_from_the_command_line(cli, shared, derive):
    line = "export --config chain --scheme order-4 --ut 8 --size 4 --to netket --sector t-J --particles 3 --sz 1/2"
    content, fock = cli(line, "--data-dir", shared).json(), Fock(4)
    assert content["hilbert_arguments"] == {"n_orbitals": 4, "s": 0.5, "n_fermions_per_spin": [1, 2]}
    modes, total = [pair[spin] for spin in (1, 0) for pair in fock.c], content["constant"] * fock.one
    for term, weight in zip(content["terms"], content["weights"], strict=True):
        product = weight * fock.one
        for mode, dagger in term:
            product = product @ (modes[mode].T if dagger else modes[mode])
        total = total + product
    chain = derive(Model("chain", hopping=1, hopping_sign="minus"), "order-4", ut=8)
    finite = chain.on_lattice(4, sector="t-J", units=content["about"]["units"])
    assert same(fock.block(total, finite.states()), finite.to_sparse().toarray())


@pytest.mark.parametrize(("numbers", "words"), [({"sz": 0}, "together with"), ({"particles": 3}, "one Hilbert space")])
def test_refusals(numbers, words):
    with open("o.json", "wb") as file, pytest.raises(InputError, match=words):
        observable(ELECTRON if "particles" in numbers else [(1.0, [(0, "n")])], "t-J").dump(file, "netket", **numbers)
