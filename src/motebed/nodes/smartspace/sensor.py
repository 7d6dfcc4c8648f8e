"""Implements `smartspace.sensor`, which keeps one triple up to date."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from random import Random

from pydantic import Field

from motebed.nodes.common.workload import Rhythm, Workload, send_on_schedule
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.nodes.smartspace.participant import Participant, ParticipantSettings
from motebed.settings import PositiveSeconds, Settings


class Change(Settings):
    at: PositiveSeconds
    every: Rhythm


class SpaceSensorSettings(ParticipantSettings):
    every: Rhythm = Workload.model_fields["every"]  # type: ignore[assignment]
    then: Change | None = Field(
        None, description="A change of rhythm, as `{at, every}`: from that time on, the new `every` holds."
    )


@dataclass(frozen=True)
class _Changing:
    """Follows one rhythm until `after`, and another from then on."""

    first: Rhythm
    after: float
    second: Rhythm

    def offsets(self, random: Random) -> Iterator[float]:
        yield from takewhile(lambda offset: offset < self.after, self.first.offsets(random))
        yield from (self.after + offset for offset in self.second.offsets(random))


async def run(node: Node, settings: SpaceSensorSettings) -> None:
    sensor, then = Participant(node, settings), settings.then
    rhythm = (
        _Changing(settings.every, max(0, then.at - node.started_at), then.every) if then else settings.every
    )
    await sensor.join()
    workload = Workload.model_construct(every=rhythm)  # type: ignore[arg-type]
    await send_on_schedule(node, workload, lambda: sensor.share(node.random.uniform(15, 25)))
    await node.serve_forever()


ROLE = Role("Keeps one triple up to date.", SpaceSensorSettings, run, uses_tcp=True)
