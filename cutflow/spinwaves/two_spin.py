"""The model of two-spin terms that has the same linear spin waves about the same state.

The spin waves fix the part of each exchange matrix that is transverse to both spins, and the field Σ_j J_ij S_j on
each spin. The rest is free, and is chosen so that the exchange is of the simplest kind that will do. With spin flips,
a Zeeman field or canting, the model's own terms on one and two spins are kept, and only what the larger ones add to
them is chosen in this way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutflow.errors import CutflowError
from cutflow.lattice.lattice import Shape, Site, shape_of
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.spectrum import Spectrum
from cutflow.spinwaves.spin_tensors import cartesian_tensors

_NEGLIGIBLE = 1e-11


class TwoSpinTerm(NamedTuple):
    """The term S_first · matrix · S_second."""

    first: Site
    second: Site
    matrix: np.ndarray


def _kinds(state: ClassicalState) -> Iterator[np.ndarray]:
    """Ever larger families of exchange matrices: Heisenberg, XXZ, XXZ with Dzyaloshinskii-Moriya, and any."""
    yield np.eye(3)[None]
    for count in (2, 3):
        for axis in (np.eye(3)[2], state.axis):
            yield np.array([np.eye(3), np.outer(axis, axis), np.cross(axis, np.eye(3))][:count])
    yield np.eye(9).reshape(9, 3, 3)


def _parts(values: np.ndarray) -> np.ndarray:
    """The four real numbers in the coefficients of aa and a a†, which stand in the first two axes after the bond."""
    return np.concatenate([values[:, 0].real, values[:, 0].imag], axis=1)


def _matched(
    state: ClassicalState,
    ends: np.ndarray,
    transverse: np.ndarray,
    fields: np.ndarray,
    start: np.ndarray,
    basis: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The matrices `start` + Σ amount × `basis` that come closest to the wanted terms, and by how much they miss.

    `ends` holds the two spins of each bond, `transverse` its boson terms, and `fields` each spin's Σ_j J_ij S_j.
    In the sums, b is a bond, m a spin, p and q members of the basis, x and y Cartesian, and d and e a or a†.
    """
    first, second = ends.T
    w, n, bonds = state.transverse, state.directions, np.arange(len(ends))
    wanted = _parts(transverse - np.einsum("bdx,bxy,bey->bde", w[first], start, w[second]))
    fields = fields.copy()
    np.subtract.at(fields, first, np.einsum("bxy,by->bx", start, n[second]) / 2)
    np.subtract.at(fields, second, np.einsum("bxy,bx->by", start, n[first]) / 2)
    # First the boson terms are matched, bond by bond.
    effect = _parts(np.einsum("bdx,pxy,bey->bdep", w[first], basis, w[second]))
    inverse = np.linalg.pinv(effect, rcond=1e-9)
    amounts = np.einsum("bpq,bq->bp", inverse, wanted)
    # What they leave free is spent on the fields.
    free = np.eye(len(basis)) - inverse @ effect
    pull = np.zeros((len(n), len(ends), 3, len(basis)))
    pull[first, bonds] += np.einsum("pxy,by->bxp", basis, n[second]) / 2
    pull[second, bonds] += np.einsum("pxy,bx->byp", basis, n[first]) / 2
    lacking = fields - np.einsum("mbxp,bp->mx", pull, amounts)
    lever = np.einsum("mbxp,bpq->mxbq", pull, free).reshape(fields.size, -1)
    left, sizes, right = np.linalg.svd(lever, full_matrices=False)
    strong = sizes > 1e-7
    amounts += (lacking.ravel() @ left[:, strong] / sizes[strong] @ right[strong]).reshape(amounts.shape)
    misses = (np.einsum("bqp,bp->bq", effect, amounts) - wanted, np.einsum("mbxp,bp->mx", pull, amounts) - fields)
    return start + np.tensordot(amounts, basis, 1), max(np.abs(miss).max() for miss in misses)


def zeeman_fields(spectrum: Spectrum) -> np.ndarray:
    """For each spin of the magnetic cell, h in the model's own terms −h·S on one spin."""
    cell = spectrum.state.cell
    fields = np.zeros((len(cell.lattice.sites), 3))
    for (site,), vector in cartesian_tensors(spectrum.expansion.products, spectrum.coefficients, 1):
        fields[site[-1]] -= vector
    fields[np.abs(fields) < _NEGLIGIBLE * spectrum.form.size] = 0.0
    return fields[[site[-1] for site in cell.sites]]


