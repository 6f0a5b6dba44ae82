"""What the solved points of one job share: their terms, the named couplings, and the cached gap energies."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from cutflow.algebra.terms import Terms
from cutflow.effective import zone
from cutflow.effective.couplings.names import Coupling, named_couplings
from cutflow.effective.gap import summary
from cutflow.effective.gap.basis import checked_depth
from cutflow.effective.gap.summary import DOUBLON, HOLE, Energies, Gap
from cutflow.errors import InputError
from cutflow.inputs.grid import parse_momentum
from cutflow.lattice.brillouin import Momentum
from cutflow.model.hubbard import Model
from cutflow.pipeline.check_stage import Checks
from cutflow.pipeline.job import Job
from cutflow.store import results
from cutflow.store.cache import Folder


class DispersionPoint(NamedTuple):
    """Energies in U at one depth and momentum k (units of π). `doublon` and `hole` include U/2 each.

    With particle-hole symmetry `gap` is twice the doublon's energy, and `hole` is None. Without, it is the
    doublon's energy at k plus the hole's lowest on the path or among the momenta asked for. The two are not bound
    here, whatever V is. If ↑ and ↓ hop differently, each energy is that of the lower spin.
    """

    depth: int
    kx: float
    ky: float
    gap: float
    doublon: float
    hole: float | None


class SpaceDispersionPoint(NamedTuple):
    """A `DispersionPoint` of a lattice in three dimensions."""

    depth: int
    kx: float
    ky: float
    kz: float
    gap: float
    doublon: float
    hole: float | None


def stored_terms(job: Job, folder: Folder) -> Terms:
    if (terms := results.read_terms(folder)) is not None:
        return terms
    from cutflow.pipeline.solve_stage import restore_terms

    return restore_terms(job, folder)


def gap_depth(model: Model, depth: int | None) -> int:
    """The depth to use, once it is clear that the model has a gap."""
    if not model.lattice.dimension:
        raise InputError(
            "the apparent gap is defined on an infinite lattice. The verdict of a finite system needs none, and "
            "`cutflow check` gives its errors"
        )
    if model.doping:
        raise InputError("the apparent gap is defined at half filling only; this model has a doped reference ensemble")
    return checked_depth(model, depth)


class Solved:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.checker = Checks(job)

    @cached_property
    def terms(self) -> Terms:
        return stored_terms(self.job, self.job.results)

    @cached_property
    def names(self) -> list[Coupling]:
        return named_couplings(self.job.model, self.terms, self.job.supports)

    @cached_property
    def _edges(self) -> dict[str, Momentum]:
        return summary.band_edges(self.job.model)

    def _searched(self, *, corners: bool) -> dict[str, list[Momentum]]:
        return {name: summary.searched(self.job.model, edge, corners=corners) for name, edge in self._edges.items()}

    def known_gap(self, wu: float) -> Gap | None:
        energies = results.read_energies(self.job.results, wu)
        return summary.deepest(self.job.model, wu, energies, self._edges) if energies else None

    def cached_depth(self, wu: float) -> int:
        known, searched = results.read_energies(self.job.results, wu), self._searched(corners=False)
        depths = {n for _, n, _ in known}
        return max((n for n in depths if all((p, n, k) in known for p, ks in searched.items() for k in ks)), default=0)

    def _energies(self, grid: list[float], wanted: dict[tuple[str, int], list[Momentum]]) -> list[Energies]:
        """For each point the energies at the `wanted` momenta of each particle and depth, and no others."""
        known = {wu: results.read_energies(self.job.results, wu) for wu in grid}
        missing = {
            key: {wu: ks for wu in grid if (ks := [k for k in dict.fromkeys(momenta) if (*key, k) not in known[wu]])}
            for key, momenta in wanted.items()
        }
        if any(missing.values()):
            from cutflow.pipeline.gap_stage import MissingEnergies, calculate

            calculate(self.job, self.terms, [MissingEnergies(*key, lacks) for key, lacks in missing.items() if lacks])
            known = {wu: results.read_energies(self.job.results, wu) for wu in grid}
        return [{(*key, k): known[wu][*key, k] for key, momenta in wanted.items() for k in momenta} for wu in grid]

    def gaps(self, grid: list[float], depth: int | None, *, corners: bool) -> list[Gap]:
        model, depth = self.job.model, gap_depth(self.job.model, depth)
        searched = self._searched(corners=corners)
        wanted = {
            (name, n): [edge, *searched[name]] if n == depth else [edge]
            for n in range(1, depth + 1)
            for name, edge in self._edges.items()
        }
        found = zip(grid, self._energies(grid, wanted), strict=True)
        return [summary.summarise(model, wu, energies, self._edges, depth) for wu, energies in found]

    def dispersions(
        self, grid: list[float], depth: int | None, k: Iterable[Sequence[float] | str] | None
    ) -> list[list[DispersionPoint]]:
        model = self.job.model
        depths = range(1, gap_depth(model, depth) + 1)
        momenta = list(zone.path(model)) if k is None else [parse_momentum(model, each) for each in k]
        doublons, holes = (summary.of_kind(self._edges, kind) for kind in (DOUBLON, HOLE))
        searched = self._searched(corners=False)
        lists = {name: momenta + (searched[name] if name in holes else []) for name in self._edges}
        row: Any = SpaceDispersionPoint if model.lattice.coordinates == 3 else DispersionPoint

        def rows(energies: Energies, n: int) -> Iterable[DispersionPoint]:
            lowest_hole = min((energies[name, n, q] for name in holes for q in lists[name]), default=None)
            for q in momenta:
                doublon = min(energies[name, n, q] for name in doublons)
                hole = min((energies[name, n, q] for name in holes), default=None)
                yield row(n, *q, doublon + (doublon if lowest_hole is None else lowest_hole), doublon, hole)

        found = self._energies(grid, {(name, n): lists[name] for n in depths for name in self._edges})
        return [[each for n in depths for each in rows(energies, n)] for energies in found]
