"""Defines what the broker keeps under one client id."""

from dataclasses import dataclass, field

from ._connection import Connection
from ._inbox import Inbox
from ._message import Will
from ._outbox import Outbox
from ._timers import Timer

NEVER_EXPIRES = 0xFFFFFFFF


@dataclass(slots=True)
class Subscription:
    qos: int
    identifier: int = 0
    no_local: bool = False
    retain_as_published: bool = False


@dataclass(slots=True, eq=False)
class Session:
    client_id: str
    inbox: Inbox
    outbox: Outbox
    expiry_interval: int = 0
    clean_start: bool = False
    v5: bool = False
    connection: Connection | None = None
    subscriptions: dict[str, Subscription] = field(default_factory=dict)
    will: Will | None = None
    will_timer: Timer | None = None
    expiry_timer: Timer | None = None
    is_forgetful: bool = False
    """Whether nothing is queued while it has no connection, as for a bridge with a clean session."""
    dropping: bool = False
    """Whether the log has said that messages are being dropped. It says so once for each connection."""

    def cancel_timers(self) -> None:
        for timer in (self.will_timer, self.expiry_timer):
            if timer:
                timer.cancel()
        self.will_timer = self.expiry_timer = None
