"""A shared channel does to real packets what it does to simulated ones."""

import math
import statistics
from collections import Counter

import pytest
from support.recorded import assert_agrees_with_ledger, packets_of
from support.runs import run_scenario, tshark

pytestmark = pytest.mark.needs("guest")

TWENTY = """
duration: 20s
drain: 60s
params: {stock: false}
channels: {pan: {kind: 802.15.4}}
nodes:
  server: {role: coap.server}
  echo: {role: udp.echo}
  mote: {role: coap.device, count: 10, channel: pan, to: server, confirmable: false, probing_rate: unlimited,
    size: 40, every: {exponential: 150ms}}
  probe: {role: udp.ping, count: 9, channel: pan, to: echo, size: 40, every: {exponential: 300ms}}
  client: {when: not stock, role: coap.device, channel: pan, to: server, path: data, size: 40, every: 250ms}
  libcoap: {when: stock, role: command, channel: pan, command: [sh, post.sh], track: wire}
"""
# These requests are as long as the stand-in's: no Uri-Host, 4 bytes of token, and 40 of payload.
POST = """
for n in $(seq 80); do
  coap-client-notls -U -T abcd -m post -e "$(printf %040d $n)" coap://server/data &
  sleep 0.25
done
wait
"""
SEEDS = 20
# Student's t for 19 degrees of freedom. One more run of the same model lies outside once in 1,000 times.
WIDTH = 3.883 * math.sqrt(1 + 1 / SEEDS)


def figures(metrics):
    """Returns figures that depend on the channel, and little on how many messages a seed happens to make."""
    return {
        "delivery_ratio": metrics["delivery_ratio"],
        "latency_p50": metrics["latency_p50"],
        "airtime for each packet": metrics["airtime"] / metrics["packets"],
        "collisions for each packet": metrics["collisions"] / metrics["packets"],
    }


@pytest.mark.needs("libcoap")
def test_twenty_nodes_with_libcoap_s_client_lie_within_the_simulator_s_spread(tmp_path):
    (tmp_path / "emu").mkdir()
    (tmp_path / "emu/post.sh").write_text(POST)
    simulated = run_scenario("sim", TWENTY, tmp_path / "sim", "--repeat", SEEDS, "--jobs", 1)
    emulated = run_scenario("virtual", TWENTY, tmp_path / "emu", "--set", "stock=true", "--record")
    assert emulated.status == 0, emulated.stderr
    runs = [figures(run["metrics"]) for run in simulated.summary["runs"]]
    assert len(runs) == SEEDS
    spreads = {}
    for name, found in figures(emulated.metrics).items():
        values = [run[name] for run in runs]
        mean, tolerance = spreads[name] = statistics.mean(values), WIDTH * statistics.stdev(values)
        assert found == pytest.approx(mean, abs=tolerance), name
    # There is contention, and the tolerances would not let a channel without it pass.
    assert sum(spreads["delivery_ratio"]) < 0.99
    assert all(tolerance < mean / 2 for mean, tolerance in spreads.values())

    stock = emulated.of_node("libcoap")
    assert stock["sent"] == stock["delivered"] == simulated.of_node("client")["sent"] == 80
    assert stock["bytes"] / stock["packets"] == 82
    assert simulated.of_node("client")["bytes"] / simulated.of_node("client")["packets"] == 82
    assert stock["airtime"] > 0
    assert {row["cause"] for row in emulated.table("run-0001/lost.csv")} <= {"no_access", "collision"}
    assert_agrees_with_ledger(emulated)


# `chatty` outruns its duty cycle, and each echo waits for the window after the next uplink or this one.
LORA = """
duration: 3min
drain: 10s
channels: {field: {kind: lora, spreading_factor: 9}}
nodes:
  server: {role: coap.server}
  slow: {role: coap.server, processing: 5s}
  quiet: {role: coap.device, channel: field, position: [100, 0], to: server, confirmable: false, size: 20,
    every: 60s}
  chatty: {role: coap.device, channel: field, position: [0, 900], to: server, confirmable: false, size: 20,
    probing_rate: unlimited, every: 5s}
  patient: {role: coap.device, channel: field, position: [0, 100], to: slow, size: 20, every: 10s,
    messages: 1, max_retransmit: 0}
  large: {role: udp.ping, channel: field, position: [100, 0], to: echo, size: 200, every: 10s, messages: 1}
  distant: {role: udp.ping, channel: field, position: [50km, 0], to: echo, every: 10s, messages: 1}
  echo: {role: udp.echo}
"""


def losses(results):
    return Counter((each["id"], each["cause"], each["why"]) for each in results.records("packet_lost"))


def in_flight(results):
    return {(each["source"], each["target"]) for each in results.records("data_in_flight")}


