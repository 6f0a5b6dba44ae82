"""What the flags and the config, taken together, ask for."""

import copy
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Pipeline, job_of
from cutflow.api.point import UNITS, Units
from cutflow.cli.options import FORMATS
from cutflow.cli.output import Table, print_tables
from cutflow.errors import InputError, choice, real
from cutflow.inputs.arrays import read_matrix_model
from cutflow.inputs.config import Config, load_config
from cutflow.inputs.grid import parse_grid, points
from cutflow.inputs.wannier import read_model
from cutflow.model.hubbard import Model
from cutflow.pipeline.unnamed_scheme import suitable_cached_truncations
from cutflow.report.rows.results import stated_orders
from cutflow.truncation.default import default_truncation
from cutflow.truncation.truncation import Truncation

log = logging.getLogger("cutflow")

_PIPELINE_OPTIONS = (
    *("symmetry", "accuracy", "stop", "ell_max", "data_dir", "read_from"),
    *("threads", "memory", "scheduler", "checkpoint_every"),
)


def _merged(defaults: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """Flags win, also over the config's other ways of saying the same thing."""
    overruled = set()
    if flags.keys() & {"wu", "ut"}:
        overruled |= {"wu", "ut"} | (
            {"t"} if "u" in flags else {"u"} if "t" in flags.keys() | defaults.keys() else set()
        )
    elif "u" in flags and "t" in flags.keys() | defaults.keys():
        overruled |= {"wu", "ut"}
    if flags.keys() & {"t", "u"}:
        overruled.add("units")
    return {key: value for key, value in defaults.items() if key not in overruled} | flags


def _config(flags: dict[str, Any]) -> Config:
    """The config, with the model of `--wannier` if that is given. A file's U counts if nothing else sets a point."""
    config = load_config(flags["config"]) if "config" in flags else Config(Model(), None, {})
    reading = {name: flags[f"wannier_{name}"] for name in ("cutoff", "sites", "spins") if f"wannier_{name}" in flags}
    config_has_model = config.model != Model() or config.model.has_unit
    if "matrix" in flags:
        if config_has_model or "wannier" in flags:
            other = "--wannier" if "wannier" in flags else "the config"
            raise InputError(f"--matrix and {other} both give a model; a config names the file as matrix = …")
        config = replace(config, model=read_matrix_model(Path(flags["matrix"]), spinors="spinors" in flags))
    elif "spinors" in flags:
        raise InputError("--spinors needs --matrix; for a Wannier file it is --wannier-spins")
    if "wannier" in flags:
        if config_has_model:
            raise InputError("--wannier and the config both give a model; name the file in the config, as wannier = …")
        model, u = read_model(flags["wannier"], **reading, exchange=[] if "wannier_no_exchange" in flags else None)
        config = replace(config, model=model, file_u=u)
    elif "wannier_no_exchange" in flags:
        raise InputError("--wannier-no-exchange needs --wannier; in a config, write exchange = [] under [model]")
    elif reading:
        raise InputError(f"--wannier-{next(iter(reading))} needs --wannier; in a config it is a key of [model]")
    if config.file_u is None or (config.run | flags).keys() & {"u", "ut", "wu"}:
        return config
    return replace(config, run=config.run | {"u": config.file_u})


def _tell_meaning_of_t(model: Model) -> None:
    """`--t` is the size of `model.t`. Say so where that is not the size of the parameter t."""
    named = model.parameters
    if math.isclose(abs(named.get("t", model.t)), model.t, rel_tol=1e-9):
        return
    alike = [
        name for name, value in named.items() if name[0] == "t" and math.isclose(abs(value), model.t, rel_tol=1e-9)
    ]
    which = "the largest hopping" if model.recipe.by_size else "the largest hopping on the shortest bonds"
    log.warning(
        "--t sets the size of %s, %s %.6g in the model. The parameter t of --bonds, --scan and --vary is %.6g there",
        which,
        f"which is |{alike[0]}| =" if alike else "which is",
        model.t,
        named["t"],
    )


class Request:
    """Everything is checked on construction, before any work starts."""

    def __init__(self, flags: dict[str, Any]) -> None:
        flags = {key: value for key, value in flags.items() if value is not None and value != ()}
        self._config = _config(flags)
        self.model = self._config.model
        self.values = _merged(self._config.run, flags)
        self.format = choice("format", self.values.get("format", "table"), FORMATS)
        self.t, self.u = self._physical()
        if "t" in self.values:
            _tell_meaning_of_t(self.model)
        self._named_unit = choice("units", self.values["units"], UNITS) if "units" in self.values else None
        #: The W/U asked for; None leaves the choice to the command.
        self.grid = self._grid()
        #: Where `show` puts its tables instead of printing them, for one model of a scan.
        self.shown: list[tuple[Table, ...]] | None = None

    def _physical(self) -> tuple[float | None, list[float]]:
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
        other.t = self.t and self.t * model.t / self.model.t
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
        return list(self.values.get("scheme", ())) or list(filter(None, [self._config.truncation]))

    @cached_property
    def pipelines(self) -> list[Pipeline]:
        grid = self.grid or ()
        chosen = self.schemes or suitable_cached_truncations(job_of(self.pipeline("nn")), grid)
        chosen = chosen or [default_truncation(self.model, grid)]
        found = {pipeline.truncation.name: pipeline for pipeline in map(self.pipeline, chosen)}
        return list(found.values())

    def grid_for(self, pipeline: Pipeline) -> list[float] | None:
        """The grid asked for; else the points that are solved, for this scheme or any other; else the default."""
        return (
            self.grid or pipeline.solved() or sorted({wu for other in self.pipelines for wu in other.solved()}) or None
        )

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
        return str(self.model) + f"; energies in {unit}" * units

    def _with_orders(self, table: Table) -> Table:
        """The table with the orders of each targeted scheme in its heading, and in its rows."""
        schemes = {row.get("scheme") for row in table.rows} - {None}
        shown = [each for each in self.pipelines if each.truncation.name in schemes] if schemes else []
        orders = {each.truncation.name: text for each in shown if (text := stated_orders(each))}
        if not orders:
            return table
        model_line, *others = table.heading.split("\n")
        return table._replace(
            rows=[row | {"orders": orders.get(row.get("scheme"))} for row in table.rows],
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
