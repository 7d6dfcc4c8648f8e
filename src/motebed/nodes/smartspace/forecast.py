"""Forecasts the updates in a smart space. A participant's name stands for the subject that it shares."""

from collections.abc import Sequence

from motebed.nodes.forecast import Forecast, Outline, Sends, Wants

# A subject is longer than its name, and a client measures each update.
_BYTES_AN_UPDATE = 60


def forecast(name: str, run: Outline) -> Forecast | None:
    node = run.nodes[name]
    if node.role == "smartspace.broker":
        return Forecast()
    keys, sources, updates = dict(node.settings), _sources(name, run), 0.0
    if node.role != "smartspace.client":
        updates = sum(
            _updates(sensor, run)
            for sensor in sources or [name]
            if "every" in dict(run.nodes[sensor].settings)
        )
    elif keys["strategy"] != "passive":
        # Its checks follow the losses that it finds.
        return None
    broker = keys["broker"]
    sends = Sends(
        messages=updates, broker=broker, topic=name, is_acknowledged=True, more_bytes=_BYTES_AN_UPDATE
    )
    return Forecast(sends=[sends], wants=[Wants(broker=broker, topic_filter=source) for source in sources])


def _sources(name: str, run: Outline) -> Sequence[str]:
    """Returns the participants that a reasoner or a client follows."""
    node = run.nodes[name]
    keys, group = dict(node.settings), run.members(node.group)
    place = node.index - run.nodes[group[0]].index
    if node.role == "smartspace.reasoner":
        return run.members(keys["sensors"])[place :: len(group)]
    if node.role == "smartspace.client":
        watched, first = run.members(keys["watch"]), place * keys["services"]
        return [watched[(first + n) % len(watched)] for n in range(min(keys["services"], len(watched)))]
    return ()


def _updates(sensor: str, run: Outline) -> float:
    keys, seconds = dict(run.nodes[sensor].settings), run.seconds_of(sensor)
    later = min(seconds, max(0, run.duration - keys["then"].at)) if keys["then"] else 0
    updates: float = (seconds - later) / keys["every"].mean + (later and later / keys["then"].every.mean)
    return updates
