"""Tables of measured energies, as people and spreadsheets save them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cutflow
from cutflow.inputs.magnetic import read_cell
from cutflow.inputs.measurements import read_measurements

SQUARE = cutflow.Model().lattice


def read(text, encoding="utf-8", lattice=SQUARE, columns=None, cell=None):
    Path("points.csv").write_bytes(text.encode(encoding))
    return read_measurements(lattice, "points.csv", columns, read_cell(lattice, cell))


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


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("h,k,E,dE,I,error\n0.5,0,317,4,12,0.5\n0.25,0.1,290,2,9,0.5\n", None),
        ("h,k,I,err,E,err\n0.5,0,12,0.5,317,4\n0.25,0.1,9,0.5,290,2\n", None),
        ("h,k,E,width,sigma,E_err\n0.5,0,317,12,0.5,4\n0.25,0.1,290,9,0.5,2\n", None),
        ("h,k,E,I,error\n0.5,0,317,12,4\n0.25,0.1,290,9,2\n", "error=5"),
        ("h,k,E,err-,err+\n0.5,0,317,2,6\n0.25,0.1,290,1,3\n", None),
        ("h;k;E (meV);+dE (eV);-dE (eV)\n0,5;0;317;0,006;-0,002\n0,25;0,1;290;0,003;-0,001\n", None),
        ("h,k,E,upper error,error_low\n0.5,0,317,2,6\n0.25,0.1,290,1,3\n", None),
        ("h,k,E1,err1,E2,err2\n0.5,0,317,4,,\n0.25,0.1,0,0,290,2\n", None),
        (
            "QH QK QL ENlim1 ENlim2 I1 EN1 s1 I2 EN2 s2\n[Mxx] [1 0 0]\n"
            "0.5 0 3 2 400 1 317 4 0 9 1\n[Myy]\n0.25 0.1 3 2 400 1 0 0 5 290 2\n",
            None,
        ),
        ("0.5 0 3 2 400 1 317 4\n0.25 0.1 3 2 400 5 290 2\n", "spinw"),
        ("0.5,  0, 7,  317, 4, 1\r\n0.25, 0.1,7, 290,2,  1\r\n", "h,k,-,energy,error"),
        ("Run 7, energy at 10 K\n0,5;0;317;4\n0,25;0,1;290;2\n", ["h", "k", "E", "dE"]),
        ("a b c d\n4 317 0 1\n2 290 0.2 0.5\n", "h (π/a)=4, k (π/a)=3, energy=2, error=1"),
        ("0.5 317 4\n0.25 290 2\n", {"h": 1, "k": "0.2 - 0.4*c1", "energy": 2, "error": 3}),
        (",,,\n0.5,0,317,4\n0.25,0.1,290,2\n", "h,k,energy,error"),
        ("1 0 317 4\n0.5 0.2 290 2\n", "kx,ky,energy,error"),
        (
            "# \tH(r.l.u.)\tK(r.l.u.)\tAPos(meV)\tAErr(meV)\tBPos(meV)\tBErr(meV)\n"
            "  0.5  0  317  4  nan  nan\n  0.25  0.1  nan  nan  290  2\n",
            "energy=APos,error=AErr,energy=bpos(meV),error=BErr",
        ),
    ],
)
def test_each_energy_gets_its_own_error(text, columns):
    data = read(text, columns=columns)
    assert data.k == pytest.approx(np.array([[1, 0], [0.5, 0.2]]))
    assert np.c_[data.energies, data.errors] == pytest.approx(np.array([[317, 4], [290, 2]]))


def test_columns_that_are_not_used_are_named(caplog):
    with caplog.at_level("INFO", "cutflow"):
        assert read("h,k,l,E,I,error\n0.5,0,3,317,12,0.5\n", columns="error=none").errors is None
    assert "not used: 'l', 'I', 'error'" in caplog.text


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("energy=Centre", "did you mean 'Center'"),
        ("enrgy=3", "did you mean 'energy'"),
        ("energy=9", "no column 9"),
        ("energy=2*c9", "c1 to c4"),
        ("h,k,energy=3", "ROLE=COLUMN"),
        ("-,-", "names none"),
        ("h,k,-,error", "no column energy"),
    ],
)
def test_bad_names_for_the_columns(columns, message):
    with pytest.raises(cutflow.InputError, match=message):
        read("h,k,Center,Width\n0.5,0,317,4\n", columns=columns)


@pytest.mark.parametrize("name", ["triangular", "honeycomb", "kagome"])
def test_hexagonal_data_in_either_cell(name, caplog):
    """K is the corner of the zone, at 4π/3a."""
    lattice = cutflow.Model(name).lattice
    for hk, cell in (("1/3,1/3", 120), ("1/3,1/3", "1,0;-1,1"), ("2/3,1/3", "60")):
        corner = read(f"h,k,E\n{hk},1\n", lattice=lattice, cell=cell).k
        assert np.linalg.norm(corner) * np.linalg.norm(lattice.vectors[0]) == pytest.approx(4 / 3)
    assert not caplog.text
    read("h,k,E\n1/3,1/3,1\n", lattice=lattice)
    assert "--cell 120" in caplog.text


def test_the_experiments_own_cell():
    """In the orthorhombic cell of a cuprate, (0, 1) is the antiferromagnet's (−π, π)."""
    for cell in ("1,1;-1,1", "(1, 1), (-1, 1)", "[[1,1,0],[-1,1,0],[0,0,2]]", [[1, 1], [-1, 1]]):
        assert read("h,k,E\n0,1,1\n", cell=cell).k == pytest.approx(np.array([[-1, 1]]))
    assert read("h,l,E\n0.5,0.25,1\n", cell="1,0,0;0,0,1;0,1,0").k == pytest.approx(np.array([[1, 0.5]]))
    for cell, message in ((120, "hexagonal"), ("1,1;2,2", "independent"), ("1,1", "the cell is"), (90, "the cell is")):
        with pytest.raises(cutflow.InputError, match=message):
            read_cell(SQUARE, cell)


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
        ("h,k,E,I,error\n0.5,0,317,12,0.5\n", "'error' follows 'I'.*error=5"),
        ("h,k,E,err,err+\n0.5,0,317,2,8\n", "could both be the energy's error"),
        ("h,k,E,FWHM,err\n0.5,0,317,12,0.5\n", "may not be the energy's error"),
        ("QH QK QL ENlim1 ENlim2 I1 EN1\n0.5 0 0 2 400 1 317\n", "three for each mode"),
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
