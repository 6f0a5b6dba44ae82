"""The example of the Kitaev-Hubbard model, against second-order theory and exact diagonalisation."""

from pathlib import Path

import numpy as np
import pytest

import cutflow
from cutflow.inputs.schemes import config_path
from tests.helpers import Fock, code_blocks, table_row

PAGE = "docs/examples/kitaev-hubbard.md"
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
FULL = pytest.mark.full


def tensors(effective):
    """The exchange tensors of the x bond, and of the second neighbours that an x and a y bond join."""
    spins = [f"spin_{axis}" for axis in "xyz"]
    return [
        np.array([[effective.coefficient(f"{a}(0,0,0) {b}({site})", units="t") for b in spins] for a in spins])
        for site in ("0,0,1", "1,0,0")
    ]


def hexagon_levels(u):
    """The 64 lowest levels of six electrons on a hexagon, whose bonds are x, y, z, x, y, z."""
    fock = Fock(6)
    hopping = sum(
        -(np.eye(2) + PAULI[i % 3])[a, b] / 2 * fock.c[i][a].T @ fock.c[(i + 1) % 6][b]
        for i in range(6)
        for a in (0, 1)
        for b in (0, 1)
    )
    matrix = (hopping + hopping.conj().T + u * sum(up @ down for up, down in fock.n)).tocsr()
    half_filled = np.flatnonzero(sum(up + down for up, down in fock.n).diagonal() == 6)
    return np.linalg.eigvalsh(matrix[half_filled][:, half_filled].toarray())[:64]


def test_second_order_is_heisenberg_plus_kitaev(derive):
    model = cutflow.load_config("kitaev-hubbard").model.replaced(ts=0.6)
    first, _ = tensors(derive(model, "target-2", ut=200 / model.t))
    assert 200 * model.t * first == pytest.approx((1 - 0.6**2) * np.eye(3) + np.diag([2 * 0.6**2, 0, 0]), abs=1e-3)


def test_the_terms_of_fourth_order(derive):
    first, second = tensors(derive(cutflow.load_config("kitaev-hubbard").model, "target-4", ut=50, accuracy=1e-8))
    assert 50**3 * np.array([first[0, 1], first[2, 0], second[0, 1]]) == pytest.approx([-2, -2, 3], rel=0.01)


@pytest.mark.parametrize("scheme", ["target-4", *(pytest.param(f"target-{n}", marks=FULL) for n in (2, 6))])
def test_a_row_of_the_table(derive, scheme):
    first, second = tensors(derive(cutflow.load_config("kitaev-hubbard").model, scheme, ut=6))
    config = config_path("kitaev-hubbard").read_text(encoding="utf-8")
    Path("hexagon.toml").write_text(config.replace("[model]\n", code_blocks(PAGE, "toml")[0]), encoding="utf-8")
    hexagon, errors = cutflow.load_config("hexagon.toml").model, []
    for u in (6, 12):
        matrix = derive(hexagon, scheme, ut=u).on_lattice(sector="spin", units="t").to_sparse()
        errors.append(np.abs(np.linalg.eigvalsh(matrix.toarray()) - hexagon_levels(u)).max())
    *couplings, error = table_row(PAGE, f"`{scheme}`")
    assert couplings == pytest.approx([first[0, 0] - first[1, 1], first[0, 1], second[0, 1]], abs=6e-5)
    assert error == pytest.approx(errors[0], rel=0.05)
    # The first term that is missing is of order t (t/U)^(N + 1).
    assert np.log2(errors[0] / errors[1]) > int(scheme[-1]) + 0.5