def _own_exchange(spectrum: Spectrum) -> dict[Shape, np.ndarray]:
    """The model's own terms on two spins, by their bond in the crystal's cell 0."""
    found: dict[Shape, np.ndarray] = {}
    for sites, matrix in cartesian_tensors(spectrum.expansion.products, spectrum.coefficients, 2):
        bond = shape_of(sites)
        found[bond] = found.get(bond, 0.0) + (matrix if sites[0] < sites[1] else matrix.T)
    return found


def _transverse_terms(spectrum: Spectrum) -> Iterator[dict[tuple[Site, Site], np.ndarray]]:
    """The boson terms of each bond of the magnetic cell; and, should those not do, the same with further bonds."""
    cell, form, links = spectrum.state.cell, spectrum.form, spectrum.form.links
    pairs = [(cell.sites[spin], tuple(end)) for spin, end in zip(links.first, links.end.tolist(), strict=True)]
    found = {(first, second): form.symmetric[link] for link, (first, second) in enumerate(pairs) if first < second}
    if found:
        yield found
    # A bond from a spin to its own copy can carry any field that the others cannot.
    period = np.zeros(len(cell.sites[0]), np.int64)
    period[: len(cell.vectors)] = max(cell.vectors[0].tolist(), (-cell.vectors[0]).tolist())
    yield {(site, tuple((site + period).tolist())): np.zeros((2, 2)) for site in cell.sites} | found


def magnetic_bonds(spectrum: Spectrum, *, keep_own: bool = False) -> list[TwoSpinTerm]:
    """Each bond of the magnetic cell once, the shortest first. Its first site is one of `state.cell.sites`.

    With the `zeeman_fields` they have the spin waves of linear theory, without its factor. With `keep_own`, they
    differ from the model's own exchange matrices by the simplest kind that will do.
    """
    state, form, links = spectrum.state, spectrum.form, spectrum.form.links
    cell, tolerance = state.cell, _NEGLIGIBLE * form.size
    on_site = links.reverse == np.arange(len(links.reverse))
    # The energy of a boson on a site is −n·(Σ_j J_ij S_j − h).
    fields = zeeman_fields(spectrum) - form.symmetric[on_site, 1, 0].real[:, None] * state.directions
    own = _own_exchange(spectrum) if keep_own else {}
    for bonds in _transverse_terms(spectrum):
        ends, transverse = cell.index(np.array(list(bonds))), np.array(list(bonds.values()))
        start = np.array([own.get(shape_of(bond), np.zeros((3, 3))) for bond in bonds])
        for basis in _kinds(state):
            matrices, miss = _matched(state, ends, transverse, fields, start, basis)
            if miss <= tolerance:
                matrices[np.abs(matrices) <= tolerance / 100] = 0.0
                terms = [TwoSpinTerm(i, j, J) for (i, j), J in zip(bonds, matrices, strict=True) if J.any()]
                return sorted(terms, key=lambda term: (round(cell.lattice.distance(*term[:2]), 9), term[:2]))
    raise CutflowError(f"no two-spin model has the spin waves of the {state.name}")


def crystal_bonds(bonds: list[TwoSpinTerm], state: ClassicalState) -> list[TwoSpinTerm] | None:
    """The same model by the bonds of one crystal cell; None if it repeats only with the magnetic cell."""
    copies: dict[tuple[Site, ...], list[np.ndarray]] = {}
    for first, second, matrix in bonds:
        copies.setdefault(shape_of((first, second)), []).append(matrix)
    tolerance = 100 * _NEGLIGIBLE * max((np.abs(bond.matrix).max() for bond in bonds), default=0.0)
    for matrices in copies.values():
        matrices += [np.zeros((3, 3))] * (state.cell.count - len(matrices))
        if np.ptp(matrices, axis=0).max() > tolerance:
            return None
    return [TwoSpinTerm(first, second, np.mean(matrices, axis=0)) for (first, second), matrices in copies.items()]
