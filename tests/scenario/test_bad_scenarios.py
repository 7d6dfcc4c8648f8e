"""Each mistake is one change to a good scenario, and must be named with its line and a cure."""

import pytest
from support.runs import write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import Overrides, load_study

GOOD = """\
duration: 20s
params: {loss: 5%}
topology:
  switches: [field, core]
  links:
    - {between: [field, core], delay: 15ms}
nodes:
  broker: {role: mqtt.broker, at: core}
  dashboard:
    role: mqtt.subscriber
    at: core
    broker: broker
    topic: farm/#
  sensor:
    role: mqtt.publisher
    count: 2
    at: field
    link:
      delay: {saw: {min: 20ms, max: 200ms, period: 5s}}
      loss: $loss
    broker: broker
    topic: farm/{name}
    qos: 1
expect:
  - delivery_ratio >= 99%
controller: {heartbeat: 100ms}
faults:
  - {at: 5s, crash: broker}
"""

MISTAKES = [
    ("duration:", "duraton:", 1, "unknown key 'duraton'. Did you mean 'duration'?"),
    ("duration: 20s\n", "", 1, "the key 'duration' is missing"),
    ("20s", "20", 1, "Did you mean 20ms or 20s?"),
    ("20s", "20s\nwarmup: 30s", 2, "warmup must end before duration"),
    ("20s", "20s\nformat: 2", 2, "reads format 1"),
    ("params:", "param:", 2, "Did you mean 'params'?"),
    ("loss: 5%", "loss: 0.05", 20, "Did you mean 0.05% or 5%?"),
    ("[field, core]\n", "[field, core, field]\n", 4, "two switches named 'field'"),
    ("between: [field, core]", "between: [feild, core]", 6, "unknown switch 'feild'. Did you mean 'field'?"),
    ("between: [field, core]", "between: [core, core]", 6, "to itself"),
    ("15ms}", "15ms}\n    - {between: [core, field]}", 7, "already linked"),
    ("15ms", "15mss", 6, "not a unit of time. Did you mean 'ms'?"),
    ("delay: 15ms", "rate: 0", 6, "more than 0"),
    ("delay: 15ms", "queue: 5", 6, "add `rate`"),
    ("  links:\n    - {between: [field, core], delay: 15ms}\n", "", 15, "'sensor' is unreachable"),
    ("  broker: {", "  core: {", 8, "both a node and a switch"),
    ("mqtt.broker", "mqtt.brokr", 8, "unknown role 'mqtt.brokr'. Did you mean 'mqtt.broker'?"),
    ("{role: mqtt.broker", "{rol: mqtt.broker", 8, "Did you mean 'role'?"),
    ("mqtt.broker, at: core", "mqtt.broker", 8, "needs `at`"),
    ("mqtt.broker,", "mqtt.broker, users: {'a:b': c},", 8, "cannot hold the user name"),
    ("  dashboard:", "  broker:", 9, "duplicate key 'broker'; it is first on line 8"),
    ("  dashboard:", "  sensor-2:", 16, "count makes 'sensor-2'"),
    ("    at: core", "\tat: core", 11, "indented with a tab"),
    ("    at: core", "    at:\xa0core", 11, "no-break space"),
    ("    at: core", "    at: Core", 11, "Did you mean 'core'?"),
    ("    broker: broker", "    broker: brokr", 12, "unknown node 'brokr'. Did you mean 'broker'?"),
    ("    broker: broker", "    broker: sensor", 12, "counted group"),
    ("    broker: broker", "    broker: sensor-1", 12, "has the role mqtt.publisher, not mqtt.broker"),
    ("farm/#", "#", 13, "quote it"),
    ("farm/#", "farm/#/x", 13, "whole last level"),
    ("farm/#", "\u201cfarm/#\u201d", 13, "curly quotes"),
    ("count: 2", "count: two", 16, "should be a whole number, not 'two'"),
    ("count: 2", "count: 2\n    start: 1min", 17, "after the duration"),
    ("{saw:", "{sow:", 19, "Did you mean 'saw'?"),
    (", period: 5s", "", 19, "the key 'period' is missing"),
    ("min: 20ms", "min: 2s", 19, "min is greater than max"),
    ("$loss", "$los", 20, "unknown parameter 'los'. Did you mean 'loss'?"),
    ("$loss", "{steps: [[2s, 1%], [1s, 0%]]}", 20, "later than the one before"),
    ("$loss", "{bursty: {mean: 90%, length: 2}}", 20, "at most 67%"),
    ("farm/{name}", "{name}", 22, "Quote it"),
    ("farm/{name}", "farm/+", 22, "holds a wildcard"),
    ("qos: 1", "qoss: 1", 23, "unknown key 'qoss' for mqtt.publisher. Did you mean 'qos'?"),
    ("qos: 1", "qos: 3", 23, "less than or equal to 2"),
    ("qos: 1", "delay: 1ms", 23, "It belongs under `link`"),
    ("qos: 1", "size: 4B", 23, "at least 8B"),
    ("qos: 1", "every: 0s", 23, "at least 1us"),
    ("qos: 1", "keepalive: 500ms", 23, "whole number of seconds"),
    ("qos: 1", "password: x", 23, "needs a username"),
    ("qos: 1", "port: 1884", 23, "'broker' listens on 1883, not 1884"),
    ("qos: 1", "also: [{broker: broker, port: 1884}]", 23, "'broker' listens on 1883, not 1884"),
    ("qos: 1", "client_id: probe", 23, "'sensor-1' and 'sensor-2' both have the client id 'probe'"),
    ("qos: 1", "size: 300MB", 23, "a payload holds at most 255MiB"),
    ("qos: 1", "keepalive: 1d", 23, "at most 65535s"),
    ("qos: 1", "qos: [1", 24, "Close every { and ["),
    ("qos: 1", "qos: &a [*a]", 23, "an alias holds itself"),
    ("delivery_ratio", "delivery_rate", 25, "Did you mean 'delivery_ratio'?"),
    ("delivery_ratio", "sensr.delivery_ratio", 25, "unknown node 'sensr'. Did you mean 'sensor'?"),
    (">= 99%", "=> 99%", 25, "unknown comparison"),
    ("99%", "99", 25, "Did you mean 99%?"),
    ("{heartbeat: 100ms}", "fsat", 26, "Did you mean 'fast'?"),
    ("heartbeat: 100ms", "substitute: best", 26, "'strong', 'weak' or 'any'"),
    ("heartbeat: 100ms", "apps: [missing.py]", 26, "no file"),
    ("qos: 1", "also: [{broker: brokr}]", 23, "Did you mean 'broker'?"),
    ("crash: broker", "crash: brokr", 28, "Did you mean 'broker'?"),
    ("crash:", "krash:", 28, "Did you mean 'crash'?"),
    ("crash: broker", "crash: broker, cut: broker", 28, "exactly one of"),
    ("crash: broker", "cut: [sensor, core]", 28, "no link joins"),
    ("crash: broker", "degrade: sensor", 28, "say how"),
    ("crash: broker", "partition: [field, core]", 28, "no link crosses"),
    ("crash: broker", "restart: core", 28, "say with `for`"),
    ("crash: broker", "flap: sensor, down: 2s", 28, "shorter than `every`"),
    ("crash: broker", "partition: [sensor]", 28, "could not reach each other"),
    ("at: 5s", "at: 5s, for: ", 28, "for has no value"),
    (" {heartbeat: 100ms}", "", 26, "controller has no value"),
    ("farm/{name}", "farm/$loss/x", 22, "must be the whole value"),
    ("{loss: 5%}", "{loss: 5%}\nsweep: {delay: [1ms]}", 3, "nothing uses $delay"),
    ("{loss: 5%}", "{a: 5%, loss: $a}", 2, "cannot be made from another"),
    ("loss: 5%", "loss: 5", 20, "(from the parameter loss)"),
    ("params: {loss: 5%}", "sweep: {loss: {from: 1ms, to: 5%, step: 1%}}", 2, "not of one kind"),
    ("20s", "20m", 1, "20min or 20ms"),
    ("at: 5s", "at: 5min", 28, "only after the duration"),
]


