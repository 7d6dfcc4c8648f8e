"""Drives the tracker's process from the world."""

from collections.abc import Callable

from motebed.engines.emu.job import RunJob
from motebed.engines.emu.messages import Done, Doubt, Environment, Finish, Notice, Ready, Start
from motebed.engines.emu.processes import tracker
from motebed.engines.emu.processes.tracker import TrackerJob
from motebed.engines.emu.progress import TIMEOUT, ProgressReporter
from motebed.engines.emu.supervisor import Supervisor


class Tracking:
    def __init__(self, job: RunJob, namespace_of: Callable[[str], str], supervisor: Supervisor) -> None:
        plan, tracked, options = job.plan, job.plan.tracked(), job.deployment.options
        namespaces = {name: namespace_of(name) for name in tracked}
        self._supervisor = supervisor
        self._process = supervisor.start_module(
            "tracker", tracker.__name__, keeps=(Ready, Notice, Doubt, Environment, Done)
        )
        self._process.channel.send_job(
            TrackerJob(
                plan.run_info(), tracked, namespaces, job.folder.ledger, options.speedup, options.virtual_time
            )
        )
        supervisor.expect(Ready, [self._process], TIMEOUT, "open its sockets")

    def start(self, epoch: float) -> None:
        self._process.channel.send_message(Start(epoch))

    def finish(self, progress: ProgressReporter) -> None:
        """Has the tracker write its last records, and passes on what it has to say."""
        self._process.channel.send_message(Finish())
        self._supervisor.expect(Done, [self._process], TIMEOUT, "report")
        progress.environment(**self._process.received(Environment)[0].facts)
        for notice in self._process.received(Notice):
            progress.notice(notice.text)
        for doubt in self._process.received(Doubt):
            progress.doubt(doubt.why)
