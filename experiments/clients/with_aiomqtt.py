"""Publishes 30 readings with aiomqtt, and reconnects by itself. Usage: with_aiomqtt.py HOST PORT"""

import asyncio
import json
import os
import sys

import aiomqtt


async def main(host, port):
    tls = aiomqtt.TLSParameters(os.environ["MOTEBED_CA"]) if port == 8883 else None
    seq = 0
    while seq < 30:
        try:
            async with aiomqtt.Client(host, port, identifier="aiomqtt", tls_params=tls, timeout=1) as client:
                while seq < 30:
                    await client.publish("farm/aiomqtt", json.dumps({"seq": seq}), qos=1)
                    print("sent", seq)
                    seq += 1
                    await asyncio.sleep(0.2)
        except aiomqtt.MqttError as error:
            print("no connection:", error)
            await asyncio.sleep(0.2)


asyncio.run(main(sys.argv[1], int(sys.argv[2])))
