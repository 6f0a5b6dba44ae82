"""Truncations by target order beside the double plaquette: generate, and solve eight points."""

from benchmarks.measure import Bench, Run, Version, in_all, table

_RUNS = (
    ("square", "double-plaquette"),
    ("square", "target-6"),
    ("square", "target-8"),
    ("cubic", "target-6"),
    ("triangular", "target-6"),
    ("triangular", "target-8"),
)


def _stages(bench: Bench, version: Version, lattice: str, scheme: str) -> tuple[Run, Run]:
    if scheme == "double-plaquette":
        return version.double_plaquette
    config = bench.config(lattice, f'lattice = "{lattice}"')
    return version.generate_and_solve("--config", config, "--scheme", scheme, cache=f"{lattice}-{scheme}")


def run(bench: Bench) -> None:
    rows = []
    for lattice, scheme in _RUNS:
        stages = [_stages(bench, version, lattice, scheme) for version in bench.versions]
        made, solved = stages[0]
        sizes = {name: f"{made.rows()[0][name]:,}" for name in ("operators", "bilinear_terms")}
        times = {"generate, s": f"{made.seconds:.1f}", "solve, s": f"{solved.seconds:.1f}"}
        totals = bench.compared([in_all(*each) for each in stages])
        rows.append({"lattice": lattice, "scheme": scheme} | sizes | times | totals)
    table("Eight points from an empty cache", rows)
