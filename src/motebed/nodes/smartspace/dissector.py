"""Shows to people what participants and their broker say to each other."""

import re
from functools import partial

from motebed.nodes.dissection.decoded import Unit
from motebed.nodes.dissection.dissector import Conversation
from motebed.nodes.dissection.json_lines import LinesDissector, fields_of
from motebed.nodes.smartspace import wire

_OPENING = re.compile(rb'\{\s*"op"\s*:\s*"(insert|remove|update|query|sparql|subscribe|unsubscribe)"')
_LITERAL = re.compile(rb' (fe[0-9a-f]{14})\\"')
_ENOUGH_OF_A_PART = 4096


class SmartSpaceDissector(LinesDissector):
    protocol = "smart space"

    def __init__(self, conversation: Conversation) -> None:
        super().__init__()
        self._conversation = conversation

    def unit_of(self, line: bytes, is_from_client: bool) -> Unit:
        exchanges = self._conversation.exchanges
        if is_from_client:
            request = wire.read_request(line)
            carries = self._ids([] if request.op == "remove" else [triple[2] for triple in request.triples])
            exchanges[self, request.id] = tuple(carries)
            return Unit(
                self.protocol,
                request.op,
                f"{request.op} id {request.id}",
                partial(fields_of, request),
                carries,
            )
        answer = wire.read_answer(line)
        carries, fields = self._ids([fact[2] for fact in answer.facts]), partial(fields_of, answer)
        if answer.subscription is not None:
            return Unit(
                self.protocol, "notification", f"notification for id {answer.subscription}", fields, carries
            )
        kind, answers = "error" if answer.error else "reply", list(exchanges.get((self, answer.id)) or ())
        return Unit(self.protocol, kind, f"{kind} id {answer.id}", fields, carries, answers)

    def unfinished(self, is_from_client: bool) -> Unit | None:
        kind = "request" if is_from_client else "answer"
        stamps = _LITERAL.findall(self.unread[is_from_client][-_ENOUGH_OF_A_PART:])
        return Unit(self.protocol, kind, kind, list, self._ids([f" {stamp.decode()}" for stamp in stamps]))

    def _ids(self, literals: list[str]) -> list[str]:
        ids = []
        for literal in literals:
            try:
                ids += self._conversation.stamped(wire.stamp_in(literal))
            except ValueError:
                continue
        return ids


def recognise(conversation: Conversation, opening: bytes) -> SmartSpaceDissector | None:
    is_expected = "smartspace.broker" in conversation.roles and opening.startswith(b"{")
    is_ours = conversation.transport == "tcp" and (is_expected or _OPENING.match(opening))
    return SmartSpaceDissector(conversation) if is_ours else None
