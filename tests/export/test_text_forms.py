"""The text form, read back by its own key and rule; and the LaTeX form in pdflatex."""

import re
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutflow import Lattice, Model, Truncation
from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.export.sectors import MULTIPLET, observable_bulk
from cutflow.export.text.latex_escape import escape
from cutflow.export.text.readable import readable
from cutflow.export.text.spin_products import expand
from tests.export.text_reader import fock, hamiltonian_of, lines_of, product_matrix, sites_in
from tests.helpers import same

CHAIN = Model("chain", hopping=[1, -0.3], hopping_sign="minus")
NAMES = 'La₂CuO₄ κ-(BEDT-TTF)₂Cu[N(CN)₂]Cl 1T′-TaS₂ Néel √3×√3 Cu²⁺ 50% a_b & #1 {$^~\\} <|> Ωß "q" 銅'


def matrix_of(block):
    space = fock(len(block.sites))
    return sum(value * space.product(enumerate(row)) for row, value in zip(block.ops, block.values, strict=True))


def assert_text_is_whole(effective, sector):
    lattice, text = effective.model.lattice, effective.to_text(sector=sector)
    read = hamiltonian_of(text, lattice.dimension)
    for block in effective._bulk(sector, 0, "U").blocks[1:]:
        found = read.pop(tuple(map(lattice.write_site, block.sites)), 0)
        assert same(found, matrix_of(block), 1e-8 * np.abs(block.values).max() + 1e-14), block.sites
    assert not read
    return text


@pytest.mark.parametrize(
    ("model", "scheme", "sector"),
    [
        (CHAIN, "order-3", "t-J"),
        (Model("honeycomb"), "nn", "full"),
        pytest.param(CHAIN, "order-3", "full", marks=pytest.mark.full),
        pytest.param(None, "plaquette", "full", marks=pytest.mark.full),
        pytest.param(Model("honeycomb"), "order-6", "spin", marks=pytest.mark.full),
    ],
)
def test_the_lines_and_their_images_are_the_hamiltonian(derive, model, scheme, sector):
    text = assert_text_is_whole(derive(model, scheme, ut=8), sector)
    assert not [term for _, term in lines_of(text) if "_up" in term or "_dn" in term or "sz" in term]


def observable_text(model, blocks, latex=False):
    return readable(observable_bulk(model, blocks, {}, written=blocks[0].sites, sector="full"), latex=latex)


def read_back(text, sites):
    terms = lines_of(text)
    return sum(value * product_matrix(term, fock(sites), [x for (x,) in sites_in(term)]) for value, term in terms)


def whole_multiplet(pattern, seed):
    ops = np.array(list(product(*(np.flatnonzero(MULTIPLET[op] == MULTIPLET) for op in pattern))), np.uint8)
    values = np.random.default_rng(seed).normal(size=(len(ops), 2)) @ (1, 1j)
    return Block(tuple((x, 0, 0) for x in range(len(pattern))), ops, values)


@settings(max_examples=12)
@given(st.lists(st.sampled_from([1, 1, 4, 6, 8, 10, 12, 14]), min_size=1, max_size=3), st.integers(0, 9))
def test_no_term_is_lost_whatever_its_symmetry(pattern, seed):
    block = whole_multiplet(pattern, seed)
    assert same(read_back(observable_text(CHAIN, [block]), len(pattern)), matrix_of(block), 1e-8)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("(S(0).S(1)xS(2))", "scalar chirality, oriented"),
        ("Sz(0) (S(1).S(2))", "component"),
        ("(S(0)xS(1))z", "Dzyaloshinskii-Moriya product, oriented"),
        ("(adag(2) a(0)) n(1)", "adag_up a_up + adag_dn a_dn"),
        ("([adag(0) a(2)].S(1))", "Pauli"),
        ("(a(0) b(1))", "a_up b_dn - a_dn b_up"),
        ("([adag(1)]_dn.S(0))", "[adag]_s"),
        ("S-(1) (S(0).S(2))", "component"),
    ],
)
def test_a_product_is_recognised(term, words):
    numbers = [x for (x,) in sites_in(term)]
    matrix, space = product_matrix(term, fock(len(numbers)), numbers), fock(len(numbers))
    # Each site holds the multiplet that the term's own letters name.
    letters = {int(site): name for name, site in re.findall(r"(\w+)[+-]?\((\d)\)", term)}
    first = {"adag": local.ADAG_UP, "a": local.A_UP, "b": local.B_UP, "n": local.N}
    sites, ops, _ = whole_multiplet([first.get(letters[n], local.SZ) for n in sorted(numbers)], 0)
    strings = [space.product(enumerate(row)) for row in ops]
    values = np.array([string.multiply(matrix).sum() / string.multiply(string).sum() for string in strings])
    text = observable_text(CHAIN, [Block(sites, ops, values)])
    assert lines_of(text) == [(pytest.approx(1), term)] and words in text


def test_eight_spins_are_products_of_four_exchanges():
    ops = whole_multiplet([local.SZ] * 8, 0).ops
    dot = np.zeros((4, 4))
    dot[local.SZ, local.SZ], dot[local.SPLUS, local.SMINUS], dot[local.SMINUS, local.SPLUS] = 0.25, 0.5, 0.5
    values = np.prod([dot[ops[:, i], ops[:, j]] for i, j in ((0, 5), (1, 2), (3, 7), (4, 6))], axis=0)
    found = expand(ops[values != 0], values[values != 0], isotropic=True, noise=0.0)
    assert len(found.products) == 105 and {len(each) for each in found.products} == {4}
    assert np.count_nonzero(np.abs(found.forms @ found.values) > 1e-12) == 81


def test_names_are_escaped():
    assert escape("La₂CuO₄") == r"La\textsubscript{2}CuO\textsubscript{4}" and escape("κ-ET") == r"$\kappa$-ET"
    assert escape(NAMES).isascii() and escape("Ne\u0301el") == r"N\'{e}el"


@pytest.mark.full
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_sets_it(derive, tmp_path):
    model = Model(Lattice([[1, 0], [0, 1]], name=NAMES), hopping=1, hopping_sign="minus")
    parts = [derive(model, Truncation(order=4, name="α|β"), ut=10).to_text(sector="full", latex=True)]
    patterns = [(1, 1), (1, 1, 1), (1, 8), (1, 8, 10), (8, 12, 6)]
    parts += [observable_text(CHAIN, [whole_multiplet(pattern, 0)], latex=True) for pattern in patterns]
    parts.append(escape(" ".join(map(chr, [*range(0xA0, 0x180), *range(0x391, 0x3CA), *range(0x2070, 0x209D)]))))
    document = "\n".join([r"\documentclass{article}\usepackage{amsmath}\begin{document}", *parts, r"\end{document}"])
    (tmp_path / "h.tex").write_text(document, encoding="ascii")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "h.tex"], capture_output=True)
    log = (tmp_path / "h.log").read_text(errors="replace")
    assert done.returncode == 0 and "Missing character" not in log, log[-2000:]
