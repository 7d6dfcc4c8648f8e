"""Faults that strike a share of a group, or recur at random, and the keys of a fleet's troubles."""

import statistics

import pytest
from support.notices import notices_of
from support.runs import write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import load_study

FLEET = """
duration: 1000s
repeat: 3
nodes:
  broker: {role: mqtt.broker, aliases: mqtt.example.test}
  sensor: {role: mqtt.publisher, broker: broker, topic: t, every: 1s, count: 50}
"""


def plans(folder, faults, fleet=FLEET):
    return load_study(write_scenario(folder, f"{fleet}faults: {faults}\n")).plans


def test_a_share_is_chosen_by_the_seed_and_by_nothing_else(tmp_path):
    fault = "{at: 1s, crash: sensor, share: 30%}"
    struck = [set(plan.faults[0].programs) for plan in plans(tmp_path, f"[{fault}]")]
    assert [len(each) for each in struck] == [15] * 3
    assert struck[0] != struck[1] != struck[2]
    beside = plans(tmp_path, f"[{{at: 2s, cut: sensor, share: 10%}}, {fault}]")
    assert [set(plan.faults[1].programs) for plan in beside] == struck
    assert len(beside[0].faults[0].links) == 5
    assert set(plans(tmp_path, f"[{fault.replace('30', '60')}]")[0].faults[0].programs) > struck[0]


def test_a_replay_of_a_later_repetition_draws_the_same_faults(tmp_path):
    faults = "[{degrade: sensor, link: {loss: 50%}, share: 10%, mtbf: 100s, mttr: 5s}]"
    last = plans(tmp_path, faults)[2]
    [replay] = plans(tmp_path, faults, FLEET.replace("repeat: 3", "first_repetition: 2"))
    assert replay.faults == last.faults
    assert replay.network == last.network
    assert sum(bool(host.access.up.later) for host in last.network.hosts) == 5


def test_each_member_fails_and_is_repaired_by_itself_at_the_mean_times(tmp_path):
    faults = plans(tmp_path, "[{power_off: sensor, mtbf: 20s, mttr: 5s}]")[0].faults
    assert len(faults) == pytest.approx(50 * 1000 / 25, rel=0.07)
    assert statistics.fmean(fault.end - fault.start for fault in faults) == pytest.approx(5, rel=0.07)
    assert len({fault.start for fault in faults}) == len(faults)
    assert all(len(fault.hosts) == 1 and fault.hosts == fault.programs for fault in faults)


def test_recurring_faults_keep_within_their_time(tmp_path):
    faults = plans(tmp_path, "[{at: 100s, for: 50s, cut: sensor, mtbf: 10s, mttr: 1min}]")[0].faults
    assert min(fault.start for fault in faults) >= 100
    assert max(fault.end for fault in faults) == 150


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("crash: sensor", "'at' is missing"),
        ("at: 1s, crash: broker, share: 50%", "needs a node with a `count`"),
        ("at: 1s, crash: sensr, share: 50%", "Did you mean 'sensor'"),
        ("at: 1s, crash: sensor, share: 0", "strikes nobody"),
        ("at: 1s, partition: sensor, share: 5%", "cannot strike a share"),
        ("crash: sensor, mtbf: 1s", "say with `mttr`"),
        ("at: 1s, crash: sensor, mttr: 1s", "needs `mtbf`"),
        ("flap: sensor, mtbf: 1s, mttr: 1s", "repeats by `every`"),
        ("crash: sensor, mtbf: 1ms, mttr: 1ms", "at most 100,000 faults"),
        ("at: 1s, rebind: sensor", "behind no NAT"),
        ("at: 1s, for: 1s, rebind: sensor", "takes no `for`"),
        ("at: 1s, reset: switch", "is a switch"),
        ("at: 1s, reset: sensor, peer: brokr", "Did you mean 'broker'"),
        ("at: 1s, crash: sensor, peer: broker", "belongs to a reset"),
        ("at: 1s, repoint: mqtt.example.test", "say where"),
        ("at: 1s, repoint: mqtt.example.test, to: broker", "there is no DNS"),
        ("at: 1s, degrade: sensor, link: {nat: {}}", "directly under a node's own `link`"),
        ("at: 1s, degrade: sensor, link: {mtu: 9000}", "from 576 to 1500"),
    ],
)
def test_a_bad_fault_is_refused_with_its_cure(tmp_path, fault, words):
    with pytest.raises(BadInput, match=words):
        plans(tmp_path, f"[{{{fault}}}]")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("accept_rate: 50", "Write it as 50/s"),
        ("link: {nat: 30s}", "idle: 30s"),
        ("nat: {idle: 30s}", "under `link`"),
        ("session_expiry: 1min", "version: 5"),
    ],
)
def test_a_bad_key_of_a_node_is_refused_with_its_cure(tmp_path, keys, words):
    with pytest.raises(BadInput, match=words):
        plans(tmp_path, "[]", FLEET.replace("count: 50", keys))


@pytest.mark.parametrize(
    ("keys", "faults", "words"),
    [
        ("link: {icmp: false}", "[]", "no effect without an `mtu`"),
        ("reconnect: false, reconnect_jitter: 1s", "[]", "reconnect_jitter has no effect"),
        ("count: 2", "[{crash: sensor, mtbf: 1h, mttr: 1s}]", "many runs will see no crash"),
    ],
)
def test_what_will_do_nothing_gets_a_notice(tmp_path, keys, faults, words):
    [notice] = notices_of(tmp_path, f"{FLEET.replace('count: 50', keys)}faults: {faults}\n")
    assert words in notice
