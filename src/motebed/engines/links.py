"""Holds what both engines do alike on a link: making its pipe, and recording the messages that it loses."""

from collections.abc import Callable, Sequence

from motebed.results import ledger
from motebed.results.causes.cause import Cause
from motebed.results.stamps import stamps_in
from motebed.seeds import Seeds
from motebed.topologies.graph import Host, own_address
from motebed.topologies.link import Pipe, Profile

_WORDS = {
    Cause.LINK_LOSS: "the link from {} to {} lost it",
    Cause.LINK_OVERFLOW: "the queue of the link from {} to {} was full",
    Cause.LINK_DOWN: "the way from {} to {} was down",
    Cause.MOVED: "{} had no way to the address that {} had used before the controller moved it",
}


def why_lost(cause: Cause, hop: tuple[str, str]) -> str:
    """Says in words how a link lost a packet."""
    return _WORDS[cause].format(*hop)


def make_pipe(profile: Profile, seeds: Seeds, source: str, target: str) -> Pipe:
    """Returns the model of one link direction, with a random stream that depends on its ends alone."""
    return Pipe(profile, seeds.stream("link", source, target))


class LostPackets:
    """Records which message a link lost, where a datagram shows it."""

    def __init__(self, hosts: Sequence[Host], write: Callable[[str], object]) -> None:
        self.names = {host.address: host.name for host in hosts}
        self._senders = [host.name for host in hosts]
        self._write = write

    def record(self, now: float, data: bytes, destination: str, cause: Cause, hop: tuple[str, str]) -> None:
        """Records each message whose id is in `data`, a datagram that was lost on its way to an address."""
        self.record_why(now, data, destination, cause, why_lost(cause, hop))

    def record_why(self, now: float, data: bytes, destination: str, cause: Cause, why: str) -> None:
        """Does the same, for a loss whose reason is given in words."""
        if (receiver := self.names.get(own_address(destination))) is None:
            return
        for stamp in stamps_in(data):
            if message := ledger.id_in(stamp, self._senders):
                facts = {"to": receiver, "cause": cause, "why": why}
                self._write(ledger.encode(max(now, 0.0), "packet_lost", id=message, **facts))

    def note(self, now: float, event: str, ends: tuple[str, str], **facts: object) -> None:
        """Records an event between two addresses, if both are hosts'."""
        source, target = (self.names.get(own_address(end)) for end in ends)
        if source and target:
            self._write(ledger.encode(max(now, 0.0), event, source=source, target=target, **facts))