@pytest.mark.needs("tshark")
def test_lora_holds_real_packets_for_minutes_and_sends_none_unasked(tmp_path):
    simulated = run_scenario("sim", LORA, tmp_path / "sim")
    emulated = run_scenario("virtual", LORA, tmp_path / "emu", "--record", "--pcap", "all")
    assert losses(emulated) == losses(simulated)
    assert {cause for _, cause, _ in losses(emulated)} == {"duty_cycle", "too_large", "out_of_range"}
    assert in_flight(emulated) == in_flight(simulated) == {("chatty", "server"), ("slow", "patient")}
    for name in ("quiet", "chatty", "patient", "large", "distant"):
        assert emulated.of_node(name)["airtime"] == simulated.of_node(name)["airtime"], name
    totals = [each["values"] for each in emulated.records("measured", "field")]
    assert [each["airtime"] for each in totals] == [0]

    packets = assert_agrees_with_ledger(emulated, link_fates=())
    waits = [p.times[1] - p.times[0] for p in packets if p.path[0] == "chatty" and p.fate == "arrived"]
    assert max(waits) > 60
    assert {p.fate for p in packets if p.towards == "patient"} == {"under_way"}
    assert {p.fate for p in packets} == {"arrived", "under_way", "duty_cycle", "too_large", "out_of_range"}
    assert len(tshark(emulated.folder / "run-0001/pcap/quiet.pcap", "-Y", "coap")) == 3
    unrecorded = run_scenario("virtual", LORA, tmp_path / "unrecorded")
    assert unrecorded.ledger == emulated.ledger


# A radio reaches 31 m. `far` has two relays to choose from, and `walker` leaves them all behind.
MESH = """
duration: 20s
drain: 2s
channels: {pan: {kind: 802.15.4, mesh: true, retries: 7}}
nodes:
  echo: {role: udp.echo}
  near: {role: udp.echo, channel: pan, position: [25, 0]}
  spare: {role: udp.echo, channel: pan, position: [25, 15]}
  far: {role: udp.ping, channel: pan, position: [50, 0], to: echo, size: 150, every: 2s}
  bulk: {role: udp.ping, channel: pan, position: [-5, 0], to: echo, size: 2000, every: 2s, messages: 1}
  walker: {role: udp.ping, channel: pan, position: [0, -5], to: echo, every: 1s,
    waypoints: [{at: 4s, position: [0, -60]}]}
faults: [{at: 6s, crash: near}, {at: 12s, for: 2s, jam: pan}]
"""


def test_a_mesh_carries_fragments_mends_and_loses_a_node_that_walks_away(tmp_path):
    simulated = run_scenario("sim", MESH, tmp_path / "sim")
    emulated = run_scenario("virtual", MESH, tmp_path / "emu", "--record")
    assert losses(emulated) == losses(simulated)
    causes = {(message.partition("/")[0], cause) for message, cause, _ in losses(emulated)}
    assert causes >= {("far", "relay_died"), ("far", "jammed"), ("walker", "out_of_range")}
    assert emulated.journeys("far")[-1][2] is not None
    assert emulated.journeys("walker")[0][2] is not None
    assert emulated.of_node("bulk")["acked"] == 1
    assert emulated.of_node("bulk")["airtime"] == simulated.of_node("bulk")["airtime"]
    assert emulated.of_node("spare")["airtime"] > 0
    assert emulated.of_node("far")["rtt_mean"] == pytest.approx(simulated.of_node("far")["rtt_mean"], rel=0.1)
    assert_agrees_with_ledger(emulated, link_fates=())


# One gateway is wired, and so broadcasts through the switch. The other is a node on the second channel.
BROADCASTS = """
duration: 10s
drain: 5s
channels: {pan: {kind: 802.15.4}, other: {kind: 802.15.4}}
nodes:
  server: {role: coap.server}
  wired: {role: coap.gateway, server: server}
  aloft: {role: coap.gateway, server: server, channel: other}
  a: {role: coap.device, count: 3, channel: pan, to: server, via: wired, method: gacoap, every: 2s}
  b: {role: coap.device, count: 2, channel: other, to: server, via: aloft, method: gacoap, every: 2s}
"""


def broadcasts(results):
    """Counts each broadcast that has arrived, by its way."""
    shouts = (packet for packet in packets_of(results) if packet.data[16:20] == b"\xff" * 4)
    return Counter((tuple(packet.path), packet.data) for packet in shouts if packet.fate == "arrived")


def test_a_gateway_s_broadcast_is_sent_once_and_heard_once_by_each(tmp_path):
    simulated = run_scenario("sim", BROADCASTS, tmp_path / "sim", "--record")
    emulated = run_scenario("virtual", BROADCASTS, tmp_path / "emu", "--record")
    heard = broadcasts(emulated)
    assert {times for (way, _), times in heard.items() if way[-1] != "switch"} == {1}
    ways = Counter(way for way, _ in heard)
    assert ways.keys() == {way for way, _ in broadcasts(simulated)}
    assert ways["wired", "switch", "a-1"] > 5
    assert ways["aloft", "switch", "b-1"] > 5
    # A broadcast for each listener would double this.
    for channel in ("pan", "other"):
        real, modelled = (each.records("measured", channel)[0]["values"] for each in (emulated, simulated))
        assert real["airtime"] == pytest.approx(modelled["airtime"], rel=0.1)
    assert_agrees_with_ledger(emulated)
