"""The named couplings as tables: in groups and with their meaning for a reader, one row per point for a program."""

import logging
from collections.abc import Iterable

from cutflow.algebra.notation import write_sites
from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.cli.coupling_comparison import Comparison, PointsByPipeline
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, verdict_columns, warn
from cutflow.effective.couplings.coupling import DOUBLONS, HOLES, SPINS, Coupling
from cutflow.effective.couplings.importance import NEGLIGIBLE, main_names, notable_names
from cutflow.effective.verdict import UNCHECKED
from cutflow.model.hubbard import Model
from cutflow.report.rows.bonds import SITE_LEGEND, bond_legend, bond_rows, site_rows
from cutflow.report.rows.finite_summary import summary_rows
from cutflow.report.rows.results import point_row
from cutflow.tables import Row

log = logging.getLogger("cutflow")

_KEYS = ("scheme", "wu", "converged")
BOND_KEYS = ("from", "to")
_GROUP_TITLES = {
    SPINS: "Spins: the model at half filling",
    HOLES: "Holes: with the spins, the t-J model",
    DOUBLONS: "Doublons: terms that need a doubly occupied site",
}
_WU_AND_UT = "wu is the bandwidth over U, and ut is U/t."
_NOT_THE_MODELS_V = "The couplings V… belong to the effective model. They are not the Hubbard model's V"

#: For each point its verdict, and what stands beside that.
Verdicts = dict[EffectiveHamiltonian, Row]


def _lines(lines: Iterable[str]) -> str:
    return "\n".join(dict.fromkeys(line for line in lines if line))


def _two_digits(values: Row) -> Row:
    """An estimate of error deserves no more."""
    return {name: float(f"{value:.2g}") for name, value in values.items()}


def _what_to_do(verdicts: Verdicts) -> list[str]:
    """For points whose verdict is "unchecked", why, and what would check them."""
    reasons = [point.verdict().reason for point, row in verdicts.items() if row["verdict"] == UNCHECKED]
    return [f"Unchecked means that the mapping has not been tested here: {reason}." for reason in reasons]


def _on_what_is_left_out(request: Request) -> str:
    if request.values["all"]:
        return ""
    small = f"Couplings below {NEGLIGIBLE:.1%} of the largest exchange are left out"
    if not request.model.conserves_sz:
        small += ", as are terms of holes and doublons beyond the model's bonds"
    return f"{small}; --all lists every one."


def _on_v(model: Model) -> str:
    return f"{_NOT_THE_MODELS_V}, though they include it." if model.repulsion else f"{_NOT_THE_MODELS_V}."


def _in_group(comparison: Comparison, group: str) -> list[Coupling]:
    members = [coupling for coupling in comparison.couplings if coupling.group == group]
    return sorted(members, key=lambda coupling: len(coupling.sites))


def _one_point(request: Request, comparison: Comparison, verdicts: Verdicts, hidden: set[str]) -> Table:
    """A line for each coupling. Each scheme has a column, followed by its change; the last columns are words."""
    groups = {group.capitalize(): _in_group(comparison, group) for group in _GROUP_TITLES}
    groups = {title: members for title, members in groups.items() if any(each.name not in hidden for each in members)}

    def column(label: str, values: Row) -> Row:
        cells: Row = {}
        for title, members in groups.items():
            cells |= {title: label} | {each.name: values.get(each.name) for each in members}
        return cells

    columns, notes = [], []
    for point in comparison.points:
        columns.append(point_row(point) | column(point.scheme, comparison.values[point]) | verdicts[point])
        if point in comparison.changes:
            lower, change = comparison.changes[point]
            columns.append(column("change", _two_digits(change)))
            notes.append(f"The change of {point.scheme} is from {lower}. It is not an error bound.")
            notes.append(comparison.caveat(point))
    for spread in comparison.spreads.values():
        columns.append(column("spread", spread))
        between = comparison.spread_between
        notes.append(f"The spread is between the two largest truncations, {between}. It is not an error bound.")
    lattice, couplings = request.model.lattice, comparison.couplings
    columns.append(column("sites i j k l", {each.name: write_sites(lattice, each.sites) for each in couplings}))
    columns.append(column("multiplies", {each.name: each.multiplies for each in couplings}))
    notes += [_WU_AND_UT, _on_v(request.model), _on_what_is_left_out(request), *_what_to_do(verdicts)]
    breaks = (*groups, next(iter(verdicts[comparison.points[0]])))
    return Table(columns, request.heading(), hide=list(hidden), note=_lines(notes), upright=True, breaks=breaks)


