import csv
import json

import msgspec
import pytest

from motebed.engines.emu.lag import Lag
from motebed.errors import BadInput
from motebed.results.expectations import parse_expectation
from motebed.results.files import file_name, replacing, write_csv
from motebed.results.folder import ResultFolder, fresh_folder
from motebed.results.ledger import NodeLedger, Roster
from motebed.results.ledger_reader import LedgerReader, Record
from motebed.results.metrics import metrics_of
from motebed.results.run_result import RunResult
from motebed.results.summary import Summary
from motebed.results.tally import Tally


class Story:
    """Holds the ledgers of a publisher and two subscribers, on a clock that the test sets."""

    def __init__(self, warmup=0):
        self.now = 0.0
        self.lines = [json.dumps({"t": 0, "event": "run", "warmup": warmup})]
        roster = Roster(['pub "1"/é', "a", "b", "broker"])
        self.pub, self.a, self.b, _ = (
            NodeLedger(name, index, roster, self.lines.append, lambda: self.now)
            for index, name in enumerate(roster.escaped)
        )

    def publish(self, topic="t"):
        message = self.pub.generated()
        self.pub.published(message, "broker", topic, wants_ack=True)
        return message

    def tally(self):
        tally = Tally()
        tally.add(msgspec.json.decode(line, type=Record) for line in self.lines)
        tally.finish()
        return tally


def test_every_metric_of_a_small_story():
    story = Story(warmup=1)
    story.a.wants("broker", "t")
    story.a.wants("broker", "+")
    story.b.wants("broker", "#")
    too_early = story.publish()
    story.now = 1
    first, second, unwanted = story.publish(), story.publish(), story.publish("$SYS/x")
    story.pub.dropped(story.pub.generated(), "discarded by a send policy")
    story.now = 1.1
    for message in (too_early, too_early, first, first):
        story.a.received(message)
    story.pub.retransmitted(second)
    story.now = 1.4
    story.b.received(first)
    story.a.received(second)
    story.a.arrived(b"a will")
    for message in (second, second, unwanted):
        story.pub.acknowledged(message)

    tally = story.tally()
    assert {name: value for name, value in metrics_of(tally.total()).items() if value is not None} == {
        "completion_time": 1.4,
        "packets_per_message": 0,
        "bytes_per_message": 0,
        "generated": 4,
        "sent": 3,
        "acked": 2,
        "expected": 4,
        "delivered": 3,
        "lost": 1,
        "acked_lost": 1,
        "under_way": 0,
        "duplicates": 1,
        "misdelivered": 0,
        "untracked": 1,
        "delivery_ratio": 0.75,
        "retransmissions": 1,
        "latency_mean": 0.3,
        "latency_p50": 0.4,
        "latency_p99": 0.4,
        "rtt_mean": 0.4,
        "retransmissions_per_message": 1 / 3,
        "failovers": 0,
        "false_alarms": 0,
        "packets": 0,
        "bytes": 0,
    }
    assert [(loss.message, loss.receiver) for loss in tally.losses()] == [('pub "1"/é/3', "b")]
    assert metrics_of(tally.of_nodes({"b"}))["delivery_ratio"] == 0.5
    assert dict(tally.per_node(['pub "1"/é', "a", "b"]))["b"] == tally.of_nodes({"b"})


def test_messages_that_wait_on_disk_are_still_accounted_for():
    story = Story()
    story.a.wants("broker", "t")
    messages = [story.publish() for _ in range(45_000)]
    story.now = 2
    for message in [*messages[::3], messages[0]]:
        story.a.received(message)
        story.pub.acknowledged(message)
    tally = story.tally()
    found = metrics_of(tally.total())
    assert found["delivered"] == 15_000
    assert found["acked"] == 15_000
    assert found["duplicates"] == 1
    assert len({loss.message for loss in tally.losses()}) == found["lost"] == 30_000


