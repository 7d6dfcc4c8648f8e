"""Runs a node's outside program, from the worker that supervises it."""

import asyncio
import os
import signal
import subprocess
import tty
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.linux import socket_table, syscalls
from motebed.engines.emu.linux.packet_sockets import open_stamping
from motebed.engines.emu.messages import Exited, Notice, Refused, StartContainer, StopContainer, unexpected
from motebed.engines.emu.network.host_stack import INTERFACE
from motebed.engines.emu.workers.program_output import Output
from motebed.nodes.node import NodeError
from motebed.nodes.outside_program import Program
from motebed.nodes.tracking.packets import FrameReader, Packet

_IPV4 = 0x0800
_LONGEST_FRAME = 1 << 16
_MOST_FRAMES_AT_ONCE = 1000


class RealLauncher:
    """Implements `Launcher` for emulation: it starts commands and the user's containers."""

    is_listening = staticmethod(socket_table.is_listening)
    callers = staticmethod(socket_table.callers)

    def __init__(self, channel: Channel, node: str) -> None:
        self._channel = channel
        self._node = node
        self._outputs: list[Output] = []

    def catch_up(self) -> None:
        """Passes on all that the running programs have printed."""
        for output in self._outputs:
            output.catch_up()

    def notice(self, text: str) -> None:
        self._channel.send_message(Notice(text))

    @contextmanager
    def incoming_packets(self, take: Callable[[Packet], None]) -> Iterator[Callable[[], None]]:
        loop, reader = asyncio.get_running_loop(), FrameReader()

        def read() -> None:
            # A link that is cut says so once, by an error.
            with suppress(OSError):
                for _ in range(_MOST_FRAMES_AT_ONCE):
                    if packet := reader.read(tap.recv(_LONGEST_FRAME), is_outgoing=False):
                        take(packet)

        with open_stamping(INTERFACE, _IPV4) as tap:
            loop.add_reader(tap, read)
            try:
                yield read
            finally:
                loop.remove_reader(tap)

    async def run(self, program: Program, on_line: Callable[[str], None]) -> int:
        """Runs the program, gives `on_line` what it prints, and returns its exit status.

        If this is cancelled, it asks the program to stop and waits for it.
        """
        if program.has_terminal and not program.image:
            reading, writing = os.openpty()
            tty.setraw(writing)
        else:
            reading, writing = os.pipe()
        with closing(Output(reading, on_line, self._flooded)) as output, ExitStack() as undo:
            self._outputs.append(output)
            undo.callback(self._outputs.remove, output)
            try:
                ended, stop = (
                    self._start_container(writing) if program.image else self._start_command(program, writing)
                )
            finally:
                os.close(writing)
            try:
                return await asyncio.shield(ended)
            except asyncio.CancelledError:
                stop()
                await ended
                raise

    def _flooded(self) -> None:
        self.notice(f"the program of {self._node!r} prints without end; the rest is not logged")

    def _start_container(self, output: int) -> tuple[asyncio.Future[int], Callable[[], None]]:
        """Has the container started, and returns its future exit status and a function that stops it.

        The world does the work, so that starts and faults reach Docker in their true order.
        """
        near, far = Channel.pair()
        self._channel.send_message(StartContainer(output, far.fileno()))
        far.close()
        loop = asyncio.get_running_loop()
        ended: asyncio.Future[int] = loop.create_future()

        def collect() -> None:
            loop.remove_reader(near)
            with closing(near):
                report = near.receive_message()
            match report:
                case None:
                    pass  # A fault has killed the container, and is about to kill this worker.
                case Exited(status):
                    ended.set_result(status)
                case Refused(why):
                    ended.set_exception(NodeError(why))
                case _:
                    raise unexpected(report, "the world")

        loop.add_reader(near, collect)
        return ended, partial(self._channel.send_message, StopContainer())

    def _start_command(self, program: Program, output: int) -> tuple[asyncio.Future[int], Callable[[], None]]:
        """Starts the command, and returns its future exit status and a function that stops it.

        The command stays in the worker's process group, which is what a fault's signal reaches.
        """
        try:
            process = subprocess.Popen(
                program.command,
                cwd=program.directory,
                env={**os.environ, **program.environment},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        except OSError as error:
            raise NodeError(f"cannot start {program.command[0]}: {error.strerror}") from None
        loop, handle = asyncio.get_running_loop(), os.pidfd_open(process.pid)
        ended: asyncio.Future[int] = loop.create_future()

        def collect() -> None:
            loop.remove_reader(handle)
            os.close(handle)
            ended.set_result(syscalls.shell_status(process.wait()))

        loop.add_reader(handle, collect)
        return ended, _terminate_others


def _terminate_others() -> None:
    """Sends SIGTERM to the rest of the process group, since a shell passes no signal on to its children."""
    usual = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.killpg(0, signal.SIGTERM)
    signal.signal(signal.SIGTERM, usual)
