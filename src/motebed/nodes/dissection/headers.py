"""Lists the fields of a packet's IP, TCP, UDP and ICMP headers."""

import struct

from motebed.nodes.dissection import ip
from motebed.nodes.dissection.decoded import Field
from motebed.nodes.dissection.text import count_bytes, shown, yes_or_no
from motebed.results.packet_log import PacketRecord

_FLAG_NAMES = {ip.SYN: "SYN", ip.FIN: "FIN", ip.RST: "RST", ip.PSH: "PSH", ip.ACK: "ACK"}
_FLAG_NAMES |= {0x20: "URG", 0x40: "ECE", 0x80: "CWR"}
_PROTOCOLS = {ip.ICMP: "ICMP", ip.TCP: "TCP", ip.UDP: "UDP"}
_DONT_FRAGMENT = 0x40
_END, _NOTHING, _MSS, _SCALE, _SACK_PERMITTED, _SACK, _TIMESTAMPS = 0, 1, 2, 3, 4, 5, 8
_ICMP_TYPES = {0: "echo reply", 3: "destination unreachable", 8: "echo request", 11: "time exceeded"}
_UNREACHABLE = dict(enumerate(f"{what} unreachable" for what in ("network", "host", "protocol", "port")))
_UNREACHABLE |= {4: "fragmentation needed", 13: "administratively prohibited"}


def icmp_name(body: bytes) -> str:
    name = _UNREACHABLE.get(body[1]) if body[0] == 3 else None
    return name or _ICMP_TYPES.get(body[0], f"type {body[0]}")


def headers_of(
    record: PacketRecord, counted: tuple[int, int | None] | None = None, *, shows_data: bool = False
) -> list[tuple[str, list[Field]]]:
    """Returns each header's title and fields. `counted` are a segment's numbers, from each side's SYN."""
    data = record.data
    if (header := ip.read(data)) is None:
        return [("Not IPv4", [("Bytes", shown(data))])]
    protocol, addresses, number, fragment, body = header
    fields = [
        ("Source", ip.dotted(addresses[:4])),
        ("Destination", ip.dotted(addresses[4:])),
        ("Length", count_bytes(len(data))),
        ("Identification", str(number)),
        ("Don't fragment", yes_or_no(data[6] & _DONT_FRAGMENT)),
        ("Time to live", str(data[8])),
        ("Protocol", _PROTOCOLS.get(protocol, str(protocol))),
    ]
    if fragment:
        fields.append(("Fragment offset", str(8 * (fragment & ip.OFFSET))))
        fields.append(("More fragments", yes_or_no(fragment & ip.MORE_FRAGMENTS)))
    has_ports = protocol in (ip.TCP, ip.UDP) and not fragment & ip.OFFSET
    if record.arrived_as and has_ports and ip.ends_of(record.arrived_as) != ip.ends_of(data):
        fields.append(("Arrived as", _from_and_to(record.arrived_as)))
    headers = [("IPv4", fields)]
    if has_ports and protocol == ip.TCP and len(body) >= 20:
        headers.append(("TCP", _tcp(body, counted)))
        body = body[4 * (body[12] >> 4) :]
    elif has_ports and protocol == ip.UDP and len(body) >= 8:
        size = count_bytes(max(int.from_bytes(body[4:6]) - 8, 0))
        headers.append(("UDP", [*_ports(body), ("Data", size)]))
        body = body[8:]
    elif protocol == ip.ICMP and len(body) >= 8 and not fragment & ip.OFFSET:
        return [*headers, ("ICMP", _icmp(body))]
    return [*headers, ("Data", [("Bytes", shown(body))])] if shows_data and body else headers


def _from_and_to(packet: bytes) -> str:
    ends = ip.ends_of(packet).ljust(12, b"\0")
    source, target = ip.PORTS.unpack_from(ends, 8)
    return f"{ip.dotted(ends[:4])}:{source} to {ip.dotted(ends[4:8])}:{target}"


def _ports(body: bytes) -> list[Field]:
    source, target = ip.PORTS.unpack_from(body)
    return [("Source port", str(source)), ("Destination port", str(target))]


def _tcp(body: bytes, counted: tuple[int, int | None] | None) -> list[Field]:
    _, _, seq, ack, offset, flags, window = ip.TCP_HEADER.unpack_from(body)
    own, other = counted or (None, None)
    fields = [
        *_ports(body),
        ("Flags", ", ".join(name for flag, name in _FLAG_NAMES.items() if flags & flag)),
        ("Sequence number", str(seq) if own is None else f"{own} (raw {seq})"),
    ]
    if flags & ip.ACK:
        fields.append(("Acknowledgement number", str(ack) if other is None else f"{other} (raw {ack})"))
    start = 4 * (offset >> 4)
    options = _options(body[20:start], 0 if other is None else ack - other)
    return [*fields, ("Window field", str(window)), *options, ("Data", count_bytes(len(body[start:])))]


def _options(rest: bytes, first_seq: int) -> list[Field]:
    fields = []
    while len(rest) > 1 and rest[0] != _END:
        kind, size = rest[0], 1 if rest[0] == _NOTHING else max(rest[1], 2)
        value, rest = rest[2:size], rest[size:]
        pairs = list(struct.iter_unpack("!II", value)) if len(value) % 8 == 0 else []
        if kind in (_MSS, _SCALE):
            name = "Maximum segment size" if kind == _MSS else "Window scale"
            fields.append((name, str(int.from_bytes(value))))
        elif kind == _SACK_PERMITTED:
            fields.append(("SACK permitted", "yes"))
        elif kind == _SACK:
            blocks = (" to ".join(str((edge - first_seq) % 2**32) for edge in pair) for pair in pairs)
            fields.append(("SACK", ", ".join(blocks)))
        elif kind == _TIMESTAMPS and pairs:
            fields.append(("Timestamp", "{}, echoing {}".format(*pairs[0])))
        elif kind != _NOTHING:
            fields.append((f"Option {kind}", value.hex(" ")))
    return fields


def _icmp(body: bytes) -> list[Field]:
    fields = [("Type", f"{body[0]} ({icmp_name(body)})"), ("Code", str(body[1]))]
    if body[:2] == b"\x03\x04":
        fields.append(("Next hop's MTU", str(int.from_bytes(body[6:8]))))
    if body[0] in (0, 8):
        fields.append(("Sequence number", str(int.from_bytes(body[6:8]))))
    elif quoted := ip.read(body[8:]):
        fields.append(("About", f"{_PROTOCOLS.get(quoted[0], 'IP')} from {_from_and_to(body[8:])}"))
    return fields
