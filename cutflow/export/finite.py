"""An effective Hamiltonian or an observable on a finite lattice, as the Python API hands them out."""

import json
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from cutflow.errors import InputError, choice, optional
from cutflow.export import placing, target_files
from cutflow.export.machine import Machine
from cutflow.export.mpo import to_tenpy
from cutflow.export.mpo.compression import Compression
from cutflow.export.placing import BoxLayout, Operator
from cutflow.export.solvers import to_netket, to_openfermion, to_quspin
from cutflow.export.solvers.fock_basis import Basis, Filling
from cutflow.export.solvers.matrix import Matrix
from cutflow.lattice.box import Box

TARGETS = ("json", "sparse", "quspin", "tenpy", "openfermion", "netket")
_WITH_BASIS = ("sparse", "quspin", "netket")


def check_target(
    target: str,
    box: Box,
    filling: Filling,
    *,
    cylinder: bool,
    max_bond: int | None = None,
    tolerance: float | None = None,
) -> str:
    """The target's name, if it can take these choices."""
    target = choice("target", target, TARGETS)
    if target == "tenpy":
        Compression(max_bond, tolerance, filling.particles)
        filling = Filling(None, filling.sz)
    elif max_bond is not None or tolerance is not None:
        raise InputError(f"the compression of an MPO is for the target 'tenpy' only, not for '{target}'")
    if target not in _WITH_BASIS and filling != (None, None):
        raise InputError(f"particle number and S^z choose a basis, and the target '{target}' has none")
    if target != "tenpy" and (box.infinite or cylinder):
        asked = "an infinite direction" if box.infinite else "the cylinder's order of sites"
        raise InputError(f"{asked} is for the target 'tenpy' only, not for '{target}'")
    return target


