"""Defines the role `mqtt.subscriber`, which subscribes with paho and records what arrives."""

import asyncio
from typing import Annotated, Any

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field

from motebed.nodes.mqtt.client_settings import IDLE_WITHOUT_RECONNECTING, ClientSettings, TopicFilter
from motebed.nodes.mqtt.session import Session
from motebed.nodes.node import Node, NodeError
from motebed.nodes.role import Role
from motebed.settings import or_just_one
from motebed.topics import fill_name


class SubscriberSettings(ClientSettings):
    topic: Annotated[
        list[TopicFilter],
        Field(min_length=1),
        or_just_one(TopicFilter),
    ] = Field(description="The topic filter to subscribe to, or a list of them. `{name}` is the node's name.")
    log: bool = Field(False, description="Write each arrival's topic to the node's log.")


class _Subscriber:
    def __init__(self, node: Node, settings: SubscriberSettings) -> None:
        self.subscribed = asyncio.Event()
        self.filters = [fill_name(template, node.name) for template in settings.topic]
        self.session = Session(node, settings, self._connected)
        self.session.client.on_subscribe = self._answered
        self.session.client.on_message = self._arrived
        self._ledger = node.ledger
        self._log = node.log if settings.log else None
        self._qos = settings.qos
        for topic_filter in self.filters:
            node.ledger.wants(settings.broker, topic_filter, how="listens")

    def _connected(self, resumed: bool) -> None:
        # Subscribing again to a resumed session would fetch every retained message anew.
        if not (resumed and self.subscribed.is_set()):
            self.subscribed.clear()
            self.session.client.subscribe([(topic_filter, self._qos) for topic_filter in self.filters])

    def _answered(self, _: Any, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        for topic_filter, reason in zip(self.filters, reasons, strict=True):
            if reason.is_failure:
                raise NodeError(f"the broker refused the subscription to {topic_filter!r}: {reason}")
        self._ledger.note("subscribed", **self.session.identity, qos=self._qos)
        self.subscribed.set()

    def _arrived(self, _: Any, __: Any, arrival: MQTTMessage) -> None:
        if self._log:
            self._log(f"got {arrival.topic}{' (retained)' if arrival.retain else ''}")
        self._ledger.arrived(arrival.payload, topic=arrival.topic)


async def run(node: Node, settings: SubscriberSettings) -> None:
    subscribers = [_Subscriber(node, each) for each in settings.connections()]
    async with asyncio.TaskGroup() as tasks:
        for subscriber in subscribers:
            tasks.create_task(subscriber.session.keep_connected())
        for subscriber in subscribers:
            if subscriber.session.can_connect_during_setup:
                await subscriber.subscribed.wait()
        await node.ready()


ROLE = Role(
    "Subscribes with paho, and again whenever the broker has forgotten it.",
    SubscriberSettings,
    run,
    idle=IDLE_WITHOUT_RECONNECTING,
)
