"""A scenario's channels and positions are planned as written, and what cannot be is refused."""

import math

import pytest
from support.runs import run_scenario, write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import load_study
from motebed.topologies.radio.space import track_of

PAN, LORA = "{kind: 802.15.4}", "{kind: lora}"


def scenario(channel, keys, more=""):
    return f"""
        duration: 10s
        channels: {{air: {channel}}}
        nodes:
          server: {{role: coap.server}}
          s: {{role: coap.device, to: server, {keys}}}
          {more}
    """


def places(tmp_path, keys, more=""):
    plans = load_study(write_scenario(tmp_path, scenario(PAN, f"channel: air, {keys}") + more)).plans
    return [[track_of(n.name, n.host.radio, plan.seeds).at(0) for n in plan.nodes[1:]] for plan in plans]


def test_a_grid_and_a_line_place_each_member(tmp_path):
    assert places(tmp_path, "count: 4, position: {grid: {spacing: 10}}") == [
        [(-5, -5), (5, -5), (-5, 5), (5, 5)]
    ]
    assert places(tmp_path, "count: 3, position: {line: {from: [0, 0], to: [1km, 20m]}}") == [
        [(0, 0), (500, 10), (1000, 20)]
    ]


def test_a_scatter_fills_its_disc_evenly_and_follows_the_seed(tmp_path):
    keys = "count: 1000, position: {scatter: {radius: 20, centre: [5, 5]}}"
    first, second = places(tmp_path, keys, "    repeat: 2\n")
    assert first != second
    assert places(tmp_path, keys) == [first]
    distances = [math.dist(point, (5, 5)) for point in first]
    assert max(distances) <= 20
    assert sum(distance < 10 for distance in distances) == pytest.approx(250, abs=45)


@pytest.mark.parametrize(
    ("channel", "keys", "complaint"),
    [
        (PAN, "channel: aer", "unknown channel 'aer'. Did you mean 'air'"),
        (PAN, "channel: air, link: {delay: 1ms}", "takes the place of the node's `link`"),
        (PAN, "position: [1, 2]", "Give it a `channel`"),
        (PAN, "channel: air, position: [1, 2, 3]", "two lengths"),
        (PAN, "channel: air, position: [1, 2ft]", "no length"),
        (PAN, "channel: air, position: {scatter: {radius: 0}}", "more than 0"),
        (PAN, "channel: air, waypoints: [{at: 1s, position: [0, 0]}]", "where the node is at time 0"),
        (PAN, "channel: air, position: [0, 0], waypoints: [{at: 0s, position: [1, 1]}]", "must be later"),
        (PAN, "channel: {name: air, spreading_factor: 9}", "is for LoRa"),
        ("{kind: 802.15.4, duty_cycle: 1%}", "channel: air", "for a channel of the kind lora"),
        ("{kind: 802.15.4, mesh: true}", "channel: air", "`mesh` needs positions"),
        ("{kind: 802.15.4, at: nowhere}", "channel: air", "unknown switch"),
        ("{kind: lora, spreading_factor: 6}", "channel: air", "7 to 12"),
        ("{kind: lora, tx_power: 14}", "channel: air, position: [0, 0]", "like 14dBm"),
        ("{kind: wifi}", "channel: air", "lora"),
    ],
)
def test_what_cannot_be_is_refused(tmp_path, channel, keys, complaint):
    with pytest.raises(BadInput) as refusal:
        load_study(write_scenario(tmp_path, scenario(channel, keys)))
    assert complaint in str(refusal.value)


def test_on_one_channel_all_or_none_have_a_position(tmp_path):
    text = scenario(PAN, "channel: air", "t: {role: coap.device, to: server, channel: air, position: [1, 1]}")
    with pytest.raises(BadInput, match="'t' has a `position` and 's' has none"):
        load_study(write_scenario(tmp_path, text))


def test_airtime_is_each_nodes_own_and_keeps_to_the_duty_cycle(tmp_path):
    text = scenario(LORA, "channel: air, every: 1s, confirmable: false, size: 8").replace("10s", "1000s")
    results = run_scenario("sim", text, tmp_path)
    assert results.of_node("s")["airtime"] == results.metrics["airtime"] == pytest.approx(10, abs=0.2)
    assert results.metrics["collisions"] == 0
    assert results.run["losses"].keys() == {"duty_cycle", "under_way"}


def test_nodes_that_are_cut_off_take_no_air(tmp_path):
    keys = "channel: air, count: 10, every: 10ms, confirmable: false"
    text = scenario(PAN, keys, "t: {role: coap.device, to: server, channel: air, confirmable: false}")
    results = run_scenario("sim", text + "    faults: [{at: 0s, cut: s}]\n", tmp_path)
    assert results.of_node("s-1")["airtime"] == results.of_node("t")["lost"] == 0
    assert results.run["losses"] == {"link_down": 10_000}
