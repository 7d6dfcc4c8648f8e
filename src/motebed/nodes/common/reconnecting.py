"""Spreads a fleet's attempts to connect again, so that they do not all come at once."""

from typing import Any

from motebed.nodes.node import Node
from motebed.settings import written


def jitter_field() -> Any:
    """Returns the field of a client's `reconnect_jitter`."""
    return written("0s", "The most that is added, at random, to each wait before it connects again.")


def jitter(node: Node, most: float) -> float:
    """Returns a wait of up to `most` seconds. It leaves the node's own random stream as it is."""
    return node.stream("reconnect").uniform(0.0, most) if most else 0.0
