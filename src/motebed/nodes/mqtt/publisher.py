"""Defines the role `mqtt.publisher`, which publishes to one topic with paho."""

import asyncio
from typing import Any

from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, field_validator

from motebed.nodes.common.workload import Workload, send_on_schedule
from motebed.nodes.mqtt.client_settings import IDLE_WITHOUT_RECONNECTING, Also, ClientSettings, Topic
from motebed.nodes.mqtt.session import Session
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId
from motebed.topics import check_topic, fill_name


class PublisherSettings(Workload, ClientSettings):
    topic: Topic = Field(description="The topic to publish to. `{name}` is the node's name.")
    retain: bool = Field(False, description="The broker keeps the last message for later subscribers.")

    @field_validator("also")
    @classmethod
    def _check_no_wildcards(cls, connections: list[Also]) -> list[Also]:
        for also in connections:
            if also.topic:
                check_topic(also.topic)
        return connections


class _Publisher:
    def __init__(self, node: Node, settings: PublisherSettings) -> None:
        self.connected = asyncio.Event()
        self.session = Session(node, settings, lambda _: self.connected.set())
        self._ledger = node.ledger
        self._settings = settings
        self._topic = fill_name(settings.topic, node.name)
        self._unacknowledged: dict[int, MessageId] = {}
        node.ledger.will_send(
            "repeats" if settings.qos else "once", broker=settings.broker, topic=self._topic
        )
        if settings.qos:
            self.session.client.on_refusal = self._refused
            self.session.client.on_publish = self._answered
            self.session.client.on_resend = lambda mid: self._ledger.retransmitted(self._unacknowledged[mid])

    def publish(self) -> None:
        ledger, settings = self._ledger, self._settings
        message = ledger.generated()
        ledger.published(message, settings.broker, self._topic, wants_ack=settings.qos > 0)
        payload = ledger.payload(message, settings.size)
        outcome = self.session.client.publish(self._topic, payload, settings.qos, settings.retain)
        if outcome.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            ledger.dropped(message, "the client's queue is full", Cause.QUEUE_FULL)
        elif settings.qos:
            # paho keeps these through a disconnection.
            self._unacknowledged[outcome.mid] = message
        elif outcome.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
            ledger.dropped(message, "the sender was not connected", Cause.NOT_CONNECTED)

    def _answered(self, _: Any, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self._refused(mid, reason)
        elif mid in self._unacknowledged:
            self._ledger.acknowledged(self._unacknowledged.pop(mid))

    def _refused(self, mid: int, reason: ReasonCode) -> None:
        if (message := self._unacknowledged.pop(mid, None)) is not None:
            self._ledger.dropped(message, f"refused by the broker: {reason}", Cause.REFUSED)


async def run(node: Node, settings: PublisherSettings) -> None:
    publishers = [_Publisher(node, each) for each in settings.connections()]

    def publish() -> None:
        for publisher in publishers:
            publisher.publish()

    async with asyncio.TaskGroup() as tasks:
        for publisher in publishers:
            tasks.create_task(publisher.session.keep_connected())
        for publisher in publishers:
            if publisher.session.can_connect_during_setup:
                await publisher.connected.wait()
        await node.ready()
        await send_on_schedule(node, settings, publish)


ROLE = Role("Publishes to one topic, with paho.", PublisherSettings, run, idle=IDLE_WITHOUT_RECONNECTING)
