"""A real Dask scheduler with two worker processes, all on loopback."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import finish, wait_for

SOLVE = "solve --scheme range-four --wu 0.1:1.0 --format json"
SCAN = "solve --config chain --scheme order-2 --scan tp=0:0.4:0.2 --ut 12 --format json"
OBSERVED = "solve --scheme target-4-charge-3 --observable double(0,0) --observable-order 2 --ut 12 --format json"
GAP = "gap --scheme plaquette --wu 0.5,0.7 --depth 4 --format json"


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and a function that starts a worker."""

    def start(module, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.{module}", *local, *arguments]
        processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return processes[-1]

    processes, note = [], tmp_path / "scheduler.json"
    try:
        start("dask_scheduler", "--port", "0", "--scheduler-file", note)
        wait_for(lambda: note.exists() and note.read_text().endswith("}"))
        address = json.loads(note.read_text())["address"]
        yield address, lambda: start("dask_worker", address, "--nthreads", "1", "--no-nanny")
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_workers_come_late_and_one_is_killed_mid_run(cli, spawn, shared, cluster):
    address, start_worker = cluster
    job = spawn(SOLVE, "--scheduler", address, "--threads", 1)
    assert any("has no worker" in line for line in job.stderr)
    workers = [start_worker(), start_worker()]
    wait_for(lambda: len(list(Path("data").glob("systems/*/shard-*"))) > 5 or job.poll() is not None)
    workers[0].kill()
    assert not list(Path("data").glob("results/*/point-*"))
    status, out, err = finish(job)
    assert status == 0, err
    assert json.loads(out) == cli(SOLVE, "--data-dir", shared).json()
    remote, local = (
        json.loads(finish(spawn(GAP, "--scheduler", address))[1]),
        cli(GAP, "--data-dir", shared).json(),
    )
    assert [row["gap"] for row in remote] == pytest.approx([row["gap"] for row in local], abs=1e-9)
    assert cli(SCAN, "--scheduler", address).json() == cli(SCAN, "--data-dir", shared).json()
    assert cli(OBSERVED, "--scheduler", address).json() == cli(OBSERVED, "--data-dir", shared).json()


def test_no_socket_without_a_scheduler():
    code = (
        "import sys; sys.addaudithook(lambda event, _: event.startswith('socket.') and print(event));"
        "import cutflow; cutflow.derive(wu=0.5).gap(2); print('distributed' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"


@pytest.mark.parametrize("address", ["nonsense://127.0.0.1:1", "tcp://127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999"])
def test_a_malformed_address(cli, address):
    outcome = cli("solve --wu 0.5 --scheduler", address)
    assert outcome.status == 2 and "no address of a Dask scheduler" in outcome.err and not Path("data").exists()


def test_a_scheduler_that_is_not_there(cli, monkeypatch):
    monkeypatch.setattr("cutflow.pipeline.workers._CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))  # The port is ours, and nothing listens on it.
        outcome = cli("solve --scheme nn --wu 0.5 --scheduler", "{}:{}".format(*silent.getsockname()))
    assert outcome.status == 1 and "cannot reach a Dask scheduler" in outcome.err.splitlines()[-1]
