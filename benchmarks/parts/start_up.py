"""The time to start, and to compile the kernels in the first run."""

from benchmarks.measure import Bench, Run, Version, table

_FIRST_RUNS = {
    "compiling generate and solve for a target order": ("solve", "--scheme", "target-6", "--wu", "0.5"),
    "the same for eight points": ("solve", "--scheme", "target-6", "--wu", "0.1:0.8"),
    "compiling generate, solve and gap for clusters": ("gap", "--scheme", "plaquette", "--wu", "0.5", "--depth", "3"),
}


def _compiling(version: Version, name: str, arguments: tuple[str, ...]) -> Run:
    """How much longer a command takes the first time than the second."""
    kernels = str(version.folder / f"kernels-{name}")
    first, second = (version.command(*arguments, cache=f"{run}-{name}", NUMBA_CACHE_DIR=kernels) for run in "ab")
    return Run(first.seconds - second.seconds, first.megabytes, "")


def run(bench: Bench) -> None:
    helps = [version.command("--help", cache="none")._replace(output="") for version in bench.versions]
    rows = [{"what": "--help"} | bench.compared(helps)]
    for number, (what, arguments) in enumerate(_FIRST_RUNS.items()):
        rounds = [[_compiling(version, f"{number}-{n}", arguments) for version in bench.versions] for n in range(3)]
        runs = [sorted(repeats)[1] for repeats in zip(*rounds, strict=True)]
        rows.append({"what": what} | bench.compared(runs))
    table("Start-up; compilation as the median of three", rows)
