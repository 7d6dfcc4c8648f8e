"""Reads from Mosquitto's own log (`log_type all`) who is on a broker and what they do there."""

import re
from dataclasses import dataclass, field

MOST_TOPICS = 1000

_CONNECTED = re.compile(
    r"New (?:client|bridge) connected from (?P<address>[\d.]+):(?P<port>\d+) as (?P<id>.*) "
    r"\(p(?P<version>\d), c(?P<clean>\d), k\d+(?:, u'(?P<username>.*)')?\)\."
)
_GONE = re.compile(
    r"Client (.*?) (?:disconnected\b.*|closed its connection\.|has exceeded timeout, disconnecting\.)"
    r"|Socket error on client (.*), disconnecting\.|Bad socket read/write on client (.*): .*"
)
_PUBLISHED = re.compile(r"Received PUBLISH from (.*?) \(d\d, q\d, r\d, m\d+, '(.*)', \.\.\. \(\d+ bytes\)\)")
_REQUEST = re.compile(r"Received (UN)?SUBSCRIBE from (.*)")
_BRIDGED = re.compile(r"Bridge (\S+) doing local SUBSCRIBE on topic (.*)")
_FILTER = re.compile(r"\t(.*) \(QoS (\d)\)")


@dataclass
class BrokerClient:
    id: str
    address: str
    port: int
    is_v5: bool = False
    is_persistent: bool = False
    username: str | None = None
    is_connected: bool = True
    subscriptions: dict[str, int] = field(default_factory=dict)
    topics: list[str] = field(default_factory=list)

    def publishes(self, topic: str) -> bool:
        """Notes a topic that it publishes to, and returns whether that has changed anything."""
        if is_new := topic not in self.topics and len(self.topics) < MOST_TOPICS:
            self.topics.append(topic)
        return is_new


class BrokerLog:
    def __init__(self) -> None:
        self.clients: dict[str, BrokerClient] = {}
        self._request: tuple[BrokerClient, bool] | None = None
        """The client to which the next indented lines belong, and whether it unsubscribes."""

    def read(self, line: str) -> BrokerClient | None:
        """Takes in a line of the log, and returns the client that it has changed, if any."""
        if line.startswith("Sending "):
            self._request = None
            return None
        if line.startswith("\t"):
            return self._read_filter(line)
        if found := _PUBLISHED.fullmatch(line):
            client = self.clients.get(found[1])
            return client if client and client.publishes(found[2]) else None
        if found := _REQUEST.fullmatch(line):
            self._request = (self.clients[found[2]], bool(found[1])) if found[2] in self.clients else None
        elif found := _CONNECTED.fullmatch(line):
            return self._connected(found)
        elif found := _GONE.fullmatch(line):
            # Each wording has the id in a group of its own.
            return self.disconnected(found[found.lastindex or 1])
        elif found := _BRIDGED.fullmatch(line):
            bridge = self.clients.setdefault(
                found[1], BrokerClient(found[1], "127.0.0.1", 0, is_persistent=True)
            )
            bridge.subscriptions[found[2]] = 2
            return bridge
        return None

    def disconnected(self, client_id: str) -> BrokerClient | None:
        if client := self.clients.get(client_id):
            client.is_connected = False
            if not client.is_persistent:
                del self.clients[client.id]
        return client

    def _connected(self, found: re.Match[str]) -> BrokerClient:
        self._request = None
        client = BrokerClient(found["id"], found["address"], int(found["port"]), found["version"] == "5")
        client.is_persistent, client.username = found["clean"] == "0", found["username"]
        return self.connected(client)

    def connected(self, client: BrokerClient) -> BrokerClient:
        """Adds a client, which keeps the subscriptions of a session that it resumes."""
        earlier = self.clients.get(client.id)
        if earlier and client.is_persistent and (earlier.is_persistent or earlier.is_v5):
            client.subscriptions = earlier.subscriptions
        self.clients[client.id] = client
        return client

    def _read_filter(self, line: str) -> BrokerClient | None:
        if self._request is None:
            return None
        client, unsubscribes = self._request
        if unsubscribes:
            client.subscriptions.pop(line[1:], None)
        elif found := _FILTER.fullmatch(line):
            client.subscriptions[found[1]] = int(found[2])
        return client
