"""Shows to people what a broker's agent and the controller say to each other."""

from functools import partial

import msgspec

from motebed.nodes.dissection.decoded import Unit
from motebed.nodes.dissection.dissector import Conversation
from motebed.nodes.dissection.json_lines import LinesDissector, fields_of
from motebed.nodes.dissection.text import short
from motebed.nodes.mqtt import agent_protocol as protocol

_OPENINGS = b'{"type":"Hello"', b'{"type":"Prepare"'


class AgentDissector(LinesDissector):
    protocol = "broker agent"

    def __init__(self, conversation: Conversation) -> None:
        super().__init__()
        self._conversation = conversation

    def unit_of(self, line: bytes, is_from_client: bool) -> Unit:
        message: msgspec.Struct = (
            protocol.read_request(line) if is_from_client else protocol.read_report(line)
        )
        kind, words, retained = type(message).__name__, "", getattr(message, "retained", [])
        match message:
            case protocol.Changed(client):
                words = short(client.id)
            case protocol.Retained(topic):
                words, retained = short(topic), [message]
            case protocol.Prepare(move) | protocol.Prepared(move):
                words = f"move {move}"
        carries = [each for kept in retained for each in self._conversation.stamped(kept.payload)]
        return Unit(self.protocol, kind, f"{kind} {words}".strip(), partial(fields_of, message), carries)


def recognise(conversation: Conversation, opening: bytes) -> AgentDissector | None:
    is_agent = conversation.transport == "tcp" and opening.startswith(_OPENINGS)
    return AgentDissector(conversation) if is_agent else None
