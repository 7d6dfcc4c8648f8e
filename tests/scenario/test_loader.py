import codecs
import unicodedata
from dataclasses import replace

import pytest
from support.runs import CHECKOUT, write_scenario

from motebed.scenario.expanded import expanded_scenario
from motebed.scenario.loader import Overrides, load_study
from motebed.topologies.curves import Constant, Saw, Steps
from motebed.topologies.link import BurstyLoss, Profile

PING = """
duration: 5s
params: {mu: 5, loss: 1%}
nodes:
  écho: {role: udp.echo}
  probe:
    role: udp.ping
    to: écho
    link:
      delay: {saw: {min: 50ms, max: $(2*mu + 0.05)s, period: 3s}}
      loss: $loss
"""


@pytest.fixture
def load(tmp_path):
    return lambda text, **overrides: load_study(write_scenario(tmp_path, text), Overrides(**overrides)).plans


def essence(plan):
    return replace(plan, expanded=None, params=None)


def test_parameters_and_arithmetic_fill_in(load):
    (plan,) = load(PING)
    assert plan.nodes[1].host.access.up == Profile(delay=Saw(0.05, 10.05, 3), loss=Constant(0.01))
    assert plan.params == {"mu": 5, "loss": "1%"}


def test_set_fixes_a_sweep_or_makes_one(load):
    swept = PING + "sweep: {mu: [1, 2, 3]}\n"
    assert [plan.params["mu"] for plan in load(swept)] == [1, 2, 3]
    plans = load(swept, assignments=["mu=7", "loss=0%, 5%"], repeat=2, seed=9, duration="1min")
    assert [(p.params["mu"], p.params["loss"], p.seeds.repetition) for p in plans] == [
        (7, loss, repetition) for loss in ("0%", "5%") for repetition in (0, 1)
    ]
    assert {(plan.seeds.seed, plan.duration) for plan in plans} == {(9, 60)}


def test_set_takes_a_whole_curve_and_quoted_text(load):
    scenario = PING.replace("to: écho", "to: $peer").replace("écho", "a,b").replace("{mu:", "{peer: x, mu:")
    (plan,) = load(scenario, assignments=["loss={bursty: {mean: 20%, length: 4}}", 'peer="a,b"'])
    assert plan.nodes[1].host.access.down.loss == BurstyLoss(enter=0.0625, leave=0.25)
    assert plan.nodes[1].settings.to == "a,b"


def test_a_scenario_may_share_its_name_with_its_topology(tmp_path):
    path = write_scenario(
        tmp_path, "duration: 1s\ntopology: campus\nnodes: {a: {role: udp.echo, at: lab}}", "campus.yaml"
    )
    assert "lab" in load_study(path).plans[0].network.switches


def test_steps_in_a_degrade_count_from_the_fault(load):
    (plan,) = load(PING + "faults: [{at: 2s, degrade: probe, link: {loss: {steps: [[0s, 100%], [1s, 0%]]}}}]")
    profile = plan.nodes[1].host.access.up
    assert [profile.at(time).loss.at(time) for time in (1.5, 2.5, 3.5)] == [0.01, 1, 0]


def test_up_and_down_override_one_direction_and_steps_start_ideal(load):
    (plan,) = load("""
        duration: 1s
        nodes: {a: {role: udp.echo, link: {delay: 5ms, down: {delay: 0, loss: {steps: [[2s, 30%]]}}}}}
    """)
    link = plan.nodes[0].host.access
    assert link.up == Profile(delay=Constant(0.005))
    assert link.down == Profile(loss=Steps((0, 2), (0, 0.3)))


AWKWARD = """
duration: 1s
params: {least: 3}
topology: {line: [no, 010, 1:30, null]}
nodes:
  on: {role: MQTT.Broker, at: no, users: {3.10: null}, anonymous: yes}
  1e3: {role: mqtt.subscriber, at: 010, broker: on, topic: [$SYS/#, $SYS, $$least], version: 5, will: null}
  "true": {role: mqtt.publisher, count: 2, at: "null", broker: on, topic: "~",
           username: 3.10, password: "null"}
expect: ["true.sent >= $(least - 1)"]
"""


