"""Keeps the helpers for untyped messages working. Only the table in `motebed._moved` refers to them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from motebed.engines.emu.channel import Channel, RawMessage
from motebed.engines.emu.messages import Failed, Message, NoLedger, Order
from motebed.nodes import control_plane

if TYPE_CHECKING:
    from motebed.engines.emu.workers.slot import WorkerSlot


def order_in(message: RawMessage) -> control_plane.Order:
    return Order(message["name"], message["fields"]).unwrap()


def raise_any_failure(message: RawMessage) -> None:
    if message["kind"] == Failed.kind():
        raise Failed(message["why"]).error()
    if message["kind"] == NoLedger.kind():
        raise NoLedger(message["errno"]).error()


def subscript(message: Message) -> Callable[[str], Any]:
    """Returns a `__getitem__` that reads a message as the dict that it once was."""
    descriptors = [getattr(message, name) for name in message.descriptor_fields]
    fields = {name: getattr(message, name) for name in message.__struct_fields__}
    return (fields | {"kind": message.kind(), "descriptors": descriptors}).__getitem__


def send_order(channel: Channel) -> Callable[[control_plane.Order], None]:
    return lambda order: channel.send_message(Order.wrap(order))


def tell(slot: "WorkerSlot") -> Callable[..., None]:
    return lambda kind, **facts: slot.worker.channel.send(kind, **facts) if slot.worker else None
