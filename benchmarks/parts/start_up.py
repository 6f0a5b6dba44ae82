"""The time to start, and to compile the kernels in the first run."""

from benchmarks.measure import Bench, Run, Version, table

_FIRST_RUNS = {
    "compiling generate and solve for a target order": ("solve", "--scheme", "target-6", "--wu", "0.5"),
    "the same for eight points": ("solve", "--scheme", "target-6", "--wu", "0.1:0.8"),
    "compiling generate, solve and gap for clusters": ("gap", "--scheme", "plaquette", "--wu", "0.5", "--depth", "3"),
}


def _compiling(version: Version, number: int, arguments: tuple[str, ...]) -> Run:
    kernels = str(version.folder / f"kernels-{number}")
    first, second = (version.command(*arguments, cache=f"{run}-{number}", NUMBA_CACHE_DIR=kernels) for run in "ab")
    return Run(first.seconds - second.seconds, first.megabytes, "")


def run(bench: Bench) -> None:
    helps = [version.command("--help", cache="none")._replace(output="") for version in bench.versions]
    rows = [{"what": "--help"} | bench.compared(helps)]
    for number, (what, arguments) in enumerate(_FIRST_RUNS.items()):
        runs = [_compiling(version, number, arguments) for version in bench.versions]
        rows.append({"what": what} | bench.compared(runs))
    table("Start-up", rows)
