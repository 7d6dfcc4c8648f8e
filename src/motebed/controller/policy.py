"""How a scenario, or a policy file, writes the controller."""

from typing import Annotated, Literal

from pydantic import Field

from motebed.settings import AnyCase, Name, PositiveSeconds, Settings, Text, written
from motebed.topologies.link_settings import LinkSettings

WATCHED_ROLE = "mqtt.broker"
MOST_BROKERS = 255
"""A redirected client's alias holds its broker's number in one byte."""
# So that an echo which comes a moment after its time is no miss.
_GRACE = 0.020


class Policy(Settings):
    heartbeat: PositiveSeconds = written("1s", "Time between heartbeats to each broker.")
    misses: int = Field(5, ge=1, description="A broker is dead after this many in a row go unanswered.")
    failover: bool = Field(True, description="Move a dead broker's clients to a substitute.")
    substitute: Annotated[Literal["strong", "weak", "any"], AnyCase] = Field(
        "any", description="The weakest grade of substitute that is accepted."
    )
    failback: bool = Field(False, description="Move them home once their broker is back and steady.")
    revive: bool = Field(False, description="Restart a broker that is declared dead.")
    patience: PositiveSeconds = written("5s", "The longest that publishers are held for a subscriber.")

    @property
    def longest_silence(self) -> float:
        return self.heartbeat * self.misses + min(_GRACE, self.heartbeat / 2)


class ControllerSettings(Policy):
    policy: Text | None = Field(None, description="A policy file, whose keys those given here override.")
    at: Name | None = Field(None, description="Its switch. The default is the first broker's.")
    link: LinkSettings | None = Field(None, description="Its access link, which heartbeats cross.")
    apps: list[Text] = Field([], description="Files of your own Ryu or os-ken apps. Emulation only.")


class FailoverConfig(Settings):
    """The settings of the controller's node: its policy, and the port of each broker that it watches."""

    policy: Policy
    brokers: dict[str, int]
    overlays: list[list[str]] = Field([])
