"""Evaluates arithmetic on parameters. The text is parsed and walked; it is never run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from motebed.errors import did_you_mean
from motebed.quantities import NUMBER

_LONGEST = 300
_BINARY: dict[type[ast.operator], Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "ceil": math.ceil,
    "floor": math.floor,
    "max": max,
    "min": min,
    "round": round,
    "sqrt": math.sqrt,
}


def calculate(expression: str, params: Mapping[str, Any]) -> str:
    """Returns the value of an expression, as a scenario would write it. Raises ValueError."""
    if len(expression) > _LONGEST:
        raise ValueError(f"an expression holds at most {_LONGEST} characters")
    if (name := expression.strip()) in params and not re.fullmatch(NUMBER, str(params[name])):
        raise ValueError(f"$( ) is for arithmetic on bare numbers. For the value as it is, write ${name}")
    try:
        value = evaluate(parse_expression(expression), params)
    except SyntaxError:
        raise ValueError(f"{expression!r} is not arithmetic; inside $( ), names take no $ or unit") from None
    except ZeroDivisionError:
        raise ValueError(f"{expression!r} divides by zero") from None
    except (OverflowError, TypeError):
        raise ValueError(f"{expression!r} has no value") from None
    if not math.isfinite(value):
        raise ValueError(f"{expression!r} has no finite value")
    # Fifteen digits hide the noise of binary fractions, as in 0.1 * 3.
    return f"{value + 0.0:.15g}"


def parse_expression(text: str) -> ast.expr:
    """Returns the syntax tree of a Python expression. Raises SyntaxError."""
    try:
        # Python would print its own warnings about odd text, such as `1if`.
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip(), mode="eval").body
    except (MemoryError, RecursionError, ValueError) as error:
        raise SyntaxError from error


def evaluate(node: ast.expr, params: Mapping[str, Any]) -> float:
    """Returns the value of a syntax tree. Raises ValueError for anything but arithmetic."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            return _number(name, params)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -evaluate(operand, params)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return evaluate(operand, params)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
            return _BINARY[type(op)](evaluate(left, params), evaluate(right, params))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
            return float(_FUNCTIONS[name](*(evaluate(argument, params) for argument in arguments)))
    raise ValueError(f"{ast.unparse(node)!r} is not allowed; use + - * / // % ** and {', '.join(_FUNCTIONS)}")


def _number(name: str, params: Mapping[str, Any]) -> float:
    if name not in params:
        raise ValueError(f"unknown parameter {name!r}. {did_you_mean(name, params)}")
    if not re.fullmatch(NUMBER, str(params[name])):
        quantity = re.fullmatch(rf"{NUMBER}\s*([^\d\s]+)", str(params[name]))
        example = f"$(2*{name}){quantity[1] if quantity else 's'}"
        raise ValueError(
            f"{name} is {params[name]!r}, but arithmetic needs a bare number and a unit last: {example}"
        )
    return float(params[name])
