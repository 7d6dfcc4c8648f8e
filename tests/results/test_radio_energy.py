import pytest
from support.runs import run_scenario

from motebed.topologies.radio.lora_frames import PREAMBLE, symbol_time

CAPACITY = 1200 * 3.6e6


def run(folder, kind, nodes, more=""):
    text = f"duration: 100s\n{more}\nchannels: {{air: {{kind: {kind}}}}}\nnodes:\n  {nodes}\n"
    return run_scenario("sim", f"{text}  server: {{role: coap.server}}\n", folder)


DEVICE = "role: coap.device, to: server, every: 10s, confirmable: false"


def test_a_lora_device_pays_for_its_frames_and_its_two_windows(tmp_path):
    results = run(tmp_path, "lora", f"s: {{{DEVICE}, channel: air, messages: 5}}")
    own, windows = results.of_node("s"), 5 * PREAMBLE * (symbol_time(7) + symbol_time(12))
    assert own["charge_per_message"] == pytest.approx(own["airtime"] / 5 * 29_000)
    assert own["listening_time"] == pytest.approx(windows)
    charge = own["airtime"] * 29_000 + windows * 10_800
    assert own["battery_life_listening"] == pytest.approx(CAPACITY / (charge / 100))


def test_currents_can_be_set_and_a_wired_device_keeps_its_figures(tmp_path):
    nodes = f"s: {{{DEVICE}, channel: air, energy: {{sending: 10mA, battery: 1C}}}}\n  wired: {{{DEVICE}}}"
    results = run(tmp_path, "802.15.4", nodes)
    own = results.of_node("s")
    assert own["battery_life"] == pytest.approx(1e6 / (own["airtime"] * 10_000 / 100))
    assert results.of_node("wired")["charge_per_message"] == 1182


def test_a_relay_with_no_message_of_its_own_drains_its_battery(tmp_path):
    nodes = f"s: {{{DEVICE}, channel: air, position: [50, 0]}}\n"
    nodes += "  relay: {role: udp.echo, channel: air, position: [25, 0], energy: {sending: 1A}}"
    own = run(tmp_path, "802.15.4, mesh: true", nodes, "warmup: 50s").of_node("relay")
    assert own["battery_life"] == pytest.approx(CAPACITY / (own["airtime"] * 1e6 / 50))
    assert own["charge_per_message"] is None


def test_a_receiver_that_its_role_keeps_on_is_counted_once(tmp_path):
    nodes = "s: {role: mqttsn.device, gateway: gw, topic: t, subscribe: news, channel: air}\n"
    nodes += "  gw: {role: mqttsn.gateway, broker: broker}\n  broker: {role: mqtt.broker}"
    own = run(tmp_path, "802.15.4", nodes).of_node("s")
    assert own["listening_time"] + own["airtime"] == pytest.approx(100)
