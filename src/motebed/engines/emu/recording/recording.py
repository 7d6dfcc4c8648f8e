"""Tells whoever records the packets when the run begins and ends, from the world."""

import time
from collections.abc import Iterator

from motebed.engines.emu.job import RunJob
from motebed.engines.emu.messages import EndRecording, Ready, RecorderReport, Start
from motebed.engines.emu.processes import recorder
from motebed.engines.emu.processes.recorder import RecorderJob
from motebed.engines.emu.progress import TIMEOUT
from motebed.engines.emu.recording.notes import End, Zero, open_notes
from motebed.engines.emu.recording.sightings import Layout
from motebed.engines.emu.supervisor import Supervisor


class Recording:
    """Records nothing. It is the base of the other two."""

    def start(self, epoch: float) -> None:
        """Takes the monotonic time of scenario time 0."""

    def end(self) -> None:
        """Ends the record at this moment, unless it has ended."""

    def notices(self) -> Iterator[str]:
        """Waits until the record is whole, and yields what the user must be told of it."""
        yield from ()


class _InGuest(Recording):
    """Writes notes for the runner. The guest is never told whether that listens."""

    def __init__(self) -> None:
        self._write = open_notes(is_in_guest=True)

    def start(self, epoch: float) -> None:
        self._write(Zero(epoch))

    def end(self) -> None:
        self._write(End())


class _InRealTime(Recording):
    """Owns the recorder's process."""

    def __init__(self, job: RunJob, supervisor: Supervisor) -> None:
        self._process = supervisor.start_module("recorder", recorder.__name__, keeps=(Ready, RecorderReport))
        self._channel = self._process.channel
        self._channel.send_job(RecorderJob(Layout.of(job), job.folder.packets))
        supervisor.expect(Ready, [self._process], TIMEOUT, "open its socket")
        self._has_ended = False

    def start(self, epoch: float) -> None:
        self._channel.send_message(Start(epoch))

    def end(self) -> None:
        if not self._has_ended:
            self._has_ended = True
            self._channel.send_message(EndRecording(time.monotonic()))

    def notices(self) -> Iterator[str]:
        # The supervisor cannot be asked to wait, since this is also done after another child has died.
        report: object = next(iter(self._process.received(RecorderReport)), None)
        if not report and self._channel.has_message(TIMEOUT):
            report = self._channel.receive_message("the recorder")
        if isinstance(report, RecorderReport):
            yield from report.notices
        else:
            yield "the recorder did not finish, so packets.jsonl lacks its end"


def start_recording(job: RunJob, supervisor: Supervisor) -> Recording:
    options = job.deployment.options
    if options.virtual_time:
        return _InGuest()
    return _InRealTime(job, supervisor) if options.record else Recording()
