import json
import logging
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutflow import InputError, Model, Pipeline, Truncation
from cutflow.store import container, keys
from tests.helpers import code_blocks, run_blocks


def files(pattern="*.h5"):
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path("data").rglob(pattern)}


def everything():
    each = Pipeline()
    (point,) = each.solve(wu=0.5)
    return each.generate(), point.couplings(), point.gap(2), each.series(2)


def test_keys_follow_content_and_not_names():
    def key(*arguments, **options):
        job = Pipeline(*arguments, **options)._job
        return job.system.key, job.results.key

    system, results = key()
    assert key(None, Truncation(order=4, name="other"), threads=1) == (system, results)
    assert key(Model(hopping=330, hopping_sign="plus")) == (system, results)
    same_system = [
        key(accuracy=1e-8),
        key(stop=1e-9),
        key(ell_max=9),
        key(Model(hopping=1, hopping_sign="minus")),
    ]
    assert {pair[0] for pair in same_system} == {system} and len({results, *(pair[1] for pair in same_system)}) == 5
    others = [
        key(symmetry="paper"),
        key(Model(doping=0.1)),
        key(None, Truncation(order=2, name="plaquette")),
        key(None, "minimal"),
    ]
    assert len({system, *(pair[0] for pair in others)}) == 5
    first, second = (key(Model(hopping=[1, x], hopping_sign="plus")) for x in (0.2, 0.3))
    assert first[0] == second[0] and first[1] != second[1]


def test_only_new_points_are_solved_and_results_outlive_the_system(cli):
    first = cli("solve --wu 0.1:0.3 --format json").json()
    before = files()
    cli("solve --wu 0.3,0.4")
    assert [path.name for path in files().keys() - before.keys()] == ["point-0.4.h5"]
    assert before.items() <= files().items()
    for path in Path("data/systems").rglob("*.h5"):
        path.unlink()
    again = cli("couplings --format json")
    assert (again.json()[:3], again.err) == (first, "")
    assert cli("gap --depth 2").status == cli("export --wu 0.3 --size 3x3").status == 0
    assert not list(Path("data/systems").rglob("*.h5"))


def test_h5py_alone_reads_a_result_as_the_manual_shows():
    (point,) = Pipeline().solve(wu=0.5)
    found = run_blocks(code_blocks("docs/formats.md"))
    assert found["couplings"] == point.couplings()
    assert len(found["terms"]) > 2000
    for factors, value in found["terms"][1::97]:
        text = " ".join(f"{name}({x},{y})" for name, (x, y, _) in factors)
        assert point.coefficient(text) == value
    for path in files():
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == 3 and file.attrs["package_version"] and file.attrs["conventions"]
            assert json.loads(file.attrs["inputs"])["model"]["hopping_sign"] == "plus"


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7), st.booleans())
def test_any_flipped_bit_or_cut_is_noticed(tmp_path_factory, where, bit, cut):
    path = tmp_path_factory.mktemp("bits") / "a.h5"
    container.write(path, {"a": 1}, {"x": np.arange(50)})
    content = bytearray(path.read_bytes())
    at = int(where * len(content))
    content[at] ^= 1 << bit
    path.write_bytes(content[:at] if cut else content)
    with pytest.raises(container.DamagedError):
        container.read(path)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


def foreign(path):
    with h5py.File(path, "w") as file:
        file["mine"] = [1, 2]


@pytest.mark.parametrize("damage", [flip, foreign, lambda path: os.truncate(path, 700)], ids=["flip", "foreign", "cut"])
@pytest.mark.parametrize("name", ["plan.h5", "shard-*", "results/*/terms.h5", "point-*", "doublon-2-*", "order-*"])
def test_a_damaged_artifact_is_named_set_aside_and_rebuilt(cli, caplog, name, damage):
    expected = everything()
    (path,) = files(name)
    damage(path)
    content = path.read_bytes()
    assert [row["path"] for row in cli("status --format json").json() if row["state"] == "damaged"] == [
        str(path.absolute())
    ]
    with caplog.at_level(logging.WARNING):
        assert everything() == expected
    assert f"{path} is damaged" in caplog.text
    assert [aside.read_bytes() for aside in files("*.damaged")] == [content] and path.exists()


def test_a_point_under_anothers_name_is_not_believed(caplog):
    expected = Pipeline().solve(wu="0.5,0.6")[1].couplings()
    (path,) = files("point-0.5.h5")
    path.rename(path.with_name("point-0.6.h5"))
    assert Pipeline().solve(wu=0.6)[0].couplings() == expected
    assert "another artifact" in caplog.text


def test_a_newer_format_is_refused_and_left_alone(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(container, "FORMAT_VERSION", container.FORMAT_VERSION + 1)
        Pipeline().solve(wu=0.5)
    before = files()
    with pytest.raises(InputError, match="upgrade"):
        Pipeline().solve(wu=0.5)
    assert files() == before


def test_status(cli, monkeypatch):
    def states():
        return {row["kind"]: row["state"] for row in cli("status --format json").json()}

    assert states() == {}
    everything()
    assert states() == {"system": "complete", "results": "complete", "series": "complete"}
    next(iter(files("shard-*"))).unlink()
    assert states()["system"] == "partial"
    monkeypatch.setattr("cutflow.store.inventory.ALGORITHM_VERSION", keys.ALGORITHM_VERSION + 1)
    assert set(states().values()) == {"stale"}
