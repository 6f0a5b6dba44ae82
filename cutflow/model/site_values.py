"""Reading the arguments that give a value for each site: numbers, vectors, or formulas in the position."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from cutflow.errors import InputError, whole
from cutflow.lattice.lattice import Lattice
from cutflow.model.formula import names_in, real_number
from cutflow.model.kinds import Kind, components

_AXES, _RANDOM = ("x", "y", "z"), ("uniform", "normal")
#: The parameter that numbers the samples of disorder.
SEED = "seed"


def site_names(value: object, parameters: Mapping[str, float]) -> set[str]:
    """The names in a formula that stand for something different on each site."""
    return names_in(value) & {*_AXES, *_RANDOM} - set(parameters)


def _site_variables(lattice: Lattice, kind: Kind, parameters: Mapping[str, float]) -> list[dict[str, float]]:
    """For each site its Cartesian position and its random numbers. Each kind of term draws its own."""
    seed = whole("the parameter seed", parameters.get(SEED, 0), 0, 2**53)
    count = len(lattice.sites)
    uniform, normal = (np.random.default_rng([seed, zlib.crc32(kind.symbol.encode()), stream]) for stream in (0, 1))
    positions = np.pad(np.array(lattice.sites), [(0, 0), (0, 3 - lattice.coordinates)])
    table = np.column_stack([positions, uniform.uniform(-1, 1, count), normal.standard_normal(count)])
    return [dict(zip((*_AXES, *_RANDOM), row, strict=True)) for row in table.tolist()]


def _one_entry_per_site(argument: str, given: Any, lattice: Lattice, parent_sites: list[int]) -> list[Any]:
    """`parent_sites` says which site of the original cell each site of `lattice` is a copy of."""
    count, cell = len(lattice.sites), max(parent_sites) + 1
    is_vector = len(components(argument)) > 1
    if not isinstance(given, tuple) or (is_vector and not any(isinstance(entry, tuple) for entry in given)):
        return [given] * count
    if len(given) == count:
        return list(given)
    if len(given) == cell:
        return [given[b] for b in parent_sites]
    if lattice.dimension:
        raise InputError(f"{argument} takes one value for each site of the cell, so {cell} and not {len(given)}")
    raise InputError(f"{argument} takes one value for each of the {count} sites, not {len(given)}; vacancies have none")


def read_site_values(
    kind: Kind, given: Any, lattice: Lattice, parent_sites: list[int], parameters: Mapping[str, float]
) -> list[float]:
    """The value of one kind of term on each site of `lattice`, from its argument as `entries.frozen` leaves it."""
    if given is None:
        return [kind.default] * len(lattice.sites)
    entries, parts = _one_entry_per_site(kind.argument, given, lattice, parent_sites), components(kind.argument)
    if len(parts) > 1:
        for entry in entries:
            if not isinstance(entry, tuple) or len(entry) != len(parts):
                form = ", ".join(part.symbol for part in parts)
                shown = list(entry) if isinstance(entry, tuple) else entry
                raise InputError(f"{kind.argument} is a vector [{form}], or one for each site, not {shown!r}")
        entries = [entry[parts.index(kind)] for entry in entries]
    variables: list[dict[str, float]] = [{}] * len(entries)
    if used := {name for entry in entries for name in site_names(entry, parameters)}:
        if lattice.dimension:
            raise InputError(
                f"{kind.argument} depends on {min(used)}, which needs a finite system: give a size. On an infinite "
                "lattice, list one value for each site of the cell"
            )
        variables = _site_variables(lattice, kind, parameters)
    what = "a site's energy" if kind.argument == "energies" else f"a value of {kind.argument}"
    return [real_number(what, entry, {**own, **parameters}) for entry, own in zip(entries, variables, strict=True)]
