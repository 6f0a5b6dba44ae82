"""Tables of measured energies, as people and spreadsheets save them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cutflow
from cutflow.inputs.measurements import read_measurements

SQUARE = cutflow.Model().lattice


def read(text, encoding="utf-8", lattice=SQUARE):
    Path("points.csv").write_bytes(text.encode(encoding))
    return read_measurements(lattice, "points.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("h,k,energy,error\n0.5,0,1317.5,4\n0.25,-0.125,290,2.5\n", "utf-8"),
        (
            "La2CuO4, run 7: energy at 10 K\n\nH (r.l.u.);K (r.l.u.);E (meV);dE (meV)\r\n"
            "0,5;0;1317,5;4\r\n;;;\r\n0,25;-0,125;290;2,5",
            "cp1252",
        ),
        ("sep=;\nFehler;Energie [meV];k;h;Probe\n4;1.317,5;0;1/2;ä\n2,5;290;−0,125;1/4;ö\n", "utf-16"),
        ("# h   k   E (meV)   sigma (meV)\n0.5\t0  1.3175e3 4\n# a remark\n.25 -.125\t290. 2.5\n", "utf-8-sig"),
        ("h\tk\tl\tħω\t±\nrlu\trlu\trlu\teV\tmeV\n0.5\t0\t3\t1317.5\t4000\n0.25\t-0.125\t7\t290\t2500\n", "utf-8"),
        (
            '"Qh","Qk","energy_meV","energy error (µeV)"\n"0,5","0","1 317,5","4000"\n"0,25","-0,125","290","2500"\n',
            "utf-8",
        ),
        ("h (π/a)|k (π/a)|E/meV\n1|0|1317.5 ± 4\n0.5|-0.25|290.0(25)\n", "utf-8"),
        (",h,k,DeltaE,err\n0,0.5,0,1317.5,4\n1,0.3,0,NaN,\n2,0.25,-0.125,290,2.5\nSource: run seven\n", "utf-8"),
    ],
)
def test_one_table_in_many_forms(text, encoding):
    data = read(text, encoding)
    assert data.k == pytest.approx(np.array([[1, 0], [0.5, -0.25]]))
    assert data.energies == pytest.approx([1317.5, 290])
    assert data.errors == pytest.approx([4, 2.5])


@pytest.mark.parametrize("text", ["h,k,E (meV)\n0.5,0,317\n", "h;k;E (meV);error\n0,5;0;317;\n"])
def test_the_errors_may_be_missing(text):
    data = read(text)
    assert (data.energies.tolist(), data.errors, data.unit) == ([317], None, "meV")


def test_reciprocal_lattice_units_belong_to_the_models_cell():
    triangular, chain, cubic = (cutflow.Model(name).lattice for name in ("triangular", "chain", "cubic"))
    assert read("h,k,energy\n2/3,1/3,1\n", lattice=triangular).k == pytest.approx(np.array([[4 / 3, 0]]))
    assert read("h,energy\n0.25,1\n", lattice=chain).k == pytest.approx(np.array([[0.5, 0]]))
    assert read("l,k,h,energy\n0.5,0,0.25,1\n", lattice=cubic).k == pytest.approx(np.array([[0.5, 0, 1]]))
    with pytest.raises(cutflow.InputError, match="no column l"):
        read("h,k,energy\n0.5,0,1\n", lattice=cubic)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line names the columns"),
        ("0.5,0,317,4\n", "no line names the columns"),
        ("h,k,energy\n", "no points"),
        ("kx,ky,energy\n1,0,317\n", "no column h"),
        ("h,k,energy,error\n0,5,0,317,5,4\n", "line 2 has 6 cells.*decimal commas"),
        ("h k energy error\n0.5 317 4\n", "line 2 has 3 cells"),
        ("h;k;energy\n0.5;0;1,234\n", "line 2: '1,234' is ambiguous"),
        ("h;k;energy\n0,5;0;1.234\n", "line 2: '1.234' is ambiguous"),
        ("h,k,E,energy\n0.5,0,1,2\n", "could both be the energy"),
        ("h (1/Å),k (1/Å),energy\n0.8,0,317\n", "reciprocal lattice units"),
        ("h,k,energy (meV),error (%)\n0.5,0,317,4\n", "one unit"),
        ("h,k,energy,error\n0.5,0,317,4\n0.25,0,200,\n", "line 3: the error is missing"),
        ("h,k,energy,error\n0.5,0,317,0\n", "line 2: the error must be positive"),
        ("h,k,energy\n0.5,0,317(4)\n0.25,0,200\n", "some energies have an error"),
        ("h,k,energy\n0.5,0,300\n#DIV/0!,0,317\n", "line 3: .* is not a number"),
        ("h,k,energy\n0.5,0,inf\n", "line 2: 'inf' is not a number"),
        ("h,k,energy,branch\n0.5,0,317,0.5\n", "a branch is a whole number"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(cutflow.InputError, match=message):
        read(text)


@given(
    st.lists(st.tuples(*[st.integers(-9999, 9999)] * 2, *[st.integers(1, 10**7)] * 2), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("  ", "."), (" ", ",")]),
)
def test_written_numbers_come_back(rows, form):
    (separator, mark), values = form, np.array(rows) / 1e4
    lines = [separator.join(f"{x:.4f}".replace(".", mark) for x in row) for row in values]
    data = read("\n".join([separator.join(["h", "k", "energy", "error"]), *lines]))
    assert np.c_[data.k / 2, data.energies, data.errors] == pytest.approx(values)


@given(st.text('hk,;\t\n 01.e-/(±)#"E', max_size=40))
def test_any_text_is_read_or_refused(text):
    try:
        data = read(f"h,k,E\n0.5,0,1\n{text}")
    except cutflow.InputError as error:
        assert str(error).startswith("points.csv: ")
    else:
        assert np.isfinite(np.c_[data.k, data.energies]).all()
