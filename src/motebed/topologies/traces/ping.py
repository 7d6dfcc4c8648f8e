"""Reads the output of `ping`, as iputils, BusyBox, macOS, the BSDs and Windows print it."""

import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from motebed.topologies.headings import IGNORE, Columns, meanings_of, read_meaning
from motebed.topologies.traces.times import BadCell, read_times
from motebed.topologies.traces.trace_file import Series, TraceFile, filled, stepped
from motebed.user_files import UserFile

_HEADER = re.compile(r"\bPING6?[ (].*bytes|\bPinging .* bytes of data")
_FROM_ZERO = re.compile(r"PING6\(|: [0-9]+ data bytes|packets received")
_SEQUENCE = re.compile(r"\b(?:icmp_[rs]eq[= ]|seq=)([0-9]{1,9})\b")
_ROUND_TRIP = re.compile(r"[^\W\d][=<]([0-9]{1,9}(?:[.,][0-9]+)?) ?ms\b")
_WINDOWS = re.compile(
    r"Reply from |Request timed out|General failure|transmit failed|(?:host|net) unreachable"
    r"|No resources|Hardware error"
)
_SUMMARY = re.compile(
    r"\b([0-9]{1,12}) packets transmitted, ([0-9]{1,12}) (?:packets )?received(?:.*time ([0-9]{1,12}) ?ms)?"
)
_BYTES_FROM = re.compile(r"\b[0-9]+ (?:bytes|octets) |Reply from ")
_WINDOWS_SUMMARY = re.compile(r"Sent = ([0-9]{1,12}), Received")
_TIME_OF_DAY = re.compile(r"(?<![0-9])[0-9]{1,2}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+)?(?: ?[AP]M)?", re.IGNORECASE)
_UNIX_TIME = re.compile(r"^\[([0-9.,]+)\]|^\W*([0-9.]{10,})(?::?\s|$)")
_KNOWN = re.compile(
    r"statistics|min/avg/max|Approximate round trip|Minimum = |^\^C$|^Control-C|^ping6?: |^pipe "
    r"|bytes from .*: [A-Z]|^Vr HL|^4 5 [0-9a-f]{2} "
)
_ONE_RUN = "Give each run a file of its own. For a loop of `ping -c 1`, write a table of time and rtt (ms)"
_WRAP = 2**16
_MOST_PROBES = 2_000_000
_WINDOWS_TIMEOUT = 4.0


@dataclass
class _Log:
    """Holds the probes of one run, by their sequence numbers, which here do not wrap."""

    round_trips: dict[int, float] = field(default_factory=dict)
    stamps: dict[int, str] = field(default_factory=dict)
    timed_out: set[int] = field(default_factory=set)
    """The probes for which Windows waited in vain before it sent the next."""
    first: int | None = None
    last: int | None = None
    lasted: float | None = None
    """The time from the first probe to the last, where the summary gives it."""
    has_summary: bool = False
    duplicates: int = 0
    unread: list[int] = field(default_factory=list)

    def saw(self, written: int) -> int:
        """Counts a probe as sent. Returns its number, with the wraps of the written one undone."""
        half = _WRAP // 2
        number = written if self.last is None else self.last + (written - self.last + half) % _WRAP - half
        self.first = number if self.first is None else min(self.first, number)
        self.last = number if self.last is None else max(self.last, number)
        return number


def is_ping(lines: list[tuple[int, str]]) -> bool:
    top = (line[:300] for _, line in lines[:50] if not line.startswith("#"))
    return any(
        _HEADER.search(line) or re.search(r"icmp_[rs]eq[= ][0-9]|(ttl|TTL)=[0-9]", line) for line in top
    )


def _stamp(line: str, reply: re.Match[str]) -> str | None:
    """Returns the date or time that ping, or a script around it, wrote before or after a reply."""
    start = _BYTES_FROM.search(line) or _SEQUENCE.search(line) or reply
    for text in (line[: start.start()], re.sub(r"^ TTL=[0-9]+", "", line[reply.end() :])):
        if _TIME_OF_DAY.search(text):
            return text.strip(" []():|,->")
        if unix := _UNIX_TIME.search(text):
            return (unix[1] or unix[2]).replace(",", ".")
    return None