class FiniteOperator:
    """What a Hamiltonian and an observable on a finite lattice have in common."""

    _what: str

    def __init__(self, layout: BoxLayout, machine: Machine) -> None:
        self._layout, self._bulk, self._box, self._machine = layout, layout.bulk, layout.box, machine
        self._operator = placing.place(layout)
        self.sites = self._box.site_count
        self.positions = self._box.positions
        self.about = self._bulk.about | self._box.describe() | layout.about

    def _for(self, target: str) -> Operator:
        check_target(target, self._box, Filling(None, None), cylinder=False)
        return self._operator

    def translation(self, shift: int | Sequence[int]) -> np.ndarray:
        """The site that each site goes to when moved by the lattice vector `shift`: a map for QuSpin's blocks."""
        numbers, inside = self._box.numbers(self._box.sites, self._box.shift("the translation", shift)[None])
        if not inside.all():
            raise InputError(f"the translation by {shift} leads across an open edge")
        return numbers[0]

    def to_json(self) -> dict[str, Any]:
        """The neutral form, ready for `json.dump`. Factors multiply in the order written."""
        head = target_files.neutral_head(self._for("json"), self.about, self.positions)
        return head | {"terms": list(target_files.neutral_terms(self._operator))}

    def to_sparse(self, *, particles: int | None = None, sz: float | None = None) -> sparse.csr_array:
        """The matrix that acts on the states with this particle number and S^z; None leaves either free."""
        return Matrix(self._for("sparse"), Filling(particles, sz), self._machine).build()

    def _states(self, filling: Filling) -> np.ndarray:
        filling.check_conserved(self._operator.conserves_sz)
        basis = Basis(self.sites, self._for("sparse").sector, filling)
        self._machine.require(basis.count * self.sites, f"the list of {basis.count:,} states", "take fewer")
        return basis.all_states()

    def states(self, *, particles: int | None = None, sz: float | None = None) -> np.ndarray:
        """The basis that `to_sparse` acts on: a row of local states for each basis state."""
        return self._states(Filling(particles, sz))

    def to_quspin(self, *, particles: int | None = None, sz: float | None = None, **blocks: Any) -> Any:
        """A `quspin.operators.hamiltonian` with its `basis`. `blocks` are QuSpin's symmetries, and are checked.

        An observable that changes a quantum number comes as an object with `basis`, `final_basis` and `dot`.
        """
        return to_quspin.to_quspin(self._for("quspin"), Filling(particles, sz), blocks, self._what)

    def to_netket(self, *, particles: int | None = None, sz: float | None = None) -> Any:
        """A NetKet `LocalOperator` for the spin sector, else a `FermionOperator2nd`, with `hilbert` and `sampler()`."""
        return to_netket.to_netket(self._for("netket"), Filling(particles, sz))

    def to_openfermion(self) -> Any:
        """A `QubitOperator` (|0⟩ = ↑) for the spin sector, else a `FermionOperator` (mode 2i is ↑, 2i + 1 is ↓)."""
        return to_openfermion.to_openfermion(self._for("openfermion"))

    def _mpo(self, cylinder: bool, compression: Compression) -> tuple[Any, Any]:
        """TeNPy's lattice and the MPO on it. `about` gets the MPO's size, and what its compression has dropped."""
        box = self._box.ring_by_ring() if cylinder else self._box
        lattice = to_tenpy.make_lattice(box, self._operator)
        if self._bulk.model.lattice.dimension:
            to_tenpy.warn_if_slow(self._bulk.model, box)
        operator = self._operator if box == self._box else placing.place(self._layout._replace(box=box))
        mpo, account = to_tenpy.make_mpo(operator, lattice, self._machine, compression, self._bulk.model.doping)
        self.about |= account
        return lattice, mpo

    def _write_tenpy(self, file: BinaryIO, cylinder: bool, compression: Compression) -> None:
        lattice, mpo = self._mpo(cylinder, compression)
        if self._bulk.written is None:
            content = {"model": optional("tenpy", "tenpy").MPOModel(lattice, mpo)}
        else:
            content = {"operator": mpo, "lattice": lattice}
        target_files.write_tenpy(file, content, self.about)

    def _write_sparse(self, file: BinaryIO, filling: Filling) -> None:
        matrix = Matrix(self._operator, filling, self._machine)
        found = matrix.build()
        arrays = {"format": b"csr", "_is_array": True, "shape": found.shape, "about": json.dumps(self.about)}
        arrays |= {"data": found.data, "indices": found.indices, "indptr": found.indptr}
        arrays["states"] = matrix.columns.all_states()
        if self._bulk.written is not None:
            arrays["final_states"] = matrix.rows.all_states()
        target_files.write_npz(file, arrays, self._machine)

    def dump(
        self,
        file: BinaryIO,
        target: str,
        *,
        particles: int | None = None,
        sz: float | None = None,
        cylinder: bool = False,
        max_bond: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        """Write the file form of a target, as docs/export.md describes it, to a file open for bytes."""
        operator, filling = self._operator, Filling(particles, sz)
        target = check_target(target, self._box, filling, cylinder=cylinder, max_bond=max_bond, tolerance=tolerance)
        if target == "json":
            head = target_files.neutral_head(operator, self.about, self.positions)
            target_files.write_neutral(file, operator, head, self._machine)
        elif target == "sparse":
            self._write_sparse(file, filling)
        elif target == "quspin":
            target_files.write_quspin(file, operator, filling, self.about)
        elif target == "netket":
            target_files.write_netket(file, operator, filling, self.about)
        elif target == "tenpy":
            self._write_tenpy(file, cylinder, Compression(max_bond, tolerance, particles))
        else:
            file.write(to_openfermion.plain_text(operator).encode())


class FiniteHamiltonian(FiniteOperator):
    """Get it from `EffectiveHamiltonian.on_lattice`. Energies refer to U n↑n↓, and include the constant.

    Site b of cell (x, y, z) has the number b + B(x + Lx (y + Ly z)), with B sites a cell; a tilted cluster counts
    its cells in the same order. The local states 0, 1, 2, 3 are empty, ↑, ↓ and c†↑c†↓|0⟩, and a basis state
    creates the electrons of site 0 leftmost.

    Attributes:
        sites: the number of sites.
        positions: their Cartesian coordinates, one site a row.
        about: where it comes from: scheme, point, units, conventions, the weight that a cutoff dropped, how far
            open edges are exact, and the order from which hopping round a periodic lattice matters.
    """

    _what = "Hamiltonian"

    def to_tenpy(
        self,
        *,
        cylinder: bool = False,
        max_bond: int | None = None,
        tolerance: float | None = None,
        particles: int | None = None,
    ) -> Any:
        """A `tenpy.MPOModel` that conserves N, and S^z if the model does, on a chain of the sites in their order.

        With `cylinder`, or with an infinite direction, it is on a lattice whose MPS runs round the circumference.
        `max_bond` compresses the MPO to that bond dimension, and `tolerance` to that least singular value, so that
        it errs least in states of `particles` electrons. `about` then holds the weight that was dropped.
        """
        return optional("tenpy", "tenpy").MPOModel(*self._mpo(cylinder, Compression(max_bond, tolerance, particles)))


class FiniteObservable(FiniteOperator):
    """A transformed operator with the sites, basis and attributes of the `FiniteHamiltonian` of the same lattice."""

    _what = "observable"

    def final_states(self, *, particles: int | None = None, sz: float | None = None) -> np.ndarray:
        """The basis of the rows of `to_sparse`: the states that it takes those of this filling to."""
        return self._states(Filling(particles, sz).after(self._operator))

    def to_tenpy(
        self,
        *,
        cylinder: bool = False,
        max_bond: int | None = None,
        tolerance: float | None = None,
        particles: int | None = None,
    ) -> Any:
        """A TeNPy `MPO` on the sites of the Hamiltonian's `to_tenpy`, whose arguments it shares."""
        return self._mpo(cylinder, Compression(max_bond, tolerance, particles))[1]
