"""--observable: the terms of a transformed operator, in place of the couplings of solve, couplings and series."""

from collections.abc import Iterator

import numpy as np

from cutflow.algebra import local
from cutflow.api.observable import EffectiveObservable, ObservableSeries, observing
from cutflow.api.pipeline import job_of
from cutflow.cli.output import Table
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.errors import InputError
from cutflow.export.sectors import STATES, sector_name
from cutflow.inputs.operator_text import read_term
from cutflow.model.local_operator import DEFAULT_ORDER
from cutflow.report.rows.results import point_row
from cutflow.tables import Row

_COUNT = 10
#: The options that only an observable uses, and those that it cannot.
_OWN, _OWN_IN_SERIES = ("observable_order", "sector"), ("largest", "term")
_OF_H = ("weights", "flow", "definitions", "bonds", "sites", "all", "pade", "order")
_HIDDEN = ("observable", "sector")

Transformed = EffectiveObservable | ObservableSeries


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def wanted(request: Request, *, series: bool = False) -> bool:
    """Whether the command is about observables. Whatever is wrong with their options is refused here."""
    given = {name: value for name, value in request.values.items() if value is not False}
    if "observable" not in given:
        observable_options = (*_OWN, *_OWN_IN_SERIES) if series else _OWN
        if idle := [name for name in observable_options if name in given]:
            raise InputError(f"{_flag(idle[0])} needs --observable")
        return False
    if clashing := [name for name in _OF_H if name in given]:
        hint = "; its order is --observable-order" if clashing[0] == "order" else ""
        raise InputError(f"{_flag(clashing[0])} is about the Hamiltonian, and cannot go with --observable{hint}")
    if "term" in given and (other := next((name for name in ("largest", "sector") if name in given), None)):
        raise InputError(f"--term and {_flag(other)} both choose the terms; give one of them")
    for term in given.get("term", ()):
        read_term(request.model, term)
    spin_sector = "sector" in given and sector_name(given["sector"]) == "spin"
    for pipeline in request.pipelines:
        for text in given["observable"]:
            if not observing(job_of(pipeline), text, _order(request)).observed.has_spin_part and spin_sector:
                raise InputError(f"{text} changes the number of electrons, so it has no part in the sector 'spin'")
    return True


def _order(request: Request) -> int:
    return request.values.get("observable_order", DEFAULT_ORDER)


def _sector(request: Request, operator: Transformed) -> str:
    """As asked, or else the smallest in which the operator has a part."""
    return sector_name(request.values.get("sector", next(iter(operator.exact_orders))))


def _exact_order(operator: Transformed, term: str) -> int:
    """That of the smallest sector in which a term acts."""
    factors = next(iter(read_term(operator.model, term).parts))
    matrices = [local.matrices()[op] for _, op in factors]
    return next(
        order
        for sector, order in operator.exact_orders.items()
        if all(matrix[np.ix_(STATES[sector], STATES[sector])].any() for matrix in matrices)
    )


def _terms(request: Request, operator: Transformed) -> Iterator[Row]:
    given = request.values
    if "term" in given:
        found = [{"term": term, "coefficient": operator.coefficient(term)} for term in given["term"]]
    else:
        sector = _sector(request, operator)
        largest = operator.terms(given.get("largest", _COUNT), sector=sector)
        found = [{"sector": sector} | term._asdict() for term in largest]
    for row in found:
        yield {"observable": operator.text} | row | {"exact_order": _exact_order(operator, row["term"])}


def _show(request: Request, rows: list[Row], operators: list[Transformed], legend: str) -> None:
    """The heading states for each operator and scheme how far it is exact, and what would raise that."""
    lines = [f"{request.heading(units=False)}; {legend}"]
    for operator in operators:
        sector = None if "term" in request.values else _sector(request, operator)
        lines.append(f"{operator.text} in {operator.scheme}, {operator.accuracy(sector)}")
    labelled = [row | {"hopping_sign": request.model.hopping_sign} for row in rows]
    hidden = _HIDDEN if len(request.values["observable"]) == 1 else ()
    request.show(Table(labelled, "\n".join(dict.fromkeys(lines)), hide=hidden))


def at_points(request: Request, *, solved_by_default: bool) -> int:
    rows, operators, everything = [], list[Transformed](), []
    for pipeline in request.pipelines:
        points = pipeline.solve(wu=request.grid_for(pipeline) if solved_by_default else request.grid)
        verdicts = warn(points)
        everything += points
        for text in dict.fromkeys(request.values["observable"]):
            found = pipeline.observables(text, wu=[point.wu for point in points], order=_order(request))
            operators += found.values()
            for point in points:
                terms = _terms(request, found[point.wu]) if point.converged else [{"observable": text}]
                rows += [point_row(point) | term | {"verdict": verdicts[point]} for term in terms]
    _show(request, rows, operators, "terms of the transformed operator")
    return exit_status(everything)


def as_series(request: Request) -> int:
    rows, operators = [], list[Transformed]()
    for pipeline in request.pipelines:
        for text in dict.fromkeys(request.values["observable"]):
            operators.append(pipeline.observable_series(text, order=_order(request)))
            for term in _terms(request, operators[-1]):
                coefficients, exact = term.pop("coefficient"), term.pop("exact_order")
                rows += [
                    term | {"order": n, "coefficient": value, "exact": n <= exact, "scheme": pipeline.truncation.name}
                    for n, value in enumerate(coefficients)
                    if value or request.format != "table"
                ]
    _show(request, rows, operators, "coefficients of (t/U)ⁿ, zeros left out")
    return 0
