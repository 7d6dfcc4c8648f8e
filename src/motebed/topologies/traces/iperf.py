"""Reads what iperf3 prints with `--json` or `--json-stream`."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from statistics import fmean, median
from typing import Any

from motebed.topologies.headings import IGNORE, Columns, meanings_of, read_meaning
from motebed.topologies.traces.trace_file import Series, TraceFile, filled, stepped
from motebed.user_files import UserFile

_START = re.compile(r"\A(?:(?:warning|iperf3):.*\n|\s)*(?=\{|\[\s*\{)", re.IGNORECASE)
_AS_TEXT = re.compile(r"^\[ ID\] +Interval", re.MULTILINE)
_SPACE = re.compile(r"\s*")
_FIELDS = {"bits_per_second": "rate", "lost_percent": "loss", "jitter_ms": "jitter", "rtt": "delay"}
_NOT_IPERF = "it is JSON, but not as `iperf3 --json` writes it"
Json = dict[str, Any]


def is_iperf(text: str) -> bool:
    return bool(_START.match(text) or _AS_TEXT.search(text))


def _documents(file: UserFile) -> Iterator[Any]:
    text, decoder = file.text().rstrip(), json.JSONDecoder()
    if not (start := _START.match(text)):
        raise file.error("it is iperf's report for people. Run iperf3 with --json")
    position = start.end()
    while position < len(text):
        if text.startswith("iperf3:", position) and "\n" not in text[position:]:
            return  # The error that the JSON already holds.
        try:
            document, end = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise file.error(f"not valid JSON: {error.msg}", error.lineno) from None
        yield document
        position = space.end() if (space := _SPACE.match(text, end)) else end


def _report(file: UserFile) -> Json:
    """Returns the one test of the file, as `--json` gives it."""
    documents = list(_documents(file))
    if "event" in documents[0]:
        tests = [each for each in documents if each["event"] == "start"]
        report = {each["event"]: each["data"] for each in documents}
        report["intervals"] = [each["data"] for each in documents if each["event"] == "interval"]
    else:
        # A server that is stopped adds a report with no test.
        tests = [each for each in documents if each["intervals"]]
        report = (tests or documents)[0]
    if len(tests) > 1:
        raise file.error(f"it holds {len(tests)} tests. Give each a file of its own")
    if not report["intervals"]:
        raise file.error(f"iperf3 measured nothing: {str(report.get('error', 'it has no intervals'))[:200]}")
    if any(key.startswith("sum_bidir") for key in report["intervals"][0]) or (
        len({stream.get("sender") for stream in report["intervals"][0].get("streams", ())}) > 1
    ):
        raise file.error(
            "it is a --bidir test, and a trace holds one direction. "
            "Measure `up` without -R, and `down` with it"
        )
    return report


def _number(record: Json, key: str, most: float = 1e13) -> float:
    value = record[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= most:
        raise ValueError(f"{str(value)[:40]!r} cannot be iperf3's {key}")
    return float(value)


def _intervals(report: Json, notices: list[str]) -> list[Json]:
    """Returns the intervals that count, the receiver's where the file has them."""
    intervals: list[Json] = report["intervals"]
    server = report.get("server_output_json", {}).get("intervals")
    if server and not report["start"]["test_start"].get("reverse"):
        intervals = server
    kept = [each for each in intervals if not each["sum"].get("omitted")]
    if omitted := len(intervals) - len(kept):
        notices.append(f"the intervals that iperf3 omitted ({omitted}) are left out")
    if not (kept := [each for each in kept if _number(each["sum"], "seconds", 1e9) >= 1e-6]):
        raise ValueError("iperf3 measured nothing: no interval counts")
    # A receiver ends on a sliver, whose rate says little and would hold for the rest of the run.
    if kept[-1]["sum"]["seconds"] < median(each["sum"]["seconds"] for each in kept[:-1] or kept) / 4:
        notices.append(f"its last interval, of only {kept.pop()['sum']['seconds']:.2g}s, is left out")
    return kept


def _whole_test(report: Json) -> Json:
    """Returns what the receiver of a UDP test saw over all of it."""
    end = report.get("end", {})
    total: Json = end.get("sum_received") or end.get("sum", {})
    if "lost_percent" not in total or not total.get("packets") or "error" in report:
        raise ValueError("it has only what the sender sent. Run iperf3 with -R, or take the server's report")
    if "sum_received" in end:
        return total
    arrived = 1 - _number(total, "lost_percent", 100) / 100
    return total | {"bits_per_second": _number(total, "bits_per_second") * arrived}


