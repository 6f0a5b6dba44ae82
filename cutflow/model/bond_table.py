"""The classes of a model's bonds, for showing the model that was understood."""

from typing import NamedTuple

from cutflow.lattice.lattice import Shape
from cutflow.model.hopping import Hopping
from cutflow.model.hubbard import Model
from cutflow.model.input_warnings import neighbours


class BondClass(NamedTuple):
    """Bonds that the model's symmetries relate. Values are those of the first, in the model's own unit and sign."""

    bonds: tuple[Shape, ...]
    #: The ends of the first bond as users write them.
    first: tuple[int, ...]
    second: tuple[int, ...]
    #: None for a file that comes without its cell.
    length: float | None
    #: How many such bonds a site has, of the sites that have any.
    neighbours: float
    #: t_ij from `first` to `second`, for each spin.
    up: complex
    down: complex
    #: The same, followed by t_↑↓ and t_↓↑ if it flips spins.
    hopping: Hopping
    repulsion: float
    #: The order of the hopping, or else of the repulsion.
    order: int
    #: The name of the hopping among the model's `parameters`; None if it has none, or one of the user's hides it.
    parameter: str | None


def bond_classes(model: Model) -> list[BondClass]:
    """Every class of bonds with a hopping or a repulsion: shortest first, and in a shell strongest first."""
    lattice, values = model.lattice, model.recipe.values
    shell = lattice.shell_numbers(set(model.links.bonds))
    built_in = model.recipe.built_in
    names = {bond: name for name, parameter in built_in.items() if name[0] == "t" for bond in parameter.bonds}

    def rank(bond: Shape) -> tuple:
        cell = bond[1][:-1]
        simplest_first = (sum(map(abs, cell)), *(-x for x in cell))
        return shell[bond], -round(model.hopping_sizes.get(bond, 0.0), 11), simplest_first, bond

    found, seen = [], set()
    for bond in sorted(model.links.bonds, key=rank):
        if bond not in seen:
            images = sorted({op.shape(bond) for op in model.point_group}, key=rank)
            seen.update(images)
            hopping = values.hoppings.get(bond, (0.0, 0.0))
            entry = BondClass(
                bonds=tuple(images),
                first=lattice.write_site(bond[0]),
                second=lattice.write_site(bond[1]),
                length=lattice.distance(*bond) if lattice.geometry is lattice else None,
                neighbours=neighbours(lattice, images),
                up=hopping[0],
                down=hopping[1],
                hopping=hopping,
                repulsion=values.repulsion.get(bond, 0.0),
                order=model.orders.get(bond) or model.interaction_orders[bond],
                parameter=names.get(bond) if bond in model.orders else None,
            )
            found.append(entry)
    return found
