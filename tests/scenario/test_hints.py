"""Each ordinary mistake gets a hint that leads to the cure, and never one that leads away from it."""

import pytest
from support.runs import write_scenario

from motebed.errors import BadInput, did_you_mean
from motebed.scenario.loader import Overrides, load_study

GOOD = """\
duration: 1m30s
params: {loss: 2%}
nodes:
  broker: {role: mqtt.broker}
  dash: {role: mqtt.subscriber, broker: broker, topic: 'farm/#'}
  sensor:
    role: mqtt.publisher
    count: 2
    broker: broker
    topic: farm/{name}
    every: 100ms
    link: {delay: 40ms, loss: $loss}
faults:
  - {at: 4s, crash: sensor, for: 1s}
expect:
  - lost == 0
"""
ROLE, EVERY, DELAY, LOST = "    role: mqtt.publisher\n", "every: 100ms", "delay: 40ms", "lost == 0"

MISTAKES = [
    (ROLE, "", "the key 'role' is missing"),
    (ROLE, "    type: mqtt.publisher\n", "Did you mean 'role'?"),
    (ROLE, "    role:mqtt.publisher\n", ":7: not valid YAML: put a space after the colon"),
    ("mqtt.publisher", "publisher", "Did you mean 'mqtt.publisher'?"),
    ("mqtt.publisher", "mqtt.device", "Choose from: mqtt.broker, mqtt.publisher, mqtt.subscriber."),
    (
        "mqtt.broker}",
        "mqtt.broker, when: loss > 5%}",
        "'broker' is left out of this run, since its `when` does not hold",
    ),
    ("mqtt.broker}", "mqtt.broker, count: 0}", "'broker' has no node, since its `count` is 0"),
    ("count: 2", "when: loss > 5%", "'sensor' is left out of this run"),
    ("  broker: {role: mqtt.broker}\n", "", "Add a node with the role mqtt.broker."),
    ("    broker: broker", "    server: broker", "Did you mean 'broker'?"),
    ("farm/{name}", "{name}/x", "Quote a text that starts with {"),
    (EVERY, "interval: 1s", "Did you mean 'every'?"),
    (EVERY, "rate: 10", "For the time between messages, write `every`"),
    (EVERY, "rate: 1Mbit", "It belongs under `link`."),
    (EVERY, "latency: 1s", "Did you mean 'delay', under `link`?"),
    (EVERY, "message: hello", "The role makes its own payloads"),
    (EVERY, "every: 10Hz", "For 10 a second, write 100ms"),
    (EVERY, "every: [1s, 2s]", "{uniform: [SHORTEST, LONGEST]}"),
    (EVERY, "every: ${loss}", "A parameter is written $loss"),
    (EVERY, "echo: {role: udp.echo}", "indent it as far as the other nodes"),
    (DELAY, "bandwidth: 1Mbit", "Did you mean 'rate'?"),
    (DELAY, "rate: 1MB/s", "Did you mean 8Mbit?"),
    (DELAY, "delay:40ms", "Put a space after the colon."),
    (DELAY, "delay: 1,5s", "write decimals with a point"),
    ("{delay: 40ms, loss: $loss}", "lte-m", "Did you mean {preset: lte-m}?"),
    ("$loss", "${loss}", "A parameter is written $name"),
    ("$loss", "$(loss)", "For the value as it is, write $loss"),
    ("$loss", "$(2*loss)", "$(2*loss)%"),
    ("crash: sensor", "crash: sensors", "Did you mean 'sensor'?"),
    ("crash: sensor", "degrade: sensor, loss: 5%", "It belongs under `link`."),
    ("for: 1s", "duration: 1s", "Did you mean 'for'?"),
    ("  - {at", "  {at", "Start each item with `- `"),
    ("faults:", "echo: {role: udp.echo}\nfaults:", "indent it under `nodes`"),
    ("faults:", "links: []\nfaults:", "It belongs under `topology`."),
    ("faults:", "controller: false\nfaults:", "leave the key out"),
    ("faults:", "sweep: {los: [1%]}\nfaults:", "Did you mean 'loss'?"),
    (LOST, "loss < 1%", "delivery_ratio >= 99%"),
    (LOST, "dropped == 0", "Did you mean 'lost'?"),
    (LOST, "latency < 1s", "'latency_mean' or 'latency_p50' or 'latency_p99'?"),
    (LOST, "1 < sent < 5", "a line holds one comparison"),
    (LOST, "0 == lost", "the metric comes first"),
    (LOST, "lost.dash == 0", "the node comes first, as in dash.lost"),
    (LOST, "lost: 0", "as in `lost == 0`"),
    (LOST, "sensor-3.lost == 0", "go from 'sensor-1' to 'sensor-2'"),
    (LOST, "switch.lost == 0", "'switch' is a switch"),
]


@pytest.mark.parametrize(("right", "wrong", "hint"), MISTAKES)
def test_a_hint_leads_to_the_cure(right, wrong, hint, tmp_path):
    assert right in GOOD
    with pytest.raises(BadInput) as caught:
        load_study(write_scenario(tmp_path, GOOD.replace(right, wrong, 1)))
    assert hint in str(caught.value)


@pytest.mark.parametrize(
    "use", ["expect: [s.lost == 0]", "hunt: {targets: s}", "plots: [{x: n, y: lost, of: s}]"]
)
def test_a_group_of_none_is_not_offered_as_its_own_correction(use, tmp_path):
    nodes = "{e: {role: udp.echo}, s: {role: udp.ping, to: e, count: $n}}"
    with pytest.raises(BadInput, match="'s' has no node"):
        load_study(write_scenario(tmp_path, f"duration: 5s\nparams: {{n: 0}}\nnodes: {nodes}\n{use}"))


@pytest.mark.parametrize(
    ("word", "choices"),
    [
        ("broker", ["role"]),
        ("server", ["every"]),
        ("max_delay", ["min_delay"]),
        ("host", ["port"]),
        ("a", ["b"]),
    ],
)
def test_a_word_that_only_shares_letters_is_no_guess(word, choices):
    assert did_you_mean(word, choices) == f"Choose from: {choices[0]}."


def test_a_time_in_several_units_is_read_everywhere(tmp_path):
    text = GOOD.replace("at: 4s", "at: $at").replace(LOST, "latency_p99 < 1min 30s")
    text = text.replace("count: 2", "when: at < 1h30m and at > 0m1s")
    text += "sweep: {at: {from: 30s, to: 1m30s, step: 30s}}"
    study = load_study(write_scenario(tmp_path, text), Overrides(duration="1h30min", only="at != 1min 0s"))
    assert [plan.faults[0].start for plan in study.plans] == [30, 90]
    assert study.plans[0].duration == 5400
    assert study.plans[0].expectations[0].bound == 90


@pytest.mark.parametrize(("word", "key"), [("upload", "up"), ("downlink", "down"), ("file", "trace")])
def test_another_tool_s_word_for_a_link_s_key(word, key, tmp_path):
    text = f"duration: 1s\nnodes: {{echo: {{role: udp.echo, link: {{{word}: x}}}}}}"
    with pytest.raises(BadInput, match=f"Did you mean '{key}'"):
        load_study(write_scenario(tmp_path, text))
