"""Implements `python`, which calls a user's `async def` with the node and its checked arguments."""

import inspect
from typing import Any

from pydantic import ConfigDict, Field, ValidationError, validate_call

from motebed.nodes.node import Node, NodeError, user_node
from motebed.nodes.role import Role
from motebed.nodes.tracking.settings import Trackable
from motebed.nodes.user_code import Code
from motebed.settings import Port


class PythonSettings(Trackable):
    entry: Code = Field(
        description="The code to run, as `file.py:function`, where that is `async def function(node, ...)`."
    )
    args: dict[str, Any] = Field(
        {},
        description="The function's arguments after `node`. Each is text, unless its annotation says "
        "otherwise.",
    )
    port: Port | None = Field(
        None, description="The port that the code listens on, for the nodes that name this one."
    )
    setup: bool = Field(
        False,
        description="Whether the code starts during set-up. The clock then waits until it awaits "
        "`node.ready()`.",
    )


def _leave_messages_to_tracker(node: Node) -> None:
    """Makes it an error for the code to record messages, which would then count twice."""

    def refuse(*arguments: object, **options: object) -> None:
        raise NodeError("it has `track`, and records its messages in `node.ledger` too. Keep one of the two")

    for method in ("generated", "arrived", "received"):
        setattr(node.ledger, method, refuse)


async def run(node: Node, settings: PythonSettings) -> None:
    function = settings.entry.load()
    if not inspect.iscoroutinefunction(function):
        raise NodeError(f"{settings.entry} must be an `async def`")
    checked = validate_call(config=ConfigDict(arbitrary_types_allowed=True))(function)
    if settings.track:
        _leave_messages_to_tracker(node)
    else:
        user_node.set(node)
    if not settings.setup:
        await node.ready()
    try:
        await checked(node, **settings.args)
    except ValidationError as error:
        if error.title != function.__name__:
            raise
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        raise NodeError(f"its `args` do not fit {settings.entry}. {'; '.join(problems)}") from None
    node.ledger.done_sending()


ROLE = Role("Your own asyncio code. Under `motebed run` it may run as root.", PythonSettings, run)
