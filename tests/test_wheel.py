import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.helpers import ROOT


def test_a_wheel_holds_all_that_it_needs(tmp_path):
    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    assert run("-c", "import cutflow; print(cutflow.__file__)").startswith(str(tmp_path / "site"))
    (row,) = json.loads(run("-m", "cutflow", "solve", "--scheme", "plaquette", "--wu", "0.5", "--format", "json"))
    assert row["J1"] == pytest.approx(1.527226077e-2, abs=1e-6 / 64)
    assert "order-4" in run("-m", "cutflow", "generate", "--config", "wannier", "--dry-run")
