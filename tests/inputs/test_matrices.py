"""Hopping matrices as other programs save them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

from cutflow import Model, load_config
from cutflow.inputs.arrays import read_array

MATRIX = np.array([[0.5, -1, 0], [-1, 0, -0.75], [0, -0.75, -0.25]])
COMPLEX = np.array([[0, 1 + 0.5j], [1 - 0.5j, 2]])


@pytest.mark.parametrize("matrix", [MATRIX, COMPLEX])
def test_files_of_numpy_and_scipy(matrix):
    np.save("h.npy", matrix)
    np.savez("h.npz", hamiltonian=matrix)
    np.savetxt("h.txt", matrix, header="a comment")
    np.savetxt("h.csv", matrix, delimiter=",")
    sparse.save_npz("sparse.npz", sparse.csr_array(matrix))
    io.mmwrite("h.mtx", sparse.coo_array(matrix))
    for name in ("h.npy", "h.npz", "h.txt", "h.csv", "sparse.npz", "h.mtx"):
        assert Model.from_matrix(read_array(Path(name))) == Model.from_matrix(matrix), name


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("0,5;-1;0\r\n-1;0;-0,75\r\n0;-0,75;-0,25\r\n", MATRIX),
        ("0,5\t-1\t0\n-1\t0\t-0,75\n\n0\t-0,75\t-0,25", MATRIX),
        ("[[ 0.5, −1, 0],\n [-1, 0, -3/4],\n [0, -0.75, -0.25]]", MATRIX),
        ("0+0i,1+0.5i\n1-0.5i,2+0i", COMPLEX),
        ("0.0 + 0.0im\t1.0 + 0.5im\n1.0 - 0.5im\t2.0 + 0.0im", COMPLEX),
        ("0,1\n1,0", [[0, 1], [1, 0]]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_people_save_it(text, matrix, encoding):
    Path("h.txt").write_bytes(text.encode(encoding))
    assert np.array_equal(read_array(Path("h.txt")), matrix)


def test_a_matrix_on_the_command_line_and_in_a_config(cli):
    np.save("h.npy", np.kron([[0, -2], [-2, 0]], np.eye(2)))
    (row,) = cli("solve --matrix h.npy --spinors --scheme order-2 --u 30 --format json").json()
    assert row["J_0_1"] == pytest.approx((np.sqrt(30**2 + 64) - 30) / 2, rel=1e-5)
    Path("m.toml").write_text(
        '[model]\nmatrix = "h.npy"\nspinors = true\npositions = [[0, 0], [0, 2]]\nu_factors = 1.5'
    )
    expected = Model.from_matrix([[0, -2], [-2, 0]], positions=[[0, 0], [0, 2]], u_factors=[1.5, 1.5])
    assert load_config("m.toml").model == expected


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("0 1\n2 0", "", "h.txt: the hopping matrix is not Hermitian"),
        ("a b\n0 1\n1 0", "", "line 1"),
        ("0 1\n1", "", "line 2 has 1 entries"),
        ("# nothing", "", "holds no numbers"),
        ("0 1\n1 0", "--config chain", "both give a model"),
    ],
)
def test_bad_matrices(cli, text, flags, message):
    Path("h.txt").write_text(text)
    outcome = cli(f"couplings --matrix h.txt --ut 10 {flags}")
    assert outcome.status == 2 and message in outcome.err
