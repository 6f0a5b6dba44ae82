"""What a fit needs to know of a model's parameters: their names, which are energies, and where they start."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import chain, combinations

from cutflow.errors import InputError, listed
from cutflow.model.formula import real_number
from cutflow.model.hubbard import Model
from cutflow.model.kinds import BOND_KINDS, HOPPING, SITE_KINDS
from cutflow.model.parameters import unlisted_parameter
from cutflow.spinwaves.named_states import has_field

#: Names of parameters, each perhaps with a value: "t,u", ["t", "tp=-100"] or {"hz": 0.5}.
Names = Iterable[str] | str | Mapping[str, float]

_OF_A_SHELL = r"(p*|\d+)(_\w+)?"
#: The built-in parameters that are in the hoppings' unit.
_ENERGY = "|".join(
    [
        "h",
        *(symbol + _OF_A_SHELL for symbol in (HOPPING, *(kind.symbol for kind in BOND_KINDS))),
        *(rf"{kind.symbol}\d*" for kind in SITE_KINDS if not kind.in_u),
    ]
)
#: The highest order in t/U that a varied term counts as, by its symbol; 2 for the rest.
_HIGHEST_ORDER = {"V": 1}
#: Subsets are tried of at most this many parameters.
_MOST_COMBINED = 6


def is_hopping(name: str) -> bool:
    return name.startswith(HOPPING)


def read_names(model: Model, names: Names) -> dict[str, float | None]:
    """The parameters as the model calls them, each with its value if one is given."""
    if isinstance(names, Mapping):
        names = [f"{name}={value}" for name, value in names.items()]
    items = [names] if isinstance(names, str) else listed("the parameters", names)
    found: dict[str, float | None] = {}
    for entry in (part for item in items for part in str(item).split(",") if part.strip()):
        written, has_value, value = (piece.strip() for piece in entry.partition("="))
        name = written.lower() if written.lower() in ("t", "u") else model.recipe.canonical(written)
        if name == "doping":
            raise InputError("the doping of the reference ensemble cannot be fitted")
        if name == "seed":
            raise InputError("the seed of the disorder cannot be fitted")
        if name in found:
            raise InputError(f"the parameter {name} is given twice")
        found[name] = real_number(f"the value of {name}", value, {}) if has_value else None
    return found


def with_values(model: Model, values: Mapping[str, float], *, keep_orders: bool = False) -> Model:
    return model.replaced(keep_orders=keep_orders, **values) if values else model


def _subsets(names: list[str]) -> Iterable[tuple[str, ...]]:
    """The smallest first."""
    names = names[:_MOST_COMBINED]
    return chain.from_iterable(combinations(names, count) for count in range(len(names) + 1))


def _only_changes_the_unit(model: Model, doubled: set[str]) -> bool:
    try:
        other = with_values(model, {name: 2 * model.parameters[name] for name in doubled})
    except InputError:
        return False
    return other == model and math.isclose(other.t, 2 * model.t)


def energies_among(model: Model, names: Iterable[str]) -> set[str]:
    """Which of these parameters are energies.

    One that the user defined is an energy if doubling it, with the hoppings and perhaps others, only changes the unit.
    """
    own = model.recipe.entries.parameters
    found = {name for name in names if name not in own and re.fullmatch(_ENERGY, name)}
    by_name = {name for name in own if re.fullmatch(_ENERGY, name)}
    for name in set(names) & set(own):
        if not own[name] and name not in by_name:
            continue
        rest = [other for other in own if other not in by_name and other != name]
        if any(_only_changes_the_unit(model, {name, *by_name, *more}) for more in _subsets(rest)):
            found.add(name)
    return found


def present_value(model: Model, name: str) -> float:
    """The value of a parameter, also of one that the model does not list."""
    if name in model.parameters:
        return model.parameters[name]
    unlisted = unlisted_parameter(model.recipe.entries, name)
    return unlisted.value if unlisted else 0.0


def typical_value(model: Model, name: str, place: int) -> float:
    """Where a parameter starts in place of 0, at which χ² is often flat in it; in units of t if it is an energy.

    The values differ with the `place` in the list of parameters, so that no two are equal by accident.
    """
    if name == "tp":
        return model.sign * 0.2  # t′ and t″ get the signs of a cuprate.
    if is_hopping(name):
        value = model.sign * -0.15
    elif name.startswith("V"):
        value = 0.5
    elif re.fullmatch(rf"h[xyz]?\d*|K{_OF_A_SHELL}", name):
        value = 0.01  # These compete with J, and not with t.
    else:
        value = 0.1
    return value / (1 + place / 10)


def mirrored_hoppings(model: Model, hoppings: list[str]) -> list[str]:
    """The hoppings whose reversal is a particle-hole transformation, which leaves the spin model as it is.

    Those are the hoppings within a sublattice, if the model is bipartite without them.
    """
    if model.bipartite or model.doping or model.hopping_flips_spin or "u" in model.kinds:
        return []
    pairs = model.hoppings.values()
    spins_differ = any(up != down for up, down in pairs)
    is_complex = any(up.imag or down.imag for up, down in pairs)
    if is_complex or (spins_differ and has_field(model)):
        return []
    if max(model.potentials) - min(model.potentials) > 1e-11:
        return []
    for chosen in _subsets(hoppings):
        if chosen and with_values(model, dict.fromkeys(chosen, 0.0)).bipartite:
            return list(chosen)
    return []


def with_low_orders(model: Model, varied: Mapping[str, float]) -> Model:
    """The model with each varied bond of second order at most, or of first for V, unless its order was given.

    A varied term may grow, and has to keep its order throughout the fit.
    """
    values, present = model.recipe.values, model.recipe.scaled.orders()
    moved = with_values(model, {name: value * (1 + 1e-6) for name, value in varied.items()}).recipe.values
    before: dict[str, dict] = {HOPPING: values.hoppings, **values.on_bonds}
    after: dict[str, dict] = {HOPPING: moved.hoppings, **moved.on_bonds}
    orders = {symbol: dict(bonds) for symbol, bonds in present.items()}
    for symbol, bonds in orders.items():
        for bond in bonds.keys() - values.orders[symbol].keys():
            if before[symbol][bond] != after[symbol][bond]:
                bonds[bond] = min(bonds[bond], _HIGHEST_ORDER.get(symbol, 2))
    if orders == present:
        return model
    return model.with_orders(orders.pop(HOPPING), orders.pop("V"), **orders)
