"""Holds the decoded packets of whole runs against their ledgers."""

import json
from collections import Counter

import pytest
from support.dissected import fields_of, packets_of
from support.runs import CHECKOUT, run_scenario, write_scenario

BUNDLED = [
    *sorted(path.relative_to(CHECKOUT) for path in CHECKOUT.glob("experiments/lessons/*.yaml")),
    *(f"experiments/drills/{name}.yaml" for name in ("crash", "dns-repoint", "mtu", "nat-rebind", "reset")),
    "experiments/drills/twice-or-damaged.yaml",
    "experiments/federation.yaml",
]
OTHERS = """
    duration: 4s
    drain: 3s
    nodes:
      space: {role: smartspace.broker}
      sensor: {role: smartspace.sensor, broker: space, every: 500ms}
      reasoner: {role: smartspace.reasoner, broker: space, sensors: sensor}
      echo: {role: udp.echo}
      ping: {role: udp.ping, to: echo, size: 4kB, link: {mtu: 600}}
      broker: {role: mqtt.broker}
      gateway: {role: mqttsn.gateway, broker: broker, mode: aggregating}
      mote: {role: mqttsn.device, gateway: gateway, topic: t, qos: 1, link: {nat: {}}}
      sleeper: {role: mqttsn.device, gateway: gateway, subscribe: t, qos: 1, sleep: 1s}
      server: {role: coap.server}
      big: {role: coap.device, to: server, size: 1000B, link: {nat: {}, mtu: 600}}
      stock: {role: aiocoap.server}
      blocks: {role: aiocoap.device, to: stock, size: 3kB}
"""
SCRIPT = """
    import asyncio, sys
    import aiomqtt

    async def main():
        async with aiomqtt.Client("broker", identifier=sys.argv[1]) as client:
            for number in range(20):
                await client.publish(f"farm/{sys.argv[1]}", sys.argv[2].replace("N", str(number)), qos=1)
                await asyncio.sleep(float(sys.argv[3]))

    asyncio.run(main())
"""
TRACKED = """
    duration: 8s
    drain: 5s
    nodes:
      broker: {role: mqtt.broker}
      early: {role: mqtt.subscriber, broker: broker, topic: "farm/#", qos: 1, link: {delay: 5ms, loss: 10%}}
      late: {role: mqtt.subscriber, broker: broker, topic: "farm/#", qos: 1, start: 1.05s}
      counts:
        role: python
        entry: it.py
        argv: [counts, '{"seq": N}', "0.2"]
        track: {json: seq}
        link: &link {delay: 20ms, loss: 10%}
      repeats: {role: python, entry: it.py, argv: [repeats, "on", "0.2"], track: wire, link: *link}
"""
OVER_WEBSOCKET = """
    duration: 3s
    drain: 1s
    nodes:
      broker: {role: mqtt.broker, config: mosquitto.conf}
      reader: {role: mqtt.subscriber, broker: broker, topic: t, qos: 1, link: {nat: {}}}
      it: {role: command, command: [sh, -c, 'exec "$MOTEBED_PYTHON" it.py'], track: wire, link: {delay: 10ms}}
      server: {role: coap.server, dtls: &key {identity: me, key: secret}}
      device: {role: coap.device, to: server, dtls: *key}
      echo: {role: udp.echo}
      ping: {role: udp.ping, to: echo, size: 4kB}
"""
PAHO = """
    import paho.mqtt.client as mqtt

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "it", transport="websockets", protocol=mqtt.MQTTv5)
    client.connect("broker", 9001)
    client.loop_start()
    for number in range(5):
        client.publish("t", f"reading {number}", qos=2).wait_for_publish()
    client.disconnect()
    client.loop_stop()
"""


def check(results, packets):
    """Checks that all is read, and that each arrival was carried to its receiver."""
    unread = [each.label for each in packets if "unreadable" in each.label]
    unread += [each.label for each in packets if each.label.endswith(("byte", "bytes")) and not each.units]
    assert unread == []
    arrived = [each for each in packets if each.record.fate == "arrived"]
    carried = {(each.target, message) for each in arrived for message in each.carries}
    assert {(record["node"], record["id"]) for record in results.records("received")} <= carried
    made = {record["id"] for record in results.records("generated")}
    assert {message for each in packets for message in (*each.carries, *each.answers)} <= made
    assert all(
        each.target and each.headers() and all(unit.fields() for unit in each.units) for each in packets
    )


