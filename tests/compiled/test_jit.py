"""The cache of compiled code, with real processes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import finish

OUTER = """from cutflow.compiled.jit import kernel
from toy.middle import value
@kernel
def answer():
    return value()
"""
INNER = """from cutflow.compiled.jit import inner
from toy.bottom import NUMBER
@inner
def value():
    return NUMBER + {}
"""


def run_toy(**environment):
    """The kernel's answer, and whether it came from the cache."""
    code = "from toy.outer import answer; print(answer(), sum(answer.stats.cache_hits.values()))"
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": "compiled"} | environment
    return subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.fixture
def toy():
    folder = Path("toy")
    folder.mkdir()
    for name, text in (("outer", OUTER), ("middle", INNER.format(1)), ("bottom", "NUMBER = 10")):
        (folder / f"{name}.py").write_text(text)
    return folder


def test_no_stale_code_after_a_change_in_another_module(toy):
    assert [run_toy(), run_toy()] == [["11", "0"], ["11", "1"]]
    (toy / "middle.py").write_text(INNER.format(2))
    assert run_toy() == ["12", "0"]
    (toy / "bottom.py").write_text("NUMBER = 20")
    assert run_toy() == ["22", "0"]
    for path in Path("compiled").rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert [run_toy(), run_toy()] == [["22", "0"], ["22", "1"]]


@pytest.mark.parametrize(
    ("change", "cached"),
    [
        pytest.param("del caching.FunctionCache", False, marks=pytest.mark.full),
        (
            "numba.__version__ = '99.0'; del cpu.CPUTargetOptions; caching.FunctionCache.__init__ = lambda self: None",
            False,
        ),
        pytest.param("sys.modules['numba.core.runtime'] = types.ModuleType('moved')", True, marks=pytest.mark.full),
    ],
)
def test_a_numba_whose_internals_have_changed(toy, change, cached):
    # numba itself keeps what it needs: it has compiled something, and so imported all, before the change.
    code = (
        "import sys, types, numba; from numba.core import caching, cpu; numba.njit(lambda: 1)()\n"
        f"{change}\n"
        "from toy.outer import answer; print(answer(), sum(answer.stats.cache_hits.values()))"
    )
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": "compiled"}
    if cached:
        run_toy()
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["11", str(int(cached))], done.stderr
    assert ("every run compiles" in done.stderr) != cached


def test_nothing_writable(toy):
    # Nothing can be made below a plain file, even by root.
    (toy / "__pycache__").touch()
    nowhere = str((toy / "__pycache__" / "home").absolute())
    assert run_toy(NUMBA_CACHE_DIR="", HOME=nowhere, XDG_CACHE_HOME=nowhere) == ["11", "0"]
    assert len(list(toy.iterdir())) == 4


@pytest.mark.full
def test_simultaneous_cold_starts_on_unequal_processors(cli, spawn, shared, tmp_path):
    """One job is compiled for the plainest processor of this architecture: no AVX, no fused multiply-add."""
    line, common = (
        "solve --wu 0.1:0.9 --format json --data-dir",
        {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")},
    )
    plain = common | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    jobs = [spawn(line, f"data{n}", env=env) for n, env in enumerate((common, common, plain))]
    outcomes = [finish(job) for job in jobs] + [finish(spawn(line, "warm", env=plain))]
    expected = cli(line, shared, "--scheme", "plaquette").json()
    for status, out, _ in outcomes:
        assert status == 0
        assert [row["J_ring"] for row in json.loads(out)] == pytest.approx(
            [row["J_ring"] for row in expected], rel=1e-10
        )
