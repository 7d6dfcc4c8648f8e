"""Reads what a tracked node does in CoAP, as a client or a server.

A message is a POST, a PUT or a notification. One that is sent in blocks (RFC 7959) is one message.
"""

from dataclasses import dataclass
from urllib.parse import urlsplit

from aiocoap.numbers.codes import Code

from motebed.nodes.coap import message as coap
from motebed.nodes.coap.endpoint import EXCHANGE_LIFETIME
from motebed.nodes.coap.gateway import GatewaySettings
from motebed.nodes.common.peer_names import nodes_by_host
from motebed.nodes.tracking.matching import Message
from motebed.nodes.tracking.session import Flow, Session

_KEEP_NO_LEDGER_OF_NOTIFICATIONS = "coap.observer", "coap.proxy"


@dataclass
class _Sent:
    """Describes a datagram that carried a message, or a block of one."""

    time: float
    datagram: bytes
    message: Message
    is_last: bool


def _is_message(packet: coap.Message) -> bool:
    return packet.code in (Code.POST, Code.PUT) or (packet.is_success and packet.opt.observe is not None)


class CoapDecoder:
    def __init__(self, flow: Flow) -> None:
        settings = flow.peer.settings
        self._flow = flow
        self._session = Session(flow, settings.server if isinstance(settings, GatewaySettings) else None)
        self._sent: dict[tuple[bool, int], _Sent] = {}
        """By whether the datagram is an ACK, which bears the peer's message id, and by that id."""
        self._requests: dict[bytes, _Sent] = {}
        """By token, the requests that may still get a response."""
        self._seen: dict[tuple[bool, int], float] = {}
        self._unacknowledged: dict[int, coap.Message] = {}
        self._unanswered: dict[bytes, coap.Message] = {}
        """By token, the requests that came in and may yet be refused."""
        self._upload: Message | None = None
        self._blocks: dict[bool, dict[int, bytes]] = {True: {}, False: {}}

    def feed(self, data: bytes, *, is_outgoing: bool) -> None:
        try:
            packet = coap.decode(data)
        except coap.MalformedError:
            self._session.notice("sent or got a datagram that is not CoAP, on a port where it speaks that")
            return
        if is_outgoing:
            self._going_out(packet, data)
        else:
            self._coming_in(packet)

    def close(self, why: str | None) -> None:
        """Does nothing, since CoAP has no connections."""

    def _going_out(self, packet: coap.Message, datagram: bytes) -> None:
        session, key = self._session, (packet.mtype == coap.ACK, packet.mid)
        got = self._unacknowledged.pop(packet.mid, None) if packet.mtype in (coap.ACK, coap.RST) else None
        if got and packet.mtype == coap.ACK and packet.is_success:
            self._arrived(got)
        elif got and packet.mtype == coap.ACK and packet.code == coap.EMPTY:
            self._arrives_unless_refused(got)
        elif packet.is_response and (got := self._unanswered.pop(packet.token, None)) and packet.is_success:
            self._arrived(got)
        elif packet.mtype == coap.RST:
            self._unanswered = {t: each for t, each in self._unanswered.items() if each.mid != packet.mid}
        if not _is_message(packet):
            return
        earlier = self._sent.get(key)
        if earlier and earlier.datagram == datagram and session.now < earlier.time + EXCHANGE_LIFETIME:
            session.resent(earlier.message)
        elif packet.is_response and self._flow.peer.role in _KEEP_NO_LEDGER_OF_NOTIFICATIONS:
            session.notice(f"notifies {self._flow.peer_name}, and that is not tracked")
        else:
            self._sent[key] = sent = _Sent(session.now, datagram, *self._message_in(packet))
            if packet.is_request:
                self._requests[packet.token] = sent

    def _message_in(self, packet: coap.Message) -> tuple[Message, bool]:
        """Records a new datagram, and returns its message and whether it is that message's last block."""
        block, wants_ack = packet.opt.block1 if packet.is_request else None, packet.mtype == coap.CON
        if not (block and block.block_number and self._upload):
            self._upload = self._session_for(packet).sent(packet.payload, None, wants_ack=wants_ack)
        whole = self._whole(packet, is_outgoing=True)
        if block and block.block_number and whole is not None:
            self._session.completed(self._upload, whole)
        return self._upload, whole is not None

    def _session_for(self, packet: coap.Message) -> Session:
        """Returns the session with the server that a request names, if it goes to a gateway to HTTP."""
        flow, options = self._flow, packet.opt
        if flow.peer.role != "http.gateway":
            return self._session
        try:
            host = urlsplit(options.proxy_uri).hostname if options.proxy_uri else options.uri_host
        except ValueError:
            return self._session
        server = nodes_by_host(flow.peers).get(host.lower()) if host else flow.peer_name
        if server == flow.peer_name:
            server = dict(flow.peer.settings)["http_server"]
        return Session(flow, server)

    def _coming_in(self, packet: coap.Message) -> None:
        is_answer = packet.mtype in (coap.ACK, coap.RST)
        sent = self._sent.get((False, packet.mid)) if is_answer else None
        if packet.is_response:
            sent = self._requests.pop(packet.token, sent)
        if sent and packet.mtype == coap.RST:
            self._session.refused(sent.message, "a reset")
        elif sent and packet.is_response and not packet.is_success:
            self._session.refused(sent.message, str(Code(packet.code)))
        elif sent and sent.is_last and sent.message.wants_ack and not sent.message.is_acknowledged:
            self._session.acknowledged(sent.message)

        key, now = (is_answer, packet.mid), self._session.now
        if not _is_message(packet) or (key in self._seen and now < self._seen[key] + EXCHANGE_LIFETIME):
            return
        self._seen[key] = now
        if packet.mtype == coap.CON:
            # Its answer shows that the program has read it, and taken it.
            self._unacknowledged[packet.mid] = packet
        else:
            self._arrives_unless_refused(packet)

    def _arrives_unless_refused(self, packet: coap.Message) -> None:
        """Takes a request as arrived, unless the program soon answers it with an error."""
        if not packet.is_request:
            self._arrived(packet)
            return
        if earlier := self._unanswered.get(packet.token):
            self._arrived(earlier)
        self._unanswered[packet.token] = packet

        def settle() -> None:
            if self._unanswered.get(packet.token) is packet:
                self._arrived(self._unanswered.pop(packet.token))

        self._session.postpone(settle)

    def _arrived(self, packet: coap.Message) -> None:
        if (whole := self._whole(packet, is_outgoing=False)) is not None:
            self._session.arrived(whole, None)

    def _whole(self, packet: coap.Message, *, is_outgoing: bool) -> bytes | None:
        """Takes a request's block, and returns the whole payload once there are no more to come."""
        block, blocks = packet.opt.block1 if packet.is_request else None, self._blocks[is_outgoing]
        if block is None:
            return packet.payload
        if not block.block_number:
            blocks.clear()
        blocks[block.start] = packet.payload
        return None if block.more else b"".join(blocks[start] for start in sorted(blocks))


def recognise(flow: Flow, opening: bytes) -> CoapDecoder | None:
    """Returns a decoder for a flow whose first datagram is CoAP."""
    if flow.transport != "udp":
        return None
    try:
        packet = coap.decode(opening)
    except coap.MalformedError:
        return None
    # Text, and MQTT-SN of 64 bytes or more, can look like a header, but then hardly has a code of CoAP's.
    is_plausible = packet.code <= Code.iPATCH or (packet.is_response and flow.server_port == coap.COAP_PORT)
    return CoapDecoder(flow) if is_plausible else None
