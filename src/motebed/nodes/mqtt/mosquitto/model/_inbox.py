"""Holds a client's QoS 2 messages until their PUBREL comes. Subscribers get them only then."""

from dataclasses import dataclass

from ._message import Message


@dataclass(slots=True)
class Held:
    message: Message
    repeats: int = 0


class Inbox:
    """Holds the unreleased messages, by packet id, against a window. A window of 0 means no limit."""

    def __init__(self, window: int) -> None:
        self.held: dict[int, Held] = {}
        self._window = window
        self._quota = window

    @property
    def full(self) -> bool:
        return self._window > 0 and not self._quota

    def hold(self, packet_id: int, message: Message) -> None:
        self.held[packet_id] = Held(message)
        self._quota = max(0, self._quota - 1)

    def return_quota(self) -> None:
        self._quota = min(self._quota + 1, self._window)

    def restart(self) -> None:
        self._quota = max(0, self._window - len(self.held))
