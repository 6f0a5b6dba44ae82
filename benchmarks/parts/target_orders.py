"""Truncations by target order beside the double plaquette: generate, and solve eight points."""

from benchmarks.measure import Bench, Run, in_all, table

_RUNS = (
    ("square", "double-plaquette"),
    ("square", "target-6"),
    ("square", "target-8"),
    ("cubic", "target-6"),
    ("triangular", "target-6"),
    ("triangular", "target-8"),
)
#: A run of a few seconds is mostly start-up, which varies by more than two versions differ.
_REPEATS = {"target-6": 7}


def _stages(bench: Bench, lattice: str, scheme: str) -> list[tuple[Run, Run]]:
    """`generate` and `solve` for each version. Of repeated runs, in which they take turns, the quickest counts."""
    if scheme == "double-plaquette":
        return [version.double_plaquette for version in bench.versions]
    options = "--config", bench.config(lattice, f'lattice = "{lattice}"'), "--scheme", scheme
    rounds = [
        [version.generate_and_solve(*options, cache=f"{lattice}-{scheme}-{repeat}") for version in bench.versions]
        for repeat in range(_REPEATS.get(scheme, 1))
    ]
    return [min(runs, key=lambda stages: in_all(*stages).seconds) for runs in zip(*rounds, strict=True)]


def run(bench: Bench) -> None:
    rows = []
    for lattice, scheme in _RUNS:
        stages = _stages(bench, lattice, scheme)
        made, solved = stages[0]
        sizes = {name: f"{made.rows()[0][name]:,}" for name in ("operators", "bilinear_terms")}
        times = {"generate, s": f"{made.seconds:.1f}", "solve, s": f"{solved.seconds:.1f}"}
        totals = bench.compared([in_all(*each) for each in stages])
        rows.append({"lattice": lattice, "scheme": scheme} | sizes | times | totals)
    table("Eight points from an empty cache", rows)
