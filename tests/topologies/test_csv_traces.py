import math

import pandas as pd
import pytest
from support.link_files import trace_of, values_of
from support.notices import notices_of, pinging
from support.runs import motebed, run_scenario, write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import load_study


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("time (seconds)", "0", "1.5"),
        ("millis", "1000", "2500"),
        ("timestamp", "1700000000", "1700000001.5"),
        ("timestamp", "1700000000000", "1700000001500"),
        ("time", "1700000000000000000", "1700000001500000000"),
        ("epoch_ms", "1700000000000", "1700000001500"),
        ("timestamps", "1700000000000", "1700000001500"),
        ("time", "2024-05-01T12:00:00Z", "2024-05-01T12:00:01.500000000Z"),
        ("_time", "2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00.5+0200"),
        ("datetime", "2024/05/01 23:59:59 UTC", "2024/05/02 00:00:00.5 UTC"),
        ("time", '"2024-05-01 12:00:00,000"', '"2024-05-01 12:00:01,500"'),
        ("time", "20240501T120000Z", "20240501T120001.5Z"),
        ("time", "31.12.2024 23:59:59", "01.01.2025 00:00:00.5"),
        ("time", "1/2/2024 11:59:59 AM", "1/2/2024 12:00:00.5 PM"),
        ("time", "01/02/2024 23:59:59", "02/02/2024 00:00:00.5"),
        ("time", "01/02/24 23:59:59", "01/03/24 00:00:00.5"),
        ("time", "01-May-2024 12:00:00", "01-May-2024 12:00:01.5"),
        ("time", "23:59:59", "00:00:00.5"),
        ("time", "00:59.0", "01:00.5"),
        ("elapsed", "0 days 23:59:59", "1 days 00:00:00.500000"),
        ("Date,Time", "2024-05-01,23:59:59", "2024-05-02,00:00:00.5"),
        ("", "2024-05-01 12:00:00", "2024-05-01 12:00:01.5"),
        ("created_at", "1 May 2024 12:00:00", "1 May 2024 12:00:01.5"),
        ("time", "Wed May  1 23:59:59 UTC 2024", "Thu May  2 00:00:00.5 UTC 2024"),
        ("time", "Wed May  1 12:59:59 PM CEST 2024", "Wed May  1 01:00:00.5 PM CEST 2024"),
        ("time", '"Wed, 01 May 2024 12:00:00 GMT"', '"Wed, 01 May 2024 12:00:01.5 GMT"'),
        ("time", '"May 1, 2024 12:00:00"', '"May 1, 2024 12:00:01.5"'),
        ("Unnamed: 0,time_s", "0,0", "1,1.5"),
    ],
)
def test_each_way_to_write_a_time(heading, first, second):
    trace = trace_of(f"{heading},delay_ms\n{first},40\n{second},50\n")
    assert trace.times == (0, 1.5)
    assert trace.notices == ()


@pytest.mark.parametrize(
    ("heading", "cell", "name", "value"),
    [
        ("latency (microseconds)", "40", "delay", 40e-6),
        ("delay_µs", "40", "delay", 40e-6),
        ("delay", "40 milliseconds", "delay", 0.04),
        ("rtt (ms)", "40", "delay", 0.02),
        ("ping_ms", "40", "delay", 0.02),
        ("Round-trip time [s]", "1", "delay", 0.5),
        ("avgRttMs", "40", "delay", 0.02),
        ("rtt_min_ms,rtt_ms_avg,rtt_max_ms", "10,40,90", "delay", 0.02),
        ("rtt_ms,latency_ms", "40,30", "delay", 0.03),
        ("loss_pct", "2", "loss", 0.02),
        ("percent_packet_loss", "2", "loss", 0.02),
        ("loss_ratio", "0.5", "loss", 0.5),
        ("round trip loss (%)", "75", "loss", 0.5),
        ("bandwidth_kbps", "1", "rate", 1000),
        ("bandwidth (megabits per second)", "2", "rate", 2e6),
        ("bandwidth (kB/s)", "8", "rate", 64000),
        ("rate_bytes_per_sec", "8", "rate", 64),
        ("bw", "2 Mbits/sec", "rate", 2e6),
    ],
)
def test_each_way_to_write_a_value(heading, cell, name, value):
    assert values_of(f"time_s,{heading}\n0,{cell}\n") == {name: (value,)}


