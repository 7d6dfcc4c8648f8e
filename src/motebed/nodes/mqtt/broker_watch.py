"""Follows a broker's log for its agents, and remembers the sessions that Mosquitto saves."""

from collections.abc import Callable

import msgspec

from motebed.nodes.mqtt.broker_log import BrokerClient, BrokerLog
from motebed.nodes.mqtt.service_client import SERVICE_USER
from motebed.nodes.node import Disk
from motebed.topics import without_share

_SAVED_SESSIONS = "agent-sessions.json"


def _is_service_client(client: BrokerClient) -> bool:
    """Returns whether it is one of motebed's own clients.

    A stand-in is not: it has our user name, but the id of one of the user's clients.
    """
    return client.username == SERVICE_USER and client.id.startswith("motebed-")


class BrokerWatch:
    def __init__(self, disk: Disk, *, persistence: bool) -> None:
        self.listeners: list[Callable[[BrokerClient], None]] = []
        self.may_have_loaded_messages = persistence and _SAVED_SESSIONS in disk
        self._disk = disk if persistence else None
        self._log = BrokerLog()
        self.clients = self._log.clients
        if self.may_have_loaded_messages:
            # The log says nothing of the sessions that Mosquitto loads from its own file.
            for client in msgspec.json.decode(disk[_SAVED_SESSIONS], type=list[BrokerClient]):
                client.is_connected = False
                self.clients[client.id] = client
        self._save()

    def read(self, line: str) -> None:
        if client := self._log.read(line):
            if client.is_persistent and line.startswith("\t"):
                self._save()
            self.announce(client)

    def connected(self, client: BrokerClient) -> None:
        """Takes a client that was found in another way than by the log."""
        self.announce(self._log.connected(client))

    def disconnected(self, client: BrokerClient) -> None:
        """Ends that client's connection, unless another has taken its id since."""
        if self.clients.get(client.id) is client and self._log.disconnected(client.id):
            self.announce(client)

    def announce(self, client: BrokerClient) -> None:
        for listener in self.listeners:
            listener(client)

    def filters(self) -> dict[str, None]:
        """Returns the filters of the user's clients, and of the sessions that await them.

        `$` topics are left out, since they stay on their broker.
        """
        clients = (client for client in self.clients.values() if not _is_service_client(client))
        filters = (without_share(each) for client in clients for each in client.subscriptions)
        return {each: None for each in filters if not each.startswith("$")}

    def _save(self) -> None:
        if self._disk is not None:
            persistent = [client for client in self.clients.values() if client.is_persistent]
            self._disk[_SAVED_SESSIONS] = msgspec.json.encode(persistent)
