"""Implements `smartspace.reasoner`, which subscribes to sensors and shares their mean."""

from statistics import fmean
from typing import Annotated

from pydantic import Field

from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Role
from motebed.nodes.smartspace.participant import Participant, ParticipantSettings, place_in_group
from motebed.nodes.smartspace.wire import Answer
from motebed.settings import Name


class ReasonerSettings(ParticipantSettings):
    sensors: Annotated[Name, RefersTo(("smartspace.sensor",), or_group=True, or_own=False)] = Field(
        description="The sensor to subscribe to, or a counted group of them, which is dealt evenly to the "
        "reasoner's own group."
    )


class _Reasoner(Participant):
    def __init__(self, node: Node, settings: ReasonerSettings) -> None:
        place, size = place_in_group(node)
        super().__init__(node, settings, node.members(settings.sensors)[place::size])
        self._latest: dict[str, float] = {}

    def joined(self) -> None:
        self.subscribe()

    def notified(self, answer: Answer) -> None:
        if news := {subject: value for subject, value, _ in self.news_in(answer.facts)}:
            self._latest |= news
            if self.node.clock.now() < self.node.duration:
                self.share(fmean(self._latest.values()))


async def run(node: Node, settings: ReasonerSettings) -> None:
    await _Reasoner(node, settings).join()
    await node.serve_forever()


ROLE = Role(
    "Subscribes to its sensors, and keeps their mean up to date as its service.",
    ReasonerSettings,
    run,
    uses_tcp=True,
)
