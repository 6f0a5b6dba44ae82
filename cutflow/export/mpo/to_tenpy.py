"""TeNPy's lattices, matrix product operators and models.

The sites are TeNPy's own, whose states are in the same order and have the same signs as ours. Our operators are
added to them as matrices, so nothing hangs on TeNPy's names (its `Cd` annihilates a down spin). The tensors are
filled block by block, on legs that are sorted by charge.
"""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.errors import InputError, optional
from cutflow.export.machine import Machine
from cutflow.export.mpo.automaton import Automaton, automaton
from cutflow.export.mpo.compression import Compression
from cutflow.export.placing import Operator
from cutflow.export.sectors import STATES
from cutflow.lattice.box import OPEN, Box
from cutflow.model.hubbard import Model

log = logging.getLogger("cutflow")

_NAMES = ["cf_" + name.replace("+", "p").replace("-", "m") for name in local.NAMES]
#: TeNPy copies the tensors once, and a file is put together in memory.
_COPIES = 2


def _site(sector: str) -> Any:
    sites = optional("tenpy.networks.site", "tenpy")
    if sector == "spin":
        site = sites.SpinHalfSite(conserve="Sz")
    else:
        site = (sites.SpinHalfHoleSite if sector == "t-J" else sites.SpinHalfFermionSite)(cons_N="N", cons_Sz="Sz")
    states = np.ix_(STATES[sector], STATES[sector])
    for op in range(1, local.COUNT):
        if (matrix := local.matrices()[op][states]).any():
            site.add_op(_NAMES[op], matrix, need_JW=bool(local.ODD[op]), permute_dense=True)
    return site


