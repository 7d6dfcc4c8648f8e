"""What is tracked of stock programs on real packets is what they say themselves, and what tshark sees."""

import re
from collections import Counter

import pytest
from support.runs import on_time, run_scenario, tshark

pytestmark = pytest.mark.needs("emulation", "mosquitto-clients")
PUBLISHERS = "paho", "aiomqtt", "gmqtt", "mqttjs"


def run(scenario, folder, *flags):
    return on_time(lambda own: run_scenario("run", scenario, own, *flags), folder)


def said(results, node, pattern):
    return [found[1] for _, line in results.log(node) if (found := re.match(pattern, line))]


def assert_as_printed(results):
    assert results.status == 0, results.stdout + results.stderr
    lost = results.table("run-0001/lost.csv")
    for name in PUBLISHERS:
        sent = said(results, name, r"sent (\d+)")
        got = Counter(said(results, "mosquitto_sub", rf'farm/{name} {{"seq": ?(\d+)'))
        found = results.of_node(name)
        assert found["sent"] == len(sent) == 30
        assert found["delivered"] == len(got)
        assert found["duplicates"] == got.total() - len(got)
        assert [row["name"] for row in lost if row["sender"] == name] == [
            seq for seq in sent if seq not in got
        ]
    assert results.of_node("gmqtt")["lost"] > 0
    assert results.of_node("mosquitto_sub")["delivered"] == results.metrics["delivered"]


@pytest.mark.alone
@pytest.mark.needs("tshark", "mqtt.js")
def test_five_stock_clients_through_a_crash(tmp_path):
    results = run("clients/crash", tmp_path, "--pcap", "all", "--report")
    assert_as_printed(results)

    def publishes(node, side):
        address = next(row["address"] for row in results.table("run-0001/nodes.csv") if row["node"] == node)
        capture, wanted = results.folder / f"run-0001/pcap/{node}.pcap", f"ip.{side} == {address}"
        kinds = tshark(capture, "-Y", f"mqtt && {wanted}", "-T", "fields", "-e", "mqtt.msgtype")
        return ",".join(kinds).split(",").count("3")

    never_sent = Counter(
        r["node"] for r in results.records("dropped") if "never put it on the wire" in r["why"]
    )
    for name in PUBLISHERS:
        found = results.of_node(name)
        assert publishes(name, "src") == found["sent"] - never_sent[name] + found["retransmissions"]
    assert publishes("mosquitto_sub", "dst") == results.metrics["delivered"] + results.metrics["duplicates"]

    ranking = (
        (results.folder / "report.html")
        .read_text()
        .partition("quickest to recover")[2]
        .partition("</table>")[0]
    )
    ranked = sorted(PUBLISHERS, key=ranking.index)
    times = [results.of_node(name)["recovery_time"] for name in ranked]
    assert times == sorted(times)


@pytest.mark.alone
@pytest.mark.needs("mqtt.js")
def test_the_same_clients_over_tls_by_their_output(tmp_path):
    results = run("clients/tls", tmp_path)
    assert_as_printed(results)
    assert "unknown" not in results.run["losses"]


def test_a_wire_under_tls_never_passes(tmp_path):
    scenario = """
        duration: 1s
        drain: 0s
        nodes:
          broker: {role: mqtt.broker, tls: true}
          screen: {role: mqtt.subscriber, broker: broker, topic: t, tls: true}
          meter: {role: mqtt.publisher, broker: broker, topic: t, every: 200ms, tls: true}
          stock:
            role: command
            command: [sh, -c, 'mosquitto_pub -h broker -p 8883 --cafile $MOTEBED_CA -t t -m hello']
            track: wire
        expect: [lost == 0]
    """
    results = run(scenario, tmp_path)
    assert results.status == 3
    assert "it is encrypted" in results.run["problems"][0]


@pytest.mark.needs("libcoap")
def test_libcoap_sends_in_blocks_to_libcoap(tmp_path):
    (tmp_path / "large").write_text("".join(f"{n}," for n in range(900)))
    put = f"coap-client-notls -m put -b 256 -f {tmp_path}/large coap://server"
    scenario = f"""
        duration: 2s
        drain: 0s
        nodes:
          server: {{role: command, command: coap-server-notls -d 1, ready: {{udp: 5683}}, track: wire}}
          client:
            role: command
            command: [sh, -c, "{put}/a; coap-client-notls -m put -e small coap://server/time/nothing"]
            track: wire
    """
    results = run(scenario, tmp_path)
    assert results.metrics["sent"] == 2
    assert results.metrics["delivered"] == results.metrics["acked"] == 1
    assert [(row["name"], row["cause"]) for row in results.table("run-0001/lost.csv")] == [
        ("small", "refused")
    ]


@pytest.mark.needs("mqtt.js")
def test_mqtt_js_over_a_websocket_to_a_built_in_subscriber(tmp_path):
    (tmp_path / "ws.conf").write_text(
        "allow_anonymous true\nlistener 1883\nlistener 9001\nprotocol websockets\n"
    )
    program = "c = require('mqtt').connect('ws://broker:9001');"
    program += "for (n of 'abc') c.publish('t', n.repeat(5000), {qos: 2})"
    scenario = f"""
        duration: 3s
        drain: 0s
        nodes:
          broker: {{role: mqtt.broker, config: {tmp_path}/ws.conf}}
          reader: {{role: mqtt.subscriber, broker: broker, topic: t}}
          js:
            role: command
            command: [node, -e, "{program}"]
            env: {{NODE_PATH: /usr/share/nodejs}}
            track: wire
        expect: [sent == 3, acked == 3, delivered == 3, untracked == 0]
    """
    assert run(scenario, tmp_path).unmet() == []


def test_an_untracked_program_is_told_how_to_be_tracked(tmp_path):
    scenario = "duration: 1s\ndrain: 0s\nnodes:\n  it: {role: command, command: sleep 9}\n"
    assert (
        "the messages of it are not followed. Give its node `track: wire`" in run(scenario, tmp_path).stderr
    )


@pytest.mark.needs("guest", "mosquitto-clients")
def test_an_outage_counts_though_it_came_before_the_first_message(tmp_path):
    scenario = """
        duration: 6s
        nodes:
          broker: {role: mqtt.broker}
          sub: {role: mqtt.subscriber, broker: broker, topic: t, qos: 1}
          pub: {role: command, track: wire,
            command: [sh, -c, 'while sleep 1; do mosquitto_pub -h broker -t t -m $(date +%s); done']}
        faults: [{at: 0.5s, crash: broker, for: 3s}]
    """
    assert run_scenario("virtual", scenario, tmp_path).metrics["recovery_time"] == pytest.approx(
        3.5, abs=0.05
    )
