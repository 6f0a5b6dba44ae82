"""Each target's form as a matrix among our basis states, built with that program's own means."""

from functools import reduce

import numpy as np
from scipy import sparse

from tests.helpers import kron, same


def number(value):
    return complex(*value) if isinstance(value, list) else value


def from_json(document, fock):
    """What a reader of the neutral form would build, knowing only its description."""
    local_states, parity = np.eye(4), np.diag([1.0, -1, -1, 1])

    def on_site(name, site):
        entry = document["operators"][name]
        parts = [parity if entry["odd"] else local_states] * site + [np.array(entry["matrix"])]
        return reduce(kron, map(sparse.csr_array, parts + [local_states] * (fock.sites - site - 1))).tocsr()

    factors = {(name, site): on_site(name, site) for name in document["operators"] for site in range(fock.sites)}
    terms = (
        number(t["coefficient"]) * reduce(lambda a, b: a @ b, [factors[tuple(f)] for f in t["factors"]])
        for t in document["terms"]
    )
    return sum(terms, number(document["constant"]) * fock.one)


def from_openfermion(operator, states, final=None):
    import openfermion

    def index(rows):
        return bits(rows).astype(int) @ 2 ** np.arange(bits(rows).shape[1])[::-1]

    def bits(rows):
        qubits = isinstance(operator, openfermion.QubitOperator)
        return rows - 1 if qubits else np.stack([rows & 1, rows >> 1], axis=2).reshape(len(rows), -1)

    matrix = openfermion.get_sparse_operator(operator, bits(states).shape[1]).tocsr()
    return matrix[index(states if final is None else final)][:, index(states)].toarray()


def in_quspin(basis, states):
    """Our basis states as columns, built with QuSpin's own operators, so that none of its conventions is assumed."""
    from quspin.basis import spin_basis_general, spinful_fermion_basis_general

    sites, spins, columns = states.shape[1], isinstance(basis, spin_basis_general), []
    whole = spin_basis_general(sites, pauli=0) if spins else spinful_fermion_basis_general(sites)
    words = [[], ["+"], []] if spins else [[], ["+|"], ["|+"], ["|+", "+|"]]
    for state in states.tolist():
        vector = (whole.states == 0).astype(float)  # No electron, or all spins down.
        for site in reversed(range(sites)):
            for word in words[state[site]]:
                values, rows, old = whole.Op(word, [site], 1.0, np.float64)
                vector = np.bincount(rows, values * vector[old], whole.Ns)
        columns.append(vector[np.searchsorted(-whole.states.astype(int), -basis.states.astype(int))])
    change = np.array(columns).T
    assert change.shape == (len(states), len(states)) and same(change.T @ change, np.eye(len(states)))
    return change


def from_quspin(operator, states, final=None):
    columns = in_quspin(operator.basis, states)
    rows = in_quspin(operator.final_basis, final) if hasattr(operator, "final_basis") else columns
    return rows.T @ operator.toarray() @ columns


def from_tenpy(model, states, final=None):
    """Contract the MPO. TeNPy's product states have the same fermion order as ours."""
    mpo = getattr(model, "H_MPO", model)
    own = np.array([mpo.sites[0].state_labels.get(name, -1) for name in ("empty", "up", "down", "full")])
    rows, columns = own[states if final is None else final], own[states]
    left = np.zeros((len(rows), len(columns), mpo.chi[0]), mpo.dtype)
    left[:, :, mpo.get_IdL(0)] = 1
    for site in range(mpo.L):
        tensor = mpo.get_W(site).transpose(["p", "p*", "wL", "wR"]).to_ndarray()
        step = np.zeros((*left.shape[:2], tensor.shape[3]), left.dtype)
        for p, q in np.ndindex(tensor.shape[:2]):
            where = np.ix_(rows[:, site] == p, columns[:, site] == q)
            step[where] = left[where] @ tensor[p, q]
        left = step
    return left[:, :, mpo.get_IdR(mpo.L - 1)]
