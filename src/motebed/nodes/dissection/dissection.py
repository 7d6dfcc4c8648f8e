"""Defines `Dissection`, which is handed a run's packets in order and says what each of them means."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from motebed.installed import plugins
from motebed.nodes.dissection import ip, tls
from motebed.nodes.dissection.decoded import Decoded, Segment, Unit
from motebed.nodes.dissection.dissector import UNREADABLE, Conversation, Dissector, Run, unreadable
from motebed.nodes.dissection.headers import headers_of, icmp_name
from motebed.nodes.dissection.latest import Latest
from motebed.nodes.dissection.targets import Targets
from motebed.nodes.dissection.tcp import Connections, Direction
from motebed.nodes.dissection.text import count_bytes
from motebed.nodes.dissection.tracked import LOOK_AHEAD
from motebed.nodes.node import Peer
from motebed.nodes.plugin import resolved
from motebed.results.ledger_reader import Record
from motebed.results.packet_log import ARRIVED, PacketRecord

__all__ = ["LOOK_AHEAD", "Dissection"]

_MOST_IN_LABEL = 3
_MOST_COPIED = 8192
_NEVER_FRAGMENTED = 48


class _Datagrams:
    """Holds a conversation over UDP, with its dissector once one has recognised it."""

    def __init__(self, conversation: Conversation) -> None:
        self.conversation = conversation
        self.dissector: Dissector | None = None


_Direction = tuple[_Datagrams, bool]
"""A conversation, and whether this direction of it is the client's."""


