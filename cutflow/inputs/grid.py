"""Numbers as users type them: single values, grids, scans and momenta.

Every option that takes such text reads it here, so `1/2`, `sqrt(3)/2` and `(1,0)` mean the same everywhere.
"""

import math
import re
from collections.abc import Iterable
from numbers import Real

from cutflow.errors import InputError, listed, real
from cutflow.inputs.text import plain
from cutflow.lattice.brillouin import Momentum, momentum
from cutflow.model.formula import real_number
from cutflow.model.hubbard import Model

#: Each point is a file of its own, which takes about 10 ms to write and read.
MAX_POINTS = 2_000
#: The non-zero W/U that are accepted.
WU_RANGE = (1e-12, 1e3)
DEFAULT_GRID = "0.1:1.6"
#: The number of steps of a scan's range that states no step.
_STEPS = 10

Grid = str | float | Iterable[float | str]


def read_number(what: str, written: object) -> float:
    """A finite real number, from a number or from text.

    >>> read_number("U", "−1/2"), read_number("U", "sqrt(4)")
    (-0.5, 2.0)
    """
    if not isinstance(written, str):
        return real(what, written)
    text = plain(written).strip()
    if "_" not in text:  # Python would read 0_5 as 5.
        try:
            return real_number(what, re.sub(r"(?<![\d.])0+(?=\d)", "", text), {})  # Nor does it take 08 for 8.
        except InputError:
            pass
    raise InputError(f"cannot read {text!r} as {what}; write a finite real number, like 0.5 or 1/2")


def _items(what: str, written: object) -> list:
    """The entries of "1,0", of "(1, 0)" or "[1, 0]", of a sequence, or a lone number."""
    if isinstance(written, Real):
        return [written]
    if not isinstance(written, str):
        return listed(what, written)
    text = plain(written).strip()
    if in_brackets := re.fullmatch(r"[(\[]((?:[^()]|\([^()]*\))*)[)\]]", text):
        text = in_brackets[1].strip()
    return text.split(",") if text else []


def read_components(what: str, written: object) -> list[float]:
    """The components of a momentum or a direction.

    >>> read_components("a momentum", "(1/2, 0)")
    [0.5, 0.0]
    """
    items = _items(what, written)
    if any(isinstance(item, str) and re.search("pi|π", item) for item in items):
        raise InputError(
            f"cannot read {written!r} as {what}: momenta are in units of π or of the reciprocal lattice, "
            "so leave out the π"
        )
    return [read_number(f"a component of {what}", item) for item in items]


def _without_rounding(value: float, scale: float) -> float:
    """The short decimal that `value` stands for, if it differs from one by rounding alone: 0.3 for 3 × 0.1."""
    short = round(value, 11 - math.floor(math.log10(scale)))
    return short + 0.0 if abs(short - value) <= 2e-15 * scale else value


def _range(name: str, text: str, default_step: float | None, limit: int) -> list[float]:
    """The values of "X", "START:END" or "START:END:STEP", both ends included."""
    numbers = [read_number(f"a value of {name}", part) for part in text.split(":")]
    if len(numbers) == 1:
        return numbers
    first, last, *given_step = numbers
    step = given_step[0] if given_step else default_step or (last - first) / _STEPS
    problem = f"the range {text.strip()!r} of {name}"
    if default_step and (last < first or step <= 0):
        raise InputError(f"{problem} must be rising, with STEP > 0")
    if len(given_step) > 1 or (not step and first != last):
        raise InputError(f"{problem} must be START:END or START:END:STEP, with STEP ≠ 0")
    if first == last:
        return [first]
    steps = abs((last - first) / step)
    if not steps <= limit:
        raise InputError(f"{problem} has more than {limit:,} values, which is the limit")
    step, scale = math.copysign(step, last - first), max(abs(first), abs(last))
    between = (_without_rounding(first + n * step, scale) for n in range(1, math.ceil(steps - 1e-9)))
    return [first, *between, last]


def read_values(name: str, grid: Grid, *, limit: int, default_step: float | None = None) -> list[float]:
    """The distinct values of a grid, in the order given.

    With a `default_step`, ranges must rise. Without one they may also fall, and take ten steps unless they state one.

    >>> read_values("tp", "-0.2:0:0.1, 1/2", limit=10)
    [-0.2, -0.1, 0.0, 0.5]
    """
    items = _items(name, grid)
    if not items:
        raise InputError(f"the grid of {name} is empty")
    values: dict[float, None] = {}
    for item in items:
        found = _range(name, item, default_step, limit) if isinstance(item, str) else [real(name, item)]
        values |= dict.fromkeys(value + 0.0 for value in found)
        if len(values) > limit:
            raise InputError(f"the grid of {name} has more than {limit:,} values, which is the limit")
    return list(values)


def parse_grid(name: str, grid: Grid, step: float = 1) -> list[float]:
    """A grid of W/U, U/t or U, none of which can be negative."""
    values = read_values(name, grid, limit=MAX_POINTS, default_step=step)
    if min(values) < 0:
        raise InputError(f"{name} must not be negative, but is {min(values):g}")
    return values


def points(model: Model, wu: Grid | None, ut: Grid | None) -> list[float]:
    """The W/U of a grid given either way, rounded so that a point is the same however it was reached."""
    if wu is not None and ut is not None:
        raise InputError("give the grid as W/U or as U/t, not both")
    if ut is None:
        values = parse_grid("W/U", DEFAULT_GRID if wu is None else wu, 0.1)
    elif 0 in (ratios := parse_grid("U/t", ut)):
        raise InputError("U/t must be positive: the expansion starts from strong coupling")
    else:
        values = [model.bandwidth / ratio for ratio in ratios]
    for value in values:
        if value and not WU_RANGE[0] <= value <= WU_RANGE[1]:
            raise InputError(
                f"W/U = {value:g} is out of range; it must be 0, or from {WU_RANGE[0]:g} to {WU_RANGE[1]:g}"
            )
    return list(dict.fromkeys(float(f"{value:.14g}") + 0.0 for value in values))


def parse_momentum(model: Model, k: str | float | Iterable[float]) -> Momentum:
    """A Cartesian momentum in units of π. Components beyond the periodic directions may be left out."""
    components, count = read_components("the momentum", k), model.lattice.coordinates
    if len(components) == 3 and components[2] == 0:
        components = components[:count]
    if not max(model.lattice.dimension, 1) <= len(components) <= count:
        form = "KX,KY in units of π, like 1,0.5" if count == 2 else "KX,KY,KZ in units of π, like 1,0.5,0"
        raise InputError(f"cannot read the momentum {k!r}; write {form}")
    return momentum([*components, 0.0, 0.0][:count])
