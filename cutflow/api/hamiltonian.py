"""The effective Hamiltonian of one point, as the Python API hands it out."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cutflow.algebra.notation import read_term, write_term
from cutflow.api.observable import EffectiveObservable, observables, observing
from cutflow.effective.exact.comparison import Check
from cutflow.effective.gap.summary import Gap
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.effective.verdict import INVALID, Verdict, judge, most_extended
from cutflow.errors import CutflowError, InputError, choice, real
from cutflow.flow.state import DIVERGED, FlowState
from cutflow.model.local_operator import DEFAULT_ORDER
from cutflow.pipeline import lower_order
from cutflow.pipeline.job_results import DispersionPoint, Solved

if TYPE_CHECKING:
    from cutflow.api.magnons import Magnons
    from cutflow.export.finite import FiniteHamiltonian
    from cutflow.export.sectors import SectorOperator
    from cutflow.inputs.magnetic import State
    from cutflow.lattice.box import Ends, Size

UNITS = ("U", "t", "J0")
#: "U", "t", "J0" (which is 4t²/U), or the value of U in a unit of your own.
Units = str | float


class Term(NamedTuple):
    """A term that stands for its `multiplicity` images a site under the symmetries, itself included."""

    term: str
    coefficient: float
    sites: int
    extension: int
    multiplicity: float


class EffectiveHamiltonian:
    """The end of the flow at one point. Get it from `derive` or `Pipeline.solve`.

    Reading a result from a flow that has not converged raises `CutflowError`, unless through `unchecked()`.

    Attributes:
        model: the Hubbard model that it came from.
        scheme: the name of the truncation.
        wu, ut: W/U and U/t.
        status: "converged", "not converged" or "diverged".
        converged: whether the off-diagonality fell to the stop threshold.
        ell, off_diagonality: ℓU at each step, and the residual off-diagonality there, in U².
    """

    def __init__(self, solved: Solved, wu: float, end: FlowState, *, checked: bool = True) -> None:
        self._solved, self._end, self._checked = solved, end, checked
        self.model, self.scheme = solved.job.model, solved.job.name
        self.wu = wu
        self.ut = float(f"{self.model.bandwidth / wu:.12g}") if wu else math.inf
        self.status, self.converged = end.status, end.converged
        self.ell, self.off_diagonality = np.array(end.ell), np.array(end.off_diagonality)

    def __repr__(self) -> str:
        return f"<EffectiveHamiltonian {self.scheme!r} at W/U = {self.wu:g}, {self.status}; {self.model.convention}>"

    def unchecked(self) -> "EffectiveHamiltonian":
        """The same, but readable where the flow stopped even if it has not converged. NaN if it diverged."""
        return EffectiveHamiltonian(self._solved, self.wu, self._end, checked=False)

    def _failure(self) -> str:
        return (
            f"the flow of '{self.scheme}' at W/U = {self.wu:g} has {self.status}: "
            f"its off-diagonality is {self.off_diagonality[-1]:.2g} U² at ℓU = {self.ell[-1]:.4g}"
        )

    def _read(self, *, always_check: bool = False) -> Hamiltonian:
        if not self.converged and (self._checked or always_check):
            raise CutflowError(self._failure())
        lost = np.nan if self.status == DIVERGED else 1.0
        return Hamiltonian(self.model, self._solved.terms, self._end.state * lost, self.wu / self.model.bandwidth)

    def scale(self, units: Units) -> float:
        """The value of U in these units. It is NaN for "t" and "J0" at W/U = 0, where both vanish."""
        if not isinstance(units, str):
            if not real("U", units) > 0:
                raise InputError(f"U must be positive, not {units}")
            return float(units)
        ratio = self.model.bandwidth / self.wu if self.wu else math.nan
        return {"U": 1.0, "t": ratio, "J0": ratio**2 / 4}[choice("units", units, UNITS)]

    def couplings(self, *, units: Units = "U") -> dict[str, float]:
        """The named couplings of docs/couplings.md, with the hoppings in the model's sign convention."""
        coefficients, scale = self._read().coefficients, self.scale(units)
        return {coupling.name: scale * float(coupling.value(coefficients)) for coupling in self._solved.names}

    def changes(self, *, units: Units = "U") -> dict[str, float]:
        """Each named coupling less its value at the target order below, which is solved if need be.

        It is empty for clusters, for the lowest order, and where the flow of the order below does not converge.
        """
        self._read(always_check=True)
        found = lower_order.changes(self._solved, [self.wu]).get(self.wu, {})
        return {name: self.scale(units) * change for name, change in found.items()}

    def coefficient(self, term: str, *, units: Units = "U") -> float:
        """The coefficient of a term such as "sz(0,0) sz(1,0)"; 0 if the Hamiltonian has no such term."""
        return self.scale(units) * self._read().coefficient(read_term(self.model.lattice, term))

    def terms(self, count: int | None = None, *, units: Units = "U") -> list[Term]:
        """The `count` largest terms, or all, one of each set of symmetry images. The constant is that of a cell."""
        scale, lattice = self.scale(units), self.model.lattice
        return [
            Term(
                write_term(lattice, factors),
                scale * value,
                len(factors),
                extension,
                images / len(lattice.sites),
            )
            for factors, value, extension, images in self._read().largest(count)
        ]

    def weights(self) -> dict[int, float]:
        """For each extension, the sum a site of the squared coefficients, in U²."""
        return self._read().weights()

    def check(self, *, units: Units = "U") -> Check:
        """The errors on the states of this model that are known exactly: a floor under the truncation error."""
        return self._solved.checker.check(self._read()).scaled(self.scale(units))

    def observable(self, operator: str, *, order: int = DEFAULT_ORDER) -> EffectiveObservable:
        """A local operator such as "sz(0,0) sz(1,0)", transformed as this Hamiltonian was, through an order in t/U."""
        job = observing(self._solved.job, operator, order)
        self._read(always_check=True)
        return observables(job, [self])[0]

    def gap(self, depth: int | None = None) -> Gap:
        """The apparent charge gap along the path. The default depth answers in seconds."""
        self._read(always_check=True)
        return self._solved.gaps([self.wu], depth, corners=False)[0]

    def dispersion(
        self, depth: int | None = None, k: Iterable[Sequence[float] | str] | None = None
    ) -> list[DispersionPoint]:
        """The energies at each depth up to `depth`, at the momenta `k` (units of π) or along the path."""
        self._read(always_check=True)
        return self._solved.dispersions([self.wu], depth, k)[0]

    def known_gap(self) -> Gap | None:
        """The gap at the largest depth that is cached. Nothing is calculated."""
        return self._solved.known_gap(self.wu) if self.converged else None

    def verdict(self) -> Verdict:
        """Whether the mapping can be trusted here, on the evidence of `known_gap`."""
        if not self.converged:
            return Verdict(INVALID, self._failure())
        gap = self.known_gap()
        return judge(self.model, self.wu, gap, self._most_extended() if gap else 0.0)

    def _most_extended(self) -> float:
        return most_extended(self.unchecked().weights(), targeted=self._solved.targeted)

    def magnons(
        self, state: "State" = "neel", *, factor: float = 1.0, correction: bool = False, units: Units = "U"
    ) -> "Magnons":
        """The spin waves of the whole spin model. Raises `CutflowError` if the state is not stationary.

        Args:
            state: "neel", "120", "ferro", an ordering vector in r.l.u., a TOML file, or a dict of `cell` and `spins`.
            factor: a constant on the energies of linear theory, such as 1.18.
            correction: add the first correction in 1/S instead, for a collinear state.
        """
        from cutflow.api.magnons import magnons_of

        return magnons_of(self, state, factor, correction, units)

    def _origin(self) -> dict[str, object]:
        """What every export of this point, or of an observable at it, says of where it came from."""
        point = {"scheme": self.scheme, "wu": self.wu, "ut": self.ut if self.wu else None}
        return point | {"orders": self._solved.job.supports.summary, "verdict": self.verdict().level}

    def _bulk(self, sector: str, cutoff: float, units: Units) -> "SectorOperator":
        from cutflow.export.sectors import make_bulk

        if math.isnan(scale := self.scale(units)):
            raise InputError(f"the unit {units} vanishes at W/U = 0; use the unit U")
        hamiltonian = self._read(always_check=True)
        unit = choice("units", units, UNITS) if isinstance(units, str) else f"U = {scale:.12g}"
        return make_bulk(hamiltonian, sector, cutoff, scale, self._origin() | {"units": unit})

    def on_lattice(
        self,
        size: "Size",
        *,
        sector: str,
        periodic: "Ends" = True,
        cutoff: float = 0.0,
        units: Units = "U",
    ) -> "FiniteHamiltonian":
        """This Hamiltonian on a finite lattice, ready for other programs.

        Args:
            size: cells along each lattice vector: 10, (4, 4) or "4x4"; or spanning vectors: [(3, 3), (-3, 3)].
            sector: "spin" (half filling), "t-J" (holes, no doublons) or "full".
            periodic: for all directions, or for each. With open edges the couplings are still the bulk's. For
                TeNPy one direction may be "infinite".
            cutoff: drop the spin multiplets of terms whose coefficients are all below this, in `units`.
        """
        from cutflow.export.finite import FiniteHamiltonian
        from cutflow.pipeline.exporting import setting

        return FiniteHamiltonian(self._bulk(sector, cutoff, units), size, periodic, setting(self._solved.job))

    def to_text(self, *, sector: str, cutoff: float = 0.0, units: Units = "U", latex: bool = False) -> str:
        """The Hamiltonian of the infinite lattice for a reader, in products that show its spin symmetry."""
        from cutflow.export.text.readable import readable

        return readable(self._bulk(sector, cutoff, units), latex=latex)


def hamiltonian_of(point: EffectiveHamiltonian) -> Hamiltonian:
    """The terms and coefficients of a converged point. This and the next are no part of the public API."""
    return point._read(always_check=True)


def solved_with(point: EffectiveHamiltonian) -> Solved:
    """What a point shares with the others of its job."""
    return point._solved
