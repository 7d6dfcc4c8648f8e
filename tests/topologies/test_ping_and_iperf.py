"""The files in samples/ were recorded on loopback, with iputils 20221126, BusyBox 1.35 and iperf 3.12."""

import json
from pathlib import Path

import pytest
from support.link_files import trace_of, values_of
from support.notices import pinging
from support.runs import run_scenario, write_scenario

from motebed.errors import BadInput


def sample(name):
    return (Path(__file__).parent / "samples" / name).read_text()


def replies(*numbers, time="40.0"):
    return "".join(f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=57 time={time} ms\n" for n in numbers)


def summary(sent, received, lasted):
    return f"{sent} packets transmitted, {received} received, 1% packet loss, time {lasted}ms\n"


LINUX = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n"
MAC = "PING 192.0.2.1 (192.0.2.1): 56 data bytes\n"
WINDOWS = """
Pinging 192.0.2.1 with 32 bytes of data:
Reply from 192.0.2.1: bytes=32 time=40ms TTL=57
Request timed out.
Reply from 192.0.2.9: Destination host unreachable.
Reply from 192.0.2.1: bytes=32 time<1ms TTL=57

Ping statistics for 192.0.2.1:
    Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 40ms, Average = 20ms
"""


def test_iputils_with_stamps_and_outstanding_replies():
    trace = trace_of(sample("ping-iputils.txt"))
    assert trace.curves["loss"].values == (0, 0, 0, 1, 1, 0, 0, 1, 1)
    assert trace.curves["delay"].values[:2] == pytest.approx((0.039e-3 / 2, 0.051e-3 / 2))
    assert trace.times == pytest.approx([0.207 * n for n in range(9)], abs=0.01)
    assert trace.notices == ()


def test_busybox_s_interval_is_assumed_aloud_or_given():
    trace = trace_of(sample("ping-busybox.txt"))
    assert trace.times == (0, 1, 2)
    assert trace.curves["loss"].values == (0, 0, 0)
    assert "taken as 1s apart" in trace.notices[0]
    assert trace_of(sample("ping-busybox.txt"), seq="time (200ms)").times == (0, 0.2, 0.4)


@pytest.mark.parametrize(
    ("output", "lost"),
    [
        (LINUX + replies(3, 5), (1, 1, 0, 1, 0)),
        ("PING ::1(::1) 56 data bytes\n" + replies(1, 2), (0, 0)),
        (replies(700, 702), (0, 1, 0)),
        (replies(2) + summary(4, 1, 3000), (1, 0, 1, 1)),
        (replies(1) + "\x1b[1m" + summary(2, 1, 1000).replace(" ", "\xa0"), (0, 1)),
        (LINUX + replies(1, 3, 2), (0, 0, 0)),
        (LINUX + replies(1) + replies(1).replace("ms", "ms (DUP!)") + summary(2, 1, 1000), (0, 1)),
        (LINUX + replies(1) + "From 192.0.2.9 icmp_seq=2 Destination Host Unreachable\n", (0, 1)),
        (LINUX + replies(1) + "no answer yet for icmp_seq=2\n" + replies(2), (0, 0)),
        (LINUX + replies(1, 2) + "64 bytes from 192.0.2.1: icmp_seq=3 ttl=5", (0, 0)),
        (replies(65534, 65535, 1), (0, 0, 1, 0)),
        (
            MAC + "Request timeout for icmp_seq 0\n" + replies(1) + "^C\n"
            "3 packets transmitted, 1 packets received, 66.7% packet loss\n",
            (1, 0, 1),
        ),
        (WINDOWS.replace("Request timed out", "No resources"), (0, 1, 1, 0)),
        (WINDOWS + "Control-Break\nRequest timed out.\n", (0, 1, 1, 0, 1)),
        (WINDOWS.replace("\n", "\r\n").encode("utf-16"), (0, 1, 1, 0)),
    ],
)
def test_which_probes_were_lost(output, lost):
    assert values_of(output)["loss"] == lost
    assert values_of(output)["delay"][0] == 0.02


def test_the_summary_counts_on_past_a_wrap():
    numbers = (n % 65536 for n in range(1, 70000, 1000))
    losses = values_of(LINUX + replies(*numbers) + summary(70000, 70, 69999000))["loss"]
    assert (len(losses), losses.count(0), losses[69000]) == (70000, 70, 0)


@pytest.mark.parametrize(
    ("output", "times"),
    [
        (LINUX + replies(1, 3) + summary(3, 2, 400), (0, 0.2, 0.4)),
        ("[1700000000.04] " + replies(1) + "[1700000010.9] " + replies(3, time="900"), (0, 5, 10)),
        ("23:59:59.000000 " + replies(0) + "00:00:01.000000 " + replies(1), (0, 2)),
        ("".join(f"2024-05-01 12:00:0{n // 2} {replies(n)}" for n in range(5)), (0, 0.5, 1, 1.5, 2)),
        ("".join(f"12:00:0{n // 3} {replies(n)}" for n in (1, 2, 3)) + summary(3, 3, 400), (0, 0.2, 0.4)),
        (WINDOWS, (0, 1, 5, 6)),
    ],
)
def test_when_probes_were_sent(output, times):
    assert trace_of(output).times == times


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Wed May  1 23:59:55 CEST 2024: {}", "Thu May  2 00:00:05 CEST 2024: {}"),
        ("May 01 23:59:55 {}", "May 02 00:00:05 {}"),
        ("5/1/2024 12:59:55 PM - {}", "5/1/2024 1:00:05 PM - {}"),
        ("Wed 05/01/2024  9:59:55.12 {}", "Wed 05/01/2024 10:00:05.12 {}"),
        ("{} 2024-05-01 12:00:00", "{} 2024-05-01 12:00:10"),
        ("[2024-05-01 12:00:00] {}", "[2024-05-01 12:00:10] {}"),
        ("1700000000 {}", "1700000010 {}"),
    ],
)
@pytest.mark.parametrize(
    "reply",
    [
        "64 bytes from fe80::10:20:30: icmp_seq={} ttl=57 time=40.0 ms",
        "Reply from 192.0.2.1: bytes=32 time=40ms TTL=57",
    ],
)
def test_each_way_to_stamp_a_reply(first, second, reply):
    assert trace_of(f"{first.format(reply.format(1))}\n{second.format(reply.format(2))}\n").times == (0, 10)


