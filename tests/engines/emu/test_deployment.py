"""A plan is fitted to what the machine offers, and each fallback has its notice."""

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
def deploy(tmp_path):
    def deploy(*assignments, options=None, scenario=SCENARIO, **lacks):
        full = {
            "has_program": lambda name: True,
            "has_netem": True,
            "has_kernel_datapath": True,
            "can_start_docker": True,
        }
        plan = load_study(write_scenario(tmp_path, scenario), Overrides(assignments)).plans[0]
        return plan_deployment(
            plan, options or Options(), SimpleNamespace(**full | lacks, docker_socket=None)
        )

    return deploy


def test_a_full_machine_needs_no_notice(deploy):
    found = deploy()
    assert found.shaper == "tc"
    assert len(found.tc_hops) == 6
    assert found.notices == ()
    assert all(worker_group.in_container for worker_group in found.worker_groups)


def test_each_fallback_has_its_notice(deploy):
    found = deploy(has_netem=False, has_kernel_datapath=False, can_start_docker=False)
    assert found.shaper == "userspace"
    assert len(found.notices) == 3
    assert not any(worker_group.in_container for worker_group in found.worker_groups)


def test_only_the_links_that_tc_cannot_follow_go_to_userspace(deploy):
    assert deploy(STEEP).tc_hops == {("broker", "switch"), ("switch", "broker")}


@pytest.mark.parametrize(
    ("assignments", "options", "lacks", "why"),
    [
        ([], Options(shaper="tc"), {"has_netem": False}, "no netem"),
        ([STEEP], Options(shaper="tc"), {}, "cannot follow"),
        ([], Options(runtime="docker"), {"can_start_docker": False}, "dockerd is missing"),
        ([], Options(), {"has_program": lambda name: False}, "mosquitto"),
    ],
)
def test_an_explicit_choice_that_cannot_be_had_is_an_error(deploy, assignments, options, lacks, why):
    with pytest.raises(CannotRun, match=why):
        deploy(*assignments, options=options, **lacks)


def test_a_large_fleet_shares_processes_unless_docker_is_demanded(deploy):
    worker_groups = deploy("devices=150").worker_groups
    assert [(len(worker_group.nodes), worker_group.in_container) for worker_group in worker_groups] == [
        (1, True),
        (75, False),
        (75, False),
    ]
    assert len(deploy("devices=150", options=Options(runtime="docker")).worker_groups) == 151


ON_AIR = SCENARIO + "  mote: {role: udp.echo, count: 3, channel: pan}\nchannels: {pan: {kind: 802.15.4}}\n"


def test_a_channel_goes_to_userspace_with_one_notice_and_plain_links_stay_with_tc(deploy):
    found = deploy(scenario=ON_AIR)
    assert found.shaper == "tc+userspace"
    assert found.tc_hops == deploy().tc_hops
    assert found.notices == (
        "tc cannot model a shared channel, so the nodes on 'pan' use the userspace shaper",
    )
    assert deploy(scenario=ON_AIR, options=Options(shaper="userspace")).notices == ()


@pytest.mark.parametrize("has_netem", [True, False])
def test_tc_alone_refuses_a_channel(deploy, has_netem):
    with pytest.raises(CannotRun, match=r"tc cannot model a shared channel \('pan'\)"):
        deploy(scenario=ON_AIR, options=Options(shaper="tc"), has_netem=has_netem)
