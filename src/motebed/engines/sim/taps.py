"""Shows the tracker the packets of simulated nodes, and the records that concern it."""

import json
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from motebed.engines.sim.net import packet as virtual
from motebed.engines.sim.net.datagram import Datagram, Reassembler
from motebed.engines.sim.net.host import LOOPBACK, VirtualHost
from motebed.engines.sim.tcp.segment import Kind, Segment
from motebed.nodes.tracking.packets import Flags, Packet
from motebed.nodes.tracking.tracker import CONCERNS, Tracker
from motebed.scenario.plan import Plan

_FLAGS = {Kind.SYN: Flags.SYN, Kind.SYN_ACK: Flags.SYN | Flags.ACK, Kind.RESET: Flags.RST}


class Taps:
    """Stands between the nodes and the ledger in a run with tracked nodes. It adds no event to the run."""

    def __init__(self, plan: Plan, write: Callable[[str], object], now: Callable[[], float]) -> None:
        self.tracker = Tracker(plan.run_info(), plan.tracked(), write)
        self._write = write
        self._now = now
        self._reassemblers: defaultdict[tuple[str, bool], Reassembler] = defaultdict(Reassembler)

    def write(self, line: str) -> None:
        """Appends a line to the ledger, and shows it to the tracker."""
        if CONCERNS.search(line):
            self.tracker.advance(self._now())
            self._write(line)
            self.tracker.record(json.loads(line))
        else:
            self._write(line)

    def attach(self, host: VirtualHost) -> None:
        host.uplink = partial(self._pass, host, True, host.uplink)
        for protocol in ("tcp", "udp"):
            host.protocols[protocol] = partial(self._pass, host, False, host.protocols[protocol])

    def _pass(
        self,
        host: VirtualHost,
        is_outgoing: bool,
        onward: Callable[[virtual.Packet], None],
        packet: virtual.Packet,
    ) -> None:
        is_on_link = is_outgoing or packet.source not in (host.address, LOOPBACK)
        if is_on_link and self._is_whole(host, packet, is_outgoing):
            self.tracker.advance(self._now())
            self.tracker.packet(self._now(), host.name, self._as_seen(packet, is_outgoing))
        onward(packet)

    def _as_seen(self, packet: virtual.Packet, is_outgoing: bool) -> Packet:
        ends = (
            (packet.destination, packet.destination_port, packet.source_port)
            if is_outgoing
            else (packet.source, packet.source_port, packet.destination_port)
        )
        if isinstance(packet, Segment):
            flags = _FLAGS.get(packet.kind, Flags.FIN if packet.fin else 0)
            # Here a SYN takes no sequence number.
            seq = -1 if flags & Flags.SYN else packet.seq
            return Packet("tcp", is_outgoing, *ends, bytes(packet.data), seq, int(flags))
        if packet.protocol == "icmp":
            return Packet("unreachable", is_outgoing, *ends)
        assert isinstance(packet, Datagram)
        return Packet("udp", is_outgoing, *ends, packet.data)

    def _is_whole(self, host: VirtualHost, packet: virtual.Packet, is_outgoing: bool) -> bool:
        """Says whether the packet, or the datagram that it completes, passes its checksum."""
        if isinstance(packet, Datagram) and packet.whole:
            return self._reassemblers[host.name, is_outgoing].completes(packet, host.scheduler.now)
        return not packet.is_damaged
