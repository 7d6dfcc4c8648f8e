"""Reads a user's mosquitto.conf, with the files beside it that it names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from motebed.nodes.mqtt.mosquitto.bridge_config import Rule
from motebed.user_files import UserFile, file_resolver, listed

_DEFAULT_PORT = 1883
_NAME_FILES = (
    *("password_file", "acl_file", "psk_file", "cafile", "certfile", "keyfile", "crlfile"),
    *("bridge_cafile", "bridge_certfile", "bridge_keyfile"),
)
_LOG_LINES = (("log_dest", "stderr"), ("log_timestamp", "false"))
_FOLLOWS_LOG = "motebed follows the broker by its log, and sets `log_dest stderr` and `log_timestamp false`"
_OURS = {
    **dict.fromkeys(("log_dest", "log_timestamp", "log_type", "connection_messages"), _FOLLOWS_LOG),
    "user": "motebed chooses the user that the broker runs as",
    "pid_file": "motebed starts and stops the broker itself",
    "persistence_location": "the broker saves to its node's own disk, which is empty when a run starts",
}
"""The keys that are left out, and why."""
_HOLD_ANYWAY = (*_LOG_LINES, ("connection_messages", "true"))
_OPEN_DEFAULT_LISTENER = {
    **dict.fromkeys(("bind_address", "bind_interface", "socket_domain")),
    **dict.fromkeys(("cafile", "certfile", "keyfile", "crlfile", "ciphers", "psk_hint")),
    **dict.fromkeys(("require_certificate", "use_identity_as_username", "use_subject_as_username"), "false"),
    "max_connections": "-1",
    "max_qos": "2",
    "protocol": "mqtt",
    "use_username_as_clientid": "false",
}
"""With any other value than these, a key makes Mosquitto 2.0 open port 1883 without a `listener`."""


@dataclass(frozen=True)
class OwnConfig:
    """Holds the keys and values of a user's mosquitto.conf, and the text of the files that it names."""

    lines: tuple[tuple[str, str], ...]
    files: Mapping[str, str]
    name: str = "mosquitto.conf"
    changes: tuple[str, ...] = ()
    """A notice for each line that was left out or rewritten."""

    def value(self, key: str) -> str | None:
        """Returns the last value that the file gives this key, or None."""
        return next((value for name, value in reversed(self.lines) if name == key), None)

    @property
    def ports(self) -> list[str]:
        return [value.split()[0] for name, value in self.lines if name in ("listener", "port")]

    def added_lines(self, port: int, *, log_packets: bool) -> list[tuple[str, str]]:
        """Returns the lines that motebed appends to the user's."""
        listener = [("listener", f"{port} 0.0.0.0")] if self._lacks_listener(port) else []
        if self._is_open_only_without_listener():
            listener.append(("allow_anonymous", "true"))
        return [*_LOG_LINES, *listener, *([("log_type", "all")] if log_packets else [])]

    def notices(self, port: int, service_user: str | None) -> Iterator[str]:
        """Says how the broker's settings differ from the file's."""
        if self._lacks_listener(port):
            explanation = self._explain_missing_listener()
            yield f"{self.name} has no listener, so motebed adds `listener {port} 0.0.0.0`. {explanation}"
        yield from self.changes
        if service_user:
            additions = ["`log_type all`"]
            if self.value("password_file"):
                additions.append(f"the user {service_user} to its copy of the password file")
            if self.value("acl_file"):
                additions.append(f"access to every topic for {service_user} to its copy of the ACL file")
            yield f"{self.name}: for the controller or for routing, motebed adds {listed(additions)}"

    @property
    def admits_anonymous(self) -> bool:
        return self.value("allow_anonymous") in ("true", "1") or self._is_open_only_without_listener()

    def _is_open_only_without_listener(self) -> bool:
        """Says whether clients need no name because Mosquitto would listen only on loopback."""
        is_settled = self.value("allow_anonymous") or self.value("password_file")
        return not (self.ports or self._opens_default_listener() or is_settled)

    def _opens_default_listener(self) -> bool:
        return any(self.value(key) not in (None, usual) for key, usual in _OPEN_DEFAULT_LISTENER.items())

    def _lacks_listener(self, port: int) -> bool:
        return not self.ports and not (port == _DEFAULT_PORT and self._opens_default_listener())

    def _explain_missing_listener(self) -> str:
        """Says what real Mosquitto would do without the listener that motebed adds."""
        if self._opens_default_listener():
            return f"Real Mosquitto with this file would listen only on port {_DEFAULT_PORT}"
        cure = "Add that line to the file"
        if self._is_open_only_without_listener():
            cure += ". Clients without a name then also need `allow_anonymous true`, which motebed adds too"
        return f"Real Mosquitto with this file would bind only to loopback, out of other hosts' reach. {cure}"