def test_a_payload_carries_its_id_and_other_payloads_none():
    story = Story()
    message = story.b.generated()
    assert story.a.identify(story.b.payload(message, 100)) == message
    assert len(story.b.payload(message, 100)) == 100
    assert [story.a.identify(other) for other in (b"", b"temperature=21", bytes(8), b"\xff" * 8)] == [
        None
    ] * 4


def test_a_line_counts_once_it_is_whole(tmp_path):
    path = tmp_path / "ledger.jsonl"
    path.write_text('{"t":1,"event":"a"}\n{"t"')
    reader = LedgerReader(path)
    assert list(reader.new_records()) == [Record(1, "a")]
    assert list(reader.new_records()) == []
    path.write_text('{"t":1,"event":"a"}\n{"t":2,"event":"b","more":0}\n')
    assert list(reader.new_records()) == [Record(2, "b")]
    at_once = LedgerReader(path)
    list(at_once.new_records())
    assert reader.fingerprint == at_once.fingerprint


@pytest.mark.parametrize(
    ("line", "value", "holds"),
    [
        ("delivery_ratio >= 99%", 99 / 100, True),
        ("delivery_ratio>0.99", 0.99, False),
        ("latency_p50 < 20ms", 0.0199, True),
        ("bytes <= 1kB", 1001, False),
        ("lost != 0", 0, False),
        ("latency_p99 < 1s", None, False),
    ],
)
def test_expectations(line, value, holds):
    assert parse_expectation(line).holds(value) is holds


@pytest.mark.parametrize(
    ("verdicts", "planned", "overall"),
    [("pass pass", 2, "pass"), ("pass", 2, "inconclusive"), ("inconclusive fail", 2, "fail")],
)
def test_the_verdict_of_a_study(verdicts, planned, overall):
    runs = [RunResult("", {}, 0, 1, verdict, partial=False) for verdict in verdicts.split()]
    assert Summary("s", "sim", planned, runs=runs).verdict == overall


def test_a_spreadsheet_is_given_no_formula(tmp_path):
    write_csv(tmp_path / "t.csv", ["=h"], [["=1+1"], ["@x"], ["-2+3"], ["-2"], [-2], ['a,"b"']])
    with (tmp_path / "t.csv").open() as file:
        assert [cell for (cell,) in csv.reader(file)] == ["'=h", "'=1+1", "'@x", "'-2+3", "-2", "-2", 'a,"b"']


def test_file_names_are_safe_and_distinct():
    names = [file_name(name, n) for n, name in enumerate(["a", "A", "a.1", "../a", "..", "-rf", "温", "度"])]
    assert len({name.lower() for name in names}) == len(names)
    assert not any("/" in name or name.startswith((".", "-")) for name in names)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "f") as file:
        file.write("half" + str(1 / 0))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f", "old")]


def test_overwrite_replaces_only_results(tmp_path):
    folder = ResultFolder.claim(tmp_path, overwrite=False)
    Summary("s", "sim", 1).write(folder)
    folder.run(7).path.mkdir()
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(BadInput, match="--overwrite"):
        ResultFolder.claim(tmp_path, overwrite=False)
    ResultFolder.claim(tmp_path, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "summary.json"]


def test_a_folder_of_other_files_is_never_taken(tmp_path):
    (tmp_path / "summary.json").write_text('{"my": "thesis"}')
    with pytest.raises(BadInput, match="other files"):
        ResultFolder.claim(tmp_path, overwrite=True)


def test_runs_in_the_same_second_get_different_folders(tmp_path):
    assert [fresh_folder(tmp_path / "r/x").name for _ in range(3)] == ["x", "x-2", "x-3"]


@pytest.mark.parametrize(("lateness", "is_sound"), [([0.1] * 9, True), ([0.1] * 90, False), ([0.6], False)])
def test_a_hiccup_is_forgiven_but_not_steady_lateness_or_a_stall(lateness, is_sound):
    lag = Lag(threshold=0.02)
    for each in [0.001] * 900 + lateness:
        lag.add(each)
    assert (lag.complaint("it") is None) is is_sound
