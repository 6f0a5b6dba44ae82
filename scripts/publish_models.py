"""Write whole spin models to data/: every product of spins, as a series and over the valid range of U/t."""

import argparse
import csv
import gzip
import io
import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

from cutflow import Model, Pipeline
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.equations.closure import of_kinds
from cutflow.export.sectors import make_bulk
from cutflow.export.text.readable import readable
from cutflow.pipeline.job_results import stored_terms
from cutflow.store import results

#: Each starts at the lowest whole U/t with W/U ≤ 0.8.
GRIDS = {
    "square": (10, 11, 12, 14, 16, 20, 24, 32),
    "triangular": (12, 13, 14, 16, 18, 20, 24, 32),
    "honeycomb": (8, 9, 10, 12, 14, 16, 20, 32),
}
#: A coefficient this far below the largest of its order is rounding error.
_NOISE = 1e-10


def products(hamiltonian: Hamiltonian, scale: float) -> dict[str, float]:
    """The coefficient of each product of spins, one of each set of images."""
    lines = readable(make_bulk(hamiltonian, "spin", 0.0, scale, {}), latex=False).splitlines()
    pairs = (line.split("  ", 1) for line in lines if not line.startswith("#"))
    return {term: float(value) for value, term in pairs}


def spin_model(pipeline: Pipeline, grid: tuple[int, ...]) -> list[dict[str, str]]:
    """A row for each product, the lowest order first: its series, and its coefficient in t at each U/t."""
    order, job = pipeline.exact_order, pipeline._job
    pipeline.series()
    terms, series = stored_terms(job, job.series), results.read_series(job.series, order)
    assert series is not None
    spin = of_kinds(pipeline.model, terms, ["spin"])
    terms = terms.subset(spin)
    table: dict[str, dict[str, str]] = defaultdict(dict)
    for n in range(2, order + 1, 2):
        found = products(Hamiltonian(pipeline.model, terms, series[n][spin]), 1.0)
        floor = _NOISE * max(map(abs, found.values()))
        for term, value in found.items():
            if abs(value) > floor:
                table[term][f"order_{n}"] = f"{value:.9g}"
    for point in pipeline.solve(ut=grid):
        found = products(Hamiltonian(pipeline.model, terms, point._read().coefficients[spin]), point.ut)
        for term, value in found.items():
            table[term][f"ut_{point.ut:g}"] = f"{value:.6g}"
    columns = [*(f"order_{n}" for n in range(2, order + 1, 2)), *(f"ut_{ut}" for ut in grid)]
    return [{"term": term} | {name: row.get(name, "0") for name in columns} for term, row in table.items()]


def named(pipeline: Pipeline, grid: tuple[int, ...]) -> list[dict[str, object]]:
    """The same for the named couplings of the spin model."""
    series, points = pipeline.series(), pipeline.solve(ut=grid)
    values = [point.couplings(units="t") for point in points]
    return [
        {"coupling": name}
        | {f"order_{n}": f"{each.coefficients[n]:.10g}" for n in range(2, pipeline.exact_order + 1, 2)}
        | {f"ut_{point.ut:g}": f"{found[name]:.7g}" for point, found in zip(points, values, strict=True)}
        for name, each in series.items()
        if name == "E0" or (name.startswith("J") and np.any(each.coefficients))
    ]


def _text(rows: list) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", metavar="LATTICE-ORDER", help="such as square-8")
    parser.add_argument("--data-dir")
    parser.add_argument("--threads", type=int)
    parser.add_argument("-o", "--output", type=Path, default=Path("data/spin-models"))
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.models:
        lattice, order = name.split("-")
        pipeline = Pipeline(Model(lattice), f"target-{order}", data_dir=arguments.data_dir, threads=arguments.threads)
        (arguments.output / f"{name}-named.csv").write_text(_text(named(pipeline, GRIDS[lattice])))
        whole = _text(spin_model(pipeline, GRIDS[lattice])).encode()
        (arguments.output / f"{name}.csv.gz").write_bytes(gzip.compress(whole, mtime=0))


if __name__ == "__main__":
    main()
