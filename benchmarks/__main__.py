"""Measure cutflow on this machine, and print Markdown tables."""

import argparse
import importlib
import pkgutil
import tempfile
from pathlib import Path

from benchmarks import parts
from benchmarks.measure import Bench

#: The other parts take ten minutes or more, or need further packages, and run on request.
USUAL = ("start-up", "target-orders", "models", "observables", "stages", "machine-limit")


def main() -> None:
    known = [module.name.replace("_", "-") for module in pkgutil.iter_modules(parts.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; by default {', '.join(USUAL)}")
    parser.add_argument(
        "--against",
        metavar="COMMIT",
        help="in start-up, target-orders and order-10, also run this git commit, and compare times and results",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(known):
        parser.error(f"there is no part {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), arguments.against)
        for name in arguments.parts or USUAL:
            importlib.import_module(f"benchmarks.parts.{name.replace('-', '_')}").run(bench)


main()