def _probe(log: _Log, line: str) -> None:
    """Takes in a line that tells of one probe. Raises ValueError."""
    sequence = _SEQUENCE.search(line)
    number = log.saw(int(sequence[1]) if sequence else (log.last or 0) + 1)
    if "timed out" in line:
        log.timed_out.add(number)
    if not (reply := _ROUND_TRIP.search(line)):
        if re.search("bytes from .*ttl=|bytes=", line):
            raise ValueError("this reply has no time. ping gives none for a very small `-s`")
    elif "DUP!" in line:
        log.duplicates += 1
    elif number in log.round_trips:
        raise ValueError(f"this probe was answered before, and is no `DUP!`. {_ONE_RUN}")
    elif "BAD CHECKSUM" not in line:
        # Windows prints `time<1ms`.
        log.round_trips[number] = float(reply[1].replace(",", ".")) / (2000 if "<" in reply[0] else 1000)
        if stamp := _stamp(line, reply):
            log.stamps[number] = stamp


def _sum_up(log: _Log, line: str) -> None:
    """Takes in the summary, which alone tells of the losses at the end. Raises ValueError."""
    log.has_summary = True
    if summary := _SUMMARY.search(line):
        if int(summary[2]) != len(log.round_trips):
            raise ValueError(
                f"the summary counts {summary[2]} replies, and the file has {len(log.round_trips)}. "
                "Keep every line, and run ping without -q or -f"
            )
        start = 0 if _FROM_ZERO.search(line) else 1
        log.first = start if log.first is None else min(log.first, start)
        log.last = max(log.last or 0, log.first + int(summary[1]) - 1)
        log.lasted = int(summary[3]) / 1000 if summary[3] else None
    elif (sent := _WINDOWS_SUMMARY.search(line)) and int(sent[1]) != log.last:
        raise ValueError(f"the summary counts {sent[1]} probes, and the file tells of {log.last or 0}")


def _parse(file: UserFile, lines: list[tuple[int, str]]) -> _Log:
    log, start = _Log(), None
    for number, whole in lines:
        line = whole[:300]
        try:
            is_header = _HEADER.search(line)
            is_probe = _SEQUENCE.search(line) or _WINDOWS.search(line)
            if (is_header and log.last is not None) or (is_probe and log.has_summary):
                raise ValueError(f"a second run of ping starts here. {_ONE_RUN}")
            if "Control-Break" in line:
                # Windows has printed a summary so far, and goes on.
                log.has_summary = False
            elif is_header:
                start = 0 if _FROM_ZERO.search(line) else 1
            elif _SUMMARY.search(line) or _WINDOWS_SUMMARY.search(line):
                _sum_up(log, line)
            # The last line may have been cut short.
            elif is_probe and not (number == lines[-1][0] and re.search("bytes(?!.*ms)", line)):
                _probe(log, line)
            elif not _KNOWN.search(line):
                log.unread.append(number)
        except ValueError as error:
            raise file.error(str(error), number) from None
    if not log.round_trips:
        raise file.error(
            "it looks like the output of ping, but has no reply that gives a time. Was every probe lost, "
            "or is it not in English?"
        )
    if start is not None and log.first is not None:
        log.first = min(log.first, start)
    return log


def _arrivals(stamps: list[str]) -> list[float] | None:
    """Reads stamps whole, or else by their time of day, as they may lack a year or have words around them."""
    clocks = [found[0] if (found := _TIME_OF_DAY.search(stamp)) else "" for stamp in stamps]
    for cells in (stamps, clocks):
        with suppress(BadCell):
            return read_times(cells, "", None)[0]
    return None


