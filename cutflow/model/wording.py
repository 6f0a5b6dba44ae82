"""A model in words, and as plain data."""

from typing import TYPE_CHECKING, Any

from cutflow.lattice.file_lattice import FileLattice
from cutflow.lattice.lattice import Shape, is_built_in
from cutflow.model.entries import size
from cutflow.model.input_warnings import neighbours
from cutflow.model.orders import orders_of
from cutflow.model.recipe import hopping_of

if TYPE_CHECKING:
    from cutflow.model.hubbard import Model


def convention(model: "Model") -> str:
    """The Hamiltonian with its sign."""
    hopping = "t c†c" if model.real else "(t c†_i c_j + h.c.)"
    further = " + Σ V n n" * bool(model.repulsion) + " + Σ e n" * any(model.energies)
    return f"H = {'+' if model.sign > 0 else '−'}Σ {hopping} + U Σ n↑n↓{further}"


def heading(model: "Model") -> str:
    """Lattice, doping and convention. On the user's own lattice it says how many neighbours the shells have."""
    lattice, shells = model.lattice, len(model.recipe.entries.hopping or ())
    words = f"{lattice.name} lattice"
    if isinstance(lattice, FileLattice):
        count = len(lattice.sites)
        words = f"{lattice.name}, {lattice.dimension}D with {count} site{'s' * (count > 1)} a cell"
    if shells and not is_built_in(lattice):
        counts = ", ".join(f"{neighbours(lattice, shell):g}" for shell in lattice.shells(shells))
        words += f" with {counts} neighbours {'in its first shell' if shells == 1 else 'by shell'}"
    doping = f", doping {model.doping:g}" if model.doping else ""
    return f"{words}{doping}; {model.convention} (hopping_sign = {model.hopping_sign})"


def written(value: complex, digits: int = 14) -> float | str:
    """A number as a config takes it: complex ones as text."""
    return f"{value.real:.{digits}g}{value.imag:+.{digits}g}j" if value.imag else value.real


def description(model: "Model") -> dict[str, Any]:
    """The arguments that build the model, in units of t. Those that are at their default are left out."""

    def ends(bond: Shape) -> list[Any]:
        return [model.lattice.write_site(site) for site in bond]

    bonds = []
    for bond, ratio in model.ratios:
        up, down = hopping_of(ratio)
        bonds.append([*ends(bond), *map(written, (up,) if up == down else (up, down))])
    found = {
        "lattice": model.lattice.describe(),
        "bonds": bonds,
        "hopping_sign": model.hopping_sign,
        "doping": model.doping,
    }
    if model.repulsion:
        found["repulsion"] = [[*ends(bond), value] for bond, value in model.repulsion.items()]
        found["repulsion_orders"] = list(model.repulsion_orders.values())
    if any(model.energies):
        found["energies"] = list(model.energies)
    sizes = {bond: size(hopping) for bond, hopping in model.hoppings.items()}
    if model.orders != orders_of(sizes, max(sizes.values()), {}):
        found["hopping_orders"] = list(model.orders.values())
    return found
