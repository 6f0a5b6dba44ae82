"""A two-spin model and its classical state as a script for SpinW (MATLAB or Python) or for Sunny.

All three write H = Σ S_i·J S_j with each bond once, so that J > 0 is antiferromagnetic. The crystal of a script is
the magnetic cell, without symmetry, so that no program adds bonds of its own or turns an exchange matrix.

The programs differ in two signs. Sunny has the magnon Σ exp(+iq·r) S_r at q, as cutflow does, and both SpinWs have it
at −q. The Zeeman term is +μ_B B·g S in Sunny and pyspinw, and −μ_B B·g S in the spin waves of SpinW for MATLAB.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.errors import choice
from cutflow.lattice.reciprocal import rlu_axes, to_rlu
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.two_spin import TwoSpinTerm

#: The shortest bond, in Å. Energies do not depend on it, but the programs refuse atoms that lie too close.
_SPACING = 3.0
#: In meV per tesla.
_BOHR_MAGNETON = 0.057883818066


class TwoSpinModel(NamedTuple):
    """H = Σ S_first·J S_second − Σ h·S about a state. `fields` has the h of each spin of its magnetic cell."""

    state: ClassicalState
    bonds: Sequence[TwoSpinTerm]
    fields: np.ndarray


class _ScriptBond(NamedTuple):
    """From atom `first`, counted from 0, to atom `second` in the cell `shift`."""

    first: int
    second: int
    shift: np.ndarray
    matrix: np.ndarray


class _ScriptCrystal(NamedTuple):
    """The magnetic cell in three dimensions. `conversion` takes the user's (h, k, l) to this one's."""

    lengths: np.ndarray
    angles: np.ndarray
    positions: np.ndarray
    directions: np.ndarray
    fields: np.ndarray
    bonds: list[_ScriptBond]
    longest: float
    conversion: np.ndarray
    corners: np.ndarray


def _in_space(rows: np.ndarray) -> np.ndarray:
    return np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))


def _crystal(model: TwoSpinModel, corners: np.ndarray, rlu_cell: np.ndarray | None) -> _ScriptCrystal:
    state, bonds, fields = model
    cell, lattice = state.cell, state.cell.lattice
    geometry, dimension = lattice.geometry, lattice.dimension
    distances = [float(np.linalg.norm(geometry.position(j) - geometry.position(i))) for i, j, _ in bonds] or [1.0]
    periods = _in_space(cell.vectors @ np.array(geometry.vectors))
    # The model is repeated in the other directions, further away than any bond reaches.
    gap = 2 * max(distances) + 2 * float(np.linalg.norm(np.ptp(geometry.sites, axis=0)))
    vectors = np.concatenate([periods, gap * np.linalg.svd(periods)[2][dimension:]])
    conversion = np.zeros((3, 3))
    conversion[:dimension] = _in_space(cell.vectors @ rlu_axes(lattice, rlu_cell))
    if np.linalg.det(vectors) < 0:
        vectors[2], conversion[2] = -vectors[2], -conversion[2]

    def fractional(sites: Iterable[tuple[int, ...]]) -> np.ndarray:
        places = np.array([geometry.position(site) - geometry.position(lattice.origin()) for site in sites])
        middle = np.where(np.arange(3) < dimension, 0.0, 0.5)
        return _in_space(places) @ np.linalg.inv(vectors) + middle

    positions = np.round(fractional(cell.sites), 12) % 1
    placed = []
    for first, second, matrix in bonds:
        atoms = cell.index(np.array([first, second]))
        start, end = np.rint(fractional([first, second]) - positions[atoms]).astype(int)
        placed.append(_ScriptBond(int(atoms[0]), int(atoms[1]), end - start, matrix))
    lengths = np.linalg.norm(vectors, axis=1)
    units = vectors / lengths[:, None]
    angles = np.degrees(np.arccos((units[[1, 0, 0]] * units[[2, 2, 1]]).sum(axis=1)))
    scale = _SPACING / min(distances)
    route, longest = _in_space(to_rlu(lattice, corners, rlu_cell)), scale * max(distances)
    return _ScriptCrystal(
        scale * lengths, angles, positions, state.directions, fields, placed, longest, conversion, route
    )


def _as_applied_field(fields: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """One field B, in tesla if the h are in meV, and a symmetric g for each spin, such that h = μ_B g B.

    SpinW has no field by site. Where all h are equal, g is 2.
    """
    strongest = fields[np.linalg.norm(fields, axis=1).argmax()]
    length = np.linalg.norm(strongest)
    axis, tensors = strongest / length, []
    for excess in 2 * (fields - strongest) / length:
        across = np.outer(excess, axis)
        tensors.append(_rounded(2 * np.eye(3) + across + across.T - (excess @ axis) * np.outer(axis, axis)))
    return strongest / (2 * _BOHR_MAGNETON), tensors


def _numbers(values: Iterable[float], separator: str = ", ") -> str:
    return separator.join(f"{value + 0:.15g}" for value in np.array(list(values)) + 0.0)


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.round(values, 13)


def _semicolons(matrix: np.ndarray) -> str:
    """A matrix as MATLAB and Julia write it."""
    return "[" + "; ".join(_numbers(row, " ") for row in matrix) + "]"


def _nested(matrix: np.ndarray) -> str:
    return "[" + ", ".join(f"[{_numbers(row)}]" for row in matrix) + "]"


def _spinw_field(fields: np.ndarray) -> list[str]:
    if not fields.any():
        return []
    applied, tensors = _as_applied_field(fields)
    lines = ["% The field h is muB g B, with B in tesla and h in meV.", f"model.field([{_numbers(applied)}]);"]
    if np.ptp(tensors, axis=0).any():
        for n, g in enumerate(tensors, 1):
            lines += [f"model.addmatrix('label', 'g{n}', 'value', {_semicolons(g)});", f"model.addg('g{n}', {n});"]
    return lines


def _spinw(crystal: _ScriptCrystal) -> list[str]:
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
        *_spinw_field(crystal.fields),
        "% The minus sign: SpinW has at -q the magnon of momentum q, which shows where the two differ.",
        f"conversion = -{_semicolons(crystal.conversion)};",
        f"corners = {_semicolons(crystal.corners)};",
        "spectrum = model.spinwave([num2cell(corners * conversion', 2)', {100}], 'hermit', false);",
        "sw_plotspec(spectrum, 'mode', 1, 'imag', true);",
    ]


def _pyspinw(crystal: _ScriptCrystal) -> list[str]:
    sites = np.concatenate([crystal.positions, _rounded(crystal.directions) / 2], axis=1)
    field, g_factors = "None", [""] * len(sites)
    if crystal.fields.any():
        applied, tensors = _as_applied_field(crystal.fields)
        field, g_factors = f"np.array([{_numbers(-applied)}], float)", [f"g={_nested(g)}, " for g in tensors]
    return [
        "import numpy as np",
        "from pyspinw import Hamiltonian, Path, Site, Structure, UnitCell",
        "from pyspinw.exchange import Exchange",
        "",
        f"cell = UnitCell({_numbers(crystal.lengths)}, {_numbers(crystal.angles)})",
        "sites = [",
        *(f"    Site({_numbers(site)}, {g_factors[n]}name='spin{n}')," for n, site in enumerate(sites)),
        "]",
        "exchanges = [",
        *(
            f"    Exchange(sites[{i}], sites[{j}], ({_numbers(shift)}), np.array({_nested(matrix)}, float)),"
            for i, j, shift, matrix in crystal.bonds
        ),
        "]",
        "hamiltonian = Hamiltonian(Structure(sites, cell), exchanges)",
        "# The field B in tesla, to be passed to each calculation. In meV, h is −μ_B g B.",
        f"field = {field}",
        "# The minus sign: pyspinw 1.1 has at −q the magnon of momentum q, which shows where the two differ.",
        f"conversion = -np.array({_nested(crystal.conversion)})",
        f"corners = np.array({_nested(crystal.corners)})",
        "",
        "if __name__ == '__main__':",
        "    hamiltonian.energy_plot(Path(corners @ conversion.T), field=field)",
    ]


def _sunny(crystal: _ScriptCrystal) -> list[str]:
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
            f"set_field_at!(sys, [{_numbers(-field / 2)}], (1, 1, 1, {n}))  # μ_B B = −h/g"
            for n, field in enumerate(crystal.fields, 1)
            if field.any()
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


def script(
    target: str, model: TwoSpinModel, corners: np.ndarray, about: list[str], rlu_cell: np.ndarray | None = None
) -> str:
    """The script, headed by the lines `about`. It ends with the magnons along the path through `corners`."""
    comment, body = _TARGETS[choice("program", target, TARGETS)]
    formula = "Σ S_i·J S_j − Σ h·S_i" if model.fields.any() else "Σ S_i·J S_j"
    whose = "the Hubbard model's" if rlu_cell is None else "the experiment's"
    heading = [
        *about,
        f"H = {formula} for spins ½, each bond once. It has these spin waves about this state only.",
        f"The crystal here is the magnetic cell, scaled to a shortest bond of {_SPACING:g} Å.",
        "The spins keep the Hubbard model's axes, so turn them into this crystal's before using a polarisation factor.",
        f"`conversion` takes (h, k, l) of {whose} cell to this cell's.",
    ]
    return "\n".join([*(f"{comment} {line}" for line in heading), "", *body(_crystal(model, corners, rlu_cell)), ""])