def test_stamps_of_a_clock_that_was_set_back_give_way_to_the_summary():
    stamps = ("01:50:00", "02:30:00", "02:10:00")
    stamped = "".join(f"{stamp} {replies(n)}" for n, stamp in enumerate(stamps, 1))
    trace = trace_of(stamped + summary(3, 3, 4_800_000))
    assert trace.times == (0, 2400, 4800)
    assert "stamps on its replies are not read" in trace.notices[0]


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (LINUX + replies(1) + LINUX + replies(1), "trace:3: a second run"),
        (replies(1, 2, 1), "trace:3: this probe was answered before"),
        (LINUX + summary(5, 5, 4000), "counts 5 replies, and the file has 0"),
        (LINUX + summary(5, 0, 4000), "has no reply"),
        (LINUX + "8 bytes from 192.0.2.1: icmp_seq=1 ttl=57\n" + summary(1, 1, 0), "this reply has no time"),
        ("Antwort von 192.0.2.1: Bytes=32 Zeit=12ms TTL=57\n", "not in English"),
        (replies(1) + summary(10**9, 1, 5), "more than 2,000,000 probes"),
    ],
)
def test_ping_s_output_is_refused_where_it_cannot_be_trusted(output, cause):
    with pytest.raises(BadInput, match=cause):
        trace_of(output)


def test_a_link_gives_back_the_round_trips_and_the_loss_that_ping_saw(tmp_path):
    write_scenario(tmp_path, LINUX + replies(1, 2, 3, 6, 7, 8, 9, 10) + summary(10, 8, 9000), "ping.log")
    journeys = run_scenario("sim", pinging("{trace: ping.log}"), tmp_path).journeys("probe")
    round_trips = [back - sent for sent, _, back in journeys if back]
    assert len(round_trips) == pytest.approx(80, abs=1)
    assert round_trips == pytest.approx([0.04] * len(round_trips), abs=1e-4)


