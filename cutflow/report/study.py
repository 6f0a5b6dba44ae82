"""Gathering what the report shows of one truncation."""

import math
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Pipeline, Series, job_of, solved_of
from cutflow.effective.exact.comparison import Check
from cutflow.effective.exact.small_cluster import ClusterCheck
from cutflow.effective.gap.summary import Gap
from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model
from cutflow.pipeline import cache_contents, lower_order
from cutflow.pipeline.job_results import DispersionPoint, gap_depth
from cutflow.store.atomic import write_error
from cutflow.truncation.supports import Supports

#: The dispersion is drawn for the solved point nearest to this W/U, which is that of the cuprates.
DISPERSION_WU = 0.7
#: Of a finer grid only every so many points are checked on the exact states.
_MAX_CHECKS = 50


@dataclass(frozen=True)
class Study:
    """`gaps` are by W/U at one depth for the whole grid; `deeper` are the points known at a larger depth."""

    name: str
    model: Model
    operators: int
    bilinear_terms: dict[str, int | None]
    exact_order: int
    clusters: list[Shape]
    max_sites: int | None
    points: list[EffectiveHamiltonian]
    gaps: dict[float, Gap]
    deeper: dict[float, Gap]
    dispersion: tuple[float, list[DispersionPoint]] | None
    j1: Series | None
    supports: Supports
    #: The bonds of a cell that carry each named exchange.
    exchanges: dict[str, tuple[Shape, ...]]
    #: The errors on the exact states in U, by W/U.
    checks: dict[float, Check | ClusterCheck]
    #: By W/U, each coupling less its value at the target order below, in U.
    changes: dict[float, dict[str, float]]
    pipeline: Pipeline

    @property
    def converged(self) -> list[EffectiveHamiltonian]:
        return [point for point in self.points if point.converged]

    @property
    def shown(self) -> EffectiveHamiltonian | None:
        """The point that stands for all where only one can be shown."""
        return min((p for p in self.converged if p.wu), key=lambda p: abs(p.wu - DISPERSION_WU), default=None)


def prepare_folder(path: str | os.PathLike) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise write_error(folder, error) from error
    return folder


def study(pipeline: Pipeline, grid: list[float] | None, depth: int | None) -> Study:
    """The gap is taken at `depth`; else at the largest depth cached for the whole grid and path, or the default."""
    job, model = job_of(pipeline), pipeline.model
    series_order = job.supports.series_order
    points = sorted(pipeline.solve(wu=grid), key=lambda point: point.wu)
    good = [point for point in points if point.converged]
    gaps, deeper, dispersion = {}, {}, None
    if good and not model.doping:
        grid = [point.wu for point in good]
        depth = depth or max(gap_depth(model, None), min(map(solved_of(pipeline).cached_depth, grid)))
        gaps = pipeline.gaps(wu=grid, depth=depth)
        deeper = {point.wu: gap for point in good if (gap := point.known_gap()) and gap.depth > depth}
        shown = min(good, key=lambda point: abs(point.wu - DISPERSION_WU))
        dispersion = shown.wu, shown.dispersion(depth)
    return Study(
        pipeline.truncation.name,
        model,
        solved_of(pipeline).terms.count,
        cache_contents.bilinear_terms(job),
        pipeline.exact_order,
        job.supports.clusters,
        pipeline.truncation.max_sites,
        points,
        gaps,
        deeper,
        dispersion,
        pipeline.series(series_order).get("J1") if cache_contents.series_is_at_hand(job, series_order) else None,
        job.supports,
        {coupling.name: coupling.bonds for coupling in solved_of(pipeline).names if coupling.bonds},
        {point.wu: point.check() for point in good[:: math.ceil(len(good) / _MAX_CHECKS) or 1]},
        lower_order.changes(solved_of(pipeline), [point.wu for point in good]),
        pipeline,
    )