def test_the_good_scenario_is_good(tmp_path):
    assert len(load_study(write_scenario(tmp_path, GOOD)).plans[0].nodes) == 5


@pytest.mark.parametrize(("right", "wrong", "line", "cure"), MISTAKES)
def test_a_mistake_is_named(right, wrong, line, cure, tmp_path):
    path = tmp_path / "bad.yaml"
    path.write_text(GOOD.replace(right, wrong, 1))
    with pytest.raises(BadInput) as caught:
        load_study(path)
    assert cure in caught.value.cause
    assert str(caught.value).startswith(f"{path}:{line}: ")


def test_a_mistake_in_a_topology_file_points_into_that_file(tmp_path):
    write_scenario(tmp_path, "line: 2\nlink: {delay: 5}\n", "net.yaml")
    with pytest.raises(BadInput, match=r"net\.yaml:2: "):
        load_study(write_scenario(tmp_path, "duration: 1s\ntopology: net.yaml\nnodes: {a: {role: udp.echo}}"))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (Overrides(["los=1%"]), "--set: unknown parameter 'los'. Did you mean 'loss'"),
        (Overrides(["loss"]), "--set: 'loss' is not NAME=VALUE"),
        (Overrides(["loss=1%,2"]), "Did you mean 2%"),
        (Overrides(duration="5"), "--duration: .* 5ms or 5s"),
        (Overrides(repeat=0), "--repeat: "),
    ],
)
def test_a_mistake_on_the_command_line_is_named(overrides, message, tmp_path):
    with pytest.raises(BadInput, match=message):
        load_study(write_scenario(tmp_path, GOOD), overrides)


