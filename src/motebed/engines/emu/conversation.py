"""Holds the runner's talk with the world, which is the same on a real clock and on a virtual one."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from motebed.engines.base import DRAIN_LOOK, Watcher
from motebed.engines.emu.channel import Channel
from motebed.engines.emu.console import Console
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.messages import (
    Changed,
    Done,
    Doubt,
    Environment,
    Failed,
    Finish,
    Message,
    Namespaces,
    NoLedger,
    Notice,
    Phase,
    Started,
    unexpected,
)
from motebed.engines.emu.supervisor import log_tail
from motebed.errors import CannotRun
from motebed.nodes.role import OUTSIDE_ROLES

_TIMEOUT = 120
_TIMEOUT_WHEN_INTERRUPTED = 5
_LOOKS_A_RUN = 50
_LONGEST_LOOK = 10.0

Prompt = Callable[[Console], object]


class WorldChannel(Protocol):
    """Is the runner's end of its channel to the world. Times are on the world's monotonic clock."""

    def now(self) -> float: ...

    def has_message(self, timeout: float) -> bool: ...

    def receive_message(self) -> Message | None: ...

    def send_message(self, message: Message) -> None: ...


class Conversation:
    """Passes the world's messages to the watcher, holds it to deadlines, and ends the drain early."""

    def __init__(self, job: RunJob, channel: WorldChannel, watcher: Watcher, prompt: Prompt | None) -> None:
        self._prompt = prompt
        self._job = job
        self._channel = channel
        self._watcher = watcher
        self._doing = "starting"
        # The ledger cannot tell what an outside program still has under way.
        self._may_end_early = not (
            job.plan.tracked() or any(n.role_name in OUTSIDE_ROLES for n in job.plan.nodes)
        )
        self._deadline = self._channel.now() + _TIMEOUT
        self._epoch: float | None = None

    def hold(self) -> None:
        """Listens until the world is done. On Ctrl-C, the world gets a moment to finish the ledger."""
        try:
            self._listen()
        except KeyboardInterrupt:
            if self._epoch is not None:
                # The world still has counters to add to the ledger.
                step = self._time_to_next_look()
                self._ask_to_finish()
                self._deadline = self._channel.now() + _TIMEOUT_WHEN_INTERRUPTED + step
                with suppress(CannotRun):
                    self._listen()
            raise

    def _listen(self) -> None:
        while True:
            if self._channel.has_message(self._time_to_next_look()):
                message = self._hear()
                if isinstance(message, Done):
                    return
                if isinstance(message, Started) and self._prompt:
                    assert isinstance(self._channel, Channel)
                    self._prompt(Console(self._channel, self._hear))
                    self._ask_to_finish()
                    self._deadline = self._channel.now() + _TIMEOUT
            elif self._channel.now() > self._deadline:
                raise CannotRun(
                    f"the emulator hung while {self._doing}. See {self._job.folder.path / 'logs'}."
                )
            elif self._epoch is not None:
                now = (self._channel.now() - self._epoch) * self._job.deployment.options.speedup
                self._watcher.advance(max(now, 0.0))
                # The margin lets a sender that is a little late make its last message.
                is_over = now > self._job.plan.duration + DRAIN_LOOK * self._job.deployment.options.speedup
                if is_over and self._may_end_early and self._watcher.is_settled():
                    self._ask_to_finish()

    def _time_to_next_look(self) -> float:
        """Returns how long to wait for a message. A virtual clock is looked at seldom, to let it race."""
        if not self._job.deployment.options.virtual_time or self._epoch is None:
            return DRAIN_LOOK
        plan = self._job.plan
        usual = min((plan.duration + plan.drain) / _LOOKS_A_RUN, _LONGEST_LOOK)
        until_drain = self._epoch + plan.duration - self._channel.now()
        return max(DRAIN_LOOK, min(usual, until_drain) if self._may_end_early else usual)

    def _ask_to_finish(self) -> None:
        self._channel.send_message(Finish())
        self._epoch = None

    def _hear(self) -> Message:
        """Receives the world's next message, acts on it and returns it. A failure is raised."""
        match message := self._channel.receive_message():
            case None:
                log = self._job.folder.engine_log("world")
                raise CannotRun(f"the emulator died while {self._doing}.{log_tail(log)}")
            case Failed() | NoLedger():
                raise message.error()
            case Phase(doing, seconds):
                self._doing, self._epoch = doing, None
                self._deadline = self._channel.now() + seconds
                self._watcher.phase(doing)
            case Started(epoch):
                plan, speedup = self._job.plan, self._job.deployment.options.speedup
                self._doing, self._epoch = "running", epoch
                self._deadline = epoch + (plan.duration + plan.drain) / speedup + _TIMEOUT
            case Notice(text):
                self._watcher.notice(text)
            case Environment(facts):
                self._watcher.environment(**facts)
            case Doubt(why):
                self._watcher.doubt(why)
            case Done() | Changed() | Namespaces():
                pass  # These are for the caller.
            case _:
                raise unexpected(message, "the world")
        return message
