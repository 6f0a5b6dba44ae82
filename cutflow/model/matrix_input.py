"""From a one-particle matrix h_ij to the arguments of a finite model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cutflow.errors import InputError
from cutflow.lattice.site_list import SiteList
from cutflow.model.entries import MAX_FINITE_BONDS, MAX_FINITE_SITES
from cutflow.model.hopping import from_matrix, size
from cutflow.model.on_patch import on_site_parts
from cutflow.model.recipe import Source

#: Relative to the largest entry: what counts as zero, and by how much h and its adjoint may differ.
_ZERO, _HERMITIAN = 1e-13, 1e-9
_SET_BY_MATRIX = ("lattice", "hopping", "bonds", "hopping_sign", "size", "boundary", "vacancies")


def _dense(h: Any, modes_per_site: int) -> np.ndarray:
    """The matrix as an array of finite numbers, checked for its shape."""
    if (rows := max(getattr(h, "shape", ()), default=0)) > modes_per_site * MAX_FINITE_SITES:
        raise InputError(f"the hopping matrix has {rows:,} rows; the limit is {MAX_FINITE_SITES:,} sites")
    try:
        matrix = np.asarray(h.toarray() if hasattr(h, "toarray") else h, complex)
    except (TypeError, ValueError):
        raise InputError("the hopping matrix must be a square array of numbers, with rows of equal length") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the hopping matrix must be square, but has the shape {matrix.shape}")
    sites, odd_mode = divmod(matrix.shape[0], modes_per_site)
    if odd_mode:
        raise InputError(f"with spinors the matrix has two rows per site, but {matrix.shape[0]} is odd")
    if not 2 <= sites <= MAX_FINITE_SITES:
        raise InputError(f"the hopping matrix must have 2 to {MAX_FINITE_SITES:,} sites, not {sites:,}")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"the entry [{row}, {column}] of the hopping matrix is not finite")
    return matrix


def _hermitian(matrix: np.ndarray) -> np.ndarray:
    """The matrix without its rounding errors."""
    largest, difference = np.abs(matrix).max(), np.abs(matrix - matrix.conj().T)
    if difference.max() > _HERMITIAN * largest:
        i, j = np.unravel_index(difference.argmax(), difference.shape)
        there, back = (f"{z if z.imag else z.real:.10g}" for z in (matrix[i, j], matrix[j, i]))
        one_triangle = not np.triu(matrix, 1).any() or not np.tril(matrix, -1).any()
        raise InputError(
            f"the hopping matrix is not Hermitian: its entry [{i}, {j}] is {there}, and [{j}, {i}] is {back}"
            + ("; fill in both triangles" if one_triangle and i != j else "")
        )
    matrix = (matrix + matrix.conj().T) / 2
    for part in (matrix.real, matrix.imag):
        part[np.abs(part) < _ZERO * largest] = 0.0
    return matrix


def arguments_of_matrix(h: Any, positions: Any, spinors: bool, further: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Model` for H = Σ h_ij c†_i c_j, together with the `further` ones."""
    modes = 2 if spinors else 1
    matrix = _hermitian(_dense(h, modes))
    count = len(matrix) // modes
    blocks = matrix.reshape(count, modes, count, modes).transpose(0, 2, 1, 3)

    def in_spin(i: int, j: int) -> np.ndarray:
        return blocks[i, j] if spinors else blocks[i, j, 0, 0] * np.eye(2)

    pairs = np.argwhere(np.triu(blocks.any(axis=(2, 3)), 1))
    if len(pairs) > MAX_FINITE_BONDS:
        raise InputError(
            f"the matrix has {len(pairs):,} hoppings; the limit is {MAX_FINITE_BONDS:,}, so set the weak ones to 0"
        )
    hoppings = {(i, j): in_spin(i, j) for i, j in pairs.tolist()}
    links = {pair: float(f"{size(from_matrix(hopping)):.9g}") for pair, hopping in hoppings.items()}
    on_sites = [on_site_parts(in_spin(i, i)) for i in range(count)]
    diagonal: dict[str, Any] = {
        "energies": [parts["e"] for parts in on_sites],
        "field": [[parts["hx"], parts["hy"], parts["hz"]] for parts in on_sites],
    }
    diagonal = {name: values for name, values in diagonal.items() if np.any(values)}
    for name in further:
        if name in _SET_BY_MATRIX or name in diagonal:
            raise InputError(f"the matrix sets the model's {name} already; leave {name} out")
    return {
        "lattice": SiteList(count, positions, links=links),
        "bonds": [(i, j, hopping.tolist()) for (i, j), hopping in hoppings.items()],
        "hopping_sign": "plus",
        "source": Source("matrix"),
        **diagonal,
        **further,
    }
