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
#: The variables that a thread expands at a time.
VARIABLES_A_TASK = 1 << 14


def in_tasks(indices: np.ndarray) -> list[np.ndarray]:
    """Numbers of variables, cut into pieces that do not depend on the number of threads."""
    indices = indices.astype(np.uint32)
    return [indices[first : first + VARIABLES_A_TASK] for first in range(0, len(indices), VARIABLES_A_TASK)]


def expand_variables(
    expansion: sparse.csr_array, wanted: np.ndarray, places: np.ndarray, states: np.ndarray, out: np.ndarray
) -> None:
    """out[places] = (expansion @ states)[wanted]."""
    expansion_kernel(out.shape[1])(expansion.indptr, expansion.indices, expansion.data, wanted, places, states, out)


@dataclass(frozen=True)
class Threads:
    """`count` threads, on which `parallel_map` runs."""

    parallel_map: ParallelMap = map
    count: int = 1

    def run(self, task: Callable[[int], Any], tasks: int) -> None:
        """Call task(0) to task(tasks − 1). The threads take them as they come free, and the caller is woken once."""
        pending = iter(range(tasks))

        def drain(_: int) -> None:
            for index in pending:
                task(index)

        if min(self.count, tasks) > 1:
            list(self.parallel_map(drain, range(min(self.count, tasks))))
        else:
            drain(0)


class _System:
    """One system's expansion and shards, with room for its variables."""

    def __init__(self, expansion: sparse.csr_array, shards: Sequence[Shard], threads: Threads) -> None:
        self._expansion, self._shards, self._threads = expansion, shards, threads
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

        threads.run(mark, len(shards))
        self._needed = in_tasks(np.flatnonzero(used | self._tiled))

    def evaluate(self, states: np.ndarray, out: np.ndarray) -> None:
        if self._variables.shape[1] != states.shape[1]:
            self._variables = aligned(self._expansion.shape[0], states.shape[1])
        variables, needed = self._variables, self._needed
        self._threads.run(
            lambda task: expand_variables(self._expansion, needed[task], needed[task], states, variables), len(needed)
        )
        if self._tiled:
            out.fill(0.0)
        # A row lies in one shard, so the result does not depend on the threads.
        self._threads.run(lambda index: evaluate_shard(self._shards[index], variables, out), len(self._shards))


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
