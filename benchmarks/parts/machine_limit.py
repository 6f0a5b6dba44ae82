"""One right-hand side beside what this machine could do at best."""

from benchmarks.limits import against_the_machine
from benchmarks.measure import Bench, table


def run(bench: Bench) -> None:
    caches = {"double-plaquette": "double-plaquette", "target-8": "square-target-8-0"}
    rows = [row for scheme, cache in caches.items() for row in against_the_machine(scheme, bench.ours.folder / cache)]
    table("Milliseconds for one right-hand side", rows)
