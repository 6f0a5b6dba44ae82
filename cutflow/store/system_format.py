"""The formats of a bilinear system: its plan and its shards. See docs/formats.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.invariants import Reduction
from cutflow.equations.kernel_tables import KeptProducts
from cutflow.equations.placements import Placements
from cutflow.equations.shards import Shard
from cutflow.equations.system import EquationSystem
from cutflow.model.hubbard import Model
from cutflow.store import container
from cutflow.store.cache import Folder
from cutflow.store.container import Artifact
from cutflow.store.terms_format import pack_terms, unpack_terms

PLAN = "plan.h5"


def write_plan(folder: Folder, plan: EquationSystem) -> None:
    rows, expansion, column, scale = plan.reduction
    arrays = {
        **{"rows": rows, "column": column, "scale": scale, "bounds": plan.bounds, "passive": plan.passive},
        **{
            "expansion_data": expansion.data,
            "expansion_indices": expansion.indices,
            "expansion_indptr": expansion.indptr,
        },
    }
    if plan.listing is not None:
        arrays |= {f"placement_{name}": array for name, array in plan.listing.where._asdict().items()}
        arrays |= {"first_group": plan.listing.first, "last_group": plan.listing.last}
    attributes = {"operators": plan.terms.count, "shards": plan.shard_count, "fingerprint": plan.fingerprint}
    folder.write(PLAN, attributes, pack_terms(plan.terms, most_listed=0) | arrays)


def read_plan(folder: Folder, model: Model) -> EquationSystem | None:
    if (artifact := folder.read(PLAN)) is None:
        return None
    arrays = artifact.arrays
    parts = arrays["expansion_data"], arrays["expansion_indices"], arrays["expansion_indptr"]
    # An observable's variables go on beyond its rows.
    columns = max(len(arrays["rows"]), int(parts[1].max()) + 1)
    expansion = sparse.csr_array(parts, shape=(len(parts[2]) - 1, columns))
    reduction = Reduction(arrays["rows"], expansion, arrays["column"], arrays["scale"])
    listing = None
    if "first_group" in arrays:
        where = Placements._make(arrays[f"placement_{name}"] for name in Placements._fields)
        listing = KeptProducts(where, arrays["first_group"], arrays["last_group"])
    return EquationSystem(model, unpack_terms(arrays), reduction, arrays["bounds"], arrays["passive"], listing)


def _shard_name(plan: EquationSystem, index: int) -> str:
    return f"shard-{plan.fingerprint}-{index:05}.h5"


def write_shard(folder: Folder, plan: EquationSystem, index: int, shard: Shard) -> None:
    folder.write(
        _shard_name(plan, index),
        {"bilinear_terms": len(shard.offsets), "bytes": shard.nbytes},
        shard._asdict(),
    )


def check_shard(folder: Folder, plan: EquationSystem, index: int) -> Artifact | None:
    """The attributes of a shard, if it is there and sound."""
    return folder.read(_shard_name(plan, index), arrays=False)


def _copied(shard: container.Mapped) -> Shard:
    return Shard(**{name: array.copy() for name, array in shard.arrays().items()})


class StoredShards(Sequence[Shard]):
    """The shards of a system: in memory as far as `budget` bytes go, the rest streamed from disk."""

    def __init__(self, shards: Sequence[Artifact], budget: int, parallel_map: ParallelMap = map) -> None:
        sizes = np.cumsum([shard.attributes["bytes"] for shard in shards])
        mapped, fitting = list(map(container.Mapped, shards)), np.count_nonzero(sizes <= budget)
        self._resident = list(parallel_map(_copied, mapped[:fitting]))
        self._streamed = mapped[fitting:]

    @property
    def streamed(self) -> int:
        return len(self._streamed)

    def __len__(self) -> int:
        return len(self._resident) + len(self._streamed)

    def __getitem__(self, index: Any) -> Any:
        beyond = index - len(self._resident)
        return self._resident[index] if beyond < 0 else Shard(**self._streamed[beyond].arrays())
