from types import SimpleNamespace

import pytest
from support.runs import write_scenario

from motebed.engines.emu.deployment import Options, plan_deployment
from motebed.errors import CannotRun
from motebed.scenario.loader import Overrides, load_study

SCENARIO = """
duration: 1s
params: {devices: 2, delay: 5ms}
nodes:
  broker: {role: mqtt.broker, link: {delay: 1ms}}
  sensor: {role: mqtt.publisher, count: $devices, broker: broker, topic: t, link: {delay: $delay}}
"""
STEEP = "delay={saw: {min: 0s, max: 10s, period: 1s}}"


@pytest.fixture
def arranged(tmp_path):
    def arranged(*assignments, options=None, **lacks):
        full = {
            "has_program": lambda name: True,
            "has_netem": True,
            "has_kernel_datapath": True,
            "can_start_docker": True,
        }
        plan = load_study(write_scenario(tmp_path, SCENARIO), Overrides(assignments)).plans[0]
        return plan_deployment(
            plan, options or Options(), SimpleNamespace(**full | lacks, docker_socket=None)
        )

    return arranged


def test_a_full_machine_needs_no_notice(arranged):
    found = arranged()
    assert (found.shaper, len(found.tc_hops), found.notices) == ("tc", 6, ())
    assert all(worker_group.in_container for worker_group in found.worker_groups)


def test_each_fallback_has_its_notice(arranged):
    found = arranged(has_netem=False, has_kernel_datapath=False, can_start_docker=False)
    assert (found.shaper, len(found.notices)) == ("userspace", 3)
    assert not any(worker_group.in_container for worker_group in found.worker_groups)


def test_only_the_links_that_tc_cannot_follow_go_to_userspace(arranged):
    assert arranged(STEEP).tc_hops == {("broker", "switch"), ("switch", "broker")}


@pytest.mark.parametrize(
    ("assignments", "options", "lacks", "why"),
    [
        ([], Options(shaper="tc"), {"has_netem": False}, "no netem"),
        ([STEEP], Options(shaper="tc"), {}, "cannot follow"),
        ([], Options(runtime="docker"), {"can_start_docker": False}, "dockerd is missing"),
        ([], Options(), {"has_program": lambda name: False}, "mosquitto"),
    ],
)
def test_an_explicit_choice_that_cannot_be_had_is_an_error(arranged, assignments, options, lacks, why):
    with pytest.raises(CannotRun, match=why):
        arranged(*assignments, options=options, **lacks)


def test_a_large_fleet_shares_processes_unless_docker_is_demanded(arranged):
    worker_groups = arranged("devices=150").worker_groups
    assert [(len(worker_group.nodes), worker_group.in_container) for worker_group in worker_groups] == [
        (1, True),
        (75, False),
        (75, False),
    ]
    assert len(arranged("devices=150", options=Options(runtime="docker")).worker_groups) == 151
