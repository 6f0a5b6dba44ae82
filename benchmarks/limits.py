"""What this machine could do at best for one right-hand side."""

from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

from benchmarks.measure import Row, median_seconds
from cutflow import Pipeline
from cutflow.api.pipeline import job_of
from cutflow.compiled.lanes import aligned, load, multiply_add, splat, store
from cutflow.flow.rhs import LANES, RightHandSide, right_hand_side
from cutflow.pipeline import generate_stage, workers
from cutflow.store.shard_format import StoredShards

_CHAINS = 6


@numba.njit(nogil=True)
def _multiply_adds(count: int, cell: np.ndarray) -> None:
    x = load(cell, 0, 8)
    a, b, c, d, e, f = (
        splat(1.0, 8),
        splat(2.0, 8),
        splat(3.0, 8),
        splat(4.0, 8),
        splat(5.0, 8),
        splat(6.0, 8),
    )
    for _ in range(count // _CHAINS):
        a, b, c = multiply_add(a, x, x), multiply_add(b, x, x), multiply_add(c, x, x)
        d, e, f = multiply_add(d, x, x), multiply_add(e, x, x), multiply_add(f, x, x)
    store(cell, 1, multiply_add(a, b, multiply_add(c, d, multiply_add(e, f, x))))


def _read(array: np.ndarray) -> None:
    array.ravel().view(np.uint8).max(initial=0)


def _pass(rhs: RightHandSide, rows: int, width: int) -> Callable[[], None]:
    states, out = aligned(rows, width), aligned(rows, width)
    states.fill(1.0)
    return lambda: rhs.evaluate(states, out)


def against_the_machine(scheme: str, cache: Path) -> list[Row]:
    """Milliseconds for one right-hand side of the square lattice, on one thread and on all.

    One limit is the time to read the stored terms, and eight lanes of the variables, once. The other is that of an
    eight-lane multiply-add for each term, without any access to memory.
    """
    job = job_of(Pipeline(None, scheme, data_dir=cache))
    plan, stored = generate_stage.generate(job)
    shards, expansion = list(StoredShards(stored, 1 << 62)), plan.reduction.expansion
    variables, rows = expansion.shape
    arrays = [*(array for shard in shards for array in shard), *np.array_split(np.ones((variables, LANES)), 8)]
    terms, found = sum(shard.term_count for shard in shards), []
    for threads in sorted({1, job.resources.thread_count}):
        with workers.threads(threads) as parallel_map:
            rhs = right_hand_side(expansion, shards, parallel_map, threads)
            share, cells = terms // threads, [aligned(2, LANES) for _ in range(threads)]
            work = {
                "1 point": _pass(rhs, rows, 1),
                "8 points": _pass(rhs, rows, LANES),
                "limit: reading": lambda rhs=rhs: rhs.threads.run(_read, arrays),
                "limit: arithmetic": lambda rhs=rhs, n=share, cells=cells: rhs.threads.run(
                    lambda cell: _multiply_adds(n, cell), cells
                ),
            }
            seconds = {name: median_seconds(function) for name, function in work.items()}
        ratio = seconds["8 points"] / max(seconds["limit: reading"], seconds["limit: arithmetic"])
        times = {name: f"{1e3 * value:.3g}" for name, value in seconds.items()}
        found.append({"scheme": scheme, "threads": threads} | times | {"8 points / limit": f"{ratio:.1f}"})
    return found
