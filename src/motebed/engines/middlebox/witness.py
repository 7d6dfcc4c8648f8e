"""Tells the middleboxes the time, and records what they have done."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from motebed.engines.links import LostPackets
from motebed.engines.middlebox.form import P
from motebed.results.causes.cause import Cause


@dataclass(frozen=True)
class Witness(Generic[P]):
    records: LostPackets
    now: Callable[[], float]
    """Returns scenario time, which is negative during set-up."""
    datagram_in: Callable[[P], tuple[bytes, str] | None]
    """Returns a datagram's payload and destination address, or None for another packet."""
    dropped: Callable[[P, Cause, str], None] = lambda packet, cause, why: None
    """Hears of every packet that a middlebox drops or damages, with the reason in words."""

    def lost(self, packet: P, cause: Cause, why: str) -> None:
        """Records the loss of any message that the packet shows."""
        self.dropped(packet, cause, why)
        if datagram := self.datagram_in(packet):
            self.records.record_why(self.now(), *datagram, cause, why)

    def note(self, event: str, ends: tuple[str, str], **facts: object) -> None:
        """Records an event between the hosts at two addresses."""
        self.records.note(self.now(), event, ends, **facts)
