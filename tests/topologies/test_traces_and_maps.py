from pathlib import Path
from random import Random

import pytest
from support.link_files import MAP, TRACE
from support.runs import ENGINES, run_scenario, write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import load_study
from motebed.topologies.curves import Steps
from motebed.topologies.link import Pipe, Profile
from motebed.topologies.link_settings import PRESETS
from motebed.topologies.traces import read_trace
from motebed.user_files import UserFile

PING = """
duration: 3s
nodes:
  echo: {role: udp.echo}
  probe: {role: udp.ping, to: echo, every: 100ms, link: LINK}
"""


def read(content):
    return read_trace(
        UserFile(Path("trace.csv"), content if isinstance(content, bytes) else content.encode())
    )


@pytest.mark.parametrize(
    "saved",
    [
        TRACE.encode("utf-8-sig"),
        "Delay and loss over time,,,\n\n" + TRACE + "# the end",
        TRACE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + TRACE.replace(",", ";").replace(".", ",") + ";;;\n",
        TRACE.replace("80.5", '"80,5"').replace("2.5", '"2,5"').replace("1.5", '"1,5"'),
        (
            "# by the café\nNote, Time, Delay_ms, LOSS%, Rate [Mbit/s],\n"
            "x, 100s, 20, 0, .25,\n\n, 101.5s, 8.05e1, 2.5%, 1.25,"
        ).encode("cp1252"),
        "time,delay,loss,rate\n[s],ms,%,kbit/s\n" + TRACE.partition("\n")[2],
        "time,delay,loss,rate\n12:00:00,20ms,0,250kbit\n12:00:01.5,0.0805s,2.5%,1250kbit",
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(saved):
    assert read(saved) == read(TRACE)
    assert read(saved)["delay"] == Steps((0, 1.5), (0.02, 0.0805))


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("delay (ms)", "delay", r"csv:2: delay: 20 needs a unit.*`columns: {delay: delay \(ms or us"),
        ("1.5,", "0,", "csv:3: time: each row must come later"),
        ("1250", '"1,250"', "may mark thousands"),
        ("1250", "1 250", "holds a space"),
        ("80.5", "80,5", "more cells than there are headings"),
        ("1.5", "#N/A", "csv:3: time"),
        ("2.5", "250", "too large"),
        ("\n0,", "\n,", r"csv:2: time \(s\): the cell is empty"),
        ("time (s)", "when", "must head the columns"),
        (TRACE, "5\n3\n", "csv:2: times never decrease"),
        (TRACE, "0\n0\n", "cannot be 0"),
    ],
)
def test_a_doubtful_trace_is_refused(right, wrong, cause):
    with pytest.raises(BadInput, match=cause):
        read(TRACE.replace(right, wrong))


def test_a_rate_of_nothing_is_an_outage():
    curves = read("time (s),rate (kbit)\n0,8\n1,0\n2,8")
    pipe = Pipe(Profile(**curves), Random(1))
    assert [pipe.transit(now, 100) for now in (0, 1.5, 2)] == [0.1, None, pytest.approx(0.1)]


def test_mahimahi_s_chances_are_shared_forfeited_and_looped():
    pipe = Pipe(Profile(**read("10\n10\n50\n")), Random(1))
    arrivals = [(0, 1000), (0, 1000), (0, 1500), (0.051, 100), (0.061, 100)]
    assert [now + pipe.transit(now, size) for now, size in arrivals] == pytest.approx(
        [0.01, 0.01, 0.05, 0.06, 0.1]
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_link_follows_its_traces(engine, tmp_path):
    write_scenario(tmp_path, "time (s),delay (ms)\n0,10\n1.5,200", "delay.csv")
    write_scenario(tmp_path, "500", "uplink")
    link = "{down: {delay: {trace: delay.csv}}, up: {trace: uplink}}"
    journeys = run_scenario(engine, PING.replace("LINK", link), tmp_path).ran_through().journeys("probe")
    assert sorted(received % 0.5 for _, received, _ in journeys)[len(journeys) // 2] < 0.02
    back = [acknowledged - received for _, received, acknowledged in journeys]
    assert min(back[:8]) == pytest.approx(0.01, abs=0.01)
    assert min(back[-8:]) == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_a_start_that_own_values_override(name, tmp_path):
    link = load_study(
        write_scenario(tmp_path, PING.replace("LINK", f"{{preset: {name.upper()}, delay: 7ms}}"))
    )
    access = link.plans[0].network.hosts[1].access
    assert access.up.delay.typical == 0.007
    assert access.down.delay.typical == 0.007
    assert access.up.ever_has_rate is True


def on_the_map(folder, topology, far):
    write_scenario(folder, MAP, "world.graphml")
    placed = PING.replace("udp.echo", "udp.echo, at: Null Island").replace("link: LINK", f"at: {far}")
    return write_scenario(folder, f"{placed}topology: {topology}")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_map_s_delays_come_from_its_distances(engine, tmp_path):
    results = run_scenario(
        engine, str(on_the_map(tmp_path, "world.graphml", "Peer (2)")), tmp_path
    ).ran_through()
    # Nine degrees of the equator are 1,001 km, and the link to Peer has the default of 1 ms.
    assert 0.006 < min(received - sent for sent, received, _ in results.journeys("probe")) < 0.009
    assert sum("world.graphml" in notice for notice in results.run["notices"]) == 4
    assert "3000000bit" in (results.folder / "run-0001/scenario.yaml").read_text()


def test_an_island_of_a_map_is_refused_until_it_is_linked(tmp_path):
    with pytest.raises(BadInput, match=r"unreachable.*topology\.links"):
        load_study(on_the_map(tmp_path, "world.graphml", "Peer (3)"))
    joined = "{map: world.graphml, links: [{between: [Peer (2), Peer (3)]}]}"
    assert len(load_study(on_the_map(tmp_path, joined, "Peer (3)")).plans[0].network.trunks) == 3


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("</graph>", "", "graphml:14: not valid XML"),
        ('target="1"', 'target="9"', "no node"),
        ("<graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml', "entities"),
    ],
)
def test_a_damaged_map_is_refused(right, wrong, cause, tmp_path):
    scenario = on_the_map(tmp_path, "world.graphml", "Null Island")
    write_scenario(tmp_path, MAP.replace(right, wrong), "world.graphml")
    with pytest.raises(BadInput, match=cause):
        load_study(scenario)
