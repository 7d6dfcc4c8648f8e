"""Defines the causes that lost.csv gives to lost messages, and what each means."""

from enum import StrEnum, auto

CLOSED_BY_CLIENT, LEFT_BY_CLIENT = "it closed the connection", "it disconnected"
"""How the ledger says that a tracked client ended its connection in good order."""
DISCARDED_WITH_SESSION = "the sender discarded it, unacknowledged, when its session ended"
"""How the ledger says that a message went with the session in which it was sent."""


class Cause(StrEnum):
    """Names why a message never reached one of its receivers. Its value is its name in lower case.

    A role gives one to `NodeLedger.dropped`. For any other loss, motebed infers it from the ledger.
    """

    UNDER_WAY = auto()
    """The message was still moving, or waiting to be sent again, when the drain ended."""
    LINK_LOSS = auto()
    """A link's `loss` took the message, or broke the connection that carried it."""
    LINK_OVERFLOW = auto()
    """The `queue` of a link or a radio was full."""
    LINK_DOWN = auto()
    """A link or a switch on the way was down."""
    QUEUE_FULL = auto()
    """A broker, a gateway or the sender had no room for the message."""
    NOT_SUBSCRIBED = auto()
    """The message reached the broker while the receiver had no subscription there."""
    NOT_CONNECTED = auto()
    """The sender had no connection. If a fault explains that, lost.csv names the fault instead."""
    DISCONNECTED = auto()
    """The connection that carried the message ended, and no fault explains that."""
    MOVED = auto()
    """The controller moved the sender or the receiver to another broker."""
    REFUSED = auto()
    """A server turned the message or its sender away.

    Recorded by the sender, it voids the acknowledgement.
    """
    GAVE_UP = auto()
    """The sender ran out of retransmissions."""
    REPLACED = auto()
    """A newer message took this one's place."""
    EXPIRED = auto()
    """The message's expiry interval ran out while a broker kept it."""
    NOT_FETCHED = auto()
    """The receiver had stopped asking for new values."""
    SENDER_DIED = auto()
    """The sender crashed, stopped or froze while it held the message."""
    BROKER_DIED = auto()
    """The broker crashed, stopped or froze."""
    GATEWAY_DIED = auto()
    """A gateway crashed, stopped or froze."""
    RECEIVER_DIED = auto()
    """The receiver crashed, stopped or froze."""
    POWER_OFF = auto()
    """A node on the way lost its power, or its peers had not yet recovered from that."""
    CONNECTION_RESET = auto()
    """The fault `reset` ended the connection that was to carry the message."""
    NAT_TIMEOUT = auto()
    """A NAT had forgotten the idle flow that was to carry the message."""
    NAT_REBIND = auto()
    """A NAT had taken a new address, and forgotten its flows."""
    NAT_BLOCKED = auto()
    """The message was sent to a node behind a NAT, which had not opened the way."""
    TOO_LARGE = auto()
    """A packet of the message, or one ahead of it on its connection, exceeded an `mtu` or a LoRa frame."""
    CORRUPTED = auto()
    """A link's `corrupt` damaged the message, or broke the connection that carried it."""
    DNS_FAILED = auto()
    """The sender or the receiver could not connect, since no name server answered."""
    STALE_ADDRESS = auto()
    """The sender or the receiver still used the address that a name used to have."""
    ACCEPT_LIMIT = auto()
    """The sender or the receiver was kept waiting by its server's `accept_rate`."""
    SESSION_EXPIRED = auto()
    """The session that held the message expired while its client was away."""
    COLLISION = auto()
    """A frame of the message overlapped another on a shared radio, or its receiver was sending."""
    NO_ACCESS = auto()
    """An 802.15.4 radio found its channel busy too often, and gave the packet up."""
    OUT_OF_RANGE = auto()
    """A radio on the way was too far from the next, or a mesh had no path."""
    DUTY_CYCLE = auto()
    """A LoRa radio had to stay silent, and had no room to keep the message."""
    NOT_LISTENING = auto()
    """A LoRa device had no receive window for the message."""
    JAMMED = auto()
    """The fault `jam` held a channel on the way."""
    RELAY_DIED = auto()
    """A node that relayed the message in a mesh was down."""
    DROPPED = auto()
    """A node gave the message up, and named none of the other causes."""
    UNTRACKED = auto()
    """The receiver is an outside program, whose arrivals are not recorded."""
    UNKNOWN = auto()
    """The ledger does not show what happened to the message."""


