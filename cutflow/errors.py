"""The two kinds of failure that a user sees, and helpers that word them."""

import difflib
import importlib
import sys
import unicodedata
from collections.abc import Iterable
from numbers import Real
from types import ModuleType
from typing import Any


class CutflowError(Exception):
    """A failure whose message names its cause. The command line exits with status 1."""


class InputError(CutflowError, ValueError):
    """Bad input. The command line exits with status 2."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    names = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f"did you mean '{names[close[0]]}'?" if close else f"choose from {', '.join(names.values())}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def choice(kind: str, name: object, known: Iterable[str]) -> str:
    """The member of `known` that `name` spells, in any letter case."""
    names = {option.lower(): option for option in known}
    if isinstance(name, str) and name.strip().lower() in names:
        return names[name.strip().lower()]
    raise unknown(kind, name, names.values())


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def real(what: str, value: Any) -> float:
    """`value` as a finite float."""
    if not _is_number(value) or not abs(value) <= sys.float_info.max:
        raise InputError(f"{what} must be a finite real number, not {value!r}")
    return float(value)


def whole(what: str, value: Any, low: int, high: int) -> int:
    """`value` as an integer from `low` to `high`; 4.0 counts as 4."""
    if not _is_number(value) or not low <= value <= high or value % 1:
        raise InputError(f"{what} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def label(what: str, value: object) -> str:
    """A name that a user chose, fit to be shown on one line."""
    text = str(value)
    # Control characters, lone surrogates, and separators of lines and paragraphs.
    if not text.strip() or len(text) > 200 or {"Cc", "Cs", "Zl", "Zp"} & set(map(unicodedata.category, text)):
        raise InputError(f"{what} must be 1 to 200 printable characters, not {value!r}")
    return text


def listed(what: str, value: object) -> list:
    """`value` as a list, if it is a sequence other than text."""
    if isinstance(value, str | bytes | dict) or not isinstance(value, Iterable):
        raise InputError(f"{what} must be a list, not {value!r}")
    return list(value)


def optional(module: str, extra: str) -> ModuleType:
    """Import a library that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise CutflowError(
            f"this needs {module}, which cannot be imported ({error}); "
            f"install cutflow with its extra '{extra}': pip install '.[{extra}]' in a clone"
        ) from error
