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
from cutflow.export.text.spin_wave_scripts import TwoSpinModel, script
from cutflow.inputs.magnetic import ExperimentCell, Momenta, State, read_cell, read_momenta, read_state
from cutflow.lattice import brillouin
from cutflow.lattice.reciprocal import written_axes
from cutflow.model.hubbard import Model
from cutflow.spinwaves import two_spin
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.named_states import has_field
from cutflow.spinwaves.relaxation import relaxed_expansion
from cutflow.spinwaves.spectrum import SiteSpin, Spectrum, Theory
from cutflow.spinwaves.spin_tensors import SpinProducts, products_of_blocks, products_of_terms

log = logging.getLogger("cutflow")

#: Without a field, a state whose spins cant by more degrees than this no longer deserves its name.
_FAR_FROM_NAMED = 30.0


class Bond(NamedTuple):
    """The term S_first · exchange · S_second, between sites as a config writes them."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    distance: float
    exchange: np.ndarray


def default_corners(model: Model) -> np.ndarray:
    """The corners of the path round the irreducible zone, as for the gap."""
    return np.array(zone.corners(model))


class Magnons:
    """Spin waves about a classical state. Get them from `EffectiveHamiltonian.magnons`.

    Momenta are Cartesian in units of π, or with `rlu` in reciprocal lattice units: those of the model's cell, unless
    another was given. There is a branch for each spin of the magnetic cell.

    Attributes:
        spins: the direction of each spin of the magnetic cell, by site, after it has relaxed.
        canting: the largest angle, in degrees, by which a spin departs from the named state, turned as a whole.
        cell: the vectors of the magnetic cell, in whole multiples of the lattice's.
        instability: the momentum at which the state is least stable, in units of π; None if it is stable.

    >>> import cutflow
    >>> magnons = cutflow.derive(truncation="target-2", ut=100).magnons(units="J0")
    >>> magnons.energies(["1,0"]).round(2).tolist()
    [[2.0, 2.0]]
    """

    def __init__(
        self,
        point: SolvedPoint,
        states: list[ClassicalState],
        theory: Theory,
        units: Units,
        rlu_cell: np.ndarray | None = None,
    ) -> None:
        self._point, self._lattice, self._scale = point, point.model.lattice, point.scale(units)
        self._rlu_cell = rlu_cell
        self._unit = f"units of {units}" if isinstance(units, str) else f"the unit in which U = {units:.7g}"
        if math.isnan(self._scale):
            raise InputError(f"the unit {units} vanishes at W/U = 0; use the unit U")
        hamiltonian = hamiltonian_of(point)
        products = products_of_terms(hamiltonian.terms, point.model.doping)
        expansion = relaxed_expansion(products, states, hamiltonian.diagonal)
        self._spectrum = Spectrum(expansion, hamiltonian.diagonal, theory)
        state, softest = expansion.state, self._spectrum.instability
        sites = map(self._lattice.write_site, state.cell.sites)
        self.spins = dict(zip(sites, map(tuple, (state.directions.round(14) + 0.0).tolist()), strict=True))
        self.canting = state.canting
        self.cell = tuple(map(tuple, (state.cell.vectors @ written_axes(self._lattice)).tolist()))
        self.instability = None if softest is None else brillouin.momentum(softest)
        where = f"{point.scheme} at W/U = {point.wu:.6g}"
        if self.canting > _FAR_FROM_NAMED and not has_field(point.model):
            log.warning("%s: the spins have moved %.0f° from the %s, to another order", where, self.canting, state.name)
        if self._lattice.dimension == 1 and not self._spectrum.exact:
            log.warning(
                "in one dimension quantum fluctuations can destroy the order that spin waves assume, as they do in "
                "the Heisenberg chain and ladder, so these spin waves are only formal"
            )
        if theory.factor != 1 and has_field(point.model):
            log.warning(
                "the factor also multiplies the field's part of each energy, which the true magnons keep as it is"
            )
        if message := self._spectrum.instability_message():
            log.warning("%s: %s", where, message)

    def __str__(self) -> str:
        text = f"{self._spectrum.theory} about the {self._spectrum.state.name}"
        return f"{text}, canted by {self.canting:.4g}°" if self.canting else text

    def __repr__(self) -> str:
        return f"<Magnons: {self}, {self._point.scheme!r} at W/U = {self._point.wu:g}>"

    def _momenta(self, k: Momenta, rlu: bool) -> np.ndarray:
        return read_momenta(self._lattice, k, rlu=rlu, cell=self._rlu_cell)

    def energies(self, k: Momenta, *, rlu: bool = False) -> np.ndarray:
        """ω_n(k), as an array (momenta, branches) with each row in rising order. An energy that is not real is NaN."""
        return self._scale * self._spectrum.energies(self._momenta(k, rlu))

    def intensities(self, k: Momenta, *, rlu: bool = False, order: int = 4) -> np.ndarray:
        """The weight of each branch in Sˣˣ + Sʸʸ + Sᶻᶻ per site, in linear theory, laid out like `energies`.

        The spin is the electrons', transformed through this `order` in t/U; with 0 it is the bare one.
        """
        momenta, order = self._momenta(k, rlu), whole("the observable's order", order, 0, 10)
        spins = [
            SiteSpin(self._operator(b, local.SZ, order), self._operator(b, local.SPLUS, order))
            for b in range(len(self._lattice.sites))
        ]
        return self._spectrum.intensities(momenta, spins)

    def _operator(self, b: int, operator: int, order: int) -> list[SpinProducts]:
        if not order:
            bare = Block((self._lattice.origin(b),), np.array([[operator]], np.uint8), np.ones(1))
            return products_of_blocks([bare])
        return products_of_blocks(transformed_spin(self._point, order, b, operator).blocks(), self._point.model.doping)

    @cached_property
    def _two_spin(self) -> TwoSpinModel:
        spectrum, model = self._spectrum, self._point.model
        if spectrum.theory.correction:
            raise InputError("the two-spin model is that of linear theory; leave out the correction, or use a factor")
        keep_own = bool(not model.conserves_sz or has_field(model) or self.canting)
        scale = self._scale * spectrum.theory.factor
        bonds = [
            bond._replace(matrix=scale * bond.matrix) for bond in two_spin.magnetic_bonds(spectrum, keep_own=keep_own)
        ]
        return TwoSpinModel(spectrum.state, bonds, scale * two_spin.zeeman_fields(spectrum))

    def bonds(self) -> tuple[list[Bond], tuple[tuple[int, ...], ...]]:
        """The two-spin model that has these spin waves, the factor included; and the cell with which it repeats."""
        lattice, (state, magnetic, _) = self._lattice, self._two_spin
        bonds, cell = two_spin.crystal_bonds(list(magnetic), state), written_axes(lattice).tolist()
        if bonds is None:
            bonds, cell = list(magnetic), self.cell
        write = lattice.write_site
        return [Bond(write(i), write(j), lattice.distance(i, j), J) for i, j, J in bonds], tuple(map(tuple, cell))

    def fields(self) -> dict[tuple[int, ...], np.ndarray]:
        """The vector h in the term −h·S of that model, for each site of `spins`."""
        return dict(zip(self.spins, self._two_spin.fields + 0.0, strict=True))

    def script(self, program: str) -> str:
        """That model and the state as a script for "spinw" (MATLAB), "pyspinw" or "sunny"."""
        point = self._point
        if not self._two_spin.bonds:
            raise CutflowError("this model has no exchange, so there is nothing to write")
        about = [
            f"Written by cutflow: the two-spin model of the {self}.",
            f"From {point.model}.",
            f"Truncation {point.scheme}, U/t = {point.ut:.7g}, verdict {point.verdict().level}.",
            f"Energies are in {self._unit}.",
        ]
        if message := self._spectrum.instability_message():
            about.append(f"Warning: {message}.")
        return script(program, self._two_spin, default_corners(point.model), about, self._rlu_cell)


# The functions below are for the package's own modules, and no part of the public API.


def magnons_of(
    point: SolvedPoint, state: State, factor: float, correction: bool, units: Units, cell: ExperimentCell | None = None
) -> Magnons:
    rlu_cell = read_cell(point.model.lattice, cell)
    return Magnons(point, read_state(point.model, state, rlu_cell), Theory(factor, bool(correction)), units, rlu_cell)


def transformed_spin(point: SolvedPoint, order: int, b: int = 0, operator: int = local.SZ) -> EffectiveObservable:
    """σᶻ or σ⁺ of site `b` of the cell, transformed through an order in t/U."""
    lattice = point.model.lattice
    return observable_at(point, write_term(lattice, ((lattice.origin(b), operator),)), order)


def spectrum_of(magnons: Magnons) -> Spectrum:
    """The spin waves at U = 1."""
    return magnons._spectrum


def point_of(magnons: Magnons) -> SolvedPoint:
    return magnons._point
