"""Defines the role `mqtt.publisher`, which publishes to one topic with paho."""

import asyncio
from typing import Annotated, Any, Self

from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, field_validator, model_validator

from motebed.nodes.common.workload import Workload, send_on_schedule
from motebed.nodes.mqtt.client_settings import IDLE_WITHOUT_RECONNECTING, Also, Topic, TopicFilter
from motebed.nodes.mqtt.session import Session
from motebed.nodes.mqtt.subscription import SubscribingSettings, Subscription
from motebed.nodes.node import Node
from motebed.nodes.role import Idle, Role
from motebed.results.causes.cause import DISCARDED_WITH_SESSION, Cause
from motebed.results.ledger import MessageId
from motebed.settings import WholeSeconds, between, or_just_one
from motebed.topics import check_topic, fill_name

Expiry = Annotated[WholeSeconds, between(1, 2**32 - 1, "from 1s to 4294967295s")]

_RESENT_AS_PAHO = (
    "sent an ended session's messages again, as paho does. A client that keeps to MQTT loses them: "
    "set `resend: false` to see that, or `resend: true` or `clean_session: false` to keep them"
)


class PublisherSettings(Workload, SubscribingSettings):
    topic: Topic = Field(description="The topic to publish to. `{name}` is the node's name.")
    retain: bool = Field(False, description="The broker keeps the last message for later subscribers.")
    message_expiry: Expiry | None = Field(
        None, description="MQTT 5: how long the broker may keep a message before it discards it."
    )
    resend: bool | None = Field(
        None,
        description="Send an old session's unacknowledged messages again in a new one. MQTT forbids that, "
        "but paho does it. With neither this nor `clean_session` set, it does so, with a notice.",
    )
    ignore_receive_maximum: bool = Field(
        False,
        description="MQTT 5: send more unacknowledged messages than the broker allows. MQTT forbids that, "
        "but paho does it.",
    )
    subscribe: Annotated[list[TopicFilter], or_just_one(TopicFilter)] = Field(
        [], description="A topic filter to subscribe to on the same connection, or a list of them."
    )

    def filters(self) -> list[str]:
        return self.subscribe

    @model_validator(mode="after")
    def _check_version(self) -> Self:
        self._refuse_before_version_5("message_expiry", "ignore_receive_maximum")
        return self

    @field_validator("also")
    @classmethod
    def _check_no_wildcards(cls, connections: list[Also]) -> list[Also]:
        for also in connections:
            if also.topic:
                check_topic(also.topic)
        return connections


class _Publisher:
    def __init__(self, node: Node, settings: PublisherSettings) -> None:
        self.session = Session(node, settings, self._connected)
        self._subscription = Subscription(node, settings, self.session) if settings.subscribe else None
        self.is_set_up = self._subscription.is_made if self._subscription else asyncio.Event()
        self._ledger = node.ledger
        self._settings = settings
        self._topic = fill_name(settings.topic, node.name)
        self._unacknowledged: dict[int, MessageId] = {}
        self._properties = None
        if settings.message_expiry:
            self._properties = Properties(PacketTypes.PUBLISH)
            self._properties.MessageExpiryInterval = int(settings.message_expiry)
        node.ledger.will_send(
            "repeats" if settings.qos else "once", broker=settings.broker, topic=self._topic
        )
        if settings.qos:
            is_unsaid = settings.resend is None and "clean_session" not in settings.model_fields_set
            self._owes_notice = is_unsaid
            self.session.client.resends_old_session = is_unsaid or bool(settings.resend)
            self.session.client.ignores_receive_maximum = settings.ignore_receive_maximum
            self.session.client.on_discard = self._discarded
            self.session.client.on_refusal = self._refused
            self.session.client.on_publish = self._answered
            self.session.client.on_resend = self._resent

    def publish(self) -> None:
        ledger, settings = self._ledger, self._settings
        message = ledger.generated()
        ledger.published(
            message, settings.broker, self._topic, wants_ack=settings.qos > 0, expiry=settings.message_expiry
        )
        payload = ledger.payload(message, settings.size)
        outcome = self.session.client.publish(
            self._topic, payload, settings.qos, settings.retain, self._properties
        )
        if outcome.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            ledger.dropped(message, "the client's queue is full", Cause.QUEUE_FULL)
        elif settings.qos:
            # The client keeps these until it is connected.
            self._unacknowledged[outcome.mid] = message
        elif outcome.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
            ledger.dropped(message, "the sender was not connected", Cause.NOT_CONNECTED)

    def _connected(self, resumed: bool) -> None:
        if self._subscription:
            self._subscription.renew(resumed)
        else:
            self.is_set_up.set()

    def _discarded(self, mid: int) -> None:
        if (message := self._unacknowledged.pop(mid, None)) is not None:
            self._ledger.dropped(message, DISCARDED_WITH_SESSION, Cause.DISCONNECTED)

    def _resent(self, mid: int) -> None:
        self._ledger.retransmitted(self._unacknowledged[mid])
        if self._owes_notice:
            self._owes_notice = False
            self._ledger.note("left_specification", why=_RESENT_AS_PAHO)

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
                await publisher.is_set_up.wait()
        await node.ready()
        await send_on_schedule(node, settings, publish)


_IDLE = (
    *IDLE_WITHOUT_RECONNECTING,
    Idle(
        "log no_local retain_as_published retain_handling receive_maximum",
        "subscribe",
        lambda s: not s.subscribe,
        "without `subscribe`",
    ),
    Idle("resend ignore_receive_maximum receive_maximum", "qos", lambda s: not s.qos, "at QoS 0"),
    Idle(
        "resend",
        "clean_session",
        lambda s: s.qos and not s.clean_session and s.version != "5",
        "with `clean_session: false` in MQTT 3.1.1, which always resends",
    ),
)
ROLE = Role(
    "Publishes to one topic with paho, and can subscribe too.",
    PublisherSettings,
    run,
    idle=_IDLE,
    looks_up_names=True,
    uses_tcp=True,
)
