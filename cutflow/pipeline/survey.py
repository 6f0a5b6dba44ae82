"""What the cache holds for a model, and facts about a pipeline that the command line and the report show."""

from dataclasses import replace
from typing import Any

from cutflow.effective.notation import write_term
from cutflow.errors import InputError
from cutflow.model.lattice import Shape
from cutflow.model.truncation import Truncation
from cutflow.pipeline.api import Pipeline
from cutflow.store import inventory


def cached_truncations(like: Pipeline) -> list[Truncation]:
    """The truncations that have been generated or solved for this pipeline's model, smallest first."""
    found: dict[str, tuple[int, Truncation]] = {}
    for stamp in inventory.stamps(like._job.cache):
        try:
            job = replace(like._job, truncation=Truncation(**stamp["inputs"]["truncation"]))
            if stamp["inputs"]["model"]["lattice"]["name"] != job.model.lattice.name:
                continue
            stored = replace(job, symmetry=stamp["inputs"]["symmetry"])
            if stamp["key"] in (stored.system.key, stored.results.key, stored.series.key):
                found.setdefault(job.system.key, (stamp["operators"], job.truncation))
        except InputError:  # It does not suit this model.
            continue
    return [truncation for _, truncation in sorted(found.values(), key=lambda entry: entry[0])]


def status(like: Pipeline) -> list[dict[str, Any]]:
    return inventory.inventory(like._job.cache)


def operator_count(pipeline: Pipeline) -> int:
    """The number of operators of a pipeline that has solved points."""
    return pipeline._solved.terms.count


def stored_terms_count(pipeline: Pipeline) -> int | None:
    """The bilinear terms of the system, if all of it is still in the cache."""
    return inventory.bilinear_terms(pipeline._job.system)


def clusters(pipeline: Pipeline) -> list[Shape]:
    return pipeline._job.supports.clusters


def definitions(pipeline: Pipeline) -> dict[str, str]:
    """Each named coupling as a sum of coefficients of terms."""
    lattice = pipeline.model.lattice
    return {
        coupling.name: " + ".join(
            f"({weight:g}) [{write_term(lattice, factors)}]" for weight, factors in coupling.parts
        )
        for coupling in pipeline._solved.names
    }
