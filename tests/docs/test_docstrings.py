"""The examples in the docstrings run, and the functions that the manual names exist."""

import doctest
import importlib
import pkgutil
import re

import pytest

from tests.helpers import ROOT, page

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "cutflow").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
PACKAGES = "|".join(path.parent.name for path in ROOT.glob("cutflow/*/__init__.py"))


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name, shared, monkeypatch):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed


@pytest.mark.parametrize("name", ["docs/architecture.md", "docs/method.md"])
def test_the_code_that_a_page_points_to_exists(name):
    dotted = re.findall(rf"[`(]((?:{PACKAGES})\.(?!md)[\w.]+)[`)]", page(name))
    assert len(dotted) > 5
    for path in dotted:
        assert pkgutil.resolve_name(f"cutflow.{path}")
    assert all((ROOT / path).exists() for path in re.findall(r"`((?:cutflow|tests)/[\w./]*)`", page(name)))