@pytest.mark.parametrize(
    "saved",
    [
        "# time_s,delay_ms\n0,40\n1,50.5\n",
        "# made by a logger\n#time_s delay_ms\n0.0e+00 4.0e+01\n#restart\n1.0e+00 5.05e+01\n",
        "time_s,latency_msec\nseconds,ms\n0,40\n1,50.5\n",
        "time (s)  delay (ms)\n0  40\n1  50.5\n",
        "time_s|delay_ms\n0|40\ntime_s|delay_ms\n1|50.5\n",
        "timestamp;latency (ms)\n01.05.2024 12:00:00;40\n01.05.2024 12:00:01;50,5\n".encode("utf-16"),
    ],
)
def test_each_layout(saved):
    assert trace_of(saved).times == (0, 1)
    assert values_of(saved) == {"delay": (0.04, 0.0505)}


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"na_rep": "NaN"}, {"sep": "\t"}])
@pytest.mark.parametrize("is_indexed", [False, True])
def test_what_pandas_writes(options, is_indexed):
    times = pd.date_range("2024-05-01 23:59:59.5", periods=3, freq="500ms", tz="Europe/Berlin")
    values = {"latency_ms": [40.5, math.nan, 50], "jitter_ms": [math.nan, 1, 2]}
    frame = pd.DataFrame(values, times) if is_indexed else pd.DataFrame({"timestamp": times, **values})
    saved = frame.to_csv(**options)
    assert trace_of(saved).times == (0, 0.5, 1)
    assert values_of(saved) == {"delay": (0.0405, 0.0405, 0.05), "jitter": (0.001, 0.001, 0.002)}
    assert sorted((notice.partition(".")[0] for notice in trace_of(saved).notices), reverse=True) == [
        "'latency_ms' has no value on line 3",
        "'jitter_ms' has no value on line 2",
    ]


@pytest.mark.parametrize("cell", ["NaN", "", "timeout", "inf", "TimedOut"])
def test_a_probe_with_no_round_trip_was_lost(cell):
    saved = f"time_s,rtt_ms\n0,40\n1,{cell}\n2,60\n"
    assert values_of(saved) == {"delay": (0.02, 0.02, 0.03), "loss": (0, 1, 0)}
    assert trace_of(saved).notices == ("'rtt_ms' has no answer on line 3, which is read as total loss",)


def test_loss_beside_a_round_trip_is_one_way_until_columns_says_otherwise():
    saved = "time_s,rtt_ms,loss_pct\n0,40,75\n"
    assert values_of(saved)["loss"] == (0.75,)
    assert "`columns: {loss_pct: round-trip loss}`" in trace_of(saved).notices[0]
    assert values_of(saved, loss_pct="round-trip loss")["loss"] == (0.5,)


@pytest.mark.parametrize(
    ("heading", "good", "bad", "rtt"),
    [
        ("Status", "Success", "TimedOut", 0),
        ("Status", "Success", "DestinationHostUnreachable", 0),
        ("result", "ok", "failed", 4000),
        ("success", "True", "False", -1),
    ],
)
def test_a_status_tells_of_a_lost_probe_whatever_its_round_trip(heading, good, bad, rtt):
    saved = f"time_s,rtt_ms,{heading}\n0,40,{good}\n1,{rtt},{bad}\n2,60,{good}\n"
    assert values_of(saved) == {"delay": (0.02, 0.02, 0.03), "loss": (0, 1, 0)}
    assert trace_of(saved).notices[0] == f"{heading!r} says that the probe failed on line 3"


def test_a_status_can_be_ignored():
    assert values_of("time_s,rtt_ms,status\n0,40,failed\n", status="ignore") == {"delay": (0.02,)}


