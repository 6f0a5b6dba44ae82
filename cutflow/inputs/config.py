"""Config files: a model, a truncation and run defaults."""

import inspect
import logging
import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cutflow.errors import InputError, choice, unknown
from cutflow.inputs.arrays import array_of, read_array
from cutflow.inputs.schemes import config_path, scheme_files
from cutflow.inputs.text import plain, read_text
from cutflow.lattice.lattice import Lattice, built_in_lattice
from cutflow.model.hubbard import Model
from cutflow.model.kinds import KINDS
from cutflow.truncation.truncation import Truncation

log = logging.getLogger("cutflow")

MAX_BYTES = 1 << 20
KEYS = {
    "model": (
        *(name for name in inspect.signature(Model).parameters if name != "source"),
        *("matrix", "spinors", "positions"),
        *("wannier", "wannier_shells", "wannier_cutoff", "wannier_noise", "wannier_sites", "wannier_spins"),
    ),
    "truncation": (
        *("scheme", "target_order", "charge_order", "order", "clusters"),
        *("max_sites", "keep", "passive", "lattice", "name"),
    ),
    "run": (
        *("wu", "ut", "t", "u", "units", "format", "symmetry", "accuracy", "stop", "ell_max", "depth"),
        *("data_dir", "threads", "memory", "checkpoint_every"),
    ),
}
#: The keys whose values are numbers or lists of numbers, and never text.
_NUMERIC = {
    *("hopping", "bonds", "wannier_shells", "doping", "vectors", "sites", "order", "clusters", "max_sites"),
    *("t", "accuracy", "stop", "ell_max", "depth", "threads", "checkpoint_every"),
    *("target_order", "charge_order", "wannier_cutoff", "wannier_noise", "vacancies", "positions"),
    *(key for key in KEYS["model"] if key.endswith("_orders")),
    *(kind.argument for kind in KINDS),
}


@dataclass(frozen=True)
class Config:
    """A config file's content. `truncation` is None if it has none; `run` holds its defaults for options."""

    model: Model
    truncation: Truncation | None
    run: dict[str, Any]
    #: The U of a `_ur.dat` beside the Wannier file, for use when no point is given.
    file_u: float | None = None


def _unquoted(value: object) -> object:
    """`value` with numbers that were written in quotes as numbers."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", plain(value)):
        return float(plain(value))
    return value


def _table(where: str, table: object, known: Iterable[str]) -> dict[str, Any]:
    """A table with its keys in their canonical spelling, all of them known."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values")
    found: dict[str, Any] = {}
    for written, value in table.items():
        key = re.sub(r"[-\s]+", "_", written.strip().lower())
        if key not in known:
            if home := next((name for name, keys in KEYS.items() if key in keys), None):
                raise InputError(f"the key '{written}' does not belong in {where}; put it under [{home}]")
            raise unknown(f"key in {where}:", written, known)
        if key in found:
            raise InputError(f"the key '{key}' comes twice in {where}")
        found[key] = _unquoted(value) if key in _NUMERIC else value
    return found


def _texts(value: object) -> Iterable[str]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [text for item in value for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _parse(path: Path) -> dict[str, Any]:
    content, guessed = read_text(path, "config", MAX_BYTES)
    try:
        try:
            document = tomllib.loads(content)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(plain(content))
    except (ValueError, RecursionError) as error:
        at = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(at[1]) - 1].strip()[:80] if at else ""
        quoted = f": {line!r}" if line else ""
        hint = "; the file is in a legacy code page, so save it as UTF-8" if guessed and not line.isascii() else ""
        raise InputError(f"{path} is not valid TOML: {error}{quoted}{hint}") from error
    if guessed and (doubtful := [text for text in _texts(document) if not text.isascii()]):
        raise InputError(f"{path} is in a legacy code page, so {doubtful[0]!r} is ambiguous; save it as UTF-8")
    # [1,0, -0,3] is valid TOML, but four hoppings where two were meant.
    if re.search(r"(?im)^\s*hopping\s*=\s*\[\s*(-?\d+,\d+\s*,\s+)+-?\d+,\d+\s*\]", content):
        raise InputError(f"{path} seems to have decimal commas in its hopping; write 0.3, with a point")
    return document


def _yes_or_no(key: str, value: object) -> bool:
    return choice(f"value of {key}", str(value), ("true", "yes", "1", "false", "no", "0")) in ("true", "yes", "1")


