"""Scans: models that differ in their parameters, solved together."""

from collections.abc import Iterable, Sequence

from cutflow.errors import InputError
from cutflow.inputs.grid import MAX_POINTS, Grid, read_values
from cutflow.model.hubbard import Model
from cutflow.model.parameters import canonical
from cutflow.pipeline.job import Job
from cutflow.store import results

MAX_MODELS = 500


def scan_values(name: str, grid: Grid) -> list[float]:
    """The distinct values of a grid like "-0.3:0:0.1" or "0,pi/6,pi/3". A range includes both ends."""
    return read_values(name, grid, limit=MAX_MODELS)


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