class Dissection:
    """Decodes the packets of one run. It takes them in the order in which they set out, and never raises."""

    def __init__(self, peers: Mapping[str, Peer]) -> None:
        recognisers = [resolved(each) for installed in plugins() for each in installed.plugin.dissectors]
        self._run = Run(peers, [tls.recognise, *recognisers])
        self._targets = Targets(peers)
        self._connections = Connections(self._run)
        self._datagrams: Latest[_Direction] = Latest(20_000 + 8 * len(peers))
        self._originals: Latest[tuple[list[Unit], _Direction]] = Latest(_MOST_COPIED)
        """The latest datagrams, by their sender, id and size, for the copies that the network makes."""
        self._fragments = ip.Fragments()
        self._fragmented: Latest[list[str]] = Latest(_MOST_COPIED)
        """The messages of the latest packets, by their sender and id, for their fragments."""
        self._first_fragments: Latest[bytes] = Latest(_MOST_COPIED)
        """The ends with which those arrived. Only the first fragment shows the ports that a NAT has given."""
        self._number = 0

    def note(self, record: Record) -> None:
        """Takes a record of the ledger. Hand it over before the packets from `LOOK_AHEAD` before its time."""
        if record.event == "steered":
            self._targets.steered(record)
        elif self._run.tracked.tracks:
            self._run.tracked.note(record)

    def decode(self, record: PacketRecord) -> Decoded:
        self._number += 1
        run, header = self._run, ip.read(record.data)
        if header is None or not record.path or not record.times:
            run.target = record.path[-1] if record.fate == ARRIVED and record.path else None
            return self._plain(record, "IP", f"{UNREADABLE} packet")
        protocol, addresses, number, fragment, body = header
        run.packet = record
        if record.fate == ARRIVED:
            run.target = record.path[-1] if record.path[-1] in run.peers else None
        else:
            run.target = self._targets.of_lost(record, addresses[4:], is_tcp=protocol == ip.TCP)
        if fragment:
            return self._fragment(record, protocol, addresses, number, fragment, body)
        decoded = self._whole(record, protocol, addresses, body)
        if len(body) > _NEVER_FRAGMENTED:
            self._fragmented[record.path[0], number] = decoded.carries
        return decoded

    def _whole(self, record: PacketRecord, protocol: int, addresses: bytes, body: bytes) -> Decoded:
        if protocol == ip.TCP:
            if len(body) < 20 or not 20 <= 4 * (body[12] >> 4) <= len(body):
                return self._plain(record, "TCP", f"{UNREADABLE} TCP")
            if record.is_injected:
                # It is a reset, or the controller's nudge, whose one byte is no part of the stream.
                decoded = self._plain(record, "TCP", "RST" if body[13] & ip.RST else "stray ACK")
                decoded.is_bare_tcp = True
                return decoded
            return self._segment(record, addresses + body[:4], body)
        if protocol == ip.UDP:
            if len(body) < 8:
                return self._plain(record, "UDP", f"{UNREADABLE} UDP")
            return self._datagram(record, addresses + body[:4], body[8:])
        if protocol == ip.ICMP:
            label = f"ICMP {icmp_name(body)}" if len(body) >= 8 else f"{UNREADABLE} ICMP"
            return self._plain(record, "ICMP", label)
        return self._plain(record, "IP", f"IP protocol {protocol}")

    def _plain(self, record: PacketRecord, protocol: str, label: str, data: bytes = b"") -> Decoded:
        """Returns a packet that holds no unit. `data` is searched for messages."""
        run, headers = self._run, partial(headers_of, record, shows_data=True)
        carries = run.ids_anywhere(data) if data else []
        return Decoded(self._number, record, run.target, protocol, label, [], carries, [], headers=headers)

    def _of_units(self, record: PacketRecord, units: list[Unit], part: Unit | None = None) -> Decoded:
        """Returns a packet in which `units` end, and which has some of the bytes of `part`."""
        if len(units) == 1 and part is None:
            unit = units[0]
            label, carries, answers, is_repeat = unit.label, unit.carries, unit.answers, unit.is_repeat
        else:
            held = [*units, part] if part else units
            held = [each for each in held if not each.is_wrapper] or held
            labels = [f"{each.label} (part)" if each is part else each.label for each in held]
            if len(labels) > _MOST_IN_LABEL:
                labels[1:] = [f"{len(labels) - 1} more"]
            unit, label, is_repeat = held[0], " + ".join(labels), any(each.is_repeat for each in held)
            carries = _once(message for each in held for message in each.carries)
            answers = _once(message for each in held for message in each.answers)
        decoded = Decoded(
            self._number, record, self._run.target, unit.protocol, label, units, carries, answers
        )
        decoded.is_retransmission = is_repeat and not record.is_copy
        return decoded

    def _fragment(
        self, record: PacketRecord, protocol: int, addresses: bytes, number: int, fragment: int, part: bytes
    ) -> Decoded:
        """Decodes a datagram at its last fragment. The others carry the messages that its first one shows."""
        key = record.path[0], number
        if not fragment & ip.OFFSET and not record.is_copy:
            self._fragmented[key] = self._run.ids_anywhere(part)
            self._first_fragments[key] = ip.ends_of(record.arrived_as or record.data)
        if whole := self._fragments.add((key, record.is_copy, protocol, addresses), fragment, part):
            decoded = self._whole(record, protocol, addresses, whole)
            if (direction := self._datagrams.get(addresses + whole[:4])) and protocol == ip.UDP:
                self._enter_answers(self._first_fragments.get(key) or addresses + whole[:4], direction)
            decoded.label += " (last fragment)"
            return decoded
        decoded = self._plain(record, "IP", f"IP fragment at byte {8 * (fragment & ip.OFFSET)}")
        decoded.carries = self._fragmented.get(key) or []
        return decoded

    def _datagram(self, record: PacketRecord, ends: bytes, data: bytes) -> Decoded:
        # A copy may be a damaged one. Linux gives some datagrams no id.
        number = record.data[4:6]
        key = record.path[0], number, len(data) if number != b"\0\0" else data
        if record.is_copy and (original := self._originals.get(key)):
            units, direction = [replace(unit, is_repeat=False) for unit in original[0]], original[1]
        else:
            direction = self._datagrams.get(ends) or self._open(record, ends)
            units = _dissected(direction[0], data, is_from_client=direction[1])
            self._originals[key] = units, direction
        if (record.arrived_as or record.is_copy) and not int.from_bytes(record.data[6:8]) & ip.OFFSET:
            self._enter_answers(ip.ends_of(record.arrived_as or record.data), direction)
        if units:
            decoded = self._of_units(record, units)
            decoded.headers = partial(headers_of, record)
            return decoded
        return self._plain(record, "UDP", f"UDP {count_bytes(len(data))}", data)

    def _enter_answers(self, arrived_with: bytes, direction: _Direction) -> None:
        """Enters a conversation's other direction under the ends that its receiver has seen."""
        self._datagrams[ip.reverse(arrived_with)] = direction[0], not direction[1]

    def _open(self, record: PacketRecord, ends: bytes) -> _Direction:
        run = self._run
        port = int.from_bytes(ends[10:])
        datagrams = _Datagrams(Conversation(run, "udp", record.path[0], run.target, port))
        self._datagrams[ends] = direction = datagrams, True
        self._datagrams.setdefault(ip.reverse(ends), (datagrams, False))
        return direction

    def _segment(self, record: PacketRecord, ends: bytes, body: bytes) -> Decoded:
        _, _, seq, ack, offset, flags, window = ip.TCP_HEADER.unpack_from(body)
        data = body[4 * (offset >> 4) :]
        direction = self._connections.find(record, ends, flags, seq, ack)
        stream, other, is_syn = direction.stream, direction.other, bool(flags & ip.SYN)
        if stream is None or (is_syn and direction.first_seq != seq and direction.next <= 0):
            stream = direction.begin(seq if is_syn else seq - 1)
        start = stream.offset(seq)
        end = start + len(data) + is_syn + (flags & ip.FIN)
        is_own = not (record.is_copy or flags & ip.RST)
        is_probe = len(data) <= 1 and not flags & (ip.SYN | ip.FIN) and start == direction.next - 1 >= -1
        is_probe = is_probe and (not data or direction.acknowledged >= direction.next)
        is_resent = is_own and end > start and start < direction.next and not is_probe
        acknowledged = other.stream.offset(ack) if flags & ip.ACK and other.stream else None
        if data and not is_probe and not flags & ip.RST:
            direction.add(stream, start + is_syn, data)
            decoded = self._of_data(record, direction, start + is_syn, data)
        else:
            label = _bare_label(flags, window, other, is_probe=is_probe)
            decoded = Decoded(self._number, record, self._run.target, "TCP", label, [], [], [])
            decoded.is_bare_tcp = True
        if is_own:
            direction.window = window
            if end > direction.next:
                direction.next = end
            if flags & ip.FIN:
                direction.has_finished = True
            if acknowledged is not None:
                other.acknowledge(acknowledged, record)
        if (flags & ip.RST or other.has_finished) and _ends_connection(record, flags, direction):
            self._connections.close(direction.connection)
        if is_resent:
            decoded.is_retransmission = decoded.is_resent_by_tcp = True
        counted = start + 1, None if acknowledged is None else acknowledged + 1
        number = direction.connection.number
        decoded.segment = Segment(number, direction.is_from_client, start + 1, end + 1, counted[1])
        decoded.headers = partial(headers_of, record, counted, shows_data=direction.connection.is_unknown)
        return decoded

    def _of_data(self, record: PacketRecord, direction: Direction, start: int, data: bytes) -> Decoded:
        units, part = direction.units_in(start, start + len(data))
        if units or part:
            return self._of_units(record, units, part)
        dissector = direction.connection.dissector
        protocol = dissector.protocol if dissector else "TCP"
        return self._plain(record, protocol, f"{protocol} {count_bytes(len(data))}", data)


def _once(messages: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(messages))


def _dissected(datagrams: _Datagrams, data: bytes, *, is_from_client: bool) -> list[Unit]:
    try:
        dissector = datagrams.dissector = datagrams.dissector or datagrams.conversation.recognise(data)
        return [unit for _, unit in dissector.feed(data, is_from_client)] if dissector else []
    except Exception as error:
        return [unreadable(datagrams.dissector.protocol if datagrams.dissector else "UDP", error, data)]


def _bare_label(flags: int, window: int, other: Direction, *, is_probe: bool) -> str:
    if flags & ip.RST:
        return "RST"
    if flags & ip.SYN:
        return "SYN ACK" if flags & ip.ACK else "SYN"
    if flags & ip.FIN:
        return "FIN"
    if is_probe:
        return "TCP keepalive" if other.window else "TCP window probe"
    return "ACK" if window else "ACK zero window"


def _ends_connection(record: PacketRecord, flags: int, direction: Direction) -> bool:
    """Says whether neither end will send anything new after this segment."""
    both = direction, direction.other
    is_over = flags & ip.RST or all(each.has_finished and each.acknowledged >= each.next for each in both)
    return bool(is_over) and record.fate == ARRIVED
