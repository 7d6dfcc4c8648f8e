"""No function's work grows with the square of a scenario's size. Lines are counted, and nothing is timed."""

from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.operations import faster_than_linear
from support.runs import write_scenario

from motebed.engines.sim.engine import Simulator
from motebed.experiments.executors import InProcess
from motebed.experiments.runner import open_folder, run_study
from motebed.experiments.single_run import Silent
from motebed.scenario.loader import load_study
from motebed.topics import FilterIndex, matches

START = "duration: 2s\ndrain: 1s\nnodes:\n  b: {role: mqtt.broker}\n"
SUBSCRIBER, PUBLISHER = "role: mqtt.subscriber, broker: b", "role: mqtt.publisher, broker: b"
# N is the size. A line with @ is written once for each number up to it.
SHAPES = {
    "wildcards": f"""
  d: {{{SUBSCRIBER}, count: N, topic: 'cmd/{{name}}/#'}}
  s: {{{PUBLISHER}, count: N, topic: 'cmd/d-1/{{name}}'}}""",
    "own topics": f"""
  s: {{{PUBLISHER}, count: N, topic: 't/{{name}}/x', subscribe: 't/{{name}}/+', retain: true}}""",
    "shared": f"""
  d: {{{SUBSCRIBER}, count: N, topic: '$share/g/t/#'}}
  s: {{{PUBLISHER}, count: N, topic: 't/{{name}}'}}""",
    "filters": f"""
  s: {{{PUBLISHER}, count: N, topic: 't/{{name}}'}}
  d:
    role: mqtt.subscriber
    broker: b
    topic:
      - t/s-@/#""",
    "groups and expectations": f"""
  d@: {{{SUBSCRIBER}, count: 1, topic: 't/@/+'}}
  s@: {{{PUBLISHER}, topic: t/@/x}}
expect:
  - d@.duplicates == 0""",
    "a fault for each node": f"""
  d: {{{SUBSCRIBER}, topic: t}}
  s: {{{PUBLISHER}, count: N, topic: t, qos: 1}}
faults:
  - {{at: 1.@1s, cut: s-@, for: 1ms}}""",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_work_grows_linearly(shape, tmp_path):
    folders = (tmp_path / str(number) for number in count())

    def simulate(size):
        lines = [
            line.replace("@", str(number)).replace("count: N", f"count: {size}")
            for line in SHAPES[shape].splitlines()
            for number in range(1, size + 1 if "@" in line else 2)
        ]
        study, engine = load_study(write_scenario(tmp_path, START + "\n".join(lines))), Simulator()
        folder, summary = open_folder(study, engine, next(folders), overwrite=False, resume=False)
        run_study(study, engine, folder, summary, InProcess(), Silent())
        assert summary.runs[0].metrics["delivered"] >= size

    assert faster_than_linear(simulate, 10) == {}


def test_the_count_finds_work_that_grows_with_the_square():
    def match_each_with_each(size):
        return [matches(f"{one}/#", f"{other}/x") for one in range(size) for other in range(size)]

    assert list(faster_than_linear(match_each_with_each, 10)) == ["/topics.py:matches"]


def paths(*levels):
    return st.lists(st.sampled_from(levels), min_size=1, max_size=4).map("/".join)


@given(
    st.lists(paths("a", "b", "", "$x", "$share", "+", "#"), unique=True), paths("a", "b", "", "$x"), st.data()
)
def test_the_index_finds_just_the_filters_that_match(filters, topic, data):
    index = FilterIndex()
    for each in filters:
        index.add("node", each)
    for each in [each for each in filters if data.draw(st.booleans())]:
        index.discard("node", each)
        filters.remove(each)
    assert index.matching(topic) == [("node", each) for each in filters if matches(each, topic)]
