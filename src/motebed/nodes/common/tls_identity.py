"""Gives each node its CA, certificate and key. They are made only when someone asks."""

import os
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from motebed.nodes.common.tls_settings import Tls

VARIABLES = ("MOTEBED_CA", "MOTEBED_CERT", "MOTEBED_KEY")


@dataclass(frozen=True)
class TlsFiles:
    """Names a node's three PEM files."""

    ca: str
    """The path of the CA that it trusts."""
    cert: str
    """The path of its certificate, which serves for a server and for a client."""
    key: str
    """The path of its private key."""

    @classmethod
    def within(cls, folder: Path) -> "TlsFiles":
        return cls(*(str(folder / name) for name in ("ca.pem", "cert.pem", "key.pem")))

    def variables(self) -> dict[str, str]:
        """Returns the environment variables by which programs find the files."""
        return dict(zip(VARIABLES, (self.ca, self.cert, self.key), strict=True))


@dataclass(frozen=True)
class Identity:
    """Holds the text of a node's three PEM files."""

    ca: str
    cert: str
    key: str = field(repr=False)

    def write(self, folder: Path) -> TlsFiles:
        """Writes the files for any user who can reach the folder, as a container's may be any."""
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o755)
        files = TlsFiles.within(folder)
        for path, text in ((files.ca, self.ca), (files.cert, self.cert), (files.key, self.key)):
            Path(path).write_text(text)
            Path(path).chmod(0o644)
        return files


@dataclass(frozen=True)
class Subject:
    """Says what one node's certificate is for."""

    names: tuple[str, ...]
    addresses: tuple[str, ...]
    tls: Tls | None


class Identities:
    """Makes the identities of a run's nodes.

    It is pickled as a dict of them all, so a worker needs neither the CA's key nor `cryptography`.
    """

    def __init__(self, subjects: Mapping[str, Subject]) -> None:
        self._subjects = subjects
        self._made: dict[str, Identity] = {}

    def __getitem__(self, node: str) -> Identity:
        if node not in self._made:
            from motebed.nodes.common.tls_authority import identity_of

            self._made[node] = identity_of(node, self._subjects[node])
        return self._made[node]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ({node: self[node] for node in self._subjects},)


class _HasTls(Protocol):
    @property
    def tls(self) -> TlsFiles: ...


variables_of: ContextVar[_HasTls | None] = ContextVar("variables_of", default=None)
"""The node whose files `NodeEnvironment` shows."""


class NodeEnvironment(os._Environ):  # type: ignore[type-arg]
    """Is the class of `os.environ` where nodes share a process, so that each reads its own `VARIABLES`."""

    def __getitem__(self, name: str) -> Any:
        if name in VARIABLES and (node := variables_of.get()):
            return node.tls.variables()[name]
        return super().__getitem__(name)
