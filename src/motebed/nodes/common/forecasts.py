"""Forecasts what roles of several protocols have in common: reports to one server, and its commands."""

from motebed.nodes.common.commands import Commands
from motebed.nodes.common.workload import Workload
from motebed.nodes.forecast import Forecast, Outline, Sends

ENERGY_RECORD = 150
"""The bytes of what a battery-powered device measures for each message."""


def of_device(name: str, run: Outline, *, is_acknowledged: bool, more_bytes: int = 0) -> Forecast:
    """Returns the forecast of a node whose settings are a `Workload` with the key `to`."""
    settings = run.nodes[name].settings
    assert isinstance(settings, Workload)
    sends = Sends(
        messages=settings.messages_in(run.seconds_of(name)),
        to=dict(settings)["to"],
        is_acknowledged=is_acknowledged,
        size=settings.size,
        more_bytes=more_bytes,
    )
    return Forecast(sends=[sends])


def of_server(name: str, run: Outline, *, is_acknowledged: bool) -> Forecast:
    """Returns the forecast of a node that sends nothing but its `commands`, if it has any."""
    commands = getattr(run.nodes[name].settings, "commands", None)
    if not isinstance(commands, Commands):
        return Forecast()
    messages, size = commands.messages_in(run.seconds_of(name)), commands.size
    devices = dict.fromkeys(member for each in commands.to for member in run.members(each))
    return Forecast(
        sends=[Sends(messages=messages, to=to, is_acknowledged=is_acknowledged, size=size) for to in devices]
    )
