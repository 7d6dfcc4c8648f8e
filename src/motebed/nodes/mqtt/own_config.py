"""Reads a user's mosquitto.conf, with the files beside it that it names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from motebed.user_files import file_resolver, listed

_DEFAULT_PORT = 1883
_NAME_FILES = ("password_file", "acl_file", "psk_file", "cafile", "certfile", "keyfile", "crlfile")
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

    def _opens_default_listener(self) -> bool:
        return any(self.value(key) not in (None, usual) for key, usual in _OPEN_DEFAULT_LISTENER.items())

    def _lacks_listener(self, port: int) -> bool:
        return not self.ports and not (port == _DEFAULT_PORT and self._opens_default_listener())

    def _explain_missing_listener(self) -> str:
        """Says what real Mosquitto would do without the listener that motebed adds."""
        if self._opens_default_listener():
            return f"Real Mosquitto with this file would listen only on port {_DEFAULT_PORT}"
        cure = "Add that line to the file"
        if self.value("allow_anonymous") is None and not self.value("password_file"):
            cure += ". With a listener, clients without a name also need `allow_anonymous true`"
        return f"Real Mosquitto with this file would bind only to loopback, out of other hosts' reach. {cure}"


def read_own_config(written: object) -> OwnConfig:
    file = file_resolver().take(str(written), str(written), "nodes")
    lines, files, changes = [], {}, []
    left_out: dict[str, list[str]] = {}
    for number, line in enumerate(file.text().split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        key, *rest = line.split(maxsplit=1)
        if not rest:
            raise file.error(f"{key} has no value", number)
        value = rest[0].strip()
        if key in ("include_dir", "capath"):
            raise file.error(
                f"{key} names a folder, which the broker would not see. Name single files", number
            )
        if key in _NAME_FILES:
            name = value.rpartition("/")[2]
            if not name or (named := file_resolver().take_beside(file, name)) is None:
                raise file.error(f"put {name or value} in the folder of {file.path.name}", number)
            if value not in (name, f"./{name}", str(named.path.absolute())):
                changes.append(
                    f"{file.path.name}:{number}: `{key} {value}` is replaced: "
                    f"the broker reads the {name} that lies beside {file.path.name}"
                )
            value = f"own-{name}"
            files[value] = named.text()
        if key not in _OURS:
            lines.append((key, value))
        elif (key, value) not in _HOLD_ANYWAY:
            left_out.setdefault(_OURS[key], []).append(f"`{key} {value}` (line {number})")
    for why, dropped in left_out.items():
        verb = "is" if len(dropped) == 1 else "are"
        changes.append(f"{file.path.name}: {listed(dropped)} {verb} left out: {why}")
    return OwnConfig(tuple(lines), files, file.path.name, tuple(changes))
