"""What the solved points of one job share: their terms, the named couplings, and the cached gap energies."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from cutflow.effective.gap import summary
from cutflow.effective.gap.basis import checked_depth
from cutflow.effective.gap.summary import DOUBLON, HOLE, Energies, Gap
from cutflow.effective.names import Coupling, named_couplings
from cutflow.errors import InputError
from cutflow.inputs.grid import parse_momentum
from cutflow.model import brillouin
from cutflow.model.brillouin import Momentum
from cutflow.model.hubbard import Model
from cutflow.model.terms import Terms
from cutflow.pipeline.job import Job
from cutflow.store import results
from cutflow.store.cache import Folder


class DispersionPoint(NamedTuple):
    """Energies in U at one depth and momentum k (units of π). `doublon` and `hole` include U/2 each.

    With particle-hole symmetry `gap` is twice the doublon's energy, and `hole` is None. Without, it is the
    doublon's energy at k plus the hole's lowest on the path or among the momenta asked for.
    """

    depth: int
    kx: float
    ky: float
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
    if model.doping:
        raise InputError("the apparent gap is defined at half filling only; this model has a doped reference ensemble")
    return checked_depth(model, depth)


class Solved:
    def __init__(self, job: Job) -> None:
        self.job = job

    @cached_property
    def terms(self) -> Terms:
        return stored_terms(self.job, self.job.results)

    @cached_property
    def names(self) -> list[Coupling]:
        return named_couplings(self.job.model, self.terms)

    @cached_property
    def _edges(self) -> dict[str, Momentum]:
        return summary.band_edges(self.job.model)

    @cached_property
    def _path(self) -> list[Momentum]:
        return brillouin.path(self.job.model.lattice, self.job.model.symmetries)

    def known_gap(self, wu: float) -> Gap | None:
        energies = results.read_energies(self.job.results, wu)
        return summary.deepest(energies, self._edges) if energies else None

    def cached_depth(self, wu: float) -> int:
        known = results.read_energies(self.job.results, wu)
        whole_path = (n for _, n, _ in known if all((name, n, k) in known for name in self._edges for k in self._path))
        return max(whole_path, default=0)

    def _energies(self, grid: list[float], wanted: dict[tuple[str, int], list[Momentum]]) -> list[Energies]:
        """For each point the energies at the `wanted` momenta of each particle and depth, and no others."""
        known = {wu: results.read_energies(self.job.results, wu) for wu in grid}
        missing = {
            key: {wu: ks for wu in grid if (ks := [k for k in dict.fromkeys(momenta) if (*key, k) not in known[wu]])}
            for key, momenta in wanted.items()
        }
        if any(missing.values()):
            from cutflow.pipeline.gap_stage import Request, calculate

            calculate(self.job, self.terms, [Request(*key, lacks) for key, lacks in missing.items() if lacks])
            known = {wu: results.read_energies(self.job.results, wu) for wu in grid}
        return [{(*key, k): known[wu][*key, k] for key, momenta in wanted.items() for k in momenta} for wu in grid]

    def gaps(self, grid: list[float], depth: int | None, *, corners: bool) -> list[Gap]:
        model, depth = self.job.model, gap_depth(self.job.model, depth)
        momenta = brillouin.corners(model.lattice, model.symmetries) if corners else self._path
        wanted = {
            (name, n): [edge, *momenta] if n == depth else [edge]
            for n in range(1, depth + 1)
            for name, edge in self._edges.items()
        }
        return [summary.summarise(energies, self._edges, depth) for energies in self._energies(grid, wanted)]

    def dispersions(
        self, grid: list[float], depth: int | None, k: Iterable[Sequence[float] | str] | None
    ) -> list[list[DispersionPoint]]:
        model = self.job.model
        depths = range(1, gap_depth(model, depth) + 1)
        momenta = self._path if k is None else [parse_momentum(model, each) for each in k]
        lists = {DOUBLON: momenta, HOLE: momenta + self._path}

        def rows(energies: Energies, n: int) -> Iterable[DispersionPoint]:
            lowest_hole = None if model.particle_hole else min(energies[HOLE, n, q] for q in lists[HOLE])
            for q in momenta:
                doublon = energies[DOUBLON, n, q]
                gap = doublon + (doublon if lowest_hole is None else lowest_hole)
                yield DispersionPoint(n, *q, gap, doublon, energies.get((HOLE, n, q)))

        found = self._energies(grid, {(name, n): lists[name] for n in depths for name in self._edges})
        return [[row for n in depths for row in rows(energies, n)] for energies in found]
