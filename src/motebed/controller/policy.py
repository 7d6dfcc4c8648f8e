"""Defines the controller's settings, as a scenario or a policy file writes them."""

from typing import Annotated, Literal

from pydantic import Field

from motebed.nodes.control_plane import Listener
from motebed.settings import AnyCase, Name, PositiveSeconds, Settings, Text, written
from motebed.topologies.link_settings import LinkSettings

WATCHED_ROLE = "mqtt.broker"
MOST_BROKERS = 255
"""A controller watches at most this many: a client's alias holds its broker's number in one byte."""
# So that an echo which comes a moment after its time is no miss.
_GRACE = 0.020


class Policy(Settings):
    heartbeat: PositiveSeconds = written("1s", "The time between heartbeats to each broker.")
    misses: int = Field(
        5, ge=1, description="How many heartbeats in a row go unanswered before a broker is declared dead."
    )
    failover: bool = Field(True, description="Move a dead broker's clients to a substitute.")
    substitute: Annotated[Literal["strong", "weak", "any"], AnyCase] = Field(
        "any", description="The weakest grade that a substitute broker may have."
    )
    failback: bool = Field(
        False, description="Move clients back to their own broker once it is back and steady."
    )
    revive: bool = Field(False, description="Restart a broker that is declared dead.")
    patience: PositiveSeconds = written(
        "5s", "How long each step of a move waits, with publishers held, for the substitute or a subscriber."
    )

    @property
    def longest_silence(self) -> float:
        """Returns how long a broker may go unheard before it is declared dead."""
        return self.heartbeat * self.misses + min(_GRACE, self.heartbeat / 2)


class ControllerSettings(Policy):
    policy: Text | None = Field(
        None, description="A policy file to read. Keys given here override the file's."
    )
    at: Name | None = Field(
        None, description="The switch that the controller is attached to. The default is the first broker's."
    )
    link: LinkSettings | None = Field(
        None, description="The controller's access link, which heartbeats cross."
    )
    apps: list[Text] = Field([], description="Files of your own Ryu or os-ken apps. Emulation only.")


class FailoverConfig(Settings):
    """The settings of the controller's node: its policy, and the port of each broker that it watches."""

    policy: Policy
    brokers: dict[str, int]
    overlays: list[list[str]] = Field([])
    listeners: dict[str, list[Listener]] = Field({})

    def listeners_of(self, broker: str) -> list[Listener]:
        """Returns a broker's listeners. That of its `port` comes first."""
        return self.listeners.get(broker) or [Listener(self.brokers[broker])]

    def counterparts(self, origin: str, target: str) -> dict[int, int]:
        """Returns, for the origin's ports, those of the target that speak the same. None serves twice.

        The two nodes' own `port` go together, then equal numbers, and then whatever is left.
        """
        ours, free = self.listeners_of(origin), list(self.listeners_of(target))
        pairs = [(ours[0], free[0])]
        pairs += [(one, other) for one in ours for other in free if one.port == other.port]
        pairs += [(one, other) for one in ours for other in free if one.kind and other.kind]
        found: dict[int, int] = {}
        for one, other in pairs:
            is_alike = one.kind == other.kind or not (one.kind and other.kind)
            if is_alike and one.port not in found and other.port not in found.values():
                found[one.port] = other.port
        return found
