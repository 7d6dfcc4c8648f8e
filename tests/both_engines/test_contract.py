"""Each engine has its own code for a node's services, its disk and rerouting. Both must give the same."""

import json

import pytest
from support.runs import ALL_WAYS, run_scenario, write_scenario

PROGRAM = """
import json


async def probe(node):
    disk = node.disk
    facts = {"found": {name: disk[name].decode() for name in sorted(disk)}, "random": node.random.random()}
    disk["kept"] = b"first"
    disk["kept"] = b"second"
    disk["../odd name.txt"] = node.name.encode()
    disk["empty"] = b""
    disk["gone"] = b"soon"
    del disk["gone"]
    facts |= {"count": len(disk), "missing": disk.get("gone"), "started_at": node.started_at}
    try:
        del disk["gone"]
    except KeyError:
        facts["second deletion"] = "KeyError"
    node.log(json.dumps(facts))
    node.measure(lives=1)
    await node.serve_forever()
"""
SCENARIO = """
duration: 5s
drain: 1s
topology: {ring: [a, b, c], link: {delay: 1ms}}
nodes:
  crashed: &probe {role: python, at: a, entry: "probe.py:probe"}
  stopped: *probe
  untouched: *probe
  echo: {role: udp.echo, at: a}
  ping: {role: udp.ping, at: b, to: echo, every: 50ms}
faults:
  - {at: 1s, for: 1s, crash: crashed}
  - {at: 1s, for: 1s, stop: stopped}
  - {at: 1s, for: 2s, cut: [b, a]}
  - {at: 3.5s, for: 0.5s, cut: untouched}
"""


def run_on(engine, folder):
    write_scenario(folder, PROGRAM, "probe.py")
    return run_scenario(engine, SCENARIO, folder).ran_through()


@pytest.fixture(scope="module", params=ALL_WAYS)
def results(request, tmp_path_factory):
    return run_on(request.param, tmp_path_factory.mktemp("contract"))


def lives_of(results, node):
    """Returns what the node logged at each of its starts."""
    return [json.loads(line) for _, line in results.log(node)]


@pytest.mark.parametrize("node", ["crashed", "stopped", "untouched"])
def test_a_disk_starts_empty_and_acts_as_a_dict(results, node):
    first = lives_of(results, node)[0]
    assert first["found"] == {}
    assert first["count"] == 3
    assert first["missing"] is None
    assert first["second deletion"] == "KeyError"


@pytest.mark.parametrize("node", ["crashed", "stopped"])
def test_a_restarted_node_finds_its_own_disk_and_the_clock_running(results, node):
    first, second = lives_of(results, node)
    assert second["found"] == {"../odd name.txt": node, "empty": "", "kept": "second"}
    assert first["started_at"] == 0
    assert second["started_at"] == pytest.approx(2, abs=0.6)


def test_each_start_has_the_same_random_stream_on_both_engines(results, tmp_path):
    draws = [life["random"] for life in lives_of(results, "crashed")]
    assert draws == [life["random"] for life in lives_of(run_on("sim", tmp_path), "crashed")]
    assert draws[0] != draws[1]


def test_what_a_node_wrote_to_the_ledger_outlives_it(results):
    assert len(results.records("measured", "crashed")) == 2


def test_only_a_link_between_switches_is_a_reroute_and_each_change_is_one(results):
    reroutes = [record for record in results.records("decision") if record["what"] == "reroute"]
    assert [record["why"] for record in reroutes] == [
        "the link between a and b is down",
        "the link between a and b is up",
    ]
    assert [record["t"] for record in reroutes] == pytest.approx([1, 3], abs=0.6)


def test_packets_take_the_detour_only_while_the_link_is_cut(results):
    def packets_sent(source, target):
        [link] = (r for r in results.records("link") if r["source"] == source and r["target"] == target)
        return link["packets"]

    # Of 100 pings, the 40 that are sent during the cut go by way of c.
    assert packets_sent("b", "c") == pytest.approx(40, abs=12)
    assert packets_sent("b", "a") == pytest.approx(60, abs=12)
