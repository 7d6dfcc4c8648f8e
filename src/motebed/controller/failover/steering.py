"""Brings a thing to where the table says it is: with a switch rule, and nudges until it has come."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from motebed.controller.failover.session_table import Binding, SessionTable
from motebed.controller.policy import FailoverConfig
from motebed.nodes.control_plane import Nudge, Redirect, Restore

# Nothing listens there, so a held client is refused at once. A dropped SYN would cost it a second.
# Each further listener takes the next port, since a reply is known by the port that it comes from.
CLOSED_PORT = 1
# A switch goes on using cached flows for some milliseconds after a rule changes.
_FIRST_GAP = 0.020
_LONGEST_GAP = 0.250
_GAP_AFTER_TIMEOUT = 1.0


@dataclass
class _Round:
    """Holds the bindings that were steered at one instant, and are nudged together."""

    began: float
    due: float
    bindings: list[Binding]


class Steering:
    def __init__(self, config: FailoverConfig, table: SessionTable) -> None:
        self._config = config
        self._counterparts = cache(config.counterparts)
        self._timeout = config.policy.patience
        self._table = table
        self._rounds: list[_Round] = []

    @property
    def deadline(self) -> float:
        """Returns when the next nudges are due."""
        return min((each.due for each in self._rounds), default=math.inf)

    def rule_for(self, binding: Binding) -> Redirect | Restore:
        """Returns the order that makes the switches follow the binding. A held one leads to a closed port."""
        if binding.broker == binding.origin and not binding.is_held:
            return Restore(binding.thing, binding.origin)
        open_ports = {} if binding.is_held else self._counterparts(binding.origin, binding.broker)
        (port, target_port), *others = (
            [each.port, open_ports.get(each.port, closed)]
            for closed, each in enumerate(self._config.listeners_of(binding.origin), CLOSED_PORT)
        )
        alias = self._table.alias(binding)
        return Redirect(binding.thing, binding.origin, port, binding.broker, target_port, alias, others)

    def steer(self, binding: Binding, now: float) -> Redirect | Restore:
        """Returns the binding's rule, and schedules the nudges that `nudges` will yield."""
        if not self._rounds or self._rounds[-1].began != now:
            self._rounds.append(_Round(now, now + _FIRST_GAP, []))
        self._rounds[-1].bindings.append(binding)
        return self.rule_for(binding)

    def nudges(self, now: float) -> Iterator[Nudge]:
        """Yields the nudges that are due.

        A nudge can be lost, or meet a link that is down, so they go on while a client is absent.
        """
        for each in self._rounds:
            if now < each.due:
                continue
            age = now - each.began
            is_in_time = age < self._timeout
            # A thing that no agent has seen connected may yet be waiting for a frozen broker's CONNACK.
            each.bindings = [
                binding
                for binding in each.bindings
                if binding.absent or (is_in_time and not binding.is_connected)
            ]
            each.due = now + (min(age + _FIRST_GAP, _LONGEST_GAP) if is_in_time else _GAP_AFTER_TIMEOUT)
            for binding in each.bindings:
                ports = [client.port for client in binding.absent]
                # No agent says which listener a client is on.
                for listener in self._config.listeners_of(binding.origin):
                    yield Nudge(binding.thing, ports, binding.origin, listener.port)
        self._rounds = [each for each in self._rounds if each.bindings]
