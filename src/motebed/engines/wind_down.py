"""Decides what still counts when the user's Python nodes are cancelled, at the end of a run.

Such code may leave its totals and its assertions to a `finally` block. Those count. What follows from the
cancelling itself, such as a peer's broken connection, does not.
"""

import asyncio

from motebed.nodes.node import NodeError

_KEPT_EVENTS = '"event":"measured"', '"event":"table"'


def is_being_cancelled() -> bool:
    """Says whether the running code belongs to a task that has been cancelled."""
    task = asyncio.current_task() if asyncio._get_running_loop() else None
    return task is not None and task.cancelling() > 0


def is_kept(line: str) -> bool:
    """Says whether a line that the running code writes to the ledger still goes there."""
    return is_being_cancelled() and any(event in line for event in _KEPT_EVENTS)


def is_finding(error: BaseException) -> bool:
    """Says whether an error that the node ends with is its own judgement of the run."""
    if isinstance(error, BaseExceptionGroup):
        return any(map(is_finding, error.exceptions))
    return isinstance(error, AssertionError | NodeError)