def test_the_schema_and_not_yaml_decides_what_a_scalar_is(load):
    (plan,) = load(AWKWARD)
    assert plan.network.switches == ("no", "010", "1:30", "null")
    assert [node.name for node in plan.nodes] == ["on", "1e3", "true-1", "true-2"]
    broker, subscriber, publisher, _ = (node.settings for node in plan.nodes)
    assert broker.users == {"3.10": "null"}
    assert broker.anonymous is True
    assert subscriber.topic == ["$SYS/#", "$SYS", "$least"]
    assert subscriber.version == "5"
    assert subscriber.will is None
    assert publisher.username == "3.10"
    assert publisher.password == "null"
    assert plan.expectations[0].node == "true"
    assert plan.expectations[0].bound == 2


@pytest.mark.parametrize(
    "text", [PING, AWKWARD, "duration: 1s\ntopology: campus\nnodes: {a: {role: udp.echo, at: lab}}"]
)
def test_an_expanded_scenario_repeats_its_run(load, text):
    plan = load(text, repeat=3, seed=4)[2]
    (again,) = load(expanded_scenario(plan))
    assert essence(again) == essence(plan)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", " \t\r\n").encode(),
        lambda text: text.replace("to: écho", unicodedata.normalize("NFD", "to: écho")).encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(load, save, tmp_path):
    (tmp_path / "saved.yaml").write_bytes(save(PING))
    assert essence(load_study(tmp_path / "saved.yaml").plans[0]) == essence(load(PING)[0])


def test_a_topology_file_is_found_beside_the_scenario_and_takes_parameters(load, tmp_path):
    write_scenario(tmp_path, "{line: [a, b], link: {delay: $lag}}", "topologies/pair.yaml")
    (plan,) = load("duration: 1s\nparams: {lag: 7ms}\ntopology: pair\nnodes: {n: {role: udp.echo, at: b}}")
    assert plan.network.trunks[0].up.delay == Constant(0.007)


@pytest.mark.parametrize(
    ("topology", "links"),
    [
        ("{star: 4}", "21 31 41"),
        ("{line: 3}", "12 23"),
        ("{ring: 4}", "12 23 34 41"),
        ("{ring: 2}", "12"),
        ("{mesh: 4}", "12 13 14 23 24 34"),
        ("{tree: {depth: 3, fanout: 2}}", "21 31 42 52 63 73"),
        ("{grid: {rows: 2, columns: 3}}", "12 23 45 56 14 25 36"),
        ("{line: 2, switches: [s3], links: [{between: [s2, s1]}, {between: [s3, s1]}]}", "21 31"),
    ],
)
def test_generators(load, topology, links):
    (plan,) = load(f"duration: 1s\ntopology: {topology}\nnodes: {{n: {{role: udp.echo, at: s1}}}}")
    assert [link.first[1:] + link.second[1:] for link in plan.network.trunks] == links.split()


@pytest.mark.parametrize("path", sorted((CHECKOUT / "controller").glob("*.yaml")), ids=lambda path: path.stem)
def test_a_policy_file_is_read_and_the_scenario_overrides_it(load, path):
    def policy(controller):
        (plan,) = load(f"duration: 1s\ncontroller: {controller}\nnodes: {{b: {{role: mqtt.broker}}}}")
        assert essence(load(expanded_scenario(plan))[0]) == essence(plan)
        return plan.nodes[-1].settings.policy.model_dump()

    assert policy(f"{{policy: {path.stem}, misses: 9}}") == policy(path.stem) | {"misses": 9}
    assert (policy(path.stem) == policy("{}")) is (path.stem == "default")


def test_addresses_and_macs_are_distinct_in_a_large_fleet(load):
    (plan,) = load("duration: 1s\nnodes: {n: {role: udp.echo, count: 700}}")
    hosts = plan.network.hosts
    assert len({host.address for host in hosts}) == len({host.mac for host in hosts}) == 700
    assert not any(host.address.endswith((".0", ".255")) for host in hosts)
