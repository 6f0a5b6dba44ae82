"""What a data directory holds."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cutflow.errors import CutflowError
from cutflow.store import container
from cutflow.store.atomic import TEMPORARY
from cutflow.store.cache import SET_ASIDE, Cache, Folder
from cutflow.store.keys import ALGORITHM_VERSION
from cutflow.store.results import unpack_flow

Attributes = dict[str, Any]

KINDS = {"systems": "system", "results": "results", "series": "series"}
KINDS |= {f"observable-{folder}": f"observable {kind}" for folder, kind in KINDS.items()}


def stamps(cache: Cache) -> Iterator[dict[str, Any]]:
    """The attributes of each sound plan and list of terms, with their `inputs` parsed."""
    for path in cache.glob("systems/*/plan.h5") + cache.glob("results/*/terms.h5") + cache.glob("series/*/terms.h5"):
        try:
            attributes = container.read(path, arrays=False).attributes
        except (CutflowError, OSError):
            continue
        yield attributes | {"inputs": json.loads(attributes["inputs"])}


def bilinear_terms(system: Folder) -> int | None:
    """The terms of a system, if it is complete."""
    if (plan := system.read("plan.h5", arrays=False)) is None:
        return None
    names = system.names(f"shard-{plan.attributes['fingerprint']}-*.h5")
    counts = [shard.attributes["bilinear_terms"] for name in names if (shard := system.read(name, arrays=False))]
    return sum(counts) if len(counts) == plan.attributes["shards"] else None


def _system_contents(files: list[Attributes]) -> tuple[bool, str]:
    plan = next((file for file in files if file["name"] == "plan.h5"), None)
    if plan is None:
        return False, "equations without their list of operators"
    shards = [file for file in files if file["name"].startswith(f"shard-{plan['fingerprint']}")]
    terms = sum(shard["bilinear_terms"] for shard in shards)
    complete, detail = len(shards) == plan["shards"], f"{plan['operators']} operators; {terms} terms in the equations"
    return complete, detail if complete else f"{detail}, with {len(shards)} of their {plan['shards']} files made"


def _series_contents(files: list[Attributes]) -> tuple[bool, str]:
    names = [file["name"].removesuffix(".h5") for file in files]
    return "terms" in names, ", ".join(name for name in names if name != "terms")


def _results_contents(files: list[Attributes]) -> tuple[bool, str]:
    count = Counter(file["name"].split("-")[0].removesuffix(".h5") for file in files)
    points = sorted((file["wu"], file["converged"]) for file in files if "converged" in file)
    span = f" from W/U = {points[0][0]:g} to {points[-1][0]:g}" if points else ""
    parts = [f"{len(points)} points{span}"]
    if failed := sum(not converged for _, converged in points):
        parts.append(f"{failed} not converged")
    if count["checkpoint"]:
        parts.append(f"{count['checkpoint']} checkpoints")
    if count["gap"]:
        parts.append(f"gap to depth {max(file.get('depth', 0) for file in files)}")
    return bool(points and count["terms"]) and not count["checkpoint"], "; ".join(parts)


#: For each kind of folder: from its files, whether it is complete and what it holds.
_CONTENTS = {"systems": _system_contents, "series": _series_contents, "results": _results_contents}


def _attributes(path: Path) -> Attributes:
    """A file's attributes. Whether a point has converged is decided as when it is read as a result."""
    if not path.name.startswith("point-"):
        return container.read(path, arrays=False).attributes
    point = container.read(path)
    if "coefficients" not in point.arrays:
        return point.attributes
    return point.attributes | {"converged": unpack_flow(point, "coefficients").converged}


def _row(kind: str, path: Path, state: str, detail: str, size: int, inputs: dict[str, Any]) -> dict[str, Any]:
    model = inputs.get("model", {})
    if observable := inputs.get("observable"):
        detail = f"{observable['text']} through order {observable['order']}; {detail}"
    return {
        "kind": kind,
        "scheme": inputs.get("truncation", {}).get("name"),
        "lattice": model.get("lattice", {}).get("name"),
        "doping": model.get("doping"),
        "symmetry": inputs.get("symmetry"),
        "state": state,
        "bytes": size,
        "contents": detail,
        "path": str(path),
    }


def _folder_rows(kind: str, folder: Path) -> Iterator[dict[str, Any]]:
    sound, size, others = [], 0, []
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        try:
            length = path.stat().st_size
            if path.suffix in (TEMPORARY, SET_ASIDE):
                state = "partial" if path.suffix == TEMPORARY else "set aside"
                others.append(_row("file", path, state, "unused; delete it when no job is running", length, {}))
            else:
                sound.append(_attributes(path))
                size += length
        except FileNotFoundError:  # A running job has moved it.
            continue
        except (CutflowError, OSError) as error:
            others.append(_row("file", path, "damaged", str(error), length, {}))
    if sound:
        complete, detail = _CONTENTS[kind.removeprefix("observable-")](sound)
        stale = any(file["algorithm_version"] != ALGORITHM_VERSION for file in sound)
        state = "complete" if complete else "partial"
        if stale:
            state = "stale"
        yield _row(KINDS[kind], folder, state, detail, size, json.loads(sound[0]["inputs"]))
    yield from others


def inventory(cache: Cache) -> list[dict[str, Any]]:
    """A row for each folder of artifacts, and one for each file that is damaged or unused."""
    rows = [row for kind in KINDS for folder in cache.glob(f"{kind}/*/") for row in _folder_rows(kind, folder)]
    strays = [path for path in cache.glob("*.h5") if path.is_file()]
    return rows + [_row("file", path, "foreign", "not part of the cache", path.stat().st_size, {}) for path in strays]
