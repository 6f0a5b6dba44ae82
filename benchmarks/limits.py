"""What this machine could do at best for one right-hand side."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from benchmarks.measure import median_seconds
from cutflow.compiled.lanes import aligned, load, multiply_add, splat, store
from cutflow.equations.shards import Shard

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


def limits(shards: list[Shard], threads: int) -> tuple[float, float]:
    """Seconds to read every term once, and for one eight-lane multiply-add a term without any memory access."""
    share = sum(len(shard.offsets) for shard in shards) // threads
    cells = [aligned(2, 8) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        stream = median_seconds(lambda: list(pool.map(lambda shard: shard.offsets.max(), shards)))
        arithmetic = median_seconds(lambda: list(pool.map(lambda cell: _multiply_adds(share, cell), cells)))
    return stream, arithmetic
