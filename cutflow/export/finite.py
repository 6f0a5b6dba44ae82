"""An effective Hamiltonian on a finite lattice, as the Python API hands it out."""

import io
import json
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import h5py
import numpy as np
from scipy import sparse

from cutflow.algebra import local
from cutflow.errors import InputError, choice, optional
from cutflow.export import matrix, to_openfermion, to_quspin, to_tenpy
from cutflow.export.placing import Box, place
from cutflow.export.sectors import Bulk

TARGETS = ("json", "sparse", "quspin", "tenpy", "openfermion")


class FiniteHamiltonian:
    """Get it from `EffectiveHamiltonian.on_lattice`. Energies refer to U n↑n↓, and include the constant.

    Site b of cell (x, y) has the number b + B(x + Lx y), with B sites a cell. The local states 0, 1, 2, 3 are
    empty, ↑, ↓ and c†↑c†↓|0⟩, and a basis state creates the electrons of site 0 leftmost.

    Attributes:
        sites: the number of sites.
        positions: their Cartesian coordinates, one site a row.
        about: where it comes from: scheme, point, units, conventions, and the weight that a cutoff dropped.
    """

    def __init__(self, bulk: Bulk, size: int | Sequence[int] | str, periodic: bool | Sequence[bool]) -> None:
        lattice = bulk.model.lattice
        box = Box.of(lattice, size, periodic)
        self._operator = place(bulk, box)
        self.sites = self._operator.sites
        self.positions = np.array([lattice.position(site) for site in box.sites])
        self.about = bulk.about | {
            "size": box.size[: lattice.dimension],
            "periodic": box.periodic[: lattice.dimension],
        }
        if not all(box.periodic):
            self.about["edges"] = "the couplings are those of the bulk; terms that cross an open edge are left out"

    def _head(self) -> dict[str, Any]:
        used = sorted({int(op) for block in self._operator.blocks for op in np.unique(block.ops)})
        operators = {
            local.NAMES[op]: {"matrix": (local.matrices()[op] + 0.0).tolist(), "odd": bool(local.ODD[op])}
            for op in used
        }
        head = {"sites": self.sites, "constant": self._operator.constant, "operators": operators}
        return head | {"about": self.about, "positions": self.positions.tolist()}

    def _terms(self) -> Iterator[dict[str, Any]]:
        for value, sites, ops in self._operator.terms():
            yield {
                "coefficient": value,
                "factors": [[local.NAMES[op], s] for s, op in zip(sites, ops, strict=True)],
            }

    def to_json(self) -> dict[str, Any]:
        """The neutral form, ready for `json.dump`. Factors multiply in the order written."""
        return self._head() | {"terms": list(self._terms())}

    def to_sparse(self, *, particles: int | None = None, sz: float | None = None) -> sparse.csr_array:
        """The matrix among the states with this particle number and S^z; None leaves either free."""
        return matrix.to_sparse(self._operator, particles, sz)

    def states(self, *, particles: int | None = None, sz: float | None = None) -> np.ndarray:
        """The basis of `to_sparse`: a row of local states for each basis state."""
        return matrix.local_states(matrix.basis(self._operator, particles, sz), self.sites)

    def to_quspin(self, *, particles: int | None = None, sz: float | None = None, **blocks: Any) -> Any:
        """A `quspin.operators.hamiltonian` with its `basis`. `blocks` are QuSpin's lattice symmetries."""
        return to_quspin.to_quspin(self._operator, particles, sz, blocks)

    def to_tenpy(self) -> Any:
        """A `tenpy.MPOModel` on a finite chain of the sites in their order, conserving N and S^z."""
        return to_tenpy.to_tenpy(self._operator)

    def to_openfermion(self) -> Any:
        """A `QubitOperator` (|0⟩ = ↑) for the spin sector, else a `FermionOperator` (mode 2i is ↑, 2i + 1 is ↓)."""
        return to_openfermion.to_openfermion(self._operator)

    def dump(self, file: BinaryIO, target: str, *, particles: int | None = None, sz: float | None = None) -> None:
        """Write the file form of a target, as docs/export.md describes it, to a file open for bytes."""
        target = choice("target", target, TARGETS)
        if target not in ("sparse", "quspin") and (particles, sz) != (None, None):
            raise InputError(f"particle number and S^z choose a basis, and the target '{target}' has none")
        if target == "json":
            # A term a line, and never all in memory: there can be millions.
            file.write(json.dumps(self._head()).encode()[:-1] + b', "terms": [')
            file.writelines(b"," * bool(n) + b"\n" + json.dumps(term).encode() for n, term in enumerate(self._terms()))
            file.write(b"\n]}\n")
        elif target == "sparse":
            found = self.to_sparse(particles=particles, sz=sz)
            parts = {
                "data": found.data,
                "indices": found.indices,
                "indptr": found.indptr,
                "shape": found.shape,
            }
            states = self.states(particles=particles, sz=sz)
            np.savez_compressed(
                file, format=b"csr", _is_array=True, **parts, states=states, about=json.dumps(self.about)
            )
        elif target == "quspin":
            name, arguments = to_quspin.basis_arguments(self._operator, particles, sz)
            content = {"about": self.about, "basis": name, "basis_arguments": arguments}
            file.write(json.dumps(content | {"static": to_quspin.static_list(self._operator)}).encode() + b"\n")
        elif target == "tenpy":
            model, image = self.to_tenpy(), io.BytesIO()
            with h5py.File(image, "w") as hdf5:
                optional("tenpy.tools.hdf5_io", "tenpy").save_to_hdf5(
                    hdf5, {"model": model, "about": json.dumps(self.about)}
                )
            file.write(image.getbuffer())
        else:
            file.write(to_openfermion.plain_text(self._operator).encode())
