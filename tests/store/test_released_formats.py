"""Caches as the releases wrote them. The folders hold every kind of artifact, and are never written again."""

from pathlib import Path

import pytest

from cutflow import Model, Pipeline
from tests.helpers import ROOT

FORMAT_1, FORMAT_2 = ROOT / "tests/store/format-1", ROOT / "tests/store/format-2"


def nothing_was_recomputed():
    return not Path("data").exists()


def assert_stored_equations_solve(model, scheme, folder):
    """A new point on the stored equations agrees with one on equations that are made afresh."""
    (old,) = Pipeline(model, scheme, read_from=folder).solve(ut=9)
    assert not Path("data/systems").exists()
    (new,) = Pipeline(model, scheme, data_dir="fresh").solve(ut=9)
    assert old.couplings(units="J0") == pytest.approx(new.couplings(units="J0"), abs=2e-6)
    return old, new


def test_format_1():
    chain = Pipeline(Model("chain"), "order-4", read_from=FORMAT_1)
    (point,) = chain.solve(ut=8)
    assert point.couplings(units="t")["J1"] == pytest.approx(0.4709087, abs=1e-6)
    assert point.known_gap().depth == 2
    assert chain.series()["J1"].coefficients == pytest.approx((0, 0, 4, 0, -16))
    assert chain.generate().operators == 42
    assert nothing_was_recomputed()
    assert_stored_equations_solve(Model("chain"), "order-4", FORMAT_1)


def test_format_2_target_order_gap_and_series():
    chain = Pipeline(Model("chain"), "target-4", read_from=FORMAT_2)
    (point,) = chain.solve(ut=8)
    assert point.couplings(units="t")["J1"] == pytest.approx(0.472278023223091, abs=1e-13)
    assert point.known_gap().gap == pytest.approx(0.5912356971121141, abs=1e-13)
    assert chain.series()["J1"].coefficients == pytest.approx((0, 0, 4, 0, -16))
    assert chain.generate().operators == 223
    assert nothing_was_recomputed()


def test_format_2_observable():
    chain = Pipeline(Model("chain"), "target-4", read_from=FORMAT_2)
    (point,) = chain.solve(ut=8)
    assert point.observable("double(0)", order=2).coefficient("D(0)") == pytest.approx(0.4865089792350631, abs=1e-13)
    assert chain.observable_series("double(0)", order=2).coefficient("D(0)") == pytest.approx((0.5, 0, -1))
    assert nothing_was_recomputed()
    old, new = assert_stored_equations_solve(Model("chain"), "target-4", FORMAT_2)
    stored, fresh = (point.observable("double(0)", order=2).coefficient("D(0)") for point in (old, new))
    assert stored == pytest.approx(fresh, abs=1e-6)
    assert not Path("data/observable-systems").exists()


def test_format_2_complex_model():
    model = Model("chain", bonds=[[0, 1, 1.0], [0, 2, "0.4+0.3j", "0.4-0.3j"]], hopping_sign="minus", repulsion=[0.5])
    twisted = Pipeline(model, "target-4-charge-2", read_from=FORMAT_2)
    couplings = twisted.solve(ut=12)[0].couplings(units="t")
    assert couplings["J1"] == pytest.approx(0.33704976281419674, abs=1e-13)
    assert couplings["J2_dm"] == pytest.approx(0.07838066349485177, abs=1e-13)
    assert twisted.generate().operators == 202
    assert nothing_was_recomputed()
    assert_stored_equations_solve(model, "target-4-charge-2", FORMAT_2)
