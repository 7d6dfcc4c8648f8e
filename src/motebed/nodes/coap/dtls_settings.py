"""Defines the key `dtls` of `coap.device` and `coap.server`."""

from typing import Annotated

from pydantic import Field

from motebed.nodes.outside_program import MayRunOutside
from motebed.settings import Settings, Text, at_most_bytes

COAPS_PORT = 5684


class PreSharedKey(Settings):
    """Holds a key and its name, within the lengths that every peer must take (RFC 4279, 5.3)."""

    identity: Annotated[Text, at_most_bytes(128, "an identity")] = Field(
        pattern=r"^[^\x00]+$", description="The name by which the client asks for the key."
    )
    key: Annotated[Text, at_most_bytes(64, "a key")] = Field(min_length=1, description="The key, as text.")


class DtlsSettings(MayRunOutside):
    dtls: PreSharedKey | None = Field(
        None,
        description="Speak only DTLS 1.2, by default on port 5684, with the pre-shared `{identity, key}`. "
        "Emulation only.",
    )

    def program(self) -> None:
        return None

    def beyond_simulation(self) -> str | None:
        # OpenSSL times the handshake's retransmissions by the real clock.
        return "DTLS" if self.dtls else None


def dtls_mismatch(
    ours: PreSharedKey | None, key: str, server: str, other: Settings
) -> tuple[str, str] | None:
    """Does `check_against` for a client that names its server under `key`."""
    if not isinstance(other, DtlsSettings) or ours == other.dtls:
        return None
    if not ours:
        return key, f"{server!r} takes only DTLS. Only a `coap.device` with the same `dtls` can use it"
    return "dtls", f"{server!r} has {'another identity or key' if other.dtls else 'no `dtls`'}"
