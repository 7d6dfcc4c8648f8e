"""Reads the delay, jitter, loss and rate of a map's edges, from their attributes and their labels."""

import re
from collections.abc import Iterator, Sequence

from motebed.quantities import NUMBER
from motebed.topologies.headings import (
    Column,
    Columns,
    Fit,
    check_unambiguous,
    doubt_about,
    meanings_of,
    read_heading,
    read_headings,
    suggestion,
)
from motebed.topologies.maps.drawing import Edge
from motebed.topologies.traces.trace_file import span
from motebed.topologies.units import NoUnit, amount, is_missing, scale_of
from motebed.user_files import listed

Values = dict[str, float]
"""Amounts by a link's key."""
_ZOO_SPEED = "linkspeedraw"
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")
_LABEL_PART = re.compile(
    rf"(?:([a-z]+)[ :=]*)?({NUMBER}) ?([^\s\d,;|]+)(?: ([a-z]+)(?=$|[,;|]))?(?:[ ,;|/]+|$)", re.IGNORECASE
)
_LONGEST_LABEL = 200


def _label_values(label: str) -> Values | None:
    """Reads a label such as `10 Mbit/s, 20ms, loss 1%`. Returns None unless all of it is understood."""
    values: Values = {}
    position = 0
    while position < len(label) <= _LONGEST_LABEL:
        if not (part := _LABEL_PART.match(label, position)) or re.search("[0-9],[0-9]", label):
            return None
        before, number, unit, after = part.groups()
        # A bare percentage may as well be the link's load, and `5 min` a walk.
        unnamed = "delay" if unit.lower() in ("ms", "us", "µs", "μs") else "rate"
        column = None if before and after else read_heading(0, before or after or unnamed)
        if not column or column.name in ("time", *values) or column.fit > Fit.SYNONYM:
            return None
        if not scale_of(column.name, unit):
            return None
        try:
            values[column.name] = column.one_way(amount(column.name, number + unit, None))
        except ValueError:
            return None
        position = part.end()
    return values if values.get("rate") != 0 and values else None