def _stamped(log: _Log, probes: range) -> list[float] | None:
    """Returns when each probe was sent, by the stamps on the replies, or None if these do not tell."""
    if len(log.stamps) < max(2, len(log.round_trips)):
        return None
    arrivals = _arrivals(list(log.stamps.values()))
    # A clock that was set back, as when summer time ends, does not even give the pace.
    if not arrivals or any(later < earlier - 1 for earlier, later in pairwise(arrivals)):
        return None
    sent = {n: arrival - log.round_trips[n] for n, arrival in zip(log.stamps, arrivals, strict=True)}
    known = sorted(sent)
    if sent[known[-1]] <= sent[known[0]]:
        return None
    # Stamps in whole seconds give no more than the pace.
    if any(sent[later] - sent[earlier] < 1e-5 for earlier, later in pairwise(known)):
        known = [known[0], known[-1]]
    times = []
    for number in probes:
        place = bisect_left(known, number)
        before, after = known[place - 1 : place + 1] if 0 < place < len(known) else (known[0], known[-1])
        times.append(sent[before] + (sent[after] - sent[before]) * (number - before) / (after - before))
    return [time - times[0] for time in times]


def _times(log: _Log, probes: range, interval: float | None, notices: list[str]) -> Series:
    source = "as `columns` says"
    if interval is None:
        # Stamps that repeat are coarser than the summary.
        is_coarse = log.lasted and len(set(log.stamps.values())) < len(log.stamps)
        if not is_coarse and (times := _stamped(log, probes)):
            return Series("seq", "ping's probes, timed by the stamps on their replies", times)
        if len(log.stamps) > 1 and not is_coarse:
            notices.append(
                "the stamps on its replies are not read: some are missing, or they do not move forward"
            )
        if log.lasted and len(probes) > 1:
            interval, source = log.lasted / (len(probes) - 1), "by its summary"
    if interval is not None:
        times = [n * interval for n in range(len(probes))]
        return Series("seq", f"ping's probes, {interval:.4g}s apart {source}", times)
    waits = f", and {_WINDOWS_TIMEOUT:g}s after a timeout" if log.timed_out else ""
    notices.append(
        f"it does not say how often ping sent, so probes are taken as 1s apart{waits}, "
        "which is ping's default. `columns: {seq: time (200ms)}` sets another interval"
    )
    steps = (_WINDOWS_TIMEOUT if number in log.timed_out else 1.0 for number in probes[:-1])
    return Series("seq", f"ping's probes, taken as 1s apart{waits}", list(accumulate(steps, initial=0.0)))


def _options(columns: Columns) -> tuple[float | None, set[str]]:
    """Returns the interval that `columns` gives, and the names that it ignores. Raises ValueError."""
    names, interval = ("seq", "rtt", "loss"), None
    ignored: set[str] = set()
    for position, meaning in meanings_of(names, columns).items():
        column = read_meaning(position, names[position], meaning)
        if column and position == 0 and column.name == "time" and column.scale:
            interval = float(column.scale)
        elif column is None and position and not ignored:
            ignored.add(names[position])
        else:
            raise ValueError(
                f"columns: ping's output takes `seq: time (INTERVAL)`, and `{IGNORE}` for rtt or for loss"
            )
    return interval, ignored


def read_ping(file: UserFile, lines: list[tuple[int, str]], columns: Columns) -> TraceFile:
    """Returns half of each round trip as the delay, and total loss from a lost probe until the next.

    ping cannot tell which way a probe was lost. With both ways down for that time, round trips are lost as
    often as ping's were.
    """
    interval, ignored = _options(columns)
    log = _parse(file, lines)
    probes = range(log.first or 0, (log.last or 0) + 1)
    if probes.stop - probes.start > _MOST_PROBES:
        raise file.error(f"it tells of more than {_MOST_PROBES:,} probes")
    notices = []
    if log.unread:
        notices.append(
            f"lines that are not ping's ({len(log.unread):,}) are not read, first line {log.unread[0]}"
        )
    if log.duplicates:
        notices.append(f"duplicate replies ({log.duplicates:,}) are left out")
    if not log.has_summary:
        notices.append("it has no summary, so probes that were lost after its last line are not known")
    series = {}
    if "rtt" not in ignored:
        halves = [each / 2 for each in filled([log.round_trips.get(number) for number in probes])]
        series["delay"] = Series("rtt", "a round trip in ms, halved for the delay", halves)
    if "loss" not in ignored:
        lost = len(probes) - len(log.round_trips)
        how = f"the {lost:,} of {len(probes):,} probes with no reply, each losing all until the next"
        series["loss"] = Series("loss", how, [float(number not in log.round_trips) for number in probes])
    return stepped(_times(log, probes, interval, notices), series, notices)
