"""Shows a probe and its echo to people."""

from functools import partial

from motebed.nodes.dissection.decoded import Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, payload_fields
from motebed.nodes.dissection.text import count_bytes


class ProbeDissector(Dissector):
    protocol = "UDP"

    def __init__(self, conversation: Conversation, *, is_client_the_echo: bool) -> None:
        self._conversation = conversation
        self._is_client_the_echo = is_client_the_echo

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        kind = "echo" if is_from_client == self._is_client_the_echo else "probe"
        ids = self._conversation.stamped(data)
        unit = Unit(
            self.protocol, kind, f"{kind} {count_bytes(len(data))}", partial(payload_fields, data, ids)
        )
        # The echo is the probe's acknowledgement, and its loss is no loss of the message.
        unit.carries, unit.answers = ([], ids) if kind == "echo" else (ids, [])
        return [(len(data), unit)]


def recognise(conversation: Conversation, opening: bytes) -> ProbeDissector | None:
    """Returns a dissector for what goes to or from a `udp.echo` node. A probe has no form of its own."""
    if conversation.transport != "udp" or "udp.echo" not in conversation.roles:
        return None
    client = conversation.peers.get(conversation.client or "")
    return ProbeDissector(conversation, is_client_the_echo=bool(client and client.role == "udp.echo"))
