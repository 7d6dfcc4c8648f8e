import pytest
from support.notices import notices_of

ON_A_MAP = "duration: 1s\ntopology: m.graphml\nnodes: {echo: {role: udp.echo, at: a}}"
PLACE = '<data key="x">0</data><data key="y">0</data>'
EDGE = '<edge source="a" target="b"><data key="s">1000</data></edge>'
MAP = f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="x" attr.name="Longitude"/><key id="y" attr.name="Latitude"/><key id="s" attr.name="LinkSpeedRaw"/>
  <key id="d" attr.name="delay"/><key id="c" attr.name="Country"/><key id="g" yfiles.type="nodegraphics"/>
  <graph edgedefault="undirected"><node id="a">{PLACE}</node><node id="b">{PLACE}</node>{EDGE}</graph>
</graphml>"""


def test_a_map_that_is_read_whole_gets_no_notice(tmp_path):
    assert notices_of(tmp_path, ON_A_MAP, {"m.graphml": MAP}) == []


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("</edge>", '<data key="weight">5</data></edge>', "edge attributes are not read: 'weight'"),
        ("</edge>", '<data key="speed">5</data></edge>', "say `columns: {speed: rate}`"),
        ("</edge>", '<data key="d">nan</data></edge>', "a 'delay' that is no number is not read"),
        ("</edge>", '<data key="label">50%</data></edge>', "so not these: '50%'"),
        ("</edge>", '<data key="label">2kbit</data></edge>', "a label's rate gives way to"),
        ("</node>", '<data key="c">Peru</data></node>', "node attributes are not read: 'Country'"),
        ("</graph>", '<data key="d">5ms</data></graph>', "graph attributes are not read: 'delay'"),
        (">1000<", ">fast<", "is not read: 'fast'"),
        ('"y">0', '"y">91', "a latitude that is no plain number in its range is not read: '91'"),
        ('"undirected"', '"directed"', "none coming back (1) carry packets both ways"),
        ("<edge ", '<edge directed="true" ', "none coming back (1)"),
        (EDGE, EDGE + '<edge source="a" target="a"/>', "edges from a node to itself (1) are left out"),
        (EDGE, EDGE + '<edge source="a" target="b"/>', "give a speed (1) get no rate"),
        (EDGE, EDGE + "<hyperedge/>", "hyperedges (1) are left out"),
        (EDGE, EDGE + '<node id="b"/>', "only the last is read: 'b'"),
        ("</graph>", "</graph><graph/>", "its 2 graphs"),
    ],
)
def test_what_is_not_read_of_a_map_is_named(old, new, said, tmp_path):
    notices = notices_of(tmp_path, ON_A_MAP, {"m.graphml": MAP.replace(old, new)})
    assert [notice for notice in notices if notice.startswith("m.graphml: ") and said in notice], notices


def test_a_default_that_the_map_overrides_on_every_link_is_named(tmp_path):
    scenario = ON_A_MAP.replace("m.graphml", "{map: m.graphml, link: {rate: 1Mbit, loss: 1%}}")
    [notice] = notices_of(tmp_path, scenario, {"m.graphml": MAP})
    assert "topology.link.rate has no effect" in notice
