"""Drives the capture of the links that `--pcap` names, from the world."""

from collections.abc import Callable, Mapping, Sequence

from motebed.engines.emu.messages import CaptureReport, FinishCapture, Pause, Paused, Ready
from motebed.engines.emu.network import host_stack
from motebed.engines.emu.network.wiring import Cable, cables_of
from motebed.engines.emu.processes import capture
from motebed.engines.emu.processes.capture import TapPoint
from motebed.engines.emu.supervisor import Supervisor
from motebed.engines.pcap import capture_name, chosen_links
from motebed.results.files import make_folder
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_TIMEOUT = 60


def chosen_cables(plan: Plan, choices: Sequence[str]) -> list[Cable]:
    """Returns the cables that the choices of `--pcap` mean."""
    cables = cables_of(plan) if choices else []
    return [cables[number] for number in chosen_links(plan, choices)]


class Captures:
    """Owns the capture process.

    An access link is seen from its node, and a link between switches from the first of them.
    """

    def __init__(
        self,
        plan: Plan,
        cables: Sequence[Cable],
        folder: RunFolder,
        namespace_of: Callable[[str], str],
        supervisor: Supervisor,
    ) -> None:
        self._cables = cables
        self._supervisor = supervisor
        target = make_folder(folder.path / "pcap")
        points = []
        for cable in cables:
            first, file = cable.link.first, target / capture_name(plan, cable.number)
            if first in plan.network.ports:
                points.append(TapPoint("/proc/self/ns/net", cable.outer_ends[0], file))
            else:
                points.append(TapPoint(namespace_of(first), host_stack.INTERFACE, file))
        self._process = supervisor.start_module(
            "capture", capture.__name__, keeps=(Ready, Paused, CaptureReport)
        )
        self._process.channel.send_job(points)
        supervisor.expect(Ready, [self._process], _TIMEOUT, "open its sockets")

    def pause(self) -> None:
        """Pauses the capture. Call it before reading the hosts' counters, so that files and counts agree."""
        self._process.channel.send_message(Pause())
        self._supervisor.expect(Paused, [self._process], _TIMEOUT, "pause")

    def finish(self, packets_sent: Mapping[str, int]) -> int:
        """Ends each file at its host's count, and returns the number of frames that the files lack."""
        counts = [packets_sent.get(cable.link.first) for cable in self._cables]
        self._process.channel.send_message(FinishCapture(counts))
        self._supervisor.expect(CaptureReport, [self._process], _TIMEOUT, "report")
        return self._process.received(CaptureReport)[0].missed
