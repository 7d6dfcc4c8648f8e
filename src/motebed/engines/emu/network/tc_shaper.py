"""Shapes links in the kernel, with netem qdiscs that are changed in place as the curves move."""

import heapq
import json
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

from motebed.engines.emu.lag import Lag, late_after
from motebed.engines.emu.linux.tools import run_batch, run_tool
from motebed.engines.emu.network import netem
from motebed.engines.emu.network.wiring import Lane
from motebed.engines.emu.supervisor import Supervisor
from motebed.topologies.link import ZERO

# tc leaks a buffer for each command, so a new one takes over now and then.
_TC_RENEWED = "env", "SHELL=/bin/sh", "split", "--lines=2000", "--unbuffered", "--filter=exec tc -batch -"


@dataclass(frozen=True)
class LaneCounts:
    """Holds netem's counts of one lane's packets."""

    offered: int
    dropped: int
    overflowed: int | None
    """The drops at a full queue. netem counts them with losses, so this is None where both can happen."""
    held: int


def _overflowed(lane: Lane, dropped: int) -> int | None:
    """Returns how many of the dropped packets met a full queue, or None if that cannot be told."""
    phases = lane.profile.phases
    if not dropped or not lane.profile.ever_has_rate or all(phase.queue is None for phase in phases):
        return 0
    return dropped if all(phase.loss == ZERO for phase in phases) else None


def devices_of(lane: Lane) -> list[str]:
    """Returns the interfaces whose egress holds each of a lane's `netem.stages`."""
    # A cut takes the exit's carrier away, and Linux then empties its qdisc.
    last = f"{lane.entry}s" if lane.can_be_cut and not lane.profile.is_ideal else lane.exit
    return [f"{lane.entry}q", last] if lane.profile.ever_has_rate else [last]


def far_end_of(device: str) -> str:
    """Returns the interface that receives what has passed a stage, unless that is on the lane's exit."""
    return f"{device}r"


def _redirect(source: str, target: str) -> Iterator[str]:
    yield f"qdisc add dev {source} ingress"
    everything = "protocol ip u32 match u32 0 0"
    yield f"filter add dev {source} ingress {everything} action mirred egress redirect dev {target}"


class TcShaper:
    """Sets up netem on its lanes, and follows their profiles from a thread that feeds `tc`."""

    def __init__(self, lanes: Sequence[Lane], speedup: float, supervisor: Supervisor) -> None:
        self.lag = Lag(late_after(speedup))
        self._lanes = lanes
        self._speedup = speedup
        self._finished = threading.Event()
        pairs: list[str] = []
        rules: list[str] = []
        for lane in lanes:
            source = lane.entry
            for device in (each for each in devices_of(lane) if each != lane.exit):
                far_end = far_end_of(device)
                pairs += [f"link add {device} up type veth peer name {far_end}", f"link set {far_end} up"]
                rules += _redirect(source, device)
                source = far_end
            rules += _redirect(source, lane.exit)
            rules += self._commands("add", lane, None)
        run_batch("ip", pairs)
        run_batch("tc", rules)
        # It exits at the first command that fails, which the supervisor reports.
        self._tc = supervisor.start("tc", _TC_RENEWED, stdin=subprocess.PIPE)

    def leave_setup(self) -> None:
        """Changes each lane from its gentle settings for set-up to those of scenario time 0."""
        run_batch("tc", (line for lane in self._lanes for line in self._commands("change", lane, 0.0)))

    def start(self, epoch: float) -> None:
        threading.Thread(target=self._follow, args=(epoch,), daemon=True).start()

    def finish(self) -> None:
        self._finished.set()

    def counts(self) -> Iterator[tuple[Lane, LaneCounts]]:
        qdiscs = json.loads(run_tool("tc", "-statistics", "-json", "qdisc", "show"))
        counts = {qdisc["dev"]: qdisc for qdisc in qdiscs if qdisc["kind"] == "netem"}
        for lane in self._lanes:
            stages = [counts[device] for device in devices_of(lane)]
            offered = stages[0]["packets"] + stages[0]["drops"] + stages[0]["qlen"]
            dropped, held = (sum(stage[name] for stage in stages) for name in ("drops", "qlen"))
            yield lane, LaneCounts(offered, dropped, _overflowed(lane, dropped), held)

    def _commands(self, verb: str, lane: Lane, moment: float | None) -> Iterator[str]:
        stages = netem.stages(lane.profile, moment, self._speedup)
        for device, arguments in zip(devices_of(lane), stages, strict=True):
            yield f"qdisc {verb} dev {device} root netem {arguments}"

    def _follow(self, epoch: float) -> None:
        assert self._tc.stdin
        schedules = (zip(netem.change_times(lane.profile), repeat(n)) for n, lane in enumerate(self._lanes))
        for moment, number in heapq.merge(*schedules):
            due = epoch + moment / self._speedup
            if self._finished.wait(max(0.0, due - time.monotonic())):
                return
            lines = self._commands("change", self._lanes[number], moment)
            try:
                self._tc.stdin.write("".join(f"{line}\n" for line in lines).encode())
                self._tc.stdin.flush()
            except BrokenPipeError:
                return
            self.lag.add(time.monotonic() - due)
