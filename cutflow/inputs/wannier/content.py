"""All that a Wannier file and the files beside it hold, before anything is cut."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.cell_files import Crystal, beside, read_crystal
from cutflow.inputs.wannier.functions import Terms, on_bonds, on_sites, site_centres, spin_functions, terms_of
from cutflow.inputs.wannier.matrix_file import hermitian, read_matrix, shifted
from cutflow.lattice.lattice import Shape


class Content(NamedTuple):
    """All that the files hold, on bonds of the file's own cell."""

    terms: Terms
    crystal: Crystal
    u: float | None


def _interaction(
    file: Path, count: int, functions: list[int], notes: list[str]
) -> tuple[float | None, dict[Shape, float]]:
    """U and V from a `_ur.dat`."""
    matrix = read_matrix(file)
    if matrix.functions not in (count, len(functions)):
        raise InputError(f"{file} has {matrix.functions} Wannier functions, but the hoppings have {count}")
    functions = functions if matrix.functions == count else list(range(matrix.functions))
    elements = hermitian(file, matrix.elements)
    on_site = on_sites(elements, functions)
    repulsion = {bond: value.real for bond, value in on_bonds(elements, functions).items()}
    if min(on_site) <= 0 or max(on_site) > 1.01 * min(on_site):
        values = ", ".join(f"{value:.4g}" for value in on_site)
        notes.append(f"{file.name} has U = {values}; cutflow has one positive U for all sites, which you must give")
        return None, repulsion
    return float(f"{np.mean(on_site):.12g}"), repulsion


def read_content(
    path: Path, cell: object, centres: object, sites: bool, spins: bool, noise: float, notes: list[str]
) -> Content:
    matrix = read_matrix(path)
    crystal, elements = read_crystal(path, matrix, cell, centres), matrix.elements
    if shifts := beside(path, "_wsvec.dat"):
        elements = shifted(shifts, elements)
    elements = hermitian(path, elements)
    up = down = list(range(matrix.functions))
    if spins or crystal.spinors:
        up, down = spin_functions(path, elements, matrix.functions, noise)
        notes.append(f"the functions {[m + 1 for m in up]} are taken as ↑, and {[m + 1 for m in down]} as ↓")
        crystal = crystal._replace(centres=None if crystal.centres is None else crystal.centres[up])
    terms, u = terms_of(elements, up, down), None
    if not terms.hoppings:
        raise InputError(f"{path} has no non-zero hopping")
    crystal = crystal._replace(centres=site_centres(path, terms, crystal, sites or centres is not None, notes))
    if interaction := beside(path, "_ur.dat"):
        u, repulsion = _interaction(interaction, matrix.functions, up, notes)
        terms = terms._replace(repulsion=repulsion)
    files = (*crystal.files, *(file.name for file in (shifts, interaction) if file))
    return Content(terms, crystal._replace(files=tuple(name for name in files if name != path.name)), u)
