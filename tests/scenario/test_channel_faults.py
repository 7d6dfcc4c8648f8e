import pytest
from support.runs import run_scenario, write_scenario

from motebed.errors import BadInput
from motebed.experiments.hunt.search import Hunt
from motebed.scenario.loader import load_study

STAR = """
duration: 12s
channels: {pan: {kind: 802.15.4}, other: {kind: 802.15.4}}
nodes:
  server: {role: coap.server}
  s: {role: coap.device, count: 3, channel: pan, to: server, every: 500ms, confirmable: false}
  far: {role: coap.device, channel: other, to: server, every: 500ms, confirmable: false}
"""


def plan_with(folder, fault):
    return load_study(write_scenario(folder, f"{STAR}faults: [{fault}]\n")).plans[0]


@pytest.mark.parametrize(
    ("kind", "cause"), [("jam", "jammed"), ("cut", "link_down"), ("partition", "link_down")]
)
def test_a_fault_on_a_channel_silences_its_nodes_alone_while_it_lasts(tmp_path, kind, cause):
    results = run_scenario("sim", f"{STAR}faults: [{{at: 4s, for: 3s, {kind}: pan}}]\n", tmp_path)
    lost = [row for row in results.table("run-0001/lost.csv") if row["cause"] == cause]
    assert {row["sender"] for row in lost} == {"s-1", "s-2", "s-3"}
    assert all(3.95 < float(row["sent_at"]) < 7 for row in lost)
    assert len(lost) >= 15
    assert 3 < results.metrics["recovery_time"] < 3.6
    assert results.of_node("far")["lost"] == 0
    assert [(each["t"], each["of"]) for each in results.records("fault")] == [(4, "pan")]


@pytest.mark.parametrize("fault", ["flap: pan, for: 1s", "degrade: pan, link: {loss: 50%}"])
def test_a_channel_stands_for_its_nodes_links(tmp_path, fault):
    (struck,) = plan_with(tmp_path, f"{{at: 1s, {fault}}}").faults
    assert [node for node, _ in struck.links] == ["s-1", "s-2", "s-3"]


def test_random_jams_strike_each_channel_by_itself(tmp_path):
    faults = plan_with(tmp_path, "{jam: [pan, other], mtbf: 1s, mttr: 200ms}").faults
    assert {fault.channels for fault in faults} == {("pan",), ("other",)}
    assert len({fault.start for fault in faults}) == len(faults)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        *((f"{kind}: pan", "write `jam: pan`") for kind in ("crash", "freeze", "power_off", "reset")),
        ("jam: s", "Write `jam: pan`"),
        ("jam: pam", "Did you mean 'pan'"),
        ("jam: pan, share: 50%", "cannot strike a share"),
    ],
)
def test_a_fault_that_does_not_fit_a_channel_is_refused_with_the_cure(tmp_path, fault, words):
    with pytest.raises(BadInput, match=words):
        plan_with(tmp_path, f"{{at: 1s, {fault}}}")


@pytest.mark.parametrize(
    ("targets", "jammed"),
    [("[s, far]", {"pan", "other"}), ("pan", {"pan"}), ("far", {"other"}), ("server", set())],
)
def test_a_hunt_jams_the_channels_of_its_targets(tmp_path, targets, jammed):
    hunt = Hunt(load_study(write_scenario(tmp_path, f"{STAR}hunt: {{targets: {targets}}}\n")), 1)
    trials = [hunt.model.trial(number) for number in range(40)]
    assert {each.target[0] for trial in trials for each in trial.faults if each.kind == "jam"} == jammed
    for number, trial in enumerate(trials):
        assert load_study(hunt.write(trial, tmp_path / str(number))).plans[0].faults
