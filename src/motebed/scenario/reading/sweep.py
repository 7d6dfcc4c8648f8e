"""Makes the points of a study from `params`, `sweep`, `constraint` and --set."""

import json
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import islice, product
from typing import Any

from motebed.errors import BadInput, Place, did_you_mean
from motebed.quantities import COMPOUND_TIME, NUMBER, dimension_of, magnitude
from motebed.scenario.model import MAX_RUNS
from motebed.scenario.reading.conditions import holds
from motebed.scenario.reading.document import Document, KeyPath, parse_document
from motebed.scenario.reading.params import PARAM_NAME, typed

_MOST_CONSTRAINED = 1_000_000

Point = dict[str, Any]
_Axis = list[Point]
"""The values that some parameters take together."""


def names_in(sweep_key: str) -> list[str]:
    """Returns the parameters that a key of `sweep` names. Several, between commas, are stepped together."""
    return [name.strip() for name in sweep_key.split(",")]


class Sweep:
    """Takes `params`, `sweep` and `constraint` out of a document, and crosses their values into points."""

    def __init__(self, document: Document, assignments: Sequence[str]) -> None:
        self.varied: dict[str, Place] = {}
        """The parameters that are swept or set, and where."""
        self.labels: set[str] = set()
        """The first of each set of parameters that are stepped together.

        It may go unused, since it may only be a name for the others' values.
        """
        self._document = document
        self._constraint = document.data.pop("constraint", None)
        self._defaults = self._read_params(self._section("params"))
        self._axes = [self._read_axis(key, value) for key, value in self._section("sweep").items()]
        for assignment in assignments:
            self._assign(*_read_assignment(assignment))

    def points(self) -> list[Point]:
        """Returns each combination of the parameters that meets the constraint."""
        if math.prod(map(len, self._axes)) > (_MOST_CONSTRAINED if self._constraint else MAX_RUNS):
            cause = f"a study holds at most {MAX_RUNS:,} runs, or {_MOST_CONSTRAINED:,} before a constraint"
            raise self._document.error(("sweep",), cause)
        crossed = (
            self._defaults | {k: v for part in parts for k, v in part.items()}
            for parts in product(*self._axes)
        )
        allowed = (p for p in crossed if not self._constraint or holds(str(self._constraint), typed(p)))
        try:
            # One too many is enough to be refused.
            points = list(islice(allowed, MAX_RUNS + 1))
        except ValueError as error:
            raise self._document.error(("constraint",), str(error)) from None
        if not points:
            raise self._document.error(
                ("constraint",), "no combination of the parameters meets the constraint"
            )
        return points

    def _section(self, key: str) -> dict[str, Any]:
        section = self._document.data.pop(key, {})
        if not isinstance(section, dict):
            raise self._document.error((key,), f"{key} should be a mapping of names to values")
        return section

    def _check_name(self, name: str, path: KeyPath) -> None:
        if not re.fullmatch(PARAM_NAME, name):
            raise self._document.error(path, f"{name!r} cannot name a parameter: use letters, digits and _")

    def _read_params(self, section: dict[str, Any]) -> Point:
        for name, value in section.items():
            self._check_name(name, ("params", name))
            if isinstance(value, str) and value[:1] == "$" and (value[1:2] == "(" or value[1:] in section):
                cause = "a parameter cannot be made from another; use $( ) where it is needed"
                raise self._document.error(("params", name), cause)
        return section

    def _read_axis(self, key: str, given: Any) -> _Axis:
        path, names = ("sweep", key), names_in(key)
        for name in names:
            self._check_name(name, path)
            if name in self.varied:
                raise self._document.error(path, f"{name} is swept twice")
            self.varied[name] = self._document.place(path)
        if len(names) > 1:
            self.labels.add(names[0])
        try:
            values = _read_range(given) if isinstance(given, dict) else given
        except ValueError as error:
            raise self._document.error(path, f"sweep.{key}: {error}") from None
        if not isinstance(values, list) or not values:
            raise self._document.error(path, f"sweep.{key} should be a list of values, or {{from, to, step}}")
        if len(names) == 1:
            return [{names[0]: value} for value in values]
        for position, row in enumerate(values):
            if not isinstance(row, list) or len(row) != len(names):
                raise self._document.error((*path, position), f"each item needs a value for each of {key}")
        return [dict(zip(names, row, strict=True)) for row in values]

    def _assign(self, name: str, values: list[Any]) -> None:
        """Applies one --set: the parameter gets an axis of its own, and leaves any that it was on."""
        known = [*self._defaults, *self.varied]
        if name not in known:
            raise BadInput(f"unknown parameter {name!r}. {did_you_mean(name, known)}", Place("--set"))
        self.varied[name] = Place("--set")
        own = [{name: value} for value in values]
        for position, axis in enumerate(self._axes):
            if name in axis[0]:
                rest = ({key: value for key, value in point.items() if key != name} for point in axis)
                self._axes[position : position + 1] = [own, list({json.dumps(p): p for p in rest}.values())]
                return
        self._axes.append(own)


def _read_range(given: dict[str, Any]) -> list[str]:
    """Returns the values of a range, with both ends included, in the unit of `to`."""
    if set(given) not in ({"from", "to", "step"}, {"from", "to", "factor"}):
        raise ValueError("a range is {from, to, step} or {from, to, factor}")
    units = {key: re.sub(rf"^\s*{NUMBER}\s*", "", str(value)) for key, value in given.items()}
    if re.fullmatch(COMPOUND_TIME, str(given["to"]).strip()):
        units["to"] = "s"
    amounts = {}
    for key, value in given.items():
        if (amount := magnitude(value)) is None:
            raise ValueError(f"{key} should be a number, not {value!r}")
        needs_unit = key != "factor" and bool(units["to"])
        if amount and bool(units[key]) != needs_unit:
            raise ValueError("give from, to and step all with a unit or all without, and a factor without")
        if amount and key != "factor" and dimension_of(str(value)) is not dimension_of(str(given["to"])):
            raise ValueError(f"{value} and {given['to']} are not of one kind")
        amounts[key] = Decimal(repr(amount))
    value, values, scale = amounts["from"], [], Decimal(repr(magnitude("1" + units["to"])))
    while value <= amounts["to"]:
        values.append(f"{(value / scale).normalize():f}{units['to']}")
        following = value + amounts["step"] if "step" in amounts else value * amounts["factor"]
        if following <= value or len(values) > MAX_RUNS:
            raise ValueError(f"this range does not reach its end in {MAX_RUNS:,} steps")
        value = following
    if not values:
        raise ValueError("from is greater than to")
    return values


def _read_assignment(assignment: str) -> tuple[str, list[Any]]:
    name, _, text = (part.strip() for part in assignment.partition("="))
    if not name or not text:
        raise BadInput(f"{assignment!r} is not NAME=VALUE", Place("--set"))
    if text.startswith(("{", "[", '"', "'")):
        return name, parse_document(f"[{text}]", f"--set {name}").data
    values = [value.strip() for value in text.split(",")]
    if "" in values:
        raise BadInput(f"{assignment!r} has an empty value; quote a value that holds commas", Place("--set"))
    return name, values