@pytest.mark.parametrize(
    ("saved", "notice"),
    [
        ("time_s,rtt_ms\n0,40\n1,0\n", "is 0 on line 3, which is read as no delay"),
        ("time_s,host,rtt_ms\n0,a,2\n1,b,200\n2,a,2\n", "'a' and 'b' take turns"),
        ("time_s,rtt_ms,rate_kbit\n0,30,250\n1,3", "line 3 lacks cells and a line end"),
        ("time_s,rtt_ms,jitter_ms\n0,40,8\n", "is not halved"),
    ],
)
def test_a_doubtful_reading_gets_a_notice(saved, notice):
    assert any(notice in each for each in trace_of(saved).notices)


@pytest.mark.parametrize(
    ("first", "second", "columns"),
    [
        ("20240501125959", "20240501130000", {}),
        ("2017.11.22_10.07.59", "2017.11.22_10.08.00", {}),
        ("2024-05-01 12-59-59", "2024-05-01 13-00-00", {}),
        ("00:59", "01:00", {"time": "time (mm:ss)"}),
    ],
)
def test_times_in_whole_seconds(first, second, columns):
    assert trace_of(f"time,delay_ms\n{first},40\n{second},50\n", **columns).times == (0, 1)


def test_pandas_s_spans_and_printed_frames():
    spans = pd.DataFrame({"time_s": [0, 1], "rtt": pd.to_timedelta([40, 60], unit="ms")}).to_csv()
    printed = pd.DataFrame({"time_s": [0, 1], "rtt_ms": [40, 60]}).to_string()
    assert values_of(spans) == values_of(printed) == {"delay": (0.02, 0.03)}


def test_the_newest_row_may_come_first():
    saved = "time,delay_ms\n12:00:03,30\n12:00:01,\n12:00:00,10\n"
    assert trace_of(saved).times == (0, 1, 3)
    assert values_of(saved) == {"delay": (0.01, 0.01, 0.03)}


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        ("time_s,delay_ms,packet_loss\n0,20,0.5", r"2: packet_loss: 0.5 needs a unit.*\(% or fraction\)"),
        ("time_s,delay_ms,bandwidth\n0,20,64", "bandwidth: 64 needs a unit"),
        ("time_s,delay_ms,bandwidth (MBps)\n0,20,8", "'MBps' is none that is known"),
        ("time_s,delay_ms,packet loss (count)\n0,20,8", "'count' is none that is known"),
        ("time_s,delay_min\n0,20", "delay_min: 20 needs a unit"),
        ("time_s,delays\n0,20", "delays: 20 needs a unit"),
        ("timestamp,delay_ms\n0,20\n1000,30", "3: timestamp: 1000 needs a unit"),
        ("time_s,latency_ms,owd_ms\n0,1,2", "'latency_ms' and 'owd_ms' may each be the delay"),
        ("time_s,loss_pct,delay_up_ms,delay_down_ms\n0,0,1,2", "'delay_up_ms' and 'delay_down_ms' may each"),
        ("time_s,loss_pct,rtt_max_ms\n0,0,1", "'rtt_max_ms' is one direction or one statistic"),
        ("time_s,rtt_ms\n0,-1", "cannot be negative.*write `timeout`"),
        ("time_s,sent,lost\n0,10,1", "A count of packets is neither"),
        ("time_s;rate_kbit\n0;1.250\n1;980", "may mark thousands or decimals"),
        ("time,delay_ms\n2024-03-31 01:59:59 CET,1\n2024-03-31 03:00:00 CEST,2", "3: .*zone's name changes"),
        ("time_s,direction,delay_ms\n0,up,1\n0,down,9\n1,up,1", "'up' and 'down' take turns"),
        ("20\n22\n19", "read as a Mahimahi trace"),
        ("time_s,rtt_ms\n0,NaN", "no value under 'rtt_ms'"),
        ("time,delay_ms\n12:00,1\n12:01,2", "may be hours and minutes, or minutes and seconds"),
        ("time,delay_ms\n12:00:05,1\n12:00:04,2", "3: time: each row must come later"),
        ("time,delay_ms\n01/02/2024,1\n03/05/2024,2", "3: time: '03/05/2024' may have the day or the month"),
        ("time,delay_ms\n2024-05-01T12:00Z,1\n2024-05-01T12:01,2", "some rows have a time zone"),
        ("time,delay_ms\n2024-02-30 12:00,1", "is no date and time"),
        ("when,lag\n0,1", "none of 'when' and 'lag' is the time"),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(saved, cause):
    with pytest.raises(BadInput, match=cause):
        trace_of(saved)


