"""Subscribes with threaded paho, in a lasting session, and leaves reconnecting to the library."""

import sys

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

client = mqtt.Client(CallbackAPIVersion.VERSION2, "dashboard", clean_session=False)
client.on_connect = lambda *_: client.subscribe("farm/#", qos=1)
client.on_subscribe = lambda *_: print("subscribed", flush=True)
client.on_connect_fail = lambda *_: print("could not connect", flush=True)
client.connect(sys.argv[1])
client.loop_forever()