class _Reader:
    """Collects the lines of a mosquitto.conf and of the files that it includes."""

    def __init__(self, main: UserFile) -> None:
        self.lines: list[tuple[str, str]] = []
        self.files: dict[str, str] = {}
        self.changes: list[str] = []
        self._main = main

    def read(self, file: UserFile) -> None:
        left_out: dict[str, list[str]] = {}
        for number, line in enumerate(file.text().split("\n"), 1):
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            key, *rest = line.split(maxsplit=1)
            try:
                if not rest:
                    raise ValueError(f"{key} has no value")
                if key not in _OURS:
                    self._take(key, rest[0].strip(), file, f"{file.path.name}:{number}")
                elif (key, rest[0].strip()) not in _HOLD_ANYWAY:
                    left_out.setdefault(_OURS[key], []).append(f"`{key} {rest[0].strip()}` (line {number})")
            except ValueError as error:
                raise file.error(str(error), number) from None
        for why, dropped in left_out.items():
            verb = "is" if len(dropped) == 1 else "are"
            self.changes.append(f"{file.path.name}: {listed(dropped)} {verb} left out: {why}")

    def _take(self, key: str, value: str, file: UserFile, where: str) -> None:
        if key in ("capath", "bridge_capath"):
            raise ValueError(f"{key} names a folder, which the broker would not see. Name single files")
        if key == "topic":
            Rule.read(value)
        if key != "include_dir":
            self.lines.append((key, self._copied(key, value, where) if key in _NAME_FILES else value))
        elif file is self._main:
            self._include(value, where)
        else:
            self.changes.append(f"{where}: `include_dir` has no effect in an included file")

    def _include(self, value: str, where: str) -> None:
        main, name = self._main, PurePosixPath(value).name
        if name in ("", ".."):
            raise ValueError(f"name a folder that lies beside {main.path.name}")
        folder = main.path.with_name(name)
        if not folder.is_dir() and any(Path(value).glob("*.conf")):
            raise ValueError(f"put a copy of {value} in the folder of {main.path.name}")
        names = sorted(
            (path.name for path in folder.glob("*.conf") if path.is_file()), key=_as_mosquitto_sorts
        )
        if not names:
            self.changes.append(f"{where}: `include_dir` adds nothing: no {name}/*.conf lies beside the file")
        elif value.rstrip("/") not in (name, f"./{name}", str(folder.absolute())):
            self.changes.append(
                f"{where}: `include_dir {value}` is replaced: "
                f"the broker reads the {name} that lies beside {main.path.name}"
            )
        for each in names:
            if included := file_resolver().take_beside(main, f"{name}/{each}"):
                self.read(included)

    def _copied(self, key: str, value: str, where: str) -> str:
        """Takes a file from beside the main one, or from a folder there, and returns the name of its copy."""
        main, (*folders, last) = self._main, value.split("/")
        nearest = [f"{folder}/{last}" for folder in folders[-1:] if folder not in ("", ".", "..")]
        for name in (last, *nearest) if last else ():
            if named := file_resolver().take_beside(main, name):
                if value not in (name, f"./{name}", str(named.path.absolute())):
                    self.changes.append(
                        f"{where}: `{key} {value}` is replaced: "
                        f"the broker reads the {name} that lies beside {main.path.name}"
                    )
                self.files[copy := f"own-{name.replace('/', '-')}"] = named.text()
                return copy
        raise ValueError(f"put {last or value} in the folder of {main.path.name}")


def _as_mosquitto_sorts(name: str) -> list[tuple[str, str]]:
    """Returns a key that sorts by letter, and at each letter puts the capital first."""
    return [(letter.lower(), letter) for letter in name]


def read_own_config(written: object) -> OwnConfig:
    reader = _Reader(file := file_resolver().take(str(written), str(written), "nodes"))
    reader.read(file)
    return OwnConfig(tuple(reader.lines), reader.files, file.path.name, tuple(reader.changes))
