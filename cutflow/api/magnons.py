"""The spin waves of one point, as the Python API hands them out."""

import logging
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.algebra.notation import write_term
from cutflow.api.observable import EffectiveObservable, observable_at
from cutflow.api.point import SolvedPoint, Units, hamiltonian_of
from cutflow.effective import zone
from cutflow.errors import CutflowError, InputError, whole
from cutflow.export.text.spin_wave_scripts import script
from cutflow.inputs.magnetic import Momenta, State, read_momenta, read_state
from cutflow.lattice import brillouin
from cutflow.lattice.reciprocal import written, written_axes
from cutflow.model.hubbard import Model
from cutflow.spinwaves import two_spin
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.spectrum import Spectrum, SpinOperator, Theory
from cutflow.spinwaves.spin_tensors import Products, products_of_blocks, products_of_terms
from cutflow.spinwaves.stability import settled

log = logging.getLogger("cutflow")


class Bond(NamedTuple):
    """The term S_first · exchange · S_second, between sites as a config writes them."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    distance: float
    exchange: np.ndarray


def default_corners(model: Model) -> np.ndarray:
    """The corners of the path round the irreducible zone, as for the gap."""
    return np.array(zone.corners(model))


def instability_message(spectrum: Spectrum) -> str | None:
    """What to tell of a state that is not stable."""
    if (k := spectrum.instability) is None:
        return None
    lowest = spectrum.form.modes(k[None]).energies.min()
    energy = "imaginary" if math.isnan(lowest) else "negative"
    text = f"the {spectrum.state.name} is not stable: at k = {written(k)} π a magnon's energy is {energy}"
    if spectrum.state.saturated:
        return f"{text}. It is an eigenstate all the same, and these are its exact excitations"
    if spectrum.theory.correction and not spectrum.form.conserving:
        return f"{text}. It has no correction in 1/S, so no energy is given"
    return f"{text}. It is not the ground state, and no energy is given where one is not real"


class Magnons:
    """Spin waves about a classical state. Get them from `EffectiveHamiltonian.magnons`.

    Momenta are Cartesian in units of π, or with `rlu` in the reciprocal lattice units of the model's cell. There is
    a branch for each spin of the magnetic cell.

    Attributes:
        spins: the direction of each spin of the magnetic cell, by site.
        cell: the vectors of the magnetic cell, in whole multiples of the lattice's.
        instability: the momentum at which the state is least stable, in units of π; None if it is stable.
    """

    def __init__(self, point: SolvedPoint, states: list[ClassicalState], theory: Theory, units: Units) -> None:
        self._point, self._lattice, self._scale = point, point.model.lattice, point.scale(units)
        self._unit = f"units of {units}" if isinstance(units, str) else f"the unit in which U = {units:.7g}"
        if math.isnan(self._scale):
            raise InputError(f"the unit {units} vanishes at W/U = 0; use the unit U")
        hamiltonian = hamiltonian_of(point)
        products = products_of_terms(hamiltonian.terms, point.model.doping)
        expansion = settled(products, states, hamiltonian.diagonal)
        self._spectrum = Spectrum(expansion, hamiltonian.diagonal, theory)
        state, softest = expansion.state, self._spectrum.instability
        sites = map(self._lattice.write_site, state.cell.sites)
        self.spins = dict(zip(sites, map(tuple, (state.directions + 0.0).tolist()), strict=True))
        self.cell = tuple(map(tuple, (state.cell.vectors @ written_axes(self._lattice)).tolist()))
        self.instability = None if softest is None else brillouin.momentum(softest)
        if message := instability_message(self._spectrum):
            log.warning("%s at W/U = %.6g: %s", point.scheme, point.wu, message)

    def __str__(self) -> str:
        return f"{self._spectrum.theory} about the {self._spectrum.state.name}"

    def __repr__(self) -> str:
        return f"<Magnons: {self}, {self._point.scheme!r} at W/U = {self._point.wu:g}>"

    def energies(self, k: Momenta, *, rlu: bool = False) -> np.ndarray:
        """An array (momenta, branches), each row in rising order. An energy that is not real is NaN."""
        return self._scale * self._spectrum.energies(read_momenta(self._lattice, k, rlu=rlu))

    def intensities(self, k: Momenta, *, rlu: bool = False, order: int = 4) -> np.ndarray:
        """The weight of each branch in Sˣˣ + Sʸʸ + Sᶻᶻ a site, in linear theory, laid out like `energies`.

        The spin is the electrons', transformed through this `order` in t/U; with 0 it is the bare one.
        """
        momenta, order = read_momenta(self._lattice, k, rlu=rlu), whole("the observable's order", order, 0, 10)
        spins = [
            SpinOperator(self._operator(b, local.SZ, order), self._operator(b, local.SPLUS, order))
            for b in range(len(self._lattice.sites))
        ]
        return self._spectrum.intensities(momenta, spins)

    def _operator(self, b: int, operator: int, order: int) -> list[Products]:
        site = self._lattice.origin(b)
        if not order:
            return products_of_blocks([Block((site,), np.array([[operator]], np.uint8), np.ones(1))])
        return products_of_blocks(self._spin(b, operator, order).blocks(), self._point.model.doping)

    def _spin(self, b: int, operator: int, order: int) -> EffectiveObservable:
        term = write_term(self._lattice, ((self._lattice.origin(b), operator),))
        return observable_at(self._point, term, order)

    @cached_property
    def _two_spin(self) -> list[two_spin.Exchange]:
        if self._spectrum.theory.correction:
            raise InputError("the two-spin model is that of linear theory; leave out the correction, or use a factor")
        bonds = two_spin.magnetic_bonds(self._spectrum)
        return [bond._replace(matrix=self._scale * bond.matrix) for bond in bonds]

    def bonds(self) -> tuple[list[Bond], tuple[tuple[int, ...], ...]]:
        """The two-spin model that has these spin waves, the factor included; and the cell with which it repeats."""
        lattice, state = self._lattice, self._spectrum.state
        bonds, cell = two_spin.crystal_bonds(self._two_spin, state), written_axes(lattice).tolist()
        if bonds is None:
            bonds, cell = self._two_spin, self.cell
        write = lattice.write_site
        return [Bond(write(i), write(j), lattice.distance(i, j), J) for i, j, J in bonds], tuple(map(tuple, cell))

    def script(self, program: str) -> str:
        """That model and the state as a script for "spinw" (MATLAB), "pyspinw" or "sunny"."""
        point = self._point
        if not self._two_spin:
            raise CutflowError("this model has no exchange, so there is nothing to write")
        about = [
            f"Written by cutflow: the two-spin model of the {self}.",
            f"From {point.model}.",
            f"Truncation {point.scheme}, U/t = {point.ut:.7g}, verdict {point.verdict().level}.",
            f"Energies are in {self._unit}.",
        ]
        if message := instability_message(self._spectrum):
            about.append(f"Warning: {message}.")
        return script(program, self._spectrum.state, self._two_spin, default_corners(point.model), about)


def magnons_of(point: SolvedPoint, state: State, factor: float, correction: bool, units: Units) -> Magnons:
    return Magnons(point, read_state(point.model, state), Theory(factor, bool(correction)), units)
