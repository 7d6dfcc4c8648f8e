"""Implements CoAP's message layer (RFC 7252, section 4): ids, retransmission, duplicates, ACK and RST."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import Any

import msgspec

from motebed.nodes.coap.message import (
    ACK,
    CON,
    EMPTY,
    LARGEST_MESSAGE,
    NON,
    RST,
    MalformedError,
    Message,
    confirmable_id,
    decode,
)
from motebed.nodes.coap.timeouts import TimeoutMethod
from motebed.nodes.common.datagrams import Address, DatagramSocket
from motebed.nodes.common.recent import Recent
from motebed.nodes.node import Node
from motebed.results.causes.cause import Cause

MAX_RETRANSMIT = 4
EXCHANGE_LIFETIME = 247.0
MESSAGE_IDS = 1 << 16


class CoapSocket(DatagramSocket):
    """Hands on well-formed messages, and counts and drops the rest."""

    largest = LARGEST_MESSAGE
    _has_logged_reuse = False

    def message_received(self, message: Message, peer: Address) -> None:
        raise NotImplementedError

    def datagram_received(self, data: bytes, addr: Any) -> None:
        try:
            if len(data) > self.largest:
                raise MalformedError(f"{len(data)} bytes, and at most {self.largest} are taken")
            message = decode(data)
        except MalformedError as error:
            self.count_malformed(addr, error)
            with suppress(MalformedError):
                self.turned_away(decode(data), f"its datagram has {error}")
            if (mid := confirmable_id(data)) is not None:
                self.send_empty(RST, mid, addr)
        else:
            self.message_received(message, addr)

    def turned_away(self, message: Message, why: str) -> None:
        """Records why this node did not take the payload of a message."""
        self.node.ledger.dropped_payload(
            message.payload, f"refused by {self.node.name}: {why}", Cause.REFUSED
        )

    def id_reused(self, message: Message, peer: Address) -> None:
        """Records a new message that bears the id of a recent one, and so counts as its duplicate."""
        why = f"its message id was used within {EXCHANGE_LIFETIME:g} s, so it counts as a duplicate"
        self.turned_away(message, why)
        if not self._has_logged_reuse:
            self._has_logged_reuse = True
            self.node.log(f"dropped a new message from {peer[0]}:{peer[1]}: {why} (RFC 7252, 4.4 and 4.5)")

    def send_empty(self, mtype: int, mid: int, peer: Address) -> bytes:
        data = Message(EMPTY, b"", b"", b"", mtype, mid).encode()
        self.transport.sendto(data, peer)
        return data


class Exchange:
    """Retransmits one confirmable message until its ACK, its RST or its last timeout."""

    def __init__(
        self,
        endpoint: "Endpoint",
        message: Message,
        peer: Address,
        on_end: Callable[[Message | None], object] | None,
        on_retransmit: Callable[[], object] | None,
        retries_spent: int,
    ) -> None:
        self.message = message
        self.peer = peer
        self.retries_spent = retries_spent
        self.is_retransmitted = False
        self._endpoint = endpoint
        self._on_end = on_end
        self._on_retransmit = on_retransmit
        self._method = endpoint.method_for(peer)
        self._data = message.encode()
        self._began = endpoint.node.clock.now()
        self.timeout = self._first_timeout = self._method.first_timeout(self._began)
        endpoint.exchanges[peer, message.mid] = self
        self._transmit()

    def cancel(self) -> None:
        """Stops retransmitting, and tells nobody."""
        self._timer.cancel()
        self._endpoint.exchanges.pop((self.peer, self.message.mid), None)

    def end(self, answer: Message | None) -> None:
        """Ends the exchange, and gives `on_end` the ACK or the RST, or None after the last timeout."""
        self.cancel()
        if answer and answer.mtype == ACK:
            now = self._endpoint.node.clock.now()
            self._method.acknowledged(now - self._began, self.is_retransmitted, now)
        if self._on_end:
            self._on_end(answer)

    def _transmit(self) -> None:
        self._endpoint.transport.sendto(self._data, self.peer)
        self._timer: asyncio.TimerHandle = self._endpoint.loop.call_later(self.timeout, self._expired)

    def _expired(self) -> None:
        if self.retries_spent >= self._endpoint.max_retransmit:
            self.end(None)
            return
        self.retries_spent += 1
        self.is_retransmitted = True
        now = self._endpoint.node.clock.now()
        self.timeout = self._method.next_timeout(self.timeout, self._first_timeout, now)
        if self._on_retransmit:
            self._on_retransmit()
        self._transmit()


class _Seen(msgspec.Struct, gc=False):
    """Holds what is remembered of a message, for its duplicates."""

    fingerprint: int
    position: int
    """How many responses its sender had sent before it."""
    reply: bytes = b""
    """It is empty while there is none."""


class Endpoint(CoapSocket):
    """Sends and receives messages reliably, as a client, a server or both.

    A role overrides the `..._received` methods that it needs. Each sees a message once.
    """

    is_proxy = False
    """Whether it takes responses with unknown critical options, to answer 5.02. Others reject them."""

    def __init__(
        self,
        node: Node,
        method: Callable[[Random], TimeoutMethod] = TimeoutMethod,
        max_retransmit: int = MAX_RETRANSMIT,
    ) -> None:
        super().__init__(node)
        self.max_retransmit = max_retransmit
        self.exchanges: dict[tuple[Address, int], Exchange] = {}
        # Its own stream, so that a node makes the same messages under every timeout method.
        self._random = Random(node.random.getrandbits(64))
        self._new_method = method
        self._methods: dict[Address, TimeoutMethod] = {}
        self._last_ids: dict[Address, int] = {}
        self._last_token = self._random.getrandbits(32)
        self._responses: Counter[Address] = Counter()
        self._sessions: dict[Address, int] = {}
        self._seen: Recent[tuple[Address, int, int], _Seen] = Recent(EXCHANGE_LIFETIME)
        """By peer, DTLS session and message id, which alone tell a duplicate (sections 4.5 and 9.1.1)."""

    def request_received(self, request: Message, peer: Address) -> None:
        """Handles a new request, by default with an RST.

        An override calls `respond`, at once or after `acknowledge`.
        """
        self.reject(request, peer)

    def response_received(self, response: Message, peer: Address) -> bool:
        """Handles a response, piggybacked or separate, and returns whether its token was awaited.

        A separate response that nobody awaits is reset.
        """
        return False

    def reset_received(self, mid: int, peer: Address) -> None:
        """Handles an RST that ends no exchange, which is the answer to a non-confirmable message."""

    def duplicate_received(self, message: Message, peer: Address) -> None:
        """Handles a duplicate, which has already been given the same reply as the original."""

    def session_began(self, peer: Address) -> None:
        """Notes a new DTLS session, in which the peer's message ids start afresh."""
        self._sessions[peer] = self._sessions.get(peer, 0) + 1

    def method_for(self, peer: Address) -> TimeoutMethod:
        if peer not in self._methods:
            self._methods[peer] = self._new_method(self._random)
        return self._methods[peer]

    def new_token(self) -> bytes:
        self._last_token = (self._last_token + 1) & 0xFFFFFFFF
        return self._last_token.to_bytes(4)

    def send(self, message: Message, peer: Address) -> None:
        """Sends a message as NON, and sets its type and id."""
        message.mtype, message.mid = NON, self._new_id(peer)
        self.transport.sendto(message.encode(), peer)

    def confirm(
        self,
        message: Message,
        peer: Address,
        on_end: Callable[[Message | None], object] | None = None,
        on_retransmit: Callable[[], object] | None = None,
        retries_spent: int = 0,
    ) -> Exchange:
        """Sends a message as CON. `on_end` is given the ACK or the RST, or None after the last timeout."""
        message.mtype, message.mid = CON, self._new_id(peer)
        return Exchange(self, message, peer, on_end, on_retransmit, retries_spent)

    def respond(self, request: Message, peer: Address, response: Message) -> None:
        """Sends the response to a request.

        It is piggybacked if the request still waits for its ACK, and otherwise separate and of the request's
        type.
        """
        response.token = request.token
        if request.mtype == NON:
            self.send(response, peer)
        elif (seen := self._seen.get(self._key(request, peer))) and not seen.reply:
            response.mtype, response.mid = ACK, request.mid
            seen.reply = response.encode()
            self.transport.sendto(seen.reply, peer)
        else:
            self.confirm(response, peer)

    def acknowledge(self, message: Message, peer: Address) -> None:
        """Sends an empty ACK, if the message is confirmable."""
        if message.mtype == CON:
            self._reply(ACK, message, peer)

    def reject(self, message: Message, peer: Address) -> None:
        """Answers a message with an RST."""
        self._reply(RST, message, peer)

    def message_received(self, message: Message, peer: Address) -> None:
        if message.mtype >= ACK:
            self._answer_received(message, peer)
            return
        key, now = self._key(message, peer), self.loop.time()
        self._seen.expire(now)
        seen, position = self._seen.get(key), self._responses[peer]
        # A proxy that notifies faster than its ids last cannot change its port, as a device does.
        if seen and not (message.is_response and position - seen.position > MESSAGE_IDS // 2):
            if seen.reply:
                self.transport.sendto(seen.reply, peer)
            if seen.fingerprint == message.fingerprint:
                self.duplicate_received(message, peer)
            else:
                self.id_reused(message, peer)
            return
        self._seen.add(key, _Seen(message.fingerprint, position), now)
        if message.is_response:
            self._responses[peer] += 1
        if message.is_request:
            self.request_received(message, peer)
        elif self._is_understood(message) and self.response_received(message, peer):
            self.acknowledge(message, peer)
        else:
            self.reject(message, peer)

    def _is_understood(self, response: Message) -> bool:
        """Tells whether this is a response that need not be rejected (section 5.4.1).

        Rejecting an ACK means ignoring it.
        """
        return response.is_response and (self.is_proxy or not response.has_critical_option_beyond(()))

    def _answer_received(self, answer: Message, peer: Address) -> None:
        is_piggybacked = answer.code != EMPTY
        if is_piggybacked and not (answer.mtype == ACK and self._is_understood(answer)):
            self.count_malformed(peer, "an ACK or RST with a code or a critical option that it cannot have")
        elif exchange := self.exchanges.get((peer, answer.mid)):
            # Section 5.3.2: with another token, it answers an older message that had this id.
            if not is_piggybacked or answer.token == exchange.message.token:
                exchange.end(answer)
                if is_piggybacked:
                    self.response_received(answer, peer)
        elif answer.mtype == RST:
            self.reset_received(answer.mid, peer)

    def _reply(self, mtype: int, message: Message, peer: Address) -> None:
        data = self.send_empty(mtype, message.mid, peer)
        if seen := self._seen.get(self._key(message, peer)):
            seen.reply = data

    def _key(self, message: Message, peer: Address) -> tuple[Address, int, int]:
        return peer, self._sessions.get(peer, 0), message.mid

    def _new_id(self, peer: Address) -> int:
        last = self._last_ids.get(peer)
        mid = self._last_ids[peer] = self._random.getrandbits(16) if last is None else (last + 1) & 0xFFFF
        return mid
