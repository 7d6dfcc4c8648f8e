"""Defines the settings of `coap.device`."""

import math
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from motebed.nodes.coap.dtls_settings import DtlsSettings, dtls_mismatch
from motebed.nodes.coap.endpoint import MAX_RETRANSMIT
from motebed.nodes.coap.message import LARGEST_PAYLOAD
from motebed.nodes.coap.timeouts import METHODS, TimeoutMethod
from motebed.nodes.common.outbox import DeviceSettings
from motebed.nodes.common.workload import size_limit
from motebed.nodes.references import RefersTo
from motebed.nodes.user_code import UserCode, built_in_or_code
from motebed.quantities import TIME
from motebed.settings import Name, ReadBy, Settings, Text, error_at, written

LONGEST_PATH = 80
"""The bytes that a message has left for its path, beside the largest payload, the token and other options."""


def _read_window(value: object) -> float:
    if str(value).strip().lower() == "always":
        return math.inf
    try:
        return TIME.parse(value)
    except ValueError as error:
        raise ValueError(f"give `always` or a time: {error}") from None


class CoapDeviceSettings(DtlsSettings, DeviceSettings):
    to: Annotated[Name, RefersTo(("coap.server",))] = Field(
        description="The server that the device sends to."
    )
    via: Annotated[Name | None, RefersTo(("coap.gateway",))] = Field(
        None, description="A gateway to send through. The default is to send straight to the server."
    )
    path: Text = Field(
        "data", description="The path of the resource that the device posts to. `{name}` is the node's name."
    )
    confirmable: bool = Field(
        True,
        description="Whether messages are confirmable. With false, they are NON and ask for no response.",
    )
    method: Annotated[str | UserCode, built_in_or_code("method", METHODS)] = Field(
        "coap",
        description="The method that decides how long to wait for an ACK: "
        f"{', '.join(f'`{name}`' for name in METHODS)}, or `file.py:Class`.",
    )
    max_retransmit: int = Field(
        MAX_RETRANSMIT,
        ge=0,
        le=100,
        description="How often a message is sent again before the device gives up.",
    )
    listen: Annotated[float, ReadBy(_read_window)] = written(
        "always",
        "With `gacoap`, how long before each new message the device overhears the gateway, or `always`.",
    )

    def method_class(self) -> type[TimeoutMethod]:
        method = self.method
        return METHODS[method] if isinstance(method, str) else method.load_subclass(TimeoutMethod)

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        return dtls_mismatch(self.dtls, "to", self.to, other)

    _check_fits = size_limit(LARGEST_PAYLOAD, "a CoAP payload")

    @field_validator("path")
    @classmethod
    def _check_path(cls, path: str) -> str:
        if len(path.encode()) > LONGEST_PATH:
            raise ValueError(f"a path holds at most {LONGEST_PATH} bytes")
        if "?" in path or {".", ".."} & set(path.split("/")) or path.strip("/") == ".well-known/core":
            raise ValueError("a path holds no query, `.` or `..`, and is not .well-known/core")
        return path

    @model_validator(mode="after")
    def _check_gacoap(self) -> Self:
        if self.method == "gacoap" and self.via is None:
            raise error_at("method", "gacoap needs a gateway to compute its timeouts; name one with `via`")
        if self.dtls and self.via:
            raise error_at("dtls", "a `coap.gateway` speaks no DTLS; drop `via` or `dtls`")
        return self
