"""Implements the server's side of RFC 7641: it keeps the list of observers, and notifies them."""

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
"""The seconds after which a notification is confirmable, to find observers that have gone (section 4.5)."""
_NON_LIFETIME = 145.0
_NUMBERS_A_SECOND = 20
"""How fast Observe numbers rise with the clock.

It must exceed the rate of one observer's notifications, or that observer's numbers would run ahead of the
clock.
"""


@dataclass(eq=False)
class Observer:
    """Is one entry in a subject's list of observers."""

    peer: Address
    token: bytes
    confirmed_at: float
    number: int = 0
    exchange: Exchange | None = None


@dataclass(frozen=True, slots=True)
class Representation:
    """Holds one state of a resource, as a response carries it."""

    payload: bytes
    content_format: int | None
    etag: bytes | None

    def message(self, max_age: int, number: int | None = None, known: tuple[bytes, ...] = ()) -> Message:
        """Returns the response: 2.03 if its ETag is among those `known` to the client, or else 2.05."""
        if self.etag in known:
            return Message(Code.VALID, encode_options(etag=self.etag, observe=number, max_age=max_age))
        options = encode_options(
            etag=self.etag, observe=number, content_format=self.content_format, max_age=max_age
        )
        return Message(Code.CONTENT, options, self.payload)


class Subject(Endpoint):
    """Is an endpoint whose resources can be observed. A role adds `serve` and `observer_left`."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.observers: dict[tuple[Address, bytes], Observer] = {}
        self._notified: Recent[tuple[Address, int], Observer] = Recent(_NON_LIFETIME)

    def serve(self, request: Message, peer: Address) -> None:
        """Answers a request whose critical options are all understood."""
        raise NotImplementedError

    def observer_left(self, observer: Observer) -> None:
        """Cleans up after an observer that has been removed, for whatever reason."""
        raise NotImplementedError

    def request_received(self, request: Message, peer: Address) -> None:
        if not request.has_critical_option_beyond(REQUEST_OPTIONS):
            self.serve(request, peer)
        elif request.mtype == NON:
            self.reject(request, peer)
        else:
            self.refuse(request, peer, Code.BAD_OPTION)

    def refuse(self, request: Message, peer: Address, code: int, why: object = "") -> None:
        """Answers a request with an error, and ends any observation that has its token."""
        self.remove(self.observers.get((peer, request.token)))
        self.respond(request, peer, Message(code, payload=str(why).encode()))

    def register(self, request: Message, peer: Address) -> Observer | None:
        """Adds or finds the observer of a GET that registers.

        Returns None if it is not observing. Any other GET with an observer's token ends its observation
        (sections 3.6 and 4.1).
        """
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
        """Returns the Observe number for an observer's next notification.

        It follows the clock, so that it goes on rising after a restart (section 4.4).
        """
        observer.number = max(observer.number + 1, int(self.node.clock.now() * _NUMBERS_A_SECOND))
        return observer.number & 0xFFFFFF

    def notify(self, observer: Observer, representation: Representation, max_age: int) -> None:
        """Sends a notification, which is NON except for one every `_CONFIRM_EVERY` seconds."""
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
