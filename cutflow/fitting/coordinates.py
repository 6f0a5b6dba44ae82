"""The parameters of a fit, and the coordinates in which the optimiser moves.

At fixed ratios every energy is U times a function of t/U, nearly (4t²/U)(a + b t²/U²). So the coordinates are t²/U²,
the logarithm of J = 4t²/(U − V), and ratios such as t′/t and V/U: in them the valley of χ² is nearly straight.
"""

import math
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, real
from cutflow.fitting.least_squares import Bounds
from cutflow.fitting.parameters import (
    Names,
    energies_among,
    is_hopping,
    mirrored_hoppings,
    present_value,
    read_names,
    typical_value,
    with_low_orders,
    with_values,
)
from cutflow.model.hubbard import Model

#: The W/U between which the optimum is looked for.
WU_RANGE = (0.02, 1.6)
#: The units of the coordinates t²/U² and t′²/t².
_TYPICAL, _TYPICAL_HOPPING = 0.01, 0.1
_STEP = 2e-3

#: A model and its t/U.
HubbardPoint = tuple[Model, float]


class HubbardValues(NamedTuple):
    """A Hubbard model in a fit. `t` is the starting model's unit `Model.t`, in the data's unit, as `u` is.

    The `others` are parameters in the model's own unit.
    """

    t: float
    u: float
    others: tuple[tuple[str, float], ...]


