"""Grids of W/U or U/t, and momenta."""

import math
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from numbers import Real

from cutflow.errors import InputError, listed, real
from cutflow.lattice.brillouin import Momentum, momentum
from cutflow.model.hubbard import Model

#: Each point is a file of its own, which takes about 10 ms to write and read.
MAX_POINTS = 2_000
#: The non-zero W/U that are accepted.
WU_RANGE = (1e-12, 1e3)
DEFAULT_GRID = "0.1:1.6"

Grid = str | float | Iterable[float | str]


def _decimal(what: str, text: str) -> Decimal:
    try:
        value = Decimal(text.strip().replace("−", "-").replace("_", "?"))
    except InvalidOperation:
        raise InputError(
            f"cannot read {text.strip()!r} in the {what} grid; write it like 0.7 or 0.5,0.8 or 0.1:1.6 or 0.1:1.6:0.05"
        ) from None
    if not value.is_finite() or not math.isfinite(value):
        raise InputError(f"{what} must be finite, not {text.strip()}")
    return value


def _range(what: str, text: str, step: Decimal) -> list[float]:
    first, *rest = (_decimal(what, part) for part in text.split(":"))
    if not rest:
        return [float(first)]
    last, step = rest[0], rest[-1] if len(rest) > 1 else step
    if len(rest) > 2 or last < first or not float(step) > 0:
        raise InputError(
            f"the {what} range {text.strip()!r} must be START:END or START:END:STEP, rising, with STEP > 0"
        )
    if last - first > step * MAX_POINTS:
        raise InputError(f"the {what} range {text.strip()!r} has more than {MAX_POINTS:,} points, which is the limit")
    return [*(float(first + n * step) for n in range(math.ceil((last - first) / step))), float(last)]


def parse_grid(what: str, grid: Grid, step: str = "1") -> list[float]:
    """The distinct non-negative numbers of a grid, in the order given. Ranges include both ends."""
    items = grid.split(",") if isinstance(grid, str) else [grid] if isinstance(grid, Real) else listed(what, grid)
    if not items or (isinstance(grid, str) and not grid.strip()):
        raise InputError(f"the {what} grid is empty")
    values: dict[float, None] = {}
    for item in items:
        values |= dict.fromkeys(_range(what, item, Decimal(step)) if isinstance(item, str) else [real(what, item)])
        if len(values) > MAX_POINTS:
            raise InputError(f"the {what} grid has more than {MAX_POINTS:,} points, which is the limit")
    if min(values) < 0:
        raise InputError(f"{what} must not be negative, but is {min(values):g}")
    return list(values)


def points(model: Model, wu: Grid | None, ut: Grid | None) -> list[float]:
    """The W/U of a grid given either way, rounded so that a point is the same however it was reached."""
    if wu is not None and ut is not None:
        raise InputError("give the grid as W/U or as U/t, not both")
    if ut is None:
        values = parse_grid("W/U", DEFAULT_GRID if wu is None else wu, "0.1")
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


def _quotient(text: str) -> float:
    above, slash, below = text.replace("−", "-").partition("/")
    return float(above) / (float(below) if slash else 1)


def parse_momentum(model: Model, k: str | float | Iterable[float]) -> Momentum:
    """A momentum in units of π from "KX,KY", "KX,KY,KZ" or numbers. Those beyond the periodic ones may go."""
    try:
        items = (
            [_quotient(x) for x in k.split(",")]
            if isinstance(k, str)
            else [k]
            if isinstance(k, Real)
            else listed("k", k)
        )
    except (ValueError, ZeroDivisionError):
        items = []
    count = model.lattice.coordinates
    if len(items) == 3 and items[2] == 0:
        items = items[:count]
    if not model.lattice.dimension <= len(items) <= count:
        form = "KX,KY in units of π, like 1,0.5" if count == 2 else "KX,KY,KZ in units of π, like 1,0.5,0"
        raise InputError(f"cannot read the momentum {k!r}; write {form}")
    return momentum(real("a momentum", x) for x in [*items, 0.0, 0.0][:count])
