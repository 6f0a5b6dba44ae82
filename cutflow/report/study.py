"""Gathering what the report shows of one truncation."""

import contextlib
import logging
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Pipeline, Series, job_of, solved_of
from cutflow.effective.exact.comparison import Check
from cutflow.effective.exact.small_cluster import ClusterCheck
from cutflow.effective.gap.summary import Gap
from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape
from cutflow.pipeline import cache_contents, lower_order
from cutflow.pipeline.job_results import DispersionPoint, gap_depth
from cutflow.store.atomic import write_error

log = logging.getLogger("cutflow")

#: The dispersion is drawn for the solved point nearest to this W/U, which is that of the cuprates.
DISPERSION_WU = 0.7
#: Of a finer grid only every so many points are checked on the exact states.
_MAX_CHECKS = 50


class Study:
    """The points of one truncation, and all that the report shows of them.

    Args:
        grid: the W/U; by default that of `solve`.
        depth: of the gap; by default the largest that is cached for the whole grid and path, or else `gap`'s own.

    Attributes:
        gaps: by W/U, at one depth for the whole grid.
        deeper: the gaps that are known at a larger depth.
        dispersion: a W/U, and the energies along the path there.
        checks: by W/U, the errors on exact states in U.
        changes: by W/U, each coupling less its value at the target order below, in U.
        j1: the series of J1, if it is at hand.
        left_out: a sentence on each of these that cannot be had for this model.
    """

    def __init__(self, pipeline: Pipeline, grid: list[float] | None, depth: int | None) -> None:
        job, solved = job_of(pipeline), solved_of(pipeline)
        self.pipeline, self.model, self.name, self.supports = pipeline, pipeline.model, job.name, job.supports
        self.points = sorted(pipeline.solve(wu=grid), key=lambda point: point.wu)
        self.converged = [point for point in self.points if point.converged]
        self.operators, self.couplings = solved.terms.count, solved.names
        self.bilinear_terms = cache_contents.bilinear_terms(job)
        self.gaps: dict[float, Gap] = {}
        self.deeper: dict[float, Gap] = {}
        self.dispersion: tuple[float, list[DispersionPoint]] | None = None
        self.checks: dict[float, Check | ClusterCheck] = {}
        self.j1: Series | None = None
        self.left_out: list[str] = []

        if self.model.lattice.dimension and not self.model.doping:
            self._find_gaps(depth)
        elif depth is not None:
            log.warning("--depth is not used, since the gap is defined for an infinite lattice at half filling only")
        with self._unless_refused("The errors on exact states are"):
            stride = math.ceil(len(self.converged) / _MAX_CHECKS) or 1
            self.checks = {point.wu: point.check() for point in self.converged[::stride]}
        if self.model.lattice.dimension and cache_contents.series_is_at_hand(job, job.supports.series_order):
            with self._unless_refused("The series is"):
                self.j1 = pipeline.series(job.supports.series_order).get("J1")
        self.changes = lower_order.changes(solved, [point.wu for point in self.converged])

    @contextlib.contextmanager
    def _unless_refused(self, subject: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.left_out.append(f"{subject} left out: {error}.")

    def _find_gaps(self, depth: int | None) -> None:
        if not (grid := [point.wu for point in self.converged]):
            return
        if depth is None:
            cached = min(map(solved_of(self.pipeline).cached_depth, grid))
            depth = max(gap_depth(self.model, None), cached)
        self.gaps = self.pipeline.gaps(wu=grid, depth=depth)
        self.deeper = {point.wu: gap for point in self.converged if (gap := point.known_gap()) and gap.depth > depth}
        shown = min(self.converged, key=_distance_from_cuprates)
        self.dispersion = shown.wu, shown.dispersion(depth)

    @property
    def exchanges(self) -> dict[str, tuple[Shape, ...]]:
        """The bonds of a cell that carry each named exchange."""
        return {coupling.name: coupling.bonds for coupling in self.couplings if coupling.bonds}

    @property
    def shown(self) -> EffectiveHamiltonian | None:
        """The point that stands for all where only one can be shown."""
        return min((point for point in self.converged if point.wu), key=_distance_from_cuprates, default=None)


def _distance_from_cuprates(point: EffectiveHamiltonian) -> float:
    return abs(point.wu - DISPERSION_WU)


def prepare_folder(path: str | os.PathLike) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise write_error(folder, error) from error
    return folder
