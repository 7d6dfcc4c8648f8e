"""Messages between the processes of a run.

They are JSON, since nodes are less trusted than the root process that reads them. A job, which only ever
goes the other way, is a pickle in an anonymous file.
"""

import json
import os
import pickle
import select
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Self

from motebed.engines.emu.ledger_file import LedgerError
from motebed.errors import CannotRun
from motebed.nodes.control_plane import ORDERS, Order

Message = dict[str, Any]

_LARGEST = 1 << 17
_MOST_DESCRIPTORS = 8
LONGEST_TEXT = 8000


def order_in(message: Message) -> Order:
    return ORDERS[message["name"]](**message["fields"])


def raise_any_failure(message: Message) -> None:
    if message["kind"] == "failed":
        raise CannotRun(message["why"])
    if message["kind"] == "no ledger":
        raise LedgerError(message["errno"], os.strerror(message["errno"]))


def job_in(message: Message) -> tuple[Any, list[int]]:
    stored, *descriptors = message["descriptors"]
    with os.fdopen(stored, "rb") as file:
        return pickle.load(file), descriptors


class Channel:
    """When the process at the other end dies, however it dies, `receive` gives None."""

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

    def send(self, kind: str, descriptors: Sequence[int] = (), **facts: object) -> None:
        """A dead peer is no error here: whoever reads this channel learns of it."""
        with suppress(ConnectionError):
            socket.send_fds(self._socket, [json.dumps({"kind": kind, **facts}).encode()], descriptors)

    def send_order(self, order: Order) -> None:
        self.send("order", name=type(order).__name__, fields=asdict(order))

    def has_message(self, timeout: float) -> bool:
        waiting = select.poll()
        waiting.register(self._socket, select.POLLIN)
        return bool(waiting.poll(max(timeout, 0) * 1000))

    def receive(self) -> Message | None:
        try:
            data, descriptors, _, _ = socket.recv_fds(self._socket, _LARGEST, _MOST_DESCRIPTORS)
        except ConnectionResetError:
            # The peer died with mail unread. What it sent before that is still there.
            return self.receive()
        for descriptor in descriptors:
            os.set_inheritable(descriptor, False)
        return {**json.loads(data), "descriptors": descriptors} if data else None

    def send_job(self, job: object, descriptors: Sequence[int] = (), **facts: object) -> None:
        with os.fdopen(os.memfd_create("job"), "w+b") as file:
            pickle.dump(job, file)
            file.seek(0)
            self.send("job", [file.fileno(), *descriptors], **facts)

    def receive_job(self) -> tuple[Any, list[int]]:
        message = self.receive()
        if message is None:
            raise SystemExit(1)
        return job_in(message)