def _losses(sums: list[Json]) -> list[float]:
    """Returns each interval's loss.

    The receiver learns of a loss only from the next packet, so it counts all of an outage where that ends.
    Those losses are moved back to the intervals that fell short of the sender's pace.
    """
    sent, lost = [each["packets"] for each in sums], [each["lost_packets"] for each in sums]
    heard = max((n for n, count in enumerate(sent, 1) if count), default=len(sums))
    pace = sum(sent) / sum(each["seconds"] for each in sums[:heard])
    due = [pace * each["seconds"] for each in sums]
    for n in range(len(sums) - 1, 0, -1):
        if sent[n - 1] < 0.9 * due[n - 1] - 1:
            moved = max(0, min(lost[n], sent[n] - due[n]))
            for counts in (sent, lost):
                counts[n] -= moved
                counts[n - 1] += moved
    # A late packet makes a count negative.
    return [
        min(1.0, max(0.0, gone / count)) if count > 0 else 0.0 for gone, count in zip(lost, sent, strict=True)
    ]


def _round_trips(intervals: list[Json]) -> list[float] | None:
    each_stream = ([_number(s, "rtt") for s in each.get("streams", ()) if s.get("rtt")] for each in intervals)
    means = [fmean(found) / 1e6 if found else None for found in each_stream]
    return filled(means) if any(means) else None


def _chosen(found: dict[str, Series], columns: Columns) -> dict[str, Series]:
    """Returns the series that are taken, by the link's key. TCP's round trip is taken only if asked for."""
    names, taken = list(found), {name: name != "rtt" for name in found}
    for position, meaning in meanings_of(names, columns).items():
        name = names[position]
        column = read_meaning(position, name, meaning)
        if column and (column.name != _FIELDS[name] or column.is_round_trip != (name == "rtt")):
            own = "rtt" if name == "rtt" else _FIELDS[name]
            raise ValueError(f"columns: iperf3's {name} can only be `{own}` or `{IGNORE}`")
        taken[name] = column is not None
    if not any(taken.values()):
        raise ValueError("columns: it leaves nothing to read")
    return {_FIELDS[name]: series for name, series in found.items() if taken[name]}


def _read(report: Json, columns: Columns) -> TraceFile:
    notices = [f"iperf3 ended early: {str(report['error'])[:200]}"] if "error" in report else []
    test, intervals = report["start"]["test_start"], _intervals(report, notices)
    sums, is_udp = [each["sum"] for each in intervals], test["protocol"] == "UDP"
    if is_udp and "lost_packets" not in sums[0]:
        sums = [_whole_test(report)]
        notices.append(
            "a UDP sender's intervals say nothing of the link, so the totals of the test hold throughout. "
            "For each interval, run iperf3 with -R, or take the server's report"
        )
    way = "from the server to the client" if test.get("reverse") else "from the client to the server"
    rates = [_number(each, "bits_per_second") for each in sums]
    found = {"bits_per_second": Series("bits_per_second", f"the rate, as payload {way}", rates)}
    if is_udp:
        found["lost_percent"] = Series("lost_percent", "the loss", _losses(sums))
        jitters = [_number(each, "jitter_ms", 1e9) / 1000 for each in sums]
        found["jitter_ms"] = Series("jitter_ms", "the jitter in ms", jitters)
    elif round_trips := _round_trips(intervals):
        how = "TCP's round trip in us, halved for the delay"
        found["rtt"] = Series("rtt", how, [each / 2 for each in round_trips])
    series = _chosen(found, columns)
    if "rtt" in found and "delay" not in series and not any(name == "rtt" for name, _ in columns):
        notices.append(
            "'rtt' is not read, since it includes the queue that the test itself filled. "
            "`columns: {rtt: rtt}` takes half of it as the delay"
        )
    if "rate" in series:
        notices += _doubts_about_rate(test, sums, series)
    times = list(accumulate((each["seconds"] for each in sums[:-1]), initial=0.0))
    return stepped(Series("intervals", f"iperf3's {test['protocol'][:8]} test", times), series, notices)


def _doubts_about_rate(test: Json, sums: list[Json], series: dict[str, Series]) -> Iterator[str]:
    if test["protocol"] == "UDP":
        if "loss" in series:
            yield (
                "the rate is what arrived of what iperf3 chose to send. If the link could carry more, say "
                "`columns: {bits_per_second: ignore}`; if the test overfilled it, `{lost_percent: ignore}`"
            )
    elif target := test.get("target_bitrate"):
        yield f"the test was held to {target:,} bit/s by -b, so the link may carry more than this rate"
    if 0 in series["rate"].values and (sums[0].get("sender") or "retransmits" in sums[0]):
        yield (
            "intervals in which the sender wrote nothing are read as outages, though its buffer may only "
            "have been full. For the receiver's report, run iperf3 with -R, or take the server's"
        )


def read_iperf(file: UserFile, columns: Columns) -> TraceFile:
    """Returns each interval's rate, and for UDP its loss and jitter. Raises BadInput or ValueError."""
    try:
        return _read(_report(file), columns)
    except (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise file.error(_NOT_IPERF) from None