class EdgeValues:
    """Reads every edge, and keeps account of how each attribute was read. Raises ValueError."""

    def __init__(self, edges: Sequence[Edge], columns: Columns) -> None:
        self._names = list(dict.fromkeys(name for edge in edges for name in edge.facts))
        self._meanings = meanings_of(self._names, columns)
        found = read_headings(self._names, self._meanings)
        if any(column.name == "time" and column.fit == Fit.CHOSEN for column in found):
            raise ValueError("columns: an edge has no `time`. Its `delay` is what a packet takes")
        # The Zoo gives each speed three times: in bit/s, and as a number and a prefix.
        is_zoo = any(name.lower() in (_ZOO_SPEED, "linkspeedunits") for name in self._names)
        self._columns = [
            column
            for column in found
            if column.name != "time"
            and not (is_zoo and column.heading.lower() == "linkspeed" and column.fit != Fit.CHOSEN)
        ]
        self._columns += [
            Column(position, name, "rate", "bit/s", Fit.EXACT)
            for position, name in enumerate(self._names)
            if name.lower() == _ZOO_SPEED and position not in self._meanings
        ]
        self._columns.sort(key=lambda column: column.rank)
        self._read: dict[Column, list[float]] = {}
        self._labelled: dict[str, list[float]] = {}
        self._unitless: dict[Column, str] = {}
        self._left_out: dict[str, dict[str, None]] = {}
        """The texts that were passed over, by what a notice says of them."""
        self.values = [self._of(edge) for edge in edges]
        self._check_units()

    def _leave_out(self, why: str, text: str) -> None:
        self._left_out.setdefault(why, {})[repr(text[:40])] = None

    def _of(self, edge: Edge) -> Values:
        values = self._of_label(edge)
        rivals: dict[str, list[Column]] = {}
        for column in self._columns:
            if (text := edge.facts.get(column.heading)) is None:
                continue
            if is_missing(text) or (
                column.name == "rate" and text.lower().lstrip("+") in ("inf", "infinity")
            ):
                self._leave_out(f"a {column.heading!r} that is no number is not read", text)
            else:
                rivals[column.name] = [*rivals.get(column.name, ()), column]
        for name, (best, *others) in rivals.items():
            check_unambiguous([best, *others])
            for other in others:
                self._leave_out(f"where {best.heading!r} gives the {name}, these are not read", other.heading)
            if (value := self._amount(best, edge)) is not None:
                if values.get(name, value) != value:
                    self._leave_out(f"where they differ, a label's {name} gives way to", best.heading)
                values[name] = value
                self._read.setdefault(best, []).append(value)
        return values

    def _of_label(self, edge: Edge) -> Values:
        said = {self._names[position].lower() for position in self._meanings}
        own = next((text for name, text in edge.facts.items() if name.lower() == "label"), "")
        if "label" in said or not (label := edge.caption or own):
            return {}
        if (values := _label_values(label)) is None:
            self._leave_out(
                "edge labels are read only in the form `10Mbit, 20ms, loss 1%`, so not these", label
            )
        for name, value in (values or {}).items():
            self._labelled.setdefault(name, []).append(value)
        return values or {}

    def _amount(self, column: Column, edge: Edge) -> float | None:
        text = edge.facts[column.heading]
        if column.fit == Fit.PART:
            raise ValueError(
                f"{column.heading!r} is one direction or one statistic of the {column.meaning}. To take it, "
                f"say {suggestion(column.heading, column.meaning)}, or else `ignore`"
            )
        try:
            if _THOUSANDS.match(text):
                raise ValueError(f"the ',' in {text[:40]!r} may mark thousands or decimals")
            value = column.one_way(amount(column.name, text.replace(",", "."), column.scale))
            if column.name == "rate" and value < 1:
                raise ValueError(f"a rate is at least 1 bit/s, and {text[:40]!r} is not")
        except NoUnit:
            self._unitless.setdefault(column, text[:40])
        except ValueError as error:
            if column.heading.lower() != _ZOO_SPEED:
                edge_name = f"the edge from {edge.source[:40]!r} to {edge.target[:40]!r}"
                raise ValueError(f"{column.heading!r} of {edge_name}: {error}") from None
            self._leave_out(f"a {column.heading} that is no number in its range is not read", text)
        else:
            return value
        return None

    def _check_units(self) -> None:
        """Refuses every attribute that lacks a unit at once, so that one edit cures them."""
        if self._unitless:
            found = listed(f"{column.heading!r} ({text})" for column, text in self._unitless.items())
            choices = ", ".join(column.with_likely_units() for column in self._unitless)
            raise ValueError(
                f"no unit is given for the edges' {found}. Choose one of each, or `ignore`, in "
                f"`topology: {{map: FILE, columns: {{{choices}}}}}`"
            )

    def readings(self) -> Iterator[str]:
        for column, values in self._read.items():
            yield f"{column.heading!r} is {column.how()}: {span(column.name, values)}, on {_edges(values)}"
        for name, values in self._labelled.items():
            yield f"labels give the {name}: {span(name, values)}, on {_edges(values)}"

    def notices(self) -> Iterator[str]:
        for why, texts in self._left_out.items():
            yield f"{why}: {listed(texts)}"
        for column in self._read:
            if column.fit == Fit.LOOSE:
                yield f"the edge attribute {column.heading!r} is read as plain `{column.meaning}`"
        known = {*self._meanings, *(column.position for column in self._columns)}
        unread = [name for n, name in enumerate(self._names) if n not in known and name.lower() != "label"]
        if unread:
            doubts = (doubt_about(name) for name in unread if not name.startswith("LinkSpeed"))
            cure = next(filter(None, doubts), "`columns` maps another name to one of these")
            yield (
                f"these edge attributes are not read: {listed(repr(name[:40]) for name in unread)}. "
                f"A link takes delay, jitter, loss and rate; {cure}"
            )


def _edges(values: Sequence[float]) -> str:
    return "1 edge" if len(values) == 1 else f"{len(values):,} edges"
