"""Supervises an outside program: it logs its output, waits until it is ready, and restarts it."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from motebed.nodes.node import Node, NodeError
from motebed.nodes.outside_program import Program, Readiness, program_of
from motebed.nodes.programs.program_settings import OutsideSettings

_POLL_INTERVAL = 0.02
_LAST_LINES = 5


class ProgramSupervisor:
    """Runs a program once, and watches its output and its ports."""

    def __init__(self, node: Node, program: Program, on_line: Callable[[str], None]) -> None:
        assert node.launcher
        self._launcher = node.launcher
        self._program = program.on_node(node.name, node.address)
        if not program.image:
            variables = {**node.tls.variables(), **self._program.environment}
            self._program = replace(self._program, environment=variables)
        self._on_line = on_line
        self._last_lines: deque[str] = deque(maxlen=_LAST_LINES)
        self._awaited_text = program.ready.log if program.ready else None
        self._has_ended = False

    async def run(self) -> int:
        """Runs the program to its end, and returns its exit status."""
        status = await self._launcher.run(self._program, self._line_received)
        self._has_ended = True
        return status

    async def until_ready(self, ready: Readiness) -> None:
        """Waits until the program is ready. Raises NodeError if it ends first, or takes too long."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + ready.within
        while unmet := self._unmet_condition(ready):
            if self._has_ended:
                raise NodeError(f"its program ended before it would {unmet}.{self.last_words}")
            if loop.time() > deadline:
                raise NodeError(f"its program did not {unmet} within {ready.within:g} s.{self.last_words}")
            await asyncio.sleep(_POLL_INTERVAL)

    @property
    def last_words(self) -> str:
        """Returns the last lines of its output, as a sentence to add to a message."""
        lines = "".join(f"\n  {line[:300]}" for line in self._last_lines)
        return f" Its last words:{lines}" if lines else " It printed nothing."

    def _unmet_condition(self, ready: Readiness) -> str | None:
        """Returns what the program has yet to do to be ready, as a verb phrase, or None."""
        for transport, port in ready.ports:
            if not self._launcher.is_listening(transport, port):
                return f"listen on {transport.upper()} port {port}, at an address that other nodes can reach"
        return f"print {self._awaited_text!r}" if self._awaited_text else None

    def _line_received(self, line: str) -> None:
        self._last_lines.append(line)
        if self._awaited_text and self._awaited_text in line:
            self._awaited_text = None
        self._on_line(line)


async def run(node: Node, settings: OutsideSettings) -> None:
    """Runs a node's program, records each exit, and starts it again as `restart` says."""
    program = program_of(settings)
    assert program
    assert node.launcher
    node.ledger.counts("exits")
    if not program.ready:
        await node.ready()
    has_failed = False
    while True:
        supervisor = ProgramSupervisor(node, program, node.log)
        async with asyncio.TaskGroup() as tasks:
            running = tasks.create_task(supervisor.run())
            if program.ready and not node.clock.is_started:
                await supervisor.until_ready(program.ready)
                await node.ready()
        status = running.result()
        node.ledger.measured(exits=1, exit_status=status)
        if status and not has_failed:
            has_failed = True
            node.launcher.notice(
                f"the program of {node.name!r} ended with status {status}.{supervisor.last_words}"
            )
        is_final = settings.restart == "never" or (settings.restart == "on-failure" and status == 0)
        node.ledger.note(
            "program_exited", until=None if is_final else node.clock.now() + settings.restart_delay
        )
        if is_final:
            return
        await asyncio.sleep(settings.restart_delay)
