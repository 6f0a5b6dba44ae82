"""The parameters of a fit, and the coordinates in which the optimiser moves.

At fixed ratios every energy is U times a function of t/U, nearly (4t²/U)(a + b t²/U²). So the coordinates are t²/U²,
the logarithm of t²/U, and the other parameters in units of t: in them the valley of χ² is nearly straight.
"""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, listed, real
from cutflow.model.formula import real_number
from cutflow.model.hubbard import Model
from cutflow.model.parameters import canonical
from cutflow.spinwaves.least_squares import Box

#: The W/U between which the optimum is looked for.
WU_RANGE = (0.02, 1.6)
#: The first coordinate is t²/U² in units of this.
_TYPICAL = 0.01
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
            doubled = model.replaced(**{each: 2 * own[each] for each in hoppings | {name}})  # type: ignore[arg-type]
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


class Coordinates:
    """What is varied, with `vary` naming t, u or parameters of the model, each perhaps as NAME=START.

    Attributes:
        names: the varied parameters, in the order given.
        energies: those that are in the data's unit.
        model: the model at the start. Its bonds keep their orders throughout.
    """

    def __init__(self, model: Model, vary: Iterable[str], t: float, u: float) -> None:
        starts = self._read(model, vary)
        self.names, self._unit = list(starts), model.t
        self.t, self.u = (
            real(f"the start of {n}", x if starts.get(n) is None else starts[n]) for n, x in (("t", t), ("u", u))
        )
        if not (self.t > 0 and self.u > 0):
            raise InputError("t and U must be positive; the sign of a hopping belongs in the model")
        self._others = [name for name in starts if name not in ("t", "u")]
        self.energies = _energies(model, self._others) | {"t", "u"}
        #: The value of each other parameter at which its coordinate is 1.
        self._scales = np.array([model.t if name in self.energies else 1.0 for name in self._others])
        begin = []
        for place, (name, scale) in enumerate(zip(self._others, self._scales, strict=True)):
            given = starts[name]
            value = model.parameters.get(name, 0.0) / scale if given is None else given
            value /= self.t if given is not None and name in self.energies else 1.0
            # Slightly off what was typed, so that no symmetry holds at the start only.
            begin.append(value * (1 - 1e-4 * (place + 1)) or _off_zero(model, name, place))
        self._ratio, self._size = bool({"t", "u"} & set(starts)), {"t", "u"} <= set(starts)
        self._start = np.array([(self.t / self.u) ** 2 / _TYPICAL] * self._ratio + [0.0] * self._size + begin)
        others = dict(self.setting(self._start).others)
        self.model = model.replaced(**others) if others else model  # type: ignore[arg-type]

    @staticmethod
    def _read(model: Model, vary: Iterable[str]) -> dict[str, float | None]:
        starts: dict[str, float | None] = {}
        items = [vary] if isinstance(vary, str) else listed("vary", vary)
        for entry in (part for item in items for part in str(item).split(",") if part.strip()):
            written, given, value = (piece.strip() for piece in entry.partition("="))
            plain = written.lower() in ("t", "u")
            name = written.lower() if plain else canonical(model.recipe.entries, model.parameters, written)
            if name == "doping":
                raise InputError("the doping of the reference ensemble cannot be fitted")
            if name in starts:
                raise InputError(f"the parameter {name} is varied twice")
            starts[name] = real_number(f"the start of {name}", value, {}) if given else None
        if not starts:
            raise InputError("name the parameters to vary, such as --vary t --vary u")
        return starts

    @property
    def scale_is_free(self) -> bool:
        """Whether both t and U are varied."""
        return self._size

    def box(self, factor: float = 1.0) -> Box:
        """The start, with t and U both multiplied by a factor if both are varied, and the bounds."""
        start, steps = self._start.copy(), np.full(len(self._start), _STEP)
        low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
        if self._size:
            start[1] = math.log(factor)
        if self._ratio:
            per_t = self.model.bandwidth * self.model.t / self._unit
            least, most = ((wu / per_t) ** 2 / _TYPICAL for wu in WU_RANGE)
            low[0], high[0] = min(least, start[0] / 2), max(most, 1.05 * start[0])
            steps[0] = min(_STEP, low[0] / 2)
        return Box(start, low, high, steps)

    def setting(self, x: np.ndarray) -> Setting:
        t, u = self.t, self.u
        if self._ratio:
            ratio = math.sqrt(_TYPICAL * x[0])
            if self._size:
                u = math.exp(x[1]) * t * t / u / ratio**2
            t, u = (ratio * u, u) if "t" in self.names else (t, t / ratio)
        others = (x[self._ratio + self._size :] * self._scales).tolist()
        return Setting(t, u, tuple(zip(self._others, others, strict=True)))

    def hubbard(self, setting: Setting) -> tuple[Model, float]:
        """The model of a setting, and its t/U."""
        model = self.model.replaced(keep_orders=True, **dict(setting.others)) if setting.others else self.model
        # Rounded, so that settings which differ only in their unit share one flow.
        return model, float(f"{setting.t / setting.u * model.t / self._unit:.13g}")

    def values(self, x: np.ndarray) -> np.ndarray:
        """The varied parameters, those that are energies in the data's unit."""
        t, u, others = self.setting(x)
        found = {name: value * (t / self._unit if name in self.energies else 1.0) for name, value in others}
        return np.array([(found | {"t": t, "u": u})[name] for name in self.names])

    def derivatives(self, x: np.ndarray) -> np.ndarray:
        """d(values)/dx."""
        steps = np.diag(np.where((np.arange(len(x)) == 0) & self._ratio, 1e-5 * x, 1e-5))
        return np.array([(self.values(x + step) - self.values(x - step)) / (2 * step.sum()) for step in steps]).T