@pytest.mark.parametrize("scenario", BUNDLED, ids=str)
def test_a_bundled_scenario_is_read_in_full(scenario, tmp_path):
    path = CHECKOUT / scenario
    results = run_scenario("sim", str(path), tmp_path, "--record", "--only", "run == 1")
    check(results, packets_of(results, path))


def test_the_other_roles_are_read_in_full(tmp_path):
    results = run_scenario("sim", OTHERS, tmp_path, "--record")
    check(results, packets := packets_of(results))
    receivers = {record["node"] for record in results.records("received")}
    assert receivers == {"reasoner", "echo", "sleeper", "server", "stock"}
    fragments = [each for each in packets if "IP fragment" in each.label]
    assert {each.record.path[0] for each in fragments} >= {"ping", "big"}
    assert all(each.carries for each in fragments)
    answered = {message for each in packets for message in each.answers}
    assert {record["id"] for record in results.records("acknowledged")} <= answered


def test_a_tracked_programs_messages_are_followed_and_never_confused(tmp_path):
    write_scenario(tmp_path, SCRIPT, "it.py")
    results = run_scenario("sim", TRACKED, tmp_path, "--record")
    names = {record["id"]: record["name"] for record in results.records("sent")}
    assert len(names) == 40
    packets = packets_of(results)
    ways = {}
    for each in packets:
        for unit in each.units if not each.is_resent_by_tcp else ():
            if unit.kind == "PUBLISH":
                fields = dict(unit.fields())
                ways.setdefault((fields["Topic"][5:], each.target), []).append(
                    (unit.carries, fields["Payload"])
                )
    for sender in ("counts", "repeats"):
        assert [ids for ids, _ in ways[sender, "broker"]] == [[f"{sender}/{n}"] for n in range(1, 21)]
    for receiver in ("early", "late"):
        found = ways["counts", receiver]
        assert [[names[each] for each in ids] for ids, _ in found] == [
            [str(json.loads(p)["seq"])] for _, p in found
        ]
        # The broker keeps the order, and each receiver gets all from some message to the last.
        alike = [ids for ids, _ in ways["repeats", receiver]]
        due = [[f"repeats/{n}"] for n in range(21 - len(alike), 21)]
        assert all(ids in ([], right) for ids, right in zip(alike, due, strict=True))
        assert sum(map(bool, alike)) >= len(alike) - 2
    assert {message for each in packets if each.target == "repeats" for message in each.answers} == {
        f"repeats/{n}" for n in range(1, 21)
    }


@pytest.mark.needs("guest")
def test_real_mqtt_over_websocket_and_dtls_and_the_kernels_fragments(tmp_path):
    write_scenario(tmp_path, PAHO, "it.py")
    listeners = "allow_anonymous true\nlistener 1883\nlistener 9001\nprotocol websockets\n"
    write_scenario(tmp_path, listeners, "mosquitto.conf")
    results = run_scenario("virtual", OVER_WEBSOCKET, tmp_path, "--record")
    packets = packets_of(results)
    assert not any("unreadable" in each.label for each in packets)
    published = [each for each in packets if each.label.startswith("PUBLISH")]
    assert Counter((each.target, *each.carries, fields_of(each)["Payload"]) for each in published) == Counter(
        (node, f"it/{n + 1}", f"reading {n}") for node in ("broker", "reader") for n in range(5)
    )
    assert [each.answers for each in packets if "PUBCOMP" in each.label] == [
        [f"it/{n + 1}"] for n in range(5)
    ]
    secured = {unit.kind for each in packets if each.protocol == "DTLS" for unit in each.units}
    assert secured >= {"ClientHello", "ServerHello", "ChangeCipherSpec", "ApplicationData"}
    probes = [each for each in packets if each.record.path[0] == "ping"]
    assert Counter(message for each in probes for message in each.carries) == {
        f"ping/{n}": 3 for n in (1, 2, 3)
    }
