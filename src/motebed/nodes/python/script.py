"""Runs a whole script as a node. Its `asyncio.run` uses the node's loop, which is running already."""

import asyncio
import sys
from collections.abc import Coroutine
from functools import cache
from importlib.util import find_spec, module_from_spec
from typing import Any

from greenlet import getcurrent

from motebed.nodes.common.blocking import BlockingCall, wait
from motebed.nodes.node import Node, NodeError
from motebed.nodes.python.entry import Entry
from motebed.nodes.python.script_hooks import ScriptHooks


class _Killed(GeneratorExit):
    """Leaves a script where it stands, as an unhandled SIGTERM does."""


# If one of them were collected, its `finally` blocks would run.
_killed: list["_Script"] = []


async def _outcome_of(main: Coroutine[Any, Any, Any]) -> tuple[Any, BaseException | None]:
    """Returns a coroutine's result, or its exit, which from a task would end the whole loop."""
    try:
        return await main, None
    except (SystemExit, KeyboardInterrupt) as ending:
        return None, ending


class _Script(BlockingCall):
    def __init__(self, node: Node, entry: Entry) -> None:
        self._hooks = ScriptHooks()
        super().__init__(self._execute)
        self._node = node
        self._entry = entry
        self.was_stopped = False

    def _execute(self) -> None:
        spec: Any = find_spec(self._entry.module)
        main = sys.modules["__main__"] = module_from_spec(spec)
        main.__name__ = "__main__"
        try:
            exec(spec.loader.get_code(spec.name), vars(main))
        except SystemExit as ending:
            if ending.code and not self.was_stopped:
                raise NodeError(f"{self._entry} ended with sys.exit({ending.code!r})") from None
            if ending.code:
                self._node.log(f"{self._entry} answered the stop with sys.exit({ending.code!r})")
        while self._hooks.at_exit:
            self._hooks.at_exit.pop()()

    async def run_to_end(self, main: Coroutine[Any, Any, Any]) -> Any:
        """Awaits the coroutine, and then cancels the tasks that it leaves, as `asyncio.run` does."""
        task = asyncio.create_task(_outcome_of(main))
        try:
            while not task.done():
                try:
                    await asyncio.wait([task])
                except asyncio.CancelledError:
                    self._interrupt(task)
            result, ending = task.result()
            if ending:
                raise ending
            return result
        finally:
            if not isinstance(sys.exception(), GeneratorExit):
                await self._cancel_others()

    def _interrupt(self, task: "asyncio.Task[Any]") -> None:
        """Passes on the node's cancellation: as SIGTERM for the fault `stop`, and as it is at the end."""
        if task.cancelling() or task.done():
            return
        if self._node.clock.now() >= self._node.duration:
            task.cancel()
        elif self._hooks.on_sigterm:
            self.was_stopped = True
            self._hooks.on_sigterm()
        else:
            raise _Killed

    async def _cancel_others(self) -> None:
        others = [task for task in self._node.process.running_tasks() if task is not asyncio.current_task()]
        for task in others:
            task.cancel()
        if others:
            await asyncio.wait(others)


@cache
def _divert_asyncio_run() -> None:
    usual = asyncio.run

    def run(main: Coroutine[Any, Any, Any], **options: Any) -> Any:
        if not isinstance(script := getcurrent(), _Script):
            return usual(main, **options)
        if options.get("loop_factory"):
            main.close()
            raise NodeError("a `python` node runs on motebed's loop, so `asyncio.run` takes no loop_factory")
        if options.get("debug"):
            asyncio.get_running_loop().set_debug(True)
        return wait(script.run_to_end(main))

    asyncio.run = run


async def run_script(node: Node, entry: Entry) -> None:
    """Runs the file as `__main__`, and returns when it ends."""
    _divert_asyncio_run()
    script = _Script(node, entry)
    try:
        await script.result()
    except _Killed:
        _killed.append(script)
        node.process.exit()
        raise asyncio.CancelledError from None
    # One that ends on SIGTERM has been stopped, and is not done with what it meant to send.
    if script.was_stopped:
        raise asyncio.CancelledError
