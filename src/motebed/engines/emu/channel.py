"""Carries messages between two processes of a run, over a Unix socket that can pass file descriptors.

`send_message` and `receive_message` take the classes of `messages`. Beneath them, `send` and `receive`
carry one JSON object each. A job, or a pickled message, is a pickle in an anonymous file. Those only ever
go from a more trusted process to a less trusted one.
"""

import json
import os
import pickle
import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self, TypeVar

import msgspec

from motebed.engines.emu import messages
from motebed.engines.emu.messages import JSON_MESSAGES, PickledMessage, unexpected

RawMessage = dict[str, Any]
"""A message as it travels: its "kind", its fields, and the "descriptors" that came with it."""

LONGEST_TEXT = 8000
"""The most characters of a traceback that a message should carry."""

_LARGEST = 1 << 17
_MOST_DESCRIPTORS = 8
_JOB = "job"

_Kind = TypeVar("_Kind", bound=messages.Message)


def job_in(message: RawMessage) -> tuple[Any, list[int]]:
    """Unpickles the job in a message, and returns it with the other descriptors that came along."""
    stored, *descriptors = message["descriptors"]
    with os.fdopen(stored, "rb") as file:
        return pickle.load(file), descriptors


def decode(raw: RawMessage, sender: str) -> messages.Message:
    """Checks a message against its class, and returns it as one."""
    try:
        kind = JSON_MESSAGES[raw["kind"]]
        # These come from the kernel, whatever numbers the JSON may claim.
        descriptors = dict(zip(kind.descriptor_fields, raw["descriptors"], strict=True))
        return msgspec.convert(raw | descriptors, kind)
    except (KeyError, ValueError, msgspec.ValidationError):
        raise unexpected(raw, sender) from None


class Channel:
    """Connects this process to one other, and notices when that one dies, however it dies."""

    def __init__(self, end: socket.socket | int) -> None:
        self._socket = socket.socket(fileno=end) if isinstance(end, int) else end
        self._socket.set_inheritable(False)

    @classmethod
    def pair(cls) -> tuple[Self, Self]:
        near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        return cls(near), cls(far)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def now(self) -> float:
        """Returns the time on the monotonic clock that both ends share."""
        return time.monotonic()

    def has_message(self, timeout: float) -> bool:
        """Waits up to `timeout` seconds, and says whether a message or the peer's death can be read."""
        waiting = select.poll()
        waiting.register(self._socket, select.POLLIN)
        return bool(waiting.poll(max(timeout, 0) * 1000))

    def send_message(self, message: messages.Message) -> None:
        """Sends a message. A dead peer is no error here: whoever reads this channel learns of it."""
        if isinstance(message, PickledMessage):
            self.send_job(message)
            return
        fields = msgspec.to_builtins(message)
        descriptors = [fields.pop(name) for name in message.descriptor_fields]
        self.send(message.kind(), descriptors, **fields)

    def receive_message(
        self, sender: str = "the world", *, is_trusted: bool = False
    ) -> messages.Message | None:
        """Waits for the next message, and returns None if the peer has died.

        It raises CannotRun, naming `sender`, for a message that is unknown or malformed. A pickle can run
        any code, so it counts as unknown unless the sender is trusted.
        """
        raw = self.receive()
        if raw is None:
            return None
        if not (is_trusted and raw["kind"] == _JOB):
            return decode(raw, sender)
        message, _ = job_in(raw)
        if not isinstance(message, PickledMessage):
            raise unexpected(message, sender)
        return message

    def expect(self, kind: type[_Kind]) -> _Kind:
        """Waits for the world's next message, which must be of this class. It exits if the world has died."""
        message = self.receive_message(is_trusted=True)
        if message is None:
            raise SystemExit(1)
        if not isinstance(message, kind):
            raise unexpected(message, "the world")
        return message

    def send(self, kind: str, descriptors: Sequence[int] = (), **facts: object) -> None:
        """Sends one JSON object, unchecked, unless the peer has died."""
        with suppress(ConnectionError):
            socket.send_fds(self._socket, [json.dumps({"kind": kind, **facts}).encode()], descriptors)

    def receive(self) -> RawMessage | None:
        """Waits for one JSON object, unchecked, and returns None if the peer has died."""
        try:
            data, descriptors, _, _ = socket.recv_fds(self._socket, _LARGEST, _MOST_DESCRIPTORS)
        except ConnectionResetError:
            # The peer died with messages unread. What it sent before that is still there.
            return self.receive()
        for descriptor in descriptors:
            os.set_inheritable(descriptor, False)
        return {**json.loads(data), "descriptors": descriptors} if data else None

    def send_job(self, job: object, descriptors: Sequence[int] = (), **facts: object) -> None:
        """Sends a new process its job, which may be any object that can be pickled."""
        self.send_pickle(pickle.dumps(job), descriptors, **facts)

    def send_pickle(self, pickled: bytes, descriptors: Sequence[int] = (), **facts: object) -> None:
        """Sends a job that is pickled already."""
        with os.fdopen(os.memfd_create("job"), "w+b") as file:
            file.write(pickled)
            file.seek(0)
            self.send(_JOB, [file.fileno(), *descriptors], **facts)

    def receive_job(self) -> tuple[Any, list[int]]:
        """Returns this process's job and its descriptors, or exits if the peer has died."""
        message = self.receive()
        if message is None:
            raise SystemExit(1)
        return job_in(message)
