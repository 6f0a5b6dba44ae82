"""The errors of the lowest levels in docs/tutorial.md, and their figure: python -m benchmarks.level_errors

All energies are in units of t, with −t c†c.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian
from scipy import sparse
from scipy.sparse.linalg import eigsh

import cutflow

SITES, LEVELS = 10, 4
GRID = (6, 8, 12, 16, 24, 32)
TARGETS = ("target-4", "target-6", "target-8")
BONDS = {
    "chain": [(i, (i + 1) % SITES) for i in range(SITES)],
    "ladder": [(i, (i + 2) % SITES) for i in range(SITES)] + [(i, i + 1) for i in range(0, SITES, 2)],
}
#: The lattice, the number of electrons and the schemes of each panel.
SYSTEMS = {
    "ring": ("chain", 10, TARGETS),
    "ring with a hole": ("chain", 9, (*TARGETS, "target-8-charge-6")),
    "ladder": ("ladder", 10, TARGETS),
}


def hubbard_operators(bonds: list[tuple[int, int]], particles: int, **blocks: object) -> list[sparse.csr_matrix]:
    """The hopping, the number of doublons, and the exchange Σ (S_i·S_j − n_i n_j / 4)."""
    basis = spinful_fermion_basis_general(SITES, Nf=(particles - SITES // 2, SITES // 2), **blocks)
    pairs = [*bonds, *(bond[::-1] for bond in bonds)]
    hopping = [[word, [[-1.0, i, j] for i, j in pairs]] for word in ("+-|", "|+-")]
    doublons = [["n|n", [[1.0, i, i] for i in range(SITES)]]]
    exchange = [["n|n", [[-0.5, i, j] for i, j in pairs]], ["+-|-+", [[0.5, i, j, i, j] for i, j in pairs]]]
    checks = {"check_herm": False, "check_pcon": False, "check_symm": False}
    return [hamiltonian(terms, [], basis=basis, **checks).tocsr() for terms in (hopping, doublons, exchange)]


def perturbation_theory(hopping: sparse.csr_matrix, doublons: np.ndarray) -> list[np.ndarray]:
    """The coefficients of 1/U⁰ to 1/U³ in the effective Hamiltonian of the states without a doublon."""
    low = doublons == 0
    resolvent = sparse.diags_array(np.where(low, 0, -1 / np.maximum(doublons, 1)))

    def walk(*powers: int) -> np.ndarray:
        """P T R^a T R^b … T P, with the projector P, the hopping T and the resolvent R."""
        product = hopping[:, low]
        for power in powers:
            product = hopping @ (resolvent**power @ product)
        return product[low].toarray()

    def mean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a @ b + b @ a) / 2

    first = walk()
    fourth = walk(1, 1, 1) - mean(walk(2), walk(1)) - mean(first, walk(1, 2) + walk(2, 1))
    return [first, walk(1), walk(1, 1) - mean(first, walk(2)), fourth + mean(first @ first, walk(3))]


def reference_levels(lattice: str, cells: int, particles: int, grid: Sequence[float]) -> dict[str, np.ndarray]:
    """The lowest levels of the Hubbard model, the plain Heisenberg or t-J model, and the fourth-order series.

    One momentum at a time keeps the matrices small, and keeps Lanczos from missing a degenerate level.
    """
    found: dict[str, list] = {"Hubbard": [], "plain": [], "series": []}
    shift = np.roll(np.arange(SITES), SITES // cells)
    for k in range(cells // 2 + 1):
        hopping, repulsion, exchange = hubbard_operators(BONDS[lattice], particles, kblock=(shift, k))
        doublons = repulsion.diagonal().real.round()
        orders, exchange = perturbation_theory(hopping, doublons), exchange[doublons == 0][:, doublons == 0].toarray()
        found["Hubbard"].append([eigsh(hopping + u * repulsion, LEVELS, which="SA", tol=1e-9, ncv=40)[0] for u in grid])
        found["plain"].append([np.linalg.eigvalsh(orders[0] + 4 / u * exchange) for u in grid])
        found["series"].append([np.linalg.eigvalsh(sum(h / u**n for n, h in enumerate(orders))) for u in grid])
        if 2 * k % cells:  # −k has the same levels.
            for blocks in found.values():
                blocks.append(blocks[-1])
    return {name: np.sort(np.hstack(blocks))[:, :LEVELS] for name, blocks in found.items()}


def level_errors(title: str, grid: Sequence[float] = GRID) -> dict[str, np.ndarray]:
    """For each approximation of one of the `SYSTEMS`, its largest error at each U/t."""
    lattice, particles, schemes = SYSTEMS[title]
    model = cutflow.Model(lattice, hopping=[1.0], hopping_sign="minus")
    cells, sector = SITES // len(model.lattice.sites), "spin" if particles == SITES else "t-J"
    levels = reference_levels(lattice, cells, particles, grid)
    for scheme in schemes:
        rings = [
            point.on_lattice(cells, sector=sector, units="t")
            for point in cutflow.Pipeline(model, scheme).solve(ut=grid)
        ]
        matrices = (ring.to_sparse(particles=particles, sz=particles % 2 / 2).toarray() for ring in rings)
        levels[scheme] = np.array([np.linalg.eigvalsh(matrix)[:LEVELS] for matrix in matrices])
    exact = levels.pop("Hubbard")
    return {name: np.abs(found - exact).max(axis=1) for name, found in levels.items()}


def draw(errors: dict[str, dict[str, np.ndarray]], grid: Sequence[float] = GRID) -> None:
    figure = Figure((10, 3.8), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    labels = {"plain": "Heisenberg or t-J", "series": "fourth-order series"}
    colours = ("0.6", "black", "#E69F00", "#009E73", "#0072B2", "#D55E00")
    for axes, (title, curves) in zip(panels, errors.items(), strict=True):
        for (name, error), colour, marker in zip(curves.items(), colours, "x+v^so", strict=False):
            style = {"color": colour, "marker": marker, "linestyle": "--" if name in labels else "-"}
            axes.loglog(grid, error, label=labels.get(name, name), **style)
        axes.set(title=title, xlabel="U/t", xticks=grid, xticklabels=grid)
        axes.minorticks_off()
    panels[0].set_ylabel("largest error of four levels / t")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig("level_errors.png", dpi=110)


if __name__ == "__main__":
    all_errors = {title: level_errors(title) for title in SYSTEMS}
    for title, curves in all_errors.items():
        print(f"{title}, U/t = 12:", ", ".join(f"{name} {error[GRID.index(12)]:.1e}" for name, error in curves.items()))
    draw(all_errors)
