"""The simulator's record of packets is held against its ledger, and its captures against tshark."""

from collections import Counter

import pytest
from support.runs import motebed, run_scenario, tshark

from motebed.results.packet_log import PacketReader

TROUBLED = """
    duration: 8s
    drain: 5s
    topology:
      switches: [field, core]
      links: [{between: [field, core], delay: 10ms, rate: 64kbit, queue: 3}]
    nodes:
      server: {role: coap.server, at: core}
      broker: {role: mqtt.broker, at: core}
      dashboard: {role: mqtt.subscriber, at: core, broker: broker, topic: t, qos: 1, link: {nat: {idle: 1s}}}
      meter:
        {role: coap.device, at: field, to: server, count: 3, every: 100ms, size: 200, confirmable: false,
         link: {delay: 5ms, loss: 10%, duplicate: 10%, corrupt: 10%}}
      sensor:
        {role: mqtt.publisher, at: field, broker: broker, topic: t, qos: 1, every: 2s, size: 900,
         link: {mtu: 600}}
    faults:
      - {at: 3s, cut: [field, core], for: 500ms}
      - {at: 5s, power_off: server, for: 500ms}
      - {at: 6s, reset: sensor}
"""
STRICT = [word for name in ("ip", "tcp", "udp") for word in ("-o", f"{name}.check_checksum:TRUE")]


def records_of(results):
    return list(PacketReader(results.folder / "run-0001/packets.jsonl").new_records())


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    return run_scenario("sim", TROUBLED, tmp_path_factory.mktemp("troubled"), "--record", "--pcap", "all")


def test_recording_changes_no_result(troubled, tmp_path):
    plain = run_scenario("sim", TROUBLED, tmp_path)
    assert plain.run["fingerprint"] == troubled.run["fingerprint"]
    assert not (plain.folder / "run-0001/packets.jsonl").exists()


def test_each_node_sent_and_received_what_the_ledger_counts(troubled):
    records = records_of(troubled)
    sent = Counter(each.path[0] for each in records if not each.is_copy and not each.is_injected)
    received = Counter(each.path[-1] for each in records if each.fate in ("arrived", "corrupted"))
    counted_out, counted_in = Counter(), Counter()
    for record in troubled.records("traffic"):
        counted_out[record["node"]] += record["packets"]
        counted_in[record["node"]] += record["packets_in"]
    assert sent == counted_out
    assert received == counted_in


def test_each_link_lost_what_the_ledger_counts(troubled):
    fates = Counter((each.path[-1], each.towards, each.fate) for each in records_of(troubled))
    for link in troubled.records("link"):
        hop = link["source"], link["target"]
        assert fates[*hop, "link_overflow"] == link["overflowed"]
        assert fates[*hop, "link_loss"] == link["dropped"] - link["overflowed"]
        assert fates[*hop, "too_large"] == link.get("too_large", 0)


def test_every_kind_of_trouble_has_its_fate_and_its_reason(troubled):
    lost = [each for each in records_of(troubled) if each.fate not in ("arrived", "under_way")]
    kinds = {"link_loss", "link_overflow", "link_down", "corrupted", "too_large", "nat_timeout"}
    assert {each.fate for each in lost} >= kinds
    assert all(each.why and each.ended >= each.times[-1] for each in lost)
    assert {each.path[0] for each in records_of(troubled) if each.is_copy} == {
        "meter-1",
        "meter-2",
        "meter-3",
    }


@pytest.mark.needs("tshark")
def test_only_damaged_packets_fail_their_checksums(troubled):
    damaged = sum(each.fate == "corrupted" for each in records_of(troubled) if each.path[-1] == "server")
    captures = troubled.folder / "run-0001/pcap"
    assert len(tshark(captures / "server.pcap", *STRICT, "-Y", "udp.checksum.status == 0")) == damaged > 0
    # tshark checks the sum of a segment that ICMP quotes, though the quote is cut short.
    for name in ("sensor", "broker", "dashboard"):
        assert tshark(captures / f"{name}.pcap", *STRICT, "-Y", "_ws.expert.severity == error && !icmp") == []
    assert tshark(captures / "sensor.pcap", "-Y", "icmp.mtu == 600 && tcp.dstport == 1883")


@pytest.mark.needs("tshark")
def test_a_capture_has_the_ledgers_times_and_bytes(tmp_path):
    scenario = """
        duration: 2s
        nodes:
          echo: {role: udp.echo}
          probe: {role: udp.ping, to: echo, every: 500ms, size: 4000, link: {delay: 20ms}}
    """
    results = run_scenario("sim", scenario, tmp_path, "--pcap", "probe")
    capture = results.folder / "run-0001/pcap/probe.pcap"
    assert [path.name for path in capture.parent.iterdir()] == ["probe.pcap"]
    fields = "-T", "fields", "-e", "frame.time_epoch", "-e", "udp.length"
    whole = [line.split() for line in tshark(capture, *STRICT, "-Y", "udp.checksum.status == 1", *fields)]
    zero = results.run["environment"]["pcap_zero"]
    expected = [record["t"] for record in results.ledger if record["event"] in ("sent", "acknowledged")]
    assert [float(time) - zero for time, _ in whole] == pytest.approx(expected, abs=2e-6)
    assert {length for _, length in whole} == {"4008"}


def test_a_python_node_is_recorded_too(tmp_path):
    results = run_scenario("sim", "lessons/discovery", tmp_path, "--record")
    assert [each.path[0] for each in records_of(results)] == ["explorer", "thermometer"]


def test_an_unknown_link_is_refused_before_anything_runs(tmp_path):
    done = motebed("sim", "quickstart", "--pcap", "primry", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "primary" in done.stderr
    assert not (tmp_path / "out").exists()


def test_overwriting_removes_the_record_the_captures_and_the_page(tmp_path):
    first = run_scenario("sim", "lessons/will", tmp_path, "--pcap", "all", "--report")
    own = first.folder / "run-0001"
    assert {"packets.jsonl", "pcap", "view.html"} <= {path.name for path in own.iterdir()}
    run_scenario("sim", "lessons/will", tmp_path, "--overwrite")
    assert {"packets.jsonl", "pcap", "view.html"}.isdisjoint(path.name for path in own.iterdir())
