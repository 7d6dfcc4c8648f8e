"""CoAP messages against aiocoap's own, and the message layer between two simulated nodes."""

import asyncio

import aiocoap
import pytest
from aiocoap import Code
from hypothesis import given
from hypothesis import strategies as st
from support.virtual import simulate

from motebed.nodes.coap.endpoint import Endpoint
from motebed.nodes.coap.message import ACK, CON, RST, MalformedError, Message, decode, encode_options

RICH_IN_MARKERS = st.lists(st.sampled_from(b"\xff\x00\x01\x41\xb1\xd1\xe0a"), max_size=8).map(bytes)


@given(RICH_IN_MARKERS, RICH_IN_MARKERS, RICH_IN_MARKERS, st.integers(0, 3), st.integers(0, 0xFFFF))
def test_messages_are_those_of_aiocoap(token, etag, payload, mtype, number):
    values = {"etag": etag, "observe": number, "uri_path": ("a", "é")}
    ours = Message(Code.POST, encode_options(**values), payload, token, mtype, number)
    theirs = aiocoap.Message(code=Code.POST, payload=payload, **values)
    theirs.token, theirs.mtype, theirs.mid = token, mtype, number
    assert ours.encode() == theirs.encode()
    assert decode(theirs.encode()) == ours
    assert ours.opt == theirs.opt


@given(st.binary(max_size=30) | RICH_IN_MARKERS.map(lambda body: b"\x40\x02\0\0" + body))
def test_any_bytes_are_malformed_or_come_out_as_they_went_in(data):
    try:
        message = decode(data)
    except MalformedError:
        return
    assert message.encode() == data
    assert message.opt == aiocoap.Message.decode(data).opt


@pytest.mark.parametrize(
    "hex_bytes",
    [
        "400100",  # no whole header
        "80010000",  # version 2
        "49010000" + "00" * 9,  # a token of nine bytes
        "4401000000",  # a token cut short
        "4100000000",  # an empty message with a token
        "40010000ff",  # a marker and no payload
        "4001000041ffff",  # the same, after an option that holds 0xFF
        "40010000f0",  # a reserved delta
        "40010000e0ffff",  # an option number of more than 16 bits
        "40010000b561",  # an option cut short
        "40010000b1c3",  # a path that is not UTF-8
    ],
)
def test_format_errors(hex_bytes):
    with pytest.raises(MalformedError):
        decode(bytes.fromhex(hex_bytes))


def exchange(tmp_path, link, message, serve=None):
    """What the client's exchange ended with and when, the responses it got, and the requests served."""
    ends, responses, served = [], [], []

    class Server(Endpoint):
        def request_received(self, request, peer):
            served.append(request)
            serve(self, request, peer)

    class Client(Endpoint):
        def response_received(self, response, peer):
            responses.append(response)
            return True

    async def server(node):
        await Server(node).open(5683)
        await node.serve_forever()

    async def client(node):
        endpoint = await Client(node).open()
        await asyncio.sleep(1)
        peer = node.resolve("server"), 5683
        endpoint.confirm(message, peer, lambda answer: ends.append((answer, node.clock.now() - 1)))
        await node.serve_forever()

    simulate(tmp_path, {"server": server, "client": client}, link, duration="200s")
    [(answer, when)] = ends
    return answer, when, responses, served


def at_once(server, request, peer):
    server.respond(request, peer, Message(Code.CONTENT, payload=b"21"))


def test_a_retransmitted_request_is_served_once_and_answered_again(tmp_path):
    link = {"down": {"loss": {"steps": [["0s", "100%"], ["5s", "0%"]]}}}
    answer, when, responses, served = exchange(tmp_path, link, Message(Code.GET, token=b"t"), at_once)
    assert answer.mtype == ACK
    assert answer.payload == b"21"
    assert responses == [answer]
    assert len(served) == 1
    assert 3 * 2 <= when <= 3 * 3


def test_a_separate_response_is_confirmable_and_taken_once(tmp_path):
    def later(server, request, peer):
        server.acknowledge(request, peer)
        server.loop.call_later(3, at_once, server, request, peer)

    link = {"up": {"loss": {"steps": [["0s", "0%"], ["2s", "100%"], ["8s", "0%"]]}}}
    answer, _, responses, _ = exchange(tmp_path, link, Message(Code.GET, token=b"t"), later)
    assert answer.mtype == ACK
    assert answer.code == Code.EMPTY
    assert [(each.mtype, each.token, each.payload) for each in responses] == [(CON, b"t", b"21")]


def test_a_sender_gives_up_after_five_doubling_timeouts(tmp_path):
    answer, when, _, _ = exchange(tmp_path, {"loss": "100%"}, Message(Code.GET))
    assert answer is None
    assert 31 * 2 <= when <= 31 * 3


@pytest.mark.parametrize(
    "message",
    [Message(Code.EMPTY), Message(0x20), Message(Code.CONTENT), Message(Code.POST, payload=bytes(1200))],
    ids=["ping", "reserved class", "unasked response", "oversized"],
)
def test_what_cannot_be_processed_is_reset(tmp_path, message):
    answer, _, _, served = exchange(tmp_path, {}, message)
    assert answer.mtype == RST
    assert served == []
