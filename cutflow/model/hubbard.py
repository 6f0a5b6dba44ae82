"""The Hubbard model that the flow starts from."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cutflow.errors import InputError, choice
from cutflow.lattice import bands
from cutflow.lattice.graph import Graph, backbone
from cutflow.lattice.lattice import Lattice, Shape, built_in_lattice
from cutflow.lattice.patch import Patch
from cutflow.model import first_release, wording
from cutflow.model.entries import Entries, frozen, read_parameters, read_patch
from cutflow.model.hopping import Hopping, Ratio, as_matrix, size
from cutflow.model.input_warnings import input_warnings
from cutflow.model.kinds import BOND_KINDS, HOPPING
from cutflow.model.matrix_input import arguments_of_matrix
from cutflow.model.recipe import Recipe, Source
from cutflow.model.structure import SIGNS, ModelStructure

log = logging.getLogger("cutflow")

#: One value for all sites, or one for each.
SiteValues = Iterable[Any] | float | str | None
#: Values by neighbour shell, or entries (i, j, value).
BondValues = Iterable[Any] | float | str | None


@dataclass(frozen=True, init=False)
class Model(ModelStructure):
    """A one-band Hubbard model, in which each bond (i, j) counts once:

        H = ±Σ (t_ij,σσ′ c†_iσ c_jσ′ + h.c.) + Σ U_i n_i↑ n_i↓ + Σ V_ij n_i n_j + Σ e_i n_i − Σ h_i·S_i
            + Σ K_ij [−2 (S_i·S_j + n_i n_j / 4) + (c†_i↑ c†_i↓ c_j↓ c_j↑ + h.c.)]

    Without arguments it is the square lattice with +t between nearest neighbours, at half filling. All energies but U
    are in one unit. Any value may be text: a complex number such as "0.9+0.4j", or a formula in `parameters`.

    Args:
        lattice: "chain", "ladder", "square", "triangular", "honeycomb", "kagome", "cubic", or a `Lattice`.
        hopping: t, t′, t″, … by neighbour shell; a pair in place of a number is for ↑ and ↓.
        bonds: instead of `hopping`, entries (i, j, t_ij) or (i, j, t_ij↑, t_ij↓), each repeated in every cell.
            t_ij may be a 2×2 matrix in spin.
        hopping_sign: "plus" or "minus", the sign before the first sum. Required with `hopping` or `bonds`.
        doping: δ, the density of holes in the reference ensemble; of extra electrons if negative.
        repulsion: V by neighbour shell, or entries (i, j, V_ij).
        exchange: the direct exchange K, given like V.
        energies: e_i for each site of the cell. In a finite system it may be a formula in x, y and z.
        field: the vector h, or one for each site.
        u_factors: U_i / U for each site.
        size: makes the system finite: cells along each lattice vector, such as "8x8", or spanning vectors.
        boundary: with `size`, "open" (the default), "periodic" or "infinite", for all directions or for each.
        vacancies: with `size`, the sites that are missing.
        hopping_orders: the order in t/U that each entry of `hopping` or `bonds` counts as; by default from its size.
        repulsion_orders, exchange_orders: the same for V and for K.
        parameters: names and values for use in formulas, and in `replaced`.
        source: set by the readers of files.

    >>> model = Model("square", hopping=[1.0, -0.3], hopping_sign="minus", field=[0, 0, 0.1])
    >>> model.convention
    'H = −Σ t c†c + U Σ n↑n↓ − Σ h·S'
    >>> model.bandwidth, model.conserves_sz, model.spin_symmetric
    (8.0, True, False)
    """

    recipe: Recipe = field(compare=False, repr=False)

    def __init__(
        self,
        lattice: str | Lattice = "square",
        *,
        hopping: Sequence[Any] | complex | str | None = None,
        bonds: Iterable[Sequence[Any]] | None = None,
        hopping_sign: str | None = None,
        doping: float | str = 0.0,
        repulsion: BondValues = None,
        exchange: BondValues = None,
        energies: SiteValues = None,
        field: SiteValues = None,
        u_factors: SiteValues = None,
        size: Any = None,
        boundary: Any = None,
        vacancies: Iterable[Any] | None = None,
        hopping_orders: Iterable[int] | int | None = None,
        repulsion_orders: Iterable[int] | int | None = None,
        exchange_orders: Iterable[int] | int | None = None,
        parameters: Mapping[str, float | str] | None = None,
        source: Source | None = None,
    ) -> None:
        if hopping is not None and bonds is not None:
            raise InputError("give the hoppings by shell (hopping) or bond by bond (bonds), not both")
        if hopping is None and bonds is None:
            hopping = 1.0
        elif hopping_sign is None:
            raise InputError(
                'hoppings need their sign convention: hopping_sign = "minus" for −t c†c, or "plus" for +t c†c'
            )
        values = {
            "hopping": hopping,
            "bonds": bonds,
            "doping": doping,
            "repulsion": repulsion,
            "exchange": exchange,
            "energies": energies,
            "field": field,
            "u_factors": u_factors,
            "hopping_orders": hopping_orders,
            "repulsion_orders": repulsion_orders,
            "exchange_orders": exchange_orders,
        }
        lattice = lattice if isinstance(lattice, Lattice) else built_in_lattice(lattice)
        entries = Entries(
            lattice,
            {name: frozen(name, value) for name, value in values.items() if value is not None},
            {} if parameters is None else read_parameters(parameters),
            read_patch(lattice, size, boundary, vacancies),
        )
        sign = choice("hopping_sign", "plus" if hopping_sign is None else hopping_sign, SIGNS)
        self._build(Recipe(entries, source), sign)
        for warning in input_warnings(entries, self.recipe.values):
            log.warning("%s", warning)

    def _build(self, recipe: Recipe, hopping_sign: str) -> None:
        lattice, scaled = recipe.placed(SIGNS[hopping_sign])
        vars(self).update(lattice=lattice, hopping_sign=hopping_sign, scaled=scaled, recipe=recipe)

    def _rebuilt(self, recipe: Recipe) -> "Model":
        model = object.__new__(Model)
        model._build(recipe, self.hopping_sign)
        return model

    @classmethod
    def from_matrix(
        cls, h: Any, *, positions: Any = None, spinors: bool = False, u_factors: SiteValues = None, **further: Any
    ) -> "Model":
        """The finite system H = Σ h_ij c†_i c_j + Σ U_i n_i↑ n_i↓. Its unit t is the largest hopping.

        Args:
            h: a Hermitian matrix, dense or sparse. Its diagonal holds the site energies.
            positions: the sites' coordinates, for drawings and for momenta.
            spinors: whether mode 2i is ↑ and mode 2i + 1 is ↓ of site i.
            u_factors: U_i / U for each site.
            further: other arguments of `Model`, such as repulsion=[(0, 1, 0.5)], with sites by their numbers.

        >>> Model.from_matrix([[0, -2, 0], [-2, 0, -1], [0, -1, 0]]).t
        2.0
        """
        return cls(**arguments_of_matrix(h, positions, spinors, further), u_factors=u_factors)

    def __str__(self) -> str:
        doping = f", doping {self.doping:g}" if self.doping else ""
        unit = f", t = {self.t:.7g}" if self.hopping_flips_spin else ""
        signs = f"{self.convention} (hopping_sign = {self.hopping_sign}{unit})"
        return f"{wording.lattice_in_words(self.recipe)}{doping}; {signs}"

    def describe(self) -> dict[str, Any]:
        """The model as plain data, in units of t."""
        return wording.description(self.lattice, self.scaled, self.hopping_sign)

    @property
    def convention(self) -> str:
        """The Hamiltonian with its sign, in a line."""
        return wording.convention(self.scaled, self.sign)

    # Related models.

    @property
    def parameters(self) -> dict[str, float]:
        """The names that `replaced` takes, with their present values in the hoppings' own unit and convention."""
        return dict(self.recipe.parameters)

    def replaced(self, *, keep_orders: bool = False, **values: float | str) -> "Model":
        """The model with other values of its `parameters`, or of one that is 0 so far, such as tp, V, K or hz.

        With `keep_orders` each bond keeps its present order, so that results vary smoothly with the values.
        """
        recipe = self.recipe.changed(values)
        return self._rebuilt(replace(recipe, kept_orders=self.recipe.scaled.orders()) if keep_orders else recipe)

    def with_orders(
        self, orders: Mapping[Shape, int], repulsion_orders: Mapping[Shape, int], **others: Mapping[Shape, int]
    ) -> "Model":
        """The model with these orders on these bonds, which `replaced` then keeps whatever the values become.

        `others` has the orders of further kinds of term, by their symbol. On a patch the bonds are the parent's.
        """
        given = {HOPPING: orders, "V": repulsion_orders, **others}
        kept = self.recipe.scaled.orders() | {symbol: dict(bonds) for symbol, bonds in given.items()}
        return self._rebuilt(replace(self.recipe, kept_orders=kept))

    def on_patch(self, patch: Patch) -> "Model":
        """The same model on a part of its lattice, with the same unit t and the same orders."""
        return self._rebuilt(replace(self.recipe, cuts=(*self.recipe.cuts, patch)))

    # The values as they were given, in units of t.

    @property
    def t(self) -> float:
        """The unit of hopping, as given: the largest on the shortest bonds, or of all for a matrix or a file."""
        return self.scaled.t

    @property
    def has_unit(self) -> bool:
        """Whether `t` is an energy in some unit, rather than the mere 1 that other hoppings are compared with."""
        return self.t != 1 or self.source is not None

    @property
    def source(self) -> Source | None:
        """The file that the model was read from, if any."""
        return self.recipe.source

    @cached_property
    def hopping_matrices(self) -> dict[Shape, np.ndarray]:
        """The coefficients [σ, σ′] of c†_iσ c_jσ′ on each bond (i, j)."""
        return {bond: as_matrix(hopping) for bond, hopping in self.hopping_coefficients.items()}

    @cached_property
    def hopping_sizes(self) -> dict[Shape, float]:
        return {bond: size(hopping) for bond, hopping in self.hopping_coefficients.items()}

    @property
    def hoppings(self) -> dict[Shape, Hopping]:
        """The coefficients of c†_i↑ c_j↑ and c†_i↓ c_j↓ on each bond (i, j), if there are no others."""
        if self.hopping_flips_spin:
            raise InputError("this needs hoppings that keep the spin, and this model's flip it")
        return self.hopping_coefficients

    @cached_property
    def amplitudes(self) -> dict[Shape, float]:
        """The coefficient of c†_i c_j on each bond, if it is real and the same for both spins."""
        if any(up != down or up.imag for up, down in self.hoppings.values()):
            raise InputError("this model's hoppings are complex or depend on the spin; they are in `hoppings`")
        return {bond: up.real for bond, (up, _) in self.hoppings.items()}

    def amplitudes_of(self, spin: int) -> dict[Shape, complex]:
        """The `hoppings` of ↑ (0) or ↓ (1)."""
        return {bond: hopping[spin] for bond, hopping in self.hoppings.items()}

    @cached_property
    def _on_bonds(self) -> dict[str, dict[Shape, float]]:
        return {kind.symbol: self.scaled.of_bonds(kind.symbol) for kind in BOND_KINDS}

    def bond_values(self, symbol: str) -> dict[Shape, float]:
        """For each bond that has one, "V" or "K"."""
        return self._on_bonds[symbol]

    @property
    def repulsion(self) -> dict[Shape, float]:
        return self.bond_values("V")

    @property
    def exchange(self) -> dict[Shape, float]:
        return self.bond_values("K")

    def site_values(self, symbol: str) -> tuple[float, ...]:
        """For each site of the cell "e", "hx", "hy" or "hz"; or "u", which is U_i / U."""
        return self.scaled.of_sites(symbol, len(self.lattice.sites))

    @property
    def energies(self) -> tuple[float, ...]:
        return self.site_values("e")

    @property
    def kinds(self) -> frozenset[str]:
        """The symbols, as in `kinds.KINDS`, of what the model has besides hoppings and one U for all sites."""
        return self.scaled.symbols

    @cached_property
    def bandwidth(self) -> float:
        """W/t: the width of all bands of the hoppings together, both spins included. The other terms do not count."""
        if self.hopping_flips_spin:
            return bands.bandwidth(self.lattice, [self.hopping_matrices])
        spins_differ = any(up != down for up, down in self.hoppings.values())
        return bands.bandwidth(self.lattice, map(self.amplitudes_of, (0, 1) if spins_differ else (0,)))

    @cached_property
    def repulsion_orders(self) -> dict[Shape, int]:
        return self.scaled.orders()["V"]

    @cached_property
    def backbone(self) -> Graph:
        """The bonds that distances are counted along: the shortest, and those that a few steps cannot replace."""
        sizes, by_size = self.hopping_sizes, self.recipe.by_size
        lengths = {bond: 1 / sizes[bond] if by_size else self.lattice.distance(*bond) for bond in sizes}
        return backbone(lengths, {bond for bond in sizes if sizes[bond] > 1 - 1e-13})

    # As released.

    @cached_property
    def novel(self) -> bool:
        """Whether the first release could not describe this model. Its default truncation is then a target order."""
        return not first_release.knew(self.lattice, self.scaled, self.recipe, self.symmetries)

    @property
    def ratios(self) -> tuple[tuple[Shape, Ratio], ...]:
        """(bond, t_ij / t), with t_ij in the model's own sign convention."""
        return tuple((bond, ratio) for bond, ratio, _ in self.scaled.hoppings)

    @property
    def repulsion_ratios(self) -> tuple[tuple[Shape, float], ...]:
        return tuple(self.repulsion.items())

    @property
    def term_orders(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return tuple(self.orders.values()), tuple(self.repulsion_orders.values())

    @property
    def extras(self) -> tuple:
        """What a result depends on besides the lattice's numbers, `ratios` and the sign; nothing for a plain model."""
        values = first_release.values_for_key(self.scaled, len(self.lattice.sites))
        return (*values, self.backbone.bonds) if self.recipe.by_size else values
