"""Reads the bridges of a mosquitto.conf."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from motebed import topics
from motebed.bridges import Bridge

_EMPTY = '""'
_LEAST_KEEPALIVE = 5
_USUAL_BACKOFF = 5, 30
_SYNONYMS = {
    "addresses": "address",
    "clientid": "remote_clientid",
    "username": "remote_username",
    "password": "remote_password",
}


@dataclass(frozen=True)
class Rule:
    """Holds one `topic` line of a bridge."""

    pattern: str
    direction: str = "out"
    qos: int = 0
    local_prefix: str = ""
    remote_prefix: str = ""

    @classmethod
    def read(cls, value: str) -> "Rule":
        """Raises ValueError for a line that Mosquitto would refuse."""
        words = ["" if word == _EMPTY else word for word in value.split()]
        pattern, direction, qos, local, remote = (words + ["", "out", "0", "", ""][len(words) :])[:5]
        if direction.lower() not in ("in", "out", "both") or qos not in ("0", "1", "2"):
            raise ValueError(
                "write `topic FILTER in|out|both QOS`, and then the two prefixes if there are any"
            )
        rule = cls(pattern, direction.lower(), int(qos), local, remote)
        for each in (rule.local, rule.remote):
            topics.check_filter(each)
        return rule

    @property
    def local(self) -> str:
        return self.local_prefix + self.pattern

    @property
    def remote(self) -> str:
        return self.remote_prefix + self.pattern

    @property
    def goes_out(self) -> bool:
        return self.direction != "in"

    @property
    def comes_in(self) -> bool:
        return self.direction != "out"


@dataclass(frozen=True)
class BridgeConfig:
    """Holds one `connection` section. Its properties have Mosquitto's defaults."""

    name: str
    node: str
    """The name of the broker that it belongs to, which Mosquitto would take from the host."""
    rules: tuple[Rule, ...]
    keys: Mapping[str, str]

    @property
    def addresses(self) -> list[str]:
        return self.keys.get("address", "").split()

    @property
    def host(self) -> str:
        return self.addresses[0].rsplit(":", 1)[0] if self.addresses else ""

    @property
    def port(self) -> int:
        _, colon, port = self.addresses[0].rpartition(":")
        return int(port) if colon and port.isdecimal() else 1883

    @property
    def client_id(self) -> str:
        return self.keys.get("remote_clientid", f"{self.node}.{self.name}")

    @property
    def local_id(self) -> str:
        return self.keys.get("local_clientid", f"local.{self.client_id}")

    @property
    def username(self) -> str | None:
        return self.keys.get("remote_username")

    @property
    def password(self) -> str | None:
        return self.keys.get("remote_password")

    @property
    def is_clean(self) -> bool:
        return self._is_on("cleansession", default=False)

    @property
    def is_private(self) -> bool:
        return self._is_on("try_private", default=True)

    @property
    def unsubscribes(self) -> bool:
        return self._is_on("bridge_attempt_unsubscribe", default=True)

    @property
    def is_automatic(self) -> bool:
        return self.keys.get("start_type") != "lazy"

    @property
    def state_topic(self) -> str | None:
        """Returns the topic on which both brokers hear whether the bridge is up, if they do."""
        usual = f"$SYS/broker/connection/{self.client_id}/state"
        return (
            self.keys.get("notification_topic", usual) if self._is_on("notifications", default=True) else None
        )

    @property
    def keepalive(self) -> int:
        return max(_LEAST_KEEPALIVE, *self._numbers("keepalive_interval") or [60])

    @property
    def restart_timeout(self) -> int:
        return (self._numbers("restart_timeout") or [0])[0]

    @property
    def backoff(self) -> tuple[int, int]:
        """Returns the least and the most seconds before a new attempt. In 2.0.11 one number sets neither."""
        numbers = self._numbers("restart_timeout")
        return (max(1, numbers[0]), numbers[1]) if len(numbers) > 1 else _USUAL_BACKOFF

    def renamed(self, topic: str, *, is_outgoing: bool) -> str:
        """Returns the topic that a message has at the far side of the bridge."""
        source = self.node if is_outgoing else self.host
        for each in self.bridges():
            if each.source == source and topics.matches(each.filter, topic):
                return each.add + topic.removeprefix(each.strip)
        return topic

    def bridges(self) -> Iterator[Bridge]:
        """Yields each way that messages take. Those that rename come first, since Mosquitto prefers them."""
        for rule in sorted(self.rules, key=lambda rule: not (rule.local_prefix or rule.remote_prefix)):
            ours, theirs = rule.local_prefix, rule.remote_prefix
            who, keeps = (self.node, self.client_id), rule.qos > 0 and not self.is_clean
            if rule.goes_out:
                yield Bridge(self.node, self.host, rule.local, *who, ours, theirs, keeps)
            if rule.comes_in:
                yield Bridge(self.host, self.node, rule.remote, *who, theirs, ours, keeps)

    def _is_on(self, key: str, *, default: bool) -> bool:
        return self.keys[key] in ("true", "1") if key in self.keys else default

    def _numbers(self, key: str) -> list[int]:
        return [int(word) for word in self.keys.get(key, "").split() if word.isdecimal()]


def read_bridges(lines: Iterable[tuple[str, str]], node: str) -> tuple[BridgeConfig, ...]:
    sections: list[tuple[str, list[Rule], dict[str, str]]] = []
    for key, value in lines:
        if key == "connection":
            sections.append((value.split()[0], [], {}))
        elif sections and key == "topic":
            sections[-1][1].append(Rule.read(value))
        elif sections:
            sections[-1][2][_SYNONYMS.get(key, key)] = value
    return tuple(BridgeConfig(name, node, tuple(rules), keys) for name, rules, keys in sections)
