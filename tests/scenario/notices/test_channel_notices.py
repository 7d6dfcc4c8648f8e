import jsonschema
import pytest
import yaml
from support.runs import write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import load_study
from motebed.scenario.schema import scenario_schema

COAP = "role: coap.device, to: server"


def text_of(channel, node):
    nodes = f"server: {{role: coap.server}}\n  broker: {{role: mqtt.broker}}\n  s: {{{node}}}"
    return f"duration: 10s\ndrain: 1s\nchannels: {{air: {{kind: {channel}}}}}\nnodes:\n  {nodes}\n"


def notices(folder, channel, node):
    return load_study(write_scenario(folder, text_of(channel, node))).plans[0].notices


@pytest.mark.parametrize(
    ("channel", "node", "words"),
    [
        ("lora", COAP, "channels.air has no node"),
        ("lora", f"{COAP}, channel: air, size: 223", "never fits a LoRa frame"),
        ("lora, spreading_factor: 12", f"{COAP}, channel: air, size: 52", "holds 51 bytes"),
        ("lora", "role: mqtt.publisher, broker: broker, topic: t, channel: air", "puts TCP on LoRa"),
        ("lora", f"{COAP}, channel: air, position: [9km, 0]", "leaves s out of every gateway's range"),
        ("lora", f"{COAP}, channel: air, energy: {{message: 1uC}}", "energy.message has no effect"),
        (
            "802.15.4, mesh: true",
            f"{COAP}, channel: air, count: 3, position: {{line: {{from: [20, 0], to: [200, 0]}}}}",
            "leaves s-2 and 1 more with no path",
        ),
        (
            "802.15.4",
            f"{COAP}, channel: air, position: [0, 0], waypoints: [{{at: 12s, position: [1, 1]}}]",
            "at 12s that is never reached",
        ),
    ],
)
def test_what_cannot_work_on_a_channel_is_said(tmp_path, channel, node, words):
    (notice,) = notices(tmp_path, channel, node)
    assert words in notice
    assert "scenario.yaml:" in notice


@pytest.mark.parametrize(
    ("channel", "node"),
    [
        ("lora, spreading_factor: auto", f"{COAP}, channel: air, position: [7km, 0]"),
        (
            "lora",
            f"{COAP}, channel: {{name: air, spreading_factor: 9}}, position: {{scatter: {{radius: 1km}}}}",
        ),
        ("802.15.4", "role: mqtt.publisher, broker: broker, topic: t, channel: air, energy: {sending: 5mA}"),
        ("802.15.4, mesh: true", f"{COAP}, channel: air, count: 4, position: {{grid: {{spacing: 20}}}}"),
        (
            "802.15.4, gateways: [[0, 0], [100m, 0]], tx_power: 3dBm",
            f"{COAP}, channel: air, position: [99, 0], waypoints: [{{at: 5s, position: [1, 1]}}]",
        ),
    ],
)
def test_a_sound_channel_has_no_notice_and_fits_the_schema(tmp_path, channel, node):
    assert notices(tmp_path, channel, node) == ()
    jsonschema.validate(yaml.safe_load(text_of(channel, node)), scenario_schema())


@pytest.mark.parametrize(
    ("channel", "node", "words"),
    [
        ("lora, position: [1, 1]", f"{COAP}, channel: air", "It belongs to a node"),
        ("lora", f"{COAP}, channel: {{name: air, position: [1, 1]}}", "beside `channel`"),
        ("lora", f"{COAP}, channel: {{kind: lora}}", "define one under `channels`"),
        ("lora", f"{COAP}, kind: lora", "define one under `channels`"),
        ("lora", f"{COAP}, channel: air, grid: {{spacing: 5}}", "belongs under `position`"),
        ("lora", f"{COAP}, channel: air, spreading_factor: 9", "for this node alone"),
        ("lora", "role: udp.echo, energy: {sending: 1mA}", "only on a radio"),
    ],
)
def test_a_key_in_the_wrong_place_is_told_its_own(tmp_path, channel, node, words):
    with pytest.raises(BadInput, match=words):
        notices(tmp_path, channel, node)
    with_key = yaml.safe_load(text_of(channel, node))
    assert "energy" in node or not jsonschema.Draft202012Validator(scenario_schema()).is_valid(with_key)
