"""The file `plan.h5`, which holds all of a system of equations but its bilinear terms. See docs/formats.md."""

import numpy as np
from scipy import sparse

from cutflow.equations.invariants import Reduction
from cutflow.equations.kernel_tables import KeptProducts
from cutflow.equations.placements import Placements
from cutflow.equations.system import EquationSystem
from cutflow.errors import CutflowError
from cutflow.model.hubbard import Model
from cutflow.store.cache import Folder
from cutflow.store.terms_format import pack_terms, unpack_terms

PLAN = "plan.h5"
#: The datasets that serve only to make shards.
_KEPT_PRODUCTS = ("placement_", "first_group", "last_group")


def _narrowed(integers: np.ndarray) -> np.ndarray:
    """Integers that are not negative, in the smallest type that holds them."""
    return integers.astype(np.min_scalar_type(integers.max(initial=0)))


def write_plan(folder: Folder, plan: EquationSystem, kept: KeptProducts | None) -> None:
    rows, expansion, column, scale = plan.reduction
    arrays = pack_terms(plan.terms, most_listed=0) | {
        "rows": rows,
        "expansion_data": expansion.data,
        "expansion_indices": expansion.indices,
        "expansion_indptr": expansion.indptr,
        "column": column,
        "scale": scale,
        "bounds": plan.bounds,
        "passive": plan.passive,
    }
    if kept is not None:
        arrays |= {f"placement_{name}": _narrowed(array) for name, array in kept.where._asdict().items()}
        arrays |= {"first_group": _narrowed(kept.first), "last_group": _narrowed(kept.last)}
    attributes = {"operators": plan.terms.count, "shards": plan.shard_count, "fingerprint": plan.fingerprint}
    folder.write(PLAN, attributes, arrays)


def read_plan(folder: Folder, model: Model) -> EquationSystem | None:
    if (artifact := folder.read(PLAN, skip=_KEPT_PRODUCTS)) is None:
        return None
    arrays = artifact.arrays
    parts = arrays["expansion_data"], arrays["expansion_indices"], arrays["expansion_indptr"]
    # An observable's variables go on beyond its rows.
    columns = max(len(arrays["rows"]), int(parts[1].max()) + 1)
    expansion = sparse.csr_array(parts, shape=(len(parts[2]) - 1, columns))
    reduction = Reduction(arrays["rows"], expansion, arrays["column"], arrays["scale"])
    return EquationSystem(model, unpack_terms(arrays), reduction, arrays["bounds"], arrays["passive"])


def read_kept_products(folder: Folder, plan: EquationSystem) -> KeptProducts | None:
    """The products that the plan's truncation keeps; None if it keeps all."""
    artifact = folder.read(PLAN, skip=("expansion_", "orbit", "code", "sign", "column", "scale", "multiplicity"))
    if artifact is None or artifact.attributes["fingerprint"] != plan.fingerprint:
        raise CutflowError(f"{folder.path / PLAN} changed while in use; run the command again")
    if "first_group" not in artifact.arrays:
        return None

    def widened(name: str) -> np.ndarray:
        return artifact.arrays.pop(name).astype(np.int64, copy=False)

    where = Placements._make(widened(f"placement_{name}") for name in Placements._fields)
    return KeptProducts(where, widened("first_group"), widened("last_group"))
