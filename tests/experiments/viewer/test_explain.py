"""`motebed explain` tells a message's story, and a failed expectation says which message to ask about."""

import re
import shlex
import shutil

import pytest
from support.runs import ALL_WAYS, TESTS, motebed, run_scenario

DARK = """
    duration: 4s
    drain: 1s
    topology:
      switches: [field, core]
      links: [{between: [field, core], delay: 30ms, loss: {steps: [[0s, 0%], [1s, 100%], [2s, 0%]]}}]
    nodes:
      server: {role: coap.server, at: core}
      sensor:
        {role: coap.device, at: field, to: server, confirmable: false, every: 400ms, link: {delay: 20ms}}
    expect: [lost == 0]
"""
FAN_OUT = """
    duration: 4s
    nodes:
      broker: {role: mqtt.broker}
      near: {role: mqtt.subscriber, broker: broker, topic: t, qos: 2}
      far: {role: mqtt.subscriber, broker: broker, topic: t, qos: 1, link: {delay: 300ms}}
      late: {role: mqtt.subscriber, broker: broker, topic: t, qos: 1}
      sensor: {role: mqtt.publisher, broker: broker, topic: t, qos: 2, every: 1s, link: {delay: 10ms}}
    faults: [{at: 2s, crash: late}]
    expect: [near.lost == 0, late.lost == 0, latency_p99 < 200ms, near.latency_p99 < 5ms, duplicates > 0]
"""


