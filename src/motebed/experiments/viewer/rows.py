"""Turns decoded packets, or the messages of a run that has none, into the page's rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from motebed.experiments.viewer.page_data import Layer, Packet
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.causes.cause import Cause
from motebed.results.packet_log import ARRIVED

_MOST_BYTES = 128
_MOST_UNITS = 24


def packet_row(packet: Decoded, places: Mapping[str, int], end: float) -> Packet:
    record = packet.record
    layers = [Layer(title, fields) for title, fields in packet.headers()]
    layers += [Layer(f"{unit.protocol} {unit.kind}", unit.fields()) for unit in packet.units[:_MOST_UNITS]]
    if (more := len(packet.units) - _MOST_UNITS) > 0:
        layers.append(Layer(f"{more:,} more are left out", []))
    ended = (
        end if record.fate == Cause.UNDER_WAY else record.times[-1] if record.ended is None else record.ended
    )
    return Packet(
        number=packet.number,
        path=[places[name] for name in record.path],
        times=record.times,
        target=places.get(packet.target or ""),
        fate=record.fate,
        towards=places.get(record.towards or ""),
        ended=ended,
        why=record.why,
        protocol=packet.protocol,
        label=packet.label + (" (copy)" if record.is_copy and len(record.path) > 1 else ""),
        size=len(record.data),
        is_retransmission=packet.is_retransmission,
        is_bare_tcp=packet.is_bare_tcp,
        messages=list(dict.fromkeys([*packet.carries, *packet.answers])),
        layers=layers,
        hex=record.data[:_MOST_BYTES].hex(),
    )


@dataclass(frozen=True)
class Passage:
    """Describes a message's way to one receiver, as the ledger alone shows it."""

    message: str | None
    label: str
    path: Sequence[str]
    began: float
    ended: float
    target: str
    fate: str = ARRIVED
    towards: str | None = None
    why: str = ""


def message_row(number: int, passage: Passage, places: Mapping[str, int]) -> Packet:
    """Returns a row whose time is spread evenly over its links, since only that of its ends is known."""
    links = max(1, len(passage.path) - 1)
    step = (passage.ended - passage.began) / links
    facts = [
        ("message", passage.message or "it has no id"),
        ("from", passage.path[0]),
        ("to", passage.target),
    ]
    return Packet(
        number=number,
        path=[places[name] for name in passage.path],
        times=[round(passage.began + step * position, 6) for position in range(len(passage.path))],
        target=places.get(passage.target),
        fate=passage.fate,
        towards=places.get(passage.towards or ""),
        ended=passage.ended,
        why=passage.why,
        protocol="message",
        label=passage.label,
        size=0,
        is_retransmission=False,
        is_bare_tcp=False,
        messages=[passage.message] if passage.message else [],
        layers=[Layer("Message", facts)],
        hex="",
    )
