"""What a NAT, an MTU, a reset, a loss of power and DNS do, as plain sockets see it."""

from pathlib import Path

import pytest
from support.runs import ALL_WAYS, run_scenario

PEERS = Path(__file__).with_name("socket_peers.py")


def said(results, node):
    return [line for _, line in results.log(node)]


def scenario(nodes, faults="[]", duration="4s"):
    lines = "".join(
        f"  {name}: {{role: python, entry: '{PEERS}:{entry}', {more}}}\n"
        for name, (entry, more) in nodes.items()
    )
    return f"duration: {duration}\ndrain: 0s\nfaults: {faults}\nnodes:\n{lines}"


@pytest.mark.parametrize("way", ALL_WAYS)
def test_a_nat_forgets_and_rebinds(way, tmp_path):
    nodes = {
        "hub": ("hub", "setup: true"),
        "steady": ("asker", "args: {gaps: [0.5, 0.5, 0.5]}, link: {nat: {idle: 1s}}"),
        "idle": ("asker", "args: {gaps: [0.2, 2]}, link: {nat: {idle: 1s}}"),
        "told": ("asker", "args: {gaps: [0.2, 2]}, link: {nat: {idle: 1s, udp_idle: 9s, reset: true}}"),
        "moved": ("asker", "args: {gaps: [0.2, 2]}, link: {nat: {reset: true}}"),
        "cut": ("asker", "args: {gaps: [0.2, 2]}"),
        "spared": ("asker", "args: {gaps: [0.2, 2]}"),
    }
    faults = "[{at: 1s, rebind: moved}, {at: 1s, reset: hub, peer: cut}]"
    results = run_scenario(way, scenario(nodes, faults), tmp_path).ran_through()
    same = ["udp same address, same port", "tcp answered"]
    assert said(results, "steady") == same * 2
    assert said(results, "spared") == same
    assert said(results, "idle") == ["udp same address, new port", "tcp silent"]
    assert said(results, "told") == ["udp same address, same port", "tcp reset"]
    assert said(results, "moved") == ["udp new address, new port", "tcp reset"]
    assert said(results, "cut") == ["udp same address, same port", "tcp reset"]
    assert said(results, "hub") == ["reset by 10.0.0.6"]


@pytest.mark.parametrize("way", ALL_WAYS)
def test_a_host_without_power_says_nothing_until_it_is_back_and_asked(way, tmp_path):
    nodes = {
        "hub": ("hub", "setup: true"),
        "meanwhile": ("asker", "args: {gaps: [0.2, 1.2], udp: false, patience: 0.3}"),
        "afterwards": ("asker", "args: {gaps: [0.2, 3], udp: false}"),
        "waiting": ("waiter", "link: {delay: 1ms}"),
    }
    text = scenario(nodes, "[{at: 1s, for: 1s, power_off: hub}]")
    results = run_scenario(way, text, tmp_path).ran_through()
    assert said(results, "meanwhile") == ["tcp silent"]
    assert said(results, "afterwards") == ["tcp reset"]
    assert said(results, "waiting") == ["connected"]


@pytest.mark.parametrize("way", ALL_WAYS)
def test_datagrams_and_an_mtu(way, tmp_path):
    text = """
        duration: 2s
        drain: 1s
        nodes:
          echo: {role: udp.echo}
          told: &probe {role: udp.ping, to: echo, every: 200ms, size: 1400B, link: {up: {mtu: 1280}}}
          hole: {<<: *probe, link: {mtu: 1280, icmp: false}}
          fits: {<<: *probe, size: 1252B, link: {mtu: 1280, icmp: false}}
          large: {<<: *probe, size: 4000B, link: {mtu: 1280, nat: {}}}
          twice: {<<: *probe, size: 4000B, link: {up: {duplicate: 100%}, nat: {}}}
          damaged: {<<: *probe, size: 4000B, link: {up: {corrupt: 100%}, nat: {}}}
          behind: {role: udp.echo, link: {nat: {}}}
          uninvited: {<<: *probe, to: behind, size: 64B, link: {}}
    """
    results = run_scenario(way, text, tmp_path).ran_through()
    lost = [(row["sender"], row["cause"]) for row in results.table("run-0001/lost.csv")]
    assert {each: lost.count(each) for each in lost} == {
        ("told", "too_large"): 1,
        ("hole", "too_large"): 10,
        ("damaged", "corrupted"): 10,
        ("uninvited", "nat_blocked"): 10,
    }
    assert [results.of_node(name)["acked"] for name in ("told", "fits", "large")] == [9, 10, 10]


@pytest.mark.parametrize("way", ALL_WAYS)
def test_names_are_looked_up_over_the_network(way, tmp_path):
    text = f"""
        duration: 5s
        drain: 1s
        nodes:
          dns: {{role: dns.server, ttl: 2s}}
          old: {{role: udp.echo, aliases: hub.example.test}}
          new: {{role: udp.echo}}
          asking: {{role: python, entry: '{PEERS}:resolver', args: {{times: [0.2, 1.2, 2.7, 4.5]}}}}
          early: &probe {{role: udp.ping, to: Hub.Example.Test, every: 100ms, messages: 5, start: 1s}}
          late: {{<<: *probe, start: 3s}}
        faults:
          - {{at: 0.5s, repoint: hub.example.test, to: new}}
          - {{at: 0.6s, crash: old}}
          - {{at: 4s, crash: dns}}
    """
    results = run_scenario(way, text, tmp_path).ran_through()
    assert said(results, "asking") == ["10.0.0.2", "10.0.0.2", "10.0.0.3", "EAI_AGAIN"]
    lost = [(row["sender"], row["cause"]) for row in results.table("run-0001/lost.csv")]
    assert lost == [("early", "stale_address")] * 5
    assert results.of_node("late")["delivered"] == 5
    assert results.metrics["misdelivered"] == 0


@pytest.mark.parametrize("way", ALL_WAYS)
def test_failover_finds_a_client_under_its_nat_s_new_address(way, tmp_path):
    text = """
        duration: 7s
        controller: {heartbeat: 250ms, misses: 3}
        nodes:
          primary: {role: mqtt.broker}
          standby: {role: mqtt.broker}
          sensor: {role: mqtt.publisher, broker: primary, topic: t, every: 100ms, link: {nat: {reset: true}}}
          screen: {role: mqtt.subscriber, broker: primary, topic: t, link: {nat: {reset: true}}}
        faults:
          - {at: 1s, rebind: [sensor, screen]}
          - {at: 1.2s, restart: screen}
          - {at: 3s, power_off: primary}
    """
    results = run_scenario(way, text, tmp_path).ran_through()
    assert results.metrics["failovers"] == 1
    assert results.metrics["recovery_time"] is not None
    assert "unknown" not in results.run["losses"]


@pytest.mark.parametrize("way", ALL_WAYS)
def test_the_first_packet_after_the_power_is_back_gets_through(way, tmp_path):
    text = """
        duration: 3s
        nodes:
          echo: {role: udp.echo}
          probe: {role: udp.ping, to: echo, every: {uniform: [0s, 1ms]}, messages: 3}
        faults: [{at: 1s, for: 500ms, power_off: probe}]
    """
    metrics = run_scenario(way, text, tmp_path).ran_through().metrics
    assert metrics["sent"] == metrics["delivered"] == 6
