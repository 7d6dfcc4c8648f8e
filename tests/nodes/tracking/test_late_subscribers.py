"""A tracked program that a fault keeps from subscribing lets no expectation about losses pass."""

import pytest
from support.runs import run_scenario

SCENARIO = """
    duration: 12s
    channels: {pan: {kind: 802.15.4}}
    nodes:
      broker: {role: mqtt.broker}
      sensor: {role: mqtt.publisher, broker: broker, topic: t, qos: 1, channel: pan}
      reader: {role: command, command: mosquitto_sub -h broker -t t, track: wire, start: 1s, PLACE}
    faults: [{at: 0s, FAULT}]
    expect: [lost == 0]
"""


@pytest.mark.needs("guest", "mosquitto-clients")
@pytest.mark.parametrize(
    ("place", "fault", "trouble"),
    [
        ("channel: pan", "jam: pan, for: 5s", "after pan was jammed"),
        ("link: {delay: 5ms}", "cut: reader, for: 5s", "after the link of reader went down"),
        ("link: {delay: 5ms}", "cut: reader, for: 500ms", None),
    ],
)
def test_only_a_fault_after_its_start_holds_it_up(place, fault, trouble, tmp_path):
    results = run_scenario("virtual", SCENARIO.replace("PLACE", place).replace("FAULT", fault), tmp_path)
    [checked] = results.run["expectations"]
    assert results.metrics["delivered"] > 0
    assert checked["holds"] == (trouble is None)
    assert (trouble or "") in checked["why"]
