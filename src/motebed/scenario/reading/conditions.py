"""Evaluates conditions on parameters, for `constraint`, `when` and --only.

Like arithmetic, they are parsed and walked, and never run.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

from motebed.errors import did_you_mean
from motebed.quantities import COMPOUND_TIME, NUMBER, magnitude
from motebed.scenario.reading.expressions import evaluate, parse_expression

_LONGEST = 1000
_COMPARISONS: dict[type[ast.cmpop], Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
# A scenario's scalars are text, so a parameter holds the word and not the truth value.
_TRUTHS: dict[object, bool] = {"true": True, "false": False}
# Quoted text comes first, so that what is inside it is left alone.
_LITERAL = re.compile(
    r"""("[^"]*"|'[^']*')|(?<![\w.])(?![-+])"""
    rf"((?![0-9.]+\s){COMPOUND_TIME}\b|{NUMBER}(?:%(?!\s*[\d(])|[^\W\d]+\b))|\$(?=\w)"
)


def holds(condition: str, params: Mapping[str, Any]) -> bool:
    """Tells whether a condition is true of these parameters.

    A quantity counts in seconds, bytes, bits a second or as a ratio. Raises ValueError.
    """
    if len(condition) > _LONGEST:
        raise ValueError(f"a condition holds at most {_LONGEST} characters")
    values = {
        name: value if (number := magnitude(value)) is None else number for name, value in params.items()
    }
    try:
        return _truth(_parsed(condition), values)
    except (SyntaxError, RecursionError):
        raise ValueError(
            f'{condition!r} is not a condition, such as loss < 5% and method == "coap"'
        ) from None
    except TypeError:
        raise ValueError(f"{condition!r} compares text with a number") from None
    except ArithmeticError:
        raise ValueError(f"{condition!r} has no value") from None


@lru_cache(maxsize=256)
def _parsed(condition: str) -> ast.expr:
    return parse_expression(_LITERAL.sub(_as_python, condition))


def _as_python(found: re.Match[str]) -> str:
    """Turns a quantity into a bare number and drops a `$`, so that Python can parse the condition."""
    if found[2]:
        number = magnitude(found[2])
        if number is None:
            raise ValueError(f"{found[2]!r} has an unknown unit")
        return repr(number)
    return found[1] or ""


def _truth(node: ast.expr, values: Mapping[str, Any]) -> bool:
    match node:
        case ast.BoolOp(op=op, values=parts):
            truths = [_truth(part, values) for part in parts]
            return all(truths) if isinstance(op, ast.And) else any(truths)
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return not _truth(operand, values)
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
            sides = pairwise([_operand(side, values) for side in (left, *rest)])
            return all(_COMPARISONS[type(op)](*pair) for op, pair in zip(ops, sides, strict=True))
    value = _operand(node, values)
    if not isinstance(value, bool):
        raise ValueError(f"{ast.unparse(node)!r} is neither true nor false; compare it with something")
    return value


def _operand(node: ast.expr, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=str() | bool() as literal):
            return _TRUTHS.get(literal, literal)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_operand(item, values) for item in items]
        case ast.Name(id="true" | "false" as word) if word not in values:
            return word == "true"
        case ast.Name(id=name) if name not in values:
            raise ValueError(f"unknown parameter {name!r}. {did_you_mean(name, values)} Text goes in quotes.")
        case ast.Name(id=name):
            value = values[name]
            return _TRUTHS.get(value, value) if isinstance(value, str) else value
    # Fifteen digits hide the noise of binary fractions, as in 0.1 * 3.
    return float(f"{evaluate(node, values):.15g}")
