"""Shapes links in userspace: it holds each frame for as long as the link model says, or drops it.

The world starts one in its own namespaces, for all the link directions that tc does not shape. It reads
frames from one inner end of a cable, and writes them to the other.
"""

import gc
import math
import os
import select
import socket
import sys
import time
from collections import OrderedDict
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
from motebed.engines.emu.network.wiring import Lane
from motebed.engines.links import LostPackets, make_pipe
from motebed.results.causes.cause import Cause
from motebed.results.files import open_log
from motebed.seeds import Seeds
from motebed.topologies.graph import MTU, Host
from motebed.topologies.link import Pipe, Profile

_ETHERNET_HEADER = 14
_UDP_HEADER = 8
_IPV4 = 0x0800
_UDP = 17
_MOST_DATAGRAMS = 1000
# Reading no more at a time keeps a busy lane from delaying what is due on the others.
_BURST = 32


@dataclass(frozen=True)
class ShaperJob:
    """Tells the shaper which lanes to carry, and where to record the messages that they lose."""

    lanes: Sequence[Lane]
    seeds: Seeds
    speedup: float
    hosts: Sequence[Host] = ()
    ledger: Path = Path(os.devnull)


def _is_udp(frame: bytes) -> bool:
    return frame[23] == _UDP


def _addresses_of(frame: bytes) -> tuple[str, str]:
    """Returns the source and the destination address of an Ethernet frame's IPv4 packet."""
    return socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34])


class _Datagrams:
    """Remembers the first fragments of recent UDP datagrams, since only those show a message's id."""

    def __init__(self) -> None:
        self._first: OrderedDict[bytes, bytes] = OrderedDict()

    def note(self, frame: bytes) -> None:
        is_first_of_several = frame[20:22] == b"\x20\x00"
        if is_first_of_several and _is_udp(frame):
            self._first[_identity(frame)] = frame
            if len(self._first) > _MOST_DATAGRAMS:
                self._first.popitem(last=False)

    def payload_of(self, frame: bytes) -> bytes:
        """Returns the start of the datagram that the frame belongs to, or nothing if that was not seen."""
        is_later_fragment = frame[20] & 0x1F or frame[21]
        first = self._first.get(_identity(frame)) if is_later_fragment else frame
        if first is None:
            return b""
        ip_header = 4 * (first[_ETHERNET_HEADER] & 0x0F)
        return first[_ETHERNET_HEADER + ip_header + _UDP_HEADER :]


def _identity(frame: bytes) -> bytes:
    """Returns the IP id and the addresses, which all fragments of one datagram share."""
    return frame[18:20] + frame[26:34]


class Shaper:
    """Passes each lane's frames through a `Pipe`, and keeps them in one heap until they are due."""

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
        self._datagrams = _Datagrams()
        self._lost_packets = LostPackets(job.hosts, partial(append_record, open_log(job.ledger)))
        entries = {lane.entry: open_stamping(lane.entry, _IPV4) for lane in job.lanes}
        self._cuttable: set[socket.socket] = set()
        """The exits of links that can be cut. A send that fails on one is no fault of the machine."""
        for lane in job.lanes:
            pipe = make_pipe(lane.profile, job.seeds, lane.source, lane.target)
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
        """Sends the frames that are due, and returns the time until the next one is."""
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
                if way_out not in self._cuttable:
                    self._unsent += 1
        return None

    def _admit(self, entry: socket.socket, pipe: Pipe, way_out: socket.socket) -> None:
        """Reads a lane's new frames, and holds or drops each as its pipe decides."""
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
            elif _is_udp(frame):
                cause = Cause.LINK_LOSS if pipe.lost > lost else Cause.LINK_OVERFLOW
                data, (_, destination) = self._datagrams.payload_of(frame), _addresses_of(frame)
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
        for ends in {_addresses_of(frame) for *_, frame in self._held if _is_udp(frame)}:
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
