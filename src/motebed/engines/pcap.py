"""Holds what both engines do alike for `--pcap`: which links it means, and the files' names and form."""

import struct
from collections.abc import Sequence

from motebed.errors import BadInput, Place, did_you_mean
from motebed.results.files import file_name
from motebed.scenario.plan import Plan

LONGEST_FRAME = 65535
_ETHERNET = 1
_NANOSECOND_MAGIC = 0xA1B23C4D
FILE_HEADER = struct.pack("=IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, LONGEST_FRAME, _ETHERNET)
_RECORD_HEADER = struct.Struct("=IIII")


def frame_record(seconds: int, nanoseconds: int, frame: bytes) -> bytes:
    """Returns a frame as a pcap file holds it."""
    return _RECORD_HEADER.pack(seconds, nanoseconds, len(frame), len(frame)) + frame


def chosen_links(plan: Plan, choices: Sequence[str]) -> list[int]:
    """Returns the positions of the links to capture, among the network's links.

    A choice is `all`, a node, group or switch for all its links, or `a,b` for one link.
    """
    if not choices:
        return []
    links = plan.network.links
    names = [*plan.network.switches, *(name for node in plan.nodes for name in (node.name, node.group))]

    def touching(name: str) -> set[int]:
        if name not in names:
            raise BadInput(
                f"unknown node or switch {name!r}. {did_you_mean(name, [*names, 'all'])}", Place("--pcap")
            )
        ends = {name, *plan.members(name)}
        return {number for number, link in enumerate(links) if not ends.isdisjoint(link.ends)}

    chosen: set[int] = set()
    for choice in choices:
        if choice == "all" and choice not in names:
            chosen.update(range(len(links)))
            continue
        ends = [choice] if choice in names else [name.strip() for name in choice.split(",")]
        if not (found := set.intersection(*map(touching, ends))):
            raise BadInput(f"no link joins {choice!r}. For several nodes, repeat the flag.", Place("--pcap"))
        chosen |= found
    return sorted(chosen)


def capture_name(plan: Plan, number: int) -> str:
    """Returns the name of a link's file. That of an access link is named after its node."""
    trunks = plan.network.trunks
    if number < len(trunks):
        return "+".join(file_name(end, number) for end in trunks[number].ends) + ".pcap"
    host = plan.network.hosts[number - len(trunks)]
    return f"{file_name(host.name, host.index)}.pcap"
