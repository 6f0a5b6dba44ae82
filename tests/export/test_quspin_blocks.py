"""QuSpin's symmetry blocks: true ones split the spectrum, and all others are refused."""

import json
from itertools import product

import numpy as np
import pytest

from cutflow import InputError, Model

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

MODEL = Model("chain", hopping=[1, -0.3], hopping_sign="minus")
SITES = np.arange(6)
SHIFT, MIRROR, FLIP = (SITES + 1) % 6, SITES[::-1], -SITES - 1


def levels(hamiltonians):
    return np.sort(np.concatenate([np.linalg.eigvalsh(h.toarray()) for h in hamiltonians if h.Ns]))


@pytest.mark.parametrize(
    ("sector", "particles"), [("spin", 6), ("t-J", 4), pytest.param("full", 2, marks=pytest.mark.full)]
)
def test_the_blocks_together_have_the_whole_spectrum(derive, sector, particles):
    finite, numbers = derive(MODEL, "order-3", ut=8).on_lattice(6, sector=sector), {"particles": particles, "sz": 0}
    whole = np.linalg.eigvalsh(finite.to_sparse(**numbers).toarray())
    assert finite.translation(1).tolist() == SHIFT.tolist()
    for first, count in (("kblock", 6), ("pblock", 2))[: 1 + (sector == "spin")]:
        maps = {"kblock": SHIFT, "pblock": MIRROR}
        blocks = ({first: (maps[first], q), "zblock": (FLIP, z)} for q, z in product(range(count), (0, 1)))
        assert levels(finite.to_quspin(**numbers, **each) for each in blocks) == pytest.approx(whole, abs=1e-12)


def test_momenta_of_a_tilted_cluster(derive):
    finite = derive(wu=0.5).on_lattice("3,1x-1,3", sector="spin")
    blocks = (finite.to_quspin(sz=1, kblock=(finite.translation((1, 0)), k), Ns_block_est=100) for k in range(10))
    assert levels(blocks) == pytest.approx(np.linalg.eigvalsh(finite.to_sparse(sz=1).toarray()), abs=1e-12)


def test_maps_that_do_not_commute_are_taken_where_that_is_right(derive):
    finite = derive(MODEL, "order-3", ut=8).on_lattice(6, sector="spin")
    for k in (0, 3):
        both = [finite.to_quspin(sz=0, k=(SHIFT, k), p=(MIRROR, p), block_order=["k", "p"]) for p in (0, 1)]
        assert levels(both) == pytest.approx(levels([finite.to_quspin(sz=0, k=(SHIFT, k))]))


@pytest.mark.parametrize("sector", ["spin", "t-J", "full"])
def test_the_lists_pass_quspins_own_checks(derive, sector, tmp_path):
    import quspin.basis
    import quspin.operators

    model = MODEL if sector != "full" else Model("chain", doping=0.1)
    finite = derive(model, "order-3", ut=8).on_lattice(4 + (sector != "full"), sector=sector, units="t")
    with open(tmp_path / "h.json", "wb") as file:
        finite.dump(file, "quspin")
    content, sites = json.loads((tmp_path / "h.json").read_text()), np.arange(finite.sites)
    for symmetry in (finite.translation(1), sites[::-1], -sites - 1):
        basis = getattr(quspin.basis, content["basis"])(**content["basis_arguments"], block=(symmetry, 0))
        basis.check_symm(content["static"], [])
    basis.check_hermitian(content["static"], [])


@pytest.mark.parametrize(
    ("periodic", "arguments", "words"),
    [
        (False, {"kblock": (SHIFT, 0)}, "'kblock' is no symmetry of this Hamiltonian"),
        (True, {"swap": ([1, 0, 2, 3, 4, 5], 0)}, "no symmetry"),
        (True, {"odd": (np.where(SITES % 2, FLIP, SITES), 0)}, "no symmetry"),
        (True, {"sz": 1, "zblock": (FLIP, 0)}, "leads out of the states"),
        (True, {"kblock": (SHIFT, 1), "pblock": (MIRROR, 0)}, "do not commute"),
        (True, {"p": (MIRROR, 0), "q": (-SITES % 6, 0)}, "do not commute"),
        (True, {"kblock": (SHIFT, 0), "block_order": ["pblock"]}, "each block once"),
        *[(True, {"kblock": block}, "must be") for block in (1, SHIFT, (SHIFT[:5], 0), (SHIFT, 0.5), ([0] * 6, 0))],
    ],
)
def test_what_would_give_wrong_levels_is_refused(derive, periodic, arguments, words):
    finite = derive(MODEL, "order-3", ut=8).on_lattice(6, sector="spin", periodic=periodic)
    with pytest.raises(InputError, match=words):
        finite.to_quspin(**arguments)
