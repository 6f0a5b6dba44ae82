"""The parameters of a fit, and the coordinates in which the optimiser moves.

At fixed ratios every energy is U times a function of t/U, nearly (4t²/U)(a + b t²/U²). So the coordinates are t²/U²,
the logarithm of J = 4t²/(U − V), and ratios such as t′/t and V/U: in them the valley of χ² is nearly straight.
"""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cutflow.errors import InputError, listed, real
from cutflow.fitting.least_squares import Box
from cutflow.model.formula import real_number
from cutflow.model.hubbard import Model

#: The W/U between which the optimum is looked for.
WU_RANGE = (0.02, 1.6)
#: The units of the coordinates t²/U² and t′²/t².
_TYPICAL, _TYPICAL_HOPPING = 0.01, 0.1
_STEP = 2e-3
_ENERGY = r"[tV](p*|\d+)(_\w+)?|e\d+"


class Setting(NamedTuple):
    """A Hubbard model: t and U in the data's unit, and the other parameters in the model's own."""

    t: float
    u: float
    others: tuple[tuple[str, float], ...]


def _energies(model: Model, names: Iterable[str]) -> set[str]:
    """Which names are energies. One that the user defined is if doubling it with the hoppings only changes the unit."""
    own = model.recipe.entries.parameters
    found = {name for name in names if name not in own and re.fullmatch(_ENERGY, name)}
    hoppings = {name for name in own if re.fullmatch(_ENERGY, name)}
    for name in set(names) & set(own):
        try:
            doubled = _with(model, {each: 2 * own[each] for each in hoppings | {name}})
        except InputError:
            continue
        if doubled == model and math.isclose(doubled.t, 2 * model.t) and (own[name] or name in hoppings):
            found.add(name)
    return found


def _off_zero(model: Model, name: str, place: int) -> float:
    """Where a parameter starts in place of 0, at which χ² is often flat in it; in units of t if it is an energy."""
    if name.startswith("t"):
        # The signs of a cuprate.
        return model.sign * (0.2 if name == "tp" else -0.15 / (1 + place / 10))
    return (0.5 if name.startswith("V") else 0.1) / (1 + place / 10)


def _requested(model: Model, vary: Iterable[str] | str) -> dict[str, float | None]:
    """The names to vary, each with its start if one is given."""
    starts: dict[str, float | None] = {}
    items = [vary] if isinstance(vary, str) else listed("vary", vary)
    for entry in (part for item in items for part in str(item).split(",") if part.strip()):
        written, given, value = (piece.strip() for piece in entry.partition("="))
        name = written.lower() if written.lower() in ("t", "u") else model.recipe.canonical(written)
        if name == "doping":
            raise InputError("the doping of the reference ensemble cannot be fitted")
        if name in starts:
            raise InputError(f"the parameter {name} is varied twice")
        starts[name] = real_number(f"the start of {name}", value, {}) if given else None
    if not starts:
        raise InputError("name the parameters to vary, such as --vary t --vary u")
    return starts


def _with(model: Model, values: Mapping[str, Any], *, keep_orders: bool = False) -> Model:
    return model.replaced(keep_orders=keep_orders, **values) if values else model


def _mirrored(model: Model, hoppings: list[str]) -> list[str]:
    """The hoppings whose reversal is a particle-hole transformation, which leaves the spin model as it is.

    Those are the hoppings within a sublattice, if the model is bipartite without them.
    """
    if model.bipartite or not model.real or model.doping or max(model.potentials) - min(model.potentials) > 1e-11:
        return []
    for count in range(1, min(len(hoppings), 6) + 1):
        for chosen in combinations(hoppings, count):
            if _with(model, dict.fromkeys(chosen, 0.0)).bipartite:
                return list(chosen)
    return []


def _ready_to_grow(model: Model, varied: Mapping[str, float]) -> Model:
    """The model with each varied hopping of second order at most, and each varied V of first, unless one is given."""
    moved = _with(model, {name: value * (1 + 1e-6) for name, value in varied.items()}).recipe.values
    values, orders, repulsion_orders = model.recipe.values, dict(model.orders), dict(model.repulsion_orders)
    for bond in orders.keys() - values.hopping_orders.keys():
        if moved.hoppings[bond] != values.hoppings[bond]:
            orders[bond] = min(orders[bond], 2)
    for bond in repulsion_orders.keys() - values.repulsion_orders.keys():
        if moved.repulsion[bond] != values.repulsion[bond]:
            repulsion_orders[bond] = 1
    unchanged = (orders, repulsion_orders) == (model.orders, model.repulsion_orders)
    return model if unchanged else model.with_orders(orders, repulsion_orders)