def _by_group(request: Request, comparison: Comparison, verdicts: Verdicts, hidden: set[str]) -> list[Table]:
    """A table for each group, with a row for each point and a legend below."""
    tables = []
    for group, title in _GROUP_TITLES.items():
        members = _in_group(comparison, group)
        rows = [
            point_row(point) | {each.name: comparison.values[point][each.name] for each in members}
            for point in comparison.points
        ]
        legend = [_legend(request.model, each) for each in members if each.name not in hidden]
        if group == SPINS:
            rows = [row | verdicts[point] for row, point in zip(rows, comparison.points, strict=True)]
            title = f"{request.heading()}\n{title}"
            legend += [_WU_AND_UT, _on_what_is_left_out(request), *_what_to_do(verdicts)]
        elif group == HOLES:
            legend.append(_on_v(request.model))
        tables.append(Table(rows, title, _KEYS, hide=list(hidden), note=_lines(legend)))
    return tables


def _legend(model: Model, coupling: Coupling) -> str:
    where = f", on {write_sites(model.lattice, coupling.sites)}" if coupling.sites else ""
    return f"{coupling.name}: {coupling.multiplies}{where}"


def _error_tables(comparison: Comparison, hidden: set[str]) -> list[Table]:
    tables = []
    if comparison.changes:
        rows = [
            {"scheme": point.scheme, "wu": point.wu, "from": lower} | _two_digits(change)
            for point, (lower, change) in comparison.changes.items()
        ]
        heading = "Change from the order below. It is not an error bound."
        one_of_each_scheme = {point.scheme: point for point in comparison.changes}.values()
        caveats = _lines([comparison.caveat(point) for point in one_of_each_scheme])
        tables.append(Table(rows, heading, keys=("scheme", "wu"), hide=list(hidden), note=caveats))
    if comparison.spreads:
        rows = [{"wu": wu} | row for wu, row in comparison.spreads.items()]
        heading = f"Spread between the two largest truncations, {comparison.spread_between}. It is not an error bound."
        tables.append(Table(rows, heading, keys=("wu",), hide=list(hidden)))
    return tables


def _is_shown(bond: Row, hidden: set[str]) -> bool:
    has_hopping = any(value for column, value in bond.items() if column.startswith("hopping"))
    return has_hopping or bond["name"] not in hidden


def _bonds_of_a_file(request: Request, point: EffectiveHamiltonian, hidden: set[str]) -> list[Table]:
    """For a model from a file, the bonds that the names stand for."""
    if request.model.source is None or request.in_scan:
        return []
    rows = [row for row in bond_rows(point, request.units(point)) if _is_shown(row, hidden)]
    return [Table(rows, f"Bonds, for {point.scheme} at W/U = {point.wu:.7g}; {bond_legend(request.model)}", BOND_KEYS)]


def _short_tables(request: Request, comparison: Comparison, verdicts: Verdicts) -> list[Table]:
    main = main_names(comparison.couplings, comparison.trusted_values)
    minor = [coupling.name for coupling in comparison.couplings if coupling.name not in main]
    # The minor couplings stay in the rows, since another model of a scan may show them.
    rows = [
        point_row(point) | {name: values[name] for name in (*main, *minor)} | verdicts[point]
        for point, values in comparison.values.items()
    ]
    heading = f"{request.heading()}; the largest couplings"
    table = Table(rows, heading, hide=minor, note=_lines([_WU_AND_UT, *_what_to_do(verdicts)]))
    asides = *_error_tables(comparison, set(minor)), *_bonds_of_a_file(request, comparison.points[-1], set(minor))
    return [table, *asides]


