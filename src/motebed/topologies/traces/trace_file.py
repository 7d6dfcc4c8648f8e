"""Holds what was read from a trace, whichever kind of file it was."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from motebed.topologies.curves import Curve, Steps


@dataclass(frozen=True)
class TraceFile:
    """Holds what was read from a trace, and notices of what was not."""

    curves: dict[str, Curve]
    """The curve of each value that it gives, by the link's key, such as `delay`."""
    times: tuple[float, ...]
    """The time of each row. Except in a Mahimahi trace, they count from the first."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """The heading of each column that was read, by the link's key."""
    origin: float = 0.0
    """The first row's time, as written."""
    has_outage: bool = False
    """Whether a row has a rate of 0, which is read as total loss."""
    notices: tuple[str, ...] = ()
    readings: tuple[str, ...] = ()
    """How each column was read."""


@dataclass(frozen=True)
class Series:
    """Holds one of a link's values for each row, and says where it came from."""

    heading: str
    how: str
    values: Sequence[float]


def filled(values: Sequence[float | None]) -> list[float]:
    """Fills each gap with the value before it, and a gap at the start with the first value."""
    last = next(value for value in values if value is not None)
    return [last := last if value is None else value for value in values]


def stepped(time: Series, series: Mapping[str, Series], notices: Iterable[str]) -> TraceFile:
    """Returns a trace whose first row is at time 0. Where the rate is 0 the link is down."""
    values = {name: each.values for name, each in series.items()}
    rates = values.get("rate", [])
    is_ever_down = 0 in rates
    if is_ever_down:
        losses, fastest = values.get("loss", [0.0] * len(rates)), max(rates) or 1.0
        values["loss"] = [loss if rate else 1.0 for loss, rate in zip(losses, rates, strict=True)]
        values["rate"] = [rate or fastest for rate in rates]
    times = tuple(round(each - time.values[0], 6) for each in time.values)
    rows = "1 row" if len(times) == 1 else f"{len(times):,} rows over {times[-1]:g}s"
    return TraceFile(
        {name: Steps(times, tuple(column)) for name, column in values.items()},
        times,
        {name: each.heading for name, each in series.items()},
        time.values[0],
        is_ever_down,
        tuple(notices),
        (
            f"{time.heading!r} is {time.how}: {rows}",
            *(f"{each.heading!r} is {each.how}: {span(name, each.values)}" for name, each in series.items()),
        ),
    )


def span(name: str, values: Sequence[float]) -> str:
    """Words the least and the greatest of a value, so that a wrong unit shows."""
    return " to ".join(dict.fromkeys(_worded(name, value) for value in (min(values), max(values))))


def _worded(name: str, value: float) -> str:
    if name == "loss":
        return f"{value * 100:.4g}%"
    if name == "rate":
        units = (("Gbit", 1e9), ("Mbit", 1e6), ("kbit", 1e3))
        return next((f"{value / size:.4g}{unit}" for unit, size in units if value >= size), f"{value:.4g}bit")
    return f"{value:g}s" if value >= 1 else f"{value * 1000:.4g}ms"
