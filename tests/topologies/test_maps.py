import networkx as nx
import pytest
from support.runs import motebed, run_scenario, write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import load_study

WRITERS = {"m.graphml": nx.write_graphml, "m.gml": nx.write_gml}
YED = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
  <key for="node" id="d6" yfiles.type="nodegraphics"/><key for="edge" id="d9" yfiles.type="edgegraphics"/>
  <key for="edge" id="d7" attr.name="jitter"><default xml:space="preserve">2ms</default></key>
  <graph edgedefault="directed" id="G">
    <node id="n0"><data key="d6"><y:ShapeNode><y:NodeLabel>a<y:LabelModel/></y:NodeLabel>
      </y:ShapeNode></data></node>
    <node id="n1" yfiles.foldertype="group">
      <data key="d6"><y:GroupNode><y:NodeLabel>Site</y:NodeLabel></y:GroupNode></data>
      <graph edgedefault="directed">
        <node id="n1::n0"><data key="d6"><y:ShapeNode><y:NodeLabel>b</y:NodeLabel></y:ShapeNode></data></node>
      </graph>
    </node>
    <edge source="n0" target="n1::n0"><data key="d9"><y:PolyLineEdge>
      <y:Arrows source="none" target="none"/><y:EdgeLabel>10 Mbit/s, 20ms
loss 1%</y:EdgeLabel>
    </y:PolyLineEdge></data></edge>
  </graph>
</graphml>"""
YED_GML = """Creator "yFiles"
graph [ hierarchic 1 label "" directed 1
  node [ id 0 label "a" graphics [ x 1.0 fill "#FFCC00" ] LabelGraphics [ text "a" ] ]
  node [ id 1 label "Site" isGroup 1 ]
  node [ id 2 label "b" gid 1 ]
  edge [ source 0 target 2 label "10Mbps 20 ms 1% loss" jitter "2ms" graphics [ fill "#000000" ] ]
]"""


def scenario(folder, topology, near="a", far="b"):
    nodes = f"{{echo: {{role: udp.echo, at: '{far}'}}, probe: {{role: udp.ping, to: echo, at: '{near}'}}}}"
    return write_scenario(folder, f"duration: 3s\nnodes: {nodes}\ntopology: {topology}\n")


def plan_of(folder, topology, **places):
    return load_study(scenario(folder, topology, **places)).plans[0]


def way(plan, source, target):
    """Returns the delay, jitter, loss and rate from one switch to another."""
    profile = next(each for *ends, each in plan.network.directions() if ends == [source, target])
    return tuple(curve.at(0) for curve in (profile.delay, profile.jitter, profile.loss, profile.rate))


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    """Saves a graph as networkx does, in each format, and returns the file's name."""

    def save(graph):
        WRITERS[request.param](graph, tmp_path / request.param)
        return request.param

    return save


def test_an_edge_s_own_values_and_the_defaults(saved, tmp_path):
    graph = nx.Graph(edge_default={"bandwidth_kbps": 64})
    graph.add_edge("a", "Zürich & Co", delay="200ms", loss_pct=5.5, jitter_us=10)
    graph.add_edge("Zürich & Co", "b", rtt_ms=30, bandwidth_kbps=8)
    plan = plan_of(tmp_path, saved(graph))
    assert way(plan, "Zürich & Co", "a") == (0.2, 1e-5, 0.055, 64000)
    assert way(plan, "b", "Zürich & Co") == (0.015, 0, 0, 8000)
    assert plan.notices == ()


def test_bare_numbers_are_refused_until_columns_gives_their_units(saved, tmp_path):
    name = saved(nx.Graph([("a", "b", {"delay": "200ms", "bandwidth": 64000, "loss": 5.0})]))
    with pytest.raises(
        BadInput, match=r"no unit is given for the edges' 'loss' \(5.0\) and 'bandwidth' \(64000\)"
    ):
        plan_of(tmp_path, name)
    topology = f"{{map: {name}, columns: {{bandwidth: rate (bit/s), loss: loss (%)}}}}"
    assert way(plan_of(tmp_path, topology), "a", "b") == (0.2, 0, 0.05, 64000)
    said = motebed("check", scenario(tmp_path, topology)).stdout
    assert f"read: {name}: 'bandwidth' is the rate in bit/s: 64kbit, on 1 edge" in said