def _full_tables(request: Request, comparison: Comparison, verdicts: Verdicts) -> list[Table]:
    hidden: set[str] = set()
    if not request.values["all"]:
        notable = notable_names(request.model, comparison.couplings, comparison.trusted_values)
        hidden = {coupling.name for coupling in comparison.couplings} - notable
    bonds = _bonds_of_a_file(request, comparison.points[-1], hidden)
    if len({point.wu for point in comparison.points}) == 1 and not request.in_scan:
        return [_one_point(request, comparison, verdicts, hidden), *bonds]
    return [*_by_group(request, comparison, verdicts, hidden), *_error_tables(comparison, hidden), *bonds]


def _finite_tables(request: Request, comparison: Comparison, verdicts: Verdicts, *, brief: bool) -> list[Table]:
    """The range of each kind of coupling. A single point has its sites and bonds listed before that."""
    model, rows = request.model, []
    for point, values in comparison.values.items():
        changes = comparison.changes[point].values if point in comparison.changes else None
        summary = summary_rows(model, comparison.couplings, values, changes)
        if brief:
            summary = [row for row in summary if row["coupling"] in ("J", "J_iso") and row["on"] == "bonds"]
        rows += [point_row(point) | row | verdicts[point] for row in summary]
    legend = [f"{row['coupling']}: {row.pop('multiplies')}" for row in rows]
    legend += [
        f"change: the largest difference from {lower}, which is not an error bound"
        for lower, _ in comparison.changes.values()
    ]
    legend += [comparison.caveat(point) for point in comparison.changes]
    legend.append("" if brief else _on_v(model))
    on_the_points = [_WU_AND_UT, *_what_to_do(verdicts)]
    title = "The range of each coupling. `couplings --bonds` and `--sites` list every pair and site."
    if brief or len(comparison.points) > 1 or request.in_scan:
        keys = () if brief else ("scheme", "wu", "coupling", "on")
        hidden = ("group",) if brief else ()
        return [Table(rows, f"{request.heading()}\n{title}", keys, hidden, note=_lines([*legend, *on_the_points]))]
    (point,) = comparison.points
    units, about = request.units(point), point_row(point) | verdicts[point]
    sites = [{"scheme": point.scheme} | row for row in site_rows(point, units)]
    bonds = bond_rows(point, units)[: None if request.values["all"] else len(model.links.bonds)]
    return [
        Table(sites, f"{request.heading()}\nSites; {SITE_LEGEND}", ("site",), hide=("scheme",)),
        Table(bonds, f"Bonds; {bond_legend(model)}", BOND_KEYS),
        Table(rows, title, hide=list(about), note=_lines(legend)),
        Table([about], "", note=_lines(on_the_points)),
    ]


def show_couplings(request: Request, solved: PointsByPipeline, *, brief: bool) -> int:
    """With `brief`, a reader gets only the main couplings, and nothing further is solved."""
    points = [point for each in solved.values() for point in each]
    if brief or request.format != "table":  # A program's columns must not depend on how long a check would take.
        verdicts = {point: {"verdict": level} for point, level in warn(points).items()}
    else:
        verdicts = verdict_columns(points)
    if request.unit_name in ("t", "J0") and not all(point.wu for point in points):
        log.warning("the unit %s vanishes at W/U = 0, so that row has no numbers", request.unit_name)
    comparison = Comparison(request, solved, with_changes=not brief)
    if request.format != "table":
        rows = [
            point_row(point) | values | verdicts[point] | comparison.error_columns(point) | request.labels
            for point, values in comparison.values.items()
        ]
        # CSV and JSON have no place for the note that a table has below it.
        for caveat in dict.fromkeys(filter(None, map(comparison.caveat, comparison.changes))):
            log.info("%s", caveat)
        request.show(Table(rows, ""))
    elif not request.model.lattice.dimension:
        request.show(*_finite_tables(request, comparison, verdicts, brief=brief))
    elif brief:
        request.show(*_short_tables(request, comparison, verdicts))
    else:
        request.show(*_full_tables(request, comparison, verdicts))
    return exit_status(points)
