"""Says what a simulated run is to record of its packets, and opens the files for that."""

from dataclasses import dataclass

from motebed.engines.sim.net.pcap_files import PcapFiles
from motebed.engines.sim.net.recorder import Recorder
from motebed.engines.sim.scheduler import Scheduler
from motebed.results.folder import RunFolder
from motebed.results.packet_log import PacketLog
from motebed.scenario.plan import Plan


@dataclass(frozen=True)
class Recording:
    record: bool = False
    """Whether each packet's journey goes into packets.jsonl."""
    pcap: tuple[str, ...] = ()
    """The links to capture, as `--pcap` names them."""

    def open(self, plan: Plan, folder: RunFolder, scheduler: Scheduler) -> Recorder | None:
        """Returns a run's recorder, or None if there is nothing to record."""
        log = PacketLog(folder.packets) if self.record else None
        pcaps = PcapFiles(plan, self.pcap, folder) if self.pcap else None
        return Recorder(scheduler, log, pcaps) if log or pcaps else None


NOTHING = Recording()
