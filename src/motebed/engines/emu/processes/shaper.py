"""Shapes links in userspace: it holds each frame for as long as the link model says, or drops it.

The world starts one in its own namespaces, for all the link directions that tc does not shape. It reads
frames from one inner end of a cable, and writes them to the other. It also runs the shared channels.
"""

import errno
import gc
import math
import os
import select
import socket
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from heapq import heappop, heappush
from itertools import count
from pathlib import Path

from motebed.engines.channels import ChannelJob, total_records
from motebed.engines.emu.channel import Channel
from motebed.engines.emu.lag import Lag, late_after
from motebed.engines.emu.ledger_file import LedgerError, append_record
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.packet_sockets import (
    STAMP_SPACE,
    TIMESPEC,
    open_stamping,
    overflows,
    statistics_of,
)
from motebed.engines.emu.messages import (
    Changed,
    Finish,
    Held,
    LaneReport,
    Look,
    Looked,
    NoLedger,
    Ready,
    Rebind,
    Resetting,
    Reshape,
    Revise,
    ShaperReport,
    Start,
    unexpected,
)
from motebed.engines.emu.network.frame_datagrams import Datagrams, addresses_of, is_udp
from motebed.engines.emu.network.frames import ETHERNET_HEADER, FrameForm
from motebed.engines.emu.network.radios import EmulatedChannel
from motebed.engines.emu.network.wiring import Lane
from motebed.engines.emu.recording.lane_notes import LaneNotes
from motebed.engines.emu.recording.notes import Missed, WriteNote, open_notes
from motebed.engines.links import LostPackets, make_pipe, why_lost
from motebed.engines.middlebox.box import Middlebox
from motebed.engines.middlebox.form import Way
from motebed.engines.middlebox.impairments import Impairments
from motebed.engines.middlebox.witness import Witness
from motebed.results.causes.cause import Cause
from motebed.results.files import open_log
from motebed.seeds import Seeds
from motebed.topologies.graph import MTU, Ends, Host, own_address
from motebed.topologies.link import Pipe, Profile

_IPV4 = 0x0800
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
    is_interactive: bool = False
    is_recorded: bool = False
    is_in_guest: bool = False
    channels: Sequence[ChannelJob] = ()


