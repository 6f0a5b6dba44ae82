"""The fit command."""

import math

from cutflow.api.fit import Fit, details_of
from cutflow.api.magnons import spectrum_of
from cutflow.api.pipeline import Pipeline
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.run_magnons import figure_file, state_tables
from cutflow.cli.verdicts import exit_status, warn
from cutflow.errors import InputError
from cutflow.inputs.magnetic import require_infinite
from cutflow.pipeline.fit_stage import Shifts
from cutflow.pipeline.job_results import gap_depth
from cutflow.report.rows.magnons import parameter_rows, residual_rows, shift_columns
from cutflow.report.rows.results import point_row
from cutflow.tables import Row

_ENDS = ("lower", "upper", "lower_95", "upper_95")
_MOST_COUPLINGS = 8


def _start(request: Request) -> tuple[Pipeline, float, float]:
    """The one pipeline, and the starting t and U."""
    if len(request.pipelines) > 1:
        names = ", ".join(pipeline.truncation.name for pipeline in request.pipelines)
        raise InputError(f"fit takes one scheme; choose with --scheme among {names}")
    grid = request.grid or []
    if request.unit_name != "input" or len(grid) != 1 or not grid[0]:
        raise InputError("fit needs one starting point in the data's unit; give --t and --u, such as --t 330 --u 2900")
    ut = request.model.bandwidth / grid[0]
    if request.t:
        return request.pipelines[0], request.t, request.u[0] if request.u else ut * request.t
    return request.pipelines[0], request.u[0] / ut, request.u[0]


def _legend(shifts: dict[str, Shifts], ut: float) -> str:
    lines = [
        "error: from the data alone. lower, upper: where χ², with the others fitted anew, has risen by 1; _95: by 4",
    ]
    for column, (other, found) in shifts.items():
        if found is None:
            lines.append(f"{column}: unknown; {other}")
        else:
            lines.append(f"{column}: the change in a fit with {other}. U/t changes by {100 * found['U/t'] / ut:+.1f}%")
    return "\n".join(lines)


def _for_a_reader(result: Fit, shifts: dict[str, Shifts], optimum: Row, heading: str) -> list[Table]:
    rows = parameter_rows(result, shifts)
    for row in rows:
        row.update({end: "open" for end in _ENDS if math.isinf(row[end])})
    main = ["parameter", "value", "error", "determined", *_ENDS, *shifts]
    further = [name for name in rows[0] if name not in main[1:]]
    couplings = result.hamiltonian.couplings(units=result.u)
    spin = {name: value for name, value in couplings.items() if name.startswith("J") and value}
    largest = sorted(spin, key=lambda name: -abs(spin[name]))[:_MOST_COUPLINGS]
    unchecked = result.hamiltonian.known_gap() is None
    return [
        Table(
            [{name: row[name] for name in main} for row in rows],
            heading,
            ["parameter"],
            note=_legend(shifts, result.hamiltonian.ut),
        ),
        Table(
            [{name: row[name] for name in further} for row in rows],
            "Ratios to t, the same fit with the fourth-order series, and correlations",
            ["parameter"],
        ),
        Table([optimum], "The optimum; --depth 6 would check its gap" if unchecked else "The optimum", ["scheme"]),
        Table([{name: spin[name] for name in spin if name in largest}], "Its largest spin couplings"),
        *state_tables(result.magnons),
    ]


def _show(request: Request, result: Fit, verdict: str) -> None:
    point, unit = result.hamiltonian, details_of(result).data.unit
    labels = {"units": unit or "input", "hopping_sign": point.model.hopping_sign}
    heading = f"{point.model}; energies in {unit or 'the unit of the data'}; {result.magnons}"
    if request.values["residuals"]:
        request.show(Table([row | labels for row in residual_rows(result)], heading))
        return
    shifts = {}
    if not request.values["no_shifts"]:
        shifts = {"theory_shift": result.theory_shifts, "mapping_shift": result.mapping_shifts}
    quality: Row = {"chi2": result.chi2, "dof": result.dof, "series_chi2": result.series_chi2}
    optimum = point_row(point) | quality | {"stable": result.magnons.instability is None, "verdict": verdict}
    optimum["converged"] = result.converged
    if request.format == "table":
        request.show(*_for_a_reader(result, shifts, optimum, heading))
        return
    after = optimum | point.couplings(units=result.u) | labels
    after |= {f"ut_{column}": shift for column, shift in shift_columns(shifts, "U/t").items()}
    after |= {f"{column}_from": found.other for column, found in shifts.items()}
    if not point.model.spin_symmetric:
        after["canting"] = result.magnons.canting
    request.show(Table([row | after for row in parameter_rows(result, shifts)], heading))


def fit(request: Request) -> int:
    require_infinite(request.model.lattice)
    given, figure = request.values, figure_file(request.values)
    pipeline, t, u = _start(request)
    depth = gap_depth(request.model, given["depth"]) if "depth" in given else None
    options = {key: given[key] for key in ("state", "factor", "correction", "columns", "cell", "fix") if key in given}
    result = pipeline.fit(given["data"], vary=given.get("vary", ()), t=t, u=u, **options)
    point = result.hamiltonian
    if depth:
        point.gap(depth)
    _show(request, result, warn([point])[point])
    if figure:
        from cutflow.report.magnon_charts import save_fit

        save_fit(result, figure)
    return exit_status([point]) or int(spectrum_of(result.magnons).failed or not result.converged)
