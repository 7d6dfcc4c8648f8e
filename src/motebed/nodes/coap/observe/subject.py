"""The server's side of RFC 7641: the list of observers, and sending them notifications."""

from dataclasses import dataclass
from functools import partial

from aiocoap import Code

from motebed.nodes.coap.endpoint import Endpoint, Exchange
from motebed.nodes.coap.message import NON, REQUEST_OPTIONS, RST, Message, encode_options
from motebed.nodes.coap.observe.interest import REGISTER
from motebed.nodes.common.datagrams import Address
from motebed.nodes.common.recent import Recent
from motebed.nodes.node import Node

MOST_OBSERVERS = 10_000
_CONFIRM_EVERY = 300.0
"""Section 4.5: now and then a notification is confirmable, to find observers that have gone."""
_NON_LIFETIME = 145.0
_NUMBERS_A_SECOND = 20
"""More than the notifications that one observer can get, or its count would run ahead of the clock."""


@dataclass(eq=False)
class Observer:
    peer: Address
    token: bytes
    confirmed_at: float
    number: int = 0
    exchange: Exchange | None = None


@dataclass(frozen=True, slots=True)
class Representation:
    payload: bytes
    content_format: int | None
    etag: bytes | None

    def message(self, max_age: int, number: int | None = None, known: tuple[bytes, ...] = ()) -> Message:
        """`known` holds the ETags that the client has."""
        if self.etag in known:
            return Message(Code.VALID, encode_options(etag=self.etag, observe=number, max_age=max_age))
        options = encode_options(
            etag=self.etag, observe=number, content_format=self.content_format, max_age=max_age
        )
        return Message(Code.CONTENT, options, self.payload)


class Subject(Endpoint):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.observers: dict[tuple[Address, bytes], Observer] = {}
        self._notified: Recent[tuple[Address, int], Observer] = Recent(_NON_LIFETIME)

    def serve(self, request: Message, peer: Address) -> None:
        raise NotImplementedError

    def observer_left(self, observer: Observer) -> None:
        raise NotImplementedError

    def request_received(self, request: Message, peer: Address) -> None:
        if not request.has_critical_option_beyond(REQUEST_OPTIONS):
            self.serve(request, peer)
        elif request.mtype == NON:
            self.reject(request, peer)
        else:
            self.refuse(request, peer, Code.BAD_OPTION)

    def refuse(self, request: Message, peer: Address, code: int, why: object = "") -> None:
        self.remove(self.observers.get((peer, request.token)))
        self.respond(request, peer, Message(code, payload=str(why).encode()))

    def register(self, request: Message, peer: Address) -> Observer | None:
        """Any other GET with an observer's token ends its observation (sections 3.6 and 4.1)."""
        key = peer, request.token
        if request.opt.observe != REGISTER:
            self.remove(self.observers.get(key))
        elif key not in self.observers and len(self.observers) < MOST_OBSERVERS:
            self.observers[key] = Observer(peer, request.token, self.node.clock.now())
        return self.observers.get(key)

    def remove(self, observer: Observer | None) -> None:
        if observer and self.observers.get((observer.peer, observer.token)) is observer:
            del self.observers[observer.peer, observer.token]
            if observer.exchange:
                observer.exchange.cancel()
            self.observer_left(observer)

    def next_number(self, observer: Observer) -> int:
        """From the clock, so that it goes on rising after a restart (section 4.4)."""
        observer.number = max(observer.number + 1, int(self.node.clock.now() * _NUMBERS_A_SECOND))
        return observer.number & 0xFFFFFF

    def notify(self, observer: Observer, representation: Representation, max_age: int) -> None:
        message, now = representation.message(max_age, self.next_number(observer)), self.node.clock.now()
        message.token = observer.token
        if now - observer.confirmed_at >= _CONFIRM_EVERY and not observer.exchange:
            observer.exchange = self.confirm(message, observer.peer, partial(self._answered, observer))
        else:
            self.send(message, observer.peer)
            self._notified.expire(now)
            self._notified.add((observer.peer, message.mid), observer, now)

    def reset_received(self, mid: int, peer: Address) -> None:
        self.remove(self._notified.get((peer, mid)))

    def _answered(self, observer: Observer, answer: Message | None) -> None:
        observer.exchange, observer.confirmed_at = None, self.node.clock.now()
        if answer is None or answer.mtype == RST:
            self.remove(observer)