def test_a_directed_pair_is_one_link_with_two_directions_and_replays(saved, tmp_path):
    there, back = {"bw": "1Mbit", "weight": 10}, {"bw": "1Mbit", "weight": 70}
    name = saved(nx.DiGraph([("a", "b", there), ("b", "a", back)]))
    plan = plan_of(tmp_path, topology := f"{{map: {name}, columns: {{weight: delay (ms)}}}}")
    assert way(plan, "a", "b") == (0.01, 0, 0, 1e6)
    assert way(plan, "b", "a") == (0.07, 0, 0, 1e6)
    assert plan.notices == ()
    results = run_scenario("sim", str(scenario(tmp_path, topology)), tmp_path)
    (tmp_path / name).unlink()
    assert load_study(results.folder / "run-0001/scenario.yaml").plans[0].network == plan.network


def test_parallel_edges_sum_their_rates_and_take_the_highest_delay(saved, tmp_path):
    edges = [("a", "b", {"bw_mbps": 1, "delay_ms": 9}), ("a", "b", {"bw_mbps": 2, "delay_ms": 5})]
    plan = plan_of(tmp_path, saved(nx.MultiGraph(edges)))
    assert way(plan, "a", "b") == (0.009, 0, 0, 3e6)
    assert any("take the highest" in notice for notice in plan.notices)


def test_a_given_delay_outranks_the_distance(saved, tmp_path):
    graph = nx.Graph([("a", "b", {"latency": "1ms"}), ("a", "c")])
    for name, east in (("a", 0), ("b", 9), ("c", 9)):
        graph.add_node(name, lat=0, lon=east)
    plan = plan_of(tmp_path, saved(graph))
    assert way(plan, "a", "b")[0] == 0.001
    assert way(plan, "a", "c")[0] == 0.005004


@pytest.mark.parametrize(
    ("facts", "cause"),
    [
        ({"delay": "soon"}, "'delay' of the edge from .*'soon' is not a time"),
        ({"loss": "120%"}, "too large"),
        ({"bandwidth": "0kbit"}, "at least 1 bit/s"),
        ({"bandwidth": "1,000kbit"}, "may mark thousands"),
        ({"bandwidth": "1Mbit", "capacity": "2Mbit"}, "may each be the rate"),
        ({"delay_max_ms": 5}, "one direction or one statistic"),
    ],
)
def test_a_doubtful_attribute_is_refused_by_name(facts, cause, saved, tmp_path):
    with pytest.raises(BadInput, match=cause):
        plan_of(tmp_path, saved(nx.Graph([("a", "b", facts)])))


@pytest.mark.parametrize(("name", "text"), [("m.graphml", YED), ("m.gml", YED_GML)], ids=["graphml", "gml"])
def test_what_yed_draws(name, text, tmp_path):
    write_scenario(tmp_path, text, name)
    plan = plan_of(tmp_path, name)
    assert plan.network.switches == ("a", "b")
    assert way(plan, "b", "a") == (0.02, 0.002, 0.01, 1e7)
    assert plan.notices == (f"{name}: groups (1) are no switches; the nodes in them are",)


def test_a_scenario_may_still_name_yed_s_ids(tmp_path):
    write_scenario(tmp_path, YED, "m.graphml")
    assert plan_of(tmp_path, "m.graphml", near="n0", far="n1::n0").network.switches == ("n0", "n1::n0")


@pytest.mark.parametrize(
    ("declared", "used", "name"),
    [
        ("ISO-8859-2", "iso-8859-2", "Łódź"),
        ("windows-1251", "cp1251", "Київ"),
        ("Shift_JIS", "shift_jis", "東京"),
        ("UTF-16", "utf-16", "Łódź"),
        ("ISO-8859-1", "utf-8", "Zürich"),
    ],
)
def test_a_declared_encoding(declared, used, name, tmp_path):
    (tmp_path / "m.graphml").write_bytes(
        YED.replace("UTF-8", declared).replace(">b<", f">{name}<").encode(used)
    )
    assert plan_of(tmp_path, "m.graphml", far=name).network.switches == ("a", name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (YED.replace("UTF-8", "Klingon").encode(), "gml:1: its encoding, Klingon, is not known"),
        (YED_GML[:-1].encode(), "gml:6: not valid GML: it ends before"),
        (YED_GML.replace("gid 1", "gid").encode(), "gml:5: .*where the value of 'gid' should"),
        (YED_GML.replace("target 2", "target 7").encode(), "one of them is no node"),
        (b"\x1f\x8b\x08", "compressed"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_map_is_refused(content, cause, tmp_path):
    (tmp_path / "m.gml").write_bytes(content)
    with pytest.raises(BadInput, match=cause):
        plan_of(tmp_path, "m.gml")


def test_columns_needs_a_map(tmp_path):
    with pytest.raises(BadInput, match="there is none beside it"):
        plan_of(tmp_path, "{line: [a, b], columns: {bw: rate}}")
