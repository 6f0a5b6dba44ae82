"""A model in words, and as plain data."""

from typing import Any

from cutflow.lattice.file_lattice import FileLattice
from cutflow.lattice.lattice import Lattice, Shape, is_built_in
from cutflow.model.hopping import Hopping, flips_spin, hopping_of, size
from cutflow.model.input_warnings import neighbours
from cutflow.model.kinds import BOND_KINDS, HOPPING, KINDS, SITE_KINDS, components
from cutflow.model.orders import orders_of
from cutflow.model.recipe import Recipe
from cutflow.model.scaled import ScaledValues


def convention(values: ScaledValues, sign: int) -> str:
    """The Hamiltonian with its sign."""
    hoppings = [hopping_of(ratio) for _, ratio, _ in values.hoppings]
    if any(map(flips_spin, hoppings)):
        hopping = "(t_σσ′ c†_iσ c_jσ′ + h.c.)"
    elif any(value.imag for coefficients in hoppings for value in coefficients):
        hopping = "(t c†_i c_j + h.c.)"
    else:
        hopping = "t c†c"
    further = dict.fromkeys(kind.formula for kind in KINDS if kind.symbol in values.symbols)
    same_u = [] if "u" in values.symbols else ["+ U Σ n↑n↓"]
    return " ".join([f"H = {'+' if sign > 0 else '−'}Σ {hopping}", *same_u, *further])


def lattice_in_words(recipe: Recipe) -> str:
    """On the user's own lattice it says how many neighbours the shells have."""
    lattice, shells = recipe.entries.lattice, len(recipe.entries.hopping or ())
    count = len(lattice.sites)
    if isinstance(lattice, FileLattice):
        words = f"{lattice.name}, {lattice.dimension}D with {count} {'sites' if count > 1 else 'site'} a cell"
    elif not lattice.dimension:
        words = f"{lattice.name} of {count} sites"
    else:
        words = f"{lattice.name} lattice"
    if shells and not is_built_in(lattice):
        counts = ", ".join(f"{neighbours(lattice, shell):g}" for shell in lattice.shells(shells))
        words += f" with {counts} neighbours {'in its first shell' if shells == 1 else 'by shell'}"
    for patch in recipe.patches:
        per_cell = " per cell" if patch.dimension else ""
        words += f", {patch.box.size_text} ({', '.join(patch.boundary)}), {len(patch.sites)} sites{per_cell}"
    return words


def written(value: complex, digits: int = 14) -> float | str:
    """A number as a config takes it: complex ones as text."""
    return f"{value.real:.{digits}g}{value.imag:+.{digits}g}j" if value.imag else value.real


def _written_hopping(hopping: Hopping) -> list[Any]:
    up, down, *flips = map(written, hopping)
    if flips:
        return [[[up, flips[0]], [flips[1], down]]]
    return [up] if up == down else [up, down]


def description(lattice: Lattice, values: ScaledValues, hopping_sign: str) -> dict[str, Any]:
    """The arguments that build the model, in units of t. Those that are at their default are left out."""

    def ends(bond: Shape) -> list[Any]:
        return [lattice.write_site(site) for site in bond]

    hoppings, orders = {bond: hopping_of(ratio) for bond, ratio, _ in values.hoppings}, values.orders()
    found = {
        "lattice": lattice.describe(),
        "bonds": [[*ends(bond), *_written_hopping(hopping)] for bond, hopping in hoppings.items()],
        "hopping_sign": hopping_sign,
        "doping": values.doping,
    }
    for kind in BOND_KINDS:
        if kind.symbol in values.symbols:
            found[kind.argument] = [[*ends(bond), value] for bond, value in values.of_bonds(kind.symbol).items()]
            found[f"{kind.argument}_orders"] = list(orders[kind.symbol].values())
    for argument in dict.fromkeys(kind.argument for kind in SITE_KINDS if kind.symbol in values.symbols):
        columns = [values.of_sites(kind.symbol, len(lattice.sites)) for kind in components(argument)]
        found[argument] = list(columns[0]) if len(columns) == 1 else list(map(list, zip(*columns, strict=True)))
    sizes = {bond: size(hopping) for bond, hopping in hoppings.items()}
    if orders[HOPPING] != orders_of(sizes, max(sizes.values()), {}):
        found["hopping_orders"] = list(orders[HOPPING].values())
    return found
