"""The estimate of a run is held against the run itself, and a run that would fill the disk does not start."""

import shutil

import pytest
from support.runs import motebed, run_scenario, write_scenario

from motebed import api
from motebed.errors import CannotRun
from motebed.experiments import disk_space
from motebed.experiments.disk_space import check_room, runs_to_make, size_text
from motebed.experiments.estimate import estimate

BROKER = "b: {role: mqtt.broker}"
DASHBOARDS = "d: {role: mqtt.subscriber, count: 2, broker: b, topic: ['farm/#', 'farm/+'], log: true}"
SENSORS = "s: {role: mqtt.publisher, count: 3, broker: %s, topic: 'farm/{name}', every: 200ms, qos: 1}"
SHAPES = {
    "mqtt": [BROKER, DASHBOARDS, SENSORS % "b"],
    "overlay": [BROKER, "c: {role: mqtt.broker, neighbours: [b]}", DASHBOARDS, SENSORS % "c"],
    "shared": [BROKER, "w: {role: mqtt.subscriber, count: 4, broker: b, topic: '$share/g/#'}", SENSORS % "b"],
    "mqttsn": [
        BROKER,
        "g: {role: mqttsn.gateway, broker: b}",
        "s: {role: mqttsn.device, count: 3, gateway: g, topic: 't/{name}', subscribe: 't/#', every: 200ms}",
    ],
    "coap": [
        "b: {role: coap.server, commands: {to: s}}",
        "s: {role: coap.device, count: 3, to: b, every: 0.2s}",
    ],
    "aiocoap": ["b: {role: aiocoap.server}", "s: {role: aiocoap.device, to: b, every: 100ms}"],
    "observe": [
        "s: {role: coap.sensor, every: 100ms}",
        "o: {role: coap.observer, count: 2, observe: [{sensor: s, pmin: 200ms, pmax: 3s}]}",
    ],
    "http": ["b: {role: http.server, commands: {to: s}}", "s: {role: http.device, to: b, every: 100ms}"],
    "websocket": ["b: {role: websocket.server}", "s: {role: websocket.device, to: b, every: 100ms}"],
    "udp": [
        "b: {role: udp.echo}",
        "s: {role: udp.ping, to: b, every: {uniform: [0s, 20ms]}, start: 4s}",
        "t: {role: udp.ping, to: b, every: {exponential: 1ms}, messages: 100}",
    ],
    "smartspace": [
        "b: {role: smartspace.broker}",
        "s: {role: smartspace.sensor, broker: b, count: 4, every: 1s, then: {at: 5s, every: 200ms}}",
        "r: {role: smartspace.reasoner, broker: b, sensors: s, count: 2}",
        "c: {role: smartspace.client, broker: b, watch: r, strategy: passive, count: 3}",
    ],
}
FLOOD = """
duration: 1000d
nodes: {e: {role: udp.echo}, p: {role: udp.ping, to: e, every: 1us}}
"""
SMALL = """
duration: 10s
repeat: 2
nodes: {e: {role: udp.echo}, p: {role: udp.ping, to: e, every: 10ms}}
"""


@pytest.mark.parametrize(
    ("way", "shape"),
    [
        *(("sim", shape) for shape in SHAPES),
        pytest.param("virtual", "overlay", marks=pytest.mark.needs("guest")),
    ],
)
def test_the_estimate_is_near_what_the_run_writes(way, shape, tmp_path):
    text = "duration: 10s\nnodes:\n  " + "\n  ".join(SHAPES[shape])
    expected = estimate(api.load(write_scenario(tmp_path, text)).plans)
    results = run_scenario(way, text, tmp_path)
    [run], metrics = results.folder.glob("run-*"), results.summary["runs"][0]["metrics"]
    assert not expected.unknown
    assert expected.messages == pytest.approx(metrics["generated"], rel=0.1)
    assert expected.arrivals == pytest.approx(metrics["expected"], rel=0.1)
    assert expected.ledger == pytest.approx((run / "ledger.jsonl").stat().st_size, rel=0.2)
    assert expected.size == pytest.approx(
        sum(-(-p.stat().st_size // 4096) * 4096 for p in run.rglob("*")), rel=0.3
    )


def test_a_log_of_each_arrival_counts(tmp_path):
    text = "duration: 10s\nnodes:\n  " + "\n  ".join(SHAPES["mqtt"])
    logged, quiet = (
        estimate(api.load(write_scenario(tmp_path, each)).plans)
        for each in (text, text.replace("true", "false"))
    )
    written = sum(path.stat().st_size for path in run_scenario("sim", text, tmp_path).folder.rglob("d-*.log"))
    assert logged.size - quiet.size == pytest.approx(written, rel=0.2)


def test_every_run_of_a_sweep_counts(tmp_path):
    text = SMALL.replace("10ms", "$gap, link: {loss: $loss}") + "sweep: {gap: [10ms, 1s], loss: [0%, 1%]}"
    assert estimate(api.load(write_scenario(tmp_path, text)).plans).messages == 4 * (1000 + 10)


def test_check_gives_the_estimate_and_says_what_it_leaves_out(tmp_path):
    text = FLOOD.replace("nodes: {", "nodes: {own: {role: command, command: 'true'}, ")
    done = motebed("check", write_scenario(tmp_path, text), cwd=tmp_path)
    assert done.returncode == 0
    assert "about 86,000,000,000,000 messages" in done.stdout
    assert "That leaves out own, whose traffic cannot be estimated." in done.stdout
    assert "That would fill this disk" in done.stdout


def test_a_run_that_would_fill_the_disk_does_not_start(tmp_path):
    done = motebed("sim", write_scenario(tmp_path, FLOOD), "--out", tmp_path / "out")
    assert done.returncode == 3
    assert "the results would take about" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.fixture
def leave_free(monkeypatch):
    usage = shutil.disk_usage(".")
    return lambda size: monkeypatch.setattr(
        disk_space.shutil, "disk_usage", lambda _: usage._replace(free=size)
    )


def test_force_turns_the_refusal_into_a_warning(leave_free, tmp_path):
    path, out = write_scenario(tmp_path, SMALL), tmp_path / "out"
    leave_free(400_000)
    with pytest.raises(CannotRun, match="has 400 kB free"):
        api.simulate(path, out, jobs=1)
    with pytest.warns(UserWarning, match="would take about"):
        assert api.simulate(path, out, jobs=1, force=True).verdict == "pass"

    study = api.load(path)
    assert "may take up to" in check_room(study.plans, out, force=False, replaced=[out])
    (out / "run-0002" / "result.json").unlink()
    assert runs_to_make(study, out, resume=True) == [study.plans[1]]


def test_losses_and_captures_that_may_not_fit_are_warned_of(leave_free, tmp_path):
    plans = api.load(write_scenario(tmp_path, SMALL.replace("10ms", "10ms, size: 1kB"))).plans
    leave_free(800_000)
    assert "if many messages are lost" in check_room(plans, tmp_path, force=False)
    leave_free(2_000_000)
    assert check_room(plans, tmp_path, force=False) is None
    assert "with the captures" in check_room(plans, tmp_path, force=False, captures=True)


def test_sizes_have_two_digits():
    assert list(map(size_text, (0, 999, 1234, 5.56e13))) == ["0 B", "1 kB", "1.2 kB", "56 TB"]
