"""The fit command."""

from cutflow.api.fit_result import Fit
from cutflow.api.pipeline import Pipeline
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.run_magnons import figure_file
from cutflow.cli.verdicts import warn
from cutflow.errors import InputError
from cutflow.pipeline.job_results import gap_depth
from cutflow.report.rows.magnons import parameter_rows, residual_rows
from cutflow.report.rows.results import point_row
from cutflow.tables import Row


def _start(request: Request) -> tuple[Pipeline, float, float]:
    """The one pipeline, and the starting t and U."""
    if len(request.pipelines) > 1:
        names = ", ".join(pipeline.truncation.name for pipeline in request.pipelines)
        raise InputError(f"fit takes one scheme; choose with --scheme among {names}")
    grid = request.grid or []
    if request.unit_name != "input" or len(grid) != 1 or not grid[0]:
        raise InputError("fit needs one starting point in the data's unit; give --t and --u, such as --t 330 --u 2900")
    ut = request.model.bandwidth / grid[0]
    u = request.u[0] if request.u else ut * (request.t or 1.0)
    return request.pipelines[0], request.t or u / ut, u


def _show(request: Request, result: Fit, verdict: str) -> None:
    point, unit = result.hamiltonian, result._data.unit
    labels = {"units": unit or "input", "hopping_sign": point.model.hopping_sign}
    heading = f"{point.model}; energies in {unit or 'the unit of the data'}; {result.magnons}"
    if request.values["residuals"]:
        request.show(Table([row | labels for row in residual_rows(result)], heading))
        return
    quality: Row = {"chi2": result.chi2, "dof": result.dof, "series_chi2": result.series_chi2}
    optimum = point_row(point) | quality | {"stable": result.magnons.instability is None, "verdict": verdict}
    optimum["converged"] = result.converged
    couplings = point.couplings(units=result.u)
    if request.format != "table":
        request.show(Table([row | optimum | couplings | labels for row in parameter_rows(result)], heading))
        return
    spin = {name: value for name, value in couplings.items() if name.startswith("J") and value}
    largest = sorted(spin, key=lambda name: -abs(spin[name]))[:8]
    request.show(
        Table(parameter_rows(result), f"{heading}\nseries_…: the same fit with the fourth-order series", ["parameter"]),
        Table([optimum], "The optimum" + "; --depth 6 would check its gap" * (point.known_gap() is None)),
        Table([{name: spin[name] for name in spin if name in largest}], "Its largest spin couplings"),
    )


def fit(request: Request) -> int:
    given, figure = request.values, figure_file(request.values)
    pipeline, t, u = _start(request)
    depth = gap_depth(request.model, given["depth"]) if "depth" in given else None
    theory = {key: given[key] for key in ("state", "factor", "correction")}
    result = pipeline.fit(given["data"], vary=given.get("vary", ()), t=t, u=u, **theory)
    point = result.hamiltonian
    if depth:
        point.gap(depth)
    _show(request, result, warn([point])[point])
    if figure:
        from cutflow.report.magnon_charts import save_fit

        save_fit(result, figure)
    unstable = result.magnons.instability is not None and not result.magnons._spectrum.state.saturated
    return int(unstable or not result.converged)
