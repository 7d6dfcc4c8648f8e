"""The userspace shaper: one process that holds each frame for as long as the link model says."""

import gc
import math
import os
import select
import socket
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from itertools import count
from pathlib import Path

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.lag import Lag, late_after
from motebed.engines.emu.ledger_file import LedgerError, append_record
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.packet_sockets import STAMP_SPACE, TIMESPEC, open_stamping, overflows
from motebed.engines.emu.messages import (
    Finish,
    Held,
    LaneReport,
    Look,
    Looked,
    NoLedger,
    Ready,
    Reshape,
    ShaperReport,
    Start,
    unexpected,
)
from motebed.engines.emu.network import frames
from motebed.engines.emu.network.wiring import Lane
from motebed.engines.lost_packets import LostPackets
from motebed.results.causes.cause import Cause
from motebed.results.files import open_log
from motebed.seeds import Seeds
from motebed.topologies.graph import MTU, Host
from motebed.topologies.link import Pipe, Profile

_ETHERNET_HEADER = 14
_IPV4 = 0x0800
# Reading no more at a time keeps a busy lane from delaying what is due on the others.
_BURST = 32


@dataclass(frozen=True)
class ShaperJob:
    lanes: Sequence[Lane]
    seeds: Seeds
    speedup: float
    hosts: Sequence[Host]
    ledger: Path


class Shaper:
    def __init__(self, job: ShaperJob, channel: Channel) -> None:
        self._job = job
        self._channel = channel
        self._epoch = math.inf
        self._lag = Lag(late_after(job.speedup))
        self._unsent = 0
        self._held: list[tuple[float, int, socket.socket, bytes]] = []
        self._order = count()
        self._poller = select.epoll()
        self._poller.register(channel, select.EPOLLIN)
        self._lanes: dict[int, tuple[socket.socket, Pipe, socket.socket]] = {}
        self._hops: dict[Pipe, tuple[str, str]] = {}
        self._datagrams = frames.Datagrams()
        self._lost_packets = LostPackets(job.hosts, partial(append_record, open_log(job.ledger)))
        entries = {lane.entry: open_stamping(lane.entry, _IPV4) for lane in job.lanes}
        self._cuttable: set[socket.socket] = set()
        """Sending fails on these while their link is down, which is no fault of the machine."""
        for lane in job.lanes:
            pipe = Pipe(lane.profile, job.seeds.stream("link", lane.source, lane.target))
            entry = entries[lane.entry]
            way_out = entries.get(lane.exit) or open_stamping(lane.exit, 0)
            self._lanes[entry.fileno()] = entry, pipe, way_out
            self._hops[pipe] = lane.source, lane.target
            if lane.can_be_cut:
                self._cuttable.add(way_out)
            self._poller.register(entry, select.EPOLLIN)

    def run(self) -> None:
        while True:
            # epoll rounds its timeout up to a millisecond; select on its descriptor does not.
            select.select([self._poller], [], [], self._release_due())
            for descriptor, _ in self._poller.poll(0):
                if descriptor in self._lanes:
                    self._admit(*self._lanes[descriptor])
                else:
                    self._handle_message()

    def _release_due(self) -> float | None:
        """Returns the time until the next frame is due."""
        held = self._held
        while held:
            lateness = time.monotonic() - held[0][0]
            if lateness < 0:
                return -lateness
            _, _, way_out, frame = heappop(held)
            self._lag.add(lateness)
            try:
                way_out.send(frame)
            except OSError:
                self._unsent += way_out not in self._cuttable
        return None

    def _admit(self, entry: socket.socket, pipe: Pipe, way_out: socket.socket) -> None:
        speedup = self._job.speedup
        wall_to_monotonic = time.monotonic() - time.time()
        for _ in range(_BURST):
            try:
                frame, notes, _, _ = entry.recvmsg(MTU + _ETHERNET_HEADER, STAMP_SPACE)
            except BlockingIOError:
                return
            # The kernel's stamp, so that time spent waiting to be read counts towards the delay.
            seconds, nanoseconds = TIMESPEC.unpack(notes[0][2])
            entered = seconds + nanoseconds * 1e-9 + wall_to_monotonic
            now, lost = (entered - self._epoch) * speedup, pipe.lost
            transit = pipe.transit(now, len(frame) - _ETHERNET_HEADER)
            self._datagrams.note(frame)
            if transit is not None:
                heappush(self._held, (entered + transit / speedup, next(self._order), way_out, frame))
            elif frames.is_udp(frame):
                cause = Cause.LINK_LOSS if pipe.lost > lost else Cause.LINK_OVERFLOW
                data, (_, destination) = self._datagrams.payload_of(frame), frames.addresses_of(frame)
                self._lost_packets.record(now, data, destination, cause, self._hops[pipe])

    def _handle_message(self) -> None:
        match message := self._channel.receive_message(is_trusted=True):
            case None:
                raise SystemExit
            case Start(epoch):
                self._epoch = epoch
                self._lag = Lag(self._lag.threshold)
            case Reshape(profiles):
                self._reshape(profiles)
            case Look():
                self._report_held()
                self._channel.send_message(Looked())
            case Finish():
                self._report_held()
                self._report_counts()
            case _:
                raise unexpected(message, "the world")

    def _reshape(self, profiles: Mapping[tuple[str, str], Profile]) -> None:
        for pipe, hop in self._hops.items():
            if profile := profiles.get(hop):
                pipe.reshape(profile)

    def _report_held(self) -> None:
        """Sends the addresses of the datagrams that are still on a link."""
        for ends in {frames.addresses_of(frame) for *_, frame in self._held if frames.is_udp(frame)}:
            self._channel.send_message(Held(*ends))

    def _report_counts(self) -> None:
        for _, pipe, _ in self._lanes.values():
            self._channel.send_message(LaneReport(pipe.offered, pipe.lost, pipe.overflowed))
        self._channel.send_message(ShaperReport(self._lag, dropped=self._unsent + overflows(os.getpid())))


def main() -> None:
    channel = Channel(int(sys.argv[1]))
    job: ShaperJob
    job, _ = channel.receive_job()
    shaper = Shaper(job, channel)
    syscalls.favour(os.getpid())
    # Nothing here makes cycles, and a collection would be a pause in every link.
    gc.disable()
    channel.send_message(Ready())
    try:
        shaper.run()
    except LedgerError as error:
        channel.send_message(NoLedger.of(error))


if __name__ == "__main__":
    main()