class Coordinates:
    """What is varied, with `vary` naming t, u or parameters of the model, each perhaps as NAME=START.

    Attributes:
        names: the varied parameters, in the order given.
        labels: the parameter that each coordinate stands for; the first two may be "U/t" and "J".
        energies: the parameters that are in the data's unit.
        mirrored: hoppings whose common sign has no effect. If there is only one, its coordinate is its square.
        model: the model at the start. Its bonds keep their orders throughout.
    """

    def __init__(self, model: Model, vary: Iterable[str] | str, t: float, u: float) -> None:
        starts = _requested(model, vary)
        self.names, self._unit = list(starts), model.t
        self._t, self._u = (
            real(f"the start of {name}", value if starts.get(name) is None else starts[name])
            for name, value in (("t", t), ("u", u))
        )
        if not (self._t > 0 and self._u > 0):
            raise InputError("t and U must be positive; the sign of a hopping belongs in the model")
        others = [name for name in starts if name not in ("t", "u")]
        self.labels = ["U/t", "J"][: len(starts) - len(others)] + others
        self.energies = _energies(model, others) | {"t", "u"}
        #: The other parameters at the start, in the model's own unit.
        self._begin = {name: self._first(model, name, starts[name], place) for place, name in enumerate(others)}
        self.model = _ready_to_grow(_with(model, self._begin), self._begin)
        self.mirrored = _mirrored(self.model, [name for name in others if name in self.energies and name[0] == "t"])
        self._models = {tuple(self._begin.items()): self.model}

    def _first(self, model: Model, name: str, given: float | None, place: int) -> float:
        unit = self._unit if name in self.energies else 1.0
        if given is not None and name in self.energies:
            given *= unit / self._t
        value = model.parameters.get(name, 0.0) if given is None else given
        # Slightly off what was typed, so that no symmetry holds at the start only.
        return value * (1 - 1e-4 * (place + 1)) or unit * _off_zero(model, name, place)

    def _repulsive(self, name: str) -> bool:
        return name in self.energies and name.startswith("V")

    def _scale(self, name: str, ut: float) -> float:
        """What a further parameter is measured in: U/10 for a repulsion, t for another energy."""
        return 1.0 if name not in self.energies else self._unit * ut / 10 if self._repulsive(name) else self._unit

    def _range(self, name: str, start: float) -> tuple[float, float]:
        if name == "U/t":
            per_t = self.model.bandwidth * self.model.t / self._unit
            least, most = ((wu / per_t) ** 2 / _TYPICAL for wu in WU_RANGE)
            return min(least, start / 2), max(most, 1.05 * start)
        if self._repulsive(name):
            # At U = zV, with z neighbours, the Mott state gives way to charge order.
            neighbours = len(self.model.backbone.neighbours(self.model.lattice.origin()))
            limit = max(10 / max(neighbours, 2), 1.05 * abs(start))
            return -limit, limit
        return (min(1e-6, start / 2), np.inf) if [name] == self.mirrored else (-np.inf, np.inf)

    def box(self, factor: float = 1.0) -> Box:
        """The bounds, and the start with its t²/U multiplied by a factor, as far as t or U is varied."""
        ut = self._u / self._t
        starts = {name: value / self._scale(name, ut) for name, value in self._begin.items()}
        if len(self.mirrored) == 1:
            starts[self.mirrored[0]] = starts[self.mirrored[0]] ** 2 / _TYPICAL_HOPPING
        starts |= {"U/t": ut**-2 / _TYPICAL, "J": math.log(factor)}
        low, high = np.array([self._range(name, starts[name]) for name in self.labels]).T
        if "U/t" in self.labels and "J" not in self.labels:
            moved = starts["U/t"] * factor ** (1 if "t" in self.names else 2)
            starts["U/t"] = min(max(moved, low[0]), high[0])
        return Box(np.array([starts[name] for name in self.labels]), low, high, np.full(len(low), _STEP))

    def setting(self, x: np.ndarray) -> Setting:
        values, t, u = dict(zip(self.labels, x.tolist(), strict=True)), self._t, self._u
        ut = (_TYPICAL * values["U/t"]) ** -0.5 if "U/t" in values else u / t
        if "J" in values:
            u = math.exp(values["J"]) * t * t / u * ut**2
            if "V" in values and self._repulsive("V"):
                u *= (1 - values["V"] / 10) / (1 - self._begin["V"] / self._scale("V", self._u / t) / 10)
        t, u = (u / ut, u) if "t" in self.names else (t, t * ut if "u" in self.names else u)
        if len(self.mirrored) == 1:
            (name,) = self.mirrored
            values[name] = math.copysign(math.sqrt(_TYPICAL_HOPPING * values[name]), self._begin[name])
        return Setting(t, u, tuple((name, values[name] * self._scale(name, ut)) for name in self._begin))

    def signs(self, x: np.ndarray) -> np.ndarray:
        """Factors ±1 on the coordinates that give the first `mirrored` hopping the sign that it started with."""
        reverse = len(self.mirrored) > 1 and x[self.labels.index(self.mirrored[0])] * self._begin[self.mirrored[0]] < 0
        return np.array([-1 if reverse and name in self.mirrored else 1 for name in self.labels])

    def hubbard(self, setting: Setting) -> tuple[Model, float]:
        """The model of a setting, and its t/U."""
        if setting.others not in self._models:
            self._models[setting.others] = _with(self.model, dict(setting.others), keep_orders=True)
        model = self._models[setting.others]
        # Rounded, so that settings which differ only in their unit share one flow.
        return model, float(f"{setting.t / setting.u * model.t / self._unit:.13g}")

    def values(self, x: np.ndarray) -> np.ndarray:
        """The varied parameters, those that are energies in the data's unit."""
        t, u, others = self.setting(x)
        found = {name: value * (t / self._unit if name in self.energies else 1.0) for name, value in others}
        return np.array([(found | {"t": t, "u": u})[name] for name in self.names])

    def derivatives(self, x: np.ndarray) -> np.ndarray:
        """d(values)/dx."""
        steps = np.diag(1e-5 * np.where(self.box().low > 0, x, 1.0))
        return np.array([(self.values(x + step) - self.values(x - step)) / (2 * step.sum()) for step in steps]).T
