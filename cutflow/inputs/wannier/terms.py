"""The numbers of a model on their way from the files to `Model`."""

import numpy as np

from cutflow.inputs.wannier.matrix_file import Element
from cutflow.lattice.lattice import Shape
from cutflow.model import hopping

#: A matrix in spin as (t₀, t_x, t_y, t_z), which stands for t₀ + t·σ. A plain number is (value,).
PauliParts = tuple[complex, ...]
#: The values on bonds or on single sites. In the file's own cell a site is (R1, R2, R3, its number).
ValuesByShape = dict[Shape, PauliParts]
#: The values by the argument of `Model` that takes them. Here "u_factors" holds U_i itself, and "field" (0, h).
FileTerms = dict[str, ValuesByShape]

HOPPINGS = "bonds"


def site_shape(number: int) -> Shape:
    return ((0, 0, 0, number),)


def on_bonds(elements: dict[Element, complex], rows: list[int], columns: list[int]) -> dict[Shape, complex]:
    """The non-zero elements from the functions `rows` to the functions `columns`, with each bond once.

    Both lists have one function for each site.
    """
    first, second = ({function: site for site, function in enumerate(each)} for each in (rows, columns))
    found: dict[Shape, complex] = {}
    for (x, y, z, m, n), value in elements.items():
        if value and m in first and n in second:
            start, end = (0, 0, 0, first[m]), (x, y, z, second[n])
            if start < end:
                found[start, end] = value
    return found


def on_sites(elements: dict[Element, complex], functions: list[int]) -> list[float]:
    return [elements.get((0, 0, 0, m, m), 0j).real for m in functions]


def as_hopping(parts: PauliParts, sign: int = 1) -> hopping.Hopping:
    """The matrix in the form that `Model` keeps."""
    plain, x, y, z = (*parts, 0, 0, 0)[:4]
    return hopping.from_matrix(sign * np.array([[plain + z, x - 1j * y], [x + 1j * y, plain - z]], complex))


def sizes_of(values: ValuesByShape) -> dict[Shape, float]:
    """The magnitude of each value. That of a matrix is its largest singular value."""
    return {
        shape: hopping.size(as_hopping(parts)) if any(parts[1:]) else abs(parts[0]) for shape, parts in values.items()
    }


def largest(values: ValuesByShape) -> float:
    return max(sizes_of(values).values(), default=0.0)


def flips_spins(terms: FileTerms) -> bool:
    return any(any(parts[1:3]) for values in terms.values() for parts in values.values())