def explain(results, *words):
    done = motebed("explain", results.folder, *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def commands_in(results):
    return [
        shlex.split(line.partition("see: ")[2]) for line in results.stdout.splitlines() if "see: " in line
    ]


@pytest.fixture(scope="module")
def fan_out(tmp_path_factory):
    return run_scenario("sim", FAN_OUT, tmp_path_factory.mktemp("fan-out"), "--record")


@pytest.mark.parametrize("way", ALL_WAYS)
def test_the_printed_command_tells_where_the_first_lost_message_died(way, tmp_path):
    results = run_scenario(way, DARK, tmp_path, *["--record"] * (way == "run")).ran_through()
    first = results.table("run-0001/lost.csv")[0]
    assert results.unmet()[0]["offender"] == first["message"]
    story = explain(results, first["message"])
    assert story.startswith(f"{first['message']} never reached server.")
    assert "sensor sent [NON POST /data] to server. That packet was lost" in story
    time = re.search(r"([\d.]+) s  It was lost between field and core, and never reached server", story)[1]
    assert float(time) == pytest.approx(float(first["sent_at"]) + 0.02, abs=0.2 if way == "run" else 0.004)


def test_a_run_is_recorded_afterwards_and_nothing_else_of_it_changes(tmp_path):
    results = run_scenario("sim", DARK, tmp_path)
    before = {path: path.read_bytes() for path in results.folder.rglob("*") if path.is_file()}
    [command] = commands_in(results)
    assert (
        "That packet was lost 20 ms later: the link from field to core lost it"
        in motebed(*command[1:]).stdout
    )
    after = {path: path.read_bytes() for path in results.folder.rglob("*") if path.is_file()}
    (tmp_path / "recorded").mkdir()
    recorded = run_scenario("sim", DARK, tmp_path / "recorded", "--record")
    packets = "run-0001/packets.jsonl"
    assert after == before | {results.folder / packets: (recorded.folder / packets).read_bytes()}


def test_the_packets_of_another_run_are_never_shown(tmp_path):
    results = run_scenario("sim", DARK, tmp_path)
    stored = results.folder / "run-0001/scenario.yaml"
    stored.write_text(stored.read_text().replace("20ms", "25ms"))
    done = motebed("explain", results.folder, results.unmet()[0]["offender"])
    assert "repeating it gave another ledger" in done.stderr
    assert "It was lost between field and core" in done.stdout
    assert not (results.folder / "run-0001/packets.jsonl").exists()


def test_no_record_runs_nothing(tmp_path):
    results = run_scenario("sim", DARK, tmp_path)
    assert "[NON" not in explain(results, "sensor/1", "--no-record")
    assert not (results.folder / "run-0001/packets.jsonl").exists()


def test_a_story_has_the_whole_handshake_in_order(fan_out):
    story = explain(fan_out, "sensor/1", "--to", "near")
    steps = re.findall(r"(\w+) (?:sent \[(\w+)|(received|had))", story)
    assert [" ".join(filter(None, step)) for step in steps] == [
        *("sensor PUBLISH", "broker PUBREC", "sensor PUBREL", "broker PUBLISH", "broker PUBCOMP"),
        *("near PUBREC", "broker PUBREL", "near received", "near PUBCOMP", "sensor had"),
    ]
    assert " far" not in story


def test_a_story_tells_each_receivers_fate_and_the_fault(fan_out):
    story = explain(fan_out, "sensor/4")
    assert story.startswith("sensor/4 reached near and far, but never late.")
    assert "2.000 s  late crashed." in story
    assert "It was lost at broker, and never reached late. The cause is `receiver_died`" in story
    assert "crashed" not in explain(fan_out, "sensor/4", "--to", "near")


def test_each_failed_expectation_has_its_own_offender(fan_out):
    offenders = {each["expect"]: each["offender"] for each in fan_out.run["expectations"]}
    assert offenders == {
        "near.lost == 0": None,
        "late.lost == 0": "sensor/3",
        "latency_p99 < 200ms": "sensor/1",
        "near.latency_p99 < 5ms": "sensor/1",
        "duplicates > 0": None,
    }
    assert [command[1] for command in commands_in(fan_out)] == ["explain", "explain", "explain", "view"]
    assert [command[-1] for command in commands_in(fan_out)[:3]] == ["--to=late", "--to=far", "--to=near"]
    assert "motebed explain . sensor/3" in (fan_out.folder / "junit.xml").read_text()


def test_an_offender_is_a_duplicate_where_duplicates_are_judged(tmp_path):
    scenario = "extends: lessons/duplicates\nexpect: [duplicates == 0, retransmissions == 0]\n"
    results = run_scenario("sim", scenario, tmp_path)
    twice, resent = (each["offender"] for each in results.unmet())
    assert twice == results.table("run-0001/duplicates.csv")[0]["message"]
    assert resent == results.records("retransmitted")[0]["id"]
    assert "at-least-once received it again, as a duplicate" in explain(results, twice)


def test_the_command_names_the_run_of_a_study(tmp_path):
    results = run_scenario(
        "sim", DARK.replace("    expect", "    repeat: 2\n    expect"), tmp_path, "--jobs", "1"
    )
    command = commands_in(results)[1]
    assert command[-2:] == ["--run", "2"]
    assert (
        motebed(*command[1:]).stdout
        == motebed("explain", results.folder / "run-0002", command[3]).stdout
        != ""
    )


def test_a_name_reaches_the_terminal_as_text(tmp_path):
    scenario = FAN_OUT.replace("topic: t", 'topic: "a\\u202eb"').replace("sensor:", '"-x y":')
    results = run_scenario("sim", scenario, tmp_path)
    story = motebed(*commands_in(results)[0][1:]).stdout
    assert story.startswith("-x y/3 never reached late")
    assert "a\\u202eb" in story
    assert "\u202e" not in story


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["sensor/99"], "The first of sensor is sensor/1, and its last is sensor/4."),
        (["sensr/1"], "Did you mean 'sensor'"),
        (["17"], "An id is a sender and a number, such as sensor/1."),
        (["sensor/1", "--run", "2"], "there is no run 2"),
        (["sensor/1", "--to", "broker"], "'broker' is no receiver of sensor/1"),
    ],
)
def test_bad_input_is_refused_with_its_cure(fan_out, words, complaint):
    done = motebed("explain", fan_out.folder, *words)
    assert done.returncode == 2
    assert complaint in done.stderr


@pytest.mark.parametrize("name", ["packets.jsonl", "ledger.jsonl", "lost.csv"])
def test_a_damaged_file_is_named(fan_out, name, tmp_path):
    copy = shutil.copytree(fan_out.folder, tmp_path / "copy")
    with (copy / "run-0001" / name).open("a") as file:
        file.write("not,what,was,written\n")
    done = motebed("explain", copy, "sensor/1")
    assert done.returncode == 2
    assert "damaged" in done.stderr


def test_a_folder_of_the_first_release_is_explained_and_viewed(tmp_path):
    folders = [path.parent for path in (TESTS / "stored").rglob("summary.json")]
    assert folders
    for number, stored in enumerate(folders):
        copy = shutil.copytree(stored, tmp_path / str(number))
        done = motebed("view", copy, "--no-open")
        assert done.returncode == 0, done.stderr
        sent = re.search(r'"id":"([^"]+)","event":"sent"', (copy / "run-0001/ledger.jsonl").read_text())
        assert motebed("explain", copy, sent[1], "--no-record").stdout.startswith(sent[1])


