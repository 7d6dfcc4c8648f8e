"""Keeps the flows that cross a node's access link, and behind a NAT the outside port of each.

The NAT is of the strictest kind (RFC 4787: address- and port-dependent, with no port preservation), so that
software which passes here passes behind any. Each flow gets an outside port that has long been unused,
and so the port alone tells a flow from those that the NAT had under an earlier address.
"""

from collections import deque
from dataclasses import dataclass

from motebed.engines.middlebox.form import Address
from motebed.results.causes.cause import Cause
from motebed.topologies.graph import FIRST_OUTSIDE, Host, with_second_byte

_OUTSIDE_PORTS = range(20_000, 32_768)
_MOST_ENDED = 10_000

_Key = tuple[str, int, Address]


@dataclass(slots=True, eq=False)
class Flow:
    protocol: str
    inside: Address
    outside: Address
    peer: Address
    used_at: float
    sent_end: int = 0
    got_end: int = 0
    """With `sent_end`, the sequence number that each end's next new byte will have."""
    has_sent_fin: bool = False
    has_got_fin: bool = False
    is_closed: bool = False
    """Whether its ends have closed it, so that nothing more is lost with it."""
    killed_by: Cause | None = None
    is_reported: bool = False

    @property
    def is_live(self) -> bool:
        return not self.killed_by and not self.is_closed


class FlowTable:
    def __init__(self, host: Host) -> None:
        self.address = host.address
        """The address that the network sees."""
        self._host = host
        self._by_inside: dict[_Key, Flow] = {}
        self._by_outside: dict[_Key, Flow] = {}
        self._ended: deque[Flow] = deque()
        self._opened = self._rebinds = 0

    def leaving(self, protocol: str, port: int, peer: Address) -> Flow | None:
        return self._by_inside.get((protocol, port, peer))

    def entering(self, protocol: str, port: int, peer: Address) -> Flow | None:
        return self._by_outside.get((protocol, port, peer))

    def live(self) -> list[Flow]:
        return [flow for flow in self._by_inside.values() if flow.is_live]

    def open(self, protocol: str, port: int, peer: Address, now: float) -> Flow:
        outside_port = _OUTSIDE_PORTS[self._opened % len(_OUTSIDE_PORTS)] if self._host.nat else port
        self._opened += 1
        if earlier := self.entering(protocol, outside_port, peer):
            self._remove(earlier)
        flow = Flow(protocol, (self._host.address, port), (self.address, outside_port), peer, now)
        self._by_inside[protocol, port, peer] = self._by_outside[protocol, outside_port, peer] = flow
        return flow

    def note_end(self, flow: Flow) -> None:
        """Keeps a flow that is over for a while, to tell what became of it."""
        self._ended.append(flow)
        if len(self._ended) > _MOST_ENDED:
            self._remove(self._ended.popleft())

    def take_new_address(self) -> None:
        self.address = with_second_byte(self.address, FIRST_OUTSIDE + self._rebinds % (256 - FIRST_OUTSIDE))
        self._rebinds += 1
        for flow in self._by_inside.values():
            if flow.is_closed:
                flow.killed_by = flow.killed_by or Cause.NAT_REBIND

    def _remove(self, flow: Flow) -> None:
        for table, (_, port) in ((self._by_inside, flow.inside), (self._by_outside, flow.outside)):
            if table.get(key := (flow.protocol, port, flow.peer)) is flow:
                del table[key]
