"""Defines how a scenario writes a NAT before a node, and a limit on how fast the node accepts."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from motebed.quantities import TIME
from motebed.settings import PositiveSeconds, ReadBy, Settings
from motebed.topologies.graph import AcceptRate, Nat
from motebed.topologies.link_settings import LinkSettings


class NatSettings(Settings):
    idle: PositiveSeconds | None = Field(
        None, description="The silence after which the NAT forgets a flow. By default it never does."
    )
    udp_idle: PositiveSeconds | None = Field(None, description="The same for UDP, where that differs.")
    reset: bool = Field(
        False, description="Answer a forgotten TCP connection with a reset. By default it is met by silence."
    )

    def nat(self) -> Nat:
        return Nat(self.idle or math.inf, self.udp_idle or self.idle or math.inf, self.reset)


def _check_is_mapping(given: Any) -> Any:
    if isinstance(given, str):
        raise ValueError("write `nat: {idle: 30s}`, or `nat: {}` for one that never forgets")
    return given


class AccessLinkSettings(LinkSettings):
    nat: Annotated[NatSettings, BeforeValidator(_check_is_mapping)] | None = Field(
        None, description="A NAT at the switch's end of the link, as `{idle, udp_idle, reset}`."
    )


def _read_accept_rate(written: object) -> AcceptRate:
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*(\S.*)", str(written))
    if not found:
        raise ValueError(f"{written!r} is no rate of connections. Write it as 50/s, or 600/min")
    connections, seconds = (
        int(found[1]),
        TIME.parse(found[2] if found[2][0] in "0123456789." else f"1{found[2]}"),
    )
    if not connections or not seconds:
        raise ValueError("both the number of connections and the time must be more than 0")
    return AcceptRate(connections, seconds)


WrittenAcceptRate = Annotated[AcceptRate, ReadBy(_read_accept_rate)]
