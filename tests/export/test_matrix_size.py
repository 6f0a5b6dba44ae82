"""A sparse matrix is estimated first, refused early, and built in little more than its own memory."""

import re
import tracemalloc
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from cutflow import InputError
from cutflow.export.sectors import STATES
from cutflow.export.solvers.fock_basis import Basis, Filling


@given(st.sampled_from(list(STATES)), st.integers(1, 5), st.data())
def test_the_basis_is_all_states_of_a_filling_in_order(sector, sites, data):
    states = np.array(list(product(STATES[sector], repeat=sites)))
    up, dn = (states & 1).sum(axis=1), (states >> 1).sum(axis=1)
    example = data.draw(st.integers(0, len(states) - 1))
    wanted, numbers = np.ones(len(states), bool), []
    for quantity in (up + dn, (up - dn) / 2):
        numbers.append(data.draw(st.sampled_from([None, quantity[example].item()])))
        wanted &= numbers[-1] is None or quantity == numbers[-1]
    assert Basis(sites, sector, Filling(*numbers)).all_states().tolist() == states[wanted].tolist()


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--size 6x4 --sz 0 --memory 2G", r"2,704,156 states and about 2.\de\+08 entries needs [23].\d GB"),
        ("--size 8x4 --sz 0 --cutoff 1e-4 --memory 2G", "601,080,390 states and at least"),
        ("--size 40x40", "1,600 sites; the limits"),
        ("--size 40x40 --sector full --sz 0", "1,600 sites; the limits"),
    ],
)
def test_a_matrix_that_cannot_fit_is_refused_before_solving(cli, shared, more, words):
    done = cli(f"export --scheme plaquette --wu 0.4321 --to sparse -o h.npz {more} --data-dir", shared)
    assert done.status == 2 and re.search(words, done.err), done.err
    assert not list(shared.rglob("point-0.4321*")) and not list(Path().iterdir())


def test_python_refuses_it_too(derive):
    with pytest.raises(InputError, match=r"and 1\.0 GB are allowed"):
        derive(wu=0.5, memory="1G").on_lattice("6x4", sector="spin").to_sparse(sz=0)


def test_the_peak_is_near_the_matrix_and_the_file_holds_it(derive):
    finite = derive(wu=0.5, threads=2).on_lattice("4x4", sector="spin")
    finite.to_sparse(sz=7)
    tracemalloc.start()
    with open("h.npz", "wb") as file:
        finite.dump(file, "sparse", sz=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    matrix = sparse.load_npz("h.npz")
    assert peak < 3 * (matrix.data.nbytes + matrix.indices.nbytes)
    assert matrix.shape == (12870, 12870) and matrix.has_canonical_format and abs(matrix - matrix.T).max() < 1e-15
    # The sum of all states is the ferromagnet, turned into the plane.
    assert matrix @ np.ones(12870) == pytest.approx(0, abs=1e-4)