class Coordinates:
    """What is varied, with `vary` naming t, u or parameters of the model, each perhaps as NAME=START.

    A name means what it means in `Model.parameters`, and an energy is reported in the data's unit. Varying t scales
    every energy that is neither varied itself nor in `fix`. The argument `t` is `Model.t` in the data's unit.

    Attributes:
        names: the varied parameters, in the order given.
        labels: the parameter that each coordinate stands for; the first two may be "U/t" and "J".
        energies: the parameters that are in the data's unit.
        fixed: the parameters that are held at a value, in the data's unit if they are energies.
        mirrored: hoppings whose common sign has no effect. If there is only one, its coordinate is its square.
        model: the model at the start. Its bonds keep their orders throughout.
    """

    def __init__(self, model: Model, vary: Names, t: float, u: float, fix: Names = ()) -> None:
        starts, self.fixed = self._read(model, vary, fix)
        self.names, self._unit = list(starts), model.t
        #: The parameter t over `Model.t`. It differs from ±1 where the largest hopping is not the shortest.
        self._t_over_unit = model.parameters.get("t", model.t) / model.t
        if "t" in starts and not self._t_over_unit:
            raise InputError("the hopping t is 0 in this model; give it a value in the config, or vary another one")
        self._t, self._u = real("the start of t", t), real("the start of u", u)
        if (start := starts.get("t")) is not None:
            self._t = abs(start / self._t_over_unit) if self._t_over_unit < 0 else start / self._t_over_unit
        if (start := starts.get("u")) is not None:
            self._u = start
        if not (self._t > 0 and self._u > 0):
            raise InputError("t and U must be positive; the sign of a hopping belongs in the model")
        others = [name for name in starts if name not in ("t", "u")]
        self.labels = ["U/t", "J"][: len(starts) - len(others)] + others
        self.energies = energies_among(model, [*others, *self.fixed]) | {"t", "u"}
        #: The other parameters at the start, in the model's own unit.
        self._begin = {name: self._first(model, name, starts[name], place) for place, name in enumerate(others)}
        held = self._held(self._t)
        self.model = with_low_orders(with_values(model, held | self._begin), self._begin)
        hoppings = [name for name in others if name in self.energies and is_hopping(name)]
        self.mirrored = mirrored_hoppings(self.model, hoppings)
        self._models = {(*self._begin.items(), *held.items()): self.model}

    @staticmethod
    def _read(model: Model, vary: Names, fix: Names) -> tuple[dict[str, float | None], dict[str, float]]:
        starts, held = read_names(model, vary), read_names(model, fix)
        if not starts:
            raise InputError("name the parameters to vary, such as --vary t --vary u")
        for name, value in held.items():
            if name in starts:
                raise InputError(f"the parameter {name} is both varied and fixed")
            if name in ("t", "u"):
                raise InputError(f"{name} keeps the value of --{name} unless it is varied, so it needs no --fix")
            if value is None:
                raise InputError(f"give the value at which {name} is fixed, in the data's unit, like --fix {name}=0.5")
        return starts, {name: value for name, value in held.items() if value is not None}

    def _in_own_unit(self, name: str, value: float, t: float) -> float:
        return value * self._unit / t if name in self.energies else value

    def _held(self, t: float) -> dict[str, float]:
        return {name: self._in_own_unit(name, value, t) for name, value in self.fixed.items()}

    def _first(self, model: Model, name: str, given: float | None, place: int) -> float:
        value = present_value(model, name) if given is None else self._in_own_unit(name, given, self._t)
        if not value:
            return typical_value(model, name, place) * (self._unit if name in self.energies else 1.0)
        # Slightly off what was typed, so that no symmetry holds at the start only.
        return value * (1 - 1e-4 * (place + 1))

    def _is_repulsion(self, name: str) -> bool:
        return name in self.energies and name.startswith("V")

    def _scale(self, name: str, ut: float) -> float:
        """What a further parameter is measured in: U/10 for a repulsion, t for another energy, and else 1.

        A small term that is no hopping, such as a field, is measured in ten times its start.
        """
        if self._is_repulsion(name):
            return self._unit * ut / 10
        if name in self.energies and is_hopping(name):
            return self._unit
        return min(self._unit if name in self.energies else 1.0, 10 * abs(self._begin[name]))

    def _range(self, name: str, start: float) -> tuple[float, float]:
        if name == "U/t":
            bandwidth = self.model.bandwidth * self.model.t / self._unit
            least, most = ((wu / bandwidth) ** 2 / _TYPICAL for wu in WU_RANGE)
            return min(least, start / 2), max(most, 1.05 * start)
        if self._is_repulsion(name):
            # At U = zV, with z neighbours, the Mott state gives way to charge order.
            neighbours = len(self.model.backbone.neighbours(self.model.lattice.origin()))
            limit = max(10 / max(neighbours, 2), 1.05 * abs(start))
            return -limit, limit
        return (min(1e-6, start / 2), np.inf) if [name] == self.mirrored else (-np.inf, np.inf)

    def bounds(self, factor: float = 1.0) -> Bounds:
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
        return Bounds(np.array([starts[name] for name in self.labels]), low, high, np.full(len(low), _STEP))

    def hubbard_values(self, x: np.ndarray) -> HubbardValues:
        at, t, u = dict(zip(self.labels, x.tolist(), strict=True)), self._t, self._u
        ut = (_TYPICAL * at["U/t"]) ** -0.5 if "U/t" in at else u / t
        if "J" in at:
            u = math.exp(at["J"]) * t * t / u * ut**2
            if "V" in at and self._is_repulsion("V"):
                starting_v = self._begin["V"] / self._scale("V", self._u / t)
                u *= (1 - at["V"] / 10) / (1 - starting_v / 10)
        if "t" in self.names:
            t = u / ut
        elif "u" in self.names:
            u = t * ut
        if len(self.mirrored) == 1:
            (name,) = self.mirrored
            at[name] = math.copysign(math.sqrt(_TYPICAL_HOPPING * at[name]), self._begin[name])
        varied = {name: at[name] * self._scale(name, ut) for name in self._begin}
        return HubbardValues(t, u, (*varied.items(), *self._held(t).items()))

    def signs(self, x: np.ndarray) -> np.ndarray:
        """Factors ±1 on the coordinates that give the first `mirrored` hopping the sign that it started with."""
        reverse = len(self.mirrored) > 1 and x[self.labels.index(self.mirrored[0])] * self._begin[self.mirrored[0]] < 0
        return np.array([-1 if reverse and name in self.mirrored else 1 for name in self.labels])

    def point(self, x: np.ndarray) -> HubbardPoint:
        """The model at these coordinates, and its t/U."""
        t, u, others = self.hubbard_values(x)
        if others not in self._models:
            self._models[others] = with_values(self.model, dict(others), keep_orders=True)
        model = self._models[others]
        # Rounded, so that points which differ only in their unit share one flow.
        return model, float(f"{t / u * model.t / self._unit:.13g}")

    def named_values(self, x: np.ndarray) -> dict[str, float]:
        """t, u, and the varied and fixed parameters, with the energies in the data's unit."""
        t, u, others = self.hubbard_values(x)
        found = {name: value * t / self._unit if name in self.energies else value for name, value in others}
        return found | {"t": t * self._t_over_unit, "u": u}

    def values(self, x: np.ndarray) -> np.ndarray:
        """The varied parameters, in the order of `names`."""
        found = self.named_values(x)
        return np.array([found[name] for name in self.names])
