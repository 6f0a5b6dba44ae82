"""A two-spin model and its classical state as a script for SpinW (MATLAB or Python) or for Sunny.

All three write H = Σ S_i·J S_j with each bond once, so that J > 0 is antiferromagnetic. The crystal of a script is
the magnetic cell, without symmetry, so that no program adds bonds of its own or turns an exchange matrix.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.errors import choice
from cutflow.lattice.reciprocal import to_rlu, written_axes
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.two_spin import Exchange

#: The shortest bond, in Å. Energies do not depend on it, but the programs refuse atoms that lie too close.
_SPACING = 3.0


class _Bond(NamedTuple):
    """From atom `first`, counted from 0, to atom `second` in the cell `shift`."""

    first: int
    second: int
    shift: np.ndarray
    matrix: np.ndarray


class _Crystal(NamedTuple):
    """The magnetic cell in three dimensions. `conversion` takes (h, k, l) of the model's cell to this one's."""

    lengths: np.ndarray
    angles: np.ndarray
    positions: np.ndarray
    directions: np.ndarray
    bonds: list[_Bond]
    longest: float
    conversion: np.ndarray
    corners: np.ndarray


def _in_space(rows: np.ndarray) -> np.ndarray:
    return np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))


def _crystal(state: ClassicalState, bonds: Sequence[Exchange], corners: np.ndarray) -> _Crystal:
    cell, lattice = state.cell, state.cell.lattice
    geometry, dimension = lattice.geometry, lattice.dimension
    distances = [float(np.linalg.norm(geometry.position(j) - geometry.position(i))) for i, j, _ in bonds] or [1.0]
    periods = _in_space(cell.vectors @ np.array(geometry.vectors))
    # The model is repeated in the other directions, further away than any bond reaches.
    gap = 2 * max(distances) + 2 * float(np.linalg.norm(np.ptp(geometry.sites, axis=0)))
    vectors = np.concatenate([periods, gap * np.linalg.svd(periods)[2][dimension:]])
    conversion = np.zeros((3, 3))
    conversion[:dimension] = _in_space(cell.vectors @ written_axes(lattice))
    if np.linalg.det(vectors) < 0:
        vectors[2], conversion[2] = -vectors[2], -conversion[2]

    def fractional(sites: Iterable[tuple[int, ...]]) -> np.ndarray:
        places = np.array([geometry.position(site) - geometry.position(lattice.origin()) for site in sites])
        return _in_space(places) @ np.linalg.inv(vectors) + 0.5 * (np.arange(3) >= dimension)

    positions = np.round(fractional(cell.sites), 12) % 1
    placed = []
    for first, second, matrix in bonds:
        atoms = cell.index(np.array([first, second]))
        start, end = np.rint(fractional([first, second]) - positions[atoms]).astype(int)
        placed.append(_Bond(int(atoms[0]), int(atoms[1]), end - start, matrix))
    lengths = np.linalg.norm(vectors, axis=1)
    units = vectors / lengths[:, None]
    angles = np.degrees(np.arccos((units[[1, 0, 0]] * units[[2, 2, 1]]).sum(axis=1)))
    scale = _SPACING / min(distances)
    route = _in_space(to_rlu(lattice, corners))
    return _Crystal(
        scale * lengths, angles, positions, state.directions, placed, scale * max(distances), conversion, route
    )


def _numbers(values: Iterable[float], separator: str = ", ") -> str:
    return separator.join(f"{value + 0:.15g}" for value in np.array(list(values)) + 0.0)


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.round(values, 13)


def _semicolons(matrix: np.ndarray) -> str:
    """A matrix as MATLAB and Julia write it."""
    return "[" + "; ".join(_numbers(row, " ") for row in matrix) + "]"


def _nested(matrix: np.ndarray) -> str:
    return "[" + ", ".join(f"[{_numbers(row)}]" for row in matrix) + "]"


def _spinw(crystal: _Crystal) -> list[str]:
    rows = [[bond.first + 1, bond.second + 1, *bond.shift, *bond.matrix.ravel()] for bond in crystal.bonds]
    return [
        "model = spinw;",
        f"model.genlattice('lat_const', [{_numbers(crystal.lengths)}], 'angled', [{_numbers(crystal.angles)}]);",
        *(
            f"model.addatom('r', [{_numbers(r)}], 'S', 0.5, 'label', 'spin{n}');"
            for n, r in enumerate(crystal.positions, 1)
        ),
        f"model.gencoupling('maxDistance', {1.01 * crystal.longest:.6g}, 'forceNoSym', true);",
        "% First atom, second atom, the second one's cell, and J row by row.",
        "bonds = [",
        *(f"    {_numbers(row, ' ')}" for row in rows),
        "];",
        "listed = double([model.coupling.atom1; model.coupling.atom2; model.coupling.dl])';",
        "for n = 1:size(bonds, 1)",
        "    J = reshape(bonds(n, 6:14), 3, 3)';",
        "    [found, at] = ismember(bonds(n, 1:5), listed, 'rows');",
        "    if ~found  % SpinW lists this bond from its other end.",
        "        [found, at] = ismember([bonds(n, [2 1]), -bonds(n, 3:5)], listed, 'rows');",
        "        J = J';",
        "    end",
        "    assert(found, 'SpinW has not generated bond %d', n);",
        "    shell = model.coupling.idx(at);",
        "    label = sprintf('J%d', n);",
        "    model.addmatrix('label', label, 'value', J);",
        "    model.addcoupling('mat', label, 'bond', double(shell), 'subIdx', sum(model.coupling.idx(1:at) == shell));",
        "end",
        f"model.genmagstr('mode', 'direct', 'k', [0 0 0], 'S', {_semicolons(_rounded(crystal.directions).T)});",
        "% Where the magnons at q and -q differ, check the sign of SpinW's q against `cutflow magnons`.",
        f"conversion = {_semicolons(crystal.conversion)};",
        f"corners = {_semicolons(crystal.corners)};",
        "spectrum = model.spinwave([num2cell(corners * conversion', 2)', {100}], 'hermit', false);",
        "sw_plotspec(spectrum, 'mode', 1, 'imag', true);",
    ]


def _pyspinw(crystal: _Crystal) -> list[str]:
    sites = np.concatenate([crystal.positions, _rounded(crystal.directions) / 2], axis=1)
    return [
        "import numpy as np",
        "from pyspinw import Hamiltonian, Path, Site, Structure, UnitCell",
        "from pyspinw.exchange import Exchange",
        "",
        f"cell = UnitCell({_numbers(crystal.lengths)}, {_numbers(crystal.angles)})",
        "sites = [",
        *(f"    Site({_numbers(site)}, name='spin{n}')," for n, site in enumerate(sites)),
        "]",
        "exchanges = [",
        *(
            f"    Exchange(sites[{i}], sites[{j}], ({_numbers(shift)}), np.array({_nested(matrix)}, float)),"
            for i, j, shift, matrix in crystal.bonds
        ),
        "]",
        "hamiltonian = Hamiltonian(Structure(sites, cell), exchanges)",
        "# The minus sign: pyspinw 1.1 has at −q the magnon of momentum q, which shows where the two differ.",
        f"conversion = -np.array({_nested(crystal.conversion)})",
        f"corners = np.array({_nested(crystal.corners)})",
        "",
        "if __name__ == '__main__':",
        "    hamiltonian.energy_plot(Path(corners @ conversion.T))",
    ]


def _sunny(crystal: _Crystal) -> list[str]:
    return [
        "using Sunny",
        "",
        f"latvecs = lattice_vectors({_numbers(crystal.lengths)}, {_numbers(crystal.angles)})",
        f"positions = {_nested(crystal.positions)}",
        "cryst = Crystal(latvecs, positions, 1)",
        "sys = System(cryst, [n => Moment(s=1/2, g=2) for n in eachindex(positions)], :dipole)",
        *(
            f"set_exchange!(sys, Float64{_semicolons(matrix)}, Bond({i + 1}, {j + 1}, [{_numbers(shift)}]))"
            for i, j, shift, matrix in crystal.bonds
        ),
        *(
            f"set_dipole!(sys, [{_numbers(direction)}], (1, 1, 1, {n}))"
            for n, direction in enumerate(_rounded(crystal.directions), 1)
        ),
        f"conversion = {_semicolons(crystal.conversion)}",
        f"corners = {_nested(crystal.corners)}",
        "swt = SpinWaveTheory(sys; measure=ssf_trace(sys))",
        "path = q_space_path(cryst, [conversion * q for q in corners], 400)",
        "bands = intensities_bands(swt, path)",
        "# To draw them: using GLMakie; plot_intensities(bands)",
    ]


_TARGETS = {"spinw": ("%", _spinw), "pyspinw": ("#", _pyspinw), "sunny": ("#", _sunny)}
TARGETS = tuple(_TARGETS)


def script(target: str, state: ClassicalState, bonds: Sequence[Exchange], corners: np.ndarray, about: list[str]) -> str:
    """The script, headed by the lines `about`. It ends with the magnons along the path through `corners`."""
    comment, body = _TARGETS[choice("program", target, TARGETS)]
    heading = [
        *about,
        "H = Σ S_i·J S_j for spins ½, each bond once. It has these spin waves about this state only.",
        f"The crystal here is the magnetic cell, scaled to a shortest bond of {_SPACING:g} Å.",
        "`conversion` takes (h, k, l) of the Hubbard model's cell to this cell's.",
    ]
    return "\n".join([*(f"{comment} {line}" for line in heading), "", *body(_crystal(state, bonds, corners)), ""])
