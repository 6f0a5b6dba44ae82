"""All that a Wannier file and the files beside it hold, before anything is cut."""

from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.cell_files import Crystal, read_crystal, read_win
from cutflow.inputs.wannier.centres import site_centres
from cutflow.inputs.wannier.companions import Companions
from cutflow.inputs.wannier.interactions import Interactions
from cutflow.inputs.wannier.matrix_file import hermitian, read_matrix, shifted
from cutflow.inputs.wannier.spinors import SpinFunctions, field_note, one_body_terms, spin_functions, without_spin_noise
from cutflow.inputs.wannier.terms import HOPPINGS, FileTerms, sizes_of
from cutflow.lattice.lattice import MAX_CELL_SITES


class Content(NamedTuple):
    """The terms on the sites and bonds of the file's own cell, its geometry, and the other files that were read."""

    terms: FileTerms
    crystal: Crystal
    files: list[str]


def _centres_by_site(path: Path, crystal: Crystal, functions: int, spins: SpinFunctions) -> np.ndarray | None:
    """Beside spinors there may be a centre for each function or one for each site."""
    if crystal.centres is None or len(crystal.centres) == len(spins.up):
        return crystal.centres
    if len(crystal.centres) == functions:
        return crystal.centres[spins.up]
    problem = f"{crystal.centres_from} has {len(crystal.centres)} centres, but {path} has {functions} Wannier functions"
    if 2 * len(crystal.centres) == functions:
        problem += "; if those are the two spins of each site, say so with --wannier-spins (wannier_spins = true)"
    raise InputError(problem)


def read_content(
    path: Path,
    *,
    cell: object,
    centres: object,
    sites: bool,
    spins: bool | str,
    noise: float,
    given: Container[str],
    notes: list[str],
) -> Content:
    """The arguments are those of `read_model`; `given` has its further ones. Sentences for the user go to `notes`."""
    run = Companions(path)
    win = read_win(run.files.get("win"))
    has_spins = bool(spins) or win.spinors or run.hwave_mode.get("enable_spin_orbital") is True
    matrix = read_matrix(path, spinors=has_spins)
    crystal, elements = read_crystal(run, matrix, win, cell, centres, notes), matrix.elements
    files = [name for name in crystal.files if name != path.name]
    if shifts := run.files.get("wsvec"):
        elements = shifted(shifts, elements)
        files.append(shifts.name)
    elements = hermitian(path, elements)

    functions = SpinFunctions(list(range(matrix.functions)), list(range(matrix.functions)))
    if has_spins:
        order = spins if isinstance(spins, str) else None
        functions, on_spins = spin_functions(path, elements, matrix.functions, crystal, order, noise)
        notes += on_spins
    count, terms = len(functions.up), one_body_terms(elements, functions)
    if not terms[HOPPINGS]:
        raise InputError(f"{path} has no non-zero hopping")
    if count > MAX_CELL_SITES:
        raise InputError(f"{path} has {count} Wannier functions; the limit is {MAX_CELL_SITES} sites per cell")
    if has_spins:
        terms = without_spin_noise(terms, noise, notes)
        notes += field_note(terms["field"], is_replaced="field" in given)
        if "field" in given:
            del terms["field"]

    crystal.centres = _centres_by_site(path, crystal, matrix.functions, functions)
    sizes, said = sizes_of(terms[HOPPINGS]), sites or centres is not None
    crystal.centres = site_centres(
        path, sizes, count, crystal, notes, said_to_be_sites=said, projection_sites=win.projection_sites
    )

    interactions = Interactions(run, functions, given, notes)
    interactions.check_filling()
    terms |= interactions.terms(noise)
    notes += run.notes_on_others()
    files += [f"{name} ({'; '.join(parts)})" for name, parts in interactions.files.items()]
    return Content(terms, crystal, [run.hwave_input.name, *files] if run.hwave_input else files)
