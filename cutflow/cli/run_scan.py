"""--scan: a command run for each model of a scan, with the points solved together and the rows in one table."""

import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product, zip_longest

from cutflow.api.pipeline import job_of
from cutflow.cli import run_observable
from cutflow.cli.output import Table, print_tables
from cutflow.cli.request import Request
from cutflow.errors import InputError
from cutflow.inputs.grid import points
from cutflow.model.hubbard import Model
from cutflow.pipeline import lower_order, scan
from cutflow.pipeline.job import Job
from cutflow.pipeline.unnamed_scheme import suitable_cached_truncations
from cutflow.report.rows.anisotropy import with_all_components
from cutflow.tables import columns_of
from cutflow.truncation.default import default_truncation, stabilised
from cutflow.truncation.truncation import Truncation

log = logging.getLogger("cutflow")

Setting = dict[str, float]


def _settings(model: Model, options: Sequence[str]) -> list[Setting]:
    """Every combination of the parameters' values. The grids of a name that comes twice add up."""
    grids: dict[str, list[str]] = defaultdict(list)
    for option in options:
        name, equals, grid = option.partition("=")
        if not equals:
            raise InputError(
                f"write --scan NAME=GRID, like tp=-0.3:0:0.1, not {option!r}; "
                f"this model has {', '.join(model.parameters)}"
            )
        grids[scan.parameter_name(model, name)].append(grid)
    values = {name: scan.scan_values(name, ",".join(parts)) for name, parts in grids.items()}
    if (count := math.prod(map(len, values.values()))) > scan.MAX_MODELS:
        raise InputError(f"the scan has {count:,} models; the limit is {scan.MAX_MODELS}")
    return [dict(zip(values, combination, strict=True)) for combination in product(*values.values())]


def _truncations(request: Request, models: list[Model]) -> list[Truncation]:
    """One choice for the whole scan: as asked; else what is cached at both its ends; else the most general default."""
    if request.schemes:
        return [pipeline.truncation for pipeline in request.pipelines]
    requests = [request.for_model(model, []) for model in models]

    def cached_for(each: Request) -> list[Truncation]:
        return suitable_cached_truncations(job_of(each.pipeline("nn")), each.grid or ())

    at_the_end = cached_for(requests[-1])
    if cached := [truncation for truncation in cached_for(requests[0]) if truncation in at_the_end]:
        return cached
    general = max(requests, key=lambda each: (each.model.novel, len(each.model.terms), not each.model.real))
    all_points = [wu for each in requests for wu in each.grid or ()]
    truncation = general.pipeline(default_truncation(general.model, all_points)).truncation
    for each in requests:
        truncation = stabilised(each.model, truncation, each.grid or ())
    return [truncation]


def _some(settings: list[Setting]) -> str:
    words = list(map(scan.describe, settings))
    return "; ".join(words if len(words) < 4 else [words[0], f"{len(words) - 2} more", words[-1]])


class _ScanMessages:
    """Makes messages and errors say which model they are about. A warning that several models share comes once."""

    def __init__(self) -> None:
        self._warnings: dict[str, list[Setting]] = defaultdict(list)

    @contextlib.contextmanager
    def at(self, setting: Setting) -> Iterator[None]:
        where = f"at {scan.describe(setting)}: "

        def intercept(record: logging.LogRecord) -> bool:
            text = record.getMessage()
            if record.levelno != logging.WARNING:
                record.msg, record.args = where + text, ()
                return True
            if setting not in self._warnings[text]:
                self._warnings[text].append(setting)
            return False

        log.filters.insert(0, intercept)  # It must come before the filter that drops repeated warnings.
        try:
            yield
        except InputError as error:
            raise InputError(f"{where}{error}") from error
        finally:
            log.removeFilter(intercept)

    def give_warnings(self) -> None:
        for text, settings in self._warnings.items():
            log.warning("at %s: %s", _some(settings), text)


def _solve_ahead(requests: list[tuple[Setting, Request]], command: str, messages: _ScanMessages) -> None:
    """Solve in one batch the points that the command is going to ask for, model by model."""
    listing = {name for name, value in requests[0][1].values.items() if value}
    if command in ("generate", "series") or "definitions" in listing:
        return
    if command in ("solve", "couplings"):
        run_observable.wanted(requests[0][1])  # It refuses a bad operator.
    grids: list[tuple[Job, list[float]]] = []
    for setting, request in requests:
        with messages.at(setting):
            for pipeline in request.pipelines:
                grid = request.grid if command == "solve" else request.grid_for(pipeline)
                pipeline.solved()  # It fails if the truncation does not suit the model.
                grids.append((job_of(pipeline), points(request.model, grid, None)))
    scan.solve_together(grids)
    if command == "couplings" and not listing & {"largest", "term", "weights", "flow", "bonds", "sites", "observable"}:
        with contextlib.suppress(InputError):  # The command says why, model by model.
            scan.solve_together((lower, grid) for job, grid in grids if (lower := lower_order.job_below(job)))


def _lines(texts: list[tuple[Setting, str]]) -> str:
    """The distinct lines of the models' headings. One that holds for only some of them says for which."""
    where: dict[str, list[Setting]] = defaultdict(list)
    for setting, text in texts:
        for line in text.splitlines():
            where[line].append(setting)
    return "\n".join(line if len(at) == len(texts) else f"{line} (at {_some(at)})" for line, at in where.items())


def _joined(tables: list[tuple[Setting, Table]]) -> Table:
    """One table, led by a column for each parameter. A column that any model shows is shown for all."""
    lead = [{f"scan_{name}": value for name, value in setting.items()} for setting, _ in tables]
    rows = [columns | row for columns, (_, table) in zip(lead, tables, strict=True) for row in table.rows]
    shown = {*lead[0], *(name for _, table in tables for name in columns_of(table.rows) if name not in table.hide)}
    return Table(
        with_all_components(rows),
        _lines([(setting, table.heading) for setting, table in tables]),
        keys=(*lead[0], *keys) if (keys := tables[0][1].keys) else (),
        hide=[name for name in columns_of(rows) if name not in shown],
        note=_lines([(setting, table.note) for setting, table in tables]),
    )


def _tables_by_model(
    request: Request, body: Callable[[Request], int], messages: _ScanMessages
) -> tuple[int, list[list[tuple[Setting, Table]]]]:
    """The exit status, and the tables that each model shows."""
    settings = _settings(request.model, request.values["scan"])
    models = [scan.model_at(request.model, setting) for setting in settings]
    truncations, requests = _truncations(request, models), []
    for setting, model in zip(settings, models, strict=True):
        with messages.at(setting):
            requests.append((setting, request.for_model(model, truncations)))
    if len({model.t for model in models}) > 1 and (not request.absolute or request.unit_name in ("t", "J0")):
        log.warning("the leading hopping t changes along this scan, and U/t and the unit t follow it")
    _solve_ahead(requests, body.__name__, messages)
    status, shown = 0, []
    for setting, each in requests:
        with messages.at(setting):
            status = max(status, body(each))
        shown.append([(setting, table) for tables in each.shown or () for table in tables])
    return status, shown


def over_scan(request: Request, body: Callable[[Request], int]) -> int:
    """Run a command's body for each model, and print what they show as one table."""
    messages = _ScanMessages()
    try:
        status, shown = _tables_by_model(request, body, messages)
    finally:
        messages.give_warnings()
    print_tables([_joined(list(filter(None, tables))) for tables in zip_longest(*shown)], request.format)
    return status
