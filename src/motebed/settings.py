"""Defines the base of every settings model, and the field types that they share.

The YAML reader hands over every scalar as text; the types here decide what it means.
"""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError, core_schema

from motebed.bridges import Bridge
from motebed.errors import key_hint
from motebed.hints import keys_meant_by
from motebed.quantities import RATE, SHARE, SIZE, TIME, Dimension

NO_VALUE = "has no value. If it starts with #, quote it: YAML reads that as a comment"


class NullWord(str):
    """Marks an unquoted `null` or `~`, which is nothing for an optional key, and plain text elsewhere."""


def error_at(key: str, cause: str) -> PydanticCustomError:
    """Returns an error by which the validator of a whole model points at the line of one key."""
    return PydanticCustomError("at_key", "{cause}", {"key": key, "cause": cause})


class Settings(BaseModel):
    """Is the base of a role's keys. It is a frozen pydantic model that refuses a key it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, validate_default=True)

    @classmethod
    def model_rebuild(cls, **options: Any) -> bool | None:
        """Builds the model without reading the caller's locals, which can crash Python 3.13.0."""
        options["_parent_namespace_depth"] = 0
        return super().model_rebuild(**options)

    @classmethod
    def key_names(cls) -> list[str]:
        """Returns the keys as a scenario writes them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def hint_for(cls, key: str) -> str:
        """Returns the sentence that follows 'unknown key'. The key may belong one level further in."""
        fields = dict(zip(cls.key_names(), cls.model_fields.values(), strict=True))
        holders = [name for name, field in fields.items() if key in _keys_in(field.annotation)]
        if holders and not keys_meant_by(key, fields):
            return f"It belongs under {' or '.join(f'`{name}`' for name in holders)}."
        return key_hint(key, fields)

    def check_against(self, other: "Settings") -> tuple[str, str] | None:
        """Returns the key at fault and the cause, if these do not suit the settings of a node they name."""
        return None

    def joined_brokers(self) -> Sequence[str]:
        """Returns the brokers that this one shares its messages with. To the tally they are one broker."""
        return ()

    def bridging(self, name: str) -> Sequence[Bridge]:
        """Returns the bridges that the broker of this name opens. The other end may be any host name."""
        return ()

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = dict(zip(cls.key_names(), cls.model_fields.values(), strict=True))
        for key in given:
            if key not in fields:
                raise error_at(key, f"unknown key {key!r}. {cls.hint_for(key)}")
            if given[key] is None:
                raise error_at(key, f"{key} {NO_VALUE}")
        return {
            key: None if isinstance(value, NullWord) and fields[key].default is None else value
            for key, value in given.items()
        }


def _keys_in(annotation: Any) -> list[str]:
    """Returns the keys of the models in a field's type."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation.key_names()
    return [key for each in get_args(annotation) for key in _keys_in(each)]


class OneOf(Settings):
    """A mapping that holds exactly one of its keys."""

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(f"give exactly one of: {', '.join(self.key_names())}")
        return self


@dataclass(frozen=True)
class ReadBy:
    """Marks a field that one function reads whole.

    pydantic's PlainValidator builds the schemas of both types for every model that holds the field, which
    was a quarter of the time of `check`. This builds one, and only when a JSON Schema is asked for.
    """

    read: Callable[[Any], Any]
    written_as: Callable[[], Any] = lambda: str

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return handler(TypeAdapter(self.written_as()).core_schema)


def _written_as(dimension: Dimension) -> WithJsonSchema:
    number = {"type": "integer"} if dimension.bare_numbers else {"const": 0}
    text = {"type": "string", "pattern": r"^\s*[0-9.+]"}
    return WithJsonSchema({"anyOf": [text, number], "x-kind": dimension.noun})


def _positive(amount: float) -> float:
    if amount <= 0:
        raise ValueError("must be more than 0")
    return amount


def between(least: float, most: float, in_words: str) -> AfterValidator:
    """Returns a validator that keeps a quantity within bounds, which `in_words` names with their unit."""

    def check(amount: float) -> float:
        if not least <= amount <= most:
            raise ValueError(f"must be {in_words}")
        return amount

    return AfterValidator(check)


def _whole_seconds(seconds: float) -> float:
    if seconds != int(seconds):
        raise ValueError("must be a whole number of seconds")
    return seconds


def _whole_bytes(value: object) -> int:
    size = SIZE.parse(value)
    if size != int(size):
        raise ValueError(f"{value} is not a whole number of bytes")
    return int(size)


def check_name(name: str) -> str:
    # Editors differ on how they store an accent, and both spellings must name one node.
    name = unicodedata.normalize("NFC", name.strip())
    if not 0 < len(name) <= 200:
        raise ValueError("a name holds 1 to 200 characters")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise ValueError(f"the name {name!r} holds a control character")
    return name


def or_just_one(item: Any) -> BeforeValidator:
    """Returns a validator for a list of `item`, where one alone may stand for a list of one."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list) else [value], json_schema_input_type=item | list[item]
    )


def at_most_bytes(most: int, holder: str) -> AfterValidator:
    """Returns a validator that limits a size, or the UTF-8 length of a text."""

    def check(value: int | str) -> int | str:
        if (value if isinstance(value, int) else len(value.encode())) > most:
            raise ValueError(f"{holder} holds at most {most:,} bytes")
        return value

    return AfterValidator(check)


def _fold_case(word: object) -> object:
    return word.strip().lower() if isinstance(word, str) else word


Text = Annotated[str, WithJsonSchema({"type": ["string", "number", "boolean"], "x-kind": "text"})]
"""Any scalar, as the text that the scenario wrote."""
Name = Annotated[Text, AfterValidator(check_name)]
"""The name of a node."""
Seconds = Annotated[float, ReadBy(TIME.parse), _written_as(TIME)]
"""A time such as `20ms`, read as seconds."""
PositiveSeconds = Annotated[Seconds, AfterValidator(_positive)]
"""A time that is more than 0."""
WholeSeconds = Annotated[Seconds, AfterValidator(_whole_seconds)]
Share = Annotated[float, ReadBy(SHARE.parse), _written_as(SHARE)]
"""A percentage such as `5%`, read as a ratio from 0 to 1."""
BitRate = Annotated[float, ReadBy(RATE.parse), _written_as(RATE), AfterValidator(_positive)]
Size = Annotated[int, ReadBy(_whole_bytes), _written_as(SIZE)]
"""A size such as `64B`, read as bytes."""
Port = Annotated[int, Field(ge=1, le=65535)]
"""A TCP or UDP port."""
AnyCase = BeforeValidator(_fold_case)


def written(default: str, description: str) -> Any:
    """Returns a field whose default is spelled as in a scenario, so the schema and docs show it that way."""
    return Field(default=default, description=description)
