"""The relations of SU(2), which spare most equations, against flows that do not use them."""

import numpy as np

from cutflow.algebra import codes, local, multiplets
from cutflow.api.point import hamiltonian_of
from cutflow.equations import singlets


def test_su2_holds_without_being_imposed(derive):
    full, paper = (derive(None, "target-6", ut=8, symmetry=mode, accuracy=1e-9) for mode in ("full", "paper"))
    terms, h = hamiltonian_of(paper).terms, hamiltonian_of(paper).coefficients
    checked = 0
    for sites, ops, values in terms.weighted(h):
        checked += len(values)
        sublattice = np.array([(-1) ** sum(site) for site in sites], int)
        for raising, signs in ((local.SPLUS, np.abs(sublattice)), (local.PAIR_PLUS, sublattice)):
            table = local.commutator(raising)
            term, site, new = np.nonzero(table[ops])
            parts = signs[site] * values[term] * table[ops[term, site], new]
            raised = ops[term]
            raised[np.arange(len(term)), site] = new
            commutator = np.bincount(np.unique(codes.pack(raised), return_inverse=True)[1], parts)
            assert np.abs(commutator).max(initial=0) < 1e-14
    assert checked == terms.multiplicity[h != 0].sum() > 100_000
    assert np.allclose(h, hamiltonian_of(full).coefficients, rtol=0, atol=1e-10)


def test_small_and_large_blocks_are_solved_alike(monkeypatch):
    """Six spin vectors have 15 scalar products, one for each way to pair them."""
    code = multiplets.strings((multiplets.OF[local.SZ],) * 6, 0, True)
    matrix = singlets.squared_commutator(code, local.SPLUS, [1] * 6, 0.0)
    (block,) = (block for members, block in singlets.uncoupled_blocks(matrix, len(code)))
    by_eigenvalues = singlets.solve_block(block, len(code))
    monkeypatch.setattr(singlets, "_SMALL_BLOCK", 0)
    by_cholesky = singlets.solve_block(block, len(code))
    assert len(by_cholesky.rows) == 15
    for one, other in zip(by_eigenvalues, by_cholesky, strict=True):
        assert np.array_equal(one, other)
