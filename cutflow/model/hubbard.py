"""The Hubbard model that the flow starts from."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from cutflow.errors import InputError, choice
from cutflow.lattice import bands
from cutflow.lattice.graph import Graph, backbone
from cutflow.lattice.lattice import Lattice, Shape, Site, SpaceOp, built_in_lattice, is_built_in
from cutflow.model.entries import Entries, Hopping, conjugated, frozen, read_parameters, size
from cutflow.model.input_warnings import doubts
from cutflow.model.recipe import Ratio, Recipe, Source, hopping_of
from cutflow.model.symmetry import (
    Stagger,
    SymmetriesUpToGauge,
    Symmetry,
    allows_pseudo_spin,
    hidden_symmetries,
    stagger,
    symmetry_group,
)
from cutflow.model.wording import convention, description, heading

log = logging.getLogger("cutflow")

SIGNS = {"plus": 1, "minus": -1}


@dataclass(frozen=True, init=False)
class Model:
    """H = ±Σ (t_ijσ c†_iσ c_jσ + h.c.) + U Σ n_i↑ n_i↓ + Σ V_ij n_i n_j + Σ e_i n_i, with each bond taken once.

    Without arguments it is the square lattice with +t between nearest neighbours, at half filling. Any value may be
    text: a complex number such as "0.9+0.4j", or a formula in `parameters`.

    Args:
        lattice: "chain", "ladder", "square", "triangular", "honeycomb", "kagome", "cubic", or a `Lattice`.
        hopping: t, t′, t″, … by neighbour shell; a pair in place of one is for ↑ and ↓.
        bonds: instead of `hopping`, entries (i, j, t_ij) or (i, j, t_ij↑, t_ij↓), each repeated in every cell.
        hopping_sign: "plus" or "minus", the sign before the first sum. Required with `hopping` or `bonds`.
        doping: δ, the density of holes in the reference ensemble; of extra electrons if negative.
        repulsion: V, V′, … by neighbour shell, or entries (i, j, V_ij), in the hoppings' unit.
        energies: e_i for each site of the cell, in the same unit.
        hopping_orders: the order in t/U that each entry of `hopping` or `bonds` counts as; by default from its size.
        repulsion_orders: the same for `repulsion`.
        parameters: names and values for use in formulas, and in `replaced`.
        source: set by the readers of files.
    """

    lattice: Lattice
    hopping_sign: str
    doping: float
    #: (bond, t_ij / t) with t_ij in the model's own sign convention.
    ratios: tuple[tuple[Shape, Ratio], ...]
    #: (bond, V_ij / t).
    repulsion_ratios: tuple[tuple[Shape, float], ...]
    #: e_b / t for each site of the cell.
    energies: tuple[float, ...]
    #: The orders of the entries of `ratios`, and of `repulsion_ratios`.
    term_orders: tuple[tuple[int, ...], tuple[int, ...]]
    #: The unit of hopping, as given: the largest magnitude on the shortest bonds, or of all in a file's own cell.
    t: float = field(compare=False)
    recipe: Recipe = field(compare=False, repr=False)

    def __init__(
        self,
        lattice: str | Lattice = "square",
        *,
        hopping: Sequence[Any] | complex | str | None = None,
        bonds: Iterable[Sequence[Any]] | None = None,
        hopping_sign: str | None = None,
        doping: float | str = 0.0,
        repulsion: Iterable[Any] | float | str | None = None,
        energies: Iterable[float | str] | None = None,
        hopping_orders: Iterable[int] | None = None,
        repulsion_orders: Iterable[int] | None = None,
        parameters: Mapping[str, float | str] | None = None,
        source: Source | None = None,
    ) -> None:
        if hopping is not None and bonds is not None:
            raise InputError("give the hoppings by shell (hopping) or bond by bond (bonds), not both")
        if hopping_sign is None and (hopping is not None or bonds is not None):
            raise InputError(
                'hoppings need their sign convention: hopping_sign = "minus" for −t c†c, or "plus" for +t c†c'
            )
        entries = Entries(
            lattice=lattice if isinstance(lattice, Lattice) else built_in_lattice(lattice),
            hopping=(1.0,) if hopping is None and bonds is None else frozen("hopping", hopping),
            bonds=frozen("bonds", bonds),
            repulsion=frozen("repulsion", repulsion) or (),
            energies=frozen("energies", energies),
            doping=doping,
            hopping_orders=frozen("hopping_orders", hopping_orders),
            repulsion_orders=frozen("repulsion_orders", repulsion_orders),
            parameters={} if parameters is None else read_parameters(parameters),
        )
        self._fill(
            Recipe(entries, source), choice("hopping_sign", "plus" if hopping_sign is None else hopping_sign, SIGNS)
        )
        for doubt in doubts(entries, self.recipe.values):
            log.warning("%s", doubt)

    def _fill(self, recipe: Recipe, hopping_sign: str) -> None:
        given = {"lattice": recipe.entries.lattice, "hopping_sign": hopping_sign, "recipe": recipe}
        vars(self).update(given | recipe.numbers())

    def __str__(self) -> str:
        return heading(self)

    @property
    def parameters(self) -> dict[str, float]:
        """The names that `replaced` takes, with their present values in the hoppings' own unit and convention."""
        return dict(self.recipe.parameters)

    def replaced(self, *, keep_orders: bool = False, **values: float | str) -> "Model":
        """The model with other values of its `parameters`, or of a further shell such as tp or V.

        With `keep_orders` each bond keeps its present order, so that results vary smoothly with the values.
        """
        recipe = self.recipe.changed(values)
        if keep_orders:
            recipe = replace(recipe, kept_orders=(self.orders, self.repulsion_orders))
        return self._from(recipe)

    def with_orders(self, orders: Mapping[Shape, int], repulsion_orders: Mapping[Shape, int]) -> "Model":
        """The model with these orders on these bonds, which `replaced` then keeps whatever the values become."""
        return self._from(replace(self.recipe, kept_orders=(dict(orders), dict(repulsion_orders))))

    def _from(self, recipe: Recipe) -> "Model":
        model = object.__new__(Model)
        model._fill(recipe, self.hopping_sign)
        return model

    @property
    def source(self) -> Source | None:
        """The file that the model was read from, if any."""
        return self.recipe.source

    @property
    def has_unit(self) -> bool:
        """Whether `t` is an energy in some unit, rather than the mere 1 that other hoppings are compared with."""
        return self.t != 1 or self.source is not None

    @property
    def convention(self) -> str:
        """The Hamiltonian with its sign, in a line."""
        return convention(self)

    @property
    def sign(self) -> int:
        return SIGNS[self.hopping_sign]

    @cached_property
    def hoppings(self) -> dict[Shape, Hopping]:
        """The coefficients of c†_i↑ c_j↑ and c†_i↓ c_j↓ on each bond (i, j), in units of t."""
        return {bond: hopping_of(ratio, self.sign) for bond, ratio in self.ratios}

    @cached_property
    def amplitudes(self) -> dict[Shape, float]:
        """The coefficient of c†_i c_j on each bond, in units of t, if it is real and the same for both spins."""
        if not (self.real and self.spin_symmetric):
            raise InputError("this model's hoppings are complex or depend on the spin; they are in `hoppings`")
        return {bond: up.real for bond, (up, _) in self.hoppings.items()}

    def amplitudes_of(self, spin: int) -> dict[Shape, complex]:
        """The `hoppings` of ↑ (0) or ↓ (1)."""
        return {bond: hopping[spin] for bond, hopping in self.hoppings.items()}

    @cached_property
    def repulsion(self) -> dict[Shape, float]:
        """The coefficient of n_i n_j on each bond, in units of t."""
        return dict(self.repulsion_ratios)

    @cached_property
    def potentials(self) -> tuple[float, ...]:
        """e_b + (1 − δ) Σ_j V_bj: the energy of an electron on each site of the cell, among the others."""
        ends = [(site[-1], value) for bond, value in self.repulsion.items() for site in bond]
        felt = [math.fsum(value for end, value in ends if end == b) for b in range(len(self.energies))]
        return tuple(energy + (1 - self.doping) * others for energy, others in zip(self.energies, felt, strict=True))

    @cached_property
    def orders(self) -> dict[Shape, int]:
        """The order in t/U that each hopping counts as in a truncation by target order."""
        return dict(zip(self.hoppings, self.term_orders[0], strict=True))

    @cached_property
    def repulsion_orders(self) -> dict[Shape, int]:
        return dict(zip(self.repulsion, self.term_orders[1], strict=True))

    @cached_property
    def bandwidth(self) -> float:
        """W/t: the width of all bands of the hoppings together, both spins included. Energies and V do not count."""
        return bands.bandwidth(self.lattice, map(self.amplitudes_of, (0,) if self.spin_symmetric else (0, 1)))

    @cached_property
    def graph(self) -> Graph:
        """All bonds that carry a hopping."""
        return Graph(self.hoppings)

    @cached_property
    def links(self) -> Graph:
        """All bonds that carry a hopping or a repulsion."""
        return Graph({*self.hoppings, *self.repulsion}) if self.repulsion else self.graph

    @cached_property
    def backbone(self) -> Graph:
        """The bonds that distances are counted along: the shortest, and those a few steps cannot replace.

        For a file in its own cell the strongest take the place of the shortest.
        """
        sizes = {bond: size(hopping) for bond, hopping in self.hoppings.items()}
        by_size = self.source is not None and not self.source.by_shell
        lengths = {bond: 1 / sizes[bond] if by_size else self.lattice.distance(*bond) for bond in sizes}
        return backbone(lengths, {bond for bond in sizes if sizes[bond] > 1 - 1e-13})

    @cached_property
    def group(self) -> tuple[Symmetry, ...]:
        """All that keeps H up to a constant and a chemical potential. The identity need not come first."""
        return symmetry_group(self)

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        """The space operations that keep H by themselves."""
        return tuple(symmetry.space for symmetry in self.group if not any(symmetry[1:]))

    @cached_property
    def point_group(self) -> tuple[SpaceOp, ...]:
        """The space operations that occur in `group` at all."""
        return tuple(dict.fromkeys(symmetry.space for symmetry in self.group))

    @cached_property
    def real(self) -> bool:
        return all(hopping == conjugated(hopping) for hopping in self.hoppings.values())

    @cached_property
    def conserves_sz(self) -> bool:
        """Whether no term flips a spin."""
        return True

    @cached_property
    def spin_symmetric(self) -> bool:
        """Whether t↑ = t↓, so that spin SU(2) holds."""
        return all(up == down for up, down in self.hoppings.values())

    @cached_property
    def pseudo_spin(self) -> bool:
        """Whether the SU(2) of η pairing holds."""
        return allows_pseudo_spin(self) and all(up == down.conjugate() for up, down in self.hoppings.values())

    @cached_property
    def particle_hole(self) -> bool:
        """Whether c → (−1)^i c† keeps H: it is bipartite, half filled and real, with equal `potentials`."""
        level = 2 * (max(self.potentials) - min(self.potentials)) < 1e-11
        return self.doping == 0 and self.bipartite and self.real and level

    @cached_property
    def hidden(self) -> SymmetriesUpToGauge:
        """The symmetries that hold up to a gauge transformation."""
        return hidden_symmetries(self)

    @cached_property
    def _stagger(self) -> Stagger | None:
        return stagger(self.lattice, self.graph)

    @property
    def bipartite(self) -> bool:
        return self._stagger is not None

    def sublattice_sign(self, site: Site) -> int:
        """(−1)^i of a bipartite model."""
        assert self._stagger is not None
        return self._stagger.sign(site)

    @cached_property
    def novel(self) -> bool:
        """Whether it is more than real hoppings between equivalent sites in a plane, given as plain numbers.

        Such a model's default truncation is a target order.
        """
        entries, lattice = self.recipe.entries, self.lattice
        return bool(
            not (self.real and self.spin_symmetric)
            or self.repulsion
            or any(self.energies)
            or lattice.coordinates == 3
            or (lattice.name == "kagome" and is_built_in(lattice))
            or len({op.images[0][-1] for op in self.symmetries}) < len(lattice.sites)
            or entries.parameters
            or entries.hopping_orders
            or (self.source and not self.source.by_shell)
        )

    @property
    def extras(self) -> tuple:
        """What a result depends on besides the lattice's numbers, `ratios` and the sign; nothing for a plain model."""
        further = (self.repulsion_ratios, self.energies) if self.repulsion or any(self.energies) else ()
        return further + ((self.backbone.bonds,) if self.source and not self.source.by_shell else ())

    def describe(self) -> dict[str, Any]:
        """The model as plain data, in units of t."""
        return description(self)
