"""What the Wannier functions are: sites, the two spins of sites, or orbitals of one atom, which are refused."""

from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.cell_files import Crystal
from cutflow.inputs.wannier.embedding import balanced
from cutflow.inputs.wannier.matrix_file import Element, partner, shown
from cutflow.lattice.cycles import cycles
from cutflow.lattice.lattice import MAX_CELL_SITES, Shape
from cutflow.lattice.space_group import reduction
from cutflow.model.entries import Hopping, size

#: Centres closer than this many ångström, and than this fraction of the shortest lattice vector, are on one atom.
_ONE_ATOM = (1.0, 0.2)
#: Without centres, the hoppings must set the functions this far apart, in units of the cell's vectors.
_APART = 0.1

SAY_SO = (
    "If each function is a site of its own, say so with --wannier-sites (wannier_sites = true in a config); if they "
    "are the two spins of each site, with --wannier-spins (wannier_spins = true)"
)


class Terms(NamedTuple):
    """A model's numbers, with each bond once."""

    hoppings: dict[Shape, Hopping]
    energies: list[float]
    repulsion: dict[Shape, float]


def on_bonds(elements: dict[Element, complex], functions: list[int]) -> dict[Shape, complex]:
    """The elements between these functions, which are numbered anew, on the bonds that they stand for."""
    site = {function: b for b, function in enumerate(functions)}
    pairs = (
        (((0, 0, 0, site[m]), (x, y, z, site[n])), value)
        for (x, y, z, m, n), value in elements.items()
        if m in site and n in site
    )
    return {bond: value for bond, value in pairs if value and bond[0] < bond[1]}


def on_sites(elements: dict[Element, complex], functions: list[int]) -> list[float]:
    return [elements.get((0, 0, 0, m, m), 0j).real for m in functions]


def spin_functions(
    path: Path, elements: dict[Element, complex], count: int, noise: float
) -> tuple[list[int], list[int]]:
    """The functions with ↑ and those with ↓: alternating, or else the first and the second half."""
    if count % 2:
        raise InputError(f"{path} has {count} Wannier functions, which cannot be the two spins of each site")
    allowed = noise * max((abs(value) for element, value in elements.items() if element != partner(element)), default=0)

    def largest_flip(up: list[int]) -> tuple[float, Element]:
        flips = [(abs(value), each) for each, value in elements.items() if each[3] in up and each[4] not in up]
        return max(flips, default=(0.0, (0, 0, 0, 0, 0)))

    up = min(list(range(0, count, 2)), list(range(count // 2)), key=lambda up: max(largest_flip(up)[0], allowed))
    down = [m for m in range(count) if m not in up]
    flip, where = largest_flip(up)
    if flip > allowed:
        raise InputError(f"{path} has a spin-flip hopping of {flip:.3g} at {shown(where)}; cutflow needs S^z conserved")
    splitting = np.abs(np.subtract(on_sites(elements, up), on_sites(elements, down))).max()
    if splitting > allowed:
        raise InputError(
            f"{path} splits the energies of ↑ and ↓ on a site by {splitting:.3g}; cutflow has no such field, so "
            "start from a non-magnetic calculation"
        )
    return up, down


def terms_of(elements: dict[Element, complex], up: list[int], down: list[int]) -> Terms:
    ups, downs = on_bonds(elements, up), on_bonds(elements, down)
    energies = np.add(on_sites(elements, up), on_sites(elements, down)) / 2
    return Terms(
        {bond: (ups.get(bond, 0j), downs.get(bond, 0j)) for bond in sorted(ups | downs)}, energies.tolist(), {}
    )


def _nearest_pair(vectors: np.ndarray, centres: np.ndarray) -> tuple[float, int, int]:
    """The two centres that come closest, in any cells."""
    vectors = reduction(vectors @ vectors.T) @ vectors
    shifts = np.array(list(product((-1, 0, 1), repeat=len(vectors))))

    def apart(m: int, n: int) -> float:
        step = centres[m] - centres[n]
        cells = np.rint(step @ np.linalg.pinv(vectors)) + shifts
        return float(np.linalg.norm(step - cells @ vectors, axis=1).min())

    return min((apart(m, n), m, n) for m, n in combinations(range(len(centres)), 2))


def _set_apart(terms: Terms) -> bool:
    """Whether the strong hoppings join all functions and place them at different points.

    Orbitals of one atom hop alike in opposite directions, so that their hoppings balance at one point.
    """
    sizes = {bond: size(hopping) for bond, hopping in terms.hoppings.items()}
    least, count = max(sizes.values()) / 10, len(terms.energies)
    strong = {bond: value for bond, value in sizes.items() if value >= least}
    joined = len(set(cycles(count, dict.fromkeys(strong, 0.0)).root)) == 1
    return joined and _nearest_pair(np.eye(3), balanced(count, strong))[0] > _APART


def site_centres(path: Path, terms: Terms, crystal: Crystal, said: bool, notes: list[str]) -> np.ndarray | None:
    """The centres if they are of use, once it is clear that each function is a site. `said`: the user says it is."""
    count = len(terms.energies)
    if count > MAX_CELL_SITES:
        raise InputError(f"{path} has {count} Wannier functions; the limit is {MAX_CELL_SITES} sites a cell")
    if count == 1:
        return np.zeros((1, 3))
    if crystal.centres is not None:
        cell = 1e6 * np.eye(3) if crystal.cell is None else crystal.cell
        distance, m, n = _nearest_pair(cell, crystal.centres)
        shortest = np.linalg.norm(reduction(cell @ cell.T) @ cell, axis=1).min()
        if distance < min(_ONE_ATOM[0], _ONE_ATOM[1] * shortest) and not said:
            raise InputError(
                f"{path} has several orbitals on one atom: the centres of functions {m + 1} and {n + 1} lie "
                f"{distance:.2g} apart. cutflow treats one orbital a site. {SAY_SO}"
            )
        return crystal.centres if crystal.cell is not None and distance > 0.01 * shortest else None
    if not said:
        if not _set_apart(terms):
            raise InputError(
                f"{path} has {count} Wannier functions, and no file gives their centres. By their hoppings they may "
                f"be several orbitals on one atom, which cutflow does not treat. {SAY_SO}"
            )
        notes.append(
            f"each of the {count} functions is taken as a site with one electron, since the hoppings place them apart; "
            "if some are orbitals of one atom, the results do not apply"
        )
    return None
