"""The plan of a bilinear system: its terms, its independent rows, and how they fall into shards."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cutflow.flow.closure import of_kinds
from cutflow.flow.invariants import Reduction, no_reduction, reduction
from cutflow.flow.kernel_tables import Tables
from cutflow.flow.products import PAIR_SHIFT, product_counts
from cutflow.flow.rows import RowMaker
from cutflow.flow.shards import Shard, lay_out
from cutflow.model.hubbard import Model
from cutflow.model.terms import Terms, hubbard_coefficients
from cutflow.model.truncation import Truncation

_ROWS_A_TASK, _MOST_TASKS = 512, 1024


def shard_products(total: int) -> int:
    """Products a shard, before merging: enough shards for many threads, each worth a file and small in memory."""
    return min(max(total // 96, 200_000), 2_000_000)


@dataclass(frozen=True, eq=False)
class Plan:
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

    def shard(self, tables: Tables, index: int) -> Shard:
        """Generate one shard. Shards are independent of each other."""
        rows, expansion, column, scale = self.reduction
        maker = RowMaker(tables, tables.lookup._replace(column=column, scale=scale * ~self.passive))
        first, last = self.bounds[index : index + 2]
        parts = (
            (np.diff(part.start), part.pair >> PAIR_SHIFT, part.pair & ((1 << PAIR_SHIFT) - 1), part.factor)
            for where, targets, _ in tables.batches(rows[first:last])
            for part in maker.rows(where, targets)
        )
        return lay_out(parts, first, expansion.shape[0])


def _product_counts(tables: Tables, each: Callable[..., Iterable[Any]]) -> np.ndarray:
    def count(orbits: np.ndarray) -> np.ndarray:
        batches = tables.batches(orbits)
        return np.concatenate([product_counts(tables.factorings, *batch[:2], tables.most_sites) for batch in batches])

    rows = tables.terms.count
    tasks = np.array_split(np.arange(rows), min(1 + rows // _ROWS_A_TASK, _MOST_TASKS))
    return np.concatenate(list(each(count, tasks)))


def make_plan(
    model: Model,
    truncation: Truncation,
    tables: Tables,
    *,
    reduce: bool,
    each: Callable[..., Iterable[Any]] = map,
) -> Plan:
    """Plan the system of a closed set of terms; with `reduce`, of only the rows independent under SU(2) or SO(4)."""
    terms, products = tables.terms, _product_counts(tables, each)
    # The more symmetric a term, the fewer images it has and the more of its products merge.
    reduced = reduction(model, terms, products * terms.multiplicity) if reduce else no_reduction(terms.count)
    work = np.cumsum(products[reduced.rows])
    size = shard_products(int(work[-1]))
    bounds = np.unique([0, *np.searchsorted(work, np.arange(size, work[-1], size)), len(work)])
    return Plan(model, terms, reduced, bounds, of_kinds(model, terms, truncation.passive))
