"""NetKet's form: against the real library in the full tests, and its files without it."""

from functools import reduce
from itertools import product
from operator import matmul

import numpy as np
import pytest

from cutflow import CutflowError, InputError, Model, read_netket
from cutflow.export.solvers import moves
from tests.export.test_general_models import LOPSIDED, ZIGZAG
from tests.export.test_observable_forms import ELECTRON, LOWERING, observable
from tests.export.test_spin_flips import CHAIN as SPIN_FLIPS
from tests.helpers import Fock, code_blocks, run_blocks, same

# The libraries' own deprecation warnings are not ours to mend, nor is NetKet's advice of an experimental class.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", r"ignore:\s*WARNING. Initializing"
)

CHAIN = Model("chain", hopping=1, hopping_sign="minus")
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


def variational_state(sampler, samples):
    import jax
    import netket

    ansatz = netket.models.RBM(kernel_init=jax.nn.initializers.normal(0.3))
    return netket.vqs.MCState(sampler, ansatz, n_samples=samples, seed=1, sampler_seed=2)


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
        (SPIN_FLIPS, 5, "spin", {}),
        (SPIN_FLIPS, 4, "t-J", {"particles": 3}),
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
    assert same(from_netket(read_netket("netket.json"), states), ours)
    connected, elements = map(np.asarray, operator.get_conn_padded(operator.hilbert.all_states()))
    for row, values in zip(connected, elements, strict=True):
        assert len(np.unique(row[values != 0], axis=0)) == np.count_nonzero(values)


@pytest.mark.full
@pytest.mark.parametrize(("terms", "sector"), [(ELECTRON, "t-J"), (ELECTRON, "full"), (LOWERING, "spin")])
def test_an_observable_however_small(terms, sector):
    finite = observable([(1e-12 * value, factors) for value, factors in terms], sector, momentum=(0.5, 0))
    ours = finite.to_sparse().toarray()
    assert np.abs(ours).max() > 1e-13 and same(from_netket(finite.to_netket(), finite.states()), ours, 1e-24)


@pytest.mark.full
@pytest.mark.parametrize(
    ("sector", "numbers"),
    [
        ("spin", {"sz": 0}),
        ("spin", {}),
        ("t-J", {"particles": 2, "sz": 0}),
        ("t-J", {"particles": 3}),
        ("t-J", {}),
        ("full", {"particles": 4, "sz": 0}),
    ],
)
def test_the_sampler_draws_the_wave_function_and_measures_its_energy(derive, sector, numbers):
    finite = derive(CHAIN, "order-3", ut=8).on_lattice(4, sector=sector)
    operator = finite.to_netket(**numbers)
    state = variational_state(operator.sampler(n_chains=64, sweep_size=40), 16384)
    everything, amplitudes = np.asarray(operator.hilbert.all_states()), np.asarray(state.to_array())
    counts = (np.asarray(state.samples).reshape(-1, 1, everything.shape[1]) == everything).all(axis=2).sum(axis=0)
    expected = state.n_samples * amplitudes**2
    assert counts.sum() == state.n_samples and (np.abs(counts - expected) < 6 * np.sqrt(expected + 1)).all()
    vector, found = in_netket(operator.hilbert, finite.states(**numbers)).T @ amplitudes, state.expect(operator)
    exact = vector @ finite.to_sparse(**numbers) @ vector
    assert float(found.mean) == pytest.approx(exact, abs=5 * float(found.error_of_mean))


@pytest.mark.full
def test_a_sample_with_a_doublon_gives_no_energy(derive):
    import jax
    import netket

    operator = derive(CHAIN, "order-3", ut=8).on_lattice(6, sector="t-J").to_netket(particles=4, sz=0)
    state = variational_state(netket.sampler.MetropolisFermionHop(operator.hilbert, graph=netket.graph.Chain(6)), 64)
    with pytest.raises(InputError, match="doubly occupied site"):
        state.expect(operator)
    elements = jax.jit(lambda operator, samples: operator.get_conn_padded(samples)[1])(operator, state.samples)
    assert np.array_equal(np.isnan(elements).all(axis=-1), ~operator.hilbert.constraint(state.samples))