class Shaper:
    """Passes each lane's frames through a `Pipe`, and keeps them in one heap until they are due."""

    def __init__(self, job: ShaperJob, channel: Channel) -> None:
        self._job = job
        self._channel = channel
        self._epoch = math.inf
        self._moment = 0.0
        """The monotonic time at which the frame in hand entered or left its link."""
        self._lag = Lag(late_after(job.speedup))
        self._unsent = 0
        self._held: list[tuple[float, int, Way[bytes], bytes]] = []
        """What is due, with its monotonic time. A channel's timer has an empty frame."""
        self._order = count()
        self._poller = select.epoll()
        self._poller.register(channel, select.EPOLLIN)
        self._pipes: dict[Ends, Pipe] = {}
        self._impairments: dict[Ends, Impairments[bytes]] = {}
        self._boxes: dict[str, Middlebox[bytes]] = {}
        self._hosts = {host.name: host for host in job.hosts}
        self._append = partial(append_record, open_log(job.ledger))
        self._datagrams = Datagrams()
        self._witness = Witness(LostPackets(job.hosts, self._append), self._now, self._datagrams.datagram_in)
        is_noted = job.is_recorded or job.is_in_guest
        self._write_note = open_notes(is_in_guest=job.is_in_guest) if is_noted else None
        self._notes = self._notes_by_hop(self._write_note) if self._write_note else {}
        self._radio_channels = {
            each.channel.name: EmulatedChannel(each, self._set_timer, self._witness, self._write_note)
            for each in job.channels
        }
        self._on_air = {
            name: self._radio_channels[each.channel.name] for each in job.channels for name in each.radios
        }
        self._entries = {lane.entry: open_stamping(lane.entry, _IPV4) for lane in job.lanes}
        self._lanes: dict[int, tuple[socket.socket, Way[bytes]]] = {}
        ways_in: dict[Ends, Way[bytes]] = {}
        for lane in job.lanes:
            entry = self._entries[lane.entry]
            self._lanes[entry.fileno()] = entry, self._way_in(lane, ways_in)
            self._poller.register(entry, select.EPOLLIN)

    def _notes_by_hop(self, write: WriteNote) -> dict[Ends, LaneNotes]:
        addresses = {host.name: host.address for host in self._job.hosts}
        hops = ((lane.source, lane.target) for lane in self._job.lanes)
        return {hop: LaneNotes(write, hop, addresses.get(hop[0])) for hop in hops}

    def _way_in(self, lane: Lane, ways_in: dict[Ends, Way[bytes]]) -> Way[bytes]:
        """Returns what takes a lane's new frames. An access link's `up` must come before its `down`."""
        hop = lane.source, lane.target
        way_out = self._entries.get(lane.exit) or open_stamping(lane.exit, 0)
        onward: Way[bytes] = partial(self._emit, way_out, lane.can_be_cut)
        back: Way[bytes] = partial(self._emit, self._entries[lane.entry], lane.can_be_cut)
        if (notes := self._notes.get(hop)) and lane.can_be_cut:
            onward, back = notes.before_port(onward), notes.before_port(back, is_back=True)
        if lane.has_middlebox and lane.source in self._hosts:
            self._boxes[lane.source] = Middlebox(
                self._hosts[lane.source],
                notes or FrameForm(),
                replace(self._witness, dropped=notes.dropped_by_middlebox) if notes else self._witness,
                onward,
                lambda frame: ways_in[hop[::-1]](frame),
            )
            onward = self._boxes[lane.source].leave
        elif lane.has_middlebox:
            back = self._boxes[lane.target].leave
        if air := self._on_air.get(lane.source):
            air.ways_up[lane.source], onward = onward, partial(air.from_node, lane.source)
        pipe = self._pipes[hop] = make_pipe(lane.profile, self._job.seeds, *hop)
        ways_in[hop] = partial(self._carry, hop, pipe, onward)
        if lane.profile.is_impaired or self._job.is_interactive:
            ways_in[hop] = self._impaired(hop, lane.profile, ways_in[hop], back)
        if air := self._on_air.get(lane.target):
            air.ways_down[lane.target] = ways_in[hop]
            ways_in[hop] = partial(self._put_in_order, partial(air.from_switch, lane.target))
        return self._boxes[lane.target].enter if lane.target in self._boxes else ways_in[hop]

    def _impaired(self, hop: Ends, profile: Profile, onward: Way[bytes], back: Way[bytes]) -> Way[bytes]:
        """Returns the way through a lane's impairments."""
        random, witness = self._job.seeds.stream("impairments", *hop), self._witness
        if notes := self._notes.get(hop):
            witness, onward = replace(witness, dropped=notes.dropped), notes.after_impairments(onward)
        self._impairments[hop] = Impairments(
            hop, profile, random, notes or FrameForm(), witness, onward, back
        )
        send = self._impairments[hop].send
        return notes.before_impairments(send) if notes else send

    def run(self) -> None:
        while True:
            # epoll rounds its timeout up to a millisecond; select on its descriptor does not.
            select.select([self._poller], [], [], self._release_due())
            for descriptor, _ in self._poller.poll(0):
                if descriptor in self._lanes:
                    self._admit(*self._lanes[descriptor])
                else:
                    self._handle_message()

    def _now(self) -> float:
        return (self._moment - self._epoch) * self._job.speedup

    def _put_in_order(self, onward: Way[bytes], frame: bytes) -> None:
        """Passes a frame on by way of the heap, since lanes are not read in the order of their frames."""
        heappush(self._held, (self._moment, next(self._order), onward, frame))

    def _set_timer(self, due: float, delay: float, action: Callable[[], None]) -> None:
        speedup = self._job.speedup
        moment = self._epoch + due / speedup if due > -math.inf else self._moment + delay / speedup
        heappush(self._held, (moment, next(self._order), lambda _: action(), b""))

    def _release_due(self) -> float | None:
        """Sends the frames that are due, and returns the time until the next one is."""
        held = self._held
        while held:
            lateness = time.monotonic() - held[0][0]
            if lateness < 0:
                return -lateness
            self._moment, _, onward, frame = heappop(held)
            self._lag.add(lateness)
            onward(frame)
        return None

    def _emit(self, way_out: socket.socket, can_be_cut: bool, frame: bytes) -> None:
        try:
            way_out.send(frame)
        except OSError:
            # On a link that can be cut, that is no fault of the machine.
            self._unsent += not can_be_cut
            if self._write_note and not can_be_cut:
                self._write_note(Missed())

    def _admit(self, entry: socket.socket, way_in: Way[bytes]) -> None:
        """Reads a lane's new frames."""
        wall_to_monotonic = time.monotonic() - time.time()
        for _ in range(_BURST):
            try:
                frame, notes, _, _ = entry.recvmsg(MTU + ETHERNET_HEADER, STAMP_SPACE)
            except BlockingIOError:
                return
            except OSError as error:
                # The link of a host that has lost its power says so once.
                if error.errno != errno.ENETDOWN:
                    raise
                continue
            # The kernel's stamp, so that time spent waiting to be read counts towards the delay.
            seconds, nanoseconds = TIMESPEC.unpack(notes[0][2])
            self._moment = seconds + nanoseconds * 1e-9 + wall_to_monotonic
            self._datagrams.note(frame)
            way_in(frame)
        if self._write_note and statistics_of(entry)[1]:
            self._write_note(Missed())

    def _carry(self, hop: Ends, pipe: Pipe, onward: Way[bytes], frame: bytes) -> None:
        """Holds or drops a frame as its pipe decides."""
        lost = pipe.lost
        transit = pipe.transit(self._now(), len(frame) - ETHERNET_HEADER)
        if transit is not None:
            heappush(
                self._held, (self._moment + transit / self._job.speedup, next(self._order), onward, frame)
            )
            return
        cause = Cause.LINK_LOSS if pipe.lost > lost else Cause.LINK_OVERFLOW
        if notes := self._notes.get(hop):
            notes.dropped(frame, cause, why_lost(cause, hop))
        if datagram := self._datagrams.datagram_in(frame):
            self._witness.records.record(self._now(), *datagram, cause, hop)

    def _handle_message(self) -> None:
        match message := self._channel.receive_message(is_trusted=True):
            case None:
                raise SystemExit
            case Start(epoch):
                self._epoch = epoch
                self._lag = Lag(self._lag.threshold)
            case Reshape(profiles):
                self._reshape(profiles)
            case Resetting() | Rebind():
                self._strike(message)
            case Revise(troubles):
                for name, air in self._radio_channels.items():
                    air.medium.revise(troubles[name])
                self._channel.send_message(Changed())
            case Look():
                self._report_held()
                self._record_airtime()
                self._channel.send_message(Looked())
            case Finish():
                self._report_held()
                self._report_counts()
            case _:
                raise unexpected(message, "the world")

    def _reshape(self, profiles: Mapping[tuple[str, str], Profile]) -> None:
        for hop, pipe in self._pipes.items():
            if profile := profiles.get(hop):
                pipe.reshape(profile)
                if hop in self._impairments:
                    self._impairments[hop].profile = profile

    def _strike(self, order: Resetting | Rebind) -> None:
        self._moment = time.monotonic()
        for box in map(self._boxes.__getitem__, order.hosts):
            if isinstance(order, Rebind):
                box.rebind()
            else:
                box.set_resetting([self._hosts[peer].address for peer in order.peers], order.is_on)
        self._channel.send_message(Changed())

    def _report_held(self) -> None:
        """Sends the addresses of the datagrams that are still on a link or a channel."""
        frames = [frame for *_, frame in self._held if frame]
        frames += (frame for air in self._radio_channels.values() for frame in air.medium.held())
        for ends in {addresses_of(frame) for frame in frames if is_udp(frame)}:
            self._channel.send_message(Held(*map(own_address, ends)))

    def _record_airtime(self) -> None:
        for air in self._radio_channels.values():
            self._moment = time.monotonic()
            for record in total_records(max(0.0, self._now()), air.medium):
                self._append(record)

    def _report_counts(self) -> None:
        for hop, pipe in self._pipes.items():
            impaired = self._impairments[hop].counts() if hop in self._impairments else {}
            self._channel.send_message(LaneReport(pipe.offered, pipe.lost, pipe.overflowed, impaired))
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
