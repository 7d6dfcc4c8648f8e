"""Any built-in client can name a node of the user's own as its server."""

import pytest
from support.virtual import simulate_text

# The user's node runs a built-in server's code, so that only the scenario's view of it differs.
SERVER = """
from motebed.nodes.registry import find_role

async def run(node, like: str, keys: dict = {}):
    role = find_role(like)
    await role.run(node, role.settings.model_validate(keys))
"""
READER = "reader: {role: mqtt.subscriber, broker: %s, topic: t}"


@pytest.mark.parametrize(
    ("like", "keys", "clients"),
    [
        ("udp.echo", {}, ["it: {role: udp.ping, to: own}"]),
        ("coap.server", {}, ["it: {role: coap.device, to: own}"]),
        ("coap.server", {}, ["it: {role: aiocoap.device, to: own}"]),
        (
            "coap.server",
            {},
            ["it: {role: coap.device, to: own, via: gateway}", "gateway: {role: coap.gateway, server: own}"],
        ),
        ("http.server", {}, ["it: {role: http.device, to: own}"]),
        ("websocket.server", {}, ["it: {role: websocket.device, to: own}"]),
        ("mqtt.broker", {}, ["it: {role: mqtt.publisher, broker: own, topic: t}", READER % "own"]),
        (
            "mqttsn.gateway",
            {"broker": "broker"},
            [
                "it: {role: mqttsn.device, gateway: own, broker: broker, topic: t}",
                "broker: {role: mqtt.broker}",
                READER % "broker",
            ],
        ),
    ],
)
def test_messages_reach_a_server_of_one_s_own(like, keys, clients, tmp_path):
    (tmp_path / "server.py").write_text(SERVER)
    own = f"own: {{role: python, entry: 'server.py:run', setup: true, args: {{like: {like}, keys: {keys}}}}}"
    results = simulate_text(tmp_path, "duration: 5s\nnodes:\n  " + "\n  ".join([own, *clients]))
    assert results.run["problems"] == []
    assert results.metrics["expected"] == 5
    assert results.metrics["delivered"] == 5
