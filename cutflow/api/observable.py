"""A transformed operator at one point, as the Python API hands it out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.algebra.notation import write_term
from cutflow.algebra.terms import Terms
from cutflow.api.point import SolvedPoint, origin_of, require_converged, solved_with
from cutflow.errors import CutflowError, InputError
from cutflow.export.sectors import STATES, SectorOperator, observable_bulk, sector_name
from cutflow.inputs.grid import parse_momentum
from cutflow.inputs.operator_text import read_observable, read_term
from cutflow.pipeline.job import Job
from cutflow.pipeline.job_results import stored_terms
from cutflow.pipeline.patch_flows import PatchFlows
from cutflow.pipeline.scan import solve_together
from cutflow.store import results

if TYPE_CHECKING:
    from cutflow.export.finite import FiniteObservable
    from cutflow.lattice.box import Ends, Size


_PATCH_FLOWS: WeakKeyDictionary[SolvedPoint, PatchFlows] = WeakKeyDictionary()


def patch_flows_of(point: SolvedPoint) -> PatchFlows:
    """What the exports of a point and of its observables share, for as long as the point lives."""
    if point not in _PATCH_FLOWS:
        _PATCH_FLOWS[point] = PatchFlows(solved_with(point).job, point.wu)
    return _PATCH_FLOWS[point]


class OperatorTerm(NamedTuple):
    """A term that stands for its `multiplicity` images under the operator's own symmetries, itself included."""

    term: str
    coefficient: Any
    sites: int
    multiplicity: int


class _Expansion:
    """What a point and the series of an observable share: where it came from, its orders, and its terms."""

    def __init__(self, job: Job) -> None:
        assert job.observable is not None
        self._job = job
        self.model, self.scheme = job.model, job.name
        self._sites = job.observable.sites
        self.text, self.order = job.observable.text, job.observable.order
        sectors = [name for name in STATES if name != "spin" or job.observed.has_spin_part]
        self.exact_orders = {sector: job.observed.exact_order(sector) for sector in sectors}

    def accuracy(self, sector: str | None = None) -> str:
        """Through which order the operator is exact in one sector or in each, and what would raise that."""
        sectors = list(self.exact_orders) if sector is None else [sector_name(sector)]
        if sectors[0] not in self.exact_orders:
            raise InputError(f"{self.text} changes the number of electrons, so it has no part in the sector 'spin'")
        observed = self._job.observed
        return "; ".join(
            f"sector {name}: exact through order {self.exact_orders[name]} ({observed.advice(name)})"
            for name in sectors
        )

    def _largest(self, terms: Terms, sizes: np.ndarray, count: int | None, sector: str) -> Iterator[tuple[int, int]]:
        """Index among the listed terms, and multiplicity, of the largest sets of terms that act within a sector."""
        states = STATES[sector_name(sector)]
        acts = np.array([matrix[np.ix_(states, states)].any() for matrix in local.matrices()])
        inside = np.concatenate([acts[ops].all(axis=1) for _, ops, _, _ in terms.blocks()])
        images = np.bincount(terms.orbit[inside], minlength=terms.count)
        first = np.flatnonzero(inside)[np.unique(terms.orbit[inside], return_index=True)[1]]
        shown = dict(zip(terms.orbit[first].tolist(), first.tolist(), strict=True))
        for orbit in terms.largest(np.where(images > 0, sizes, 0.0), count).tolist():
            if orbit in shown:
                yield shown[orbit], int(images[orbit])


