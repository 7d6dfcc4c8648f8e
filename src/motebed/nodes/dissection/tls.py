"""Names the records of TLS and DTLS, and the steps of their handshakes. What they carry is encrypted."""

from functools import partial

from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector
from motebed.nodes.dissection.text import count_bytes

_CHANGE_CIPHER_SPEC, _HANDSHAKE = 20, 22
_RECORDS = {20: "ChangeCipherSpec", 21: "Alert", 22: "Handshake", 23: "ApplicationData", 24: "Heartbeat"}
_HANDSHAKES = {
    0: "HelloRequest",
    1: "ClientHello",
    2: "ServerHello",
    3: "HelloVerifyRequest",
    4: "NewSessionTicket",
    11: "Certificate",
    12: "ServerKeyExchange",
    13: "CertificateRequest",
    14: "ServerHelloDone",
    15: "CertificateVerify",
    16: "ClientKeyExchange",
    20: "Finished",
}
_TLS_HEADER, _DTLS_HEADER = 5, 13


class TlsDissector(Dissector):
    protocol = "TLS"

    def __init__(self) -> None:
        self._unread = {True: b"", False: b""}
        self._is_encrypted = {True: False, False: False}

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        held, units, start = len(self._unread[is_from_client]), [], 0
        data = self._unread[is_from_client] + data
        while len(data) >= start + _TLS_HEADER:
            end = start + _TLS_HEADER + int.from_bytes(data[start + 3 : start + _TLS_HEADER])
            if end > len(data):
                break
            units.append((end - held, self._unit(data[start : start + _TLS_HEADER + 1], is_from_client)))
            self._is_encrypted[is_from_client] |= data[start] == _CHANGE_CIPHER_SPEC
            start = end
        self._unread[is_from_client] = data[start:]
        return units

    def unfinished(self, is_from_client: bool) -> Unit | None:
        unread = self._unread[is_from_client]
        return self._unit(unread[: _TLS_HEADER + 1], is_from_client) if unread else None

    def _unit(self, start: bytes, is_from_client: bool) -> Unit:
        step = b"" if self._is_encrypted[is_from_client] else start[_TLS_HEADER:]
        return _record(self.protocol, start[:_TLS_HEADER], step)


class DtlsDissector(Dissector):
    protocol = "DTLS"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        units, start = [], 0
        while start < len(data):
            header = data[start : start + _DTLS_HEADER]
            end = start + _DTLS_HEADER + int.from_bytes(header[11:])
            if end > len(data):
                raise ValueError("a record is longer than its datagram")
            body = data[start + _DTLS_HEADER : end] if header[3:5] == bytes(2) else b""
            unit = _record(self.protocol, header, body[:1])
            if header[0] == _HANDSHAKE and body:
                # A step that is sent again has the same bytes, in a record with a new number.
                key = self, is_from_client, body[:1]
                unit.is_repeat = body[0] == 1 and self._conversation.exchanges.get(key) == body
                self._conversation.exchanges[key] = body
            units.append((end, unit))
            start = end
        return units


def _record(protocol: str, header: bytes, step: bytes) -> Unit:
    """Returns a record's unit. `step` is the first byte of its content, unless that is encrypted."""
    if header[0] not in _RECORDS:
        raise ValueError(f"a record has the unknown type {header[0]}")
    kind = label = _RECORDS[header[0]]
    if header[0] == _HANDSHAKE:
        kind = _HANDSHAKES.get(step[0], kind) if step else kind
        label = kind if step else "Handshake (encrypted)"
    return Unit(protocol, kind, label, partial(_fields, header, kind))


def _fields(header: bytes, kind: str) -> list[Field]:
    fields = [("Record type", _RECORDS[header[0]]), ("Record version", f"0x{header[1:3].hex()}")]
    if len(header) == _DTLS_HEADER:
        fields.append(("Epoch", str(int.from_bytes(header[3:5]))))
        fields.append(("Sequence number", str(int.from_bytes(header[5:11]))))
    if kind in _HANDSHAKES.values():
        fields.append(("Handshake type", kind))
    return [*fields, ("Length", count_bytes(int.from_bytes(header[-2:])))]


def recognise(conversation: Conversation, opening: bytes) -> Dissector | None:
    if conversation.transport == "tcp":
        return TlsDissector() if opening.startswith(b"\x16\x03") else None
    # A NAT may move a session to other ports, so any record can be the first.
    is_dtls = len(opening) >= _DTLS_HEADER and opening[0] in _RECORDS and opening[1] == 0xFE
    return DtlsDissector(conversation) if is_dtls and opening[2] in (0xFD, 0xFF) else None
