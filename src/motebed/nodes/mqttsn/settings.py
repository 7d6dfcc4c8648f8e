"""Defines the settings of `mqttsn.gateway` and `mqttsn.device`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from motebed.nodes.common.outbox import DeviceSettings
from motebed.nodes.common.reconnecting import jitter_field
from motebed.nodes.common.workload import size_limit
from motebed.nodes.mqtt.client_settings import Broker, BrokerTls, Login, Qos, ShortTime
from motebed.nodes.mqttsn import names
from motebed.nodes.references import RefersTo
from motebed.settings import (
    AnyCase,
    Name,
    Port,
    PositiveSeconds,
    Seconds,
    Settings,
    Text,
    at_most_bytes,
    error_at,
    or_just_one,
    written,
)

MQTTSN_PORT = 1883
_LARGEST_FIELD = 1400


PacketText = Annotated[Text, at_most_bytes(_LARGEST_FIELD, "an MQTT-SN message")]
Topic = Annotated[PacketText, AfterValidator(names.check_topic)]
TopicFilter = Annotated[PacketText, AfterValidator(names.check_filter)]


class Retrying(Settings):
    retry: PositiveSeconds = written(
        "10s", "How long to wait for an answer before a packet is sent again (Tretry)."
    )
    max_retransmit: int = Field(
        3,
        ge=0,
        le=100,
        description="How often a packet is sent again before the connection counts as lost (Nretry).",
    )


class GatewaySettings(BrokerTls, Login, Retrying):
    broker: Broker = Field(description="The broker's node.")
    port: Port = Field(MQTTSN_PORT, description="The UDP port to listen on.")
    mode: Annotated[Literal["transparent", "aggregating"], AnyCase] = Field(
        "transparent",
        description="`transparent` opens an MQTT connection for each device; `aggregating`, one for all.",
    )
    predefined: dict[Annotated[int, Field(ge=1, le=0xFFFE)], Topic] = Field(
        {}, description="Topics that need no registration, by topic id. `{name}` is the device's name."
    )
    max_buffered: int = Field(
        1000, ge=1, description="How many messages may wait for one device. Any more are lost."
    )
    keepalive: ShortTime = written(
        "60s", "The keepalive of the gateway's connections to the broker. 0 turns it off."
    )

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        cause = self.listener_mismatch(self.broker, other, None)
        return ("tls" if self.tls else "broker", cause) if cause else None


class DeviceWill(Settings):
    topic: Topic
    payload: PacketText = "offline"
    qos: Qos = 0
    retain: bool = False


class MqttsnDeviceSettings(Retrying, DeviceSettings):
    gateway: Annotated[Name, RefersTo(("mqttsn.gateway",))] = Field(description="The gateway's node.")
    broker: Broker | None = Field(
        None, description="The broker behind a gateway of your own. Without it, that node is its own broker."
    )
    topic: Topic | None = Field(
        None,
        description="The topic to publish to. It is registered, unless it is predefined or two bytes short. "
        "`{name}` is the node's name.",
    )
    subscribe: Annotated[list[TopicFilter], or_just_one(TopicFilter)] = Field(
        [], description="The topic filter to subscribe to, or a list of them."
    )
    qos: int = Field(
        0, ge=-1, le=2, description="The quality of service: 0, 1 or 2; or -1, to publish with no connection."
    )
    retain: bool = Field(False, description="The broker keeps the last message for later subscribers.")
    clean_session: bool = Field(
        True, description="With false, the device's session is kept while it is away."
    )
    resend: bool = Field(
        False, description="Send an unacknowledged message again in a new clean session, which MQTT forbids."
    )
    keepalive: ShortTime = written(
        "60s", "How long a silence lasts before the device pings its gateway. 0 turns pings off."
    )
    sleep: ShortTime = written(
        "0s", "If not 0, the device sleeps when idle, and wakes this often to fetch messages."
    )
    will: DeviceWill | None = Field(
        None, description="The message to publish if the device is lost: `{topic, payload, qos, retain}`."
    )
    reconnect_delay: PositiveSeconds = written(
        "1s", "How long the device waits after a refusal or a lost connection (Twait)."
    )
    reconnect_jitter: Seconds = jitter_field()

    _check_fits = size_limit(_LARGEST_FIELD, "an MQTT-SN payload")

    @model_validator(mode="after")
    def _check_it_has_work(self) -> Self:
        if self.topic is None and not self.subscribe:
            raise ValueError("give `topic` to publish, `subscribe`, or both")
        for key in ("subscribe", "sleep", "will"):
            if self.qos < 0 and getattr(self, key):
                raise error_at(key, f"{key} needs a connection, and at QoS -1 there is none")
        return self

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        if not isinstance(other, GatewaySettings):
            return None
        if self.broker not in (None, other.broker):
            return "broker", f"the gateway's broker is {other.broker!r}. Leave `broker` out to follow it"
        if self.qos >= 0 or not self.topic:
            return None
        if len(self.topic.encode()) == 2 or self.topic in other.predefined.values():
            return None
        return "topic", "at QoS -1 a topic is two bytes short, or is one of the gateway's `predefined`"