def _from_file(table: dict[str, Any], folder: Path) -> tuple[Model, float | None]:
    """The model of a table with `wannier`, and the files' U. Its lattice, if any, holds the cell and centres."""
    from cutflow.inputs.wannier import read_by_shell, read_model  # Other models do not pay for this import.
    from cutflow.inputs.wannier.spinors import SPIN_ORDERS

    if not isinstance(table.get("wannier"), str):
        raise InputError('Wannier90 hoppings need their file, as in wannier = "seed_hr.dat"')
    if "hopping" in table or "bonds" in table:
        raise InputError("give the hoppings by a Wannier90 file or in the config, not both")
    file, lattice = folder / Path(table.pop("wannier")).expanduser(), table.pop("lattice", None)
    options = {key.removeprefix("wannier_"): table.pop(key) for key in list(table) if key.startswith("wannier_")}
    for key in ("sites", "spins"):
        if key in options and (key == "sites" or str(options[key]).lower() not in SPIN_ORDERS):
            options[key] = _yes_or_no(f"wannier_{key}", options[key])
    if lattice is not None and set(options) == {"shells"}:
        lattice = Lattice(**lattice) if isinstance(lattice, dict) else lattice
        return read_by_shell(file, lattice=lattice, **options, **table)
    if isinstance(lattice, dict):
        options |= {"cell": lattice["vectors"], "centres": lattice.get("sites")}
    elif lattice is not None:
        named = built_in_lattice(lattice)
        options |= {"cell": named.vectors, "centres": named.sites if len(named.sites) > 1 else None}
    return read_model(file, **options, **table)


def _from_matrix(table: dict[str, Any], folder: Path) -> Model:
    """The model of a table with `matrix`, which like `positions` is a list of rows or the name of a file."""
    if "matrix" not in table:
        raise InputError('spinors and positions belong to a hopping matrix, as in matrix = "h.npy"')
    arrays = {}
    for key in {"matrix", "positions"} & table.keys():
        given = table.pop(key)
        arrays[key] = read_array(folder / Path(given).expanduser()) if isinstance(given, str) else array_of(key, given)
    spinors = _yes_or_no("spinors", table.pop("spinors", False))
    return Model.from_matrix(arrays["matrix"], positions=arrays.get("positions"), spinors=spinors, **table)


def _model(table: dict[str, Any], folder: Path) -> tuple[Model, float | None]:
    """The model of the table [model], and the U that its files give."""
    if table.keys() & {"matrix", "spinors", "positions"}:
        if any(key.startswith("wannier") for key in table):
            raise InputError("give the hoppings by a Wannier90 file or by a matrix, not both; see wannier_spins")
        return _from_matrix(table, folder), None
    if isinstance(table.get("lattice"), dict):
        table["lattice"] = _table("the lattice", table["lattice"], ("vectors", "sites", "name"))
        if "vectors" not in table["lattice"]:
            raise InputError("a lattice of your own needs its vectors")
    if any(key.startswith("wannier") for key in table):
        return _from_file(table, folder)
    if isinstance(table.get("lattice"), dict):
        table["lattice"] = Lattice(**table["lattice"])
    return Model(**table), None


def _truncation(table: dict[str, Any], stem: str) -> Truncation:
    if "scheme" in table:
        base = scheme(table.pop("scheme"))
        if {"target_order", "order", "clusters"} & set(table):
            raise InputError("a truncation takes one of scheme, target_order, order and clusters")
        table = base.describe() | ({"name": stem} if table else {}) | table
    elif "clusters" in table or "keep" in table or "passive" in table:
        table = {"name": stem} | table
    return Truncation(**table)


def load_config(path: str | os.PathLike) -> Config:
    """Read a TOML config, or the built-in example of that name. See docs/models.md."""
    file = config_path(Path(path))
    if not (document := _parse(file)):
        log.warning("%s sets nothing, so the model is the paper's", file)
    try:
        sections = _table("the top level", document, [*KEYS, "parameters"])
        model, truncation, run = (_table(f"[{name}]", sections.get(name, {}), KEYS[name]) for name in KEYS)
        if "parameters" in sections:
            if "parameters" in model:
                raise InputError("the parameters come twice, in [parameters] and in [model]")
            model["parameters"] = sections["parameters"]
        if "data_dir" in run:
            run["data_dir"] = file.parent / Path(str(run["data_dir"])).expanduser()
        found, file_u = _model(model, file.parent)
        return Config(found, _truncation(truncation, file.stem) if truncation else None, run, file_u)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def scheme(name: object) -> Truncation:
    """A built-in truncation: a file of `configs/`, "target-N", "target-N-charge-M", "order-N" or "order-N-sites-M"."""
    spelled = re.sub(r"[-_\s]+", "-", plain(str(name)).strip().lower())
    if found := re.fullmatch(r"target-?(\d{1,4})(?:-charge-?(\d{1,4}))?", spelled):
        return Truncation(target_order=int(found[1]), charge_order=int(found[2]) if found[2] else None)
    if found := re.fullmatch(r"order-(\d{1,4})(?:-sites-(\d{1,4}))?", spelled):
        return Truncation(order=int(found[1]), max_sites=int(found[2]) if found[2] else None)
    files = scheme_files()
    name = choice("scheme", name.replace("_", "-") if isinstance(name, str) else name, [*files, "order-4", "target-6"])
    return Truncation(**_parse(files[name])["truncation"], name=name)