def simulated(tmp_path, nodes, faults, *flags, more=""):
    lines = "".join(f"\n  {name}: {{role: mqtt.{keys}}}" for name, keys in nodes.items())
    text = f"duration: 8s\n{more}\nnodes:{lines}\nfaults: [{faults}]\nexpect: [lost == 0]\n"
    return run_scenario("sim", text, tmp_path, "--record", *flags)


def death_in(story):
    return float(re.search(r"([\d.]+) s  It was (?:lost|last seen)", story)[1])


PUBLISHER = "publisher, broker: broker, topic: t, every: 500ms"
SUBSCRIBER = "subscriber, broker: broker, topic: t"


def test_a_later_fault_of_the_broker_does_not_move_a_death(tmp_path):
    nodes = {"broker": "broker", "dash": SUBSCRIBER, "s": f"{PUBLISHER}, qos: 1"}
    results = simulated(tmp_path, nodes, "{at: 2s, crash: dash, for: 2s}, {at: 7s, crash: broker}")
    first = results.table("run-0001/lost.csv")[0]
    assert death_in(explain(results, first["message"])) == pytest.approx(float(first["sent_at"]), abs=0.001)


def test_a_message_expires_no_sooner_than_its_interval(tmp_path):
    results = run_scenario("sim", "lessons/expiry", tmp_path, "--record")
    first = results.table("run-0001/lost.csv")[0]
    assert death_in(explain(results, first["message"])) == pytest.approx(
        float(first["sent_at"]) + 1, abs=0.001
    )


def test_under_tls_a_story_claims_no_more_than_it_knows(tmp_path):
    nodes = {
        "broker": "broker, tls: true",
        "dash": f"{SUBSCRIBER}, tls: true",
        "s": f"{PUBLISHER}, tls: true",
    }
    results = simulated(tmp_path, nodes, "{at: 2s, power_off: dash, for: 1s}, {at: 6s, cut: s}")
    story = explain(results, results.table("run-0001/lost.csv")[0]["message"])
    assert death_in(story) < 3
    assert "as under TLS" in story


def test_a_shared_subscription_that_loses_messages_has_a_report_and_a_cause(tmp_path):
    member = "subscriber, count: 2, broker: broker, topic: $$share/g/t, qos: 1"
    nodes = {"broker": "broker", "w": member, "s": f"{PUBLISHER}, qos: 1"}
    results = simulated(tmp_path, nodes, "{at: 2s, power_off: w-1}", "--report")
    assert results.status == 1, results.stderr
    assert results.run["losses"].keys() == {"power_off"}
    assert "w-1 had no power" in motebed(*commands_in(results)[0][1:]).stdout


def test_a_failback_is_blamed_on_the_move_and_invents_no_dead_link(tmp_path):
    nodes = {
        "broker": "broker",
        "standby": "broker",
        "dash": f"{SUBSCRIBER}, qos: 1",
        "s": "publisher, broker: broker, topic: t, every: 100ms, link: {delay: 40ms}",
    }
    policy = "controller: {heartbeat: 250ms, misses: 3, failback: true}"
    results = simulated(tmp_path, nodes, "{at: 2s, freeze: broker, for: 3s}", more=policy)
    late = [row for row in results.table("run-0001/lost.csv") if float(row["sent_at"]) > 5]
    assert {row["cause"] for row in late} == {"moved"}
    assert "began to move dash and s to broker" in explain(results, late[-1]["message"])
    assert "link_down" not in (results.folder / "run-0001/packets.jsonl").read_text()


def test_a_record_that_is_cut_short_is_not_believed(fan_out, tmp_path):
    packets = shutil.copytree(fan_out.folder, tmp_path / "copy") / "run-0001/packets.jsonl"
    packets.write_bytes(packets.read_bytes()[:3000].rstrip())
    assert "ends in the middle of a line" in motebed("explain", tmp_path / "copy", "sensor/1").stderr


@pytest.mark.needs("guest", "libcoap")
def test_of_requests_that_look_alike_the_one_that_was_cut_off_is_lost(tmp_path):
    scenario = """
        duration: 8s
        nodes:
          server: {role: coap.server}
          lamp:
            role: command
            command:
              - sh
              - -c
              - for n in 1 2 3 4 5; do coap-client-notls -B 1 -m put -e on coap://server/l; sleep 0.8; done
            track: wire
            link: {delay: 20ms}
        faults: [{at: 1.5s, cut: lamp, for: 0.5s}]
    """
    results = run_scenario("virtual", scenario, tmp_path)
    assert [row["message"] for row in results.table("run-0001/lost.csv")] == ["lamp/3"]
    assert results.metrics["latency_p99"] < 0.1
