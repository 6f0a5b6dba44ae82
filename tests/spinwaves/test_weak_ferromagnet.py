"""The example of the weak ferromagnet, against the exact diagonalisation of eight sites of its Hubbard model."""

from itertools import product

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

from cutflow.inputs.config import load_config
from tests.helpers import Fock, table_row
from tests.model.explicit import PAULI

pytestmark = pytest.mark.full

PAGE = "docs/examples/weak-ferromagnet.md"
T, U, LA, LB = 330, 2900, 1.0, 1.5
MODEL = load_config("weak-ferromagnet").model


def lowest(matrix):
    """The singlet and the triplet above it."""
    start = np.cos(np.arange(matrix.shape[0])) + 0j
    levels, vectors = eigsh(matrix, 4, which="SA", v0=start, ncv=40, tol=1e-13)
    return np.sort(levels), vectors[:, levels.argmin()]


def exact():
    """The levels of 2×2 open cells, and ⟨M_z N_y⟩/⟨N_y²⟩ for the uniform and staggered moments in the ground state."""
    fock, sites = Fock(8), list(product((0, 1), repeat=3))
    half_filled = np.flatnonzero(sum(up + down for up, down in fock.n).diagonal() == 8)

    def bilinear(i, j, matrix):
        terms = (matrix[a, b] * fock.c[i][a].T @ fock.c[j][b] for a in (0, 1) for b in (0, 1))
        return sum(terms).tocsr()[half_filled][:, half_filled]

    hops = 0
    for (x, y), (dx, dy) in product(product((0, 1), repeat=2), product((0, -1), repeat=2)):
        if (x + dx, y + dy, 1) in sites:
            matrix = T * np.eye(2) + 1j * (LA * PAULI[0] + (LB if dx == dy else -LB) * PAULI[1])
            hops = hops - bilinear(sites.index((x, y, 0)), sites.index((x + dx, y + dy, 1)), matrix)
    repulsion = sum(U * up @ down for up, down in fock.n).tocsr()[half_filled][:, half_filled]
    levels, ground = lowest(hops + hops.conj().T + repulsion)
    uniform = sum(bilinear(i, i, PAULI[2]) for i in range(8)) @ ground
    staggered = sum((-1) ** site[2] * bilinear(i, i, PAULI[1]) for i, site in enumerate(sites)) @ ground
    return levels, (np.vdot(staggered, uniform) / np.vdot(staggered, staggered)).real


def shown(levels):
    """The gap to the triplet in meV, and its splitting in μeV."""
    return [levels[1] - levels[0], 1000 * (levels[3] - levels[1])]


def test_eight_sites_against_the_hubbard_model(derive):
    levels, ratio = exact()
    assert table_row(PAGE, "Hubbard model") == pytest.approx([*shown(levels), abs(np.degrees(ratio))], rel=1e-3)
    errors = []
    for scheme in ("target-2", "target-4", "target-6"):
        point = derive(MODEL, scheme, ut=U / MODEL.t)
        cluster = point.on_lattice((2, 2), sector="spin", periodic=False, units=U)
        found, magnons = shown(np.linalg.eigvalsh(cluster.to_sparse().toarray())), point.magnons(units=U)
        assert table_row(PAGE, f"`{scheme}`") == pytest.approx([*found, magnons.canting], rel=1e-3)
        _, along_y, along_z = magnons.spins[0, 0, 0]
        assert along_z / along_y == pytest.approx(ratio, rel=1e-3)
        errors.append(np.abs(np.divide(found, shown(levels)) - 1))
    assert (np.diff(errors, axis=0) < 0).all()
    assert errors[-1].max() < 0.01


@pytest.mark.parametrize(("label", "changes"), [("as above", {}), ("K = 10", {"K": 10}), ("hz = 0.5", {"hz": 0.5})])
def test_the_gaps_of_the_page(derive, label, changes):
    magnons = derive(MODEL.replaced(**changes), "target-4", ut=U / MODEL.t).magnons(units=U)
    assert table_row(PAGE, label) == pytest.approx([magnons.canting, *magnons.energies(["0,0"])[0]], rel=1e-3)
