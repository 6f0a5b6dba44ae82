"""What is kept only so that the models of earlier releases keep their default truncation and their cache keys."""

from collections.abc import Sequence

from cutflow.lattice.lattice import Lattice, SpaceOp, is_built_in
from cutflow.model.recipe import Recipe
from cutflow.model.scaled import ScaledValues

#: The kinds of term that the releases with file formats 1 and 2 had.
RELEASED_KINDS = frozenset({"V", "e"})


def knew(lattice: Lattice, values: ScaledValues, recipe: Recipe, symmetries: Sequence[SpaceOp]) -> bool:
    """Whether a model has only real hoppings between equivalent sites in a plane, given as plain numbers."""
    plain_hoppings = not values.symbols and not any(isinstance(ratio, tuple) for _, ratio, _ in values.hoppings)
    is_kagome = lattice.name == "kagome" and is_built_in(lattice)
    plain_lattice = lattice.dimension > 0 and lattice.coordinates == 2 and not is_kagome and not recipe.patches
    equivalent_sites = len({op.images[0][-1] for op in symmetries}) == len(lattice.sites)
    plain_input = not (recipe.entries.parameters or recipe.entries.hopping_orders or recipe.by_size)
    return plain_hoppings and plain_lattice and equivalent_sites and plain_input


def values_for_key(values: ScaledValues, sites: int) -> tuple:
    """The values of all terms but the hoppings, in the form that the released kinds have in a key."""
    if not values.symbols <= RELEASED_KINDS:
        return [entry[:3] for entry in values.on_bonds], values.on_sites
    if not values.symbols:
        return ()
    return tuple(values.of_bonds("V").items()), values.of_sites("e", sites)