@pytest.mark.full
@pytest.mark.parametrize("sector", ["spin", "t-J"])
def test_netkets_arithmetic_still_works(derive, sector):
    import jax
    import netket

    operator = derive(CHAIN, "order-3", ut=8).on_lattice(4, sector=sector).to_netket()
    hilbert, matrix = operator.hilbert, operator.to_dense()
    more = (
        netket.operator.spin.sigmaz(hilbert, 0) if sector == "spin" else netket.operator.fermion.number(hilbert, 0, 1)
    )
    assert isinstance(operator, type(more)) and same((2 * operator + more).to_dense(), 2 * matrix + more.to_dense())
    assert same(operator.to_numba_operator().to_dense(), matrix)
    operator += more
    assert same(operator.to_dense(), matrix + more.to_dense())
    with pytest.raises(CutflowError, match="not changed"):
        2 * jax.jit(lambda same_operator: same_operator)(operator)


@pytest.mark.full
def test_the_manuals_example_lowers_the_energy(shared, monkeypatch):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))
    found = run_blocks(["import cutflow", *code_blocks("docs/export.md", "py")])
    state, operator = found["state"], found["hamiltonian"]
    assert operator.hilbert.constraint(state.samples).all() and state.expect(operator).mean.real < -2


def element(found, before, after):
    """⟨before|O|after⟩ for two lists of bits, from the layout that `moves` describes."""
    words = np.packbits(np.pad(before, (0, -len(before) % 32)), bitorder="little").view("<u4")[:, None]
    applies = (words & found.read == found.wanted).all(axis=1)
    signs = (-1) ** np.bitwise_count(words & found.signs).sum(axis=1).astype(int)
    is_the_move = (found.flipped == before ^ after).all(axis=1)[found.move]
    return (found.values * applies * signs)[:, is_the_move].sum()


@pytest.mark.parametrize("fermions", [False, True])
def test_moves_have_the_elements_of_their_terms(fermions):
    """Four modes of forty are used, which lie in two words."""
    rng, used, space = np.random.default_rng(0), [3, 30, 33, 39], Fock(2)
    if fermions:
        lowering = [c for pair in space.c for c in pair]
        products = [rng.integers((4, 2), size=(length, 2)).tolist() for length in rng.integers(0, 5, 200)]
        weights = rng.normal(size=len(products))
        matrix = sum(
            weight * reduce(matmul, [lowering[m].T if dagger else lowering[m] for m, dagger in factors], space.one)
            for factors, weight in zip(products, weights, strict=True)
        ).toarray()
        terms = moves.fermion_terms([[(used[m], dagger) for m, dagger in each] for each in products], weights, 40)
    else:
        matrix = rng.normal(size=(16, 16))
        terms = moves.spin_terms(matrix, used, 40)
    found, states = moves.by_move([terms], 0.5, 40, float), np.zeros((16, 40), np.uint8)
    states[:, used] = list(product((0, 1), repeat=4))
    assert len(np.unique(found.flipped, axis=0)) == len(found.flipped)
    assert same(np.array([[element(found, x, y) for y in states] for x in states]), matrix + 0.5 * np.eye(16))


def test_a_file_gives_the_space_without_doublons_and_the_terms_of_the_object(derive):
    pytest.importorskip("netket")
    finite = derive(CHAIN, "order-3", ut=8).on_lattice(4, sector="t-J")
    with open("netket.json", "wb") as file:
        finite.dump(file, "netket", particles=3, sz=0.5)
    made, read = finite.to_netket(particles=3, sz=0.5), read_netket("netket.json")
    assert read.hilbert == made.hilbert and read.operators == made.operators
    assert read.hilbert.constraint(np.array([[1, 0, 0, 0, 0, 1, 1, 0], [1, 0, 0, 0, 1, 1, 0, 0]])).tolist() == [1, 0]


def test_another_file_is_refused(tmp_path):
    (tmp_path / "h.json").write_text('{"sites": 4}')
    for name, words in (("h.json", "was not written by"), ("none.json", "cannot read")):
        with pytest.raises(InputError, match=words):
            read_netket(name)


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
        total = total + reduce(matmul, [modes[m].T if dagger else modes[m] for m, dagger in term], weight * fock.one)
    chain = derive(Model("chain", hopping=1, hopping_sign="minus"), "order-4", ut=8)
    finite = chain.on_lattice(4, sector="t-J", units=content["about"]["units"])
    assert same(fock.block(total, finite.states()), finite.to_sparse().toarray())


@pytest.mark.parametrize(("numbers", "words"), [({"sz": 0}, "together with"), ({"particles": 3}, "one Hilbert space")])
def test_refusals(numbers, words):
    with open("o.json", "wb") as file, pytest.raises(InputError, match=words):
        observable(ELECTRON if "particles" in numbers else [(1.0, [(0, "n")])], "t-J").dump(file, "netket", **numbers)
