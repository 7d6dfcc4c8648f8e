"""Implements `smartspace.client`, which follows services by subscription, by checking, or by both."""

import asyncio
import math
from typing import Annotated, Literal

from pydantic import Field

from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Idle, Role
from motebed.nodes.smartspace.pacing import PACES, Aimd, Pace
from motebed.nodes.smartspace.participant import Participant, ParticipantSettings, place_in_group
from motebed.nodes.smartspace.wire import Answer, Request
from motebed.settings import AnyCase, Name, PositiveSeconds, written

Strategy = Literal["passive", "fixed", "aimd", "self-tuning", "direct", "hybrid"]


class SpaceClientSettings(ParticipantSettings):
    watch: Annotated[
        Name, RefersTo(("smartspace.reasoner", "smartspace.sensor"), or_group=True, or_own=False)
    ] = Field(description="The services to follow: a reasoner or a sensor, or a counted group of them.")
    services: int = Field(
        1,
        ge=1,
        description="How many members of the `watch` group each client follows. Clients take them in turn.",
    )
    strategy: Annotated[Strategy, AnyCase] = Field(
        "aimd",
        description="How the client learns of updates: `passive` subscribes, `hybrid` also checks, and the "
        "rest only check.",
    )
    interval: PositiveSeconds = written(
        "3s", "The time until the first check. With `fixed`, it is the time between all checks."
    )
    alpha: float = Field(
        2,
        gt=1,
        allow_inf_nan=False,
        description="What the interval is divided by, after a check that finds a loss.",
    )
    delta: PositiveSeconds = written(
        "0.5s", "What is added to the interval, after a check that finds no loss."
    )
    shortest: PositiveSeconds = written("50ms", "The shortest that the interval between checks can become.")
    t_max: PositiveSeconds | None = Field(
        None,
        description="The longest that updates wait for a check. A check that comes later than this after the "
        "last takes all that it finds for losses, the latest too. The default is no limit.",
    )
    checks: int | None = Field(
        None, ge=1, description="How many checks to make at most. The default is no limit."
    )


class _Client(Participant):
    def __init__(self, node: Node, settings: SpaceClientSettings) -> None:
        sources, (place, _) = node.members(settings.watch), place_in_group(node)
        taken = range(
            place * settings.services, place * settings.services + min(settings.services, len(sources))
        )
        checks = settings.strategy not in ("passive", "hybrid")
        super().__init__(node, settings, [sources[n % len(sources)] for n in taken], checks=checks)
        self._settings = settings
        self._pace = PACES.get(settings.strategy, Pace)(settings.interval, settings.alpha, settings.delta)
        self._checks = self._growths = 0
        self._checked_at = self._decreased_at = node.started_at
        self._timer: asyncio.TimerHandle | None = None
        node.ledger.counts("checks", "updates", "missed")

    def joined(self) -> None:
        if self._settings.strategy in ("passive", "hybrid"):
            self.subscribe()
        if self.node.clock.is_started:
            self.plan_check()

    def notified(self, answer: Answer) -> None:
        updates, missed = self._take(answer)
        if updates:
            self.node.ledger.measured(updates=updates, missed=missed)

    def plan_check(self) -> None:
        """Sets the timer for the next check, if there is to be one."""
        if self._timer:
            self._timer.cancel()
        clock, settings = self.node.clock, self._settings
        due = max(self._checked_at + self._pace.interval, clock.now())
        if settings.strategy != "passive" and due < self.node.duration and self._checks != settings.checks:
            self._timer = self.loop.call_at(clock.epoch + due, self._check, due)

    def _take(self, answer: Answer) -> tuple[int, int]:
        """Takes in an answer, and returns how many updates it stands for and how many were missed."""
        counts = [updates for _, _, updates in self.news_in(answer.facts)]
        return sum(counts), sum(counts) - len(counts)

    def _check(self, due: float) -> None:
        if self.is_connected:
            self.ask(Request("query", patterns=self.patterns), lambda answer: self._checked(answer, due))

    def _checked(self, answer: Answer, at: float) -> None:
        """Records what a check found, adapts the interval, and plans the next check."""
        pace, (updates, missed) = self._pace, self._take(answer)
        interval, self._checked_at = round(at - self._checked_at, 6), at
        facts = {"updates": updates, "missed": missed, "checks": 1, "check_time": interval}
        if not updates:
            facts["redundant"] = 1
        losses = updates if interval > (self._settings.t_max or math.inf) else missed
        if type(pace) is Aimd and losses:
            cycle = round(at - self._decreased_at, 6)
            facts |= {"aimd_t": interval, "aimd_n": self._growths, "aimd_k": losses, "aimd_s": cycle}
            facts |= {"alpha": pace.alpha, "delta": pace.delta}
            self._decreased_at, self._growths = at, 0
        else:
            self._growths += 1
        self.node.ledger.measured(**facts)
        self._checks += 1
        pace.checked(updates, losses)
        pace.interval = max(pace.interval, self._settings.shortest)
        self.plan_check()


async def run(node: Node, settings: SpaceClientSettings) -> None:
    client = _Client(node, settings)
    await client.join()
    client.plan_check()
    await node.serve_forever()


_IDLE = (
    Idle(
        "interval alpha delta shortest t_max checks",
        "strategy",
        lambda s: s.strategy == "passive",
        "with `strategy: passive`, which never checks",
    ),
    Idle(
        "alpha delta t_max",
        "strategy",
        lambda s: s.strategy in ("fixed", "direct"),
        "with the strategies `fixed` and `direct`",
    ),
    Idle(
        "t_max",
        "strategy",
        lambda s: s.strategy == "hybrid",
        "with `strategy: hybrid`, where all that a check finds is a loss",
    ),
    Idle(
        "delta",
        "strategy",
        lambda s: s.strategy == "self-tuning",
        "with `strategy: self-tuning`, which works out its own",
    ),
)
ROLE = Role(
    "Follows services, by subscription or by checking.", SpaceClientSettings, run, idle=_IDLE, uses_tcp=True
)
