"""The manual against the code: its examples run, its links lead somewhere, and it leaves nothing public out."""

import re

import pytest

import cutflow
from cutflow.cli.commands import cli as commands
from cutflow.inputs.config import KEYS, load_config
from tests.helpers import ROOT, code_blocks, page, run_blocks, table_row

PAGES = [str(path.relative_to(ROOT)) for pattern in ("README.md", "d*/**/*.md") for path in sorted(ROOT.glob(pattern))]


@pytest.mark.parametrize("name", ["README.md", "docs/api.md"])
def test_the_python_examples_run(name):
    assert run_blocks(code_blocks(name))["effective"].converged


def test_the_config_examples_load(tmp_path):
    (tmp_path / "band_hr.dat").write_bytes((ROOT / "configs/examples/square_hr.dat").read_bytes())
    blocks = code_blocks("docs/models.md", "toml")
    assert len(blocks) > 2
    for text in blocks:
        (tmp_path / "c.toml").write_text(text, encoding="utf-8")
        config = load_config("c.toml")
        assert cutflow.Pipeline(config.model, config.truncation).exact_order >= 2


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page(name)):
        path = (ROOT / name).parent / target if target else ROOT / name
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", page(path))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_everything_public_is_described():
    flags = {flag for command in commands.commands.values() for option in command.params for flag in option.opts}
    classes = (cutflow.Pipeline, cutflow.EffectiveHamiltonian, cutflow.FiniteHamiltonian)
    methods = {name for each in classes for name in vars(each) if not name.startswith("_")}
    for name, words in (
        ("docs/cli.md", [*commands.commands, *flags]),
        ("docs/models.md", [key for keys in KEYS.values() for key in keys]),
        ("docs/api.md", [*cutflow.__all__, *methods]),
    ):
        assert [word for word in words if not re.search(rf"[`. ]{word}\b", page(name))] == []


@pytest.mark.parametrize(
    ("example", "scheme"),
    [
        *[("la2cuo4", "plaquette"), ("t-tp-tpp", "target-4"), ("triangular", "order-4")],
        *[("honeycomb", "target-6"), ("chain", "target-6"), ("doped-square", "plaquette")],
        *(
            pytest.param(example, "target-6", marks=pytest.mark.full)
            for example in ("la2cuo4", "t-tp-tpp", "triangular", "doped-square")
        ),
        pytest.param("chain", "order-8", marks=pytest.mark.full),
    ],
)
def test_a_row_of_each_worked_example(cli, shared, example, scheme):
    name = f"docs/examples/{example}.md"
    columns = re.findall(r"`(\w+)`", re.search(r"(?m)^\|.*", page(name))[0])
    (row,) = cli(f"couplings --config {example} --scheme {scheme} --format json --data-dir", shared).json()
    assert table_row(name, f"`{scheme}`") == pytest.approx([row.get(column, 0) for column in columns], rel=1e-3)
