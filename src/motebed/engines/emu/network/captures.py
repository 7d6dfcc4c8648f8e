"""Works out which links `--pcap` means, and drives their capture from the world."""

from collections.abc import Callable, Mapping, Sequence

from motebed.engines.emu.messages import CaptureReport, FinishCapture, Pause, Paused, Ready
from motebed.engines.emu.network import host_stack
from motebed.engines.emu.network.wiring import Cable, cables_of
from motebed.engines.emu.processes import capture
from motebed.engines.emu.processes.capture import TapPoint
from motebed.engines.emu.supervisor import Supervisor
from motebed.errors import BadInput, Place, did_you_mean
from motebed.results.files import file_name, make_folder
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_TIMEOUT = 60


def chosen_cables(plan: Plan, choices: Sequence[str]) -> list[Cable]:
    """Returns the cables to capture.

    A choice is `all`, a node, group or switch for all its links, or `a,b` for one link.
    """
    if not choices:
        return []
    cables = cables_of(plan)
    names = [*plan.network.switches, *(name for node in plan.nodes for name in (node.name, node.group))]

    def touching(name: str) -> set[int]:
        if name not in names:
            raise BadInput(
                f"unknown node or switch {name!r}. {did_you_mean(name, [*names, 'all'])}", Place("--pcap")
            )
        ends = {name, *plan.members(name)}
        return {cable.number for cable in cables if not ends.isdisjoint(cable.link.ends)}

    chosen: set[int] = set()
    for choice in choices:
        if choice == "all" and choice not in names:
            return cables
        ends = [choice] if choice in names else [name.strip() for name in choice.split(",")]
        if not (found := set.intersection(*map(touching, ends))):
            raise BadInput(f"no link joins {choice!r}. For several nodes, repeat the flag.", Place("--pcap"))
        chosen |= found
    return [cable for cable in cables if cable.number in chosen]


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
        indexes = {host.name: host.index for host in plan.network.hosts}
        points = []
        for cable in cables:
            first, second = cable.link.ends
            if first in indexes:
                file = target / f"{file_name(first, indexes[first])}.pcap"
                points.append(TapPoint(namespace_of(first), host_stack.INTERFACE, file))
            else:
                file = target / f"{file_name(first, cable.number)}+{file_name(second, cable.number)}.pcap"
                points.append(TapPoint("/proc/self/ns/net", cable.outer_ends[0], file))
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
