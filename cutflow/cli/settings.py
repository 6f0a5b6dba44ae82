"""How the flags of a command line combine with its config: which model they give, and which value wins."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from cutflow.errors import InputError
from cutflow.inputs.arrays import read_matrix_model
from cutflow.inputs.config import Config, load_config
from cutflow.model.hubbard import Model

log = logging.getLogger("cutflow")

#: The value of each option that is given, by its name in Python.
Flags = dict[str, Any]


def _gives_a_model(config: Config) -> bool:
    return config.model != Model() or config.model.has_unit


def _with_matrix(config: Config, flags: Flags) -> Config:
    if "matrix" not in flags:
        if "spinors" in flags:
            raise InputError("--spinors needs --matrix; for a Wannier file it is --wannier-spins")
        return config
    if _gives_a_model(config) or "wannier" in flags:
        other = "--wannier" if "wannier" in flags else "the config"
        raise InputError(f"--matrix and {other} both give a model; a config names the file as matrix = …")
    return replace(config, model=read_matrix_model(Path(flags["matrix"]), spinors="spinors" in flags))


def _with_wannier_file(config: Config, flags: Flags) -> Config:
    reading = {name: flags[f"wannier_{name}"] for name in ("cutoff", "sites", "spins") if f"wannier_{name}" in flags}
    if "wannier" not in flags:
        if "wannier_no_exchange" in flags:
            raise InputError("--wannier-no-exchange needs --wannier; in a config, write exchange = [] under [model]")
        if reading:
            raise InputError(f"--wannier-{next(iter(reading))} needs --wannier; in a config it is a key of [model]")
        return config
    if _gives_a_model(config):
        raise InputError("--wannier and the config both give a model; name the file in the config, as wannier = …")
    from cutflow.inputs.wannier import read_model  # Other models do not pay for this import.

    model, u = read_model(flags["wannier"], **reading, exchange=[] if "wannier_no_exchange" in flags else None)
    return replace(config, model=model, file_u=u)


def config_for(flags: Flags) -> Config:
    """The config, with the model of `--matrix` or `--wannier`. A file's U counts if nothing else sets a point."""
    config = load_config(flags["config"]) if "config" in flags else Config(Model(), None, {})
    config = _with_wannier_file(_with_matrix(config, flags), flags)
    has_point = any(name in flags or name in config.run for name in ("u", "ut", "wu"))
    if config.file_u is None or has_point:
        return config
    return replace(config, run=config.run | {"u": config.file_u})


def merged(defaults: Flags, flags: Flags) -> Flags:
    """Flags win over the config's defaults, also over its other ways of saying the same thing.

    Two of t, U and a grid fix the points, so the config's third is dropped.
    """
    overruled, has_t = set(), "t" in flags or "t" in defaults
    if "wu" in flags or "ut" in flags:
        overruled |= {"wu", "ut"}
        if "u" in flags:
            overruled.add("t")
        elif has_t:
            overruled.add("u")
    elif "u" in flags and has_t:
        overruled |= {"wu", "ut"}
    if "t" in flags or "u" in flags:
        overruled.add("units")
    return {key: value for key, value in defaults.items() if key not in overruled} | flags


def tell_meaning_of_t(model: Model) -> None:
    """`--t` is the size of `model.t`. Say so where that is not the size of the parameter t."""
    named = model.parameters
    if math.isclose(abs(named.get("t", model.t)), model.t, rel_tol=1e-3):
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
