"""Holds simulated captures, and our reading of the same packets, against Wireshark's."""

from collections import Counter

import pytest
from support.dissected import packets_of
from support.runs import run_scenario, tshark

pytestmark = pytest.mark.needs("tshark")

SCENARIO = """
    duration: 10s
    drain: 200s
    params: {loss: 0%}
    nodes:
      broker: {role: mqtt.broker}
      at-0: &publisher
        role: mqtt.publisher
        broker: broker
        topic: farm/{name}
        every: 100ms
        keepalive: 5s
        link: &link {delay: 10ms, loss: $loss}
      at-1: {<<: *publisher, qos: 1, retain: true, will: {topic: gone, payload: me}}
      at-2: {<<: *publisher, qos: 2, size: 3kB, every: 500ms}
      five-1: {<<: *publisher, qos: 1, version: 5, session_expiry: 60s}
      five-2: {<<: *publisher, qos: 2, version: 5}
      reader: {role: mqtt.subscriber, broker: broker, topic: "farm/#", qos: 2, link: *link}
      reader-5: {role: mqtt.subscriber, broker: broker, topic: "farm/#", qos: 1, version: 5, link: *link}
      gateway: {role: mqttsn.gateway, broker: broker, port: 1884, retry: 200ms}
      mote: {role: mqttsn.device, gateway: gateway, topic: mote, subscribe: farm/at-1, qos: 2, every: 200ms,
             retry: 200ms, link: *link}
      server: {role: coap.server}
      con: {role: coap.device, to: server, every: 500ms, link: *link}
      non: {role: coap.device, to: server, every: 100ms, confirmable: false, link: *link}
      stock-server: {role: aiocoap.server}
      blocks: {role: aiocoap.device, to: stock-server, every: 2s, size: 3kB, link: *link}
      web: {role: http.server, commands: {to: poster, every: 1s}}
      poster: {role: http.device, to: web, every: 500ms, size: 2kB, fetch: polling, poll: 2s, link: *link}
      sockets: {role: websocket.server, commands: {to: lamp, every: 300ms}}
      lamp: {role: websocket.device, to: sockets, every: 200ms, link: *link}
"""
MQTT = (
    "- CONNECT CONNACK PUBLISH PUBACK PUBREC PUBREL PUBCOMP SUBSCRIBE SUBACK - - PINGREQ PINGRESP DISCONNECT"
)
MQTT_SN = {4: "CONNECT", 5: "CONNACK", 10: "REGISTER", 11: "REGACK", 12: "PUBLISH", 13: "PUBACK"}
MQTT_SN |= {14: "PUBCOMP", 15: "PUBREC", 16: "PUBREL", 18: "SUBSCRIBE", 19: "SUBACK"}
MQTT_SN |= {22: "PINGREQ", 23: "PINGRESP", 24: "DISCONNECT"}
OPCODES = {1: "TEXT", 2: "BINARY", 8: "CLOSE", 9: "PING", 10: "PONG"}
TYPES = {
    "mqtt.msgtype": lambda value: ("MQTT", MQTT.split()[int(value)]),
    "mqttsn.msg.type": lambda value: ("MQTT-SN", MQTT_SN[int(value, 0)]),
    "coap.type": lambda value: ("CoAP", ("CON", "NON", "ACK", "RST")[int(value)]),
    "http.request.method": lambda value: ("HTTP", value),
    "http.response.code": lambda value: ("HTTP", value),
    "websocket.opcode": lambda value: ("WebSocket", OPCODES[int(value)]),
}
OPTIONS = [
    *("-d", "udp.port==1884,mqttsn"),
    # Otherwise it does not read the segment that fills a gap.
    *("-o", "tcp.reassemble_out_of_order:TRUE"),
    *(word for protocol in ("ip", "tcp", "udp") for word in ("-o", f"{protocol}.check_checksum:TRUE")),
]
WARNING, ERROR, MALFORMED = 0x600000, 0x800000, 0x7000000
# Wireshark 4.0 does not know the option No-Response (RFC 7967), and takes MQTT-SN's binary payload for text.
ITS_OWN_GAPS = "Invalid Option Number 258", "Trailing stray characters"
EXPECTED = {
    "broker": "MQTT: CONNECT CONNACK SUBSCRIBE SUBACK PUBLISH PUBACK PUBREC PUBREL PUBCOMP PINGREQ PINGRESP",
    "at-2": "MQTT: PUBLISH PUBREC PUBREL PUBCOMP",
    "reader": "MQTT: PUBLISH PUBACK PUBREC PUBREL PUBCOMP",
    "reader-5": "MQTT: PUBLISH PUBACK",
    "mote": "MQTT-SN: CONNECT REGISTER SUBSCRIBE PUBLISH PUBACK PUBREC PUBREL PUBCOMP",
    "server": "CoAP: CON NON ACK",
    "con": "CoAP: CON ACK",
    "blocks": "CoAP: CON ACK",
    "poster": "HTTP: POST GET 200 204",
    "lamp": "WebSocket: BINARY",
}


@pytest.fixture(scope="module", params=["0%", "10%"])
def run(request, tmp_path_factory):
    flags = "--record", "--pcap", "all", "--set", f"loss={request.param}"
    results = run_scenario("sim", SCENARIO, tmp_path_factory.mktemp("tshark"), *flags)
    return results, packets_of(results), request.param == "0%"


def seen_by(node, packets):
    return [
        each
        for each in packets
        if (each.record.path[0] == node and not each.record.is_injected) or each.record.path[-1] == node
    ]


@pytest.mark.parametrize("node", EXPECTED)
def test_tshark_counts_as_many_of_each_type_and_has_no_complaint(run, node):
    results, packets, is_clean = run
    capture = results.folder / f"run-0001/pcap/{node}.pcap"
    columns = [*TYPES, "_ws.expert.severity", "_ws.expert.group", "_ws.expert.message"]
    columns += (f"{protocol}.checksum.status" for protocol in ("ip", "tcp", "udp"))
    asked = (word for name in columns for word in ("-e", name))
    lines = tshark(capture, *OPTIONS, "-T", "fields", "-E", "aggregator=|", *asked)
    theirs, complaints = Counter(), []
    for number, line in enumerate(lines, 1):
        *types, severities, groups, messages, ip, tcp, udp = (
            values.split("|") if values else [] for values in line.split("\t")
        )
        for name_of, values in zip(TYPES.values(), types, strict=True):
            theirs.update(map(name_of, values))
        assert ip + tcp + udp == ["1", "1"], f"packet {number} has a checksum that is not good"
        for severity, group, message in zip(severities, groups, messages, strict=True):
            is_grave = int(severity) >= (WARNING if is_clean else ERROR) or int(group) == MALFORMED
            if is_grave and message not in ITS_OWN_GAPS:
                complaints.append((number, message))
    assert complaints == []

    seen = seen_by(node, packets)
    assert len(seen) == len(lines)
    # A segment that TCP sends again has the same units, and tshark reads each byte of a stream once.
    units = {id(unit): unit for each in seen for unit in each.units}
    assert Counter((unit.protocol, unit.kind) for unit in units.values()) == theirs
    protocol, kinds = EXPECTED[node].split(": ")
    assert {(protocol, kind) for kind in kinds.split()} <= set(theirs)
    assert any(each.is_retransmission for each in seen) != is_clean