Finding = tuple[Cause, str]
"""A cause, and a sentence that says how it applies to one loss."""

MEANINGS = {
    Cause.UNDER_WAY: "it was still moving, or waiting to be sent again, when the drain ended",
    Cause.LINK_LOSS: "a link's `loss` took it, or broke the connection that carried it",
    Cause.LINK_OVERFLOW: "the `queue` of a link or a radio was full",
    Cause.LINK_DOWN: "a link or a switch on its way was down",
    Cause.QUEUE_FULL: "a broker, a gateway or the sender had no room for it",
    Cause.NOT_SUBSCRIBED: "it reached the broker while the receiver had no subscription there",
    Cause.NOT_CONNECTED: "the sender had no connection, and no fault explains that",
    Cause.DISCONNECTED: "the connection that carried it ended, and no fault explains that",
    Cause.MOVED: "the controller moved the sender or the receiver to another broker",
    Cause.REFUSED: "a broker, a gateway or a server turned it down, or turned its sender away",
    Cause.GAVE_UP: "its sender ran out of retransmissions",
    Cause.REPLACED: "a newer message took its place",
    Cause.EXPIRED: "its expiry interval ran out while a broker kept it",
    Cause.NOT_FETCHED: "the receiver had stopped asking for news",
    Cause.SENDER_DIED: "the sender crashed, stopped or froze while it held it",
    Cause.BROKER_DIED: "the broker crashed, stopped or froze",
    Cause.GATEWAY_DIED: "a gateway crashed, stopped or froze",
    Cause.RECEIVER_DIED: "the receiver crashed, stopped or froze",
    Cause.POWER_OFF: "a node on its way lost its power, or its peers had not yet recovered from that",
    Cause.CONNECTION_RESET: "the fault `reset` ended the connection that was to carry it",
    Cause.NAT_TIMEOUT: "a NAT had forgotten the idle flow that was to carry it",
    Cause.NAT_REBIND: "a NAT had taken a new address, and forgotten its flows",
    Cause.NAT_BLOCKED: "it was sent to a node behind a NAT, which had not opened the way",
    Cause.TOO_LARGE: "its packet, or one ahead of it on its connection, exceeded an `mtu` or a LoRa frame",
    Cause.CORRUPTED: "a link's `corrupt` damaged it, or broke the connection that carried it",
    Cause.DNS_FAILED: "the sender or the receiver could not connect, since no name server answered",
    Cause.STALE_ADDRESS: "the sender or the receiver still used the address that a name used to have",
    Cause.ACCEPT_LIMIT: "the sender or the receiver was kept waiting by its server's `accept_rate`",
    Cause.SESSION_EXPIRED: "the session that held it expired while its client was away",
    Cause.COLLISION: "a frame of it overlapped another on a shared radio, or its receiver was sending",
    Cause.NO_ACCESS: "an 802.15.4 radio found its channel busy too often, and gave its packet up",
    Cause.OUT_OF_RANGE: "a radio on its way was too far from the next, or a mesh had no path",
    Cause.DUTY_CYCLE: "a LoRa radio had to stay silent, and had no room to keep it",
    Cause.NOT_LISTENING: "a LoRa device had no receive window for it",
    Cause.JAMMED: "the fault `jam` held a channel on its way",
    Cause.RELAY_DIED: "a node that relayed it in a mesh was down",
    Cause.DROPPED: "a node of your own gave it up, for the reason in `why`",
    Cause.UNTRACKED: "the receiver is an outside program, whose arrivals are not recorded",
    Cause.UNKNOWN: "the ledger does not show it",
}


def meaning_of(cause: str) -> str:
    """Returns what a cause means, or "" for one that only a later release knows."""
    return next((meaning for known, meaning in MEANINGS.items() if known == cause), "")
