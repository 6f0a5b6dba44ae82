"""Killed jobs, full disks, shared caches and odd file systems, with real processes where it matters."""

import builtins
import errno
import fcntl
import json
import os
import resource
import signal
import tempfile
from pathlib import Path

import pytest

from cutflow import Pipeline
from cutflow.pipeline.resources import allowed_cores, allowed_memory
from tests.helpers import finish, wait_for

SOLVE = "solve --scheme range-four --wu 0.2:1.0 --accuracy 1e-8 --format json"
GAP = "gap --scheme plaquette --wu 0.5:0.8 --depth 6 --corners --format json"


def found(pattern):
    return {path: path.stat().st_ino for path in Path("data").rglob(pattern)}


@pytest.mark.parametrize(
    "number",
    [signal.SIGKILL, pytest.param(signal.SIGTERM, marks=pytest.mark.full), signal.SIGINT],
    ids=lambda number: number.name,
)
def test_a_job_killed_in_each_stage_continues_to_the_same_result(cli, spawn, shared, number):
    def kill_when(line, pattern):
        process = spawn(line, "--checkpoint-every", 0.2)
        wait_for(lambda: any(Path("data").glob(pattern)) or process.poll() is not None)
        process.send_signal(number)
        status, _, err = finish(process)
        assert (status, "interrupted" in err) == ((-number, False) if number == signal.SIGKILL else (1, True))

    kill_when(SOLVE, "systems/*/shard-*")
    shards = found("shard-*")
    assert "partial" in cli("status").out
    kill_when(SOLVE, "results/*/checkpoint-*")
    rerun = cli(SOLVE)
    assert "continues from its checkpoint" in rerun.err and not found("checkpoint-*")
    assert shards.items() < found("shard-*").items()
    assert rerun.json() == cli(SOLVE, "--data-dir", shared).json()

    kill_when(GAP, "results/*/gap-*/doublon-6-*")
    energies = found("doublon-*")
    rerun, unbroken = cli(GAP).json(), cli(GAP, "--data-dir", shared).json()
    assert [row["gap"] for row in rerun] == pytest.approx([row["gap"] for row in unbroken], abs=1e-9)
    assert energies.items() < found("doublon-*").items()


def test_a_full_disk_harms_nothing(cli, spawn):
    expected = cli("solve --wu 0.5 --format json").json()
    before = {path: path.read_bytes() for path in found("*.h5")}
    limit = (100_000, 100_000)  # Writes beyond this size fail in the kernel, part way through the file.
    status, _, err = finish(
        spawn("generate --scheme four-site", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    )
    assert status == 1 and "disk or quota is full" in err.splitlines()[-1]
    assert not found("*.tmp") and all(path.read_bytes() == content for path, content in before.items())
    assert cli("solve --scheme plaquette --wu 0.5 --format json").json() == expected
    assert cli("generate --scheme four-site").status == 0


def test_no_space_left_on_the_last_flush(cli, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert cli("export --wu 0.5 --size 3x3 -o old.json").status == 0
    old = Path("old.json").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    for line in ("solve --wu 0.6", "export --wu 0.5 --size 4x4 -o old.json"):
        outcome = cli(line)
        assert outcome.status == 1 and "No space left" in outcome.err.splitlines()[-1]
    assert Path("old.json").read_bytes() == old and not list(Path().rglob("*.tmp"))


def test_two_jobs_with_overlapping_grids(cli, spawn, shared):
    line = "solve --scheme four-site --format json --wu"
    outcomes = [finish(job) for job in [spawn(line, grid) for grid in ("0.1:1.0", "0.6:1.6", "0.1:1.0")]]
    assert [status for status, _, _ in outcomes] == [0, 0, 0]
    expected = cli(line, "0.1:1.6", "--data-dir", shared).json()
    assert [json.loads(out) for _, out, _ in outcomes] == [expected[:10], expected[5:], expected[:10]]
    assert cli("couplings --format json").json() == expected


def test_no_lock_is_ever_taken(cli, spawn):
    """HDF5's file driver would fail on a file that someone else has locked, as it does where locks are missing."""
    cli("solve --wu 0.5")
    handles = [os.open(path, os.O_RDWR) for path in found("*.h5")]
    for handle in handles:
        fcntl.flock(handle, fcntl.LOCK_EX)
    status, out, _ = finish(spawn("solve --wu 0.5,0.6 --format json", env={"HDF5_USE_FILE_LOCKING": "TRUE"}))
    for handle in handles:
        os.close(handle)
    assert (status, len(json.loads(out))) == (0, 2)


def test_a_colleagues_read_only_cache(cli, monkeypatch, tmp_path):
    theirs = tmp_path / "theirs"
    expected = cli("gap --wu 0.5 --depth 2 --format json --data-dir", theirs).json()

    # File modes do not bind root, so the file system is made to answer as a read-only one does.
    def guarded(function, writes=lambda *arguments, **options: True):
        def call(*arguments, **options):
            if str(options.get("dir") or arguments[0]).startswith(str(theirs)) and writes(*arguments, **options):
                raise OSError(errno.EROFS, os.strerror(errno.EROFS))
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(builtins, "open", guarded(open, lambda path, mode="r", *_, **__: "r" not in mode))
    monkeypatch.setattr(tempfile, "TemporaryFile", guarded(tempfile.TemporaryFile))
    before = {path: path.stat().st_mtime_ns for path in theirs.rglob("*")}
    assert cli("gap --depth 2 --format json --data-dir", theirs).json() == expected
    refused = cli("solve --wu 0.6 --data-dir", theirs)
    assert refused.status == 2 and "--read-from" in refused.err and refused.err.count("\n") == 1
    assert len(cli("solve --wu 0.5,0.6 --format json --read-from", theirs).json()) == 2
    assert sorted(path.name for path in found("*.h5")) == ["point-0.6.h5"]
    assert {path: path.stat().st_mtime_ns for path in theirs.rglob("*")} == before


def test_threads_and_streaming_change_nothing(cli, shared, tmp_path):
    line = "solve --scheme range-four --wu 0.4,0.9 --format json"
    environment = dict(os.environ)
    streamed = cli(line, "--threads", 3, "--memory", "100M")
    assert "streaming" in streamed.err
    assert streamed.json() == cli(line, "--threads", 1, "--data-dir", shared).json()
    assert dict(os.environ) == environment


def test_what_cannot_fit_is_refused_with_the_numbers(cli):
    refused = cli("generate --scheme double-plaquette --memory 10M")
    assert refused.status == 2 and "10.0 MB allowed" in refused.err and "operators" in refused.err
    (row,) = cli("generate --scheme double-plaquette --memory 10M --dry-run --format json").json()
    assert not row["fits"] and 0.5 < row["bilinear_terms"] / 72e6 < 2
    assert not Path("data").exists()


def test_threads_and_memory_follow_the_allocation(monkeypatch):
    monkeypatch.setattr("cutflow.pipeline.resources._cgroup", lambda name: [])
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)))
    for name in ("NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "SLURM_MEM_PER_NODE"):
        monkeypatch.delenv(name, raising=False)
    assert allowed_cores() == 6
    for name, value, cores in (
        ("SLURM_CPUS_ON_NODE", "4", 4),
        ("SLURM_CPUS_PER_TASK", "3", 3),
        ("SLURM_CPUS_PER_TASK", "64", 6),
    ):
        monkeypatch.setenv(name, value)
        assert allowed_cores() == cores
    assert Pipeline(threads=9)._job.resources.thread_count == 9
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert allowed_memory() == 400 << 20
