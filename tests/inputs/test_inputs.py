import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutflow import InputError, Model, Truncation, load_config
from cutflow.algebra import local
from cutflow.inputs.config import scheme
from cutflow.inputs.grid import parse_momentum, points, read_values
from cutflow.inputs.magnetic import read_momenta
from cutflow.inputs.operator_text import read_term
from cutflow.inputs.schemes import CONFIGS

CLEAN = """# Müller's band
[model]
lattice = "square"
hopping = [1.0, -0.3]
hopping_sign = "minus"

[truncation]
order = 4
"""
HR = (CONFIGS / "examples" / "square_hr.dat").read_text()
WANNIER = '[model]\nlattice = "square"\nwannier = "hr.dat"\nwannier_shells = 3\n'
SAVED_AS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "capitals": lambda text: text.upper().encode(),
    "comments": lambda text: text.replace("\n", "  # note\n\n").encode(),
    "typography": lambda text: text.replace("-", "−").replace(" ", "\u00a0").replace('"minus"', "“minus”").encode(),
    "quoted numbers": lambda text: text.replace("[1.0, -0.3]", '["1", " −.3"]').replace("= 4", '= "4"').encode(),
    "whole numbers": lambda text: (
        text.replace("[1.0", "[1").replace("= 4", "= 4.0").replace("0.000000\n", "0D0\n").encode()
    ),
}


