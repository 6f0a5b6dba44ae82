"""Scans: models that differ in their parameters, solved together."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real

from cutflow.errors import InputError, listed
from cutflow.inputs.grid import MAX_POINTS, Grid
from cutflow.model.formula import real_number
from cutflow.model.hubbard import Model
from cutflow.model.parameters import canonical
from cutflow.pipeline.job import Job
from cutflow.store import results

MAX_MODELS = 500
#: The steps of a range that states none.
_STEPS = 10


def _tidy(value: float, scale: float) -> float:
    """The short decimal that `value` stands for, if it differs from one by rounding alone: 0.3 for 3 × 0.1."""
    short = round(value, 11 - math.floor(math.log10(scale)))
    return short + 0.0 if abs(short - value) <= 2e-15 * scale else value


def _range(name: str, text: str) -> list[float]:
    numbers = [real_number(f"a value of {name}", part, {}) for part in text.split(":")]
    if len(numbers) == 1:
        return numbers
    first, last = numbers[:2]
    step = numbers[2] if len(numbers) > 2 else (last - first) / _STEPS
    if first == last and len(numbers) <= 3:
        return [first]
    if len(numbers) > 3 or not step:
        raise InputError(f"the range {text.strip()!r} of {name} must be START:END or START:END:STEP, with STEP ≠ 0")
    steps = abs((last - first) / step)
    if not steps <= MAX_MODELS:
        raise InputError(f"the range {text.strip()!r} of {name} has more than {MAX_MODELS} values, which is the limit")
    step, scale = math.copysign(step, last - first), max(abs(first), abs(last))
    return [first, *(_tidy(first + n * step, scale) for n in range(1, math.ceil(steps - 1e-9))), last]


def scan_values(name: str, grid: Grid) -> list[float]:
    """The distinct values of a grid like "-0.3:0:0.1" or "0,pi/6,pi/3". A range includes both ends."""
    items = grid.split(",") if isinstance(grid, str) else [grid] if isinstance(grid, Real) else listed(name, grid)
    if not items or (isinstance(grid, str) and not grid.strip()):
        raise InputError(f"the grid of {name} is empty")
    values: dict[float, None] = {}
    for item in items:
        found = _range(name, item) if isinstance(item, str) else [real_number(f"a value of {name}", item, {})]
        values |= dict.fromkeys(value + 0.0 for value in found)
        if len(values) > MAX_MODELS:
            raise InputError(f"the grid of {name} has more than {MAX_MODELS} values, which is the limit")
    return list(values)


def parameter_name(model: Model, written: object) -> str:
    """The model's own spelling of a parameter."""
    name = str(written).strip()
    if name not in model.parameters and name.lower() in ("u", "ut", "wu", "u/t", "w/u"):
        raise InputError(f"{name} needs no scan: give its values as the grid, with wu or ut, or with --u")
    return canonical(model.recipe.entries, model.parameters, name)


def describe(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in values.items())


def model_at(model: Model, values: dict[str, float]) -> Model:
    try:
        return model.replaced(keep_orders=False, **values)
    except InputError as error:
        raise InputError(f"at {describe(values)}: {error}") from error


def solve_together(grids: Iterable[tuple[Job, Sequence[float]]]) -> None:
    """Store the W/U that each job lacks. Points of one system share the solver's lanes."""
    wanted = {(job.results.key, wu): (job, wu) for job, grid in grids for wu in grid}.values()
    if len(wanted) > MAX_POINTS:
        raise InputError(f"the scan has {len(wanted):,} points in all; the limit is {MAX_POINTS:,}")
    if missing := [(job, wu) for job, wu in wanted if results.read_point(job.results, wu) is None]:
        from cutflow.pipeline import solve_stage

        solve_stage.solve(solve_stage.Point(job, wu) for job, wu in missing)
