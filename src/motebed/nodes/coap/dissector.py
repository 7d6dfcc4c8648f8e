"""Shows CoAP's messages to people, and pairs each answer with what it answers."""

from functools import lru_cache, partial
from typing import NamedTuple

from aiocoap.numbers.codes import Code
from aiocoap.numbers.contentformat import ContentFormat
from aiocoap.optiontypes import BlockOption, OptionType

from motebed.nodes.coap import message as coap
from motebed.nodes.coap.endpoint import EXCHANGE_LIFETIME
from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, payload_fields
from motebed.nodes.dissection.text import printable, short, shown

_TYPES = "CON", "NON", "ACK", "RST"


class _Sent(NamedTuple):
    """Describes a datagram, by what a repeat of it or an answer to it needs."""

    time: float
    content: int
    carries: tuple[str, ...]
    concerns: tuple[str, ...]
    """The messages that it carries or answers."""
    resource: str


class _Summary(NamedTuple):
    label: str
    resource: str
    block: int
    """The number of the block that its payload is."""
    has_more: bool
    asks_for_later_block: bool


class CoapDissector(Dissector):
    protocol = "CoAP"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        message, conversation = coap.decode(data), self._conversation
        exchanges, now, is_answer = conversation.exchanges, conversation.now, message.mtype >= coap.ACK
        summary = _summary(message.mtype, message.code, message.options)
        # What has the same message id in the other direction, and the request that has the same token.
        asked: _Sent | None = (
            exchanges.get((self, not is_from_client, False, message.mid)) if is_answer else None
        )
        if asked is None and message.code >= Code.CREATED:
            asked = exchanges.get((self, not is_from_client, message.token))
        answers = asked.concerns if asked else ()
        resource = asked.resource if asked else summary.resource
        if summary.asks_for_later_block:
            answers = exchanges.get((self, not is_from_client, "blocks", resource)) or ()
        key = self, is_from_client, is_answer, message.mid
        earlier: _Sent | None = exchanges.get(key)
        if earlier and (earlier.content != hash(data) or now > earlier.time + EXCHANGE_LIFETIME):
            earlier = None
        if earlier:
            carries = earlier.carries
        else:
            carries = self._carried(message, summary, (self, is_from_client, "blocks", resource))
            exchanges[key] = sent = _Sent(now, hash(data), carries, carries or answers, resource)
            if message.is_request:
                exchanges[self, is_from_client, message.token] = sent
        carried, answered = list(carries), [each for each in answers if each not in carries]
        fields = partial(_fields, message, carried)
        unit = Unit(
            self.protocol, _TYPES[message.mtype], summary.label, fields, carried, answered, bool(earlier)
        )
        return [(len(data), unit)]

    def _carried(
        self, message: coap.Message, summary: _Summary, of_blocks: tuple[object, ...]
    ) -> tuple[str, ...]:
        conversation = self._conversation
        if summary.block:
            return conversation.exchanges.get(of_blocks) or ()
        is_message = message.payload or message.code in (Code.POST, Code.PUT)
        carries = tuple(conversation.carried(message.payload)) if is_message else ()
        if summary.has_more:
            conversation.exchanges[of_blocks] = carries
        return carries


def _code_name(number: int) -> str:
    code = Code(number)
    if code.is_request():
        return str(code)
    return "empty" if number == coap.EMPTY else f"{code.dotted} {code.name_printable}"


@lru_cache(maxsize=4096)
def _summary(mtype: int, code: int, encoded: bytes) -> _Summary:
    message = coap.Message(code, encoded)
    options, words, resource = message.opt, [_TYPES[mtype]], ""
    if code != coap.EMPTY:
        words.append(_code_name(code))
    elif mtype == coap.CON:
        words.append("ping")
    if message.is_request:
        query = "?" + "&".join(options.uri_query) if options.uri_query else ""
        resource = options.proxy_uri or "/" + "/".join(options.uri_path) + query
        words.append(short(resource))
    if options.observe is not None:
        asks = "deregister" if options.observe == 1 else "observe"
        words.append(asks if message.is_request else f"observe {options.observe}")
    own, other = (options.block1, options.block2) if message.is_request else (options.block2, options.block1)
    if block := own or other:
        words.append(f"block {block.block_number}")
    is_later = bool(message.is_request and other and other.block_number)
    return _Summary(
        " ".join(words), resource, own.block_number if own else 0, bool(own and own.more), is_later
    )


def _option_text(option: OptionType) -> str:
    value = option.value
    if isinstance(value, BlockOption.BlockwiseTuple):
        return f"number {value.block_number}, size {value.size}, {'more follow' if value.more else 'no more'}"
    if isinstance(value, ContentFormat):
        return f"{int(value)} ({value.media_type})" if value.is_known() else str(int(value))
    return shown(value) if isinstance(value, bytes) else printable(str(value))


def _fields(message: coap.Message, carries: list[str]) -> list[Field]:
    return [
        ("Type", _TYPES[message.mtype]),
        ("Code", _code_name(message.code)),
        ("Message id", str(message.mid)),
        ("Token", message.token.hex() or "none"),
        *((_option_name(option), _option_text(option)) for option in message.opt.option_list()),
        *payload_fields(message.payload, carries),
    ]


def _option_name(option: OptionType) -> str:
    number = option.number
    return str(number.name_printable) if hasattr(number, "name") else f"Option {int(number)}"


def recognise(conversation: Conversation, opening: bytes) -> CoapDissector | None:
    if conversation.transport != "udp":
        return None
    try:
        message = coap.decode(opening)
    except coap.MalformedError:
        return None
    # Text can look like a header, but then hardly has the code of a request.
    is_expected = conversation.server_port == coap.COAP_PORT or any(
        "coap" in role for role in conversation.roles
    )
    is_plausible = message.code <= Code.iPATCH or (message.is_response and is_expected)
    return CoapDissector(conversation) if is_plausible else None
