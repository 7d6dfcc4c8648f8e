import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.runs import write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import Overrides, load_study
from motebed.scenario.reading.conditions import holds
from motebed.topologies.curves import Constant, Saw

NODES = """
duration: 1s
params: {a: 1, b: 1}
nodes: {n: {role: mqtt.broker, users: {a: $a, b: $b}}}
"""


@pytest.fixture
def points(tmp_path):
    def points(more, *assignments):
        plans = load_study(write_scenario(tmp_path, NODES + more), Overrides(assignments)).plans
        return " ".join(f"{plan.params['a']}/{plan.params['b']}" for plan in plans)

    return points


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        ("{a: [1, 2], b: [x, y]}", "1/x 1/y 2/x 2/y"),
        ("{a: {from: 0.1, to: 0.3, step: 0.1}}", "0.1/1 0.2/1 0.3/1"),
        ("{a: {from: 0, to: 10%, step: 4%}}", "0%/1 4%/1 8%/1"),
        ("{a: {from: 500ms, to: 1.5s, step: 500ms}}", "0.5s/1 1s/1 1.5s/1"),
        ("{a: {from: 10, to: 1000, factor: 10}}", "10/1 100/1 1000/1"),
        ("{'a, b': [[1, x], [2, y]]}", "1/x 2/y"),
        ("{a: [1, 2, 3], b: [1, 2, 3]}\nconstraint: a + b <= 3", "1/1 1/2 2/1"),
    ],
)
def test_sweeps(points, sweep, expected):
    assert points(f"sweep: {sweep}") == expected


def test_set_takes_one_parameter_out_of_those_stepped_together(points):
    assert points("sweep: {'a, b': [[1, x], [2, y], [3, y]]}", "a=7") == "7/x 7/y"


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("sweep: {a: {from: 1, to: 5}}", "a range is"),
        ("sweep: {a: {from: 1, to: 5, step: 0}}", "does not reach its end"),
        ("sweep: {a: {from: 1, to: 5ms, step: 1ms}}", "all with a unit"),
        ("sweep: {a: {from: 5, to: 1, step: 1}}", "greater than to"),
        ("sweep: {'a, b': [[1]]}", "a value for each"),
        ("sweep: {a: [1], 'a, b': [[1, 2]]}", "swept twice"),
        ("sweep: {a: {from: 1, to: 5000, step: 1}, b: {from: 1, to: 5000, step: 1}}", "at most 100,000 runs"),
        ("constraint: a > 1", "no combination"),
        ("constraint: c > 1", "unknown parameter 'c'"),
        ("plots: [{x: c, y: sent}]", "unknown parameter 'c'"),
        ("plots: [{x: a, y: snet}]", "Did you mean 'sent'"),
    ],
)
def test_mistakes(points, more, cause):
    with pytest.raises(BadInput, match=cause) as caught:
        points(more)
    assert caught.value.place.line == 4


PARAMS = {"loss": "5%", "delay": "20ms", "n": 6, "method": "coap 5%", "fast": True}


@pytest.mark.parametrize(
    ("condition", "truth"),
    [
        ("loss == 5% and $delay < 0.1s", True),
        ("3 * delay == 60ms", True),
        ("1 < n <= 5", False),
        ("n % 2 == 0 and n%4 == 2 and 7%4 == 3", True),
        ("n-1ms > 5", True),
        ("method in ['coap 5%', 'x'] and not fast", False),
        ("fast == true or n > 9", True),
    ],
)
def test_conditions(condition, truth):
    assert holds(condition, PARAMS) is truth


@given(
    st.lists(st.sampled_from([*PARAMS, *"()[]<-*/%$'.1 ", "==", " in ", " and ", "not ", "ms", "__import__"]))
)
def test_any_condition_is_true_false_or_a_plain_error(parts):
    try:
        outcome = holds("".join(parts), PARAMS)
    except ValueError:
        return
    assert isinstance(outcome, bool)


def test_a_filter_keeps_the_runs_numbers(tmp_path):
    path = write_scenario(tmp_path, NODES + "repeat: 2\nsweep: {a: [1, 2, 3]}")
    study = load_study(path, Overrides(only="a > 1 and repetition == 1 or run == 1"))
    assert study.numbers == (1, 4, 6)
    assert study.digest == load_study(path).digest


BASE = """
duration: 9s
topology: pair
sweep: {loss: [1%, 2%]}
nodes:
  echo: {role: udp.echo, at: a}
  spare: {role: udp.echo, at: a}
  probe: {role: udp.ping, at: b, to: echo, link: {loss: $loss, delay: {steps: [[1s, 1s]]}}}
expect: [lost == 0]
"""


@pytest.fixture
def extend(tmp_path):
    write_scenario(tmp_path, BASE, "elsewhere/base.yaml")
    write_scenario(tmp_path, "line: [a, b]", "elsewhere/pair.yaml")
    return lambda text: load_study(write_scenario(tmp_path, "extends: elsewhere/base\n" + text)).plans


def test_extends_merges_nodes_and_replaces_the_rest(extend):
    (plan,) = extend(
        "params: {loss: 7%}\nexpect: [sent > 0]\n"
        "nodes: {spare: null, probe: {size: 99B, link: {delay: {saw: {min: 0s, max: 1s, period: 2s}}}}}"
    )
    assert plan.duration == 9
    assert [node.name for node in plan.nodes] == ["echo", "probe"]
    probe = plan.nodes[1]
    assert probe.settings.size == 99
    assert probe.host.access.up.loss == Constant(0.07)
    assert probe.host.access.up.delay == Saw(0, 1, 2)
    assert [each.text for each in plan.expectations] == ["sent > 0"]


def test_an_error_points_into_the_file_that_holds_it(extend):
    with pytest.raises(BadInput, match=r"scenario\.yaml:2: .*needs a unit"):
        extend("nodes: {probe: {every: 5}}")
    with pytest.raises(BadInput, match=r"base\.yaml:7: unknown node 'echo'"):
        extend("nodes: {echo: null}")


def test_a_circle_of_extends_is_refused(tmp_path):
    write_scenario(tmp_path, "extends: scenario", "other.yaml")
    with pytest.raises(BadInput, match="circle"):
        load_study(write_scenario(tmp_path, "extends: other"))
