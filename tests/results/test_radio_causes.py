"""Why messages were lost on a shared radio, where no lost datagram shows them."""

from collections import Counter

import pytest
from support.runs import run_scenario

from motebed.topologies.radio.setbacks import Setback, Setbacks

BROKER = "broker: {role: mqtt.broker}\n  dash: {role: mqtt.subscriber, broker: broker, topic: t, qos: 1}"
PUBLISHER = "role: mqtt.publisher, broker: broker, topic: t, keepalive: 5s"
PROTOCOLS = {
    "coap": ("server: {role: coap.server}", "role: coap.device, to: server"),
    "mqtt 0": (BROKER, PUBLISHER),
    "mqtt 1": (BROKER, f"{PUBLISHER}, qos: 1"),
    "subscriber": (
        f"broker: {{role: mqtt.broker}}\n  cloud: {{{PUBLISHER}, qos: 1}}",
        "role: mqtt.subscriber, broker: broker, topic: t, qos: 1, keepalive: 5s",
    ),
    "http": ("server: {role: http.server}", "role: http.device, to: server"),
    "websocket": ("server: {role: websocket.server}", "role: websocket.device, to: server"),
}
WALK = "position: [5, 0], waypoints: [{at: 10s, position: [5, 0]}, {at: 12s, position: [200, 0]}]"
RELAY = "relay: {role: udp.echo, channel: air, position: [25, 0]}"
TROUBLES = {
    "out_of_range": ("802.15.4", WALK, ""),
    "jammed": ("802.15.4", "count: 2", "\nfaults: [{at: 5s, jam: air}]"),
    "relay_died": (
        "802.15.4, mesh: true",
        "position: [50, 0]",
        f"{RELAY}\nfaults: [{{at: 5s, crash: relay}}]",
    ),
}
# It sends a datagram of CoAP each second, with no stamp of ours in it.
DATAGRAMS = """
import asyncio

async def main():
    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_datagram_endpoint(asyncio.DatagramProtocol, remote_addr=("server", 5683))
    for number in range(20):
        await asyncio.sleep(1)
        transport.sendto(bytes([0x50, 2, 0, number, 0xB1]) + b"t\\xffreading %d" % number)

asyncio.run(main())
"""


def run(folder, servers, node, kind, keys, more="", duration="30s"):
    nodes = f"nodes:\n  {servers}\n  s: {{{node}, channel: air, {keys}}}\n  {more}\n"
    return run_scenario("sim", f"duration: {duration}\nchannels: {{air: {{kind: {kind}}}}}\n{nodes}", folder)


def causes(results):
    return Counter(row["cause"] for row in results.table("run-0001/lost.csv"))


def whys(results, cause):
    return [row["why"] for row in results.table("run-0001/lost.csv") if row["cause"] == cause]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("cause", TROUBLES)
def test_a_lasting_trouble_is_blamed_whatever_the_protocol(tmp_path, protocol, cause):
    assert set(causes(run(tmp_path, *PROTOCOLS[protocol], *TROUBLES[cause]))) == {cause}


def test_neither_an_old_jam_nor_a_lossy_wire_is_blamed_for_a_walk_out_of_range(tmp_path):
    servers = BROKER.replace("mqtt.broker}", "mqtt.broker, link: {loss: 3%}}")
    jam = "\nfaults: [{at: 2s, for: 100ms, jam: air}]"
    assert set(causes(run(tmp_path, servers, PUBLISHER, "802.15.4", WALK, jam))) == {"out_of_range"}


def test_a_dead_broker_is_still_blamed_beside_a_busy_channel(tmp_path):
    crash = "\nfaults: [{at: 3s, crash: broker}]"
    results = run(tmp_path, BROKER, PUBLISHER, "802.15.4", "count: 12, every: 300ms, size: 200", crash, "6s")
    assert results.records("radio_setback")
    late = {row["cause"] for row in results.table("run-0001/lost.csv") if float(row["sent_at"]) > 3}
    assert late == {"broker_died"}


def test_saturation_leaves_no_loss_unexplained(tmp_path):
    results = run(tmp_path, *PROTOCOLS["mqtt 1"], "802.15.4", "count: 12, every: 150ms, size: 300", "", "12s")
    assert causes(results)["no_access"]
    assert set(causes(results)) <= {"no_access", "collision", "link_overflow", "under_way"}


def test_a_sender_that_gives_up_names_the_radio_s_trouble(tmp_path):
    results = run(tmp_path, *PROTOCOLS["coap"], "802.15.4", "position: [99, 0], messages: 1", "", "120s")
    (why,) = whys(results, "gave_up")
    assert "out of the range of s" in why


def test_what_waits_for_the_duty_cycle_is_under_way_and_says_so(tmp_path):
    results = run(tmp_path, *PROTOCOLS["coap"], "lora", "confirmable: false")
    assert set(causes(results)) == {"duty_cycle", "under_way"}
    assert all("the duty cycle kept" in why for why in whys(results, "under_way"))


def test_what_waits_for_a_silent_lora_device_is_not_under_way(tmp_path):
    results = run(tmp_path, "ping: {role: udp.ping, to: s, every: 5s}", "role: udp.echo", "lora", "start: 0s")
    assert causes(results) == {"not_listening": 6}


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [("802.15.4", WALK, {"out_of_range"}), ("lora", "start: 0s", {"duty_cycle", "under_way"})],
)
def test_a_tracked_datagram_has_its_packet_s_cause(tmp_path, kind, keys, expected):
    (tmp_path / "device.py").write_text(DATAGRAMS)
    node = "role: python, entry: device.py, track: wire"
    results = run(tmp_path, "server: {role: coap.server}", node, kind, keys, "\ndrain: 1s", "21s")
    assert set(causes(results)) == expected
    records = [each for each in results.records("radio_setback") if each["what"] == "lost"]
    lost = sum(packets for each in records for *_, packets in each["values"])
    assert causes(results).total() - causes(results)["under_way"] == lost


def test_a_program_that_could_never_connect_lets_no_expectation_pass(tmp_path):
    (tmp_path / "device.py").write_text(
        "import asyncio\n\nasync def main():\n    await asyncio.sleep(1)\n"
        "    await asyncio.open_connection('broker', 1883)\n\nasyncio.run(main())\n"
    )
    more = f"near: {{{PUBLISHER}, channel: air, position: [1, 0]}}\n"
    more += "expect: [lost == 0, dash.lost == 0, near.lost == 0]"
    node = "role: python, entry: device.py, track: wire"
    results = run(tmp_path, BROKER, node, "802.15.4", "position: [99, 0]", more, "10s")
    assert [each["expect"] for each in results.unmet()] == ["lost == 0", "dash.lost == 0"]
    assert "no packet of s got over its channel" in results.unmet()[0]["why"]


def test_setbacks_take_bounded_memory_and_keep_the_long_calms():
    setbacks, setback = Setbacks(), Setback("s", True, "collision", "")
    for time in (*range(1000), *range(5000, 6000)):
        setbacks.add(setback, time, time)
    spells = setbacks.spells[setback]
    assert len(spells) <= 128
    assert sum(each.packets for each in spells) == 2000
    assert not any(each.since < 3000 < each.until for each in spells)
