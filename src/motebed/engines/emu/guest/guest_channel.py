"""Lets a guest run in steps, and brings back what the world has said in each."""

import json
import pickle
import re
import select
import signal
import subprocess
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from motebed.engines.emu.channel import RawMessage, decode
from motebed.engines.emu.guest import files
from motebed.engines.emu.guest.frames import receive_frame, send_frame
from motebed.engines.emu.guest.watchdog import Watchdog
from motebed.engines.emu.messages import Failed, Message
from motebed.engines.emu.supervisor import log_tail
from motebed.errors import CannotRun
from motebed.results.folder import RunFolder
from motebed.topologies.graph import Host

_SECONDS_BETWEEN_CHECKS = 1
_RUNNING = re.compile(r"motebed: running at ([\d.]+): (.*)")
_NEEDS = "It needs leave to use ptrace, which some sandboxes and debuggers withhold."

Kernel = subprocess.Popen[bytes]


class GuestChannel:
    """Implements `WorldChannel` for a guest, which runs only while the runner waits for a message."""

    def __init__(self, kernel: Kernel, descriptor: int, hosts: Sequence[Host], folder: RunFolder) -> None:
        self._kernel = kernel
        self._descriptor = descriptor
        self._hosts = hosts
        self._folder = folder
        self._now = 0.0
        self._heard: deque[RawMessage | None] = deque()
        self._orders: list[Message] = []
        self._is_running = False
        self._is_torn = False
        """Whether Ctrl-C came in the middle of a frame."""

    def now(self) -> float:
        return self._now

    def send_message(self, message: Message) -> None:
        self._orders.append(message)

    def has_message(self, timeout: float) -> bool:
        if not self._heard:
            # After Ctrl-C the last step is still under way, and the user will not wait long for it.
            if self._is_torn or (self._is_running and not select.select([self._descriptor], [], [], 2)[0]):
                raise CannotRun("the guest did not stop in time")
            if not self._is_running:
                orders, self._orders = self._orders, []
                self._request((timeout, orders))
            self._take_answer()
        return bool(self._heard)

    def receive_message(self) -> Message | None:
        if (raw := self._heard.popleft()) is None:
            return None
        if isinstance(message := decode(raw | {"descriptors": []}, "the world"), Failed):
            return Failed(message.why.replace(str(files.RUN_FOLDER), str(self._folder.path)))
        return message

    def begin(self, boot: object) -> None:
        """Gives the guest its job, and waits until it has started the world."""
        self._request(boot)
        self._take_answer()

    def _request(self, content: object) -> None:
        """Sends the guest's first process a request, to which it owes one answer."""
        self._is_running = self._is_torn = True
        with suppress(ConnectionError):
            send_frame(self._descriptor, pickle.dumps(content))
        self._is_torn = False

    def _take_answer(self) -> None:
        watchdog = Watchdog(self._kernel.pid, self._folder.ledger, len(self._hosts))
        while not select.select([self._descriptor], [], [], _SECONDS_BETWEEN_CHECKS)[0]:
            if complaint := watchdog.complaint():
                raise CannotRun(self._blame(complaint))
        self._is_torn = True
        try:
            self._now, heard = json.loads(receive_frame(self._descriptor))
        except (EOFError, ConnectionError):
            hint = "" if self._now else f" {_NEEDS}"
            log = self._folder.engine_log("guest")
            raise CannotRun(f"the guest kernel ended.{hint}{log_tail(log)}") from None
        self._heard += heard
        self._is_running = self._is_torn = False

    def _blame(self, complaint: str) -> str:
        """Asks the kernel what is running, which ends it, and returns the error in words."""
        self._kernel.send_signal(signal.SIGXCPU)
        select.select([self._descriptor], [], [], 5)
        found = _RUNNING.search(self._folder.engine_log("guest").read_text(errors="replace"))
        names = {host.address: host.name for host in self._hosts}
        who = f"node {names[found[1]]!r}" if found and found[1] in names else "a program of the run"
        return (
            f"{who} stopped the clock: {repr(found[2]) if found else 'it'} {complaint}. Virtual time moves "
            "only while every program waits, so a loop that waits needs a sleep in it."
        )
