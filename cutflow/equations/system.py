"""The flow equations dh/dℓ = Σ factor × h × h of a truncation, and the order in which they are made.

First come the terms (`make_tables`), then the choice of the independent equations, the *rows* (`make_plan`). Rows are
generated in *shards*: runs that threads or workers make independently, and that are stored one to a file.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.closure import of_kinds, reached_terms
from cutflow.equations.invariants import Reduction, no_reduction, reduction
from cutflow.equations.kept_products import kept_products_of
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.orbits import admitted_terms
from cutflow.equations.pattern_terms import pattern_terms
from cutflow.equations.products import product_counts
from cutflow.equations.rows import PAIR_SHIFT, RowMaker
from cutflow.equations.shards import Shard, lay_out
from cutflow.model.hubbard import Model
from cutflow.model.moves import moves_of
from cutflow.model.start import hubbard_coefficients
from cutflow.truncation.supports import Supports
from cutflow.truncation.truncation import Truncation

_ROWS_PER_TASK, _MOST_TASKS = 512, 1024
_PRODUCTS_PER_PLACEMENT = 4


def shard_products(total: int) -> int:
    """Products per shard, before merging: enough shards for many threads, each worth a file and small in memory."""
    return min(max(total // 96, 200_000), 2_000_000)


@dataclass(frozen=True, eq=False)
class EquationSystem:
    """Shard s holds the rows `reduction.rows[bounds[s]:bounds[s + 1]]`. `passive` orbits are never factors."""

    model: Model
    terms: Terms
    reduction: Reduction
    bounds: np.ndarray
    passive: np.ndarray

    @property
    def shard_count(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def fingerprint(self) -> str:
        """Names the choice of rows and variables, so that no shard or checkpoint meets a plan it was not made for."""
        rows, _, column, scale = self.reduction
        parts = (rows, column, self.bounds, np.rint(scale * 1e6))
        return hashlib.sha256(np.concatenate(parts).astype("<i8").tobytes()).hexdigest()[:8]

    @cached_property
    def hubbard(self) -> np.ndarray:
        """The states of the interaction at U = 1 and of the hopping at t = 1."""
        return np.array(hubbard_coefficients(self.model, self.terms))[:, self.reduction.rows]

    @cached_property
    def _active_scale(self) -> np.ndarray:
        return np.where(self.passive, 0.0, self.reduction.scale)

    def shard(self, tables: Tables, index: int) -> Shard:
        """Generate one shard. Shards are independent of each other."""
        rows, expansion, column, _ = self.reduction
        maker = RowMaker(tables, column, self._active_scale)
        first, last = self.bounds[index : index + 2]
        parts = (
            (np.diff(part.start), part.pair >> PAIR_SHIFT, part.pair & ((1 << PAIR_SHIFT) - 1), part.factor)
            for where, targets, _ in tables.batches(rows[first:last])
            for part in maker.rows(where, targets)
        )
        return lay_out(parts, first, expansion.shape[0], short_rows=tables.listing is not None)


def row_products(tables: Tables, rows: np.ndarray, parallel_map: ParallelMap) -> np.ndarray:
    """About how many products the rows of these orbits have before they are merged."""
    if tables.listing is not None:  # Here a placement gives a few products, and counting them is not worth its time.
        where, first, last = tables.listing
        return _PRODUCTS_PER_PLACEMENT * (where.group[last[rows]] - where.group[first[rows]])

    def count(orbits: np.ndarray) -> np.ndarray:
        batches = tables.batches(orbits)
        return np.concatenate([product_counts(tables.factorings, *batch[:2], tables.most_sites) for batch in batches])

    tasks = np.array_split(rows, min(1 + len(rows) // _ROWS_PER_TASK, _MOST_TASKS))
    return np.concatenate(list(parallel_map(count, tasks)))


def make_tables(supports: Supports, parallel_map: ParallelMap = map) -> Tables:
    """The terms that the flow reaches within a truncation, and the products that it keeps."""
    model = supports.model
    growth = supports.kept_patterns(parallel_map)
    if growth is None:
        return Tables(reached_terms(model, supports.truncation, admitted_terms(supports, parallel_map)), model)
    terms = pattern_terms(model, growth.layers, moves_of(model), real=model.real, parallel_map=parallel_map)
    listing = kept_products_of(terms, growth.products, model.point_group, model.doping, parallel_map=parallel_map)
    return Tables(terms, model, listing)


def shard_bounds(products: np.ndarray) -> np.ndarray:
    """Where to cut rows with these numbers of products into shards."""
    work = np.cumsum(products)
    size = shard_products(int(work[-1]))
    return np.unique([0, *np.searchsorted(work, np.arange(size, work[-1], size)), len(work)])


def make_plan(
    model: Model,
    truncation: Truncation,
    tables: Tables,
    *,
    reduce: bool,
    parallel_map: ParallelMap = map,
) -> EquationSystem:
    """Plan the system of a closed set of terms; with `reduce`, of only the rows independent under SU(2) or SO(4)."""
    terms = tables.terms
    reduced = reduction(model, terms, parallel_map) if reduce else no_reduction(terms.count)
    passive = of_kinds(model, terms, truncation.passive)
    bounds = shard_bounds(row_products(tables, reduced.rows, parallel_map))
    return EquationSystem(model, terms, reduced, bounds, passive)
