"""Signs that a model is not the one its user meant."""

from collections.abc import Iterator

from cutflow.lattice.cycles import connected
from cutflow.lattice.lattice import Lattice, Shape, is_built_in
from cutflow.model.entries import Entries, Values
from cutflow.model.kinds import BOND_KINDS

#: Shells that lie this close may be one that the cell has split: among the first three, and further out.
_CLOSE = (0.05, 0.01)


def neighbours(lattice: Lattice, bonds: list[Shape] | tuple[Shape, ...]) -> float:
    """How many such bonds a site has, on average over the sites that have any."""
    return 2 * len(bonds) / len({site[-1] for bond in bonds for site in bond})


def _split_shell(lattice: Lattice, what: str, count: int, values: dict) -> Iterator[str]:
    shells = lattice.shells(count + 1)
    for number in range(1, count + 1):
        inner, outer = shells[number - 1], shells[number]
        apart = lattice.distance(*outer[0]) / lattice.distance(*inner[0]) - 1
        zero = (0, 0) if what == "hopping" else 0
        if apart < _CLOSE[number > 3] and values[inner[0]] != values.get(outer[0], zero):
            here, there = neighbours(lattice, inner), neighbours(lattice, outer)
            yield (
                f"shell {number} has only {here:g} neighbours: the {there:g} of shell {number + 1} lie "
                f"{100 * apart:.2g}% further, and get {'another' if number < count else 'no'} {what}. If the two are "
                f"one shell, give the lattice's vectors and sites to more digits, or list the same {what} for both; "
                "if not, list the bonds one by one"
            )
            return


def input_warnings(entries: Entries, values: Values) -> Iterator[str]:
    """Warnings, each with its mend."""
    lattice = entries.lattice
    if not is_built_in(lattice):
        if entries.hopping:
            yield from _split_shell(lattice, "hopping", len(entries.hopping), values.hoppings)
        for kind in BOND_KINDS:
            if entries.listed(kind) and entries.by_shell(kind):
                yield from _split_shell(lattice, kind.argument, len(entries.listed(kind)), values.on_bonds[kind.symbol])
    bonds = [bond for bond, hopping in values.hoppings.items() if any(hopping)]
    if not connected(len(lattice.sites), lattice.dimension, bonds):
        shown = ", ".join(" to ".join(str(list(lattice.write_site(site))) for site in bond) for bond in bonds[:4])
        yield (
            f"the hoppings do not connect the lattice, which falls into decoupled parts: only the bonds {shown}"
            f"{', …' if len(bonds) > 4 else ''} carry one. If that is not meant, add the missing shells or bonds"
        )
