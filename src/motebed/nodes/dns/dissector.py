"""Shows DNS's queries and responses to people."""

from functools import lru_cache, partial

import dns.exception
import dns.flags
import dns.message
import dns.rcode
import dns.rdatatype

from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector
from motebed.nodes.dissection.text import printable, short

_ONE_QUESTION = b"\x00\x01"


@lru_cache(maxsize=1024)
def _read(after_id: bytes) -> tuple[str, str, tuple[Field, ...]]:
    """Returns a message's kind, label and fields. Its id is left out, since only that differs in a fleet."""
    try:
        message = dns.message.from_wire(bytes(2) + after_id)
    except (dns.exception.DNSException, NotImplementedError) as error:
        raise ValueError(str(error)) from None
    asked = [
        f"{dns.rdatatype.to_text(each.rdtype)} {each.name.to_text(omit_final_dot=True)}"
        for each in message.question
    ]
    fields = [("Flags", dns.flags.to_text(message.flags)), *(("Question", printable(each)) for each in asked)]
    if not message.flags & dns.flags.QR:
        return "query", f"query {short(', '.join(asked))}", tuple(fields)
    code = dns.rcode.to_text(message.rcode())
    found = ", ".join(record.to_text() for each in message.answer for record in each)
    fields += [("Response code", code), *(("Answer", printable(each.to_text())) for each in message.answer)]
    outcome = found or ("no record" if message.rcode() == dns.rcode.NOERROR else code)
    return "response", f"response {short(', '.join(asked))}: {short(outcome)}", tuple(fields)


def _fields(number: int, others: tuple[Field, ...]) -> list[Field]:
    return [("Id", str(number)), *others]


class DnsDissector(Dissector):
    protocol = "DNS"

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        kind, label, fields = _read(data[2:])
        return [
            (len(data), Unit(self.protocol, kind, label, partial(_fields, int.from_bytes(data[:2]), fields)))
        ]


def recognise(conversation: Conversation, opening: bytes) -> DnsDissector | None:
    if conversation.transport != "udp" or opening[4:6] != _ONE_QUESTION:
        return None
    try:
        _read(opening[2:])
    except ValueError:
        return None
    return DnsDissector()
