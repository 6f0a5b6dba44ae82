"""Numbers as people type them: "0.9+0.4j", "0.9 + 0.4 i", or a formula such as "t*exp(i*phi)"."""

import ast
import cmath
import operator
import re
from collections.abc import Callable, Mapping
from numbers import Complex
from typing import Any

from cutflow.errors import InputError, unknown

MAX_LENGTH = 200
_CONSTANTS: dict[str, complex] = {"pi": cmath.pi, "π": cmath.pi, "i": 1j, "j": 1j, "I": 1j, "J": 1j, "im": 1j}
_FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    "exp": cmath.exp,
    "cos": cmath.cos,
    "sin": cmath.sin,
    "tan": cmath.tan,
    "sqrt": cmath.sqrt,
    "abs": abs,
    "conj": complex.conjugate,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: lambda value: 0 - value,  # No negative zero, which would turn sqrt(-1) into −i.
}
#: Names that a parameter cannot have.
RESERVED = (*_CONSTANTS, *_FUNCTIONS)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "·": "*", "×": "*", "^": "**", "\u200b": ""})
_DIGITS = r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"


def _tree(text: str) -> ast.expr:
    """The formula parsed, with a number before a name, as in 0.4i or 2 pi, read as a product."""
    if len(text) > MAX_LENGTH or "#" in text:
        raise SyntaxError
    text = " ".join(text.translate(_SIGNS).split())
    text = re.sub(_DIGITS + r" ?(?:im|[ijIJ])(?!\w)", r"\1j", text)
    text = re.sub(_DIGITS + r"(?![eE][+-]?\d|j\b) ?(?=[^\W\d_])", r"\1*", text)
    return ast.parse(text, mode="eval").body


def names_in(value: object) -> set[str]:
    """The names that a formula uses, if `value` is one that `number` has read."""
    if not isinstance(value, str):
        return set()
    return {node.id for node in ast.walk(_tree(value)) if isinstance(node, ast.Name)}


def _evaluate(node: ast.expr, names: Mapping[str, complex]) -> complex:
    match node:
        case ast.Constant(value=int() | float() | complex() as value) if not isinstance(value, bool):
            return complex(value)
        case ast.Name(id=name):
            return complex(names[name])
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand, names))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left, names), _evaluate(right, names))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return complex(_FUNCTIONS[name](_evaluate(argument, names)))
    raise SyntaxError


def number(what: str, value: object, parameters: Mapping[str, float]) -> complex:
    """`value` as a finite number: a float, unless it has an imaginary part."""
    found = complex(cmath.nan)
    try:
        if isinstance(value, str):
            found = _evaluate(_tree(value), {**_CONSTANTS, **parameters})
        elif isinstance(value, Complex) and not isinstance(value, bool):
            found = complex(value)
    except KeyError as error:
        hint = unknown("name", error.args[0], parameters) if parameters else f"unknown name {error.args[0]!r}"
        raise InputError(f"{what} is {value!r}, with an {hint} (names get their values in `parameters`)") from None
    except (SyntaxError, ValueError, ArithmeticError):
        pass
    if not cmath.isfinite(found) or max(abs(found.real), abs(found.imag)) > 1e300:
        raise InputError(
            f'{what} must be a finite real number, or text such as "0.9+0.4j" or "t*exp(i*phi)", not {value!r}'
        )
    return found if abs(found.imag) > 1e-14 * abs(found) else found.real


def real_number(what: str, value: object, parameters: Mapping[str, float]) -> float:
    """Like `number`, for what cannot be complex."""
    found = number(what, value, parameters)
    if found.imag:
        raise InputError(f"{what} must be a real number, not {value!r}")
    return found.real
