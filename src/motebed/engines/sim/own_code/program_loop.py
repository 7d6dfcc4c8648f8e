"""Provides the event loop of a node that runs the user's Python."""

import asyncio
import errno
import socket
from collections.abc import Awaitable, Callable, Sequence
from contextvars import Context, copy_context
from functools import cached_property, partial
from itertools import count
from random import Random
from typing import Any, ClassVar

from greenlet import getcurrent

from motebed.engines.sim.loop import NodeLoop
from motebed.engines.sim.net.host import os_error
from motebed.engines.sim.own_code.stream_socket import Descriptor, SimulatedSocket
from motebed.engines.sim.tcp.connection import State
from motebed.engines.sim.tcp.transport import StreamTransport
from motebed.nodes.common.blocking import BlockingCall, wait
from motebed.nodes.node import Memory

# Above any real descriptor, so that a system call which is given one fails.
_FIRST_DESCRIPTOR = 2**30


class _ExecutorCall(BlockingCall):
    """Stands for a thread of the executor."""


class ProgramLoop(NodeLoop):
    """Has the node's memory in place while its code runs. It is also the node's `NodeProcess`.

    It adds what libraries need beyond transports: a client's TCP socket, and an executor. A function in the
    executor runs until it blocks on such a socket or sleeps, and the loop goes on meanwhile.
    """

    before_code: ClassVar[Callable[[], object]] = staticmethod(lambda: None)
    end: Callable[[], None]
    notice: Callable[[str], None]
    _memory: Memory | None = None
    _is_inside = False

    @cached_property
    def hashes(self) -> Random:
        """Returns the stream from which objects draw their hashes."""
        return self._stream("hashes")

    @cached_property
    def _descriptors(self) -> dict[int, Descriptor]:
        return {}

    def keep_apart(self, memory: Memory) -> None:
        self._memory = memory
        memory.enter()

    def notice_if_shared(self, text: str) -> None:
        self.notice(text)

    def exit(self) -> None:
        self.scheduler.at(self.scheduler.now, lambda _: self.end())

    def running_tasks(self) -> Sequence["asyncio.Future[Any]"]:
        return list(self.tasks.running)

    def invoke(
        self, context: Context, callback: Callable[..., object], arguments: tuple[Any, ...] = ()
    ) -> None:
        if self._is_inside or self.backlog is not None:
            super().invoke(context, callback, arguments)
        else:
            self._is_inside = True
            ProgramLoop.before_code()
            if self._memory:
                self._memory.enter()
            try:
                super().invoke(context, callback, arguments)
            finally:
                self._is_inside = False
                if self._memory:
                    self._memory.leave()
        del callback  # as in Process.invoke

    def add_signal_handler(self, sig: int, callback: Callable[..., object], *args: Any) -> None:  # type: ignore[override]
        """Accepts a handler. No signal is ever sent but a script's SIGTERM, which has its own way."""

    def remove_signal_handler(self, sig: int) -> bool:
        return True

    # The executor.

    def run_in_executor(  # type: ignore[override]
        self, executor: Any, func: Callable[..., Any], *args: Any
    ) -> "asyncio.Future[Any]":
        if executor is not None:
            self.refuse("a thread or a process of its own executor")
        # An exception's traceback holds `work`'s frame. If that held the future, the cycle would keep
        # the function's sockets open.
        pending = [self.create_future()]

        async def work() -> None:
            # Cancelling does not stop a thread that has started.
            if pending[0].cancelled():
                return
            try:
                result = await _ExecutorCall(partial(func, *args)).result()
            except Exception as error:
                if not pending[0].cancelled():
                    pending.pop().set_exception(error)
            else:
                if not pending[0].cancelled():
                    pending.pop().set_result(result)

        self.create_task(work())
        return pending[0]

    def block(self, what: str, awaitable: Callable[[], Awaitable[Any]]) -> Any:
        """Waits, as a thread of the executor would. Anywhere else it refuses `what`."""
        if not isinstance(getcurrent(), _ExecutorCall):
            self.refuse(what)
        return wait(awaitable())

    # Sockets.

    def new_socket(self, family: int = -1, type: int = -1, proto: int = -1, fileno: Any = None) -> Any:
        if family == socket.AF_INET6:
            # Libraries try this to learn whether there is IPv6.
            raise os_error(errno.EAFNOSUPPORT)
        is_tcp = type in (-1, socket.SOCK_STREAM) and proto in (-1, 0, socket.IPPROTO_TCP)
        if family not in (-1, socket.AF_INET) or not is_tcp or fileno is not None:
            self.refuse("a raw socket other than TCP")
        number = next(n for n in count(_FIRST_DESCRIPTOR) if n not in self._descriptors)
        descriptor = self._descriptors[number] = Descriptor(self, number)
        return SimulatedSocket.on(self, descriptor, socket.getdefaulttimeout())

    def release(self, descriptor: Descriptor) -> None:
        del self._descriptors[descriptor.number]
        descriptor.close()

    def add_reader(self, fd: Any, callback: Callable[..., object], *args: Any) -> None:  # type: ignore[override]
        self._watch(fd, "is_readable", asyncio.Handle(callback, args, self))

    def add_writer(self, fd: Any, callback: Callable[..., object], *args: Any) -> None:  # type: ignore[override]
        self._watch(fd, "is_writable", asyncio.Handle(callback, args, self))

    def remove_reader(self, fd: Any) -> bool:
        return self._unwatch(fd, "is_readable")

    def remove_writer(self, fd: Any) -> bool:
        return self._unwatch(fd, "is_writable")

    async def sock_connect(self, sock: Any, address: Any) -> None:
        sock.descriptor.connect((await self._address_of(address[0]), address[1]))
        await sock.descriptor.until("is_writable")
        if number := sock.descriptor.take_error():
            raise os_error(number)

    async def sock_recv(self, sock: Any, nbytes: int) -> bytes:
        while not sock.descriptor.is_readable:
            await sock.descriptor.until("is_readable")
        return bytes(sock.recv(nbytes))

    async def sock_recv_into(self, sock: Any, buf: Any) -> int:
        while not sock.descriptor.is_readable:
            await sock.descriptor.until("is_readable")
        return int(sock.recv_into(buf))

    async def sock_sendall(self, sock: Any, data: Any) -> None:
        rest = bytes(memoryview(data))
        while rest:
            try:
                rest = rest[sock.descriptor.write(rest) :]
            except BlockingIOError:
                await sock.descriptor.until("is_writable")

    def _adopt(self, sock: Any, make_protocol: Callable[[], Any]) -> StreamTransport:
        connection = sock.descriptor.connection
        if connection is None or connection.state is not State.OPEN:
            raise os_error(sock.descriptor.take_error() or errno.ENOTCONN)
        connection.owner = transport = StreamTransport(self, copy_context(), make_protocol)
        self.release(sock.hand_over())
        transport.opened(connection)
        self.call_soon(transport.changed)
        return transport

    def _watch(self, fd: Any, condition: str, handle: asyncio.Handle) -> None:
        number = fd if isinstance(fd, int) else fd.fileno()
        if 0 <= number < _FIRST_DESCRIPTOR:
            self.refuse("a file descriptor of the machine")
        if number not in self._descriptors:
            raise os_error(errno.EBADF)
        self._descriptors[number].watchers[condition] = handle
        self._descriptors[number].changed()

    def _unwatch(self, fd: Any, condition: str) -> bool:
        descriptor = self._descriptors.get(fd if isinstance(fd, int) else fd.fileno())
        return descriptor is not None and descriptor.watchers.pop(condition, None) is not None
