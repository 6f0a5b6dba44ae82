import csv
import io
import json
import os
import subprocess
import sys
from typing import NamedTuple

import pytest
from hypothesis import settings

import cutflow
from cutflow.cli.main import run
from cutflow.messages import give_each_warning_once
from tests import usage

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--list-unused", action="store_true", help="List the options and arguments that no test ran.")


def pytest_configure(config):
    config.pluginmanager.register(usage.Usage())


@pytest.fixture(autouse=True)
def _fresh_warnings():
    give_each_warning_once()


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """No test sees the user's cache or writes to the checkout."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CUTFLOW_DATA", raising=False)


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A cache for the tests that only read results."""
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def pipeline(shared):
    return lambda *arguments, **options: cutflow.Pipeline(*arguments, data_dir=shared, **options)


@pytest.fixture(scope="session")
def derive(shared):
    return lambda *arguments, **options: cutflow.derive(*arguments, data_dir=shared, **options)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    def csv(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def cli(capsys):
    """Run a command line in this process; the first argument is split at spaces."""

    def call(line, *more):
        capsys.readouterr()
        arguments = [*line.split(), *map(str, more)]
        status = run(arguments)
        usage.record_command(arguments, status)
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def spawn():
    """Start a command line as a process of its own, which is killed at the end of the test."""
    started = []

    def start(line, *more, env=None, **options):
        command = [sys.executable, "-m", "cutflow", *line.split(), *map(str, more)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, env=os.environ | (env or {}), **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
        usage.record_command(process.args[3:], process.returncode)
