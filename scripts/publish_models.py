"""Write whole spin and t-J models to data/: every term, over the valid range of U/t. See data/README.md."""

import argparse
import csv
import gzip
import io
import logging
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow import Model, Pipeline
from cutflow.algebra import local
from cutflow.api.pipeline import job_of
from cutflow.api.point import hamiltonian_of
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.export.sectors import make_bulk
from cutflow.export.text.readable import readable
from cutflow.pipeline.job_results import stored_terms
from cutflow.store import results

Row = dict[str, object]


class Published(NamedTuple):
    """A model, its values of U/t from the lowest whole one with W/U ≤ 0.8, and the cutoff on its terms, in t."""

    model: Model
    scheme: str
    grid: tuple[int, ...]
    sector: str = "spin"
    cutoff: float = 0.0


_SQUARE, _HONEYCOMB, _DOPED = (10, 11, 12, 14, 16, 20, 24, 32), (8, 9, 10, 12, 14, 16, 20, 32), (10, 12, 16, 20)
MODELS = {
    "honeycomb-8": Published(Model("honeycomb"), "target-8", _HONEYCOMB),
    "honeycomb-10": Published(Model("honeycomb"), "target-10", _HONEYCOMB),
    "square-8": Published(Model(), "target-8", _SQUARE),
    "square-10": Published(Model(), "target-10", _SQUARE),
    "triangular-8": Published(Model("triangular"), "target-8", (12, 13, 14, 16, 18, 20, 24, 32)),
    "square-t": Published(Model(hopping=[1], hopping_sign="minus"), "target-8-charge-6", _DOPED, "t-J", 1e-5),
    "square-t-tp": Published(Model(hopping=[1, -0.25], hopping_sign="minus"), "target-8-charge-6", _DOPED, "t-J", 1e-5),
}
FOLDERS = {"spin": "spin-models", "t-J": "tj-models"}
#: The local operators that have no part in each sector.
_ABSENT = {
    "spin": range(local.N, local.COUNT),
    "t-J": (local.PAIR_PLUS, local.PAIR_MINUS, *range(local.B_UP, local.COUNT)),
}
#: A coefficient this far below the largest of its order is rounding error.
_NOISE = 1e-10


def products(hamiltonian: Hamiltonian, published: Published, scale: float) -> tuple[dict[str, complex], Row]:
    """The coefficient of each product as the text export writes it, and the export's account of the cutoff."""
    terms = hamiltonian.terms
    within = ~np.isin(terms.orbit_ops, _ABSENT[published.sector]).any(axis=1) & ~terms.off_diagonal
    part = Hamiltonian(hamiltonian.model, terms.subset(within), hamiltonian.coefficients[within], hamiltonian.t)
    operator = make_bulk(part, published.sector, published.cutoff, scale, {})
    lines = readable(operator, latex=False).splitlines()
    pairs = (line.split("  ", 1) for line in lines if not line.startswith("#"))
    return {term: complex(value) for value, term in pairs}, operator.about


def series_columns(pipeline: Pipeline, published: Published) -> dict[str, dict[str, str]]:
    """For each even order, the coefficient of every product of spins that has one."""
    order, job = pipeline.exact_order, job_of(pipeline)
    pipeline.series()
    terms, series = stored_terms(job, job.series), results.read_series(job.series, order)
    assert series is not None
    columns = {}
    for n in range(2, order + 1, 2):
        found, _ = products(Hamiltonian(pipeline.model, terms, series[n]), published, 1.0)
        floor = _NOISE * max(map(abs, found.values()))
        columns[f"order_{n}"] = {term: f"{value.real:.9g}" for term, value in found.items() if abs(value) > floor}
    return columns


def _written(value: complex) -> str:
    """A product that hops round two spins has an imaginary coefficient. None is complex."""
    assert not (value.real and value.imag)
    return f"{value.imag:.6g}j" if value.imag else f"{value.real:.6g}"


def whole_model(pipeline: Pipeline, published: Published) -> tuple[list[Row], list[Row]]:
    """One row per product, and one per U/t with what the cutoff drops."""
    columns = series_columns(pipeline, published) if published.sector == "spin" else {}
    dropped = []
    for point in pipeline.solve(ut=published.grid):
        found, about = products(hamiltonian_of(point), published, point.ut)
        columns[f"ut_{point.ut:g}"] = {term: _written(value) for term, value in found.items()}
        account = ("cutoff", "dropped_terms", "largest_dropped", "dropped_weight")
        dropped.append({"ut": f"{point.ut:g}"} | {name: f"{about.get(name, 0):.3g}" for name in account})
    table: dict[str, dict[str, str]] = defaultdict(dict)
    for column, values in columns.items():
        for term, value in values.items():
            table[term][column] = value
    return [{"term": term} | {name: row.get(name, "0") for name in columns} for term, row in table.items()], dropped


def named(pipeline: Pipeline, published: Published) -> list[Row]:
    """The named couplings of the sector: their series as far as it is exact, and their values in t."""
    points = pipeline.solve(ut=published.grid)
    values = {f"ut_{point.ut:g}": point.couplings(units="t") for point in points}
    is_spin = published.sector == "spin"
    orders = range(2, pipeline.exact_order + 1, 2) if is_spin else range(1, pipeline.exact_order + 1)
    rows = []
    for name, (coefficients, exact_order) in pipeline.series().items():
        of_spins = name == "E0" or (name.startswith("J") and any(coefficients))
        of_holes = name.startswith(("t", "V")) and not name.endswith(("doublon", "pair"))
        if of_spins or (of_holes and not is_spin):
            series = {f"order_{n}": f"{coefficients[n]:.10g}" if n <= exact_order else "" for n in orders}
            rows.append({"coupling": name} | series | {ut: f"{found[name]:.7g}" for ut, found in values.items()})
    return rows


def as_csv(rows: list[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", choices=MODELS)
    parser.add_argument("--data-dir")
    parser.add_argument("--threads", type=int)
    parser.add_argument("-o", "--output", type=Path, default=Path("data"))
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for name in arguments.models:
        published = MODELS[name]
        folder = arguments.output / FOLDERS[published.sector]
        folder.mkdir(parents=True, exist_ok=True)
        pipeline = Pipeline(published.model, published.scheme, data_dir=arguments.data_dir, threads=arguments.threads)
        (folder / f"{name}-named.csv").write_bytes(as_csv(named(pipeline, published)))
        rows, dropped = whole_model(pipeline, published)
        (folder / f"{name}.csv.gz").write_bytes(gzip.compress(as_csv(rows), mtime=0))
        if published.cutoff:
            (folder / f"{name}-dropped.csv").write_bytes(as_csv(dropped))


if __name__ == "__main__":
    main()
