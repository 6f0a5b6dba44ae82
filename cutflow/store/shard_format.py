"""The files of a system's shards, and holding or streaming them. See docs/formats.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.shards import Shard, shard_of
from cutflow.equations.system import EquationSystem
from cutflow.store import container
from cutflow.store.cache import Folder
from cutflow.store.container import Artifact


def _shard_name(plan: EquationSystem, index: int) -> str:
    return f"shard-{plan.fingerprint}-{index:05}.h5"


def write_shard(folder: Folder, plan: EquationSystem, index: int, shard: Shard) -> None:
    sizes = {"bilinear_terms": shard.term_count, "bytes": shard.nbytes}
    folder.write(_shard_name(plan, index), sizes, shard._asdict())


def check_shard(folder: Folder, plan: EquationSystem, index: int) -> Artifact | None:
    """The attributes of a shard, if it is there and sound."""
    return folder.read(_shard_name(plan, index), arrays=False)


def _in_memory(shard: container.Mapped) -> Shard:
    return shard_of({name: array.copy() for name, array in shard.arrays().items()})


class StoredShards(Sequence[Shard]):
    """The shards of a system: in memory as far as `budget` bytes go, the rest streamed from disk."""

    def __init__(self, shards: Sequence[Artifact], budget: int, parallel_map: ParallelMap = map) -> None:
        sizes = np.cumsum([shard.attributes["bytes"] for shard in shards])
        mapped, fitting = list(map(container.Mapped, shards)), np.count_nonzero(sizes <= budget)
        self._resident = list(parallel_map(_in_memory, mapped[:fitting]))
        self._streamed = mapped[fitting:]

    @property
    def streamed(self) -> int:
        return len(self._streamed)

    def __len__(self) -> int:
        return len(self._resident) + len(self._streamed)

    def __getitem__(self, index: Any) -> Any:
        beyond = index - len(self._resident)
        return self._resident[index] if beyond < 0 else shard_of(self._streamed[beyond].arrays())
