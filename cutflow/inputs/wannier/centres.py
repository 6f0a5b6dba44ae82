"""Where the Wannier functions sit: each on a site of its own, or several on one atom, which is refused."""

from collections import defaultdict
from itertools import combinations, product
from pathlib import Path

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.cell_files import Crystal
from cutflow.inputs.wannier.embedding import balanced
from cutflow.lattice.cycles import cycles
from cutflow.lattice.lattice import Shape
from cutflow.lattice.space_group import reduction

#: Centres are on one atom if they lie closer than this many ångström and this fraction of the shortest lattice vector.
ONE_ATOM, _ONE_ATOM_FRACTION = 1.0, 0.2
#: Hybrid orbitals reach out from their atom, so functions that were projected on one atom must lie further apart.
_HYBRIDS = 1.5
#: Without centres, the hoppings must set the functions this far apart, in units of the cell's vectors.
_APART = 0.1
#: Centres are in doubt if the hoppings' mean square length would be this many times smaller with them in other cells.
#: Beyond the second factor, centres of unknown origin count as translated.
_DOUBTFUL, _TRANSLATED = 2, 4

SAY_SO = (
    "If each function is a site of its own, say so with --wannier-sites (wannier_sites = true in a config); if they "
    "are the two spins of each site, with --wannier-spins (wannier_spins = true)"
)


def nearest_lattice_vector(cell: np.ndarray | None, step: np.ndarray) -> np.ndarray:
    """The lattice vector that is nearest to the Cartesian `step`; of several, the shortest. Zero without a cell."""
    if cell is None:
        return np.zeros(3)
    vectors = reduction(cell @ cell.T) @ cell
    around = np.array(list(product((-1, 0, 1), repeat=len(vectors))))
    options = (np.rint(step @ np.linalg.pinv(vectors)) + around) @ vectors
    return min(options, key=lambda vector: np.linalg.norm(step - vector) + 1e-3 * np.linalg.norm(vector))


def distance_in_any_cell(cell: np.ndarray | None, step: np.ndarray) -> float:
    return float(np.linalg.norm(step - nearest_lattice_vector(cell, step)))


def _nearest_pair(cell: np.ndarray | None, centres: np.ndarray) -> tuple[float, int, int]:
    """The least distance between two centres, and their numbers."""
    pairs = combinations(range(len(centres)), 2)
    return min((distance_in_any_cell(cell, centres[m] - centres[n]), m, n) for m, n in pairs)


def _hops_like_orbitals(sizes: dict[Shape, float], strong: dict[Shape, float]) -> bool:
    """Whether a function hops about equally to two copies of another that lie on opposite sides of a third copy.

    Between sites, the hopping to that copy in the middle would be stronger, and that to a function's own copies weaker.
    """
    between: dict[tuple[int, int], dict[tuple[int, ...], float]] = defaultdict(dict)
    for ((*_, m), (*vector, n)), size in sizes.items():
        if m <= n:
            between[m, n][tuple(vector)] = size
        else:
            between[n, m][tuple(-x for x in vector)] = size
    for m, n in {tuple(sorted((first[-1], second[-1]))) for first, second in strong if first[-1] != second[-1]}:
        by_cell, to_own_copies = between[m, n], max([0.0, *between[m, m].values(), *between[n, n].values()])
        strongest = max(by_cell.values())
        for one, other in combinations([cell for cell, size in by_cell.items() if size >= strongest / 4], 2):
            middle, is_between_cells = np.divmod(np.add(one, other), 2)
            weaker = min(by_cell[one], by_cell[other])
            has_a_dip = by_cell.get(tuple(middle), 0) < weaker
            falls_off_slowly = min(weaker, to_own_copies) > strongest / 3
            if not is_between_cells.any() and (has_a_dip or falls_off_slowly):
                return True
    return False


def _set_apart(sizes: dict[Shape, float], count: int) -> bool:
    """Whether the strong hoppings join all functions, place them at different points, and fall off as between sites."""
    least = max(sizes.values()) / 10
    strong = {bond: size for bond, size in sizes.items() if size >= least}
    joined = len(set(cycles(count, dict.fromkeys(strong, 0.0)).root)) == 1
    apart = joined and _nearest_pair(np.eye(3), balanced(count, strong))[0] > _APART
    return apart and not _hops_like_orbitals(sizes, strong)