def load(content, hr=HR):
    for name, data in (("c.toml", content), ("hr.dat", hr)):
        Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_config("c.toml")


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(form):
    config = load(SAVED_AS[form](CLEAN))
    assert (config.model, config.truncation) == (
        Model(hopping=[1, -0.3], hopping_sign="minus"),
        Truncation(order=4),
    )
    assert load(WANNIER, SAVED_AS[form](HR)).model == Model(hopping=[-0.4, 0.12, -0.08], hopping_sign="plus")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("hopping =", "hoping ="), "did you mean 'hopping'"),
        (CLEAN.replace("[model]", "[modle]"), "did you mean 'model'"),
        (CLEAN + "doping = 0.1", r"put it under \[model\]"),
        (CLEAN + "Order = 6", "comes twice"),
        (CLEAN.replace('hopping_sign = "minus"', ""), "sign convention"),
        (CLEAN.replace("1.0, -0.3", "1,0, -0,3"), "decimal commas"),
        (CLEAN.replace("-0.3", "-.3"), "line 4"),
        (CLEAN.replace("-0.3", "nan"), "finite"),
        (CLEAN.replace("-0.3", "true"), "real number"),
        (CLEAN.replace('"square"', "{sites = [[0, 0]]}"), "needs its vectors"),
        ((CLEAN + 'name = "é"').encode("cp1252"), "save it as UTF-8"),
        ('[truncation]\nname = "表示"'.encode("cp932"), "save it as UTF-8"),
        (CLEAN + 'name = "two\\nlines"', "printable"),
        (CLEAN.replace("-0.3", '"-0,3"'), "real number"),
        (b"\x89HDF\r\n\x1a\n\0\0\1", "not a text file"),
        ("#" * 2**21, "limit"),
        ("model = 3", "must be a table"),
        (WANNIER.replace('wannier = "hr.dat"', ""), "need their file"),
        (WANNIER.replace("square", "honeycomb"), "one site a cell"),
        (WANNIER.replace("hr.dat", "none.dat"), "cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_configs(content, words):
    with pytest.raises(InputError, match=words):
        load(content)


def test_an_empty_config_is_not_taken_silently(caplog):
    assert load("# nothing\n").model == Model()
    assert "sets nothing" in caplog.text


@pytest.mark.parametrize("name", ["4", "two\u00a0plaquettes", "zwnj\u200cname"])
def test_a_name_stays_as_written(name):
    assert load(CLEAN + f'name = "{name}"').truncation.name == name


def test_wannier_degeneracies_sign_and_report(caplog):
    model = load(WANNIER.replace("= 3", "= 6") + 'hopping_sign = "minus"').model
    assert model == Model(hopping=[0.4, -0.12, 0.08, -0.008, 0.004, 0.002], hopping_sign="minus")
    assert (model.t, caplog.text) == (0.4, "")
    assert len(load(WANNIER, HR.replace("-0.400000", "-0.400002", 1)).model.symmetries) == 8
    assert "dropped 8 hoppings beyond shell 3" in caplog.text
    stretched = HR.replace("1    0    0    1    1   -0.4", "1    0    0    1    1   -0.3")
    assert len(load(WANNIER, stretched).model.symmetries) == 4
    assert "less symmetric" in caplog.text


@pytest.mark.parametrize(
    ("hr", "words"),
    [
        (HR.replace("           1\n", "           3\n"), "3 Wannier functions"),
        (HR.replace("0.120000    0.000000", "0.120000    0.010000"), "not the conjugate"),
        (HR.replace("0.120000", "0.130000", 1), "not Hermitian"),
        (HR[:-50], "announces 49 vectors"),
        (HR.replace("0.120000", "********"), "line"),
        (CLEAN, "not a Wannier90"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_bad_wannier_files(hr, words):
    with pytest.raises(InputError, match=words):
        load(WANNIER, hr)


def test_a_lattice_of_ones_own():
    text = '[model]\nbonds = [[0, 1, 2], [[0], [2], 0.5]]\nhopping_sign = "plus"\n[model.lattice]\nvectors = [[1]]'
    assert load(text).model == Model("chain", hopping=[1, 0.25], hopping_sign="plus")


def test_every_example_loads():
    examples = [load_config(path.stem) for path in (CONFIGS / "examples").glob("*.toml")]
    assert len(examples) >= 6 and all(example.truncation for example in examples)
    assert load_config("extension-four").truncation.clusters == scheme("range-four").clusters


def test_grids():
    def wu(text):
        return points(Model(), text, None)

    assert wu("0.1:1.6") == [n / 10 for n in range(1, 17)]
    assert wu("0.5, 0.8,0.50,0:0.1:0.04") == [0.5, 0.8, 0, 0.04, 0.08, 0.1]
    assert wu([0.1 + 0.2]) == wu("0.3") and wu("0.7:0.7") == [0.7]
    assert points(Model(), None, "8:10") == wu([1, 8 / 9, 0.8])


@given(st.integers(0, 300), st.integers(0, 50), st.integers(1, 30))
def test_a_point_of_a_range_is_the_point_typed(first, count, step):
    typed = ",".join(f"{(first + n * step) / 100:.2f}" for n in range(count + 1))
    assert points(Model(), f"{first / 100}:{(first + count * step) / 100}:{step / 100}", None) == points(
        Model(), typed, None
    )


@pytest.mark.parametrize(
    "text",
    [
        "",
        " ",
        "a",
        "0.1,",
        "-0.1",
        "nan",
        "inf",
        "1e999",
        "1:0",
        "0:1:0",
        "0:1:-1",
        "0:1:1e-9",
        "1:2:3:4",
        "1e-300",
        "0_5",
    ],
)
def test_bad_grids(text):
    with pytest.raises(InputError, match="W/U"):
        points(Model(), text, None)


@pytest.mark.parametrize("text", ["1/2,0", "(1/2, 0)", "[0.5,−0]", " (1/2),(0) ", "sqrt(1/4),00", "(1/sqrt(4), 0)"])
def test_numbers_are_written_alike_everywhere(text):
    square = Model()
    assert points(square, text, None) == read_values("tp", text, limit=9) == [0.5, 0]
    assert parse_momentum(square, text) == (0.5, 0)
    assert read_momenta(square.lattice, [text], rlu=False).tolist() == [[0.5, 0]]


def test_a_momentum_with_pi_is_not_multiplied_by_it_again():
    with pytest.raises(InputError, match="units of π"):
        parse_momentum(Model(), "pi,pi")


def test_the_coefficient_of_a_spin_component():
    """Σ J_ab S^a_0 S^b_1, given as matrices, has the coefficients J_ab."""
    chain, exchange = Model("chain"), np.arange(9.0).reshape(3, 3) - 2
    spin = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
    matrix = np.einsum("ab,aij,bkl->ijkl", exchange, spin, spin)

    def coefficient_of(factors):
        first, second = (local.matrices()[op][1:3, 1:3] for _, op in factors)
        return np.einsum("ij,kl,ijkl", first, second, matrix) / np.sum(first**2) / np.sum(second**2)

    found = [[read_term(chain, f"spin_{b}(1) spin_{a}(0)").coefficient(coefficient_of) for b in "xyz"] for a in "xyz"]
    assert np.array(found) == pytest.approx(exchange)
    assert read_term(chain, "a_up(1) adag_up(0)").coefficient(lambda factors: 3.0) == -3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("double(0)", r"ask for 'n\(0\)', 'D\(0\)'"),
        ("sz(0) + sz(1)", "sum of terms"),
        ("sz(0) s+(0)", "site twice"),
        ("sz", r"like 'sz\(0\) sz\(1\)'"),
    ],
)
def test_a_term_without_one_coefficient_is_refused_with_what_to_write(text, words):
    with pytest.raises(InputError, match=words):
        read_term(Model("chain"), text)