def make_lattice(box: Box, operator: Operator) -> Any:
    """A lattice whose MPS has the box's sites in their order: a chain, or one that goes ring by ring."""
    tenpy, site, lattice = optional("tenpy", "tenpy"), _site(operator.sector), box.lattice
    if box.site_count < 2:
        raise InputError("TeNPy needs at least two sites")
    if not box.by_rings:
        return tenpy.Chain(box.site_count, site, bc="open", bc_MPS="finite")
    if box.lengths:
        directions = box.ring_directions
        lengths, basis = [box.lengths[a] for a in directions], lattice.frame[directions]
    else:  # TeNPy's lattices are not tilted, so the cell is a whole slice.
        directions, lengths = [box.axis], [math.gcd(*box.vectors[box.axis])]
        basis = box.spans[directions, : lattice.coordinates] @ lattice.frame / lengths[0]
    cell = box.sites[: box.site_count // math.prod(lengths)]
    return tenpy.models.lattice.Lattice(
        lengths,
        [site] * len(cell),
        bc=["open" if box.ends[a] == OPEN else "periodic" for a in directions],
        bc_MPS="infinite" if box.infinite else "finite",
        basis=basis,
        positions=[lattice.position(each) for each in cell],
    )


def _bonds_cut(model: Model, box: Box) -> int:
    """The most hoppings that pass any one bond of the MPS."""
    passing = np.zeros(box.site_count, np.int64)
    for bond in model.graph.bonds:
        numbers, inside = box.numbers(bond, box.cells)
        np.add.at(passing, numbers[inside].min(axis=1), 1)
        np.add.at(passing, numbers[inside].max(axis=1), -1)
    return int(passing.cumsum().max())


def warn_if_slow(model: Model, box: Box) -> None:
    if not box.by_rings and (given := _bonds_cut(model, box)) > 1.3 * (best := _bonds_cut(model, box.ring_by_ring())):
        log.warning(
            "in this order of the sites the MPS cuts up to %d bonds of the lattice, which makes DMRG slow; with "
            "--cylinder (cylinder=True in Python) it runs round the circumference and cuts %d",
            *(given, best),
        )


class _Tensors:
    """The legs of an automaton, and the blocks of its tensors."""

    def __init__(self, graph: Automaton, site: Any, sector: str) -> None:
        self.graph, self.site, self._npc = graph, site, optional("tenpy.linalg.np_conserved", "tenpy")
        number, twice_sz = graph.charge.sum(axis=1), graph.charge @ (1, -1)
        charges = np.stack([twice_sz] if sector == "spin" else [number, twice_sz], axis=1)
        #: For each slot its index on its leg, its block, and its place in the block.
        self.index, self.block, self.within = np.zeros((3, len(charges)), np.int64)
        self.legs = []
        order = np.lexsort((*charges.T, graph.bond))
        for slots in np.split(order, np.cumsum(np.bincount(graph.bond))[:-1]):
            begins = np.append(True, np.diff(charges[slots], axis=0).any(axis=1))
            edges = np.append(np.flatnonzero(begins), len(slots))
            self.index[slots], self.block[slots] = np.arange(len(slots)), np.cumsum(begins) - 1
            self.within[slots] = self.index[slots] - edges[self.block[slots]]
            self.legs.append(self._npc.LegCharge.from_qind(site.leg.chinfo, edges, charges[slots[begins]]))
        # The Jordan-Wigner string of the factors still to come passes through a site if they are odd.
        self._string = (number[graph.end[0]] - number[graph.right]) % 2
        states = [site.state_labels.get(name, -1) for name in ("empty", "up", "down", "full")]
        ours = [states.index(n) for n in range(site.dim)]
        with_string = np.stack([local.matrices(), local.matrices() * (1, -1, -1, 1)])
        self._matrices = with_string[:, :, ours][:, :, :, ours]
        by_site = np.argsort(graph.bond[graph.left], kind="stable")
        self._edges = np.split(by_site, np.cumsum(np.bincount(graph.bond[graph.left]))[:-1])

    def _sides(self, site: int) -> tuple[Any, Any]:
        return self.legs[site], self.legs[(site + 1) % len(self.legs)]

    def _blocks(self, site: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each block of a site's tensor: its four block numbers, its edges, and their entries."""
        graph, edges = self.graph, self._edges[site]
        matrices = self._matrices[self._string[edges], graph.op[edges]]
        which, p, q = np.nonzero(matrices)
        edges, values = edges[which], matrices[which, p, q] * graph.value[edges[which]]
        numbers = np.stack([self.block[graph.left[edges]], self.block[graph.right[edges]], p, q], axis=1)
        keys = numbers @ (1 << 40, 1 << 8, 1 << 4, 1)
        order = np.argsort(keys)
        for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield numbers[part[0]], edges[part], values[part]

    def entries(self, site: int) -> int:
        left, right = (np.diff(leg.slices) for leg in self._sides(site))
        return sum(int(left[numbers[0]] * right[numbers[1]]) for numbers, _, _ in self._blocks(site))

    def tensor(self, site: int, dtype: type) -> Any:
        (left, right), physical = self._sides(site), self.site.leg
        tensor = self._npc.zeros([left, right.conj(), physical, physical.conj()], dtype, labels=["wL", "wR", "p", "p*"])
        for numbers, edges, values in self._blocks(site):
            rows, columns = self.within[self.graph.left[edges]], self.within[self.graph.right[edges]]
            np.add.at(tensor.get_block(numbers, insert=True)[:, :, 0, 0], (rows, columns), values)
        return tensor


def make_mpo(
    operator: Operator, lattice: Any, machine: Machine, compression: Compression, doping: float
) -> tuple[Any, dict[str, Any]]:
    infinite, sites = lattice.bc_MPS == "infinite", range(operator.sites)
    if len(operator.charges) > 1:
        raise InputError(
            "TeNPy conserves N and S^z, so the observable's terms must change them alike; export its parts"
        )
    if infinite and operator.charges != {(0, 0)}:
        raise InputError("on an infinite lattice an observable must keep the particle number and S^z")
    graph = automaton(operator, infinite=infinite)
    log.info("the MPO has the bond dimension %d", graph.dimension)
    tensors = _Tensors(graph, lattice.site(0), operator.sector)
    needed = _COPIES * sum(map(tensors.entries, sites)) * np.dtype(operator.dtype).itemsize
    advice = "run it round the circumference of a narrower cylinder, or set a cutoff"
    machine.require(needed, f"the MPO of bond dimension {graph.dimension:,}", advice)
    found = []
    with machine.progress("MPO", len(sites)) as bar:
        for site in sites:
            found.append(tensors.tensor(site, operator.dtype))
            bar.update()
    starts, ends = (np.resize(tensors.index[slots], len(sites) + 1).tolist() for slots in (graph.start, graph.end))
    reach = max((block.sites[-1] - block.sites[0] for block in operator.blocks), default=0)
    # Releases from 1.1 on ask for the width of the unit cell; earlier ones do not know it.
    width = {"mps_unit_cell_width": lattice.mps_unit_cell_width} if hasattr(lattice, "mps_unit_cell_width") else {}
    mpo = optional("tenpy.networks.mpo", "tenpy").MPO
    return mpo(lattice.mps_sites(), found, lattice.bc_MPS, starts, ends, reach, **width), {
        "bond_dimension": graph.dimension
    }
