"""Defines the key `tls` of servers and clients."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from motebed.nodes.common.host_name import check_host_name
from motebed.settings import ReadBy, Settings, Text, error_at
from motebed.user_files import UserFile, file_resolver


@dataclass(frozen=True)
class Pem:
    """Holds a user's PEM file. It is never copied to the results, since it may hold a private key."""

    path: Path
    text: str = field(repr=False)


def _read_pem(written: object, label: str) -> Pem:
    path = file_resolver().locate(str(written))
    content = UserFile.read(path).content.decode("latin-1")
    blocks = re.findall(rf"-----BEGIN [A-Z ]*{label}-----\s.*?-----END [A-Z ]+-----", content, re.DOTALL)
    if not blocks or not all(block.isascii() for block in blocks):
        raise ValueError(f"{path.name} holds no {label.lower()} in PEM format")
    return Pem(path, "".join(f"{block}\n" for block in blocks))


def _read_certificates(written: object) -> Pem:
    pem = _read_pem(written, "CERTIFICATE")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem.text)
    except ssl.SSLError:
        raise ValueError(f"the certificate in {pem.path.name} is damaged") from None
    return pem


def _read_key(written: object) -> Pem:
    pem = _read_pem(written, "PRIVATE KEY")
    if "ENCRYPTED" in pem.text:
        raise ValueError(f"{pem.path.name} needs a password. Make a copy without one, by `openssl pkey`")
    return pem


def _check_pair(certificate: Pem, key: Pem, at: str) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate.path, key.path)
    except ssl.SSLError as error:
        cause = f"{key.path.name} cannot be used with {certificate.path.name}: {ssl_reason(error)}"
        raise error_at(at, cause) from None


def ssl_reason(error: ssl.SSLError) -> str:
    """Returns what OpenSSL says went wrong, without its codes."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"certificate verify failed: {error.verify_message.rstrip('.')}"
    return (getattr(error, "reason", None) or "unreadable data").lower().replace("_", " ")


Certificates = Annotated[Pem, ReadBy(_read_certificates)]
Key = Annotated[Pem, ReadBy(_read_key)]


class Tls(Settings):
    """Holds what both ends have: whom they trust, and who they are."""

    ca: Certificates | None = Field(None, description="The CA to trust, in place of the run's.")
    ca_key: Key | None = Field(None, description="The key of `ca`, which then signs the node's certificate.")
    cert: Certificates | None = Field(None, description="The node's own certificate, with its chain.")
    key: Key | None = Field(None, description="The private key of `cert`.")

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if self.cert and self.key:
            _check_pair(self.cert, self.key, "key")
        elif self.cert or self.key:
            raise error_at("cert" if self.cert else "key", "give both `cert` and `key`")
        if self.ca_key:
            if not self.ca or self.cert:
                raise error_at("ca_key", "`ca_key` signs the node's certificate: give `ca`, and no `cert`")
            _check_pair(self.ca, self.ca_key, "ca_key")
        return self


class ServerTls(Tls):
    client_certs: bool = Field(False, description="Refuse a client without a certificate from the CA.")

    @model_validator(mode="after")
    def _check_ca_is_used(self) -> Self:
        if self.ca and not (self.ca_key or self.cert or self.client_certs):
            raise error_at("ca", "`ca` alone does nothing here: add `ca_key`, `cert` or `client_certs`")
        return self


class ClientTls(Tls):
    server_name: Annotated[Text, AfterValidator(check_host_name)] | None = Field(
        None, description="The name that the server must prove. The default is its first alias, or its name."
    )


def _or_switch(model: type[Tls]) -> BeforeValidator:
    """Returns a validator by which `true` stands for an empty mapping, and `false` for none."""

    def read(value: object) -> object:
        if value is None or isinstance(value, dict | Tls):
            return value
        try:
            return {} if TypeAdapter(bool).validate_python(value) else None
        except ValidationError:
            raise ValueError(f"write true, false, or a mapping of: {', '.join(model.key_names())}") from None

    return BeforeValidator(read, json_schema_input_type=bool | model)


class TlsServerSettings(Settings):
    """Is the base of a server's settings. With `tls`, its `port` defaults to `tls_port`."""

    tls_port: ClassVar[int] = 443
    tls: Annotated[ServerTls | None, _or_switch(ServerTls)] = Field(
        None,
        description="Serve only TLS, by default on port 8883 for MQTT and 443 otherwise: `true` for a "
        "certificate from the run's CA, or `{ca, ca_key, cert, key, client_certs}`.",
    )

    def model_post_init(self, context: Any, /) -> None:
        if self.tls and "port" not in self.model_fields_set:
            object.__setattr__(self, "port", self.tls_port)


class TlsClientSettings(Settings):
    """Is the base of a client's settings."""

    tls: Annotated[ClientTls | None, _or_switch(ClientTls)] = Field(
        None,
        description="Use TLS: `true` to trust the run's CA, or `{ca, ca_key, cert, key, server_name}`.",
    )

    def tls_mismatch(self, server: str, serves_tls: bool) -> str | None:
        """Returns why this client could never talk to that server, or None."""
        if self.tls and not serves_tls:
            return f"this client uses TLS, and {server!r} does not. Give both `tls`, or neither"
        if serves_tls and not self.tls:
            return f"{server!r} takes only TLS there. Give this client `tls: true`"
        return None

    def check_against_server(self, key: str, other: Settings) -> tuple[str, str] | None:
        """Does `check_against` for a client that names its server under `key`."""
        if isinstance(other, TlsServerSettings) and (
            cause := self.tls_mismatch(getattr(self, key), other.tls is not None)
        ):
            return "tls" if self.tls else key, cause
        return None


def tls_of(settings: Settings) -> Tls | None:
    return settings.tls if isinstance(settings, TlsServerSettings | TlsClientSettings) else None
