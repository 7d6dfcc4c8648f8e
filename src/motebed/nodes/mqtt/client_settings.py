"""Defines the settings that publishers and subscribers share."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from motebed import topics
from motebed.nodes.common.reconnecting import jitter_field
from motebed.nodes.common.tls_settings import TlsClientSettings
from motebed.nodes.mqtt.broker_program import ProgramSettings
from motebed.nodes.mqtt.listeners import OVER_TLS, PLAIN
from motebed.nodes.outside_program import MayRunOutside
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Idle
from motebed.settings import (
    Name,
    NullWord,
    Port,
    PositiveSeconds,
    Seconds,
    Settings,
    Text,
    WholeSeconds,
    at_most_bytes,
    between,
    error_at,
    written,
)


def _normalise_version(version: object) -> object:
    return {"5.0": "5", "311": "3.1.1"}.get(str(version), str(version))


Topic = Annotated[Text, AfterValidator(topics.check_topic)]
TopicFilter = Annotated[Text, AfterValidator(topics.check_filter)]
Broker = Annotated[Name, RefersTo(("mqtt.broker",))]
Qos = Annotated[int, Field(ge=0, le=2)]
ShortText = Annotated[Text, at_most_bytes(65535, "a string of MQTT")]
ShortTime = Annotated[WholeSeconds, between(0, 65535, "at most 65535s")]
Version = Annotated[
    Literal["3.1.1", "5"], BeforeValidator(_normalise_version), WithJsonSchema({"enum": ["3.1.1", "5", 5]})
]


class Will(Settings):
    topic: Topic
    payload: ShortText = "offline"
    qos: Qos = 0
    retain: bool = False


class Login(Settings):
    username: ShortText | None = Field(
        None, description="The name to log in with: one of the broker's `users`."
    )
    password: ShortText | None = Field(None, description="The password that goes with `username`.")

    @model_validator(mode="after")
    def _check_password_has_user(self) -> Self:
        if self.password is not None and self.username is None:
            raise error_at("password", "a password needs a username")
        return self


class BrokerTls(TlsClientSettings):
    """Is the base of the settings of whatever connects to a broker."""

    def listener_mismatch(self, broker: str, other: Settings, port: int | None) -> str | None:
        """Returns why this client could never talk to the broker on that port, or on its own."""
        if not isinstance(other, ProgramSettings):
            return None
        port = port or other.port
        kind = next((each.kind for each in other.listeners() if each.port == port), None)
        if kind not in (None, PLAIN, OVER_TLS):
            return f"port {port} of {broker!r} speaks {kind}, which this client does not"
        return self.tls_mismatch(broker, kind == OVER_TLS) if kind else None


class _ToBroker(Settings):
    broker: Broker = Field(description="The broker's node.")
    port: Port | None = Field(
        None,
        description="The port to dial. The default is the broker's own, or else 1883 (8883 with `tls`).",
    )

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        # A user's own program or settings may listen on more ports than we know of.
        is_known = isinstance(other, MayRunOutside) and not (other.program() or dict(other).get("own"))
        if is_known and self.port not in (None, its := dict(other)["port"]):
            return "port", f"{self.broker!r} listens on {its}, not {self.port}. Leave `port` out to follow it"
        return None


class Also(_ToBroker):
    """A further connection of the same thing, with the node's other settings."""

    topic: TopicFilter | None = None
    client_id: Name | None = Field(
        None, description="This connection's client id. The default is `{name}@` and the broker's name."
    )


class ClientSettings(BrokerTls, Login, _ToBroker):
    version: Version = Field("3.1.1", description="The version of MQTT.")
    qos: Qos = Field(0, description="Quality of service: 0, 1 or 2.")
    client_id: Name = Field("{name}", description="The MQTT client id. `{name}` is the node's name.")
    clean_session: bool = Field(
        True,
        description="With false, the broker keeps the session while the client is away. That is the default "
        "with `session_expiry`.",
    )
    session_expiry: Annotated[WholeSeconds, between(0, 2**32 - 1, "at most 136 years")] | None = Field(
        None,
        description="MQTT 5: how long the broker keeps the session after a connection ends. The default is "
        "for ever with `clean_session: false`, and otherwise not at all.",
    )
    keepalive: ShortTime = written(
        "60s", "How long a silence lasts before the client pings the broker. 0 turns pings off."
    )
    will: Will | None = Field(
        None, description="The message to publish if the client vanishes: `{topic, payload, qos, retain}`."
    )
    reconnect: bool = Field(True, description="Try again when the connection fails or ends.")
    reconnect_delay: PositiveSeconds = written("50ms", "How long the client waits before it connects again.")
    reconnect_max_delay: PositiveSeconds | None = Field(
        None, description="If given, `reconnect_delay` doubles after each failure, up to this."
    )
    reconnect_jitter: Seconds = jitter_field()
    connect_timeout: PositiveSeconds = written(
        "5s", "How long the handshakes of TCP and TLS may take. It does not apply during set-up."
    )
    receive_maximum: int | None = Field(
        None,
        ge=1,
        le=65535,
        description="MQTT 5: how many messages of QoS 1 and 2 the broker may send before the client answers.",
    )
    nodelay: bool = Field(False, description="Turn Nagle's algorithm off.")
    also: list[Also] = Field([], description="More connections, each `{broker, topic, port, client_id}`.")

    @model_validator(mode="before")
    @classmethod
    def _resume_what_is_kept(cls, given: Any) -> Any:
        """Makes `session_expiry` stand for a session that is resumed, unless `clean_session` is given."""
        is_kept = isinstance(given, dict) and not isinstance(given.get("session_expiry"), NullWord | None)
        return {"clean_session": False, **given} if is_kept else given

    @model_validator(mode="after")
    def _check_keys_of_version_5(self) -> Self:
        self._refuse_before_version_5("receive_maximum", "session_expiry")
        return self

    def _refuse_before_version_5(self, *keys: str) -> None:
        for key in keys if self.version != "5" else ():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise error_at(key, f"MQTT {self.version} has no `{key}`. Give the client `version: 5`")

    def connections(self) -> list[Self]:
        """Returns the settings of each connection: these, and a copy for each entry of `also`."""
        copies = []
        for also in self.also:
            changes: dict[str, object] = {"broker": also.broker, "port": also.port}
            changes["client_id"] = also.client_id or f"{{name}}@{also.broker}"
            if also.topic:
                changes["topic"] = [also.topic] if isinstance(dict(self)["topic"], list) else also.topic
            copies.append(self.model_copy(update=changes))
        return [self, *copies]

    def client_id_of(self, node: str) -> str:
        return self.client_id.replace("{name}", node)


IDLE_WITHOUT_RECONNECTING = (
    Idle(
        "session_expiry",
        "clean_session",
        lambda s: s.clean_session,
        "on what it receives with `clean_session: true`, which discards the session on connecting",
    ),
    Idle(
        "reconnect_delay reconnect_max_delay reconnect_jitter",
        "reconnect",
        lambda s: not s.reconnect,
        "with `reconnect: false`",
    ),
    Idle(
        "reconnect_max_delay",
        "reconnect_delay",
        lambda s: s.reconnect and (s.reconnect_max_delay or 0) < s.reconnect_delay,
        "below `reconnect_delay`",
    ),
)
