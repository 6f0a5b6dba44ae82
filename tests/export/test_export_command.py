"""The options of `export`, and transformed observables against the Hubbard model's own expectation values."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from cutflow import Model
from tests.export.matrices import from_tenpy
from tests.export.test_text_forms import read_back
from tests.export.text_reader import fock, lines_of
from tests.helpers import page, same

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CHAIN = Model("chain", hopping=1, hopping_sign="minus")
LINE = "export --config chain --scheme order-4 --ut 20"


def test_units_and_cutoff_reach_every_readable_form(cli, shared, derive):
    exchange = derive(CHAIN, "order-4", ut=20).couplings(units="J0")["J1"]
    text = cli(LINE, "--units", "J0", "--cutoff", 0.01, "--to", "text", "--size", 8, "--data-dir", shared)
    assert lines_of(text.out)[1:] == [(pytest.approx(exchange), "(S(0).S(1))")] and "ignores --size" in text.err
    assert cli(LINE, "--units", "J0", "--to", "latex", "--output", "h.tex", "--data-dir", shared).status == 0
    assert rf"{exchange:+.9g}\,(\mathbf S_{{(0)}}\cdot\mathbf S_{{(1)}})" in Path("h.tex").read_text()


def test_the_manuals_clusters_have_their_sites_and_orders(derive):
    rows = re.findall(r"(?m)^\| (\w+) \| (\d+) \| `(\S+)` \| (\d+) \|", page("docs/finite.md"))
    found = [derive(Model(lattice), "nn", ut=20).on_lattice(size, sector="spin") for lattice, _, size, _ in rows]
    assert len(rows) > 6
    assert [(each.sites, each.about["winding_order"]) for each in found] == [(int(n), int(o)) for _, n, _, o in rows]


def lowest(matrix):
    return np.linalg.eigh(matrix)[1][:, 0]


def test_a_transformed_electron_has_the_hubbard_models_weight(cli, shared):
    """⟨c†_q c_q⟩ on a ring of six errs in third order. The bare operator would give 1/2, and err in the first."""
    space, errors = fock(6), []
    states = space.occupations()
    states = states[((states & 1).sum(axis=1) == 3) & ((states >> 1).sum(axis=1) == 3)]
    electron = sum(np.exp(-1j * np.pi / 3 * x) * space.c[x][0] for x in range(6))
    for ut in (20, 40):
        line = (
            f"export --config chain --scheme order-4 --ut {ut} --sector t-J --size 6 --particles 6 --sz 0 --to sparse"
        )
        assert cli(f"{line} -o h.npz --data-dir", shared).status == 0
        done = cli(f"{line} -o c.npz --observable c_up(0) --observable-order 2 --momentum 1/3 --data-dir", shared)
        weight = np.linalg.norm(sparse.load_npz("c.npz") @ lowest(sparse.load_npz("h.npz").toarray())) ** 2
        exact = lowest(space.block(space.hubbard([(i, (i + 1) % 6, -1 / ut) for i in range(6)]), states))
        errors.append(abs(weight - exact @ space.block(electron.T.conj() @ electron, states) @ exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.3)
    with np.load("c.npz") as file:
        assert json.loads(file["about"].item())["exact_order"] == 2 and "exact through order 2" in done.err


def test_an_observable_sits_as_written_or_where_it_is_moved(cli, shared):
    def largest(*more):
        done = cli(LINE, "--observable", "c_up(0)", "--observable-order", 2, "--sector", "t-J", "--size", 6, *more)
        return max(done.json()["terms"], key=lambda term: abs(term["coefficient"]))["factors"]

    assert largest("--data-dir", shared) == [["a_up", 0]] and largest("--at", -2, "--data-dir", shared) == [["a_up", 4]]


def test_python_places_an_observable_as_the_command_line_does(derive):
    electron = derive(CHAIN, "order-4", ut=20).observable("c_up(0)", order=2)
    moved = [electron.on_lattice(6, sector="t-J", periodic=True, at=x).to_sparse(particles=2) for x in range(6)]
    summed = electron.on_lattice(6, sector="t-J", momentum=-2 / 3)
    assert same(summed.to_sparse(particles=2), sum(np.exp(2j * np.pi / 3 * x) * each for x, each in enumerate(moved)))
    assert summed.to_quspin(particles=2, sz=0).final_basis.Ns == len(summed.final_states(particles=2, sz=0)) == 6
    with open("c.h5", "wb") as file:
        summed.dump(file, "tenpy", cylinder=True)
    from tenpy.tools import hdf5_io

    content, states = hdf5_io.load("c.h5"), summed.states(particles=2)
    assert content["lattice"].shape == (6, 1)
    assert same(
        from_tenpy(content["operator"], states, summed.final_states(particles=2)), summed.to_sparse(particles=2)
    )


def test_the_text_of_an_observable_is_the_operator(derive):
    electron = derive(CHAIN, "order-4", ut=20).observable("c_up(2)", order=2)
    text, finite = electron.to_text(sector="full", cutoff=1e-3), electron.on_lattice(5, sector="full", cutoff=1e-3)
    assert same(fock(5).block(read_back(text, 5), finite.states()), finite.to_sparse().toarray(), 1e-9)
    assert "# accuracy: sector full: exact through order" in text and "b_up(2)" in text
    assert "exact through order" in electron.to_text(sector="t-J", latex=True)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--size 6 --at 1", "--at belongs to an observable"),
        ("--size 6 --observable-order 2", "give --observable too"),
        ("--size 6 --observable c_up(0)", "give --sector t-J"),
        ("--size 6 --observable sz(0) --momentum 0.5", "does not fit"),
        ("--size 6 --observable sz(0) --momentum 1/0", "cannot read '1/0' as a component of the momentum"),
        ("--size 6 --observable sz(0) --at 6 --boundary open", "beyond an open edge"),
        ("--size 6 --observable zs(0)", "zs"),
        ("--size 6 --sz 0", "has none"),
        ("--size 6 --sz 1/2 --to quspin", "no state"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, more, words):
    done = cli(f"{LINE} {more}")
    assert done.status == 2 and words in done.err and not list(Path().rglob("*.h5"))
