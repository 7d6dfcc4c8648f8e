from pathlib import Path

import pytest
from support.link_files import TRACE
from support.notices import notices_of, pinging
from support.runs import run_scenario, write_scenario

from motebed.errors import BadInput
from motebed.topologies.traces import read_trace
from motebed.user_files import UserFile

ROWS = TRACE.partition("\n")[2]


def read(text):
    return read_trace(UserFile(Path("t.csv"), text.encode()))


def test_a_trace_s_latency_and_packet_loss_break_expectations(tmp_path):
    write_scenario(tmp_path, "time (s),latency (ms),packet loss (%),rate (kbit)\n0,300,50,250\n", "t.csv")
    scenario = pinging("{trace: t.csv}", "expect: [lost == 0, latency_p99 < 50ms]")
    results = run_scenario("sim", scenario, tmp_path)
    assert results.status == 1
    assert len(results.unmet()) == 2
    assert results.metrics["latency_p50"] > 0.3


@pytest.mark.parametrize(
    "headings",
    [
        "time (s),latency (ms),packet loss (%),bandwidth (kbit)",
        "timestamp_s,one_way_delay_ms,loss_pct,bw_kbps",
        "Elapsed time [seconds],One-way latency [msec],Packet Loss Rate [%],Data rate [kb/s]",
        "t/s,latencyMs,PacketLoss%,bitrate in kbit/s",
        "time (sec),delay (milliseconds),loss rate (percent),link speed (kbps)",
        "A drive\n\nt (s),OWD (ms),PLR (%),BW (kbit)",
        "time,latency,packet loss,bandwidth\ns,ms,%,kbit",
        "time (s),delay (ms),loss (%),rate (kbit)\ns,ms,%,kbit",
    ],
)
def test_ordinary_headings_are_read_with_no_notice(headings, tmp_path):
    assert read(f"{headings}\n{ROWS}") == read(TRACE)
    assert notices_of(tmp_path, pinging("{trace: t.csv}"), {"t.csv": f"{headings}\n{ROWS}"}) == []


@pytest.mark.parametrize(
    ("heading", "cell", "said"),
    [
        ("rssi,snr", "-70,3", "the columns 'rssi' and 'snr' are not read"),
        ("", "7", "the column number 3 (no heading) is not read"),
        ("rtt (ms)", "40", "'rtt (ms)' is not read, since 'delay (ms)' gives the delay"),
        ("throughput (kbit)", "8", "'throughput (kbit)' is not read: if it is all that the link could carry"),
        ("latency (ms)", "40", "'latency (ms)' is not read, since 'delay (ms)' gives the delay"),
        ("delay_std", "4", "gives the delay. `columns: {delay_std: jitter (ms)}` takes it"),
        ("timestamp", "noon", "'timestamp' is not read, since 'time (s)' gives the time"),
        ("packet loss (%)", "n/a", "'packet loss (%)' has no values"),
        ("voltage", '"1,5"', "'voltage' is not read"),
    ],
)
def test_a_column_that_is_not_read_is_named_and_spoils_no_other(heading, cell, said, tmp_path):
    trace = f"time (s),delay (ms),{heading}\n0,1.250,{cell}\n"
    assert read(trace) == read("time (s),delay (ms)\n0,1.250\n")
    [notice] = notices_of(tmp_path, pinging("{trace: t.csv}"), {"t.csv": trace})
    assert notice.startswith("t.csv: ")
    assert said in notice


@pytest.mark.parametrize(
    ("trace", "cause"),
    [
        ("time (s),latency\n0,40", "csv:2: latency: 40 needs a unit"),
        ("time (s),goodput\n0,40", "{goodput: rate}"),
    ],
)
def test_a_trace_with_no_readable_value_is_refused_with_the_cure(trace, cause):
    with pytest.raises(BadInput, match=cause):
        read(trace)


OUTAGE = "time (s),rate (kbit)\n0,8\n1,0\n2,8\n"
TRUNK = "topology: {line: 2, link: {trace: t.csv}, links: [{between: [s1, s2], delay: 1ms}]}"


@pytest.mark.parametrize(
    ("scenario", "trace", "said"),
    [
        (
            pinging("{trace: t.csv, loss: 0}"),
            TRACE,
            "yaml:4: nodes.probe.link.loss overrides the column 'loss",
        ),
        (
            pinging("{trace: t.csv, up: {rate: 1kbit}}"),
            TRACE,
            "link.up.rate overrides the column 'rate (kbit)'",
        ),
        (pinging("{down: {trace: t.csv, delay: 1s}}"), TRACE, "link.down.delay overrides the column 'delay"),
        (pinging("{trace: t.csv, rate: 1kbit}"), "5\n", "overrides the rate of t.csv"),
        (pinging("{trace: t.csv, loss: 1%}"), OUTAGE, "and with it the outages"),
        (pinging("{trace: t.csv, rate: 1kbit}"), OUTAGE, "every packet is still lost"),
        (pinging("{delay: {trace: t.csv}}"), TRACE, "no link takes 'loss (%)' and 'rate (kbit)'"),
        (
            pinging("{trace: t.csv}"),
            TRACE + "15,1,1,1\n60,1,1,1",
            "15s of its 60s, which leaves 2 of its 4 rows",
        ),
        (pinging("{trace: t.csv}"), OUTAGE + "3,0", "last row, at 3s, loses every packet"),
        (pinging("{trace: t.csv}"), "5\n20000\n", "1 of its 2 lines unused"),
        (pinging("{trace: t.csv}"), "time (s),delay (ms)\n5,20\n", "first row, at 5s, is taken as time 0"),
        (
            pinging("{trace: t.csv}"),
            "0,1,2,3\n" + TRACE,
            "numbers above the headings are not read, on line 1",
        ),
        (pinging("{trace: t.csv}"), "time (s),delay_up\n0,20ms\n", "'delay_up' is read as plain `delay`"),
        (
            pinging(more="faults: [{at: 1s, for: 1s, degrade: probe, link: {trace: t.csv}}]"),
            TRACE,
            "1s of its",
        ),
        (pinging(more=TRUNK).replace("role:", "at: s1, role:"), TRACE, "topology.links.delay overrides"),
    ],
)
def test_what_no_link_follows_of_a_trace_is_said(scenario, trace, said, tmp_path):
    [notice] = notices_of(tmp_path, scenario, {"t.csv": trace})
    assert said in notice


@pytest.mark.parametrize(
    ("link", "trace"),
    [
        ("{trace: t.csv, jitter: 1ms, queue: 5, preset: lte-m}", TRACE),
        ("{delay: {trace: t.csv}, up: {loss: {trace: t.csv}}, rate: {trace: t.csv}}", TRACE),
        ("{trace: t.csv}", "time (UTC),delay (ms),\n12:00:00,20,\n"),
    ],
)
def test_a_trace_that_is_followed_whole_gets_no_notice(link, trace, tmp_path):
    assert notices_of(tmp_path, pinging(link), {"t.csv": trace}) == []
