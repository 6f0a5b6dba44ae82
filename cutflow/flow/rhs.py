"""The right-hand side of the flow equation, for several states in one pass over the terms.

A pass has two steps. The expansion turns the state, which holds only the coefficients that are independent under
SU(2), into the variables that the equations multiply. Then each shard sums its products of variables.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cutflow.compiled.lanes import aligned
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.shards import Shard, TiledShard
from cutflow.flow.kernels import evaluate_shard, expansion_kernel

#: The lanes of a variable fill one cache line, so more would cost as much again. Fewer states take the
#: narrowest width that holds them.
WIDTHS = (1, 4, 8)
LANES = WIDTHS[-1]
#: The rows or variables that a thread takes at a time. It does not depend on the threads, so neither does rounding.
_TASK = 1 << 14


def in_tasks(count: int) -> list[slice]:
    """The numbers below `count`, cut into pieces for the threads."""
    return [slice(first, min(first + _TASK, count)) for first in range(0, count, _TASK)]


def some_rows(matrix: sparse.csr_array, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those rows as the kernels take them, without a copy: where each starts, and all columns and values."""
    return matrix.indptr[rows.start : rows.stop + 1], matrix.indices, matrix.data


@dataclass(frozen=True)
class Threads:
    """`count` threads, on which `parallel_map` runs."""

    parallel_map: ParallelMap = map
    count: int = 1

    def run(self, task: Callable[[Any], Any], items: Sequence[Any]) -> None:
        """Call `task` with each item. The threads take them as they come free, and the caller is woken once."""
        pending = iter(items)

        def drain(_: int) -> None:
            for item in pending:
                task(item)

        if (busy := min(self.count, len(items))) > 1:
            list(self.parallel_map(drain, range(busy)))
        else:
            drain(0)


class _System:
    """One system's expansion and shards, with room for its variables."""

    def __init__(self, expansion: sparse.csr_array, shards: Sequence[Shard], threads: Threads) -> None:
        self._shards, self._threads, self._count = shards, threads, expansion.shape[0]
        self._variables = aligned(0, 0)
        self._tiled = False
        # At high orders most variables are never a factor: all their products lie beyond the target order.
        used = np.zeros(expansion.shape[0], bool)

        def mark(index: int) -> None:
            shard = shards[index]
            if isinstance(shard, TiledShard):
                self._tiled = True
            else:
                used[shard.left] = used[shard.right] = True

        threads.run(mark, range(len(shards)))
        self._used = np.flatnonzero(used | self._tiled).astype(np.uint32)
        self._expansion = expansion if len(self._used) == self._count else expansion[self._used]

    def evaluate(self, states: np.ndarray, out: np.ndarray) -> None:
        width = states.shape[1]
        if self._variables.shape[1] != width:
            self._variables = aligned(self._count, width)
        variables, expand, tasks = self._variables, expansion_kernel(width), in_tasks(len(self._used))
        self._threads.run(
            lambda rows: expand(*some_rows(self._expansion, rows), self._used[rows], states, variables), tasks
        )
        if self._tiled:
            out.fill(0.0)
        # A row lies in one shard, so the result does not depend on the threads.
        self._threads.run(lambda index: evaluate_shard(self._shards[index], variables, out), range(len(self._shards)))


@dataclass(frozen=True)
class RightHandSide:
    """The function dh/dℓ. `systems` pairs each system with the row of the state at which its part begins."""

    systems: tuple[tuple[int, _System], ...]
    threads: Threads
    widths: tuple[int, ...]

    @property
    def lanes(self) -> int:
        """The most states in one pass."""
        return self.widths[-1]

    def width_for(self, count: int) -> int:
        return min(width for width in self.widths if width >= count)

    def evaluate(self, states: np.ndarray, out: np.ndarray) -> None:
        """Put the derivatives of `states` into `out`. Both have one column per lane, and one of the `widths`."""
        for first, system in self.systems:
            system.evaluate(states[first:], out[first:])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """The derivatives of any number of states, which have one row each."""
        slopes = np.empty(states.shape)
        for first in range(0, len(states), self.lanes):
            some = states[first : first + self.lanes]
            lanes, out = (aligned(states.shape[1], self.width_for(len(some))) for _ in range(2))
            lanes[:, : len(some)] = some.T
            self.evaluate(lanes, out)
            slopes[first : first + self.lanes] = out.T[: len(some)]
        return slopes

    def followed_by(self, other: "RightHandSide", first: int) -> "RightHandSide":
        """The right-hand side for states whose rows from `first` on obey `other`, as H does behind an observable."""
        systems = self.systems + tuple((first + row, system) for row, system in other.systems)
        threads = max(self.threads, other.threads, key=lambda each: each.count)
        return replace(self, systems=systems, threads=threads)


def right_hand_side(
    expansion: sparse.csr_array,
    shards: Sequence[Shard],
    parallel_map: ParallelMap = map,
    threads: int = 1,
    widths: tuple[int, ...] = WIDTHS,
) -> RightHandSide:
    """The right-hand side of one system. `parallel_map` runs on `threads` threads; `shards` may load when indexed."""
    pool = Threads(parallel_map, threads)
    return RightHandSide(((0, _System(expansion, shards, pool)),), pool, widths)
