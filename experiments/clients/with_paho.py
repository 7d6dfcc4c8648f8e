"""Publishes 30 readings with threaded paho. Usage: with_paho.py HOST PORT"""

import json
import os
import sys
import time

import paho.mqtt.client as mqtt

host, port = sys.argv[1], int(sys.argv[2])
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id="paho")
if port == 8883:
    client.tls_set(os.environ["MOTEBED_CA"])
client.connect(host, port, keepalive=5)
client.loop_start()
for seq in range(30):
    client.publish("farm/paho", json.dumps({"seq": seq}), qos=1)
    print("sent", seq)
    time.sleep(0.2)
time.sleep(60)
