"""The named couplings of solved points as tables, with how far other truncations lie from them."""

import logging
import math

from cutflow.algebra import local
from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Pipeline, solved_of
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, verdict_columns, warn
from cutflow.effective.couplings.names import Coupling
from cutflow.errors import CutflowError
from cutflow.pipeline import lower_order
from cutflow.report.rows.bonds import bond_rows
from cutflow.report.rows.results import point_row
from cutflow.tables import Row, columns_of

log = logging.getLogger("cutflow")

BONDS_LEGEND = "the hopping multiplies c†_from c_to, and J is the exchange of that name"
_KEYS = ("scheme", "wu", "converged")
#: The short table has this many spin couplings and hoppings at most, down to these fractions of the largest.
_SPIN_COUNT, _SPIN_FRACTION = 6, 1e-6
_HOPPING_COUNT, _HOPPING_FRACTION = 2, 0.5

Solved = dict[Pipeline, list[EffectiveHamiltonian]]
Values = dict[EffectiveHamiltonian, Row]


def _kind(coupling: Coupling) -> str:
    operators = [operator for _, operator in coupling.parts[0][1]]
    if operators == [local.D]:
        return "U"
    if operators and all(local.SPIN[operator] for operator in operators):
        return "spin"
    return "hopping" if operators == [local.ADAG_UP, local.A_UP] else "other"


def _largest(names: list[str], rows: list[Row], count: int, fraction: float) -> list[str]:
    """The names that come nearest to being the largest in some row."""
    shares = dict.fromkeys(names, 0.0)
    for row in rows:
        sizes = {name: abs(row[name]) for name in names if math.isfinite(row[name]) and row[name]}
        top = max(sizes.values(), default=0.0)
        shares |= {name: max(shares[name], round(size / top, 9)) for name, size in sizes.items()}
    ranked = sorted(names, key=lambda name: -shares[name])
    return [name for name in names if name in ranked[:count] and (shares[name] >= fraction or name == ranked[0])]


def _main_names(solved: Solved, values: Values) -> list[str]:
    """The effective U, the largest spin couplings and the largest hoppings of a hole with spin ↑."""
    kinds = {coupling.name: _kind(coupling) for pipeline in solved for coupling in solved_of(pipeline).names}
    of_kind = {kind: [name for name in kinds if kinds[name] == kind] for kind in ("U", "spin", "hopping")}
    rows = [row for point, row in values.items() if point.converged] or list(values.values())
    return [
        *of_kind["U"][:1],
        *_largest(of_kind["spin"], rows, _SPIN_COUNT, _SPIN_FRACTION),
        *_largest(of_kind["hopping"], rows, _HOPPING_COUNT, _HOPPING_FRACTION),
    ]


def _spreads(solved: Solved, values: Values) -> tuple[str, dict[float, Row]]:
    """The two largest schemes, and by W/U how far their couplings lie apart."""
    if len(solved) < 2:
        return "", {}
    second, first = sorted(solved, key=lambda pipeline: solved_of(pipeline).terms.count)[-2:]
    others = {point.wu: values[point] for point in solved[second] if point.converged}
    spreads = {
        point.wu: {name: abs(value - others[point.wu][name]) for name, value in values[point].items()}
        for point in solved[first]
        if point.converged and point.wu in others
    }
    return f"{first.truncation.name} and {second.truncation.name}", spreads


def _changes(request: Request, solved: Solved) -> dict[EffectiveHamiltonian, tuple[str, Row]]:
    """For each point of a target order, the scheme below it and each coupling's change from that."""
    found = {}
    for pipeline, points in solved.items():
        if (lower := lower_order.truncation_below(pipeline.model, pipeline.truncation)) is None:
            continue
        try:
            changes = lower_order.changes(solved_of(pipeline), [point.wu for point in points if point.converged])
        except CutflowError as error:  # A cache that cannot be written must still give up its couplings.
            log.warning("the change from %s is left out: %s", lower.name, error)
            continue
        for point in (point for point in points if point.wu in changes):
            scale = point.scale(request.units(point))
            found[point] = lower.name, {name: scale * change for name, change in changes[point.wu].items()}
    return found


