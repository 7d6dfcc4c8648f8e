"""Takes commands with paho's own thread. $BUG names the bug that it has, unless $MENDED is 1."""

import os
import threading

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

BUG = None if os.environ["MENDED"] == "1" else os.environ["BUG"]
has_subscribed = threading.Event()


def subscribe(client: mqtt.Client, _: object, flags: mqtt.ConnectFlags, *__: object) -> None:
    if (BUG == "forgets" and has_subscribed.is_set()) or (BUG == "trusts" and flags.session_present):
        return
    client.subscribe("valve", qos=1)
    has_subscribed.set()


client = mqtt.Client(CallbackAPIVersion.VERSION2, "valve", clean_session=False)
client.on_connect = subscribe
client.reconnect_delay_set(1, 1)
client.connect_async("broker", keepalive=2)
client.loop_start()
threading.Event().wait()