OWN = "A drive, by car\nNr,Laufzeit,Verlust,down_mbps,latency\n1,40,0.5,2,x\n2,80,0,3,x\n"


def test_columns_maps_any_heading():
    columns = {"Nr": "time (200ms)", "laufzeit": "rtt (ms)", "Verlust": "loss (fraction)"}
    columns |= {"down_mbps": "rate", "latency": "ignore"}
    assert values_of(OWN, **columns) == {"delay": (0.02, 0.04), "loss": (0.5, 0), "rate": (2e6, 3e6)}
    assert trace_of(OWN, **columns).times == (0, 0.2)
    assert trace_of(OWN, **columns).notices == ()


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("{trace: t.csv, columns: {Laufzet: delay}}", "no 'Laufzet'. Did you mean 'Laufzeit'"),
        (
            "{trace: t.csv, columns: {delay: Laufzeit}}",
            "heading comes first, as in `columns: {Laufzeit: delay}`",
        ),
        ("{trace: t.csv, columns: {Nr: speed}}", "'speed' is none of time, delay"),
        ("{trace: t.csv, columns: {Nr: time (kbit)}}", "'kbit' is not a unit of time"),
        ("{trace: t.csv, columns: [Nr]}", "columns: should be a mapping"),
        ("{columns: {Nr: time}}", "there is none beside it"),
        ("{delay: {steps: [[0s, 1ms]], columns: {Nr: time}}}", "there is none beside it"),
    ],
)
def test_a_mistake_in_columns_is_refused(link, cause, tmp_path):
    with pytest.raises(BadInput, match=cause):
        notices_of(tmp_path, pinging(link), {"t.csv": OWN})


BOTH_WAYS = pinging(
    "{up: {trace: t.csv, columns: {a: delay (ms), b: ignore}}, "
    "down: {delay: {trace: t.csv, columns: {a: ignore, b: rtt (ms)}}}}"
)


def test_a_degrade_takes_columns_too(tmp_path):
    write_scenario(tmp_path, "time_s,a\n0,10\n", "t.csv")
    fault = "faults: [{at: 1s, degrade: probe, link: {trace: t.csv, columns: {a: rtt (ms)}}}]"
    plan = load_study(write_scenario(tmp_path, pinging(more=fault))).plans[0]
    assert plan.network.hosts[1].access.up.at(2).delay.at(2) == 0.005


def test_check_shows_how_each_column_was_read(tmp_path):
    write_scenario(tmp_path, "timestamp,a,b\n1700000000,10,300\n1700000001,20,300\n", "t.csv")
    lines = motebed("check", write_scenario(tmp_path, BOTH_WAYS)).stdout.splitlines()
    assert [line for line in lines if line.startswith(("read:", "note:"))] == [
        "read: t.csv: 'timestamp' is Unix time in s, from 2023-11-14 22:13:20 UTC: 2 rows over 1s",
        "read: t.csv: 'a' is the one-way delay in ms: 10ms to 20ms",
        "read: t.csv: 'b' is a round trip in ms, halved for the delay: 150ms",
    ]


def test_a_run_follows_its_columns_and_replays(tmp_path):
    trace = write_scenario(tmp_path, "time_s,a,b\n0,10,300\n", "t.csv")
    results = run_scenario("sim", BOTH_WAYS, tmp_path)
    sent, received, acknowledged = results.journeys("probe")[0]
    assert (received - sent, acknowledged - received) == pytest.approx((0.01, 0.15), abs=1e-4)
    original = load_study(tmp_path / "scenario.yaml").plans[0].network
    trace.unlink()
    assert load_study(results.folder / "run-0001/scenario.yaml").plans[0].network == original
