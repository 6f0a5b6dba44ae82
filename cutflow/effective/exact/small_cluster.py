"""A few sites of the user's own model, diagonalised exactly. This checks models that have no exactly known state."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.lattice.lattice import Shape, Site, shape_of, translate
from cutflow.lattice.site_list import SiteList
from cutflow.model.hopping import as_matrix, hopping_of
from cutflow.model.hubbard import Model
from cutflow.model.kinds import BOND_KINDS, SITE_KINDS, components
from cutflow.model.recipe import Source

#: Six sites hold a hexagon or two squares, and have at most 924 states with one number of electrons.
CLUSTER_SITES = 6
#: The search for the cluster follows this many of the best sets of each size.
_CANDIDATES = 300
_ELECTRONS = np.array([0, 1, 1, 2])


class ClusterCheck(NamedTuple):
    """The largest errors of all levels of a small cluster of the model, solved with the same truncation.

    Longer loops are missing there, so these are a floor under the truncation error, and no bound on it.

    Attributes:
        sites: the number of sites of the cluster.
        spin: of the levels at half filling.
        hole, doublon: of those with one electron less, and with one more.
        spin_band: the width of the exact levels at half filling.
        spin_percent: `spin` in percent of `spin_band`.
    """

    sites: int
    spin: float
    hole: float
    doublon: float
    spin_band: float
    spin_percent: float

    def scaled(self, scale: float) -> "ClusterCheck":
        """The same with all energies multiplied by `scale`."""
        return ClusterCheck._make([self.sites, *(scale * value for value in self[1:-1]), self.spin_percent])

    @property
    def error_percent(self) -> float:
        return self.spin_percent


def _tightest_sites(model: Model) -> Shape:
    """The connected set of sites whose bonds have the largest Σ|t_ij|²."""
    sizes = model.hopping_sizes
    weights: dict[Shape, float] = {bond: size**2 for bond, size in sizes.items()}
    for _ in range(CLUSTER_SITES - 2):
        larger: dict[Shape, float] = {}
        for sites in sorted(weights, key=lambda sites: (-round(weights[sites], 9), sites))[:_CANDIDATES]:
            for new in {end for site in sites for end in model.graph.neighbours(site)} - set(sites):
                gain = sum(sizes.get(shape_of((site, new)), 0.0) ** 2 for site in sites)
                larger[shape_of((*sites, new))] = weights[sites] + gain
        weights = larger or weights
    return min(weights, key=lambda sites: (-round(weights[sites], 9), sites))


def cluster_of(model: Model) -> Model:
    """The model on its most tightly bound sites, in units of t, with each bond at its own order."""

    sites = _tightest_sites(model)
    number: dict[Site, int] = {site: n for n, site in enumerate(sites)}

    def copies(bond: Shape) -> list[tuple[int, int]]:
        moved = (translate(bond, site[:-1]) for site in sites if site[-1] == bond[0][-1])
        return [(number[i], number[j]) for i, j in moved if j in number and i != j]

    scaled = model.scaled
    hoppings = [(*ends, hopping_of(ratio), order) for bond, ratio, order in scaled.hoppings for ends in copies(bond)]
    arguments: dict = {
        "bonds": [(i, j, as_matrix(hopping)) for i, j, hopping, _ in hoppings],
        "hopping_orders": [order for *_, order in hoppings],
    }
    for kind in BOND_KINDS:
        entries = [entry for entry in scaled.on_bonds if entry.symbol == kind.symbol]
        found = [(*ends, entry.value, entry.order) for entry in entries for ends in copies(entry.bond)]
        arguments |= {kind.argument: [row[:3] for row in found], f"{kind.argument}_orders": [row[3] for row in found]}
    for argument in {kind.argument for kind in SITE_KINDS}:
        columns = np.array([model.site_values(kind.symbol) for kind in components(argument)])
        arguments[argument] = np.squeeze(columns[:, [site[-1] for site in sites]].T)
    lattice = SiteList(len(sites), links={(i, j): 1 for i, j, *_ in hoppings}, name="cluster")
    return Model(lattice, hopping_sign=model.hopping_sign, doping=model.doping, source=Source("cluster"), **arguments)


def _matrix(blocks: Iterable[Block], states: np.ndarray, doping: float) -> np.ndarray:
    """The terms among some states, each a row of local states. What leads out of them is dropped."""
    # Every local operator takes a local state to one other at most.
    operators = local.matrices(doping)
    lands_on = np.abs(operators).argmax(axis=1)
    amplitude = np.take_along_axis(operators, lands_on[:, None], axis=1)[:, 0]
    place = 4 ** np.arange(states.shape[1])
    row_of = np.full(4 ** states.shape[1], -1)
    row_of[states @ place] = np.arange(len(states))
    # The sign that an odd operator gains from the electrons on earlier sites, before any factor has acted.
    electrons = _ELECTRONS[states]
    passing = 1 - 2 * ((np.cumsum(electrons, axis=1) - electrons) % 2)
    matrix = np.zeros((len(states),) * 2, complex)
    for sites, ops, values in blocks:
        weights = np.outer(values, np.ones(len(states)))
        targets = np.tile(states @ place, (len(values), 1))
        for site, op in zip((site[-1] for site in sites), ops.T, strict=True):
            before = states[:, site]
            weights = weights * amplitude[op][:, before] * np.where(local.ODD[op][:, None], passing[:, site], 1)
            targets += (lands_on[op][:, before] - before) * place[site]
        term, column = np.nonzero((weights != 0) & (row_of[targets] >= 0))
        np.add.at(matrix, (row_of[targets[term, column]], column), weights[term, column])
    return matrix


def _hubbard_blocks(model: Model, t: float) -> list[Block]:
    blocks = []
    for term in model.terms:
        ops, value = [op for _, op in term.factors], term.value if term.in_u else t * term.value
        blocks.append(Block(term.sites, np.array([ops], int), np.array([value])))
    chemical = np.array([model.start.chemical_u + t * model.start.chemical_t])
    sites = map(model.lattice.origin, range(len(model.lattice.sites)))
    return blocks + [Block((site,), np.array([[local.N]]), chemical) for site in sites]


def check_cluster(hamiltonian: Hamiltonian) -> ClusterCheck:
    """The errors in units of U, for the effective Hamiltonian of a `cluster_of`."""
    model, count = hamiltonian.model, len(hamiltonian.model.lattice.sites)
    if not np.isfinite(hamiltonian.coefficients).all():
        return ClusterCheck(count, *[np.nan] * 5)
    all_states, errors, widths = np.array(list(product(range(4), repeat=count))), [], []
    effective, exact = list(hamiltonian.blocks()), _hubbard_blocks(model, hamiltonian.t)
    for extra in (0, -1, 1):
        states = all_states[_ELECTRONS[all_states].sum(axis=1) == count + extra]
        lowest = states[np.count_nonzero(_ELECTRONS[states] != 1, axis=1) == abs(extra)]
        levels = np.linalg.eigvalsh(_matrix(exact, states, model.doping))[: len(lowest)]
        errors.append(float(np.abs(np.linalg.eigvalsh(_matrix(effective, lowest, model.doping)) - levels).max()))
        widths.append(float(np.ptp(levels)))
    (spin, hole, doublon), band = errors, widths[0]
    return ClusterCheck(count, spin, hole, doublon, band, 100 * spin / band if band > 1e-12 else np.nan)
