import asyncio
from itertools import groupby

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from support.datagram_peers import play
from support.runs import ENGINES, run_scenario, write_scenario

from motebed.errors import BadInput
from motebed.nodes.mqtt.service_client import ServiceClient
from motebed.scenario.loader import load_study

LINE = """
duration: 60s
nodes:
  a: {role: mqtt.broker, neighbours: b}
  b: {role: mqtt.broker, neighbours: c, link: {delay: 10ms}, users: {ann: secret}}
  c: {role: mqtt.broker}
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_the_paper_s_routing_tables(engine, tmp_path):
    scenario = """
        duration: 2s
        nodes:
          A: {role: mqtt.broker, neighbours: [B, D, E]}
          B: {role: mqtt.broker, neighbours: C}
          C: {role: mqtt.broker, neighbours: I}
          D: {role: mqtt.broker}
          E: {role: mqtt.broker, neighbours: F}
          F: {role: mqtt.broker, neighbours: G}
          G: {role: mqtt.broker, neighbours: I}
          I: {role: mqtt.broker}
          consumer: {role: mqtt.subscriber, broker: A, topic: top}
          source: {role: mqtt.publisher, broker: I, topic: top, every: 100ms, start: 1s}
    """
    results = run_scenario(engine, scenario, tmp_path, "--report").ran_through()
    rows = {
        row["node"]: (row["path and topic"], int(row["weight"]))
        for row in results.table("run-0001/tables/routes.csv")
    }
    near = dict.fromkeys("BDE", ("A/top", 1))
    assert rows == near | {"C": ("BA/top", 2), "F": ("EA/top", 2), "G": ("FEA/top", 3), "I": ("CBA/top", 3)}
    assert results.metrics["broker_hops_mean"] == 3
    assert results.metrics["link_copies"] == 3 * results.metrics["sent"]
    assert (results.folder / "figures/overlay.svg").exists()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_ring_mends_after_a_freeze_a_return_and_a_cut(engine, tmp_path):
    scenario = """
        extends: federation
        duration: 10s
        nodes:
          command: {role: mqtt.publisher, broker: b3, topic: valve, qos: 2, every: 100ms}
          valve: {role: mqtt.subscriber, broker: b1, topic: [valve, "+"], qos: 2}
          b6: {role: mqtt.broker, neighbours: b4, start: 3s}
          latecomer: {role: mqtt.publisher, broker: b6, topic: field/late, qos: 1, every: 100ms, start: 3s}
        faults: [{at: 2.5s, freeze: b2, for: 2s}, {at: 6s, cut: b2}]
    """
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    assert results.unmet() == []
    paths = [
        [row["subscribing node"] for row in r["values"] if "field" in row["path and topic"]]
        for r in results.records("table", "b1")
        if r["of"] == "routes"
    ]
    assert [hop for [hop], _ in groupby(filter(None, paths))][-4:] == ["b2", "b5", "b2", "b5"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("victim", ["b1", "b3"])
def test_moved_clients_still_reach_the_overlay(engine, victim, tmp_path):
    scenario = f"""
        extends: federation
        duration: 7s
        controller: {{heartbeat: 250ms, misses: 3, substitute: strong}}
        nodes:
          aloof: {{role: mqtt.broker}}
        faults: [{{at: 3s, crash: {victim}}}]
    """
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    assert results.metrics["failovers"] == 1
    assert results.metrics["completion_time"] > 6.5
    # At most what the dead broker had taken and not passed on.
    assert results.metrics["lost"] + results.metrics["duplicates"] <= 2


def test_retained_messages_properties_and_unsubscribing(tmp_path):
    async def script(node):
        async with (
            ServiceClient.connected(node.resolve("a"), 1883, "writer", "") as writer,
            ServiceClient.connected(node.resolve("c"), 1883, "reader", "") as reader,
        ):
            heard = []
            reader.on_message(heard.append)

            async def news():
                await asyncio.sleep(1)
                found, heard[:] = [(m.payload, m.qos, m.retain) for m in heard], []
                return found

            await writer.retain("door", b"old", 1)
            await writer.retain("door", b"open", 1)
            await news()
            await reader.subscribe({"door": 2})
            assert await news() == [(b"open", 1, True)]
            properties = Properties(PacketTypes.PUBLISH)
            properties.UserProperty = "by", "ann"
            writer.paho.publish("door", b"\0\xff", 2, properties=properties)
            await asyncio.sleep(1)
            assert heard[0].properties.UserProperty == [("by", "ann")]
            assert await news() == [(b"\0\xff", 2, False)]
            reader.paho.unsubscribe("door")
            await news()
            await writer.retain("door", b"shut", 0)
            writer.paho.publish("door", b"unwanted")
            await news()
            await reader.subscribe({"#": 2})
            assert await news() == [(b"shut", 0, True)]
            await writer.retain("door", b"", 1)
            await news()
            await reader.subscribe({"door": 2})
            assert await news() == []

    assert play(tmp_path, LINE, script).metrics["link_copies"] == 2 * 5


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ("neighbours: a", "its own neighbour"),
        ("neighbours: d", "unknown node 'd'"),
        ("routing: {method: fixed}", "needs a `path`"),
        ("routing: {method: fixed, path: [a, c]}", "'a' and 'c' are no neighbours"),
        ("neighbours: b, image: other", "no other broker can take part"),
    ],
)
def test_a_mistaken_overlay_is_refused(wrong, cause, tmp_path):
    with pytest.raises(BadInput, match=cause):
        load_study(write_scenario(tmp_path, LINE.replace("neighbours: b", wrong)))
