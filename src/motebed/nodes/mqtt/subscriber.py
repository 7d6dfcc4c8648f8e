"""Defines the role `mqtt.subscriber`, which subscribes with paho and records what arrives."""

import asyncio
from typing import Annotated

from pydantic import Field

from motebed.nodes.mqtt.client_settings import IDLE_WITHOUT_RECONNECTING, TopicFilter
from motebed.nodes.mqtt.session import Session
from motebed.nodes.mqtt.subscription import SubscribingSettings, Subscription
from motebed.nodes.node import Node
from motebed.nodes.role import Idle, Role
from motebed.settings import or_just_one


class SubscriberSettings(SubscribingSettings):
    topic: Annotated[
        list[TopicFilter],
        Field(min_length=1),
        or_just_one(TopicFilter),
    ] = Field(description="The topic filter to subscribe to, or a list of them. `{name}` is the node's name.")

    def filters(self) -> list[str]:
        return self.topic


class _Subscriber:
    def __init__(self, node: Node, settings: SubscriberSettings) -> None:
        self.session = Session(node, settings, self._connected)
        self.subscription = Subscription(node, settings, self.session)

    def _connected(self, resumed: bool) -> None:
        self.subscription.renew(resumed)


async def run(node: Node, settings: SubscriberSettings) -> None:
    subscribers = [_Subscriber(node, each) for each in settings.connections()]
    async with asyncio.TaskGroup() as tasks:
        for subscriber in subscribers:
            tasks.create_task(subscriber.session.keep_connected())
        for subscriber in subscribers:
            if subscriber.session.can_connect_during_setup:
                await subscriber.subscription.is_made.wait()
        await node.ready()


_IDLE = (
    *IDLE_WITHOUT_RECONNECTING,
    Idle(
        "no_local",
        "will",
        lambda s: s.no_local and s.will is None,
        "on a client that publishes nothing. An `mqtt.publisher` can `subscribe`",
    ),
    Idle("receive_maximum", "qos", lambda s: not s.qos, "at QoS 0"),
)
ROLE = Role(
    "Subscribes with paho, and again whenever the broker has forgotten it.",
    SubscriberSettings,
    run,
    idle=_IDLE,
    looks_up_names=True,
    uses_tcp=True,
)