def _for_a_program(rows: Values, solved: Solved, values: Values, changes: dict) -> list[Row]:
    """The rows with further columns for the spread and the change."""
    between, spreads = _spreads(solved, values)
    table = []
    for point, row in rows.items():
        if spreads:
            spread = spreads.get(point.wu, {})
            row = row | {f"spread_{name}": spread.get(name) for name in values[point]} | {"spread_between": between}
        if changes:
            lower, change = changes.get(point, (None, {}))
            row = row | {f"change_{name}": change.get(name) for name in values[point]} | {"change_from": lower}
        table.append(row)
    return table


def _short(values: Row) -> Row:
    """To the two digits that an estimate of error deserves."""
    return {name: float(f"{value:.2g}") for name, value in values.items()}


def _one_point(request: Request, rows: Values, solved: Solved, values: Values, changes: dict) -> Table:
    """A column for each scheme, each followed by its change, and last the spread."""
    columns, notes = [], []
    for point, row in rows.items():
        columns.append(row)
        if point in changes:
            lower, change = changes[point]
            columns.append({"scheme": "change"} | _short(change))
            notes.append(f"The change of {point.scheme} is from {lower}. It is not an error bound.")
    between, spreads = _spreads(solved, values)
    if spreads:
        (spread,) = spreads.values()
        columns.append({"scheme": "spread"} | spread)
        notes.append(f"The spread is between the two largest truncations, {between}. It is not an error bound.")
    return Table(columns, request.heading(), note="\n".join(notes), upright=True)


def _asides(solved: Solved, values: Values, changes: dict) -> list[Table]:
    tables = []
    if changes:
        rows = [
            {"scheme": point.scheme, "wu": point.wu, "from": lower} | _short(change)
            for point, (lower, change) in changes.items()
        ]
        tables.append(Table(rows, "Change from the order below. It is not an error bound.", keys=("scheme", "wu")))
    between, spreads = _spreads(solved, values)
    if spreads:
        heading = f"Spread between the two largest truncations, {between}. It is not an error bound."
        tables.append(Table([{"wu": wu} | row for wu, row in spreads.items()], heading, keys=["wu"]))
    return tables


def _bonds(request: Request, point: EffectiveHamiltonian, minor: list[str]) -> list[Table]:
    """For a model from a file, the bonds that the names stand for."""
    if request.model.source is None or request.shown is not None:
        return []
    rows = [row for row in bond_rows(point, request.units(point)) if row["hopping"] or row["name"] not in minor]
    return [Table(rows, f"Bonds, for {point.scheme} at W/U = {point.wu:.7g}; {BONDS_LEGEND}")]


def show_couplings(request: Request, solved: Solved, *, brief: bool) -> int:
    """With `brief`, a reader gets only the main couplings, and nothing further is solved."""
    points = [point for each in solved.values() for point in each]
    if brief or request.format != "table":  # A program's columns must not depend on how long a check would take.
        verdicts = {point: {"verdict": level} for point, level in warn(points).items()}
    else:
        verdicts = verdict_columns(points)
    if request.unit_name in ("t", "J0") and not all(point.wu for point in points):
        log.warning("the unit %s vanishes at W/U = 0, so that row has no numbers", request.unit_name)
    own = {point: point.unchecked().couplings(units=request.units(point)) for point in points}
    names = columns_of(list(own.values()))
    # A coupling that a smaller scheme drops is zero in it.
    values = {point: {name: row.get(name, 0.0) for name in names} for point, row in own.items()}
    minor: list[str] = []
    if brief and request.format == "table":
        main = _main_names(solved, values)
        minor = [name for name in names if name not in main]
        values = {point: {name: row[name] for name in (*main, *minor)} for point, row in values.items()}
    rows = {point: point_row(point) | values[point] | verdicts[point] for point in points}
    changes = {} if brief else _changes(request, solved)
    if request.format != "table":
        request.show(Table([row | request.labels for row in _for_a_program(rows, solved, values, changes)], ""))
    elif brief:
        heading = request.heading() + "; the largest couplings"
        tables = Table(list(rows.values()), heading), *_asides(solved, values, changes)
        request.show(*(table._replace(hide=minor) for table in tables), *_bonds(request, points[-1], minor))
    elif len({point.wu for point in points}) == 1 and request.shown is None:
        request.show(_one_point(request, rows, solved, values, changes), *_bonds(request, points[-1], minor))
    else:
        asides = *_asides(solved, values, changes), *_bonds(request, points[-1], minor)
        request.show(Table(list(rows.values()), request.heading(), _KEYS), *asides)
    return exit_status(points)
