"""The pages on Wannier files and on the newer examples, against the code."""

import re
import shutil
from pathlib import Path

import pytest

from cutflow import load_config
from tests.helpers import ROOT, code_blocks, page, table_row


def test_the_configs_of_the_wannier_page():
    shutil.copytree(ROOT / "configs/examples", ".", dirs_exist_ok=True)
    found = []
    for text in code_blocks("docs/wannier.md", "toml"):
        Path("c.toml").write_text(text, encoding="utf-8")
        model = load_config("c.toml").model
        found.append((model.lattice.dimension, len(model.hoppings), len(model.repulsion)))
    assert found == [(2, 6, 2), (2, 6, 0)]


@pytest.mark.parametrize(
    ("example", "row", "options", "unit"),
    [
        ("cuprate", "target-4", "--scheme target-4", 1000),
        ("cubic", "target-4", "--scheme target-4", 1),
        pytest.param("moire", "pi/6", "", 1, marks=pytest.mark.full),
    ],
)
def test_a_row_of_each_example(cli, shared, example, row, options, unit):
    name = f"docs/examples/{example}.md"
    columns = re.findall(r"`(\w+)`", re.search(r"(?m)^\|.*`J1` \| `J.*", page(name))[0])
    (found,) = cli(f"couplings --config {example} {options} --format json --data-dir", shared).json()
    assert table_row(name, f"`{row}`") == pytest.approx([unit * found.get(column, 0) for column in columns], rel=1e-3)
