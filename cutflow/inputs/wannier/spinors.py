"""Files whose functions are the two spins of each site: which is which, and the matrices in spin that they give."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.cell_files import Crystal
from cutflow.inputs.wannier.centres import ONE_ATOM, distance_in_any_cell
from cutflow.inputs.wannier.matrix_file import PRINTED, Element
from cutflow.inputs.wannier.terms import (
    HOPPINGS,
    FileTerms,
    PauliParts,
    ValuesByShape,
    largest,
    on_bonds,
    site_shape,
)

#: Wannier90 and H-wave let ↑ and ↓ alternate. Some programs list all ↑ first.
SPIN_ORDERS = ("alternating", "halves")


class SpinFunctions(NamedTuple):
    """The function with ↑ and that with ↓ on each site. In a file without spins both are the same."""

    up: list[int]
    down: list[int]


def _pauli_parts(up_up: complex, up_down: complex, down_up: complex, down_down: complex) -> PauliParts:
    return (up_up + down_down) / 2, (up_down + down_up) / 2, 0.5j * (up_down - down_up), (up_up - down_down) / 2


def one_body_terms(elements: dict[Element, complex], spins: SpinFunctions) -> FileTerms:
    """The hoppings, the site energies and the field. A site's own matrix is e − h·σ/2."""
    if spins.up == spins.down:
        hoppings: ValuesByShape = {bond: (value,) for bond, value in sorted(on_bonds(elements, *spins).items())}
        energies = [elements.get((0, 0, 0, m, m), 0j).real for m in spins.up]
        return {HOPPINGS: hoppings, "energies": {site_shape(b): (energy,) for b, energy in enumerate(energies)}}
    blocks = [on_bonds(elements, rows, columns) for rows in spins for columns in spins]
    bonds = sorted({bond for block in blocks for bond in block})
    terms: FileTerms = {"energies": {}, "field": {}}
    terms[HOPPINGS] = {bond: _pauli_parts(*(block.get(bond, 0j) for block in blocks)) for bond in bonds}
    for site, pair in enumerate(zip(*spins, strict=True)):
        energy, *splitting = _pauli_parts(*(elements.get((0, 0, 0, m, n), 0j) for m in pair for n in pair))
        terms["energies"][site_shape(site)] = (energy.real,)
        terms["field"][site_shape(site)] = (0.0, *(-2 * part.real for part in splitting))
    return terms


def _largest_part(values: ValuesByShape, axes: Iterable[int]) -> float:
    return max((abs(parts[axis]) for axis in axes for parts in values.values()), default=0.0)


def _against_time_reversal(hoppings: ValuesByShape) -> float:
    """The largest part that time reversal forbids. It allows a real t₀ and an imaginary t·σ."""
    forbidden = ((plain.imag, x.real, y.real, z.real) for plain, x, y, z in hoppings.values())
    return max((abs(part) for parts in forbidden for part in parts), default=0.0)


def _partners_apart(crystal: Crystal, spins: SpinFunctions, *, in_any_cell: bool) -> float:
    """The largest distance between the centres of ↑ and ↓ of a site, if each has one."""
    if crystal.centres is None or len(crystal.centres) != 2 * len(spins.up):
        return 0.0
    steps = crystal.centres[spins.up] - crystal.centres[spins.down]
    return max(distance_in_any_cell(crystal.cell if in_any_cell else None, step) for step in steps)


def _likeliest(
    options: list[SpinFunctions], elements: dict[Element, complex], crystal: Crystal, noise: float
) -> SpinFunctions:
    """The first order, unless the centres, the conservation of S^z or time reversal speak for the second alone."""

    def passes(spins: SpinFunctions) -> tuple[bool, bool, bool]:
        terms = one_body_terms(elements, spins)
        allowed = noise * largest(terms[HOPPINGS])
        flips = max(_largest_part(terms[HOPPINGS], (1, 2)), _largest_part(terms["field"], (1, 2)) / 2)
        together = _partners_apart(crystal, spins, in_any_cell=True) < ONE_ATOM / 2
        return together, flips <= allowed, _against_time_reversal(terms[HOPPINGS]) <= allowed

    return max(options, key=passes)


def spin_functions(
    path: Path, elements: dict[Element, complex], count: int, crystal: Crystal, order: str | None, noise: float
) -> tuple[SpinFunctions, list[str]]:
    """Which of the `count` functions have ↑ and ↓, in one of `SPIN_ORDERS` if that is given; and sentences on it."""
    if count % 2:
        raise InputError(f"{path} has {count} Wannier functions, which cannot be the two spins of each site")
    functions, half = list(range(count)), count // 2
    options = [SpinFunctions(functions[::2], functions[1::2]), SpinFunctions(functions[:half], functions[half:])]
    spins = options[SPIN_ORDERS.index(order)] if order else _likeliest(options, elements, crystal, noise)
    note = f"the functions {[m + 1 for m in spins.up]} are taken as ↑, and {[m + 1 for m in spins.down]} as ↓"
    if count > 2 and not order:
        note += f'; if not, set wannier_spins = "{SPIN_ORDERS[1 - options.index(spins)]}" in a config'
    notes = [note]
    if (apart := _partners_apart(crystal, spins, in_any_cell=crystal.translated is not False)) > ONE_ATOM:
        notes.append(
            f"the centres of ↑ and ↓ of a site lie {apart:.2g} apart in {crystal.centres_from}; "
            "unless those are placeholders, the two are not on one site, and the results do not apply"
        )
    return spins, notes


def without_spin_noise(terms: FileTerms, noise: float, notes: list[str]) -> FileTerms:
    """The terms without those parts in spin that are nothing but noise.

    Spin-orbit coupling and a field matter even where they are far smaller than the hopping. So they count as noise
    only if they are also no larger than ten times what the hoppings break time reversal by, which measures the noise.
    """
    hoppings = terms[HOPPINGS]
    limit = min(noise * largest(hoppings), 10 * _against_time_reversal(hoppings) + PRINTED)
    terms = dict(terms)
    for kind, axes, what in (
        (HOPPINGS, (1, 2), "spin-flip hoppings"),
        (HOPPINGS, (3,), "differences between the hoppings of ↑ and ↓"),
        ("field", (1, 2), "fields along x and y"),
        ("field", (3,), "fields along z"),
    ):
        if 0 < (size := _largest_part(terms[kind], axes)) <= limit:
            terms[kind] = {
                shape: tuple(0.0 if axis in axes else part for axis, part in enumerate(parts))
                for shape, parts in terms[kind].items()
            }
            notes.append(f"dropped {what} of up to {size:.2g} as noise; lower wannier_noise to keep them")
    return terms


def field_note(field: ValuesByShape, *, is_replaced: bool) -> list[str]:
    """A sentence on the file's field, if it has one."""
    if not (size := float(max(np.linalg.norm(parts) for parts in field.values()))):
        return []
    fact = f"the energies of ↑ and ↓ on a site give a field −h·S with |h| up to {size:.4g}"
    if is_replaced:
        return [f"{fact}, which is ignored since field is given"]
    return [f"{fact}. If it comes from a magnetic calculation, it counts U twice: start from a non-magnetic one"]
