"""Publishes 30 readings with gmqtt, in MQTT 5. Usage: with_gmqtt.py HOST PORT"""

import asyncio
import json
import os
import ssl
import sys

import gmqtt


async def main(host, port):
    tls = ssl.create_default_context(cafile=os.environ["MOTEBED_CA"]) if port == 8883 else False
    client = gmqtt.Client("gmqtt")
    client.set_config({"reconnect_delay": 1})
    await client.connect(host, port, ssl=tls, keepalive=5)
    for seq in range(30):
        client.publish("farm/gmqtt", json.dumps({"seq": seq}), qos=1)
        print("sent", seq)
        await asyncio.sleep(0.2)
    await asyncio.sleep(60)


asyncio.run(main(sys.argv[1], int(sys.argv[2])))
