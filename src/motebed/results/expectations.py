"""Parses expectations, which are lines of `METRIC OP VALUE`, and says whether a value meets one."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from motebed.quantities import NUMBER, SHARE, SIZE, TIME, dimension_of, magnitude
from motebed.results.counts import Value
from motebed.results.metrics import METRICS, canonical_name, find_metric
from motebed.results.own_metrics import own_metric
from motebed.settings import ReadBy, check_name

_OPERATORS: dict[str, Callable[[float, float], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_LINE = re.compile(r"(.*[^<>=!])([<>=!]+)([^<>=!]+)")


@dataclass(frozen=True)
class Expectation:
    text: str
    node: str | None
    """The node or counted group whose metric is judged, or None for the whole run."""
    metric: str
    operator: str
    bound: float

    def holds(self, value: Value) -> bool:
        """Says whether a value meets it.

        An undefined one never does: a run that sent nothing must not pass.
        """
        return value is not None and _OPERATORS[self.operator](value, self.bound)


def parse_expectation(line: object) -> Expectation:
    """Parses a line such as `sink.lost == 0`. Raises ValueError if it is malformed."""
    found = _LINE.fullmatch(line.strip()) if isinstance(line, str) else None
    if isinstance(line, dict) and len(line) == 1:
        [(metric, value)] = line.items()
        raise ValueError(f"write a comparison in place of the colon, as in `{metric} == {value}`")
    if found is None:
        raise ValueError(f"{line!r} is not METRIC OP VALUE, such as delivery_ratio >= 99%")
    subject, comparison, bound = (part.strip() for part in found.groups())
    before_text, quote, text = subject.partition('("')
    node, _, metric = before_text.rpartition(".")
    if metric in ("loss", "lost", "loss_rate", "loss_ratio") and dimension_of(bound) is SHARE:
        raise ValueError("`lost` counts messages. For a share, write one like delivery_ratio >= 99%")
    try:
        metric = canonical_name(metric + quote + text)
    except ValueError as error:
        raise ValueError(_misshapen(before_text) or str(error)) from None
    if comparison not in _OPERATORS:
        raise ValueError(f"unknown comparison {comparison!r}. Choose from: {' '.join(_OPERATORS)}")
    return Expectation(
        found[0], check_name(node) if node else None, metric, comparison, _bound(metric, bound)
    )


def _misshapen(subject: str) -> str | None:
    """Says what is wrong where a metric looks unknown only because the line is put together differently."""
    first, _, last = subject.rpartition(".")
    if re.search(r"[<>=]", subject):
        return "a line holds one comparison. Write a line for each, with the metric first"
    if magnitude(subject) is not None:
        return "the metric comes first, and the value last, as in lost == 0"
    return f"the node comes first, as in {last}.{first}" if first in METRICS else None


def _bound(metric: str, text: str) -> float:
    """Parses the right side of an expectation in the metric's unit."""
    unit = find_metric(metric).unit
    is_bare = re.fullmatch(NUMBER, text) is not None
    if unit == "seconds":
        return TIME.parse(text)
    if unit == "bytes":
        return SIZE.parse(text)
    if unit == "ratio":
        # Results give ratios from 0 to 1, so here a bare number in that range is not ambiguous.
        return float(text) if is_bare and 0 <= float(text) <= 1 else SHARE.parse(text)
    if unit == "number" and own_metric(metric) and (amount := magnitude(text)) is not None:
        return amount
    if not is_bare:
        if text in METRICS:
            raise ValueError(f"a metric is compared with a number, and not with another such as {text!r}")
        raise ValueError(f"{metric} is a plain number, and {text!r} is not")
    return float(text)


ExpectLine = Annotated[Expectation, ReadBy(parse_expectation)]