def report(protocol, *sums, **more):
    intervals = [{"streams": [], "sum": {"seconds": 1, "omitted": False} | each} for each in sums]
    return {"start": {"test_start": {"protocol": protocol, "reverse": 0}}, "intervals": intervals, **more}


def received(packets, lost):
    return {
        "bits_per_second": (packets - lost) * 8000,
        "packets": packets,
        "lost_packets": lost,
        "jitter_ms": 2,
    }


def test_tcp_gives_the_rate_and_on_request_the_round_trip():
    intervals = json.loads(saved := sample("iperf3-tcp.json"))["intervals"]
    assert values_of(saved) == {"rate": tuple(each["sum"]["bits_per_second"] for each in intervals)}
    assert "'rtt' is not read" in trace_of(saved).notices[0]
    assert values_of(saved, rtt="rtt")["delay"] == tuple(e["streams"][0]["rtt"] / 2e6 for e in intervals)


def test_udp_in_reverse_leaves_out_what_was_omitted():
    trace = trace_of(sample("iperf3-udp-reverse.json"))
    assert trace.times == pytest.approx(range(6), abs=0.02)
    assert trace.curves.keys() == {"rate", "loss", "jitter"}
    # A firewall dropped everything for 2.4 s, and iperf3 counted all 241 losses in the fourth interval.
    assert trace.curves["loss"].values == pytest.approx((0, 0.72, 1, 0.69, 0, 0), abs=0.02)
    assert "omitted (1)" in trace.notices[0]
    assert "from the server to the client" in trace.readings[1]


def test_a_udp_sender_gives_only_what_the_receiver_told_it():
    saved = json.loads(sample("iperf3-udp-sender.json"))
    saved["end"]["sum_received"] |= received(100, 25)
    assert values_of(json.dumps(saved)) == {"rate": (600_000,), "loss": (0.25,), "jitter": (0.002,)}
    saved["server_output_json"] = report("UDP", received(100, 10), received(100, 0))
    assert values_of(json.dumps(saved))["loss"] == (0.1, 0)


def test_an_outage_s_losses_are_not_counted_again_when_it_ends():
    saved = report("UDP", received(100, 0), received(0, 0), received(200, 110), received(100, -1))
    assert values_of(json.dumps(saved))["loss"] == (0, 1, 0.1, 0)


def test_a_last_sliver_is_no_outage_and_a_stream_of_events_reads_the_same():
    saved = report("TCP", *[{"bits_per_second": 8e6}] * 2, {"bits_per_second": 0, "seconds": 0.01})
    events = [("start", saved["start"]), *(("interval", each) for each in saved["intervals"]), ("end", {})]
    stream = "\n".join(json.dumps({"event": event, "data": data}) for event, data in events)
    assert values_of(json.dumps(saved)) == values_of(stream) == {"rate": (8e6, 8e6)}


TCP = report("TCP", {"bits_per_second": 1})


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (json.dumps(report("TCP", error="unable to connect")), "measured nothing: unable to connect"),
        (json.dumps(TCP) * 2, "holds 2 tests"),
        (json.dumps(TCP).replace('"streams"', '"sum_bidir_reverse"'), "--bidir"),
        (json.dumps(TCP)[:-5], "not valid JSON"),
        (json.dumps(report("TCP", {"bits_per_second": -1})), "cannot be iperf3's bits_per_second"),
        (json.dumps(report("UDP", {"bits_per_second": 1})), "only what the sender sent"),
        ('[{"time": 0}]', "not as `iperf3 --json` writes it"),
        ("[ ID] Interval           Transfer     Bitrate\n", "Run iperf3 with --json"),
    ],
)
def test_an_iperf_report_is_refused_with_its_cause(saved, cause):
    with pytest.raises(BadInput, match=cause):
        trace_of(saved)
