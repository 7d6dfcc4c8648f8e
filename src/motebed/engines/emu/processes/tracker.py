"""Tracks the user's messages: it taps the tracked nodes' links, and follows the ledger for what they print.

The world starts one for a run that has a node with `track`, before any node. It opens each socket inside
that node's network namespace, and appends what it finds to the ledger.
"""

import gc
import json
import math
import os
import select
import socket
import struct
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.ledger_file import LedgerError, append_record
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.packet_sockets import STAMP_SPACE, open_stamping, stamp_in
from motebed.engines.emu.messages import (
    Done,
    Doubt,
    Environment,
    Finish,
    Message,
    NoLedger,
    Notice,
    Ready,
    Start,
    unexpected,
)
from motebed.engines.emu.network.host_stack import INTERFACE
from motebed.nodes.node import RunInfo
from motebed.nodes.tracking.packets import FrameReader, Packet
from motebed.nodes.tracking.settings import Track
from motebed.nodes.tracking.tracker import CONCERNS, Facts, Tracker
from motebed.results.files import open_log

_EVERY_PROTOCOL = 3
_LONGEST_FRAME = 1 << 18
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
# Frames wait in the kernel with their times, so working in batches costs no accuracy.
_BATCH = 0.005
_SHORTEST_REST, _LONGEST_REST = 0.1, 10.0
# Records that come later than this may be judged against the wrong subscriptions and faults.
_MOST_BEHIND = 0.5

_Event = tuple[float, str, Packet | Facts]


@dataclass(frozen=True)
class TrackerJob:
    """Tells the tracker which nodes to follow, and the path of each one's network namespace."""

    run_info: RunInfo
    tracked: Mapping[str, Track]
    namespaces: Mapping[str, str]
    ledger: Path
    speedup: float
    has_virtual_clock: bool = False


class _Tap:
    def __init__(self, namespace: str) -> None:
        with syscalls.opened(namespace) as descriptor, syscalls.visiting(descriptor):
            self._socket = open_stamping(INTERFACE, _EVERY_PROTOCOL)
        self._reader = FrameReader()
        self._buffer = bytearray(_LONGEST_FRAME)

    def packets(self, until: float) -> Iterator[tuple[float, Packet]]:
        """Yields what has come, with wall-clock times, up to the first frame after `until`."""
        stamp = -math.inf
        while stamp <= until:
            try:
                size, notes, _, address = self._socket.recvmsg_into([self._buffer], STAMP_SPACE)
            except BlockingIOError:
                return
            except OSError:
                # A link that is cut says so once.
                continue
            stamp, is_outgoing = stamp_in(notes), address[2] == socket.PACKET_OUTGOING
            if packet := self._reader.read(bytes(self._buffer[:size]), is_outgoing=is_outgoing):
                yield stamp, packet

    def fileno(self) -> int:
        return self._socket.fileno()

    def missed(self) -> int:
        return int(struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1])


class _Follower:
    """Merges frames and records by their times, and hands them to the tracker."""

    def __init__(self, job: TrackerJob) -> None:
        self.zero = math.inf
        """The wall-clock time of scenario time 0."""
        self._speedup = job.speedup
        self._taps = {name: _Tap(namespace) for name, namespace in job.namespaces.items()}
        self._source = job.ledger.open("rb")
        self._unfinished = b""
        self._ledger = open_log(job.ledger)
        self._lines: list[str] = []
        self._events: list[_Event] = []
        self._behind = 0.0
        self._waking: select.epoll | None = None
        self._ledger_changes, self._pause = -1, _SHORTEST_REST
        self._tracker = Tracker(job.run_info, job.tracked, self._lines.append)
        self._flush()

    def catch_up(self) -> float:
        """Handles all that has happened so far, and returns the scenario time that it has reached."""
        until = time.time()
        now, events = self._scenario_time(until), self._events
        # Records are read first, so that an arrival never comes in an earlier batch than its message.
        records = [(facts["t"], "", facts) for facts in self._new_records()]
        for name, tap in self._taps.items():
            events += ((self._scenario_time(stamp), name, packet) for stamp, packet in tap.packets(until))
        events += records
        events.sort(key=itemgetter(0))
        self._events = [event for event in events if event[0] > now]
        for moment, name, content in events[: len(events) - len(self._events)]:
            if isinstance(content, Packet):
                self._tracker.packet(moment, name, content)
            else:
                self._tracker.record(content)
        self._tracker.advance(now)
        self._flush()
        if now > 0:
            self._behind = max(self._behind, time.time() - until)
        return now

    def rest(self, channel: Channel) -> None:
        """Waits for a frame, a record or a message. Left alone, it comes back less and less often."""
        if self._waking is None:
            self._waking = select.epoll()
            self._ledger_changes = syscalls.watch_changes(Path(self._source.name))
            for source in (channel.fileno(), self._ledger_changes, *map(_Tap.fileno, self._taps.values())):
                self._waking.register(source, select.EPOLLIN)
        until_due = self._tracker.next_start - self._scenario_time(time.time())
        ready = dict(self._waking.poll(max(0.0, min(self._pause, until_due))))
        self._pause = _SHORTEST_REST if ready else min(2 * self._pause, _LONGEST_REST)
        if self._ledger_changes in ready:
            os.read(self._ledger_changes, 1 << 16)

    def finish(self) -> list[Message]:
        """Writes the last records, and returns what the world is to pass on."""
        notices, doubts = self._tracker.finish(self.catch_up())
        self._flush()
        if missed := sum(tap.missed() for tap in self._taps.values()):
            doubts.insert(0, f"the machine fell behind: the tap for `track` missed {missed:,} packets")
        elif self._behind > _MOST_BEHIND:
            doubts.insert(0, f"the machine fell behind: the tap for `track` was {self._behind:.1f} s late")
        lag = Environment({"worst_tracker_lag": round(self._behind, 6)})
        return [*map(Notice, notices), *map(Doubt, doubts), lag, Done()]

    def _scenario_time(self, stamp: float) -> float:
        return max(0.0, stamp - self.zero) * self._speedup

    def _new_records(self) -> Iterator[Facts]:
        whole, _, self._unfinished = (self._unfinished + self._source.read()).rpartition(b"\n")
        return (json.loads(line) for line in whole.decode().split("\n") if CONCERNS.search(line))

    def _flush(self) -> None:
        if self._lines:
            append_record(self._ledger, "".join(self._lines))
            self._lines.clear()


def _follow(job: TrackerJob, channel: Channel) -> None:
    follower = _Follower(job)
    # The tracker remembers many small objects, and a full collection over them would hold it up.
    gc.set_threshold(50_000, 20, 1000)
    # Otherwise the userspace switch, which goes first too, can keep it waiting for tenths of a second.
    syscalls.favour(os.getpid())
    channel.send_message(Ready())
    while True:
        while not channel.has_message(_BATCH):
            follower.catch_up()
            if job.has_virtual_clock:
                follower.rest(channel)
        match message := channel.receive_message():
            case None:
                return
            case Start(epoch):
                follower.zero = time.time() - time.monotonic() + epoch
            case Finish():
                for each in follower.finish():
                    channel.send_message(each)
                return
            case _:
                raise unexpected(message, "the world")


def main() -> None:
    channel = Channel(int(sys.argv[1]))
    job: TrackerJob
    job, _ = channel.receive_job()
    try:
        _follow(job, channel)
    except LedgerError as error:
        channel.send_message(NoLedger.of(error))
    # To the world, a child that ends is an error. So this one waits for the world to end.
    with suppress(OSError):
        channel.receive()


if __name__ == "__main__":
    main()
