"""The tc shaper and the kernel datapath do as asked, on a kernel that has them."""

import pytest
from support import link_laws, recorded
from support.guest_kernel import run_on_full_kernel
from support.runs import MOTEBED, Results, write_scenario

from motebed.experiments.notices import NOTHING_CHECKED

pytestmark = [pytest.mark.needs("netem"), pytest.mark.alone, pytest.mark.timeout(900)]

LONG_DELAY = """
duration: 6s
drain: 60s
nodes:
  echo: {role: udp.echo, link: {up: {loss: 100%}}}
  probe: {role: udp.ping, to: echo, every: 5ms, link: {up: {delay: 7s}}}
"""
DRILL = """
duration: 12s
drain: 30s
topology: {ring: 3, link: {delay: 5ms}}
controller: {heartbeat: 500ms, misses: 5}
nodes:
  primary: {role: mqtt.broker, at: s1}
  standby: {role: mqtt.broker, at: s1}
  dashboard: {role: mqtt.subscriber, at: s2, broker: primary, topic: t, qos: 1}
  sensor: {role: mqtt.publisher, at: s2, broker: primary, topic: t, qos: 1, every: 500ms, resend: true}
faults:
  - {at: 1s, cut: [s1, s2]}
  - {at: 3s, freeze: primary}
  - {at: 9s, degrade: sensor, link: {up: {delay: 400ms}}}
"""
MIXED = """
duration: 3s
drain: 30s
topology: {ring: 3, link: {delay: 5ms}}
nodes:
  broker: {role: mqtt.broker, at: s1}
  dashboard: {role: mqtt.subscriber, at: s2, broker: broker, topic: "#", qos: 1}
  sensor:
    {role: mqtt.publisher, at: s3, broker: broker, topic: t, qos: 1, size: 3kB, every: 500ms,
     link: {up: {delay: {saw: {min: 10ms, max: 100ms, period: 50ms}}},
            down: {rate: {steps: [[1s, 100kbit]]}}}}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Runs every scenario in one boot of the guest kernel, and returns the folder of their results."""
    folder = tmp_path_factory.mktemp("guest")
    runs = {
        "laws": (link_laws.SCENARIO, "--shaper", "tc", "--set", "gap=30"),
        "long": (LONG_DELAY, "--shaper", "tc"),
        "mixed": (MIXED,),
        "drill": (DRILL, "--shaper", "tc"),
        "recorded": (recorded.DROPS, "--shaper", "tc", "--record"),
    }
    commands = [
        [
            *MOTEBED,
            "run",
            write_scenario(folder, text, f"{name}.yaml"),
            "--out",
            name,
            "--runtime",
            "process",
            "--no-report",
            *flags,
        ]
        for name, (text, *flags) in runs.items()
    ]
    printed = run_on_full_kernel(commands, folder, timeout=800)
    assert all((folder / name / "summary.json").exists() for name in runs), printed
    return folder


@pytest.fixture(scope="module")
def probed(folder):
    return Results(folder / "laws").ran_through()


def test_no_fallback_was_used(probed):
    assert probed.run["environment"]["shaper"] == "tc"
    assert probed.run["environment"]["datapath"] == "kernel"
    assert probed.run["notices"] == [NOTHING_CHECKED]


@pytest.mark.parametrize("law", link_laws.LAWS)
def test_netem_does_as_asked(probed, law):
    # A guest kernel's every system call is slow.
    law(probed, tolerance=0.005)


def test_netem_holds_more_than_its_default_limit_of_1000(folder):
    (link,) = (r for r in Results(folder / "long").records("link") if r["source"] == "probe")
    assert link["packets"] == 1200
    assert link["dropped"] == 0


def test_a_curve_too_fast_for_tc_goes_to_userspace_and_tcp_crosses_both(folder):
    results = Results(folder / "mixed").ran_through()
    assert results.run["environment"]["shaper"] == "tc+userspace"
    assert "from 'sensor' to 's3': it changes too fast" in results.run["notices"][0]
    assert results.metrics["delivered"] == results.metrics["acked"] == 6


def test_a_cut_a_failover_and_a_degrade_work_in_the_kernel(folder):
    results = Results(folder / "drill").ran_through()
    assert [record["what"] for record in results.records("decision")][:2] == ["reroute", "dead"]
    assert results.metrics["failovers"] == 1
    last = [received - sent for sent, received, _ in results.journeys("sensor") if sent > 9.5]
    assert min(last) > 0.4


def test_the_record_tells_netem_s_drops_apart_where_it_can_and_never_guesses(folder):
    results = Results(folder / "recorded").ran_through()
    packets = recorded.assert_agrees_with_ledger(results, ("link_loss", "link_overflow", "unknown"))
    unsure = {("west", None, "link_down"), ("both", "west", "link_loss")}
    assert recorded.fates_by_link(packets) - unsure == {
        ("lossy", "west", "link_loss"),
        ("west", "lossy", "link_loss"),
        ("slow", "west", "link_overflow"),
        ("both", "west", "unknown"),
        ("cut", "west", "link_down"),
        ("middle", None, "link_down"),
        ("east", "echo", "power_off"),
    }
