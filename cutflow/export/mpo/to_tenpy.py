"""TeNPy's lattices, matrix product operators and models.

The sites are TeNPy's own, whose states are in the same order and have the same signs as ours. Our operators are
added to them as matrices, so nothing hangs on TeNPy's names (its `Cd` annihilates a down spin). The tensors are
filled block by block, on legs that are sorted by charge.
"""

import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.errors import InputError, optional
from cutflow.export.machine import Machine
from cutflow.export.mpo.automaton import exact_mpo
from cutflow.export.mpo.compression import Compression, compressed
from cutflow.export.mpo.reduction import reduced
from cutflow.export.mpo.tensors import END, START, Mpo, entries
from cutflow.export.placing import Operator
from cutflow.export.sectors import STATES
from cutflow.export.solvers.fock_basis import Filling
from cutflow.lattice.box import OPEN, Box
from cutflow.model.hubbard import Model

log = logging.getLogger("cutflow")

_NAMES = ["cf_" + name.replace("+", "p").replace("-", "m") for name in local.NAMES]
#: TeNPy copies the tensors once, and a file is put together in memory.
_COPIES = 2
#: The rounding errors of the coefficients, as a fraction of the largest.
_ROUNDING = 1e-14
#: A compression is warned of if the root of its dropped weight exceeds this fraction of the largest coupling.
_LARGE_LOSS = 0.1


def _site(sector: str, conserves_sz: bool) -> Any:
    """TeNPy's site of a sector, with our local operators added under the names `_NAMES`."""
    sites, spin = optional("tenpy.networks.site", "tenpy"), "Sz" if conserves_sz else "None"
    if sector == "spin":
        site = sites.SpinHalfSite(conserve=spin)
    else:
        site = (sites.SpinHalfHoleSite if sector == "t-J" else sites.SpinHalfFermionSite)(cons_N="N", cons_Sz=spin)
    states = np.ix_(STATES[sector], STATES[sector])
    for op in range(1, local.COUNT):
        if (matrix := local.matrices()[op][states]).any():
            site.add_op(_NAMES[op], matrix, need_JW=bool(local.ODD[op]), permute_dense=True)
    return site


def make_lattice(box: Box, operator: Operator) -> Any:
    """A lattice whose MPS has the box's sites in their order: a chain, or one that goes ring by ring."""
    tenpy, site, lattice = optional("tenpy", "tenpy"), _site(operator.sector, operator.conserves_sz), box.lattice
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
    """Warn if the MPS would cut far fewer bonds of the lattice by running round the circumference."""
    if not box.by_rings and (given := _bonds_cut(model, box)) > 1.3 * (best := _bonds_cut(model, box.ring_by_ring())):
        log.warning(
            "in this order of the sites the MPS cuts up to %d bonds of the lattice, which makes DMRG slow; with "
            "--cylinder (cylinder=True in Python) it runs round the circumference and cuts %d",
            *(given, best),
        )


class _Leg(NamedTuple):
    """A bond as TeNPy's leg, on which the channels are sorted by charge and form one block for each."""

    leg: Any
    #: For each channel its place on the leg, its block, and its place within that block.
    place: np.ndarray
    block: np.ndarray
    within: np.ndarray


def _leg(charges: np.ndarray, site: Any) -> _Leg:
    columns = [0 if name == "N" else 1 for name in site.leg.chinfo.names]
    order = np.lexsort(charges[:, columns].T) if columns else np.arange(len(charges))
    rising, index = charges[order][:, columns], np.argsort(order)
    begins = np.append(True, np.diff(rising, axis=0).any(axis=1))
    starts, block = np.flatnonzero(begins), (np.cumsum(begins) - 1)[index]
    leg = type(site.leg).from_qind(site.leg.chinfo, np.append(starts, len(charges)), rising[begins])
    return _Leg(leg, index, block, index - starts[block])