class EffectiveObservable(_Expansion):
    """An operator after the transformation that gave an `EffectiveHamiltonian`. Get it from that one's `observable`.

    Attributes:
        text, order: the operator and the order that were asked for.
        hamiltonian: the effective Hamiltonian that it belongs to.
        model, scheme, wu, ut: where that came from.
        exact_orders: for each sector, the power of t/U through which the operator has no truncation error.

    On a chain, n↑n↓ becomes 2(t/U)² Σ_j (¼ − S_i·S_j) in leading order:

    >>> import cutflow
    >>> double = cutflow.derive(cutflow.Model("chain"), "target-4", ut=100).observable("double(0)")
    >>> round(double.coefficient("spin_z(0) spin_z(1)") * 100**2, 1)
    -2.0
    >>> double.on_lattice(6, sector="spin", periodic=False, at=5).to_sparse(sz=0).shape
    (20, 20)
    """

    def __init__(self, job: Job, hamiltonian: SolvedPoint, terms: Terms, coefficients: np.ndarray) -> None:
        super().__init__(job)
        self.hamiltonian, self.wu, self.ut = hamiltonian, hamiltonian.wu, hamiltonian.ut
        self._terms, self._coefficients = terms, coefficients

    def __repr__(self) -> str:
        return f"<EffectiveObservable {self.text!r} of {self.scheme!r} at W/U = {self.wu:g}; {self.accuracy()}>"

    def coefficient(self, term: str) -> Any:
        """The coefficient of a product of local operators, on the sites as written; 0 if there is no such term."""
        return read_term(self.model, term).coefficient(partial(self._terms.value, self._coefficients))

    def terms(self, count: int | None = None, *, sector: str = "full") -> list[OperatorTerm]:
        """The `count` largest terms that act within a sector, or all, one of each set of symmetry images."""
        terms, values, lattice = self._terms, self._coefficients, self.model.lattice
        found = []
        for index, images in self._largest(terms, values, count, sector):
            factors = terms.term(index)
            found.append(
                OperatorTerm(write_term(lattice, factors), terms.term_value(values, index), len(factors), images)
            )
        return found

    def blocks(self) -> Iterator[Block]:
        """Every non-zero term, in the local operators of the model's ensemble. Their sum is the operator."""
        return map(Block._make, self._terms.weighted(self._coefficients))

    def _bulk(self, sector: str, cutoff: float) -> SectorOperator:
        accuracy, exact_order = self.accuracy(sector), self.exact_orders[sector_name(sector)]
        about = {"observable": self.text, "observable_order": self.order, "exact_order": exact_order}
        about |= {"accuracy": accuracy} | origin_of(self.hamiltonian)
        return observable_bulk(self.model, self.blocks(), about, written=self._sites, sector=sector, cutoff=cutoff)

    def on_lattice(
        self,
        size: "Size | None" = None,
        *,
        sector: str,
        periodic: "Ends" = True,
        cutoff: float = 0.0,
        at: int | Sequence[int] | str | None = None,
        momentum: float | Sequence[float] | str | None = None,
        edges: str = "exact",
        winding: bool = False,
    ) -> "FiniteObservable":
        """This operator on the finite lattice that `EffectiveHamiltonian.on_lattice` gives for the same arguments.

        Args:
            at: a lattice vector by which it is moved from the sites as written.
            momentum: q, Cartesian and in units of π, for Σ_R exp(−i q·R) O_R over the translations R. The sum is
                not normalised.
        """
        from cutflow.export.finite import FiniteObservable
        from cutflow.export.stitching import Boundaries
        from cutflow.pipeline.exporting import machine_of
        from cutflow.pipeline.finite_layout import observable_layout

        boundaries = Boundaries.of(self.model.lattice, size, periodic, edges, winding)
        bulk, q = self._bulk(sector, cutoff), None if momentum is None else parse_momentum(self.model, momentum)
        layout = observable_layout(patch_flows_of(self.hamiltonian), self._job, bulk, boundaries, at, q)
        return FiniteObservable(layout, machine_of(self._job))

    def to_text(self, *, sector: str, cutoff: float = 0.0, latex: bool = False) -> str:
        """All terms of the operator for a reader, in products that show its spin symmetry."""
        from cutflow.export.text.readable import readable

        return readable(self._bulk(sector, cutoff), latex=latex)


class ObservableSeries(_Expansion):
    """The expansion of a transformed operator. A term's series lists its coefficients of (t/U)ⁿ from n = 0."""

    def __init__(self, job: Job, coefficients: np.ndarray) -> None:
        super().__init__(job)
        # What is this far below the largest coefficient of its order is rounding error.
        noise = 1e-11 * np.abs(coefficients).max(axis=1, keepdims=True)
        self._coefficients = np.where(np.abs(coefficients) < noise, 0.0, coefficients)

    @cached_property
    def _terms(self) -> Terms:
        return stored_terms(self._job, self._job.series)

    def _of(self, factors: Any) -> tuple[Any, ...]:
        return tuple(self._terms.value(row, factors) + 0.0 for row in self._coefficients)

    def coefficient(self, term: str) -> tuple[Any, ...]:
        """The series of a product of local operators, on the sites as written."""
        written = read_term(self.model, term)
        return tuple(written.coefficient(partial(self._terms.value, row)) + 0.0 for row in self._coefficients)

    def terms(self, count: int | None = None, *, sector: str = "full") -> list[OperatorTerm]:
        """The `count` leading terms that act within a sector, or all, each with its series as the coefficient."""
        sizes = np.abs(self._coefficients.T) @ 0.01 ** np.arange(len(self._coefficients))
        found = []
        for index, images in self._largest(self._terms, sizes, count, sector):
            factors = self._terms.term(index)
            series = tuple(self._terms.term_value(row, index) + 0.0 for row in self._coefficients)
            found.append(OperatorTerm(write_term(self.model.lattice, factors), series, len(factors), images))
        return found


def observing(job: Job, text: str, order: int) -> Job:
    """The job of an observable in the flow of `job`. Bad text is refused here, before any work."""
    return replace(job, observable=read_observable(job.model, text, order))


def observables(job: Job, points: Sequence[SolvedPoint]) -> list[EffectiveObservable]:
    """The job's observable at converged points of its Hamiltonian, which share the solver's lanes."""
    solve_together([(job, [point.wu for point in points])])
    terms, found = stored_terms(job, job.results) if points else None, []
    for point in points:
        end = results.read_point(job.results, point.wu)
        if end is None or terms is None:
            raise CutflowError(f"points that were just solved are missing from {job.results.path}")
        if not end.converged:
            raise CutflowError(
                f"the flow of the observable at W/U = {point.wu:g} has {end.status}: it needs a smaller "
                f"off-diagonality than H does, and that is {end.off_diagonality[-1]:.2g} U² at ℓU = {end.ell[-1]:.4g}; "
                "a larger --ell-max or --stop may help"
            )
        found.append(EffectiveObservable(job, point, terms, end.state))
    return found


def observable_at(point: SolvedPoint, text: str, order: int) -> EffectiveObservable:
    """An operator, transformed as the Hamiltonian of this point was."""
    job = observing(solved_with(point).job, text, order)
    require_converged(point)
    return observables(job, [point])[0]


def observable_series(job: Job) -> ObservableSeries:
    """The series of the job's observable, through the order that it was asked for."""
    assert job.observable is not None
    through = job.observable.order
    if (coefficients := results.read_series(job.series, through)) is None:
        from cutflow.pipeline import solve_stage

        coefficients = solve_stage.series(job, through)
    return ObservableSeries(job, coefficients)
