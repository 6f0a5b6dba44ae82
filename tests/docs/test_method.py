"""The equations of the method page, and the functions that it names."""

import importlib
import math
import re

import pytest

import cutflow
from tests.helpers import code_blocks, page, run_blocks

PAGE = "docs/method.md"


def test_the_functions_that_the_page_names_exist():
    names = re.findall(r"\(`?([a-z_]+(?:\.\w+){2,})`?\)", page(PAGE))
    assert len(names) >= 10
    for name in names:
        module, _, function = name.rpartition(".")
        assert hasattr(importlib.import_module(f"cutflow.{module}"), function), name


def test_two_sites_give_the_exact_exchange():
    exchange = run_blocks(code_blocks(PAGE))["effective"].coefficient("spin_z(0) spin_z(1)", units="t")
    assert exchange == pytest.approx((math.sqrt(52) - 6) / 2, abs=1e-6)


def test_the_chain_has_the_series_of_the_page(derive):
    found = derive(cutflow.Model("chain"), "target-4", ut=40, accuracy=1e-9).couplings(units="t")
    assert (found["J1"] - 4 / 40, found["J2"]) == pytest.approx((-16 / 40**3, 4 / 40**3), rel=0.02)
