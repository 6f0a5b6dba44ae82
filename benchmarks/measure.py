"""Timing a function or a whole command."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

#: Runs the command from a small process, since a child's peak memory starts from its parent's.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:]).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""
ROOT = Path(__file__).parents[1]
#: The grid of W/U that "eight points" stands for.
EIGHT_POINTS = "0.1:0.8"

Row = dict[str, object]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    def rows(self) -> list[dict[str, Any]]:
        return json.loads(self.output)


def in_all(*runs: Run) -> Run:
    """Commands one after the other: their total time, their largest memory, and the output of the last."""
    return Run(sum(run.seconds for run in runs), max(run.megabytes for run in runs), runs[-1].output)


class Version:
    """The cutflow whose source lies in `source`, with a scratch folder of its own."""

    def __init__(self, name: str, source: Path, folder: Path) -> None:
        self.name, self._source, self.folder = name, source, folder
        folder.mkdir()

    def command(self, *arguments: object, cache: str, **environment: str) -> Run:
        """Wall time and peak memory of a command, from the start of Python to its exit.

        `cache` names its data directory, which is empty when that name is first used.
        """
        line = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "cutflow", *map(str, arguments)]
        variables = os.environ | {"PYTHONPATH": str(self._source), "CUTFLOW_DATA": cache} | environment
        done = subprocess.run(line, capture_output=True, text=True, env=variables, cwd=self.folder, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr)
        seconds, kilobytes = done.stderr.split()[-2:]
        return Run(float(seconds), int(kilobytes) / 1024, done.stdout)

    @cached_property
    def compiled(self) -> "Version":
        """The same, once small runs have compiled the kernels for every layout and number of lanes."""
        for scheme in ("four-site", "target-8"):
            for grid in ("0.1:0.5", "0.6,0.7", "0.8"):
                self.command("solve", "--scheme", scheme, "--wu", grid, cache="warm-up")
        self.command("check", "--scheme", "target-4", "--wu", 0.5, cache="warm-up")
        return self

    def generate_and_solve(self, *options: object, cache: str) -> tuple[Run, Run]:
        """`generate`, and then `solve` of eight points."""
        common = (*options, "--format", "json")
        made = self.compiled.command("generate", *common, cache=cache)
        return made, self.command("solve", *common, "--wu", EIGHT_POINTS, cache=cache)

    @cached_property
    def double_plaquette(self) -> tuple[Run, Run]:
        """The yardstick of other times: `generate_and_solve` of the paper's largest truncation."""
        return self.generate_and_solve("--scheme", "double-plaquette", cache="double-plaquette")


class Bench:
    """What a part is given: `ours` is this working tree, and `versions` adds the commit to compare with, if any."""

    def __init__(self, folder: Path, against: str | None) -> None:
        self.folder = folder
        self.ours = Version("this tree", ROOT, folder / "ours")
        self.versions = [self.ours]
        if against:
            source, archive = folder / "source", folder / "source.zip"
            subprocess.run(["git", "archive", "--output", archive, against], cwd=ROOT, check=True)
            shutil.unpack_archive(archive, source)
            self.versions.append(Version(against, source, folder / "theirs"))

    def config(self, name: str, model: str) -> Path:
        """A config file with these lines in its table [model]."""
        path = self.folder / f"{name}.toml"
        path.write_text(f"[model]\n{model}\n", encoding="utf-8")
        return path

    def compared(self, runs: list[Run]) -> Row:
        """The cells for a run of each of the `versions`: ours, and how it compares."""
        row: Row = {"seconds": f"{runs[0].seconds:.1f}", "peak MB": round(runs[0].megabytes)}
        for version, theirs in zip(self.versions[1:], runs[1:], strict=True):
            row[f"{version.name}: seconds"] = f"{theirs.seconds:.1f}"
            row[f"{version.name}: peak MB"] = round(theirs.megabytes)
            row["times faster"] = f"{theirs.seconds / runs[0].seconds:.2f}"
            row["results differ by, in 4t²/U"] = _difference(runs[0], theirs)
        return row


def _difference(ours: Run, theirs: Run) -> str:
    """The largest difference between the energies that two runs have printed as JSON, in the unit U."""
    differences = [
        abs(value - other[name]) / (4 / row["ut"] ** 2)
        for row, other in zip(*(run.rows() if run.output else [] for run in (ours, theirs)), strict=True)
        for name, value in row.items()
        if isinstance(value, float) and name in other and not name.endswith("percent")
    ]
    return f"{max(differences):.0e}" if differences else ""


def median_seconds(function: Callable[[], object], repeats: int = 7) -> float:
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def table(title: str, rows: list[Row]) -> None:
    """Print rows as Markdown."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([str(value) for value in row.values()] for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
