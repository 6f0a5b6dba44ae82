"""What the flags and the config, taken together, ask for."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Pipeline, job_of
from cutflow.api.point import UNITS, Units
from cutflow.cli.options import FORMATS
from cutflow.cli.output import Table, print_tables
from cutflow.cli.settings import Flags, config_for, merged, tell_meaning_of_t
from cutflow.errors import InputError, choice, real
from cutflow.inputs.grid import parse_grid, points
from cutflow.model.hubbard import Model
from cutflow.pipeline.unnamed_scheme import suitable_cached_truncations
from cutflow.truncation.default import default_truncation
from cutflow.truncation.truncation import Truncation

_PIPELINE_OPTIONS = (
    *("symmetry", "accuracy", "stop", "ell_max", "data_dir", "read_from"),
    *("threads", "memory", "scheduler", "checkpoint_every"),
)


class Request:
    """One command's model, points, units and output. All is checked on construction, before any work starts.

    Attributes:
        values: every option that the flags or the config give, by its name in Python.
        t, u: the hopping and the values of U in the user's own unit; None and [] where they are not given.
    """

    def __init__(self, flags: Flags) -> None:
        flags = {key: value for key, value in flags.items() if value is not None and value != ()}
        self._config = config_for(flags)
        self.model = self._config.model
        self.values = merged(self._config.run, flags)
        self.format = choice("format", self.values.get("format", "table"), FORMATS)
        self.t, self.u = self._t_and_u()
        if "t" in self.values:
            tell_meaning_of_t(self.model)
        self._named_unit = choice("units", self.values["units"], UNITS) if "units" in self.values else None
        #: The W/U asked for; None leaves the choice to the command.
        self.grid = self._grid()
        #: Where `show` puts its tables instead of printing them, for one model of a scan.
        self.shown: list[tuple[Table, ...]] | None = None

    def _t_and_u(self) -> tuple[float | None, list[float]]:
        t = real("t", self.values["t"]) if "t" in self.values else None
        u = parse_grid("U", self.values["u"]) if "u" in self.values else []
        if (t is not None and t <= 0) or 0 in u:
            raise InputError("t and U must be positive; the sign of a hopping belongs in the config")
        gridded = self.values.keys() & {"wu", "ut"}
        if gridded and u and (t or len(u) > 1):
            raise InputError("t and U already set the points; leave out one of them, or the grid")
        if u and not t and not gridded:
            scans_t = any(scan.partition("=")[0].strip() == "t" for scan in self.values.get("scan", ()))
            if not (self.model.has_unit or scans_t):
                raise InputError("U alone does not set a point; add --t in the same unit, or a grid")
            t = self.model.t
        return t, u

    def _grid(self) -> list[float] | None:
        wu, ut = self.values.get("wu"), self.values.get("ut")
        if self.t and self.u:
            ut = [u / self.t for u in self.u]
        return None if wu is None and ut is None else points(self.model, wu, ut)

    @property
    def absolute(self) -> bool:
        """Whether U is given as an energy, and not as a multiple of t or W."""
        return bool(self.t and self.u)

    @property
    def in_scan(self) -> bool:
        return self.shown is not None

    def for_model(self, model: Model, truncations: Sequence[Truncation]) -> "Request":
        """The same request for one model of a scan. `--t` sets the unit of the hoppings, which stays."""
        other = copy.copy(self)
        other.model, other.shown = model, []
        if self.t is not None:
            other.t = self.t * model.t / self.model.t
        other.grid = other._grid()
        other.pipelines = [other.pipeline(truncation) for truncation in truncations]
        return other

    def pipeline(self, truncation: Truncation | str | None = None) -> Pipeline:
        return Pipeline(
            self.model,
            truncation,
            **{key: self.values[key] for key in _PIPELINE_OPTIONS if key in self.values},
        )

    @property
    def schemes(self) -> list[Any]:
        """The truncations, or their names, that the flags or else the config ask for."""
        if "scheme" in self.values:
            return list(self.values["scheme"])
        return [self._config.truncation] if self._config.truncation else []

    @cached_property
    def pipelines(self) -> list[Pipeline]:
        grid = self.grid or ()
        chosen = self.schemes or suitable_cached_truncations(job_of(self.pipeline("nn")), grid)
        chosen = chosen or [default_truncation(self.model, grid)]
        found = {pipeline.truncation.name: pipeline for pipeline in map(self.pipeline, chosen)}
        return list(found.values())

    def grid_for(self, pipeline: Pipeline) -> list[float] | None:
        """The grid asked for; else the points that are solved, for this scheme or any other; else the default."""
        if grid := self.grid or pipeline.solved():
            return grid
        return sorted({wu for other in self.pipelines for wu in other.solved()}) or None

    def units(self, point: EffectiveHamiltonian) -> Units:
        if self._named_unit or not (self.t or self.u):
            return self._named_unit or "U"
        if not self.t:
            return self.u[0]
        if not point.wu:
            raise InputError("at W/U = 0 a finite t means an infinite U; leave out that point, or --t")
        return float(f"{self.t * point.scale('t'):.13g}")

    @property
    def unit_name(self) -> str:
        return self._named_unit or ("input" if self.t or self.u else "U")

    @property
    def labels(self) -> dict[str, Any]:
        """The columns by which every row states its conventions."""
        return {"units": self.unit_name, "hopping_sign": self.model.hopping_sign}

    def heading(self, *, units: bool = True) -> str:
        unit = {"J0": "4t²/U", "input": "the unit of your t and U"}.get(self.unit_name, self.unit_name)
        return f"{self.model}; energies in {unit}" if units else str(self.model)

    def _with_orders(self, table: Table) -> Table:
        """The table with the orders that each scheme promises in its heading, and in its rows."""
        schemes = {row["scheme"] for row in table.rows if "scheme" in row}
        shown = [each for each in self.pipelines if each.truncation.name in schemes] if schemes else []
        orders = {each.truncation.name: text for each in shown if (text := job_of(each).supports.stated_orders)}
        if not orders:
            return table
        model_line, *others = table.heading.split("\n")
        return table._replace(
            rows=[row | {"orders": orders.get(row.get("scheme", ""))} for row in table.rows],
            heading="\n".join([model_line, *(f"{name}: {text}" for name, text in orders.items()), *others]),
            hide=(*table.hide, "orders"),
        )

    def show(self, table: Table, *asides: Table) -> None:
        """Print a command's result. The `asides` follow it in the table format only."""
        tables = (self._with_orders(table), *asides)
        if self.shown is None:
            print_tables(tables, self.format)
        else:
            self.shown.append(tables)
