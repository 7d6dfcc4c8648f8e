"""Defines the `track` key of the roles that run the user's own software."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from motebed import topics
from motebed.nodes.references import RefersTo
from motebed.settings import Name, Settings, Text, error_at, or_just_one


def id_group(pattern: re.Pattern[str]) -> int | None:
    """Returns the group that holds a message's id: the one named `id`, or the first not named `topic`."""
    others = (n for n in range(1, pattern.groups + 1) if n != pattern.groupindex.get("topic"))
    return pattern.groupindex.get("id") or next(others, None)


def _check_pattern(text: str) -> str:
    try:
        pattern = re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"{text!r} is not a regular expression: {error}") from None
    if id_group(pattern) is None:
        raise ValueError(f"{text!r} needs a group in brackets for the message's id, as in 'sent (\\d+)'")
    if any(character in text for character in "\b\n"):
        raise ValueError(f"{text!r} holds a control character. In YAML, write a pattern in single quotes")
    return text


def _check_field(name: str) -> str:
    if not name or name.startswith("$"):
        raise ValueError("name a field such as seq, or meta.id for a nested one")
    return name


Pattern = Annotated[Text, AfterValidator(_check_pattern)]
TopicFilter = Annotated[Text, AfterValidator(topics.check_filter)]


class Track(Settings):
    wire: bool | None = Field(
        None,
        description="Read MQTT, MQTT-SN and CoAP off the node's access link. The default is yes, unless "
        "there is a pattern.",
    )
    field: Annotated[Text, AfterValidator(_check_field)] | None = Field(
        None, alias="json", description="The field of a JSON payload that names a message, such as `seq`."
    )
    sent: Pattern | None = Field(
        None,
        description="A regular expression for the line that the program prints for each message it sends. "
        "Its first group is the message's id, and a group named `topic` is its topic.",
    )
    to: Annotated[Name | None, RefersTo((), or_group=True)] = Field(
        None, description="Where `sent` messages go: a broker, if they have a topic, or else their receiver."
    )
    topic: Annotated[Text, AfterValidator(topics.check_topic)] | None = Field(
        None, description="The topic of `sent` messages. `{name}` is the node's name."
    )
    received: Pattern | None = Field(
        None, description="As `sent`, for the line that the program prints for each message that it gets."
    )
    broker: Annotated[Name | None, RefersTo(())] = Field(
        None, description="The broker from which `received` messages come."
    )
    subscribe: Annotated[list[TopicFilter], or_just_one(TopicFilter)] = Field(
        [], description="The topic filters that the program wants at `broker`."
    )

    @property
    def reads_wire(self) -> bool:
        return not (self.sent or self.received) if self.wire is None else self.wire

    @property
    def has_topic(self) -> bool:
        """Says whether the messages that the program prints as sent have a topic."""
        return bool(self.topic or (self.sent and "topic" in re.compile(self.sent).groupindex))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.reads_wire or self.sent or self.received):
            raise error_at("wire", "without the wire, give a pattern for `sent` or `received`")
        if self.topic and not self.sent:
            raise error_at("topic", "`topic` is for `sent`. A receiver names its topics in `subscribe`")
        if self.to and not self.sent:
            raise error_at("to", "`to` is for `sent`. A receiver names its broker in `broker`")
        if self.sent and not self.to:
            raise error_at("sent", "`sent` needs `to`: the broker or the node that its messages go to")
        if self.subscribe and not self.broker:
            raise error_at("subscribe", "`subscribe` needs `broker`")
        if self.broker and not self.subscribe:
            raise error_at("broker", "`broker` needs `subscribe`, with the topics that the program wants")
        if self.subscribe and not (self.received or self.reads_wire):
            raise error_at("subscribe", "`subscribe` needs `received` or `wire: true`, to see what arrives")
        if self.sent and self.reads_wire and not self.has_topic and not self.field:
            raise error_at("wire", "to join `sent` with the wire, give `json`, or a topic")
        return self


def _spelled_out(given: Any) -> Any:
    if isinstance(given, dict):
        return given
    if str(given).strip().lower() == "wire":
        return {"wire": True}
    raise ValueError("write `track: wire`, `track: {json: FIELD}`, or `track: {sent: REGEX, to: NODE}`")


class Trackable(Settings):
    """Is the base of the settings of a role whose messages can be tracked."""

    track: Annotated[Track, BeforeValidator(_spelled_out, json_schema_input_type=Track | str)] | None = Field(
        None, description="How to follow its messages: `wire`, or the keys of [Track](#track)."
    )


def track_of(settings: Settings) -> Track | None:
    return settings.track if isinstance(settings, Trackable) else None
