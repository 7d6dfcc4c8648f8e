"""Writes a simulated run's captures, as `run --pcap` writes those of real packets."""

import os
from collections.abc import Sequence
from socket import inet_ntoa

from motebed.engines.pcap import FILE_HEADER, capture_name, chosen_links, frame_record
from motebed.results.files import make_folder, open_log
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan
from motebed.topologies.graph import BROADCAST_ADDRESSES, mac_of, own_address

_MOST_BYTES_HELD = 1 << 22


def _mac(address: bytes) -> bytes:
    text = inet_ntoa(address)
    is_broadcast = text in BROADCAST_ADDRESSES
    return b"\xff" * 6 if is_broadcast else bytes.fromhex(mac_of(own_address(text)).replace(":", ""))


class PcapFiles:
    """Has a file for each chosen link, as its first end sees it. Thousands of files cannot all stay open."""

    def __init__(self, plan: Plan, choices: Sequence[str], folder: RunFolder) -> None:
        links, target = plan.network.links, make_folder(folder.path / "pcap")
        self._paths = {links[n].ends: target / capture_name(plan, n) for n in chosen_links(plan, choices)}
        self._held = {ends: [FILE_HEADER] for ends in self._paths}
        self._size = 0
        self._date = round(plan.date * 1e6) * 1000

    def __contains__(self, link: tuple[str, str]) -> bool:
        return link in self._paths

    def add(self, link: tuple[str, str], now: float, packet: bytes) -> None:
        """Takes an IP packet, with its time on the simulator's clock."""
        frame = _mac(packet[16:20]) + _mac(packet[12:16]) + b"\x08\x00" + packet
        seconds, nanoseconds = divmod(self._date + round(now * 1e9), 10**9)
        self._held.setdefault(link, []).append(frame_record(seconds % 2**32, nanoseconds, frame))
        self._size += len(frame)

    @property
    def is_full(self) -> bool:
        return self._size > _MOST_BYTES_HELD

    def flush(self) -> None:
        held, self._held, self._size = self._held, {}, 0
        for link, records in held.items():
            with os.fdopen(open_log(self._paths[link]), "wb") as file:
                file.writelines(records)
