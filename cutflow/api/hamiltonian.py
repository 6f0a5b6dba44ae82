"""The effective Hamiltonian of one point, as the Python API hands it out."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cutflow.algebra.notation import write_term
from cutflow.api.observable import EffectiveObservable, observable_at, patch_flows_of
from cutflow.api.point import (
    UNITS,
    SolvedPoint,
    Units,
    hamiltonian_of,
    origin_of,
    readable_terms,
    require_converged,
    solved_with,
)
from cutflow.effective.couplings.exchange_tensor import BondExchange, field_on, split_tensor, tensor_on
from cutflow.effective.exact.comparison import Check
from cutflow.effective.exact.small_cluster import ClusterCheck
from cutflow.effective.gap.summary import Gap
from cutflow.errors import CutflowError, InputError, choice
from cutflow.inputs.operator_text import read_term
from cutflow.model.local_operator import DEFAULT_ORDER
from cutflow.pipeline import lower_order
from cutflow.pipeline.job_results import DispersionPoint, Solved
from cutflow.store import results

if TYPE_CHECKING:
    from cutflow.api.magnons import Magnons
    from cutflow.export.finite import FiniteHamiltonian
    from cutflow.export.sectors import SectorOperator
    from cutflow.inputs.magnetic import ExperimentCell, State
    from cutflow.lattice.box import Ends, Size


class Term(NamedTuple):
    """A term that stands for its `multiplicity` images per site under the symmetries, itself included."""

    term: str
    coefficient: float
    sites: int
    extension: int
    multiplicity: float


class EffectiveHamiltonian(SolvedPoint):
    """The Hamiltonian H(ℓ = ∞), which conserves the number of doublons. Get it from `derive` or `Pipeline.solve`.

    Reading a result from a flow that has not converged raises `CutflowError`, unless through `unchecked()`. Wherever
    a method takes `units`, that is "U", "t", "J0" for 4t²/U, or the value of U in a unit of your own.

    Attributes:
        model: the Hubbard model that it came from.
        scheme: the name of the truncation.
        wu, ut: W/U and U/t.
        status: "converged", "not converged" or "diverged".
        converged: whether the off-diagonality fell to the stop threshold.
        ell, off_diagonality: ℓU at each step, and the residual off-diagonality there, in U².

    >>> import cutflow
    >>> effective = cutflow.derive(cutflow.Model("chain"), "target-4", ut=20)
    >>> round(effective.couplings(units=4000)["J1"], 1)  # In meV, for U = 4 eV and t = 0.2 eV.
    39.6
    >>> round(effective.coefficient("spin_z(0) spin_z(1)", units=4000), 1)
    39.6
    """

    def __repr__(self) -> str:
        return f"<EffectiveHamiltonian {self.scheme!r} at W/U = {self.wu:g}, {self.status}; {self.model.convention}>"

    def couplings(self, *, units: Units = "U") -> dict[str, float]:
        """The named couplings of docs/couplings.md, with the hoppings in the model's sign convention."""
        coefficients, scale = readable_terms(self).coefficients, self.scale(units)
        return {coupling.name: scale * float(coupling.value(coefficients)) for coupling in solved_with(self).names}

    def exchanges(self, *, units: Units = "U") -> list[BondExchange]:
        """The exchange J S_i·S_j + D·(S_i × S_j) + S_i·Γ·S_j of each named bond of a cell, or of a finite system.

        Each entry has the sites i and j as `first` and `second`, then `J`, `D`, `Gamma`, and their sum as `tensor`.

        >>> import cutflow
        >>> model = cutflow.Model("chain", bonds=[[0, 1, [[0.8, 0.6], [-0.6, 0.8]]]], hopping_sign="minus")
        >>> bond = cutflow.derive(model, "target-2", ut=100).exchanges(units="J0")[0]
        >>> bond.first, bond.second, round(bond.J, 2), bond.D.round(2).tolist()
        ((0,), (1,), 0.52, [0.0, 0.96, 0.0])
        """
        hamiltonian, scale, write = readable_terms(self), self.scale(units), self.model.lattice.write_site
        return [
            BondExchange(coupling.name, write(i), write(j), *split_tensor(scale * tensor_on(hamiltonian, (i, j))))
            for coupling in solved_with(self).names
            for i, j in coupling.bonds
        ]

    def fields(self, *, units: Units = "U") -> dict[tuple[int, ...], np.ndarray]:
        """For each site of a cell, or of a finite system, the effective field: the vector h of the term −h·S."""
        hamiltonian, scale, lattice = readable_terms(self), self.scale(units), self.model.lattice
        sites = map(lattice.origin, range(len(lattice.sites)))
        return {lattice.write_site(site): scale * field_on(hamiltonian, site) for site in sites}

    def changes(self, *, units: Units = "U") -> dict[str, float]:
        """Each named coupling less its value at the target order below, which is solved if need be.

        It is empty for clusters, for the lowest order, and where the flow of the order below does not converge.
        """
        require_converged(self)
        found = lower_order.changes(solved_with(self), [self.wu]).get(self.wu, {})
        return {name: self.scale(units) * change for name, change in found.items()}

    def coefficient(self, term: str, *, units: Units = "U") -> float:
        """The coefficient of a term such as "sz(0,0) sz(1,0)"; 0 if the Hamiltonian has no such term."""
        return self.scale(units) * read_term(self.model, term).coefficient(readable_terms(self).coefficient)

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
            for factors, value, extension, images in readable_terms(self).largest(count)
        ]

    def weights(self) -> dict[int, float]:
        """For each extension, the sum per site of the squared coefficients, in U²."""
        return readable_terms(self).weights()

    def check(self, *, units: Units = "U") -> Check | ClusterCheck:
        """The errors on what is known exactly of this model: a floor under the truncation error.

        That is the ferromagnet with one hole, doublon or magnon in it. Where spins flip, or with direct exchange, it
        is all levels of a small cluster of the model.
        """
        return solved_with(self).checker.check(readable_terms(self)).scaled(self.scale(units))

    def observable(self, operator: str, *, order: int = DEFAULT_ORDER) -> EffectiveObservable:
        """A local operator such as "sz(0,0) sz(1,0)", transformed as this Hamiltonian was, through an order in t/U."""
        return observable_at(self, operator, order)

    def gap(self, depth: int | None = None) -> Gap:
        """The apparent charge gap along the path. The default depth answers in seconds."""
        require_converged(self)
        return solved_with(self).gaps([self.wu], depth, corners=False)[0]

    def dispersion(
        self, depth: int | None = None, k: Iterable[Sequence[float] | str] | None = None
    ) -> list[DispersionPoint]:
        """The energies at each depth up to `depth`, at the momenta `k` (units of π) or along the path."""
        require_converged(self)
        return solved_with(self).dispersions([self.wu], depth, k)[0]

    def magnons(
        self,
        state: "State" = "neel",
        *,
        factor: float = 1.0,
        correction: bool = False,
        units: Units = "U",
        cell: "ExperimentCell | None" = None,
    ) -> "Magnons":
        """The spin waves of the whole spin model.

        In an anisotropic model the state first relaxes to the classical minimum nearby. In an isotropic one, a state
        that is not stationary raises `CutflowError`.

        Args:
            state: "neel", "120", "ferro", an ordering vector in r.l.u., a TOML file, or a dict of `cell` and `spins`.
            factor: a constant on the energies of linear theory, such as 1.18.
            correction: add the first correction in 1/S instead, for a collinear state.
            cell: the experiment's cell, which r.l.u. then refer to: 120 for the usual hexagonal one, or its vectors
                in multiples of the model's, such as [[1, 1], [-1, 1]].
        """
        from cutflow.api.magnons import magnons_of

        return magnons_of(self, state, factor, correction, units, cell)

    def _bulk(self, sector: str, cutoff: float, units: Units) -> "SectorOperator":
        from cutflow.export.sectors import make_bulk

        if math.isnan(scale := self.scale(units)):
            raise InputError(f"the unit {units} vanishes at W/U = 0; use the unit U")
        hamiltonian = hamiltonian_of(self)
        unit = choice("units", units, UNITS) if isinstance(units, str) else f"U = {scale:.12g}"
        return make_bulk(hamiltonian, sector, cutoff, scale, origin_of(self) | {"units": unit})

    def on_lattice(
        self,
        size: "Size | None" = None,
        *,
        sector: str,
        periodic: "Ends" = True,
        cutoff: float = 0.0,
        units: Units = "U",
        edges: str = "exact",
        winding: bool = False,
    ) -> "FiniteHamiltonian":
        """This Hamiltonian on a finite lattice, ready for other programs.

        Args:
            size: cells along each lattice vector: 10, (4, 4) or "4x4"; or spanning vectors: [(3, 3), (-3, 3)].
                A finite model takes none.
            sector: "spin" (half filling), "t-J" (holes, no doublons) or "full".
            periodic: for all directions, or for each. For TeNPy one direction may be "infinite".
            cutoff: drop the spin multiplets of terms whose coefficients are all below this, in `units`.
            edges: "exact" solves the flow at open edges too; "bulk" cuts the infinite lattice's terms there.
            winding: let electrons hop all the way round the periodic directions, as they do in the Hubbard model
                on these very sites.
        """
        from cutflow.export.finite import FiniteHamiltonian
        from cutflow.export.stitching import Boundaries
        from cutflow.pipeline.exporting import machine_of
        from cutflow.pipeline.finite_layout import hamiltonian_layout

        boundaries = Boundaries.of(self.model.lattice, size, periodic, edges, winding)
        bulk, flows = self._bulk(sector, cutoff, units), patch_flows_of(self)
        return FiniteHamiltonian(hamiltonian_layout(flows, bulk, self.scale(units), boundaries), machine_of(flows.job))

    def to_text(self, *, sector: str, cutoff: float = 0.0, units: Units = "U", latex: bool = False) -> str:
        """The Hamiltonian of the infinite lattice for a reader, in products that show its spin symmetry."""
        from cutflow.export.text.readable import readable

        return readable(self._bulk(sector, cutoff, units), latex=latex)


def solve_points(solved: Solved, grid: Sequence[float]) -> list[EffectiveHamiltonian]:
    """The Hamiltonians of a job at these W/U. Those that are not in the cache are solved, in one batch."""
    job = solved.job
    ends = {wu: results.read_point(job.results, wu) for wu in grid}
    if missing := [wu for wu, end in ends.items() if end is None]:
        from cutflow.pipeline import solve_stage

        solve_stage.solve(solve_stage.Point(job, wu) for wu in missing)
        ends |= {wu: results.read_point(job.results, wu) for wu in missing}
    if not all(ends.values()):
        raise CutflowError(f"points that were just solved are missing from {job.results.path}")
    return [EffectiveHamiltonian(solved, wu, end) for wu, end in ends.items() if end]
