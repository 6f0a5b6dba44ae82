"""A transformed operator's error against the Hubbard model falls with the power of t/U that it claims."""

from functools import cache

import numpy as np
import pytest
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian
from scipy.sparse.linalg import eigsh

import cutflow

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

SITES, GRID = 10, (20, 30)
BONDS = {
    "chain": [(i, (i + 1) % SITES) for i in range(SITES)],
    "ladder": [(i, (i + 2) % SITES) for i in range(SITES)] + [(i, i + 1) for i in range(0, SITES, 2)],
}
#: For each lattice, the double occupancy of site 0, and σᶻσᶻ of the sites 0 and 1.
OPERATORS = {"chain": ("double(0)", "sz(0) sz(1)"), "ladder": ("double(0,0)", "sz(0,0) sz(0,1)")}


@cache
def in_the_hubbard_model(lattice):
    """The two operators' values in the half-filled ground state, a row for each U/t."""
    basis = spinful_fermion_basis_general(SITES, Nf=(5, 5))

    def matrix(*static):
        checks = {"check_herm": False, "check_pcon": False, "check_symm": False}
        return hamiltonian(list(static), [], basis=basis, dtype=np.float64, **checks).tocsr()

    hops = [[-1.0, i, j] for bond in BONDS[lattice] for i, j in (bond, bond[::-1])]
    hop = matrix(["+-|", hops], ["|+-", hops])
    up, down = ([matrix([word, [[1.0, i]]]).diagonal() for i in range(2)] for word in ("n|", "|n"))
    diagonals = np.array([up[0] * down[0], (up[0] - down[0]) * (up[1] - down[1])])
    repulsion = matrix(["n|n", [[1.0, i, i] for i in range(SITES)]])
    return np.array([diagonals @ eigsh(hop + u * repulsion, 1, which="SA", tol=1e-13)[1][:, 0] ** 2 for u in GRID])


@pytest.mark.parametrize("lattice", ["chain", pytest.param("ladder", marks=pytest.mark.full)])
@pytest.mark.parametrize("which", [0, 1], ids=["double", "spins"])
@pytest.mark.parametrize("order", [2, 4])
def test_the_error_falls_with_the_next_even_power(pipeline, lattice, which, order):
    model = cutflow.Model(lattice, hopping=1, hopping_sign="minus")
    cells, values = SITES // len(model.lattice.sites), []
    # The eigenstates are exact two orders below H, whose leading term is of second order.
    found = pipeline(model, f"target-{order + 2}").observables(OPERATORS[lattice][which], ut=GRID, order=order)
    for observable in sorted(found.values(), key=lambda each: each.ut):
        assert observable.exact_orders["spin"] == order
        matrix = observable.hamiltonian.on_lattice(cells, sector="spin").to_sparse(sz=0)
        ground = np.linalg.eigh(matrix.toarray())[1][:, 0]
        values.append(ground @ observable.on_lattice(cells, sector="spin").to_sparse(sz=0) @ ground)
    errors = abs(values - in_the_hubbard_model(lattice)[:, which])
    power = np.log(errors[0] / errors[1]) / np.log(GRID[1] / GRID[0])
    assert power == pytest.approx(order + 2, abs=0.4)
