"""A valve that takes its commands over MQTT, with a commonplace bug and its mend."""

import asyncio
from contextlib import suppress

from paho.mqtt.enums import CallbackAPIVersion

from motebed.plugin import PahoClient

TOPIC = "valve/set"


async def forgetful(node, broker: str):
    """It subscribes once. After a reconnection the broker has forgotten that, and the valve is deaf."""
    client = _client(node, broker)

    def subscribe_once(*_):
        client.subscribe(TOPIC, qos=1)
        client.on_connect = None

    client.on_connect = subscribe_once
    await _keep_connected(node, client)


async def mended(node, broker: str):
    """It subscribes after every connection."""
    client = _client(node, broker)
    client.on_connect = lambda *_: client.subscribe(TOPIC, qos=1)
    await _keep_connected(node, client)


def _client(node, broker):
    def obey(_client, _data, command):
        if (message := node.ledger.identify(command.payload)) is not None:
            node.ledger.received(message)

    client = PahoClient(CallbackAPIVersion.VERSION2, node.name)
    client.on_message = obey
    client.connect_async(node.resolve(broker), keepalive=2)
    node.ledger.wants(broker, TOPIC)
    return client


async def _keep_connected(node, client):
    while True:
        node.measure(attempts=1)
        with suppress(OSError):
            await client.serve_connection(connect_timeout=1)
        await asyncio.sleep(0.5)
