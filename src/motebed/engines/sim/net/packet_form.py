"""Lets the middleboxes read and change simulated packets."""

from collections.abc import Iterable
from copy import copy

from motebed.engines.middlebox.form import Header
from motebed.engines.sim.net.datagram import Datagram, IcmpError
from motebed.engines.sim.net.packet import Address, Packet
from motebed.engines.sim.tcp.segment import Kind, Segment


class VirtualForm:
    """Implements `PacketForm`."""

    def size(self, packet: Packet) -> int:
        return packet.size

    def header(self, packet: Packet) -> Header:
        ends = (packet.source, packet.source_port), (packet.destination, packet.destination_port)
        if isinstance(packet, IcmpError):
            return Header(packet.about, *ends, is_error=True)
        if not isinstance(packet, Segment):
            return Header("udp", *ends)
        opens, resets = packet.kind is Kind.SYN, packet.kind is Kind.RESET
        return Header("tcp", *ends, False, opens, packet.fin, resets, packet.end, packet.ack)

    def from_(self, packet: Packet, source: Address) -> Packet:
        packet = copy(packet)
        packet.source, packet.source_port = source
        return packet

    def to(self, packet: Packet, destination: Address) -> Packet:
        packet = copy(packet)
        packet.destination, packet.destination_port = destination
        return packet

    def copy(self, packet: Packet, *, is_damaged: bool) -> Packet:
        packet = copy(packet)
        packet.is_damaged |= is_damaged
        return packet

    def fragments(self, packet: Packet, mtu: int) -> Iterable[Packet]:
        # Linux forbids the fragmenting of every packet that it did not have to cut up itself.
        if isinstance(packet, Datagram) and packet.whole and packet.size < packet.whole.size:
            return packet.fragments(mtu)
        return ()

    def too_large(self, packet: Packet, mtu: int) -> Packet:
        return IcmpError(packet, mtu)

    def reset(self, source: Address, destination: Address, seq: int, ack: int) -> Packet:
        segment = Segment(Kind.RESET, source, destination, 0.0)
        segment.seq, segment.ack = seq, ack
        return segment