def _with_short_hoppings(cell: np.ndarray, centres: np.ndarray, sizes: dict[Shape, float]) -> tuple[np.ndarray, float]:
    """The centres moved by lattice vectors so that the hoppings are short, and how much that cuts Σ t² r².

    The sites are placed one by one, each time the one that hops most to those already placed.
    """
    count, frame = len(centres), np.pad(cell, [(0, 3 - len(cell)), (0, 0)])
    firsts, seconds = ([bond[end][-1] for bond in sizes] for end in (0, 1))
    forwards = np.array([second[:-1] for _, second in sizes]) @ frame
    # Each bond is listed in both directions.
    starts, ends, shifts = np.array(firsts + seconds), np.array(seconds + firsts), np.vstack([forwards, -forwards])
    weights = np.tile(np.square(list(sizes.values())), 2)
    moved, placed = centres.copy(), np.arange(count) == 0
    while not placed.all():
        pulls = np.bincount(ends, weights * placed[starts], count)
        site = int(np.where(placed, -1, pulls).argmax())
        if (bonds := placed[starts] & (ends == site)).any():
            steps = shifts[bonds] + moved[site] - moved[starts[bonds]]
            moved[site] -= nearest_lattice_vector(cell, np.average(steps, axis=0, weights=weights[bonds]))
        placed[site] = True

    def spread(positions: np.ndarray) -> float:
        squares = np.square(shifts + positions[ends] - positions[starts]).sum(axis=1)
        return float(weights * (starts != ends) @ squares) + 1e-300

    return moved, spread(centres) / spread(moved)


def _in_the_hoppings_cells(crystal: Crystal, sizes: dict[Shape, float], notes: list[str]) -> np.ndarray:
    """The centres in the cells that the file's R counts from. Wannier90's `translate_home_cell` moves only them."""
    assert crystal.cell is not None and crystal.centres is not None
    moved, gain = _with_short_hoppings(crystal.cell, crystal.centres, sizes)
    which = ", ".join(str(m + 1) for m in np.flatnonzero((moved != crystal.centres).any(axis=1)))
    if (crystal.translated and gain > 1.01) or (crystal.translated is None and gain > _TRANSLATED):
        cause = "were translated" if crystal.translated else "seem to have been translated"
        notes.append(
            f"the centres in {crystal.centres_from} {cause} to the home cell (translate_home_cell), unlike the "
            f"hoppings; moved centre {which} back to the cell in which its hoppings are shortest"
        )
        return moved
    if gain > _DOUBTFUL:
        notes.append(
            f"the hoppings would be much shorter with centre {which} of {crystal.centres_from} in another cell. If "
            "the centres were translated to the home cell, the lengths and names of the bonds are wrong: give the "
            "original centres"
        )
    return crystal.centres


def site_centres(
    path: Path,
    sizes: dict[Shape, float],
    count: int,
    crystal: Crystal,
    notes: list[str],
    *,
    said_to_be_sites: bool,
    projection_sites: int | None,
) -> np.ndarray | None:
    """The centres of the `count` sites if they are of use, once it is clear that they are sites.

    `sizes` are those of the hoppings, and `projection_sites` is the number of points that Wannier90 projected on.
    """
    if count == 1:
        return np.zeros((1, 3))
    share_an_atom = projection_sites is not None and projection_sites < count
    if crystal.centres is None:
        if said_to_be_sites:
            return None
        if share_an_atom or not _set_apart(sizes, count):
            evidence = "their projections in the .win" if share_an_atom else "their hoppings"
            why = f" ({crystal.problem})" if crystal.problem else ""
            raise InputError(
                f"{path} has {count} Wannier functions, and no file gives their centres{why}. By {evidence} they may "
                f"be several orbitals on one atom, which cutflow does not treat. {SAY_SO}"
            )
        notes.append(
            f"each of the {count} functions is taken as a site with one electron, since the hoppings place them apart; "
            "if some are orbitals of one atom, the results do not apply"
        )
        return None
    cell, shortest = crystal.cell, np.inf
    if cell is not None:
        shortest = np.linalg.norm(reduction(cell @ cell.T) @ cell, axis=1).min()
    distance, m, n = _nearest_pair(cell, crystal.centres)
    limit = _HYBRIDS if share_an_atom else min(ONE_ATOM, _ONE_ATOM_FRACTION * shortest)
    if distance < limit and not said_to_be_sites:
        raise InputError(
            f"{path} has several orbitals on one atom: the centres of functions {m + 1} and {n + 1} lie "
            f"{distance:.2g} apart. cutflow treats one orbital per site. {SAY_SO}"
        )
    return _in_the_hoppings_cells(crystal, sizes, notes) if distance > 0.01 * shortest else None
