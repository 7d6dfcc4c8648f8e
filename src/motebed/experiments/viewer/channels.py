"""Describes a run's shared radios for the page: where each node is, and how far a gateway reaches."""

from collections.abc import Mapping

from motebed.experiments.viewer.page_data import Channel
from motebed.scenario.plan import Plan
from motebed.topologies.radio.lora_frames import SPREADING_FACTORS
from motebed.topologies.radio.reach import range_of
from motebed.topologies.radio.space import track_of


def channels_of(plan: Plan, places: Mapping[str, int]) -> list[Channel]:
    channels = []
    for channel, radios in plan.network.channels.items():
        ranges = [("range", range_of(channel))]
        if channel.kind == "lora":
            chosen = {radio.spreading_factor for radio in radios.values()}
            ends = (SPREADING_FACTORS[0], SPREADING_FACTORS[-1]) if None in chosen else ()
            ranges = [
                (f"SF{each}", range_of(channel, each)) for each in sorted({*filter(None, chosen), *ends})
            ]
        tracks = (track_of(name, radio, plan.seeds) for name, radio in radios.items() if radio.place)
        channels.append(
            Channel(
                name=channel.name,
                kind="LoRa" if channel.kind == "lora" else channel.kind + (" mesh" if channel.mesh else ""),
                gateways=list(channel.gateways),
                ranges=ranges,
                nodes=[places[name] for name in radios],
                tracks=[
                    [
                        (time, round(x, 2), round(y, 2))
                        for time, (x, y) in zip(each.times, each.points, strict=True)
                    ]
                    for each in tracks
                ],
            )
        )
    return channels