def test_aliases_cannot_blow_a_small_file_up(tmp_path):
    levels = ["a0: &a0 [x, x, x, x, x, x, x, x]"] + [
        f"a{n}: &a{n} [{f'*a{n - 1}, ' * 8}]" for n in range(1, 12)
    ]
    with pytest.raises(BadInput, match="aliases expand"):
        load_study(write_scenario(tmp_path, "\n".join(levels)))


@pytest.mark.parametrize(
    "value", [f"[{','.join(map(str, range(2000)))}]", "t" * 60_000], ids=["list", "text"]
)
@pytest.mark.parametrize(("first", "use"), [("", "$big"), ("&big ", "*big")], ids=["parameter", "alias"])
def test_each_use_of_a_value_counts_against_the_limit(value, first, use, tmp_path):
    nodes = "".join(f"  s{n}: {{role: mqtt.subscriber, broker: b, topic: {use}}}\n" for n in range(600))
    text = f"duration: 1s\nparams: {{big: {first}{value}}}\nnodes:\n  b: {{role: mqtt.broker}}\n{nodes}"
    with pytest.raises(BadInput, match="expand to more than 300,000 values"):
        load_study(write_scenario(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("#" * (10 * 2**20 + 1), "larger than 10 MiB"),
        ("nodes: " + "[" * 500_000, "more than 40 deep"),
        ("nodes: [" + "1," * 4_000_000 + "]", "more than 300,000 keys and values"),
        ("duration: " + "1" * 2_000_000 + "s", "more than 100,000 characters"),
        ("duration: 1s\nnodes: {a: {role: udp.echo, count: 60001}}", "60,?000"),
        ("duration: 1s\ntopology: {mesh: 1000}\nnodes: {a: {role: udp.echo, at: s1}}", "20,000 links"),
        (GOOD + "repeat: 50001\nsweep: {loss: [1%, 2%]}", "at most 100,000 runs"),
        (GOOD.replace("count: 2", "count: 50000") + "sweep: {loss: {from: 1%, to: 50%, step: 1%}}", "in all"),
        ("extends: scenario", "cannot extend itself"),
    ],
    ids=["size", "nesting", "values", "text", "nodes", "links", "runs", "nodes of all runs", "itself"],
)
def test_a_limit_is_named(text, limit, tmp_path):
    with pytest.raises(BadInput, match=limit):
        load_study(write_scenario(tmp_path, text))


def test_an_error_quotes_only_so_much(tmp_path):
    with pytest.raises(BadInput, match=r"unknown role 'xx.* … .*Choose from") as caught:
        load_study(write_scenario(tmp_path, GOOD.replace("mqtt.broker", "x" * 50_000)))
    assert len(caught.value.cause) < 1100


def test_a_stray_byte_does_not_turn_the_rest_into_another_encoding(tmp_path):
    path = tmp_path / "mixed.yaml"
    path.write_bytes("# Küche\n".encode() + "# Café\n".encode("cp1252") + GOOD.encode())
    with pytest.raises(BadInput, match=r"mixed\.yaml:2: this line is not UTF-8"):
        load_study(path)
