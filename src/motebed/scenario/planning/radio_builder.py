"""Builds the channels, and gives each node on one its radio."""

from collections.abc import Collection

from motebed.errors import did_you_mean
from motebed.scenario.model import Placement, Scenario
from motebed.scenario.reading.document import Document, KeyPath
from motebed.topologies.radio.channel import Channel, Radio
from motebed.topologies.radio.settings import Layout


class RadioBuilder:
    def __init__(self, scenario: Scenario, document: Document, switches: Collection[str]) -> None:
        self._settings = scenario.channels
        self._document = document
        self._channels: dict[str, Channel] = {}
        self._first: dict[str, tuple[str, bool]] = {}
        """By channel, its first node, and whether that has a position."""
        for name, settings in scenario.channels.items():
            path, switch = ("channels", name), settings.at or next(iter(switches))
            if name in switches or name in scenario.nodes:
                raise document.error(
                    path, f"{name!r} names both a channel and a node or a switch; rename one"
                )
            if settings.at is None and len(switches) > 1:
                raise document.error(
                    path, f"{name!r} needs `at`, to say which switch. {did_you_mean('', switches)}"
                )
            if switch not in switches:
                raise document.error(
                    (*path, "at"), f"unknown switch {switch!r}. {did_you_mean(switch, switches)}"
                )
            self._channels[name] = settings.channel(name, switch)

    def channel_of(self, placement: Placement, path: KeyPath) -> Channel | None:
        """Returns the channel of an entry of `nodes`, if any. Raises BadInput if its keys do not fit."""
        error, group = self._document.error, str(path[-1])
        if placement.channel is None:
            for key in ("position", "waypoints"):
                if getattr(placement, key):
                    raise error((*path, key), f"`{key}` is for a node on a radio. Give it a `channel`")
            return None
        if (channel := self._channels.get(name := placement.channel.name)) is None:
            hint = did_you_mean(name, self._channels) if self._channels else "Define it under `channels`."
            raise error((*path, "channel"), f"unknown channel {name!r}. {hint}")
        if placement.link is not None:
            raise error((*path, "link"), "a channel takes the place of the node's `link`; drop one of them")
        if placement.at not in (None, channel.switch):
            raise error((*path, "at"), f"{name!r} is at {channel.switch!r}, and so are its nodes; drop `at`")
        if "spreading_factor" in placement.channel.model_fields_set and channel.kind != "lora":
            raise error((*path, "channel"), f"`spreading_factor` is for LoRa, and {name!r} is {channel.kind}")
        if placement.waypoints and placement.position is None:
            raise error((*path, "waypoints"), "say with `position` where the node is at time 0")
        self._check_positions(group, placement, channel, path)
        return channel

    def radio(self, placement: Placement, channel: Channel, number: int) -> Radio:
        """Returns the radio of a node, or of a group's member by its number from 0."""
        assert placement.channel
        position, own = placement.position, placement.channel
        place = position.place(number, placement.count or 1) if isinstance(position, Layout) else position
        factor = own if "spreading_factor" in own.model_fields_set else self._settings[channel.name]
        waypoints = tuple((each.at, each.position) for each in placement.waypoints)
        return Radio(channel, place, waypoints, factor.spreading_factor)

    def _check_positions(self, group: str, placement: Placement, channel: Channel, path: KeyPath) -> None:
        is_placed, settings = placement.position is not None, self._settings[channel.name]
        first, is_first_placed = self._first.setdefault(channel.name, (group, is_placed))
        if is_placed != is_first_placed:
            placed, other = (group, first) if is_placed else (first, group)
            cause = f"{placed!r} has a `position` and {other!r} has none. On a channel, all or none have one"
            raise self._document.error(path, cause)
        for key in () if is_placed else ("gateways", "mesh", "tx_power", "sensitivity", "path_loss_exponent"):
            if key in settings.model_fields_set and getattr(settings, key) is not False:
                cause = f"`{key}` needs positions, and {group!r} has none. Without them all hear all"
                raise self._document.error(("channels", channel.name, key), cause)
