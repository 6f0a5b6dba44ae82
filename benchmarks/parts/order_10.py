"""The square lattice at order 10: one point from an empty cache, eight more, and the machine's limit."""

from benchmarks.limits import against_the_machine
from benchmarks.measure import EIGHT_POINTS, Bench, table

_COMMANDS = (("check", "--ut", "8"), ("solve", "--wu", EIGHT_POINTS))


def run(bench: Bench) -> None:
    rows = []
    for arguments in _COMMANDS:
        line = (*arguments, "--scheme", "target-10", "--format", "json")
        runs = [version.compiled.command(*line, cache="order-10") for version in bench.versions]
        errors = [run.rows()[0].get("magnon_error_percent") for run in runs]
        magnon = {"magnon error, %": " and ".join(f"{error:.5f}" for error in errors if error is not None)}
        rows.append({"command": " ".join(arguments)} | bench.compared(runs) | magnon)
    table("target-10", rows)
    table("Milliseconds for one right-hand side", against_the_machine("target-10", bench.ours.folder / "order-10"))