class _Tensors:
    """The tensors of an MPO in TeNPy's form."""

    def __init__(self, mpo: Mpo, site: Any) -> None:
        self._mpo, self._physical = mpo, site.leg
        self.legs = [_leg(charges, site) for charges in mpo.charges]
        theirs = [site.state_labels.get(name, -1) for name in ("empty", "up", "down", "full")]
        ours = [theirs.index(state) for state in range(site.dim)]
        #: [whether a Jordan-Wigner string passes, op]: the matrix among TeNPy's local states.
        self._matrices = np.stack([local.matrices(), local.matrices() * (1, -1, -1, 1)])[:, :, ours][:, :, :, ours]
        #: The block of each local state, and its place in it.
        self._state_block, self._state_within = np.array([site.leg.get_qindex(n) for n in range(site.dim)]).T

    def _sides(self, site: int) -> tuple[_Leg, _Leg]:
        return self.legs[site], self.legs[self._mpo.bond_after(site)]

    def _blocks(self, site: int) -> Iterator[tuple[np.ndarray, tuple[np.ndarray, ...], np.ndarray]]:
        """For each block of a site's tensor: its four block numbers, and the places and values of its entries."""
        left, op, right, values = entries(self._mpo.tensors[site])
        # The string of the factors still to come passes through this site if they change N by an odd number.
        particles = self._mpo.charges[self._mpo.bond_after(site)][:, 0]
        matrices = self._matrices[(particles[END] - particles[right]) % 2, op]
        entry, after, before = np.nonzero(matrices)
        left, right, values = left[entry], right[entry], matrices[entry, after, before] * values[entry]
        (on_left, on_right), block, within = self._sides(site), self._state_block, self._state_within
        numbers = np.stack([on_left.block[left], on_right.block[right], block[after], block[before]], axis=1)
        places = np.stack([on_left.within[left], on_right.within[right], within[after], within[before]])
        keys = np.ravel_multi_index(tuple(numbers.T), numbers.max(axis=0) + 1)
        order = np.argsort(keys)
        for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield numbers[part[0]], tuple(places[:, part]), values[part]

    def _all_legs(self, site: int) -> list[Any]:
        left, right = self._sides(site)
        return [left.leg, right.leg.conj(), self._physical, self._physical.conj()]

    def entry_count(self, site: int) -> int:
        """The numbers that TeNPy stores for a site, whose blocks are dense."""
        sizes = [np.diff(leg.slices).tolist() for leg in self._all_legs(site)]
        blocks = (numbers for numbers, _, _ in self._blocks(site))
        return sum(math.prod(leg[n] for leg, n in zip(sizes, numbers, strict=True)) for numbers in blocks)

    def tensor(self, site: int, dtype: type) -> Any:
        zeros = optional("tenpy.linalg.np_conserved", "tenpy").zeros
        tensor = zeros(self._all_legs(site), dtype, labels=["wL", "wR", "p", "p*"])
        for numbers, places, values in self._blocks(site):
            np.add.at(tensor.get_block(numbers, insert=True), places, values)
        return tensor


def _smallest_mpo(
    operator: Operator, infinite: bool, compression: Compression, doping: float
) -> tuple[Mpo, dict[str, Any]]:
    """The MPO, compressed if that is asked, and the entries of `about` that describe it."""
    largest = max((float(np.abs(block.values).max()) for block in operator.blocks), default=0.0)
    noise = _ROUNDING * largest
    mpo = reduced(exact_mpo(operator, infinite=infinite), noise)
    exact_dimension, weight = mpo.dimension, 0.0
    if compression.tolerance or exact_dimension > (compression.max_bond or math.inf):
        ensemble = compression.ensemble(operator.sector, operator.sites, doping)
        mpo, weight = compressed(mpo, compression, ensemble, noise)
        weight /= operator.sites
        log.info(
            "compression takes the MPO from the bond dimension %d to %d; the dropped weight (sum of squares per site) "
            "is %.3g",
            *(exact_dimension, mpo.dimension, weight),
        )
        coupling = max((np.abs(block.values).max() for block in operator.blocks if len(block.sites) > 1), default=0.0)
        if math.sqrt(weight) > _LARGE_LOSS * coupling > 0:
            log.warning("the compression drops terms about as large as the leading couplings; allow a larger MPO")
    else:
        log.info("the MPO has the bond dimension %d", exact_dimension)
    return mpo, {"bond_dimension": mpo.dimension, "exact_bond_dimension": exact_dimension, "mpo_dropped_weight": weight}


def make_mpo(
    operator: Operator, lattice: Any, machine: Machine, compression: Compression, doping: float
) -> tuple[Any, dict[str, Any]]:
    """TeNPy's `MPO` on a lattice of `make_lattice`, and the entries of `about` that describe it.

    `doping` is that of the model's reference ensemble, which guides a compression that names no particle number.
    """
    Filling(compression.particles, None).pairs(operator.sites, operator.sector)  # Refuses a number that cannot be.
    mpo, account = _smallest_mpo(operator, lattice.bc_MPS == "infinite", compression, doping)
    tensors, sites = _Tensors(mpo, lattice.site(0)), range(operator.sites)
    needed = _COPIES * sum(map(tensors.entry_count, sites)) * np.dtype(operator.dtype).itemsize
    advice = "compress it with --max-bond, run it round the circumference of a narrower cylinder, or set a cutoff"
    machine.require(needed, f"the MPO of bond dimension {mpo.dimension:,}", advice)
    found = []
    with machine.progress("MPO", len(sites)) as bar:
        for site in sites:
            found.append(tensors.tensor(site, operator.dtype))
            bar.update()
    legs = [tensors.legs[0], *(tensors.legs[mpo.bond_after(site)] for site in sites)]
    starts, ends = ([int(leg.place[channel]) for leg in legs] for channel in (START, END))
    # Releases from 1.1 on ask for the width of the unit cell; earlier ones do not know it.
    width = {"mps_unit_cell_width": lattice.mps_unit_cell_width} if hasattr(lattice, "mps_unit_cell_width") else {}
    make = optional("tenpy.networks.mpo", "tenpy").MPO
    return make(lattice.mps_sites(), found, lattice.bc_MPS, starts, ends, mpo.reach, **width), account
