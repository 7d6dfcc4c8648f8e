"""The names that lost.csv gives to causes."""

from enum import StrEnum, auto


class Cause(StrEnum):
    UNDER_WAY = auto()
    LINK_LOSS = auto()
    LINK_OVERFLOW = auto()
    LINK_DOWN = auto()
    QUEUE_FULL = auto()
    NOT_SUBSCRIBED = auto()
    NOT_CONNECTED = auto()
    DISCONNECTED = auto()
    MOVED = auto()
    REFUSED = auto()
    GAVE_UP = auto()
    REPLACED = auto()
    NOT_FETCHED = auto()
    SENDER_DIED = auto()
    BROKER_DIED = auto()
    GATEWAY_DIED = auto()
    RECEIVER_DIED = auto()
    DROPPED = auto()
    UNTRACKED = auto()
    UNKNOWN = auto()


Finding = tuple[Cause, str]
"""A cause, and the same in words."""

MEANINGS = {
    Cause.UNDER_WAY: "it was still moving, or waiting to be sent again, when the drain ended",
    Cause.LINK_LOSS: "a link's `loss` took it, or broke the connection that carried it",
    Cause.LINK_OVERFLOW: "a link's `queue` was full",
    Cause.LINK_DOWN: "a link or a switch on its way was down",
    Cause.QUEUE_FULL: "a broker, a gateway or the sender had no room for it",
    Cause.NOT_SUBSCRIBED: "it reached the broker while the receiver had no subscription there",
    Cause.NOT_CONNECTED: "the sender had no connection, and no fault explains that",
    Cause.DISCONNECTED: "the connection that carried it ended, and no fault explains that",
    Cause.MOVED: "the controller moved the sender or the receiver to another broker",
    Cause.REFUSED: "a broker, a gateway or a server turned it down, or turned its sender away",
    Cause.GAVE_UP: "its sender ran out of retransmissions",
    Cause.REPLACED: "a newer message took its place",
    Cause.NOT_FETCHED: "the receiver had stopped asking for news",
    Cause.SENDER_DIED: "the sender crashed, stopped or froze while it held it",
    Cause.BROKER_DIED: "the broker crashed, stopped or froze",
    Cause.GATEWAY_DIED: "a gateway crashed, stopped or froze",
    Cause.RECEIVER_DIED: "the receiver crashed, stopped or froze",
    Cause.DROPPED: "a node of your own gave it up, for the reason in `why`",
    Cause.UNTRACKED: "the receiver is an outside program, whose arrivals are not recorded",
    Cause.UNKNOWN: "the ledger does not show it",
}


def meaning_of(cause: str) -> str:
    """Returns nothing for a cause that only a later release knows."""
    return next((meaning for known, meaning in MEANINGS.items() if known == cause), "")
